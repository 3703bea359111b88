"""Maps in ROS's form, read back with the MCAP project's own reader and decoder."""

import math
from array import array
from types import SimpleNamespace

import numpy as np
import pytest
from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from rosbags.typesys import Stores, get_typestore

from ogm import DempsterShaferFusion, LogOddsBayesFilter, MapFileError, OgmError, Pose, Scan, load_map
from ogm.cli import main

SCANS = [Scan([[2, 0]], Pose(500_000.5, y), 1.7e9 + time) for y, time in [(-1.5, 0), (0.5, 0.25)]]
CELLS = [[0, 0, 100], [-1, -1, -1], [0, 0, 100]]


def messages(path):
    found = {}
    with path.open("rb") as stream:
        reader = make_reader(stream, validate_crcs=True, decoder_factories=[DecoderFactory()])
        for _, channel, record, message in reader.iter_decoded_messages():
            found.setdefault(channel.topic, []).append((record.log_time, message))
    return found


def cells(grid):
    return np.reshape(grid.data, (grid.info.height, grid.info.width)).tolist()


@pytest.mark.parametrize("kind", [LogOddsBayesFilter, DempsterShaferFusion])
def test_a_bag_holds_the_grid_and_the_path(tmp_path, kind):
    kind().map(SCANS, 1.0).save(tmp_path / "a b.mcap")
    found = messages(tmp_path / "a b.mcap")
    [(time, grid)], [(_, path)], [(_, tf)] = found["/map"], found["/path"], found["/tf"]
    assert (time, grid.header.stamp.nanosec, grid.header.frame_id) == (1_700_000_000_250_000_000, 250_000_000, "map")
    assert (cells(grid), grid.info.origin.position.x, grid.info.origin.position.y) == (CELLS, 500_000, -2)
    assert [each.pose.position.y for each in path.poses] == [-1.5, 0.5]
    assert tf.transforms[0].transform.translation.y == 0.5
    assert [file.name for file in tmp_path.iterdir()] == ["a b.mcap"]


def test_export_keeps_a_yaw_and_save_takes_a_mode_and_frame(tmp_path):
    (tmp_path / "m.pgm").write_bytes(b"P5 2 2 255\n\x00\xfe\xcd\xfe")
    limits = "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    (tmp_path / "m.yaml").write_text(f"image: m.pgm\nresolution: 0.5\norigin: [1, 2, 1]\n{limits}")
    assert main(["export", str(tmp_path / "m.yaml"), "-o", str(tmp_path / "m.mcap")]) == 0
    [(_, grid)] = messages(tmp_path / "m.mcap")["/map"]
    assert (cells(grid), grid.info.resolution, grid.info.origin.position.y) == ([[-1, 0], [100, 0]], 0.5, 2)
    assert grid.info.origin.orientation.z == pytest.approx(math.sin(0.5))
    assert load_map(tmp_path / "m.yaml").to_message().data.tolist() == [-1, 0, 100, 0]
    LogOddsBayesFilter().map(SCANS, 1.0).save(tmp_path / "m.mcap", mode="scale", frame="odom")
    [(_, grid)] = messages(tmp_path / "m.mcap")["/map"]
    assert (cells(grid)[:2], grid.header.frame_id) == ([[40, 40, 70], [-1, -1, -1]], "odom")


def test_a_recording_is_not_overwritten(tmp_path):
    (tmp_path / "drive.mcap").write_bytes(content := b"\x89MCAP0\r\n" + bytes(99))
    with pytest.raises(MapFileError, match="a recording is there"):
        LogOddsBayesFilter().map(SCANS, 1.0).save(tmp_path / "drive.mcap")
    assert (tmp_path / "drive.mcap").read_bytes() == content


def test_track_writes_a_grid_a_cycle(tmp_path):
    lines = [f"FLASER 3 2 2 2 {n / 2} 0 0 {n / 2} 0 0 {10 + n / 4} host 0\n" for n in range(4)]
    (tmp_path / "a.log").write_text("".join(lines))
    outputs = ["-o", str(tmp_path / "a.mcap"), "-o", str(tmp_path / "a.npz")]
    assert main(["track", str(tmp_path / "a.log"), "--extent", "3", "-r", "0.5", *outputs]) == 0
    times, grids = zip(*messages(tmp_path / "a.mcap")["/map"], strict=True)
    assert times == tuple(10**10 + n * 250_000_000 for n in range(4))
    assert grids[-1].info.origin.position.x > grids[0].info.origin.position.x
    assert cells(grids[-1]) == np.array([0, 100, -1, 100])[load_map(tmp_path / "a.npz").labels].tolist()


def test_a_message_of_rospy_is_filled_with_plain_types():
    def stamp():
        return SimpleNamespace(secs=0, nsecs=0)

    origin = SimpleNamespace(position=SimpleNamespace(), orientation=SimpleNamespace())
    info = SimpleNamespace(map_load_time=stamp(), origin=origin)
    empty = SimpleNamespace(header=SimpleNamespace(stamp=stamp()), info=info, data=[])
    grid = LogOddsBayesFilter().map(SCANS, 1.0).to_message(empty)
    assert grid is empty and grid.data == array("b", np.ravel(CELLS))
    assert vars(grid.header.stamp) == {"secs": 1_700_000_000, "nsecs": 250_000_000}
    numbers = info.resolution, *vars(origin.position).values(), *vars(origin.orientation).values()
    assert {*map(type, numbers)} == {float} and type(info.width) is type(grid.header.stamp.secs) is int
    with pytest.raises(OgmError, match=r"to_message\(OccupancyGrid\(\)\)"):
        LogOddsBayesFilter().map(SCANS, 1.0).to_message(
            get_typestore(Stores.EMPTY).types["builtin_interfaces/msg/Time"]
        )
