import numpy as np
import pytest

from ogm import Cell, Grid, OgmError, sim
from ogm.labels import make_dataset

GRID = Grid((-10, 30), (-10, 10), 0.4)
SENSORS = {
    "radar_a": sim.PointRadar(rate=4),
    "radar_b": sim.PointRadar(rate=2),
    "lidar": sim.Lidar(rate=4, n_azimuths=720),
}


@pytest.fixture(scope="module")
def scans():
    bodies = [
        sim.Body.between("wall", (-40, -6), (60, -6)),
        sim.Body("truck", 8, 5),
        sim.Body("car", 12, -2.5, velocity=(9, 0)),
    ]
    return list(
        sim.drive(
            sim.World(bodies, ego=sim.Route([0, 4], [(0, 0), (24, 0)])), sensors=SENSORS, duration=4, random_state=0
        )
    )


def test_a_window_by_time_holds_all_the_sensors(scans):
    X, y, _ = make_dataset(scans, sensor="radar", teacher="lidar", duration=1.0, cache=False)
    assert [(scan.sensor[-1], scan.time) for scan in X[-1]] == [
        ("a", 3), ("b", 3), ("a", 3.25), ("a", 3.5), ("b", 3.5), ("a", 3.75),
    ]  # fmt: skip
    assert (len(X), len(X[0]), y.shape[1:], type(y.recipe).__name__) == (24, 1, (192, 192), "StaticMap")
    with pytest.raises(OgmError, match="n_frames or by duration"):
        make_dataset(scans, sensor="radar", teacher="lidar", duration=1.0, n_frames=2)


@pytest.mark.parametrize("boxes", [True, False])
def test_it_holds_what_stands_from_all_viewpoints_and_nothing_that_moves(scans, boxes):
    scans = [scan.with_pose(scan.pose) for scan in scans]
    for scan in () if boxes else scans:
        scan.annotations = None
    X, y, _ = make_dataset(scans, sensor="radar", teacher="lidar", grid=GRID, recipe="static_map", cache=False)
    east, north = np.moveaxis(X[0][-1].pose.levelled().apply(GRID.centres()), -1, 0)
    assert (y[0] == Cell.OCCUPIED)[np.abs(north[:, 0] + 6) < 0.5].any(axis=0).mean() > 0.95
    assert (y[0][north < -6.6] == Cell.UNKNOWN).all()
    assert np.mean(y[0][np.abs(north + 2.5) < 1.5] == Cell.OCCUPIED) < (0.001 if boxes else 0.03)
    # The truck hides this place from the first scan, but not from later ones.
    assert (y[0][(np.abs(east - 18) < 2) & (np.abs(north - 8) < 1)] == Cell.FREE).all()
