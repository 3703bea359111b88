"""On real recordings, the radar must fit the labels better as they are than mirrored or shifted."""

import warnings
import zipfile

import numpy as np
import pytest
from PIL import Image

from ogm import Cell, Grid, OgmWarning, Pose, Scan, labels, read_scans
from ogm.core.grid import PolarGrid
from ogm.core.radar_image import RadarImage
from ogm.labels.cells import count_points

NEAR = Grid(x=(0, 30), y=(-12, 12), resolution=0.4)


def strength(scan, grid):
    """Returns in each cell, or the power at its centre."""
    if not isinstance(scan, RadarImage):
        return count_points(scan.points[:, :2], grid) > 0
    rows, columns = np.moveaxis(scan.grid.cell_at(grid.centres()), -1, 0)
    return scan.power[rows, columns]


def assert_lined_up(X, y):
    radar, occupied = np.array([strength(window[-1], y.grid) for window in X]), y == Cell.OCCUPIED
    others = [radar[:, ::-1], *(np.roll(radar, shift, axis) for shift in (-5, 5) for axis in (1, 2))]
    assert radar[occupied].mean() > max(other[occupied].mean() for other in others)
    assert radar[occupied].mean() > radar[y == Cell.FREE].mean()


def test_nuscenes_lines_up_for_all_five_radars(data):
    X, y, _ = labels.make_dataset(data / "nuscenes", sensor="radar", teacher="lidar", drive="scene-0916", grid=NEAR)
    assert len(X) == 205
    assert ((y == Cell.FREE).sum(axis=(1, 2)) > 0).all()
    sensors = np.array([window.sensor for window in X])
    for sensor in set(sensors):
        assert_lined_up(X[sensors == sensor], y[sensors == sensor])


@pytest.mark.parametrize("folder", ["oxford", "radiate/tiny_foggy"])
def test_spinning_radar_lines_up(data, folder):
    with warnings.catch_warnings(action="ignore", category=OgmWarning):
        X, y, _ = labels.make_dataset(data / folder, sensor="radar", teacher="lidar", grid=NEAR, step=2)
    assert_lined_up(X, y)


def test_astyx_lines_up_from_plain_arrays(data):
    packed = dict(np.load(data / "astyx/packed/frames_379_469.npz"))
    radar = np.split(packed["radar_cm"].T / 100, packed["radar_start"][1:-1])
    lidar = np.split(np.cumsum(packed["lidar_step_cm"], axis=1).T / 100, packed["lidar_start"][1:-1])
    scans = []
    for k in range(0, 90, 6):
        points = Pose.from_matrix(packed["radar_from_lidar"][k]).apply(lidar[k])
        scans += [Scan(radar[k], None, k, sensor="radar"), Scan(points, None, k, sensor="lidar")]
    assert_lined_up(*labels.make_dataset(scans, sensor="radar", teacher="lidar", grid=NEAR)[:2])


def test_radarhd_labels_follow_from_the_lidars_pixels(data):
    path = data / "radarhd/test/traj_117.zip"
    width = np.pi / 63
    grid = PolarGrid((-np.pi / 2 + 7 * width, -np.pi / 2 + 55 * width), (0, 10.8), (48, 128))
    recipe = labels.Weston(unobserved="ignore")
    X, y, _ = labels.make_dataset(path, sensor="radar", teacher="lidar", grid=grid, recipe=recipe)
    assert len(X) == len(read_scans(path, sensor="radar")) == 200

    with zipfile.ZipFile(path) as archive, Image.open(archive.open("test/lidar/L_117_80.png")) as image:
        rows, columns = np.nonzero(np.asarray(image))
    azimuths, ranges = ((columns - 0.5) / 511 * 63 - 7) // 1, ((rows - 0.5) / 255 * 128) // 1
    expected = np.full(grid.shape, Cell.IGNORE)
    for azimuth in set(azimuths) & set(range(48)):
        hits = ranges[azimuths == azimuth].astype(int)
        expected[int(azimuth), : hits.min()], expected[int(azimuth), hits] = Cell.FREE, Cell.OCCUPIED
    np.testing.assert_array_equal(y[[window.time for window in X].index(80 / 20)], expected)
