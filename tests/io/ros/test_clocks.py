"""Transforms and clocks that contradict each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans
from tests.io.ros.bags import mcap, mcap_messages, off_the_walls, room_ranges

BEAMS = np.linspace(-np.pi, np.pi, 90, endpoint=False)


def scanned(bag, speed):
    for time in np.arange(1.2, 3.8, 0.107):
        bag.turn(time, room_ranges(speed * (time - 1), 0, BEAMS), "base_link")
    return bag


@pytest.mark.parametrize(
    ("rate", "wrong"),
    [
        (50, lambda t: {"x": t, "y": 0.05 * t, "yaw": 0.05 * t}),
        (3, lambda t: {}),
        (30, lambda t: {"x": 1.3 * t + 2}),
    ],
    ids=["drifting", "static", "same-stamps"],
)
def test_of_two_publishers_the_one_with_the_sharper_walls_is_followed(bag2, rate, wrong):
    for time in np.arange(0, 3, 1 / 30):
        bag2.tf("odom", "base_link", 1 + time, time)
    for time in np.arange(0, 3, 1 / rate):
        bag2.tf("odom", "base_link", 1 + time + 0.003 * (rate != 30), **wrong(time))
    with pytest.warns(OgmWarning, match=r"odom > base_link \(/tf\) jumps to and fro .* Only the one"):
        scans = read_scans(scanned(bag2, 1).write())
    assert len(scans) > 22 and off_the_walls(scans) < 0.06


def test_three_publishers_are_named_as_such(bag2):
    for number, time in enumerate(np.arange(1, 4, 0.02)):
        bag2.tf("odom", "base_link", time, y=(0, 1, 0, -2)[number % 4])
    with pytest.warns(OgmWarning, match="cannot be told apart"):
        read_scans(scanned(bag2, 0).write())


def test_noise_corrections_and_uneven_stamps_are_no_second_publisher(bag2):
    rng = np.random.default_rng(0)
    for time in np.arange(1, 4, 0.02):
        bag2.tf("odom", "base_link", time + rng.uniform(-0.008, 0.008), 30 * time, rng.normal(0, 0.03), at=time)
        bag2.tf("map", "odom", time, 0.3 * (int(2 * time) % 2))
    assert len(read_scans(scanned(bag2, 0).write(), strict=True)) == 25


def run(bag, start, recorded, y=0, scans_ahead=0, since=0):
    """Three seconds along x, at 1 m/s."""
    for time in since + np.arange(0, 3, 0.05):
        bag.tf("odom", "base_link", start + time, time, y, at=recorded + time)
    for time in since + np.arange(0.1, 2.9, 0.1):
        bag.scan(start + time + scans_ahead, [1 + time + y], "base_link", at=recorded + time + 0.08, limits=(0, 9))
    return bag


def assert_on_its_path(scans, y=0):
    assert len(scans) >= 27
    assert_allclose(
        [[scan.points[0, 0] - scan.pose.x, scan.pose.y] for scan in scans], [[1 + y, y]] * len(scans), atol=1e-5
    )


@pytest.mark.parametrize("recorder_too", [False, True])
def test_a_clock_that_starts_again_parts_the_bag_into_drives(bag2, tmp_path, recorder_too):
    first = sorted(run(bag2, 10, 100).rows)
    bag2.rows = []
    second = sorted(run(bag2, 10.013, 100.013 if recorder_too else 103, y=1).rows)
    (path := tmp_path / "run.mcap").write_bytes(mcap(mcap_messages(first + second)))
    with pytest.raises(RecordingError, match=r"2\.7 s into .*/scan goes back by 2\.7 s.*--drive 1 \(28.*--drive 2"):
        read_scans(path)
    assert describe(path).drives == ("1", "2")
    assert_on_its_path(read_scans(path, drive="1", strict=True))
    assert_on_its_path(read_scans(path, drive="2", strict=True), y=1)


@pytest.mark.parametrize("jump", [-1.5, 0.6, 1e6])
def test_scans_whose_clock_leaves_that_of_the_poses_are_not_placed(bag2, jump):
    run(run(bag2, 10, 100), 10, 100, scans_ahead=jump, since=3)
    with pytest.warns(OgmWarning, match="the clock of /scan .* so only part 1 of 2 was read"):
        scans = read_scans(bag2.write())
    assert_on_its_path(scans)


@pytest.mark.parametrize(("start", "recorded"), [(5000, 100), (10, 160)], ids=["forward", "paused"])
def test_clocks_that_jump_together_lose_nothing(bag2, start, recorded):
    scans = read_scans(run(run(bag2, 10, 100), start, recorded, since=3).write(), strict=True)
    assert len(scans) == 56
    assert_on_its_path(scans)


@pytest.mark.parametrize("stray", [-2, 2])
def test_one_stray_stamp_is_no_jump(bag2, stray):
    with pytest.warns(OgmWarning, match="out of order") as caught:
        scans = read_scans(run(bag2, 10, 100).scan(11.55 + stray, frame="base_link", at=101.6).write())
    assert len(scans) == 28 and "clock" not in str(caught[0].message)
