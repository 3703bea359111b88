import numpy as np
import pytest
import shapely

from ogm import Cell, Grid, LogOddsBayesFilter, OccupancyMap, OgmError, Pose, Scan
from ogm.core.lattice import Lattice
from tests.scenes import random_scans


@pytest.fixture(scope="module")
def room():
    return LogOddsBayesFilter().map(random_scans(0, n_points=60, reach=12))


def test_lookups_agree_with_the_arrays(room):
    centres = room.grid.centres()
    assert np.array_equal(room.probability_at(centres), room.probability)
    assert np.array_equal(room.labels_at(centres), room.labels)


def test_outside_is_unknown(room):
    outside = [(1e9, 0), (np.nan, 0), (room.grid.x[1], 0)]
    assert room.labels_at(outside).tolist() == [Cell.UNKNOWN] * 3
    assert room.probability_at(outside).tolist() == [0.5] * 3


def test_a_crop_is_an_independent_copy_of_whole_cells(room):
    part, before = room.crop((-1, 2.01), (0.15, 1e3)), room.log_odds
    assert (part.grid.x, part.grid.y) == ((-1, 2.05), (0.15, room.grid.y[1]))
    assert np.array_equal(part.probability, room.probability_at(part.grid.centres()))
    LogOddsBayesFilter().map(random_scans(1), into=part)
    assert np.array_equal(room.log_odds, before)
    with pytest.raises(OgmError, match="outside"):
        room.crop((100, 101), (0, 1))


def test_free_space_covers_exactly_the_free_cells(room):
    part = room.crop((-3, 3), (-3, 3))
    free, geometry = part.labels == Cell.FREE, part.free_space()
    assert geometry.is_valid
    assert geometry.area == pytest.approx(free.sum() * 0.05**2)
    assert np.array_equal(shapely.contains_xy(geometry, *np.moveaxis(part.grid.centres(), -1, 0)), free)
    assert OccupancyMap(part.grid).free_space().is_empty


def test_a_turned_map_takes_and_gives_world_positions():
    turned = OccupancyMap.from_log_odds(Lattice.of(Grid((0, 4), (0, 2), 1.0)), np.zeros((2, 4)), Pose(1, 2, np.pi / 2))
    LogOddsBayesFilter().map([Scan([(0, 2)], Pose(0.5, 2.5))], into=turned)
    assert turned.labels.tolist() == [[0, 0, 1, 2], [2, 2, 2, 2]]
    assert turned.labels_at((0.5, 4.5)) == Cell.OCCUPIED
    assert turned.free_space().bounds == pytest.approx((0, 2, 1, 4))
    assert turned.crop((0, 1), (4, 5)).labels.tolist() == [[1]]
    assert np.allclose(turned.path, [(0.5, 2.5)])


def test_writing_to_an_array_is_refused_rather_than_lost(room):
    with pytest.raises(ValueError, match="read-only"):
        room.log_odds[0, 0] = 1
