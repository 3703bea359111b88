"""ROS 1 bags, MCAP and SQLite files: the containers, their recovery, and the messages in them."""

import bz2
import math
import pickle
import sqlite3
from contextlib import closing
from pathlib import Path

import lz4.frame
import numpy as np

from ogm import Delta, LogOddsBayesFilter
from ogm.io import describe, read_scans
from tests.fuzz._shared import only_our_errors, outline
from tests.io.ros.bags import Builder, active_bag, bag_messages, bag_record, mcap, mcap_chunk, mcap_messages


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
]
# Sensor after sensor, in the order of their names.
_IN_LASER = [(3, (2.2, 0, 0), [2]), (2, (1.2, 0, 0), [1, 3]), (3, (2.2, 0, 0), [2])]
_IN_CLOUDS = [
    (2, (1, 0, 0), [2, 6**0.5]),
    (3, (2, 0, 0), [math.hypot(x - 2, x + 1, x + 2) for x in (0, 4, 10, 14)]),
]
_IN_RADAR = [(3, (3, 0, 0), [5**0.5]), (2, (2, 0, 0), [5])]
EXPECTED = [_IN_LASER, _IN_CLOUDS, _IN_RADAR, _IN_LASER, _IN_LASER, _IN_LASER, _IN_CLOUDS, _IN_RADAR, _IN_CLOUDS]


def run(data: bytes, folder: Path) -> list:
    path = folder / "fuzzed.bag"
    path.write_bytes(data)
    sensors, found = (), []
    with only_our_errors():
        sensors = describe(path, format="ros").sensors
    for sensor in sensors[:3]:
        with only_our_errors():
            scans = list(pickle.loads(pickle.dumps(read_scans(path, format="ros", sensor=sensor.name))))
            # One at a time, so that a far pose makes no large map.
            for scan in scans[:2]:
                LogOddsBayesFilter(ism=Delta(max_range=10)).map([scan], resolution=1)
            found += map(outline, scans)
    return found
