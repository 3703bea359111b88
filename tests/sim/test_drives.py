"""Drives as recordings, and the places that they go through."""

import dataclasses
import pickle

import numpy as np
import pytest
import shapely

from ogm import Cell, Grid, OgmError, Pose, sim
from ogm.core.annotations import Annotations, Box

PLACES = ["town", "highway", "car_park", "motorway"]


def test_a_scan_depends_on_neither_access_order_nor_other_sensors():
    alone = list(sim.drive(sensors=sim.PointRadar(), duration=1, random_state=5))
    sensors = {"laser": sim.Laser(), "radar": sim.PointRadar(), "twin": sim.PointRadar()}
    together = sim.drive(sensors=sensors, duration=1, random_state=5)
    for scan, same, twin in zip(
        alone[::-1], together.select("radar")[::-1], together.select("twin")[::-1], strict=True
    ):
        np.testing.assert_array_equal(scan.points, same.points)
        assert not np.array_equal(scan.points, twin.points)


def test_times_sensors_and_drives_are_known_without_loading():
    scans = sim.drives(3, sensors={"a": sim.Laser(rate=4), "b": sim.PointRadar(rate=13)}, duration=1, random_state=0)
    assert len(scans) == 3 * 17 and len(set(scans.drives)) == 3
    assert [(s.time, s.sensor, s.drive) for s in scans] == list(
        zip(scans.times, scans.sensors, scans.drives, strict=True)
    )
    assert (np.diff(scans.select(drive=scans.drives[-1]).times) >= 0).all()


def test_a_pickled_drive_is_small_and_gives_the_same_scans():
    scans = sim.drive(duration=2, random_state=None).select("lidar")[5:]
    scan = scans[0]
    pickled = pickle.dumps(scans)
    sim.recording._build.cache_clear()
    assert len(pickled) < 20_000
    np.testing.assert_array_equal(pickle.loads(pickled)[0].points, scan.points)


def test_annotations_behave_like_plain_ones():
    annotations = sim.drive(duration=1, random_state=0)[0].annotations
    copied = pickle.loads(pickle.dumps(annotations))
    assert copied == Annotations(boxes=annotations.boxes, drivable_area=annotations.drivable_area)
    assert dataclasses.replace(annotations, boxes=()).boxes == ()


@pytest.mark.parametrize("place", PLACES)
def test_lidar_materials_agree_with_the_truth_and_the_annotations(place):
    scans = sim.drive(place, sensors=sim.Lidar(sigma_range=0), duration=8, random_state=2)
    scan, grid = scans[55], Grid((-60, 60), (-60, 60), 0.25)
    points, world_points = scan.points[:, :2], scan.world_points()
    standing = grid.contains(points) & (world_points[:, 2] > 0.3) & (world_points[:, 2] < 2.5)
    labels = scans.truth(scan, grid, dynamic="movable")[tuple(grid.cell_at(points[standing]).T)]
    assert standing.sum() > 500 and (labels != Cell.FREE).all()
    assert np.mean(labels == scan.material[standing]) > 0.99
    road = world_points[scan.material == Cell.FREE]
    assert shapely.contains_xy(scan.annotations.drivable_area, *road[:, :2].T).mean() > 0.999


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("place", PLACES)
def test_traffic_drives_through_nothing(place, seed):
    world = sim.drive(place, duration=20, random_state=seed).world
    standing = [body for body in world.bodies if not body.route and body.dimensions[2] > 0.3]
    sizes = [(0.08 * body.dimensions[0],) * 3 if body.kind == "tree" else body.dimensions for body in standing]
    fixed = shapely.STRtree(
        [Box(Pose(b.x, b.y, b.yaw), size).footprint() for b, size in zip(standing, sizes, strict=True)]
    )
    for time in np.arange(0, 20, 0.45):
        ego = Box(Pose(*world.ego.at(time)) @ Pose(1.3), (4.6, 1.8, 1.5)).footprint()
        moving = [box.footprint() for box in world.boxes(time) if box.velocity != (0, 0)] + [ego]
        assert fixed.query(moving, "intersects").size == 0
        assert shapely.STRtree(moving).query(moving, "intersects").shape[1] == len(moving)
        assert world.drivable_area.contains(shapely.Point(world.ego.at(time)[:2]))


def test_the_vehicle_turns_in_town_and_highway_traffic_is_fast_both_ways():
    for seed in range(5):
        assert np.ptp(sim.drive("town", random_state=seed).world.ego.poses[:, 2]) > 1.5
    speeds = np.array([box.velocity for box in sim.drive("highway", random_state=0).world.boxes(5.0)])
    assert speeds[:, 0].min() < -28 and speeds[:, 0].max() > 28 and np.hypot(*speeds.T).max() <= 40


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sim.drive("moon"), "'car_park'"),
        (lambda: sim.drive(sensors=[sim.Lidar()]), "dict"),
        (lambda: sim.drive(duration=0), "duration"),
        (lambda: sim.drive(random_state="a"), "random_state"),
        (lambda: sim.drives(0), "n must"),
        (lambda: sim.drive().select("sonar"), "'lidar', 'radar'"),
        (lambda: sim.drives(2).world, "select"),
        (lambda: sim.drive().truth(sim.Laser().scan(sim.World()), Grid((0, 1), (0, 1), 1)), "this recording"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(OgmError, match=words):
        make()


def test_a_kind_of_sensor_selects_all_of_that_kind():
    sensors = {"radar_front": sim.PointRadar(), "RADAR_BACK": sim.PointRadar(), "roof": sim.Lidar()}
    scans = sim.drive(sensors=sensors, duration=0.1, random_state=0)
    assert set(scans.select("radar").sensors) == {"radar_front", "RADAR_BACK"}
    with pytest.raises(ValueError, match="roof"):
        scans.select("lidar")
