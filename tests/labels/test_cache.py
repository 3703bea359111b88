import os
import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest

from ogm import Cell, Grid, OgmWarning, labels, read_scans, sim
from tests.labels.scenes import AHEAD, approach, dataset

MADE = []


@dataclass(frozen=True)
class Constant(labels.Recipe):
    value: int = 0

    def label(self, scan, teacher, grid):
        MADE.append(scan.time)
        return np.full(grid.shape, self.value)


@pytest.fixture
def made():
    MADE.clear()
    return MADE


def test_a_label_is_made_once_whatever_the_windows(made, cache):
    np.asarray(dataset(approach(), recipe=Constant())[1])
    np.asarray(dataset(approach(), recipe=Constant(), n_frames=2, step=2)[1])
    assert len(made) == len(list(cache.glob("labels/*/*"))) == 6


def test_without_a_cache_nothing_is_written(made, cache):
    _, y, _ = dataset(approach(), recipe=Constant(), cache=False)
    y[0], y[0]
    assert len(made) == 2 and not cache.exists()


def test_other_parameters_grids_and_points_give_other_labels():
    assert [dataset(approach(), recipe=Constant(value))[1][0][0, 0] for value in (0, 1)] == [0, 1]
    shifted = Grid(x=(1, 13), y=AHEAD.y, resolution=0.5)
    variants = dataset(approach()), dataset(approach(), grid=shifted), dataset(approach(x=6.25))
    assert [np.argmax(y[0][8] == Cell.OCCUPIED) for _, y, _ in variants] == [16, 14, 12]


def test_another_seed_or_part_of_a_simulation_gives_other_labels():
    def first(seed, start):
        drive = sim.drive(sensors=sim.Laser(), duration=1, random_state=seed)[start:]
        return labels.make_dataset(drive, sensor="laser", teacher="laser")[1][0].tobytes()

    assert len({first(0, 0), first(1, 0), first(0, 5), first(0, 0)}) == 3


def test_a_rewritten_file_or_another_reader_option_gives_other_labels(tmp_path, cache):
    log = tmp_path / "hall.log"

    def wall_of(**options):
        recording = read_scans(log, **options)
        name = recording.sensors[0]
        label = dataset(recording if options else log, sensor=name, teacher=name, recipe="weston")[1][0]
        return np.flatnonzero(label[8] == Cell.OCCUPIED).tolist()

    log.write_text("FLASER 3 9.0 2.2 9.0 0 0 0 0 0 0 0.1 host 0.1\n")
    assert wall_of() == wall_of() == [4]
    assert len(list(cache.glob("labels/*"))) == 1
    assert wall_of(range_max=2) == []
    log.write_text("FLASER 3 9.0 5.2 9.0 0 0 0 0 0 0 0.1 host 0.1\n")
    os.utime(log, (1, 1))
    assert wall_of() == [10]


@pytest.mark.parametrize("keep", [0, 20, -1])
def test_a_torn_file_is_made_again(cache, keep):
    _, y, _ = dataset(approach(1), recipe="weston")
    whole = y[0]
    (file,) = cache.glob("labels/*/*")
    content = file.read_bytes()
    file.write_bytes(content[:keep])
    np.testing.assert_array_equal(y[0], whole)
    assert file.read_bytes() == content


def test_copies_that_share_a_folder_agree_and_leave_no_drafts(cache):
    _, y, _ = dataset(approach(12))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(np.asarray, [pickle.loads(pickle.dumps(y)) for _ in range(4)]))
    assert (np.array(results) == np.asarray(dataset(approach(12), cache=False)[1])).all()
    assert not list(cache.rglob("*.tmp"))


def test_an_unusable_folder_warns_once_and_labels_still_come(tmp_path):
    (tmp_path / "file").touch()
    _, y, _ = dataset(approach(), cache=tmp_path / "file")
    with pytest.warns(OgmWarning, match="cannot be cached") as caught:
        whole = np.asarray(y)
    assert len(caught) == 1
    np.testing.assert_array_equal(whole, dataset(approach())[1])
