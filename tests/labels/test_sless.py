import copy

import numpy as np
import pytest

from ogm import Cell, Grid, OgmError, OgmWarning, Pose, Scan, labels, sim
from ogm.core.grid import PolarGrid
from ogm.labels import Sless
from tests.labels.scenes import AHEAD, approach, at, dataset, one_label, wall

FREE, OCCUPIED, UNKNOWN, IGNORE = Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN, Cell.IGNORE
ROAD = Grid(x=(0, 40), y=(-10, 10), resolution=0.4)
FAN = PolarGrid(azimuth=(-0.6, 0.6), range=(0, 12), shape=(64, 48))
POST_AND_WALL = np.vstack([wall(4.25, (-0.5, 0.5)), wall(9.25)])


def simulated(world, recipe="sless", *, boxes=True, rate=5, duration=4, grid=ROAD):
    sensors = {"radar": sim.PointRadar(rate=2), "lidar": sim.Lidar(rate=rate)}
    drive = scans = sim.drive(world, sensors=sensors, duration=duration, random_state=3)
    if not boxes:
        scans = [copy.copy(scan) for scan in drive]
        for scan in scans:
            scan.annotations = None
    return drive, *labels.make_dataset(scans, sensor="radar", teacher="lidar", grid=grid, recipe=recipe)[:2]


@pytest.mark.parametrize("grid", [AHEAD, FAN])
def test_a_single_frame_is_free_then_occupied_then_unknown_then_outside_the_hull(grid):
    label = one_label(POST_AND_WALL, Sless(), grid)
    assert at(label, grid, (2, 0), (4.25, 0), (7, 0), (9.25, 0), (11, 0)) == [FREE, OCCUPIED, UNKNOWN, UNKNOWN, IGNORE]
    assert at(label, grid, (7, 2.5), (9.25, 3)) == [FREE, OCCUPIED]


@pytest.mark.parametrize(
    "grid", [Grid(x=(6, 12), y=(-4, 4), resolution=0.5), PolarGrid((-0.6, 0.6), (6, 12), (64, 24))]
)
def test_an_obstacle_before_the_grid_casts_its_shadow(grid):
    assert at(one_label(POST_AND_WALL, Sless(), grid), grid, (7, 0), (7, 2.5)) == [UNKNOWN, FREE]


def test_outside_the_field_of_view_is_ignored():
    label = one_label(wall(9.25), Sless(), field_of_view=(-0.1, 0.5), range_max=8)
    assert at(label, AHEAD, (6, 2), (6, -2), (8.7, 0)) == [FREE, IGNORE, IGNORE]


def test_an_upside_down_sensors_field_of_view_is_mirrored():
    radar = Scan([[1, 0]], Pose(roll=np.pi), sensor="radar", field_of_view=(-0.1, 0.5))
    label = dataset([radar, Scan(wall(9.25), sensor="laser")])[1][0]
    assert at(label, AHEAD, (6, 2), (6, -2)) == [IGNORE, FREE]


def test_a_gap_of_one_cell_lets_no_ray_through():
    label = one_label(np.vstack([wall(4.25, (-3, 0)), wall(4.25, (0.5, 3)), wall(9.25)]), Sless())
    assert at(label, AHEAD, (4.25, 0.25), (7, 0.3)) == [OCCUPIED, UNKNOWN]


def test_a_stray_return_is_no_obstacle():
    scans = approach(12, x=11.25)
    scans[1] = Scan(np.vstack([scans[1].points, (6.25, 0.25)]), scans[1].pose, sensor="laser")
    keep_all = {"persistence": 0, "max_rate": 10}
    assert at(dataset(scans, recipe=Sless(**keep_all))[1][0], AHEAD, (6.25, 0.25)) == [FREE]
    one_is_enough = Sless(min_points=1, min_sweeps=1, **keep_all)
    assert at(dataset(scans, recipe=one_is_enough)[1][0], AHEAD, (6.25, 0.25)) == [OCCUPIED]


def test_labels_do_not_depend_on_where_the_world_has_its_origin():
    utm = Pose(5e5, 5.4e6, np.pi / 2)
    moved = [scan.with_pose(utm @ scan.pose) for scan in approach()]
    np.testing.assert_array_equal(dataset(moved)[1][3][4:12, 4:14], dataset(approach())[1][3][4:12, 4:14])


@pytest.mark.parametrize("boxes", [True, False])
def test_a_moving_car_leaves_no_trail_and_a_parked_one_stays(boxes):
    bodies = [sim.Body("car", 12, -12, velocity=(0, 6)), sim.Body("car", 20, 4), sim.Body("building", 40, 0)]
    _, _, y = simulated(sim.World(bodies), boxes=boxes)
    assert (y[4][20:30, 15:30] == FREE).all()
    assert at(y[4], ROAD, (17.75 - 3.4, 4)) == [OCCUPIED]
    _, _, y = simulated(sim.World(bodies), Sless(persistence=0), boxes=boxes)
    assert (y[4][20:30, 15:30] == FREE).all()


def test_a_car_that_waited_on_the_vehicles_track_is_no_obstacle():
    waiting = sim.Body("car", route=sim.Route([0, 3, 4], [(22, 0), (22, 0), (42, 0)]), size=(4.5, 1.4, 1.5))
    world = sim.World([waiting], ego=sim.Route([0, 3, 6], [(0, 0), (0, 0), (30, 0)]))
    _, _, y = simulated(world, duration=6)
    assert (y[0][22:28, 10:70] == FREE).all()


def test_a_long_drive_is_labelled_from_the_scans_around_each_scene():
    early, late = approach(3, x=4.25), approach(3, x=9.25, start=100)
    _, y, _ = dataset(early + late)
    assert [np.argmax(y[i][8] == OCCUPIED) for i in (0, 3)] == [8, 18]


def test_frames_that_were_given_no_pose_are_not_piled_up_in_silence():
    scans = [Scan(scan.points, time=scan.time, sensor=scan.sensor) for scan in approach()]
    with pytest.warns(OgmWarning, match="pose=None"):
        dataset(scans)


@pytest.mark.parametrize(("world", "rate"), [("town", 5), ("town", 2), ("car_park", 2), ("highway", 5)])
def test_labels_agree_with_the_simulators_truth(world, rate):
    drive, X, y = simulated(world, rate=rate, duration=6)
    truth, y = np.array([drive.truth(window[-1], ROAD) for window in X]), np.asarray(y)
    seen = np.array([drive.truth(window[-1], ROAD, occlusion=True) for window in X])
    assert (truth[y == FREE] == OCCUPIED).mean() < 0.01
    assert (truth[y == OCCUPIED] == OCCUPIED).mean() > 0.8
    assert (y[(seen == FREE) & (y != IGNORE)] == FREE).mean() > 0.9
    assert (y[:, 20:30, :50] != IGNORE).mean() > 0.9


@pytest.mark.parametrize("options", [{"height_band": (2, 1)}, {"duration": -1}, {"min_points": 0}, {"persistence": 2}])
def test_bad_parameters_are_named(options):
    with pytest.raises(OgmError, match=next(iter(options))):
        Sless(**options)
