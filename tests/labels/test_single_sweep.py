"""Weston's and Nowruzi's recipes."""

import numpy as np
import pytest

from ogm import Cell, Grid, Pose, Scan, labels, sim
from ogm.core.grid import PolarGrid
from ogm.labels import Nowruzi, Weston
from tests.labels.scenes import AHEAD, at, dataset, one_label, wall

FREE, OCCUPIED, UNKNOWN, IGNORE = Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN, Cell.IGNORE
FAN = PolarGrid(azimuth=(-1, 1), range=(0, 12), shape=(48, 40))
FENCE_AND_WALL = np.vstack([wall(4.25, (-1, 1)), wall(9.25, (-3, 3))])
AHEAD_OF_THEM = (2, 0), (4.25, 0), (7, 0), (9.25, 0), (11, 0), (4, 3.5)


@pytest.mark.parametrize("grid", [AHEAD, FAN])
@pytest.mark.parametrize(
    ("recipe", "expected"),
    [
        (Weston(), [FREE, OCCUPIED, IGNORE, OCCUPIED, UNKNOWN, IGNORE]),
        (Weston(unobserved="ignore"), [FREE, OCCUPIED, IGNORE, OCCUPIED, IGNORE, IGNORE]),
        (Nowruzi(), [FREE, OCCUPIED, OCCUPIED, OCCUPIED, OCCUPIED, IGNORE]),
    ],
)
def test_before_between_behind_and_beside_two_walls(grid, recipe, expected):
    assert at(one_label(FENCE_AND_WALL, recipe, grid), grid, *AHEAD_OF_THEM) == expected


def test_observed_space_on_a_polar_grid_is_exactly_the_hits_and_what_lies_before_the_first():
    hits = np.random.default_rng(0).random(FAN.shape) < 0.04
    expected = np.full(FAN.shape, IGNORE)
    for row, columns in enumerate(map(np.flatnonzero, hits)):
        if len(columns):
            expected[row, : columns[0]], expected[row, columns] = FREE, OCCUPIED
    np.testing.assert_array_equal(one_label(FAN.centres()[hits], Weston(unobserved="ignore"), FAN), expected)


def test_a_return_beyond_the_grid_frees_its_azimuth():
    assert at(one_label(wall(30), Weston()), AHEAD, (11.7, 0)) == [FREE]


@pytest.mark.parametrize("recipe", ["weston", "nowruzi", "sless"])
def test_a_teacher_that_saw_nothing_says_nothing(recipe):
    assert (one_label(np.empty((0, 3)), recipe) == IGNORE).all()


def test_two_teachers_are_combined_in_the_sensors_frame():
    scans = [
        Scan([[1, 0]], Pose(10, 20, np.pi / 2), 5.0, sensor="radar"),
        Scan([[0, 4.25]], Pose(9.75, 20), 5.02, sensor="left"),
        Scan([[0, 9.25]], Pose(9.75, 20), 5.09, sensor="left"),
        Scan([[2.25, 0]], Pose(12.25, 24, np.pi / 2), 4.98, sensor="right"),
    ]
    label = dataset(scans, teacher=["left", "right"], recipe="weston")[1][0]
    assert AHEAD.centres()[label == OCCUPIED].tolist() == [[6.25, -2.25], [4.25, 0.25]]


def test_open_ground_is_open_space_as_far_as_it_was_seen():
    drive = sim.drive(sim.World(), sensors=sim.Lidar(elevations=np.radians([-25, -20, -15, -10])), duration=0.1)
    label = dataset(drive, sensor="lidar", teacher="lidar", recipe="nowruzi")[1][0]
    assert at(label, AHEAD, (1, 0), (10.2, 0), (10.7, 0)) == [FREE, FREE, IGNORE]  # 1.84 m / tan(10°) is 10.4 m.


@pytest.mark.parametrize("recipe", ["weston", "nowruzi"])
@pytest.mark.parametrize(
    "grid", [Grid(x=(-20, 20), y=(-20, 20), resolution=0.4), PolarGrid((-1, 1), (0, 20), (64, 64))]
)
def test_free_space_agrees_with_the_simulators_truth(recipe, grid):
    drives = sim.drives(3, sensors=sim.Lidar(rate=1), duration=2, random_state=1)
    y = np.asarray(labels.make_dataset(drives, sensor="lidar", teacher="lidar", grid=grid, recipe=recipe)[1])
    truth = np.array([drives.truth(scan, grid) for scan in drives])
    seen = np.asarray(labels.make_dataset(drives, sensor="lidar", grid=grid, recipe="truth")[1])
    assert (truth[y == FREE] == FREE).mean() > 0.98
    assert (y[seen == FREE] == FREE).mean() > 0.85
    if recipe == "weston":
        assert (truth[y == OCCUPIED] != FREE).mean() > 0.85
