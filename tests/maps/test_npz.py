import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

import ogm
from ogm import Grid, LogOddsBayesFilter, MapTooLargeError, OccupancyMap, Pose, Scan, load_map
from ogm.core.errors import MapFileError
from ogm.core.lattice import CellBox, Lattice
from ogm.core.radar_image import RadarImage

#: Made up, and written by the first release. Never write it anew: it stands for the files that users have.
VERSION_1 = Path(__file__).with_name("version_1.npz")


class ThreeAtOnce:
    n_frames = 3

    def measure(self, window, like):
        return ogm.Delta().measure(window, like)


def assert_same(first, second):
    assert type(first) is type(second)
    assert vars(first).keys() == vars(second).keys()
    for name, value in vars(first).items():
        np.testing.assert_array_equal(getattr(second, name), value, err_msg=name, strict=True)


def rewritten(folder, header=None, **arrays):
    with np.load(VERSION_1) as file:
        old = dict(file)
    text = json.dumps(json.loads(old["header"].tobytes()) | (header or {}))
    np.savez(folder / "m.npz", **old | {"header": np.frombuffer(text.encode(), np.uint8)} | arrays)
    return folder / "m.npz"


def test_a_version_1_file_opens_whole():
    loaded = load_map(VERSION_1)
    assert loaded.lattice == Lattice(0.5, (10.0, -20.0), CellBox(-1, 1, 0, 3), grows=True)
    assert loaded.pose == Pose(1, 2, 0.5)
    assert loaded.log_odds.tolist() == [[-2, -0.25, 3], [0.5, -0.25, -1]]
    assert (loaded.layers["log_odds"].fill, loaded._thresholds) == (-0.25, (0.3, 0.6))
    assert loaded.path.tolist() == [[1, 2], [3, 4]]
    progress = loaded.progress
    assert (progress.n_scans, progress.time, progress.path_sensor) == (2, 1700000000.125, "/scan")
    scan, image = progress.waiting
    assert_same(scan, Scan([[1, 2]], Pose(3, 4), 5, sensor="/scan", rcs=[7], no_return=[[0, 1]], range_max=30))
    assert_same(image, RadarImage([[1, 2], [3, 4]], [0, 1], [1, 2], None, 6, sensor="radar", scale="db"))


@pytest.mark.parametrize("ism", ["delta", ThreeAtOnce()])
@pytest.mark.parametrize("decay_time", [None, 20])
def test_a_resumed_map_equals_the_uninterrupted_one(tmp_path, ism, decay_time):
    random = np.random.default_rng(0)
    scans = [Scan(random.uniform(-9, 9, (30, 2)), Pose(-2.0 * i, i, 0.3 * i), i) for i in range(10)]
    bayes = LogOddsBayesFilter(ism, prior=0.4, decay_time=decay_time)
    bayes.map(scans[:5], 0.1).save(tmp_path / "m.npz")
    resumed, whole = bayes.map(scans[5:], into=load_map(tmp_path / "m.npz")), bayes.map(scans, 0.1)
    assert resumed.grid == whole.grid
    assert np.array_equal(resumed.log_odds, bayes.map(scans[5:], into=bayes.map(scans[:5], 0.1)).log_odds)
    # Decay is settled at the end of each call, and two steps round otherwise than one.
    np.testing.assert_allclose(resumed.log_odds, whole.log_odds, rtol=0, atol=1e-6 if decay_time else 0)
    assert np.array_equal(resumed.path, whole.path)


def test_waiting_scans_come_back_to_the_bit(tmp_path):
    noise = np.random.default_rng(0).normal
    pose = Pose(1, 2, 3, z=4, roll=0.1, pitch=0.2)
    each = {"radial_velocity": noise(size=9), "rcs": noise(size=9), "intensity": noise(size=9), "material": [1] * 9}
    doppler = {"velocities": [-1, 1], "azimuth_times": [1, 2], "motion": (1, 2, 3)}
    original = OccupancyMap.growing(0.1)
    original.progress.waiting = [
        Scan(noise(size=(9, 3)), pose, 1, drive="é", no_return=noise(size=(50, 3)), field_of_view=(-1, 1), **each),
        Scan([[np.nan, 0]], None),
        RadarImage(noise(size=(2, 3, 2)) ** 2, [0, 1], [1, 2, 3], pose, **doppler),
    ]
    original.save(tmp_path / "m.npz")
    loaded = load_map(tmp_path / "m.npz")
    assert loaded.lattice == original.lattice
    for before, after in zip(original.progress.waiting, loaded.progress.waiting, strict=True):
        assert_same(before, after)


