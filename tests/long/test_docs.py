"""Every code block of the README and the manual, page by page, beside files of the names that they use."""

import math
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import LocalCluster
from scipy.spatial.transform import Rotation

from ogm import DeepISM, read_scans, sim
from tests.io.ros.bags import Builder, file_of

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"(?ms)^```(python|sh|csv)\n(.*?)^```")
PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if BLOCK.search(page.read_text())]
REAL = {"nuscenes": "nuscenes", "kitti": "kitti", "intel.gfs.log": "carmen/intel.gfs.log"}
LASER = sim.Laser(n_azimuths=180, dropout=0, range_max=20)
VEHICLE = {
    "/lidar": sim.Lidar(rate=5, n_azimuths=360),
    "/radar": sim.PointRadar(),
    "/front/scan": LASER,
    "/rear/scan": LASER,
}


def write_bag(path, sensors, seed, origin=(0, 0)):
    bag = Builder(path.with_suffix(".folder"), ros=2) if path.suffix == ".mcap" else Builder(path, ros=1)
    for scan in sim.drive(sensors=sensors, duration=2, random_state=seed):
        time, frame, pose = 100 + scan.time, scan.sensor.strip("/").replace("/", "_"), scan.pose
        yaw, pitch, roll = Rotation.from_matrix(pose.matrix[:3, :3]).as_euler("ZYX")
        bag.tf("odom", frame, time, pose.x + origin[0], pose.y + origin[1], pose.z, yaw=yaw, pitch=pitch, roll=roll)
        if scan.sensor == "/lidar":
            bag.cloud(time, scan.points, frame, scan.sensor)
        elif scan.sensor == "/radar":
            points = np.pad(scan.points, ((0, 0), (0, 1)))
            bag.cloud(time, points, frame, scan.sensor, v_r_compensated=scan.radial_velocity, rcs=scan.rcs)
        else:
            (x, y), ranges, step = scan.points.T, np.full(180, np.inf), math.tau / 180
            ranges[((np.arctan2(y, x) + math.pi) / step).astype(int)] = np.hypot(x, y)
            bag.scan(time, ranges, frame, topic=scan.sensor, start=step / 2 - math.pi, step=step, limits=(0.1, 20))
    file_of(bag.write("MCAP")).rename(path)


@pytest.fixture(scope="session")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    write_bag(folder / "office.bag", {"/scan": LASER}, 0)
    write_bag(folder / "drive.mcap", VEHICLE, 0)
    (folder / "fleet").mkdir()
    for seed, day in enumerate(("monday", "tuesday", "friday")):
        write_bag(folder / f"{day}.mcap", VEHICLE, seed, origin=(500_250, 5_400_150))
        shutil.copy(folder / f"{day}.mcap", folder / "fleet")
    DeepISM.pretrained("point_radar").save(folder / "model.safetensors")
    (folder / "clouds").mkdir()
    np.ones((5, 4), "<f4").tofile(folder / "clouds" / "0.bin")
    (folder / "trajectory.tum").write_text("0 0 0 0 0 0 0 1\n")
    (folder / "detections.csv").write_text("time,x,y\n0.5,3,1\n")
    (folder / "path.csv").write_text("time,x,y,yaw_deg\n0,0,0,0\n1,1,0,0\n")
    return folder


@pytest.mark.filterwarnings("ignore:intel.gfs.log. scans out of time order")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_blocks_of_a_page_run_in_order(page, files, tmp_path, monkeypatch, request):
    blocks, names = BLOCK.findall(page.read_text()), {}
    code = "".join(text for _, text in blocks)
    monkeypatch.chdir(shutil.copytree(files, tmp_path / "work"))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name, place in REAL.items():
        if name in code:
            Path(name).symlink_to(request.getfixturevalue("data") / place)
    if "SCHEDULER" in code:
        cluster = LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
        request.addfinalizer(cluster.close)
        monkeypatch.setenv("SCHEDULER", cluster.scheduler_address)
    for language, text in blocks:
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
        elif language == "csv":
            Path("block.csv").write_text(text)
            assert sum(len(scan.points) for scan in read_scans("block.csv")) == text.count("\n") - 1
        elif text.startswith("make"):  # This test itself runs under make.
            assert set(re.findall(r"(?m)^make \w+", text)) <= set((ROOT / ".ci/run").read_text().splitlines())
        else:
            done = subprocess.run(["bash", "-ec", text], capture_output=True, text=True, check=False)
            assert done.returncode == 0, f"{text}\n{done.stderr}"
