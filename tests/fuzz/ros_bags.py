"""ROS 1 bags, MCAP and SQLite files: the containers, their recovery, and the messages in them."""

import bz2
import math
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import lz4.frame
import numpy as np

from ogm import Delta, LogOddsBayesFilter, Scan
from ogm.io import describe, read_scans
from tests.fuzz._shared import only_our_errors, outline
from tests.io.ros.bags import (
    Builder,
    active_bag,
    bag_messages,
    bag_record,
    mcap,
    mcap_chunk,
    mcap_messages,
    mcap_record,
)


def _laser(ros):
    bag = Builder(None, ros).drive(start=1).static("base_link", "laser", x=0.2)
    return bag.scan(2, [1, np.inf, 3]).scan(3, [2, 0, np.nan]).scan(3, topic="/copy").rows


def _clouds(ros):
    bag = Builder(None, ros).pose(1, 0).pose(4, 3).cloud(2, [[1, 2, 0], [3, 1, 1]], "odom", doppler=[1, 2])
    return bag.raw_cloud(3, np.arange(20, dtype=">f4").tobytes(), "xyz", (2, 2), (16, 40), True, "odom").rows


def _radar(ros):
    bag = Builder(None, ros)
    for time in range(1, 5):
        bag.tf("odom" if time < 3 else "map", "radar", time, time)
    returns = [bag.new("radar_msgs/RadarReturn", 5, 0.5, 0, -2, 30)]
    bag.static("map", "odom").add("/radar", 2, None, bag.new("radar_msgs/RadarScan", bag.header(2, "radar"), returns))
    lists = [bag.new("geometry_msgs/Point32", 1, 2, 0)], [bag.new("sensor_msgs/ChannelFloat32", "v", np.float32([1]))]
    return bag.add("/old", 3, None, bag.new("sensor_msgs/PointCloud", bag.header(3, "radar"), *lists)).rows


def _others(ros):
    bag = Builder(None, ros).drive().static("base_link", "laser").static("base_link", "sonar").echoes(1, [[3, 2], []])
    return bag.sonar(2, 0.125, limits=(0, 1)).livox(3, [[1, 0, 0], [2, 0, 0]], [0, 0.1], "laser").rows


def _depth(ros):
    bag = Builder(None, ros).drive().static("base_link", "camera").camera(3, 1, 1)
    return bag.image(1, np.uint16([[0, 2000, 0]]), frame="camera").rows


def _navtech(old):
    bag = Builder(None, 2).drive().static("base_link", "radar").navtech(4, 3, old)
    for number in range(4):
        bag.spoke(1 + number / 16, 1400 * number, [1, 2, 3], old)
    return bag.rows


def _two_publishers():
    bag = Builder(None, 2)
    for number in range(25):
        bag.tf("odom", "base_link", 1 + number / 10, number / 10, number % 2)
    return bag.scan(2, [1, 2], "base_link", tick=0.01, step=0.001).rows


def _restart():
    bag = Builder(None, 2)
    for number in range(10):
        stamp, at = 1 + number % 5 / 4, 1 + number / 4
        bag.tf("odom", "base_link", stamp, number, at=at).scan(stamp, [1 + number / 10], "base_link", at=at)
    return bag.rows


def _closed_bag(records, method=b"none", compress=bytes):
    data = active_bag(compress(records), method, len(records), len(compress(records)))
    data = data.replace(b"index_pos=" + bytes(8), b"index_pos=" + len(data).to_bytes(8, "little"))
    return data + bag_record(6, bytes(8), chunk_pos=bytes(8), count=b"\1\0\0\0")


def _database(rows):
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(
            "PRAGMA page_size = 512;"
            "CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);"
            "CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data)"
        )
        topics = list(dict.fromkeys(row[1:3] for row in rows))
        database.executemany("INSERT INTO topics VALUES (NULL, ?, ?, 'cdr')", topics)
        values = [(topics.index(row[1:3]) + 1, row[0], row[3]) for row in rows]
        database.executemany("INSERT INTO messages VALUES (NULL, ?, ?, ?)", values)
        database.commit()
        return database.serialize()


_RECORDS = mcap_messages(_laser(2))
SEEDS: list[bytes] = [
    _closed_bag(bag_messages(_laser(1))),
    _closed_bag(bag_messages(_clouds(1))),
    _closed_bag(bag_messages(_radar(1)), b"lz4", lz4.frame.compress),
    _closed_bag(bag_messages(_laser(1)), b"bz2", bz2.compress),
    mcap(mcap_chunk(_RECORDS)),
    mcap(mcap_chunk(lz4.frame.compress(_RECORDS), b"lz4", len(_RECORDS))),
    mcap(mcap_messages(_clouds(2))),
    mcap(mcap_messages(_radar(2))),
    _database(_clouds(2)),
    _closed_bag(bag_messages(_others(1))),
    mcap(mcap_record(0x20, b"?"), mcap_messages(_others(2))),
    _closed_bag(bag_messages(_depth(1))),
    mcap(mcap_messages(_depth(2))),
    mcap(mcap_messages(_navtech(old=False))),
    mcap(mcap_messages(_navtech(old=True))),
    mcap(mcap_messages(_two_publishers())),
    mcap(mcap_messages(_restart())),
]
# Sensor after sensor, in the order of their names.
_IN_LASER = [(3, (2.2, 0, 0), [2]), (2, (1.2, 0, 0), [1, 3]), (3, (2.2, 0, 0), [2])]
_IN_CLOUDS = [
    (2, (1, 0, 0), [2, 6**0.5]),
    (3, (2, 0, 0), [math.hypot(x - 2, x + 1, x + 2) for x in (0, 4, 10, 14)]),
]
_IN_RADAR = [(3, (3, 0, 0), [5**0.5]), (2, (2, 0, 0), [5])]
EXPECTED = [_IN_LASER, _IN_CLOUDS, _IN_RADAR, _IN_LASER, _IN_LASER, _IN_LASER, _IN_CLOUDS, _IN_RADAR, _IN_CLOUDS]
EXPECTED += [[(1, (1, 0, 0), [2]), (3, (3, 0, 0), [1, 2.1]), (2, (2, 0, 0), [0.125] * 5)]] * 2
EXPECTED += [[(1, (1, 0, 0), [2])]] * 2 + [[(1.094, (4, 3))]] * 2 + [[(2, (1, 0, 0), [1, 2.01])]]
EXPECTED += [[(1 + number / 4, (5 + number, 0, 0), [1.5 + number / 10]) for number in range(5)]]


def run(data: bytes, folder: Path) -> list:
    path = folder / "fuzzed.bag"
    path.write_bytes(data)
    sensors, drives, found = (), (), []
    with only_our_errors():
        summary = describe(path, format="ros")
        sensors, drives = summary.sensors, summary.drives
    for sensor in sensors[:3]:
        with only_our_errors():
            scans = list(
                pickle.loads(
                    pickle.dumps(read_scans(path, format="ros", sensor=sensor.name, drive=drives[-1:] or None))
                )
            )
            # One at a time, so that a far pose makes no large map.
            for scan in scans[:2]:
                if isinstance(scan, Scan):
                    LogOddsBayesFilter(ism=Delta(max_range=10)).map([scan], resolution=1)
            found += [outline(scan) if isinstance(scan, Scan) else (scan.time, scan.power.shape) for scan in scans]
    return found
