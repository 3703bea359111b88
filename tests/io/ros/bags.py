"""Small bags, written with rosbags."""

import math
import struct

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

STORES = {1: get_typestore(Stores.ROS1_NOETIC), 2: get_typestore(Stores.ROS2_HUMBLE)}
RETURN = "float32 range\nfloat32 azimuth\nfloat32 elevation\nfloat32 doppler_velocity\nfloat32 amplitude"
HEADER = "std_msgs/Header header\n"
DRIVER_TYPES = {
    "livox_ros_driver2/msg/CustomPoint": "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
    "uint8 reflectivity\nuint8 tag\nuint8 line",
    "livox_ros_driver2/msg/CustomMsg": HEADER + "uint64 timebase\nuint32 point_num\nuint8 lidar_id\nuint8[3] rsvd\n"
    "livox_ros_driver2/CustomPoint[] points",
    "navtech_msgs/msg/RadarFftDataMsg": HEADER + "float64 angle\nuint16 azimuth\nuint16 sweep_counter\n"
    "uint32 ntp_seconds\nuint32 ntp_split_seconds\nuint8[] data\nuint16 data_length",
    "navtech_msgs/msg/RadarConfigurationMsg": HEADER + "uint16 azimuth_samples\nuint16 encoder_size\n"
    "uint16 azimuth_offset\nfloat32 bin_size\nuint16 range_in_bins\nuint16 expected_rotation_rate\n"
    "float32 range_gain\nfloat32 range_offset",
    "messages/msg/RadarFftDataMessage": HEADER + "\n".join(f"uint8[] field{i}" for i in range(7)),
    "messages/msg/RadarConfigurationMessage": HEADER + "\n".join(f"uint8[] field{i}" for i in range(5)),
    "velodyne_msgs/msg/VelodyneScan": HEADER + "uint8[] data",
}
for each in STORES.values():
    for name, text in {
        "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
        "radar_msgs/msg/RadarReturn": RETURN,
        "radar_msgs/msg/RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
        **DRIVER_TYPES,
    }.items():
        if name not in each.fielddefs:
            each.register(get_types_from_msg(text, name))


def _as_bytes(values):
    return [np.frombuffer(struct.pack(*value), np.uint8) for value in values]


def room_ranges(x, y, headings):
    """The ranges in a room whose walls lie at x = -3 and 5, and at y = -2 and 4."""
    with np.errstate(divide="ignore"):
        cos, sin = np.cos(headings), np.sin(headings)
        return np.minimum(np.maximum((5 - x) / cos, (-3 - x) / cos), np.maximum((4 - y) / sin, (-2 - y) / sin))


def off_the_walls(scans):
    """How far the scans' worst return lies from the walls of that room."""
    x, y = np.concatenate([scan.world_points()[:, :2] for scan in scans]).T
    return np.abs([x + 3, x - 5, y + 2, y - 4]).min(axis=0).max()


