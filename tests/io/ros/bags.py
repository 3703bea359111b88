"""Small bags, written with rosbags."""

import math

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.spatial.transform import Rotation

STORES = {1: get_typestore(Stores.ROS1_NOETIC), 2: get_typestore(Stores.ROS2_HUMBLE)}
RETURN = "float32 range\nfloat32 azimuth\nfloat32 elevation\nfloat32 doppler_velocity\nfloat32 amplitude"
for each in STORES.values():
    for name, text in {
        "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
        "radar_msgs/msg/RadarReturn": RETURN,
        "radar_msgs/msg/RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
    }.items():
        if name not in each.fielddefs:
            each.register(get_types_from_msg(text, name))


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

    def pose(self, time, x, topic="/odom", frame="odom", child="base_link"):
        pose = self.new("geometry_msgs/Pose", self.new("geometry_msgs/Point", x, 0, 0), self.quaternion())
        if child is None:
            return self.add(topic, time, None, self.new("geometry_msgs/PoseStamped", self.header(time, frame), pose))
        zero = self.new("geometry_msgs/Vector3", 0, 0, 0)
        twist = self.new("geometry_msgs/TwistWithCovariance", self.new("geometry_msgs/Twist", zero, zero), np.zeros(36))
        pose = self.new("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
        return self.add(topic, time, None, self.new("nav_msgs/Odometry", self.header(time, frame), child, pose, twist))

    def scan(self, time, ranges=(2,), frame="laser", *, topic="/scan", at=None, start=0, step=0.1, limits=(0.1, 5)):
        values = start, start + 2 * math.pi, step, 0, 0, *limits, np.float32(ranges), np.float32([])
        return self.add(topic, time, at, self.new("sensor_msgs/LaserScan", self.header(time, frame), *values))

    def cloud(self, time, points, frame="lidar", topic="/points", **extra):
        table = np.column_stack([np.reshape(points, (-1, 3)), *extra.values()]).astype("<f4")
        return self.raw_cloud(time, table.tobytes(), ["x", "y", "z", *extra], (1, len(table)), frame=frame, topic=topic)

    def raw_cloud(self, time, data, names, shape, steps=None, big=False, frame="lidar", topic="/points"):
        fields = [self.new("sensor_msgs/PointField", name, 4 * i, 7, 1) for i, name in enumerate(names)]
        steps = steps or (4 * len(names), 4 * len(names) * shape[1])
        values = *shape, fields, big, *steps, np.frombuffer(data, np.uint8), False
        return self.add(topic, time, None, self.new("sensor_msgs/PointCloud2", self.header(time, frame), *values))

    def write(self, storage="SQLITE3", compression=None):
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
            for recorded, topic, msgtype, raw in sorted(self.rows, key=lambda row: row[0]):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, msgtype, typestore=self.store)
                writer.write(connections[topic], recorded, raw)
        return self.path
