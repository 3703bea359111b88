from pathlib import Path

import numpy as np
import pytest

import ogm.deep
from ogm import Cell, DeepISM, LogOddsBayesFilter, OgmError, OgmWarning, Pose, RadarImage, sim

SENSORS = {"point_radar": sim.PointRadar(), "spinning_radar": sim.SpinningRadar(), "lidar": sim.Lidar()}
#: The limits in y of what must be free. To the lidar model only the road is, and it expects a pavement by a wall.
ROAD = {"point_radar": (-6.5, 2.5), "spinning_radar": (-6.5, 2.5), "lidar": (-5.0, 1.5)}


def street(sensor):
    """One second between two walls."""
    walls = [sim.Body.between("wall", (-60, y), (120, y)) for y in (4.3, -8.3)]
    world = sim.World(walls, ego=sim.Route([0, 2], [(0, 0), (20, 0)]))
    return sim.drive(world, sensors=sensor, duration=1, random_state=0)


def check_street(labels, grid, road):
    x, y = np.moveaxis(grid.centres(), -1, 0)
    near = (x > 10) & (x < 25)
    assert np.mean(labels[near & (y > road[0]) & (y < road[1])] == Cell.FREE) > 0.95
    for wall in (4.2, -8.2):
        on_wall = (labels == Cell.OCCUPIED) & (np.abs(y - wall) < 0.7)
        assert on_wall.any(axis=0)[near.any(axis=0)].mean() > 0.7
    assert np.mean(labels[near & (y > 6)] == Cell.UNKNOWN) > 0.8


def test_all_fit_in_ten_megabytes():
    files = list(Path(ogm.deep.__file__).with_name("pretrained").glob("*.safetensors"))
    assert {file.stem for file in files} == {"radar", *SENSORS}
    assert sum(file.stat().st_size for file in files) <= 10_000_000


@pytest.mark.parametrize("name", SENSORS)
def test_each_finds_the_walls_of_a_street_on_their_own_sides(name):
    model = DeepISM.pretrained(name)
    check_street(model.predict([list(street(SENSORS[name]))])[0], model.grid, ROAD[name])


@pytest.mark.parametrize(("factor", "offset"), [(1, 30), (1, -90), (2, 15)])
def test_the_spinning_radar_model_ignores_the_scale_of_power(factor, offset):
    model, image = DeepISM.pretrained("spinning_radar"), street(sim.SpinningRadar())[-1]
    powers = image.power_db(), factor * image.power_db() + offset
    first, second = model.predict([RadarImage(power, image.azimuths, image.ranges, scale="db") for power in powers])
    assert np.mean(first == second) > 0.999
    check_street(second, model.grid, ROAD["spinning_radar"])


@pytest.mark.parametrize(("lowest", "highest", "layers", "height"), [(-15, 15, 16, 1.5), (-25, 2, 64, 2.2)])
def test_the_lidar_model_takes_other_layers_and_heights(lowest, highest, layers, height):
    lidar = sim.Lidar(rate=2, elevations=np.radians(np.linspace(lowest, highest, layers)), mounting=Pose(z=height))
    model = DeepISM.pretrained("lidar")
    check_street(model.predict([street(lidar)[-1]])[0], model.grid, ROAD["lidar"])


def test_the_lidar_model_needs_no_intensity():
    model, scan = DeepISM.pretrained("lidar"), street(sim.Lidar())[-1]
    with_intensity = model.predict_mass([scan])
    scan.intensity = None
    np.testing.assert_array_equal(model.predict_mass([scan]), with_intensity)


@pytest.mark.parametrize("name", ["spinning_radar", "lidar"])
def test_a_filter_with_no_settings_keeps_the_walls_and_the_road(name):
    fused = LogOddsBayesFilter(DeepISM.pretrained(name)).map(street(SENSORS[name]), resolution=0.4)
    labels, (x, y) = fused.labels, np.moveaxis(fused.grid.centres(), -1, 0)
    near = (x > 5) & (x < 25)
    assert np.mean(labels[near & (y > ROAD[name][0]) & (y < ROAD[name][1])] == Cell.FREE) > 0.95
    assert not (labels[near & ((y > 5) | (y < -9))] == Cell.FREE).any()
    for wall in (4.2, -8.2):
        assert ((labels == Cell.OCCUPIED) & (np.abs(y - wall) < 0.5)).any(axis=0)[near.any(axis=0)].all()


@pytest.mark.parametrize(
    ("name", "sensor", "reason"),
    [
        ("spinning_radar", sim.SpinningRadar(n_azimuths=64), "azimuths in a turn: far below"),
        ("lidar", sim.Lidar(rate=2, mounting=Pose(z=0.4)), "from the ground to the sensor: far below"),
        ("lidar", sim.Lidar(rate=2, n_azimuths=30), "usable returns in a scan: far below"),
    ],
)
def test_a_sensor_unlike_those_in_training_gets_a_warning(name, sensor, reason):
    with pytest.warns(OgmWarning, match=reason):
        DeepISM.pretrained(name).predict([street(sensor)[-1]])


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
