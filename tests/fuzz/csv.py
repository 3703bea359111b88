"""Tables of detections. What follows a form feed is the pose file."""

from pathlib import Path

from tests.fuzz._shared import read_and_map

SEEDS: list[bytes] = [
    b"time,sensor,x,y,z,rcs,pose_x,pose_y,yaw\n0,a,1,2,0,3,0,0,0\n0,b,2,1,0,3,0,0,0\n1,a,3,1,1,4,1,0,0.5\n",
    "Run 1\nt;Range;Azimuth;Elevation;Doppler\ns;m;°;°;m/s\n0,5;1.234,5;10;1;-2\n1,5;inf;-5;0;(2)\n"
    "\ftime,x,y,yaw_deg\n0,0,0,0\n2,4,0,30\n".encode(),
    b'"time","x","y","vr_raw","rcs_m2"\n"2024-01-01 00:00:00.5","1,5",2,1,3\n2024-01-01T00:00:01Z,3,4,1,1\n'
    b"\f1704067200 0 0 0 0 0 0 1\n1704067202 9 0 0 0 0 0 1\n",
    b"# frame x y qx qy qz qw range angle\n1 30 40 0 0 0 1 5 0.5\n2 31 40 0 0 1 0 4 0.1\n",
    "x\ty\tintensity\r\n1\t2\t3\r\n".encode("utf-16"),
    b"t,frame,x,y,v,pose_x,pose_y,yaw\n0,1,2,0,-9,0,0,0\n.001,1,3,0,-9,.01,0,0\n.1,2,4,0,-9,1,0,0\n.101,2,5,0,-9,,,\n",
    b"t,r,az_deg\n" + b"".join(b"%.3f,2,%d\n" % (n / 200, n % 6 * 60) for n in range(12)),
]
EXPECTED = [
    [(0, (0, 0, 0), [5**0.5]), (0, (0, 0, 0), [5**0.5]), (1, (1, 0, 28.65), [11**0.5])],
    [(0.5, (1, 0, 7.5), [1234.5]), (1.5, (3, 0, 22.5), [])],
    [(1704067200.5, (2.25, 0, 0), [2.5]), (1704067201, (4.5, 0, 0), [5])],
    [(1, (30, 40, 0), [5]), (2, (31, 40, 180), [4])],
    [(0, None, [5**0.5])],
    [(0, (0, 0, 0), [2, 3.01]), (0.1, (1, 0, 0), [4, 5])],
    [(0, None, [2] * 6), (0.03, None, [2] * 6)],
]


def run(data: bytes, folder: Path) -> list | None:
    table, _, poses = data.partition(b"\f")
    (folder / "a.csv").write_bytes(table)
    (folder / "poses.csv").write_bytes(poses)
    return read_and_map(folder / "a.csv", format="csv", poses=folder / "poses.csv" if poses else None)
