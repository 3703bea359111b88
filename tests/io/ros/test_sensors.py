"""Multi-echo lasers, sonars, depth cameras and spinning radars."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm import Pose
from ogm.core.errors import OgmWarning
from ogm.io import read_scans
from tests.io.ros.bags import mcap, mcap_messages


def test_the_nearest_valid_echo_counts(bag):
    (scan,) = read_scans(bag.echoes(1, [[3, 2], [0.01, 4], [], [np.nan]], [[5, 6], [7, 8], [], [9]]).write())
    assert_allclose(scan.points, [[2, 0], [0, 4]], atol=1e-6)
    assert (scan.intensity.tolist(), len(scan.no_return), scan.n_dropped) == ([6, 8], 1, 1)


def test_a_sonar_marks_an_arc_across_its_cone(bag):
    bag.sonar(1, 2).sonar(2, 4, "rear").sonar(3, -np.inf, "switch", (0.3, 0.3)).sonar(4, np.inf, "switch", (0.3, 0.3))
    echo, silent, near, clear = read_scans(bag.write())
    assert_allclose(np.hypot(*echo.points.T), 2)
    assert_allclose(echo.field_of_view, (-0.2, 0.2))
    assert np.linalg.norm(np.diff(echo.points, axis=0), axis=1).max() <= 0.0201
    assert_allclose(np.hypot(*near.points.T), 0.3)
    assert all(not len(scan.points) and len(scan.no_return) > 1 for scan in (silent, clear))


def test_an_altimeter_is_a_warning(bag2):
    with pytest.warns(OgmWarning, match="/sonar looks up or down"):
        read_scans(bag2.drive().static("base_link", "sonar", pitch=1.5).sonar(1, 2).write())


def test_a_range_may_end_with_a_variance(bag2, tmp_path):
    ((*others, raw),) = bag2.sonar(1, 2).rows
    (path := tmp_path / "jazzy.mcap").write_bytes(mcap(mcap_messages([(*others, raw + bytes(4))])))
    assert_allclose(np.hypot(*read_scans(path)[0].points.T), 2)


#: With a focal length of 2 pixels, the top right one looks 0.5 to the right and 0.25 up for each metre.
DEPTHS = np.array([[0, 0, 2000], [0, 0, 0]])


@pytest.mark.parametrize(
    ("pixels", "encoding"),
    [(DEPTHS.astype("<u2"), "16UC1"), (DEPTHS.astype(">u2"), "mono16"), (np.float32(DEPTHS / 1000), "32FC1")],
)
def test_a_depth_image_is_a_cloud(bag, pixels, encoding):
    bag.camera(3, 2, 9, "/camera/color/camera_info").camera(6, 4, 4).image(1, pixels, encoding)
    bag.image(1, pixels, "16UC1", topic="/camera/ir/image_raw")
    assert_allclose(read_scans(bag.write())[0].points, [[2, -1, 0.5]])


@pytest.mark.parametrize(
    ("frame", "angles", "options"),
    [
        ("camera_optical_frame", {"yaw": -np.pi / 2, "roll": -np.pi / 2}, {}),
        ("camera", {"yaw": -np.pi / 2, "roll": -np.pi / 2}, {}),
        ("camera_link", {}, {}),
        ("camera_optical_frame", {"yaw": 2}, {"mount": {"/camera/depth/image_raw": Pose(z=1)}}),
    ],
)
def test_a_camera_looks_ahead_whatever_its_frame(bag2, frame, angles, options):
    bag2.drive().static("base_link", frame, z=1, **angles).camera(3, 2, 2).image(1, np.uint16(DEPTHS), frame=frame)
    (scan,) = read_scans(bag2.write(), **options)
    assert_allclose(scan.world_points(), [[3, -1, 1.5]])
    assert_allclose(scan.mounting.matrix, Pose(z=1).matrix, atol=1e-12)


def test_a_camera_with_no_tf_is_level(bag2):
    path = bag2.camera(3, 2, 2).image(1, np.uint16(DEPTHS)).write()
    assert_allclose(read_scans(path, frame="camera_optical_frame")[0].world_points(), [[2, -1, 0.5]])


def spokes(bag, old=False, lost=()):
    """Three turns of 0.25 s and two halves. The only echo lies in bin 10, a quarter turn clockwise."""
    for number in set(range(10, 90)) - set(lost):
        bag.spoke(1 + number / 80, number % 20 * 280, 100 * (np.arange(16) == 10) * (number % 20 == 5), old)
    return bag.navtech(20, 16, old).drive(2).static("base_link", "radar")


@pytest.mark.parametrize("old", [False, True])
def test_a_turn_of_spokes_is_a_radar_image(bag2, old):
    scans = read_scans(spokes(bag2, old).write(), strict=True)
    image = pickle.loads(pickle.dumps(scans[1:2]))[0]
    row, column = np.unravel_index(image.power.argmax(), image.power.shape)
    assert (len(scans), image.power.shape, image.power.max(), image.scale) == (3, (20, 16), 50, "db")
    assert_allclose([image.azimuths[row], image.ranges[column]], [1.5 * np.pi, 10.5 * 0.175])
    assert_allclose([image.azimuth_times[row], image.pose.x], [1 + 45 / 80, 2 * image.time])
    assert_allclose(image.motion, (2, 0, 0), atol=1e-5)


def test_a_lost_spoke_is_filled_in_and_a_broken_turn_left_out(bag2):
    with pytest.warns(OgmWarning, match="spokes left out: 15 "):
        first, last = read_scans(spokes(bag2, lost=[23, *range(50, 55)]).write())
    assert_allclose(first.azimuths, last.azimuths, atol=1e-12)
    assert (first.power == last.power).all()