class Builder:
    """Collects messages. Each is recorded at its stamp unless `at` says otherwise."""

    def __init__(self, path, ros=2):
        self.path, self.ros, self.store, self.rows = path, ros, STORES[ros], []

    def new(self, name, *values, **fields):
        return self.store.types[name.replace("/", "/msg/")](*values, **fields)

    def header(self, time, frame):
        stamp = self.new("builtin_interfaces/Time", *divmod(round(time * 1e9), 10**9))
        return self.new("std_msgs/Header", stamp=stamp, frame_id=frame, **({"seq": 0} if self.ros == 1 else {}))

    def add(self, topic, time, at, message):
        serialize = self.store.serialize_ros1 if self.ros == 1 else self.store.serialize_cdr
        recorded = round((time if at is None else at) * 1e9)
        self.rows.append((recorded, topic, message.__msgtype__, bytes(serialize(message, message.__msgtype__))))
        return self

    def quaternion(self, yaw=0, pitch=0, roll=0):
        return self.new("geometry_msgs/Quaternion", *Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_quat())

    def tf(self, parent, child, time=0, x=0, y=0, z=0, *, topic="/tf", at=None, **angles):
        shift = self.new("geometry_msgs/Vector3", x, y, z)
        transform = self.new("geometry_msgs/Transform", shift, self.quaternion(**angles))
        stamped = self.new("geometry_msgs/TransformStamped", self.header(time, parent), child, transform)
        return self.add(topic, time, at, self.new("tf2_msgs/TFMessage", [stamped]))

    def static(self, parent, child, topic="/tf_static", **others):
        return self.tf(parent, child, topic=topic, **others)

    def drive(self, speed=1, start=0, **others):
        """Ten seconds along x."""
        self.tf("odom", "base_link", start, **others)
        return self.tf("odom", "base_link", start + 10, x=10 * speed, **others)

    def pose(self, time, x, topic="/odom", frame="odom", child="base_link", y=0, yaw=0):
        pose = self.new("geometry_msgs/Pose", self.new("geometry_msgs/Point", x, y, 0), self.quaternion(yaw))
        if child is None:
            return self.add(topic, time, None, self.new("geometry_msgs/PoseStamped", self.header(time, frame), pose))
        zero = self.new("geometry_msgs/Vector3", 0, 0, 0)
        twist = self.new("geometry_msgs/TwistWithCovariance", self.new("geometry_msgs/Twist", zero, zero), np.zeros(36))
        pose = self.new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        return self.add(topic, time, None, self.new("nav_msgs/Odometry", self.header(time, frame), child, pose, twist))

    def scan(
        self, time, ranges=(2,), frame="laser", *, topic="/scan", at=None, start=0, step=0.1, limits=(0.1, 5), tick=0
    ):
        values = start, start + 2 * math.pi, step, tick, 0, *limits, np.float32(ranges), np.float32([])
        return self.add(topic, time, at, self.new("sensor_msgs/LaserScan", self.header(time, frame), *values))

    def cloud(self, time, points, frame="lidar", topic="/points", **extra):
        table = np.column_stack([np.reshape(points, (-1, 3)), *extra.values()]).astype("<f4")
        return self.raw_cloud(time, table.tobytes(), ["x", "y", "z", *extra], (1, len(table)), frame=frame, topic=topic)

    def raw_cloud(self, time, data, names, shape, steps=None, big=False, frame="lidar", topic="/points"):
        fields = [self.new("sensor_msgs/PointField", name, 4 * i, 7, 1) for i, name in enumerate(names)]
        steps = steps or (4 * len(names), 4 * len(names) * shape[1])
        values = *shape, fields, big, *steps, np.frombuffer(data, np.uint8), False
        return self.add(topic, time, None, self.new("sensor_msgs/PointCloud2", self.header(time, frame), *values))

    def turn(self, time, ranges, frame="laser", **others):
        """A laser's full turn from -pi."""
        return self.scan(time, ranges, frame, start=-math.pi, step=math.tau / len(ranges), limits=(0.1, 50), **others)

    def typed_cloud(self, time, points, /, frame="lidar", topic="/points", **extra):
        """A cloud whose extra fields keep their types."""
        columns = dict(zip("xyz", np.float32(points).T, strict=True)) | extra
        table = np.rec.fromarrays(list(columns.values()), names=list(columns))
        codes = {"uint32": 6, "float32": 7, "float64": 8}
        layout = table.dtype.fields.items()
        fields = [self.new("sensor_msgs/PointField", name, at, codes[kind.name], 1) for name, (kind, at) in layout]
        values = 1, len(table), fields, False, table.itemsize, table.nbytes, np.frombuffer(table, np.uint8), False
        return self.add(topic, time, None, self.new("sensor_msgs/PointCloud2", self.header(time, frame), *values))

    def livox(self, time, points, delays, frame="livox_frame"):
        rows = zip(np.rint(np.multiply(delays, 1e9)).astype(int), points, strict=True)
        points = [self.new("livox_ros_driver2/CustomPoint", delay, *point, 7, 0, 1) for delay, point in rows]
        values = round(time * 1e9), len(points), 0, np.zeros(3, np.uint8), points
        return self.add(
            "/livox/lidar", time, None, self.new("livox_ros_driver2/CustomMsg", self.header(time, frame), *values)
        )

    def echoes(self, time, beams, intensities=(), frame="laser"):
        lists = [[self.new("sensor_msgs/LaserEcho", np.float32(each)) for each in own] for own in (beams, intensities)]
        values = self.header(time, frame), 0, 0, math.pi / 2, 0, 0, 0.1, 5, *lists
        return self.add("/echoes", time, None, self.new("sensor_msgs/MultiEchoLaserScan", *values))

    def sonar(self, time, distance, frame="sonar", limits=(0.1, 4)):
        values = self.header(time, frame), 0, 0.4, *limits, distance
        return self.add(f"/{frame}", time, None, self.new("sensor_msgs/Range", *values))

    def image(self, time, pixels, encoding="16UC1", frame="camera_optical_frame", topic="/camera/depth/image_raw"):
        shape = *pixels.shape, encoding, pixels.dtype.byteorder == ">", pixels.strides[0]
        message = self.new("sensor_msgs/Image", self.header(time, frame), *shape, np.frombuffer(pixels, np.uint8))
        return self.add(topic, time, None, message)

    def camera(self, width, height, focal, topic="/camera/depth/camera_info"):
        k = np.array([focal, 0, (width - 1) / 2, 0, focal, (height - 1) / 2, 0, 0, 1], float)
        roi = self.new("sensor_msgs/RegionOfInterest", 0, 0, 0, 0, False)
        values = height, width, "plumb_bob", np.zeros(5), k, np.zeros(9), np.zeros(12), 0, 0, roi
        return self.add(topic, 0, None, self.new("sensor_msgs/CameraInfo", self.header(0, ""), *values))

    def navtech(self, n_azimuths, n_bins, old=False):
        """The configuration of a radar whose encoder has 5600 counts, and whose bins are 0.175 m long."""
        values = "navtech_msgs/RadarConfigurationMsg", n_azimuths, 5600, 0, 1750, n_bins, 4000, 1, 0
        if old:
            packed = [(">H", n_azimuths), (">H", 5600), ("<d", 1750), (">H", n_bins), (">H", 4000)]
            values = "messages/RadarConfigurationMessage", *_as_bytes(packed)
        return self.add("/radar_data/configuration_data", 0, None, self.new(values[0], self.header(0, ""), *values[1:]))

    def spoke(self, time, count, power, old=False, frame="radar"):
        values = "navtech_msgs/RadarFftDataMsg", 0, count, 0, 0, 0, np.uint8(power), len(power)
        if old:
            lists = _as_bytes([(">H", 0), (">H", count), (">H", 0), (">I", 0), (">I", 0), (">H", len(power))])
            values = "messages/RadarFftDataMessage", *lists[:5], np.uint8(power), lists[5]
        return self.add("/radar_data/fft_data", time, None, self.new(values[0], self.header(time, frame), *values[1:]))

    def write(self, storage="SQLITE3", compression=None, per_chunk=None):
        if self.ros == 1:
            writer = rosbag1.Writer(self.path)
            if compression:
                writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        else:
            writer = rosbag2.Writer(self.path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        with writer:
            connections = {}
            for count, (recorded, topic, msgtype, raw) in enumerate(sorted(self.rows, key=lambda row: row[0])):
                if per_chunk and count and not count % per_chunk:
                    if self.ros == 1:
                        writer.write_chunk(writer.chunks[-1])
                    elif storage == "MCAP":
                        writer.storage.close_chunk()
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, msgtype, typestore=self.store)
                writer.write(connections[topic], recorded, raw)
        return self.path


