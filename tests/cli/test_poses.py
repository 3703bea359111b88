"""What the commands do about poses that are good, poor or absent."""

from pathlib import Path

import numpy as np
import pytest

from ogm import Cell, Pose, load_map
from tests.io.ros.bags import Builder
from tests.slam.scenes import ANGLES, CURVE, ROOM, drifted, ranges_in, write_log

pytestmark = pytest.mark.filterwarnings("default::ogm.core.errors.OgmWarning")
PLACES = np.array([(pose.x, pose.y) for pose in CURVE])


def write_bag(name, true):
    bag = Builder(Path(name), ros=1)
    for i, pose in enumerate(true):
        ranges = ranges_in(ROOM, pose)
        bag.scan(100 + 0.1 * i, ranges, "laser", start=ANGLES[0], step=np.radians(2), limits=(0.1, 20))
    return bag


def test_good_poses_are_left_alone_in_silence(ogm):
    write_log("a.log", ROOM, CURVE, CURVE)
    assert ogm("map", "a.log", "-o", "checked.npz") == (0, "", "")
    ogm("map", "a.log", "--no-slam", "-o", "plain.npz")
    np.testing.assert_array_equal(load_map("checked.npz").log_odds, load_map("plain.npz").log_odds)
    assert "60 of 60 sampled scans agree" in ogm("info", "a.log").out


def test_poor_poses_are_replaced_and_written_under_the_logs_own_stamps(ogm):
    stamps = 100 + 0.1 * np.arange(60) - 0.25 * (np.arange(60) == 30)
    write_log("a.log", ROOM, CURVE, drifted(CURVE), stamps)
    assert "will estimate" in ogm("info", "a.log").out
    outcome = ogm("map", "a.log", "-o", "m.npz", "-o", "path.tum")
    assert (outcome.code, outcome.err.count("the poses drift")) == (0, 1)
    np.testing.assert_allclose(np.loadtxt("path.tum")[:, 0], stamps, atol=1e-6)
    np.testing.assert_allclose(np.loadtxt("path.tum")[:, 1:3], PLACES, atol=0.02)
    assert ogm("map", "a.log", "--no-slam", "-o", "told.tum").code == 0
    assert np.loadtxt("told.tum")[-1, 1] == pytest.approx(drifted(CURVE)[-1].x, abs=1e-5)


def test_bags_without_poses_are_matched_as_one_and_the_path_reads_back(ogm):
    write_bag("a.bag", CURVE[:30]).write()
    write_bag("b.bag", CURVE[30:]).write()
    assert ogm("map", "a.bag", "b.bag", "-o", "both.tum").code == 0
    np.testing.assert_allclose(np.loadtxt("both.tum")[:, 1:3], PLACES, atol=0.02)
    assert ogm("map", "a.bag", "--no-slam", "-o", "m.npz").code == 1
    assert ogm("track", "a.bag", "--extent", 3, "-r", 0.5, "-o", "a.tum").code == 0
    assert ogm("map", "a.bag", "--poses", "a.tum", "-o", "m.npz") == (0, "", "")
    np.testing.assert_allclose(load_map("m.npz").path, PLACES[:30], atol=0.02)


def test_an_unknown_mounting_is_named_and_the_hint_works(ogm):
    write_log("a.log", ROOM, [pose @ Pose(yaw=np.pi / 2) for pose in CURVE], CURVE)
    hint = "--mount front=0,0,0,0deg,0,90deg"
    assert hint in ogm("map", "a.log", "-o", "guessed.npz").err
    assert ogm("map", "a.log", *hint.split(), "-o", "stated.npz") == (0, "", "")
    np.testing.assert_array_equal(load_map("guessed.npz").log_odds, load_map("stated.npz").log_odds)


def test_a_standing_radar_needs_no_poses_and_a_moving_one_does(ogm):
    bearings = np.linspace(-1, 1, 20)
    for speed, code in ((0, 0), (3, 1)):
        bag = Builder(Path(f"{speed}.bag"), ros=1)
        for i in range(5):
            points = 10 * np.column_stack([np.cos(bearings), np.sin(bearings), 0 * bearings])
            bag.cloud(100 + 0.1 * i, points, "radar", "/radar", doppler=-speed * np.cos(bearings))
        bag.write()
        outcome = ogm("map", f"{speed}.bag", "--ism", "delta", "-o", "m.npz")
        assert (outcome.code, "radar alone gives none" in outcome.err) == (code, code == 1)
    assert "Radar alone gives no poses" in ogm("map", "3.bag", "--slam", "-o", "m.npz").err


def test_a_real_robot_that_is_lifted_keeps_its_course(ogm, data):
    bag = data / "field/tb3_lab03"
    assert "fit nowhere, as when a robot is carried: 44." in ogm("map", bag, "-o", "all.npz").err
    ogm("map", bag, "--end", 42, "--no-slam", "-o", "before.npz")
    whole, before = (load_map(name).crop((4.6, 7.8), (-0.3, 1.8)).labels for name in ("all.npz", "before.npz"))
    assert np.sum(whole == Cell.OCCUPIED) > 0.7 * np.sum(before == Cell.OCCUPIED) > 100