def test_the_file_follows_the_area_observed_and_numpy_opens_it(tmp_path):
    large = OccupancyMap(Grid((0, 1000), (0, 1000), 0.05))
    large.layers["log_odds"].write(CellBox(9000, 9001, 0, 2), np.array([[-np.inf, 1]], dtype=np.float32))
    large.save(tmp_path / "m.npz")
    with np.load(tmp_path / "m.npz", allow_pickle=False) as file:
        assert len(file["log_odds_tiles"]) == 1
    assert load_map(tmp_path / "m.npz").probability_at([0.01, 450.01]) == 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"version": 3}}, "version 3.*Upgrade"),
        ({"header": {"kind": "holographic"}}, "'holographic'.*Upgrade"),
        ({"header": {"format": "other"}}, "not a map from ogm"),
        ({"header": {"lattice": {}}}, "lacks 'anchor'"),
        ({"header": {"thresholds": [0.9, 0.1]}}, "free_threshold"),
        ({"header": {"pose": None}}, "4 x 4"),
        ({"path": np.array([[{}, {}]])}, "'path' is object"),
        ({"log_odds_keys": np.array([[0, 0], [7, 7]])}, "outside the map"),
        ({"log_odds_tiles": np.full((2, 256, 256), np.nan, np.float32)}, "NaN"),
    ],
)
def test_what_cannot_be_read_says_why(tmp_path, changes, message):
    with pytest.raises(MapFileError, match=f"m.npz.*{message}"):
        load_map(rewritten(tmp_path, **changes))


def test_a_foreign_archive(tmp_path):
    np.savez(tmp_path / "m.npz", grid=np.zeros((3, 3)))
    with pytest.raises(MapFileError, match="not a map from ogm"):
        load_map(tmp_path / "m.npz")


def test_sizes_are_checked_before_allocating(tmp_path):
    lattice = {"resolution": 1, "anchor": [0, 0], "box": [0, 10**6, 0, 10**6], "grows": False}
    with pytest.raises(MapTooLargeError):
        load_map(rewritten(tmp_path, {"lattice": lattice}))
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "|u1", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as file:
        file.writestr("header.npy", claim.getvalue())
    with pytest.raises(MapFileError, match="claims 1,000,000,000,000 bytes"):
        load_map(tmp_path / "m.npz")


def test_damage_gives_our_error_or_the_right_map(tmp_path):
    whole, right = VERSION_1.read_bytes(), load_map(VERSION_1)
    for place in range(0, len(whole), 23):
        (tmp_path / "m.npz").write_bytes(whole[:place])
        with pytest.raises(MapFileError):
            load_map(tmp_path / "m.npz")
        (tmp_path / "m.npz").write_bytes(whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :])
        try:
            loaded = load_map(tmp_path / "m.npz")
        except MapFileError:
            continue
        assert np.array_equal(loaded.log_odds, right.log_odds)
        assert loaded.lattice == right.lattice


def test_a_waiting_scan_keeps_its_kind_mounting_times_and_raw_doppler(tmp_path):
    values = {"kind": "radar", "mounting": Pose(1, 2, 3), "point_times": [0.5], "raw_radial_velocity": [-2]}
    scan = Scan([[9, 2]], **values).with_range_max(5)
    LogOddsBayesFilter(ogm.RayTraceMapper(n_frames=2)).map([scan]).save(tmp_path / "m.npz")
    (loaded := load_map(tmp_path / "m.npz")).reopen()
    [kept] = loaded.progress.waiting
    assert {name: getattr(kept, name) for name in values} == values and (len(kept.points), kept.range_max) == (1, 5)
