from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ogm import Cell, load_map, sim


@pytest.fixture
def log(tmp_path):
    """A second of a standing laser, with a wall 14 m ahead and a car that crosses at 6 m/s."""
    car = sim.Body("car", 8, 0, np.pi / 2, velocity=(0, 6))
    world = sim.World([sim.Body.between("wall", (14.15, -30), (14.15, 30)), car])
    laser, lines = sim.Laser(n_azimuths=361, field_of_view=np.radians([-90.25, 90.25]), dropout=0), []
    for scan in sim.drive(world, sensors=laser, duration=1, random_state=0):
        ranges = np.full(361, 81.91)
        ranges[np.rint(2 * np.degrees(np.arctan2(*scan.points.T[::-1])) + 180).astype(int)] = np.hypot(*scan.points.T)
        lines.append(f"FLASER 361 {' '.join(map('{:.2f}'.format, ranges))} 0 0 0 0 0 0 {scan.time} host {scan.time}\n")
    (tmp_path / "street.log").write_text("".join(lines))
    return "street.log"


def test_a_recording_becomes_a_film_with_no_option(ogm, log):
    assert ogm("track", log, "-o", "street.gif", "-o", "last.npz", "-o", "last.png") == (0, "", "")
    with Image.open("street.gif") as video, Image.open("last.png") as picture:
        assert (video.n_frames, picture.format) == (10, "PNG")
    last = load_map("last.npz")
    assert (last.grid.shape, last.grid.resolution) == ((400, 400), 0.1)
    np.testing.assert_allclose(last.objects()[0].velocity, (0, 6), atol=0.5)
    assert last.labels_at([(14.05, -3), (10, -3)]).tolist() == [Cell.OCCUPIED, Cell.FREE]


def test_options_reach_the_grid_the_filter_and_the_model(ogm, log):
    options = "--extent", 15.9, "-r", 0.4, "--set", "min_speed=10", "--set", "max_range=12"
    assert ogm("track", log, "-o", "last.npz", *options).code == 0
    last = load_map("last.npz")
    assert (last.grid.shape, last.objects()) == ((80, 80), [])
    assert last.labels_at([(14.05, -3), (10, -3)]).tolist() == [Cell.UNKNOWN, Cell.FREE]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("-o", "a.avi"), ".gif, .mp4, .mcap, .npz"),
        (("-o", "a.gif", "-o", "a.mp4"), "one at a time"),
        (("-o", "a.gif", "-o", "nowhere/a.npz"), "no folder"),
        (("-o", "a.gif", "--extent", 0), "--extent"),
        (("-o", "a.gif", "--extent", 1e5), "coarser"),
        (("-o", "a.gif", "--view", "speed"), "masses"),
        (("-o", "a.gif", "--set", "speed=1"), "n_particles"),
        (("-o", "a.gif", "--ism", "cfar"), "street.log"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(ogm, log, arguments, cause):
    outcome = ogm("track", log, *arguments)
    assert (outcome.code, outcome.err.count("\n")) == (1, 1)
    assert cause in outcome.err
    assert [path.name for path in Path().iterdir()] == [log]


def test_kittis_street_stands_still(ogm, data):
    assert ogm("track", data / "kitti", "-o", "last.npz").code == 0
    counts = np.bincount(load_map("last.npz").labels.ravel(), minlength=4)
    assert counts[Cell.OCCUPIED] > max(2000, 20 * counts[Cell.DYNAMIC])