#: The ROS version, storage and compression of each kind of bag.
KINDS = {
    "bag": (1, None, None),
    "bag-bz2": (1, None, "BZ2"),
    "bag-lz4": (1, None, "LZ4"),
    "mcap": (2, "MCAP", None),
    "mcap-zstd": (2, "MCAP", "STORAGE"),
    "db3": (2, "SQLITE3", None),
}


def file_of(path):
    """The one file that holds a bag's messages."""
    return path if path.is_file() else next(file for file in path.iterdir() if file.suffix != ".yaml")


def bag_fields(**fields):
    parts = [name.encode() + b"=" + value for name, value in fields.items()]
    return b"".join(sized(part) for part in parts)


def bag_record(op, data=b"", length=None, **fields):
    """A record of a ROS 1 bag, with its fields in alphabetical order as the C++ recorder writes them."""
    header = bag_fields(**dict(sorted({"op": bytes([op]), **fields}.items())))
    return sized(header) + struct.pack("<I", len(data) if length is None else length) + data


def bag_messages(rows):
    records, numbers = [], {}
    for recorded, topic, msgtype, raw in rows:
        if topic not in numbers:
            numbers[topic] = struct.pack("<I", len(numbers))
            details = bag_fields(type=msgtype.replace("/msg/", "/").encode())
            records.append(bag_record(7, details, conn=numbers[topic], topic=topic.encode()))
        records.append(bag_record(2, raw, conn=numbers[topic], time=struct.pack("<II", *divmod(recorded, 10**9))))
    return b"".join(records)


def active_bag(data, compression=b"none", size=0, length=0, **others):
    """What a recorder leaves when it is killed: no index, and a chunk whose sizes are still zero."""
    header = bag_record(3, b" " * 8, index_pos=bytes(8), conn_count=bytes(4), chunk_count=bytes(4), **others)
    return (
        b"#ROSBAG V2.0\n" + header + bag_record(5, data, length, compression=compression, size=struct.pack("<I", size))
    )


def sized(data):
    return struct.pack("<I", len(data)) + data


def mcap_record(op, data):
    return struct.pack("<BQ", op, len(data)) + data


def mcap_messages(rows, encoding=b"cdr"):
    records, numbers = [], {}
    for recorded, topic, msgtype, raw in rows:
        if topic not in numbers:
            number = numbers[topic] = struct.pack("<H", len(numbers) + 1)
            records.append(mcap_record(3, number + sized(msgtype.encode()) + sized(b"ros2msg") + sized(b"")))
            records.append(mcap_record(4, number * 2 + sized(topic.encode()) + sized(encoding) + sized(b"")))
        records.append(mcap_record(5, numbers[topic] + struct.pack("<IQQ", 0, recorded, recorded) + raw))
    return b"".join(records)


def mcap_chunk(data, compression=b"", size=None, crc=0):
    head = struct.pack("<QQQI", 0, 0, len(data) if size is None else size, crc)
    return mcap_record(6, head + sized(compression) + struct.pack("<Q", len(data)) + data)


def mcap(*records):
    """An MCAP file with no profile and no summary, both of which are optional."""
    magic = b"\x89MCAP0\r\n"
    ending = mcap_record(15, bytes(4)) + mcap_record(2, bytes(20))
    return magic + mcap_record(1, bytes(8)) + b"".join(records) + ending + magic
