import os
import pty
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from ogm import Cell, load_map, read_scans


@pytest.fixture
def log(tmp_path):
    """A robot that drives towards a wall at x = 4.02."""
    angles = np.radians(np.arange(-90, 91))
    lines = []
    for x in (0.01, 0.51, 1.01):
        ranges = np.where(np.abs(angles) < 0.8, (4.02 - x) / np.cos(angles), 81.91)
        lines.append(f"FLASER 181 {' '.join(f'{r:.3f}' for r in ranges)} {x} 0.01 0 {x} 0.01 0 {x} host {x}\n")
    (tmp_path / "wall.log").write_text("".join(lines))
    return "wall.log"


def test_it_writes_every_output_and_is_silent_in_a_pipe(ogm, log):
    assert ogm("map", log, "-o", "m.yaml", "-o", "m.png", "-o", "m.npz") == (0, "", "")
    for name in ("m.yaml", "m.npz"):
        assert load_map(name).labels_at([(2, 0), (4.02, 0), (5, 0)]).tolist() == [
            Cell.FREE,
            Cell.OCCUPIED,
            Cell.UNKNOWN,
        ]
    assert min(Image.open("m.png").size) > 500


def test_options_reach_the_model_and_the_filter(ogm, log):
    options = ("--resolution", 0.1, "--max-range", 3.2, "--set", "p_hit=0.9", "--set", "clamp=[0.3, 0.99]")
    assert ogm("map", log, "-o", "m.npz", "--ism", "delta", *options).code == 0
    found = load_map("m.npz")
    assert found.grid.resolution == 0.1
    assert found.probability_at([(2, 0), (4.02, 0)]) == pytest.approx([0.3, 0.9])


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["nowhere.log", "-o", "m.yaml"], 1, "nowhere.log: no such file"),
        (["wall.log"], 2, "--output"),
        (["wall.log", "-o", "m.yaml", "--colour"], 2, "--colour"),
        (["wall.log", "-o", "m.yaml", "-o", "m.jpeg"], 1, "m.jpeg"),
        (["wall.log", "-o", "m.yaml", "-o", "no/m.png"], 1, "no/m.png"),
        (["wall.log", "-o", "m.yaml", "--resolution", "0"], 1, "resolution"),
        (["wall.log", "-o", "m.yaml", "--resolution", "1e-5"], 1, "wall.log: Scan 0 would grow"),
        (["wall.log", "-o", "m.yaml", "--sensor", "/scan"], 1, "It has: front"),
        (["wall.log", "-o", "m.yaml", "--frame", "odom"], 1, "does not apply"),
        (["wall.log", "-o", "m.yaml", "--ism", "magic"], 1, "Choose from"),
        (["wall.log", "-o", "m.yaml", "--ism", "cfar"], 1, "takes radar images"),
        (["wall.log", "-o", "m.yaml", "--ism", "gone.safetensors"], 1, "gone.safetensors: no such file"),
        (["wall.log", "-o", "m.yaml", "--set", "p_hat=1"], 1, "no parameter 'p_hat'"),
        (["wall.log", "-o", "m.yaml", "--set", "p_hit"], 1, "NAME=VALUE"),
        (["wall.log", "-o", "m.yaml", "--range-max", "0.5"], 1, "the map is empty"),
    ],
)
def test_bad_input_gets_two_lines_and_leaves_no_file(ogm, log, arguments, code, message):
    outcome = ogm("map", *arguments)
    assert (outcome.code, outcome.out) == (code, "")
    assert message in outcome.err
    assert outcome.err.count("\n") <= 2
    assert [path.name for path in Path().iterdir()] == [log]


def test_a_terminal_gets_progress_and_what_was_found(ogm, log):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "ogm", "map", log, "-o", "m.yaml"]
    done = subprocess.run(command, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    shown = os.read(ours, 1 << 16).decode()
    os.close(ours)
    os.close(theirs)
    assert done.returncode == 0
    assert all(words in shown for words in ("mean no return", "Mapping", "Wrote m.pgm, m.yaml"))


def test_help_loads_nothing_heavy():
    program = """
import sys
from ogm.cli import main
assert main(["--help"]) == main(["map", "--help"]) == 0
sys.exit(", ".join({"numba", "sklearn", "numpy", "torch"} & set(sys.modules)) or None)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "--resolution" in done.stdout


def test_info_names_the_sensor_and_what_was_found(ogm, log):
    outcome = ogm("info", log)
    assert outcome.code == 0
    assert ["front", "2-D", "laser", "3", "1.0", "s", "-"] in [line.split() for line in outcome.out.splitlines()]
    assert "mean no return" in outcome.out


def test_names_cannot_drive_the_terminal(ogm):
    assert "\\x1b[2J" in ogm("info", "\x1b[2J.log").err


@pytest.mark.filterwarnings("ignore::ogm.OgmWarning")
@pytest.mark.parametrize(
    "name",
    [
        "carmen/intel.gfs.log",
        "carmen/csail-corrected.log.gz",
        "carmen/aces-corrected.log.gz",
        "carmen/freiburg-campus-corrected.log.gz",
        "rosbags/ros1_pioneer_corridor.bag",
        "rosbags/ros1_clock_skew.bag",
        "rosbags/ros2_neato_cloud",
        "rosbags/ros2_turtlebot4_standing",
        "kitti",
    ],
)
def test_each_real_recording_maps_with_no_options(ogm, data, name):
    """The robot drove through free space, and its returns lie on walls far more often than mirrored ones would."""
    assert ogm("map", data / name, "-o", "m.npz").code == 0
    found, scans = load_map("m.npz"), read_scans(data / name)
    assert np.mean(found.labels_at(found.path) == Cell.FREE) > 0.97
    some = list(scans[:: max(len(scans) // 30, 1)])

    def on_walls(side):
        points = np.concatenate([scan.pose.apply(scan.points * (1, side, 1)[: scan.points.shape[1]]) for scan in some])
        return np.mean(found.labels_at(points) == Cell.OCCUPIED)

    assert on_walls(1) > max(0.15, 2 * on_walls(-1))


def test_radar_recordings_get_a_model_and_a_resolution_that_suit(ogm, data):
    assert "--drive" in ogm("map", data / "nuscenes", "--sensor", "radar", "-o", "m.npz").err
    for arguments in (["oxford", "--max-range", 50], ["nuscenes", "--drive", "scene-0916", "--max-range", 40]):
        assert ogm("map", data / arguments[0], *arguments[1:], "--sensor", "radar", "-o", "m.npz").code == 0
        found = load_map("m.npz")
        assert found.grid.resolution == 0.2
        assert 0.005 < np.sum(found.labels == Cell.OCCUPIED) / np.sum(found.labels == Cell.FREE) < 1
        assert np.mean(found.labels_at(found.path) == Cell.FREE) > 0.8


def test_a_recording_without_poses_says_how_to_supply_them(ogm, data):
    outcome = ogm("map", data / "pcd", "--no-slam", "-o", "m.yaml")
    assert outcome.code == 1
    assert "--poses" in outcome.err
    assert ogm("map", data / "pcd/room_scan1.pcd", "-o", "m.yaml").code == 0
