"""Real worker processes, on loopback."""

import logging

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

import ogm
from ogm import Delta, LogOddsBayesFilter, OgmError, OgmWarning, labels, load_map, map_recordings, read_scans, sim
from ogm.cli import main
from tests.filtering.test_windows import Together
from tests.jobs.scenes import Dies, with_heights, write_log
from tests.scenes import MarksReturns


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def logs(tmp_path):
    return [write_log(tmp_path / "a.log", 0, 63), write_log(tmp_path / "b.log", 1, 42)]


def assert_is_serial(found, mapper, logs):
    expected = mapper.map([scan for log in logs for scan in read_scans(log)], 0.1)
    assert found.grid == expected.grid
    assert_allclose(found.log_odds, expected.log_odds, rtol=1e-5, atol=1e-5)
    assert_array_equal(found.path, expected.path)
    assert found.progress == expected.progress


@pytest.mark.parametrize(
    "mapper",
    [
        LogOddsBayesFilter(prior=0.4),
        LogOddsBayesFilter(clamp=None),
        LogOddsBayesFilter("gaussian"),
        LogOddsBayesFilter(MarksReturns(n_frames=7)),
    ],
    ids=["clamped", "unclamped", "dense model", "groups across pieces"],
)
def test_workers_give_the_serial_map(client, logs, tmp_path, mapper):
    assert_is_serial(map_recordings(mapper, logs, tmp_path / "m.zarr", resolution=0.1, cluster=client), mapper, logs)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.log", "b.log", "m.zarr"]


@pytest.mark.parametrize("window", [{"n_frames": 5}, {"duration": 3.7}])
def test_workers_use_the_last_scans(client, logs, tmp_path, window):
    mapper = LogOddsBayesFilter(Together(**window))
    found = map_recordings(mapper, logs[:1], tmp_path / "m.zarr", resolution=0.1, cluster=client)
    assert_is_serial(found, mapper, logs[:1])


def test_the_command_uses_a_scheduler_and_reports_damage(client, logs, tmp_path, capsys):
    with logs[1].open("a") as log:
        log.write("FLASER 181 1.0 2.0")
    command = [
        "map",
        *map(str, logs),
        "-r",
        "0.1",
        "-o",
        str(tmp_path / "m.npz"),
        "--scheduler",
        client.scheduler.address,
    ]
    assert main([*command, "--strict"]) == 1
    assert "b.log: line 43" in capsys.readouterr().err
    assert main(command) == 0
    assert capsys.readouterr().err.count("line 43") == 1
    with pytest.warns(OgmWarning):
        assert_is_serial(load_map(tmp_path / "m.npz"), LogOddsBayesFilter(), logs)


def test_a_job_that_failed_keeps_its_finished_pieces(client, logs, tmp_path):
    mapper = LogOddsBayesFilter(model := Dies(folder=tmp_path, at=60))
    with pytest.raises(RuntimeError, match="power"):
        map_recordings(mapper, logs[:1], tmp_path / "m.zarr", resolution=0.1, cluster=client)
    found = map_recordings(mapper, logs[:1], tmp_path / "m.zarr", resolution=0.1, cluster=client)
    assert (model.times_met().count(0), model.times_met().count(60)) == (1, 2)
    assert_is_serial(found, LogOddsBayesFilter(), logs[:1])


def test_decay_is_refused(client, logs, tmp_path):
    with pytest.raises(OgmError, match="decay_time cannot be split"):
        map_recordings(LogOddsBayesFilter(decay_time=5), logs, tmp_path / "m.zarr", cluster=client)


@pytest.mark.parametrize("ism", ["delta", MarksReturns(n_frames=7)])
def test_workers_give_the_serial_belief_masses(client, logs, tmp_path, ism):
    mapper = ogm.DempsterShaferFusion(ism, rule="yager", reliability=0.9)
    found = map_recordings(mapper, logs, tmp_path / "m.zarr", resolution=0.1, cluster=client)
    expected = mapper.map([scan for log in logs for scan in read_scans(log)], 0.1)
    assert (found.grid, found.progress) == (expected.grid, expected.progress) and expected.mass[..., 1].any()
    for name in ("mass", "conflict", "path"):
        assert_array_equal(getattr(found, name), getattr(expected, name))


def test_workers_give_the_serial_map_of_a_learned_model(client, tmp_path):
    pytest.importorskip("torch")
    drive = sim.drive(sensors=sim.PointRadar(rate=4), duration=5, random_state=0)
    mapper = LogOddsBayesFilter(ogm.DeepISM.pretrained("radar"))
    found, expected = (
        map_recordings(mapper, drive, tmp_path / "m.zarr", resolution=0.4, cluster=client),
        mapper.map(drive, 0.4),
    )
    assert found.grid == expected.grid and (expected.labels == ogm.Cell.OCCUPIED).any()
    assert_allclose(found.log_odds, expected.log_odds, atol=1e-3)


def test_labels_and_searches_run_on_the_workers(client, tmp_path):
    drives, grid = sim.drives(2, sensors=sim.Laser(), duration=0.6, random_state=0), ogm.Grid((0, 20), (-5, 5), 0.5)
    options = {"sensor": "laser", "teacher": "laser", "grid": grid, "recipe": "weston"}
    X, y, _ = labels.make_dataset(drives, cache=tmp_path, **options)
    search = GridSearchCV(Delta(grid=grid), {"max_range": [3, 30]}, cv=2, n_jobs=-1)
    before = sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    with joblib.parallel_config(backend="dask"):
        y.compute(n_jobs=-1)
        assert sum(file.is_file() for file in tmp_path.rglob("*")) == len(y)
        scores = search.fit(X, y).cv_results_["mean_test_score"]
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= before + 2
    serial = np.asarray(labels.make_dataset(drives, cache=False, **options)[1])
    assert_array_equal(y, serial)
    assert_allclose(scores, search.set_params(n_jobs=1).fit(X, serial).cv_results_["mean_test_score"])


def test_a_worker_killed_midway_changes_nothing(client, logs, tmp_path):
    mapper = LogOddsBayesFilter(Dies(folder=tmp_path, at=50, kill=True))
    found = map_recordings(mapper, logs, tmp_path / "m.zarr", resolution=0.1, cluster=client)
    assert (tmp_path / "died").exists()
    assert_is_serial(found, LogOddsBayesFilter(), logs)


def test_workers_give_the_serial_map_of_scans_with_heights(client, tmp_path):
    drive, mapper = with_heights(), LogOddsBayesFilter()
    found = map_recordings(mapper, [drive[:70], drive[70:]], tmp_path / "m.zarr", resolution=0.1, cluster=client)
    expected = mapper.map(drive, 0.1)
    assert np.isfinite(expected.obstacle_height).any()
    assert (found.grid, found.progress) == (expected.grid, expected.progress)
    for name in ("log_odds", "elevation", "obstacle_height", "path"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
