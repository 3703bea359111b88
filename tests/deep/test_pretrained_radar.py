"""``DeepISM.pretrained("radar")`` on a known street, with radars of several makes."""

import math
from dataclasses import replace

import numpy as np
import pytest

import ogm
from ogm import Cell, DeepISM, LogOddsBayesFilter, Pose, sim

CARS = [(x, 4.0) for x in (16, 25, 34)]
STREET = sim.World(
    [sim.Body.between("wall", (-60, -7.3), (120, -7.3)), *(sim.Body("car", x, y) for x, y in CARS)],
    ego=sim.Route([0, 8], [(0, 0), (40, 0)]),
)
USUAL = sim.PointRadar(rate=10)
RIGS = {
    "one usual radar": [USUAL],
    "slow, with positions alone": [replace(USUAL, rate=2, doppler=False, strength=None)],
    "imaging": [
        replace(USUAL, range_resolution=0.2, azimuth_resolution=0.008, min_rcs=-20, sigma_elevation=0.01, strength="db")
    ],
    "at the corners": [replace(USUAL, mounting=Pose(2, 0, math.radians(yaw), z=0.5)) for yaw in (45, 135, -135, -45)],
}


def scans_of(rig):
    sensors = {f"radar_{number}": radar for number, radar in enumerate(RIGS[rig])}
    return list(sim.drive(STREET, sensors=sensors, duration=7, random_state=0))


def patch(x, y):
    return np.stack(np.meshgrid(np.arange(*x, 0.2), np.arange(*y, 0.2)), axis=-1)


def check_street(found):
    assert np.mean(found.labels_at(patch((14, 34), (-5.5, -2))) == Cell.FREE) > 0.9
    assert (found.labels_at(patch((14, 34), (-8, -6.4))) == Cell.OCCUPIED).any(axis=0).mean() > 0.9
    for x, y in CARS:
        car = found.labels_at(patch((x - 2, x + 2), (y - 0.9, y + 0.9)))
        assert np.mean(car == Cell.OCCUPIED) > 0.2 > np.mean(car == Cell.FREE)
    assert np.mean(found.labels_at(patch((14, 34), (-20, -9))) == Cell.UNKNOWN) > 0.8  # Ghosts lie behind the wall.


@pytest.fixture(scope="module")
def model():
    return DeepISM.pretrained("radar")


@pytest.mark.parametrize("rig", RIGS)
def test_any_radar_maps_the_street(model, rig):
    check_street(LogOddsBayesFilter(model).map(scans_of(rig), 0.4))


def test_so_it_does_with_dempsters_rule_on_finer_cells(model):
    check_street(ogm.DempsterShaferFusion(model).map(scans_of("at the corners"), 0.2))


def test_a_stream_gives_the_map_of_the_batch(model):
    scans, mapper, live = scans_of("slow, with positions alone"), LogOddsBayesFilter(model), None
    for scan in scans:
        live = mapper.map([scan], 0.4, into=live)
    batch = mapper.map(scans, 0.4)
    np.testing.assert_allclose(live.probability_at(batch.grid.centres()), batch.probability, atol=1e-6)


def test_the_dynamic_grid_follows_a_car_that_a_static_map_leaves_out(model):
    world = sim.World([sim.Body.between("wall", (-60, -7.3), (120, -7.3)), sim.Body("car", 12, 0, velocity=(5, 0))])
    scans = list(sim.drive(world, sensors=USUAL, duration=2.5, random_state=0))
    (car,) = (
        each
        for each in ogm.DynamicGridMap(model, random_state=0).map(scans, 0.4).objects()
        if abs(each.box.centroid.y) < 2
    )
    np.testing.assert_allclose(car.velocity, (5, 0), atol=1)
    assert Cell.OCCUPIED not in LogOddsBayesFilter(model).map(scans, 0.4).labels_at(patch((10, 25), (-1, 1)))


def test_no_returns_are_no_evidence(model):
    scans = [scan.select(np.arange(0)) for scan in scans_of("slow, with positions alone")]
    assert (model.predict([scans]) == Cell.UNKNOWN).all()
