from pathlib import Path

import numpy as np
import pytest

import ogm.deep
from ogm import Cell, DeepISM, OgmError, RadarImage, sim

SENSORS = {"point_radar": sim.PointRadar(), "spinning_radar": sim.SpinningRadar(), "lidar": sim.Lidar()}


def street(sensor):
    """One second between two walls."""
    walls = [sim.Body.between("wall", (-60, y), (120, y)) for y in (4.3, -8.3)]
    world = sim.World(walls, ego=sim.Route([0, 2], [(0, 0), (20, 0)]))
    return sim.drive(world, sensors=sensor, duration=1, random_state=0)


def check_street(labels, grid):
    x, y = np.moveaxis(grid.centres(), -1, 0)
    near = (x > 10) & (x < 25)
    assert np.mean(labels[near & (y > -6.5) & (y < 2.5)] == Cell.FREE) > 0.95
    for wall in (4.2, -8.2):
        on_wall = (labels == Cell.OCCUPIED) & (np.abs(y - wall) < 0.7)
        assert on_wall.any(axis=0)[near.any(axis=0)].mean() > 0.7
    assert np.mean(labels[near & (y > 6)] == Cell.UNKNOWN) > 0.8


def test_all_fit_in_ten_megabytes():
    files = list(Path(ogm.deep.__file__).with_name("pretrained").glob("*.safetensors"))
    assert {file.stem for file in files} == set(SENSORS)
    assert sum(file.stat().st_size for file in files) <= 10_000_000


@pytest.mark.parametrize("name", SENSORS)
def test_each_finds_the_walls_of_a_street_on_their_own_sides(name):
    model = DeepISM.pretrained(name)
    check_street(model.predict([list(street(SENSORS[name]))])[0], model.grid)


@pytest.mark.parametrize(("factor", "offset"), [(1, 30), (1, -90), (2, 15)])
def test_the_spinning_radar_model_ignores_the_scale_of_power(factor, offset):
    model, image = DeepISM.pretrained("spinning_radar"), street(sim.SpinningRadar())[-1]
    powers = image.power_db(), factor * image.power_db() + offset
    first, second = model.predict([RadarImage(power, image.azimuths, image.ranges, scale="db") for power in powers])
    assert np.mean(first == second) > 0.999
    check_street(second, model.grid)


def test_the_lidar_model_tells_a_car_from_a_wall():
    world = sim.World([sim.Body("car", 12, 3), sim.Body.between("wall", (-60, -6), (60, -6))])
    model, scan = DeepISM.pretrained("lidar"), sim.Lidar().scan(world, random_state=0)
    labels, xy = model.predict([scan])[0], scan.pose.levelled().apply(model.grid.centres())
    on_car = (np.abs(xy - (12, 3)) < (1.8, 0.7)).all(axis=-1)
    assert np.mean(labels[on_car] == Cell.DYNAMIC) > 0.5
    assert np.mean(labels[np.abs(xy[..., 1] + 6) < 0.5] == Cell.DYNAMIC) < 0.01


def test_a_wrong_name_or_sensor_is_explained():
    with pytest.raises(OgmError, match="'point_radar', 'spinning_radar', 'lidar'"):
        DeepISM.pretrained("sonar")
    with pytest.raises(OgmError, match="takes radar images, but was given a scan of points"):
        DeepISM.pretrained("spinning_radar").predict([sim.drive(sensors=sim.Lidar(), duration=1, random_state=0)[0]])
