"""Wei's labels, on scenes whose answer is known."""

import numpy as np
import pytest

from ogm import Cell, Grid, OgmError, PolarGrid, Pose, Scan, labels, sim

FAN = PolarGrid(azimuth=(-1, 1), range=(0, 24), shape=(80, 60))
AHEAD = Grid(x=(0, 24), y=(-12, 12), resolution=0.4)
WALL = sim.Body.between("wall", (20.2, -30), (20.2, 30))


def radar(points=(), time=1.0, pose=None):
    return Scan(np.reshape(points, (-1, 2)), pose or Pose(), time, sensor="radar", field_of_view=(-0.9, 0.9))


def lidar(world, duration=1.05, **sensors):
    scans = list(sim.drive(world, sensors=sensors or {"lidar": sim.Laser()}, duration=duration, random_state=0))
    for scan in scans:
        scan.drive = None
    return scans


def labelled(teaching, scan, grid=FAN, **options):
    """A function from positions in the radar's frame to their labels."""
    teacher, recipe = list({each.sensor for each in teaching}), labels.Wei(**options)
    (y,) = labels.make_dataset([*teaching, scan], sensor="radar", teacher=teacher, grid=grid, recipe=recipe)[1]
    return lambda *xy: y[*grid.cell_at(xy).T].tolist()


@pytest.mark.parametrize("grid", [FAN, AHEAD])
def test_free_before_a_wall_unknown_behind_and_ignored_out_of_view(grid):
    at = labelled(lidar(sim.World([WALL])), radar(), grid)
    assert at((10, 1), (20.15, 0.1), (23, 1), (5.7, 8.2)) == [Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN, Cell.IGNORE]


def test_labels_lie_in_the_frame_of_a_radar_that_is_turned_and_set_off():
    pose = Pose(x=4, y=-2, yaw=0.5)
    at = labelled(lidar(sim.World([WALL])), radar(pose=pose))
    assert at(*pose.inverse().apply([(19, 5), (20.15, 5), (21.5, 5)])) == [Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN]


@pytest.mark.parametrize(("velocity", "inside"), [((0, 6), Cell.OCCUPIED), ((0, 0), Cell.UNKNOWN)])
def test_a_car_seen_as_an_l_is_filled_in_only_if_it_moves(velocity, inside):
    car = sim.Body("car", 12, 7 - velocity[1], np.pi / 2, velocity=velocity)
    assert labelled(lidar(sim.World([WALL, car])), radar())((12.1, 7)) == [inside]


def test_a_box_is_moved_to_the_time_of_the_radars_scan():
    teaching = lidar(sim.World([WALL, sim.Body("car", 12, -13, np.pi / 2, velocity=(0, 20))]))
    line = [(11.3, y) for y in np.arange(2, 11.8, 0.1)]
    rears = [
        line[labelled(teaching, radar(time=time), AHEAD, resolution=0.2, dilation=None)(*line).index(Cell.OCCUPIED)][1]
        for time in (1.0, 1.08)
    ]
    assert rears[1] - rears[0] == pytest.approx(20 * 0.08, abs=0.45)


@pytest.mark.parametrize("grid", [FAN, AHEAD])
def test_behind_the_first_obstacle_only_what_the_radar_detects_stays(grid):
    world = sim.World([sim.Body.between("guardrail", (8.2, -30), (8.2, 30)), WALL])
    teaching, places = lidar(world, 0.45, lidar=sim.Lidar()), [(8.15, 0.1), (20.15, 0.1), (20.15, 4.1)]
    scan = radar([(20.6, 4.3)], time=0.4)
    assert labelled(teaching, scan, grid)(*places) == [Cell.OCCUPIED, Cell.UNKNOWN, Cell.OCCUPIED]
    assert labelled(teaching, scan, grid, dilation=None)(*places) == [Cell.OCCUPIED] * 3


def test_ground_that_was_free_but_is_now_hidden_is_unknown():
    teaching = lidar(sim.World([WALL, sim.Body("car", 8, -10, np.pi / 2, velocity=(0, 10))]))
    assert [labelled(teaching, radar(time=time))((15, 0.1)) for time in (0.3, 1.0)] == [[Cell.FREE], [Cell.UNKNOWN]]


def test_two_lidars_add_up_their_free_space():
    halves = {"left": sim.Laser(field_of_view=(0, 1)), "right": sim.Laser(field_of_view=(-1, 0))}
    assert labelled(lidar(sim.World([WALL]), **halves), radar())((10, 3), (10, -3)) == [Cell.FREE, Cell.FREE]


def test_the_run_up_carries_over_into_a_later_stretch():
    teaching = lidar(sim.World([WALL, sim.Body("car", 12, -17, np.pi / 2, velocity=(0, 6))]), 4.15)
    at = [labelled(teaching, radar(time=4.0), run_up=run_up)((12.1, 7)) for run_up in (1, 0)]
    assert at == [[Cell.OCCUPIED], [Cell.UNKNOWN]]


def test_scans_without_poses_or_detections_are_refused():
    unposed = [Scan([[3.0, 0.0]], None, sensor=name) for name in ("radar", "lidar")]
    with pytest.raises(OgmError, match="need poses"):
        labels.make_dataset(unposed, sensor="radar", teacher="lidar", recipe="wei")
    spinning = sim.drive("town", sensors={"radar": sim.SpinningRadar(), "lidar": sim.Laser()}, duration=0.1)
    with pytest.raises(OgmError, match="dilation=None"):
        labels.make_dataset(spinning, sensor="radar", teacher="lidar", recipe="wei")
