"""Bags that are past a limit. Each case makes its file in a folder, and returns the path that must be refused."""

import bz2
import struct
import sys
from collections.abc import Callable
from pathlib import Path

import lz4.frame
import numpy as np

from tests.io.ros.bags import Builder, active_bag, bag_record, file_of, mcap, mcap_chunk, mcap_messages

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

CASES: dict[str, Callable[[Path], Path]] = {}
#: For each case, a pattern that the error must match.
CAUSES: dict[str, str] = {}


def case(cause):
    """Register a function that gives a path, or the bytes of a file."""

    def register(make):
        def made(folder):
            if isinstance(content := make(folder), Path):
                return content
            (folder / "run.mcap.zstd" if content[0] == 0x28 else folder / "run").write_bytes(content)
            return next(folder.glob("run*"))

        name = "ROS: " + make.__name__.replace("_", " ")
        CASES[name], CAUSES[name] = made, cause
        return make

    return register


def zstd_zeros(size):
    """A frame of run-length blocks, each of which takes four bytes for 128 KiB."""
    block = 2**17 << 3 | 1 << 1
    blocks = (block.to_bytes(3, "little") + b"\0") * (size // 2**17 - 1) + (block | 1).to_bytes(3, "little") + b"\0"
    return b"\x28\xb5\x2f\xfd\x00\x38" + blocks


def with_count(bag, at, count):
    """The builder's one message, with another count at a byte."""
    ((*others, raw),) = bag.rows
    return mcap(mcap_messages([(*others, raw[:at] + struct.pack("<I", count) + raw[at + 4 :])]))


@case("65,536 x 65,536 points, past the limit of 50,000,000")
def points_in_a_cloud(folder):
    return mcap(mcap_messages(Builder(None).raw_cloud(1, bytes(12), "xyz", (2**16, 2**16)).rows))


@case("need 480000000 bytes, but the message holds 12")
def cloud_larger_than_its_data(folder):
    return mcap(mcap_messages(Builder(None).raw_cloud(1, bytes(12), "xyz", (1, 40_000_000)).rows))


@case("1,025 fields, past the limit of 1,024")
def fields_in_a_cloud(folder):
    return mcap(mcap_messages(Builder(None).raw_cloud(1, bytes(4100), ["x"] * 1025, (1, 1)).rows))


@case("4,000,000,000 ranges, past the limit of 50,000,000")
def ranges_in_a_scan(folder):
    return with_count(Builder(None).scan(1, frame="abc"), 48, 4_000_000_000)


@case("40,000,000 ranges where 8 bytes are left")
def array_longer_than_its_message(folder):
    return with_count(Builder(None).scan(1, frame="abc"), 48, 40_000_000)


@case("2,000,001 returns, past the limit of 2,000,000")
def returns_in_a_radar_scan(folder):
    bag = Builder(None)
    return with_count(bag.add("/r", 1, None, bag.new("radar_msgs/RadarScan", bag.header(1, "abc"), [])), 20, 2_000_001)


@case("2,000,001 ranges, past the limit of 2,000,000")
def beams_with_echoes(folder):
    return with_count(Builder(None).echoes(1, [], frame="abc"), 48, 2_000_001)


@case("claims 79,999,999,999 bytes where 19 are left")
def points_in_a_livox_message(folder):
    return with_count(Builder(None).livox(1, [[1, 2, 3]], [0], "abc"), 36, 4_000_000_000)


@case("4000000000 x 1 pixels need 8000000000 bytes, but it holds 2")
def pixels_in_a_depth_image(folder):
    bag = Builder(None).image(1, np.uint16([[1]]), frame="abc")
    ((*others, raw),) = bag.rows
    bag.rows = [(*others, raw[:20] + struct.pack("<I", 4_000_000_000) + raw[24:])]
    return mcap(mcap_messages(bag.camera(1, 1, 1).rows))


@case("10,001 transforms, past the limit of 10,000")
def transforms_in_a_message(folder):
    return with_count(Builder(None).tf("odom", "base_link"), 4, 10_001)


@case("past the limit of 256 for one topic")
def frames_on_a_topic(folder):
    bag = Builder(None)
    for i in range(257):
        bag.scan(1 + i, frame=f"laser{i}")
    return mcap(mcap_messages(bag.rows))


@case("a name claims 1,025 bytes")
def length_of_a_name(folder):
    return mcap(mcap_messages(Builder(None).scan(1, topic="x" * 1025).rows))


@case("claims 4,000,000,000 bytes where 0 are left")
def bag_record_longer_than_the_file(folder):
    return active_bag(bag_record(2, b"", 4_000_000_000, conn=bytes(4), time=bytes(8)))


@case("claims a header of 4,294,967,295 bytes")
def bag_header_longer_than_the_file(folder):
    return active_bag(b"\xff" * 64)


@case("a chunk claims 4,000,000,000 bytes where 0 are left")
def bag_chunk_longer_than_the_file(folder):
    return active_bag(b"", size=4_000_000_000, length=4_000_000_000)


@case("claims 9,223,372,036,854,775,808 bytes")
def mcap_record_longer_than_the_file(folder):
    return mcap(struct.pack("<BQ", 5, 2**63))


@case("decompress to 4,000,000,000 bytes, past the limit of 1,073,741,824")
def decompressed_size_of_a_chunk(folder):
    return mcap(mcap_chunk(zstd.compress(b"small"), b"zstd", 4_000_000_000))


@case("lz4 data decompress to more than 1,000 bytes")
def chunk_larger_than_it_claims(folder):
    compressed = lz4.frame.compress(bytes(2**24))
    return active_bag(compressed, b"lz4", 1000, len(compressed))


@case("bz2 data decompress to more than the limit of 1,000 times")
def bz2_bomb_in_a_chunk(folder):
    compressed = bz2.compress(bytes(2**20)) * 1000
    return active_bag(compressed, b"bz2", 1000 * 2**20, len(compressed))


@case("zstd data decompress to more than the limit of 1,000 times")
def zstd_bomb_in_a_chunk(folder):
    return mcap(mcap_chunk(zstd_zeros(2**30), b"zstd", 2**30))


@case("zstd data decompress to more than the limit of 1,000 times")
def zstd_bomb_in_a_message(folder):
    return mcap(mcap_messages([(1, "/scan", "sensor_msgs/msg/LaserScan", zstd_zeros(2**33))]))


@case("zstd data decompress to more than the limit of 1,000 times")
def zstd_bomb_as_a_file(folder):
    return zstd_zeros(2**36)


@case("a row claims 34,359,738,367 bytes")
def db3_row_longer_than_the_file(folder):
    bag = Builder(folder / "run").scan(1)
    file = file_of(bag.write())
    data = bytearray(file.read_bytes())
    page = data.index(bag.rows[0][3]) // 4096 * 4096
    cell = page + int.from_bytes(data[page + 8 : page + 10])
    data[cell : cell + 5] = b"\xff\xff\xff\xff\x7f"
    file.write_bytes(data)
    return file


@case("metadata.yaml is larger than the limit of 4,194,304 bytes")
def size_of_metadata(folder):
    bag = Builder(folder / "run").scan(1).write()
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information:\n" + "#" * 2**22)
    return bag


@case("metadata.yaml is (nested more than 32 deep|not YAML.*nesting depth)")
def depth_of_metadata(folder):
    bag = Builder(folder / "run").scan(1).write()
    (bag / "metadata.yaml").write_text("rosbag2_bagfile_information: " + "[" * 10**6)
    return bag
