import pytest
from numpy.testing import assert_array_equal

from ogm import DempsterShaferFusion, LogOddsBayesFilter, OgmError, load_map, map_recordings, read_scans
from ogm.cli import main
from ogm.jobs import serial
from tests.jobs.scenes import Dies, write_log
from tests.scenes import MarksReturns


@pytest.fixture
def logs(tmp_path):
    return [write_log(tmp_path / "a.log", 0, 5), write_log(tmp_path / "b.log", 1, 8)]


@pytest.fixture
def eager(monkeypatch):
    """A checkpoint after every scan."""
    monkeypatch.setattr(serial, "CHECKPOINT_PERIOD", 0)
    monkeypatch.setattr(serial, "_SHARE", float("inf"))


def in_memory(mapper, logs):
    return mapper.map([scan for log in logs for scan in read_scans(log)], 0.1)


@pytest.mark.parametrize("mapper", [LogOddsBayesFilter(), DempsterShaferFusion()])
def test_recordings_follow_one_another(logs, tmp_path, mapper):
    found = map_recordings(mapper, [logs[0], read_scans(logs[1])], tmp_path / "m.zarr", resolution=0.1)
    assert_array_equal(found.mass, in_memory(mapper, logs).mass)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.log", "b.log", "m.zarr"]


def test_no_group_spans_two_recordings(logs, tmp_path):
    model = MarksReturns(n_frames=3)
    map_recordings(LogOddsBayesFilter(model), logs, tmp_path / "m.zarr")
    assert model.windows == [[0, 1, 2], [3, 4], [0, 1, 2], [3, 4, 5], [6, 7]]


@pytest.mark.parametrize("changed", [False, True])
def test_a_job_goes_on_where_it_ended_unless_its_input_has_changed(logs, tmp_path, eager, changed):
    mapper = LogOddsBayesFilter(model := Dies(folder=tmp_path, at=6))
    with pytest.raises(RuntimeError, match="power"):
        map_recordings(mapper, logs, tmp_path / "m.zarr", resolution=0.1)
    assert not (tmp_path / "m.zarr").exists()
    if changed:
        write_log(logs[0], 2, 5)
    found = map_recordings(mapper, logs, tmp_path / "m.zarr", resolution=0.1)
    assert model.times_met()[12:] == ([*range(5), *range(8)] if changed else [6, 7])
    expected = in_memory(LogOddsBayesFilter(), logs)
    assert_array_equal(found.labels, expected.labels)
    assert_array_equal(found.path, expected.path)
    assert abs(found.log_odds - expected.log_odds).max() < 1e-5


def test_the_command_goes_on_after_an_interrupt(logs, tmp_path, eager, monkeypatch):
    positions, checkpoint = [], serial._checkpoint

    def interrupted(job, result, position):
        positions.append(position[:2])
        due = checkpoint(job, result, position)
        if len(positions) == 3:
            raise KeyboardInterrupt
        return due

    monkeypatch.setattr(serial, "_checkpoint", interrupted)
    command = ["map", str(logs[0]), "-r", "0.1", "-o", str(tmp_path / "m.npz")]
    assert (main(command), main(command)) == (130, 0)
    assert positions == [[0, n] for n in range(1, 6)]
    assert_array_equal(load_map(tmp_path / "m.npz").log_odds, in_memory(LogOddsBayesFilter(), logs[:1]).log_odds)
    assert not (tmp_path / "m.npz.partial").exists()


def test_a_window_of_a_store_is_exported(logs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["map", *map(str, logs), "-r", "0.1", "-o", "m.zarr"]) == 0
    assert main(["export", "m.zarr", "--window", "1", "6", "-2", "2", "-o", "part.yaml"]) == 0
    assert_array_equal(load_map("part.yaml").labels, in_memory(LogOddsBayesFilter(), logs).crop((1, 6), (-2, 2)).labels)


def test_a_users_folder_is_not_taken_for_work(logs, tmp_path):
    (tmp_path / "m.zarr.partial/notes").mkdir(parents=True)
    with pytest.raises(OgmError, match="holds something else"):
        map_recordings(LogOddsBayesFilter(), logs, tmp_path / "m.zarr")
    assert (tmp_path / "m.zarr.partial/notes").exists()
