import json
import math

import numpy as np
import pytest
from scipy.spatial import KDTree
from shapely import Point

from ogm.core.errors import OgmError, OgmWarning, RecordingError
from ogm.io import read_scans
from ogm.io.nuscenes.boxes import Boxes
from tests.io.radar.helpers import mirrored, nearest, report, write_png

FIELDS = ["x", "y", "z", "rcs", "vx", "vx_comp", "vy_comp", "dyn_prop", "ambig_state", "invalid_state"]
LEVEL, LEFT = [1, 0, 0, 0], [math.sqrt(0.5), 0, 0, math.sqrt(0.5)]


def write_radar(file, *points):
    rows = np.array([[({"ambig_state": 3} | point).get(name, 0) for name in FIELDS] for point in points], "<f4")
    n = len(FIELDS)
    header = (
        f"VERSION 0.7\nFIELDS {' '.join(FIELDS)}\nSIZE{' 4' * n}\nTYPE{' F' * n}\nPOINTS {len(rows)}\nDATA binary\n"
    )
    file.write_bytes(header.encode() + rows.tobytes() + bytes(9))


@pytest.fixture
def town(tmp_path):
    """A car at (20, 10) doing 10 m/s, its radar facing left: scans every 0.25 s, every other a key frame."""
    times = [1_000_000 + 250_000 * n for n in range(5)]
    files = [f"{'sweeps' if n % 2 else 'samples'}/RADAR_FRONT/{n}.pcd" for n in range(5)]
    box = {"size": [2, 4, 1.5], "rotation": LEVEL}
    tables = {
        "scene": [{"name": "scene-0001", "log_token": "0"}],
        "log": [{"location": "town"}],
        "map": [{"filename": "maps/mask.png", "log_tokens": ["0"]}],
        "sample": [{"timestamp": time - 20_000, "scene_token": "0"} for time in times[::2]],
        "sensor": [{"channel": "RADAR_FRONT", "modality": "radar"}],
        "calibrated_sensor": [{"sensor_token": "0", "translation": [0, 0, 0], "rotation": LEFT}],
        "ego_pose": [{"translation": [20 + 2.5 * n, 10, 0], "rotation": LEVEL} for n in range(5)],
        "sample_data": [
            {"timestamp": times[n], "filename": files[n], "is_key_frame": not n % 2, "ego_pose_token": str(n)}
            | {"sample_token": str((n + 1) // 2), "calibrated_sensor_token": "0"}
            for n in range(5)
        ],
        "category": [{"name": "vehicle.car"}, {"name": "movable_object.barrier"}],
        "instance": [{"category_token": "0"}, {"category_token": "1"}],
        "sample_annotation": [
            box | {"sample_token": str(sample), "instance_token": str(instance), "translation": [x, 0, 0]}
            for sample, instance, x in [(0, 0, 0), (1, 0, 1), (2, 0, 3), (1, 1, 9)]
        ],
    }
    for folder in ("v1.0-mini", "samples/RADAR_FRONT", "sweeps/RADAR_FRONT", "maps/expansion"):
        (tmp_path / folder).mkdir(parents=True)
    for name, rows in tables.items():
        rows = [row | {"token": str(n)} for n, row in enumerate(rows)]
        (tmp_path / "v1.0-mini" / f"{name}.json").write_text(json.dumps(rows))
    for file in files:
        write_radar(tmp_path / file, {"x": 5})
    return tmp_path


def test_sweeps_are_read_where_their_files_are_present(town):
    assert read_scans(town).times.tolist() == [1, 1.25, 1.5, 1.75, 2]
    assert read_scans(town, sweeps=False).times.tolist() == [1, 1.5, 2]
    (town / "sweeps/RADAR_FRONT/1.pcd").unlink()
    scans = read_scans(town / "v1.0-mini")
    assert "1 of the 5 scans" in scans.notes[-1]
    assert scans[2].world_points()[0] == pytest.approx([27.5, 15, 0])
    assert scans[2].annotations is None


def test_radial_velocity_is_compensated_and_along_the_ray(town):
    """The sensor's own motion is removed: a parked car has 0, however fast the radar drives."""
    points = {"x": 5, "vx_comp": 1}, {"x": 9, "vx": -10}, {"x": 3, "y": 4, "vx_comp": -0.6, "vy_comp": -0.8}
    write_radar(town / "samples/RADAR_FRONT/0.pcd", *points)
    scan = read_scans(town)[0]
    assert scan.radial_velocity == pytest.approx([1, 0, -1])
    assert scan.world_points()[0] - scan.pose.matrix[:3, 3] == pytest.approx([0, 5, 0])


def test_radar_filters(town):
    states = {}, {"invalid_state": 4}, {"dyn_prop": 7}, {"ambig_state": 1}, {"invalid_state": 1}
    write_radar(town / "samples/RADAR_FRONT/0.pcd", *({"x": 5} | state for state in states))
    assert [len(read_scans(town, radar_filter=name)[0].points) for name in ("default", "valid", "all")] == [1, 4, 5]
    with pytest.raises(OgmError, match="radar_filter must be one of"):
        read_scans(town, radar_filter="best")


@pytest.mark.parametrize("field", ["x", "vx"])
def test_a_first_point_of_nan_is_an_empty_scan(town, field):
    write_radar(town / "samples/RADAR_FRONT/0.pcd", {field: np.nan}, {"x": 5})
    assert read_scans(town)[0].points.shape == (0, 3)


def test_a_damaged_ego_pose_or_file_costs_only_its_scan(town):
    table = town / "v1.0-mini/ego_pose.json"
    table.write_text(table.read_text().replace("22.5", "NaN"))
    (town / "samples/RADAR_FRONT/2.pcd").write_text("VERSION")
    with pytest.warns(OgmWarning, match=r"without a valid pose left out: 1 .*1\.pcd"):
        scans = read_scans(town)
    with pytest.warns(OgmWarning, match=r"damaged scans left out: 1 .*2\.pcd"):
        assert [scan.time for scan in scans] == [1, 1.75, 2]


def test_a_boxs_velocity_spans_at_most_one_and_a_half_seconds_a_step():
    rows = [(n, "a", "vehicle.car", (x, 0, 0, *LEVEL), (4, 2, 1)) for n, x in enumerate([0, 1, 10])]
    boxes = Boxes([0, 0.5, 2.5], rows)
    assert [boxes.at(n, 0)[0].velocity for n in range(3)] == [(2, 0), (4, 0), None]


def test_boxes_have_velocities_and_move_to_the_radars_time(town):
    first, middle, last = (scan.annotations.boxes for scan in read_scans(town, sweeps=False))
    assert [boxes[0].velocity[0] for boxes in (first, middle, last)] == pytest.approx([2, 3, 4])
    car, barrier = middle
    assert (car.pose.x, car.size, car.movable, car.name) == (pytest.approx(1.06), (4, 2, 1.5), True, "0")
    assert (barrier.pose.x, barrier.movable, barrier.velocity) == (9, False, None)


def test_drivable_area_from_the_mask_and_then_from_the_expansion(town):
    mask = np.zeros((300, 500))
    mask[150:250, 103:403] = 255
    write_png(town / "maps/mask.png", mask)
    sweep = read_scans(town)[1].annotations
    assert sweep.boxes is None
    assert (*sweep.drivable_area.bounds, sweep.drivable_area.area) == pytest.approx((10.3, 5, 40.3, 15, 300))

    corners = [(0, 0), (40, 0), (40, 20), (0, 20), (5, 5), (7, 5), (7, 7), (5, 7)]
    layers = {
        "node": [{"token": str(n), "x": x, "y": y} for n, (x, y) in enumerate(corners)],
        "polygon": [{"token": "p", "exterior_node_tokens": [*"0123"], "holes": [{"node_tokens": [*"4567"]}]}],
        "drivable_area": [{"polygon_tokens": ["p"]}],
    }
    (town / "maps/expansion/town.json").write_text(json.dumps(layers))
    area = read_scans(town)[0].annotations.drivable_area
    assert area.area == 796
    assert not area.contains(Point(6, 6))


def test_the_unlabelled_test_set_has_no_boxes(town):
    (town / "v1.0-mini/sample_annotation.json").write_text("[]")
    assert read_scans(town)[0].annotations is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[{"token": "0"', "line 1: is not valid JSON"),
        ('[{"token": "0"}]', "lacks the field"),
        ("7", "is not laid out"),
    ],
)
def test_a_damaged_table_is_named(town, text, message):
    (town / "v1.0-mini/ego_pose.json").write_text(text)
    with pytest.raises(RecordingError, match=rf"ego_pose.json.*{message}"):
        read_scans(town)


def test_check_values(data):
    front = read_scans(data / "nuscenes", sensor="RADAR_FRONT")
    assert dict(zip(*np.unique(front.drives, return_counts=True), strict=True)) == {"scene-0523": 40, "scene-0916": 41}
    assert (len(front[0].points), len(front[40].points)) == (60, 59)
    every = read_scans(data / "nuscenes", sensor="RADAR_FRONT", radar_filter="all")
    assert (len(every[0].points), every[0].rcs[0]) == (125, 1.5)
    assert every[0].world_points()[0] == pytest.approx([1740.004, 1229.133, 0.510], abs=1e-3)
    assert every[40].world_points()[0] == pytest.approx([726.346, 1792.409, 0.533], abs=1e-3)
    assert sum(len(scan.points) for scan in read_scans(data / "nuscenes", sensor="radar")) == 15940


def test_the_lidar_faces_forward_and_its_boxes_hold_the_published_counts(data):
    scans = read_scans(data / "nuscenes", sensor="lidar")
    scan = scans[0]
    ahead = scans[1].pose.relative_to(scan.pose)
    assert ahead.x > 10 * abs(ahead.y)
    assert np.hypot(*scan.points[:, :2].T).min() > 1
    rows = json.loads((data / "nuscenes/v1.0-trainval/sample_annotation.json").read_text())
    published = {row["instance_token"]: row["num_lidar_pts"] for row in rows if row["sample_token"][:8] == "ce03b6f0"}
    assert {box.name: box.contains(scan.world_points()).sum() for box in scan.annotations.boxes} == published


def test_radar_lies_on_lidar(data):
    lidar, distances = read_scans(data / "nuscenes", sensor="lidar"), ([], [])
    for scan in read_scans(data / "nuscenes", sensor="radar")[::7]:
        cloud = nearest(lidar, scan).world_points()
        tree = KDTree(cloud[(cloud[:, 2] > 0.4) & (cloud[:, 2] < 2.5), :2])
        near = scan.points[np.hypot(*scan.points[:, :2].T) < 30]
        for found, points in zip(distances, (near, mirrored(near)), strict=True):
            found.extend(tree.query(scan.pose.apply(points)[:, :2])[0])
    right, wrong = map(np.median, distances)
    report("nuScenes", right, wrong, "m")
    assert right < 0.35 < 1 < wrong
