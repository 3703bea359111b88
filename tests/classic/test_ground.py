import numpy as np
import pytest

from ogm import LogOddsBayesFilter, read_scans
from ogm.classic.ground import check_ground_options, classify_returns, height_above_ground
from ogm.core.belief import Cell
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from tests.classic.terrain import ROADS, box, car_recall, cast

any_lidar = pytest.mark.parametrize("layers", [16, 32, 64])


def share(kinds, kind):
    assert len(kinds)
    return np.mean(kinds == kind)


def yard(layers, height, slope):
    """Rays cast at a sloping floor inside a round wall: the points and their true heights."""
    up, turn = np.meshgrid(np.radians(np.linspace(-25, 10, layers)), np.linspace(0, 2 * np.pi, 720))
    rays = np.stack([np.cos(turn), np.sin(turn), np.tan(up)], axis=-1).reshape(-1, 3)
    fall = slope * rays[:, 0] - rays[:, 2]
    reach = height / np.maximum(fall, height / 15)
    return rays * reach[:, None], height - fall * reach


@pytest.mark.parametrize("layers", [16, 32, 64])
@pytest.mark.parametrize("height", [0.3, 1.7, 2.5])
@pytest.mark.parametrize("slope", [0, 0.15])
def test_floor_wall_and_overhead_are_told_apart(layers, height, slope):
    points, truth = yard(layers, height, slope)
    kinds = classify_returns(Scan(points))
    assert (kinds[truth < 0.01] == Cell.FREE).all()
    assert (kinds[(truth > 0.55) & (truth < 1.9)] == Cell.OCCUPIED).all()
    assert (kinds[truth > 2.35] == Cell.IGNORE).all()


def test_walls_alone_are_not_ground():
    points, truth = yard(32, 1.7, 0)
    with pytest.warns(OgmWarning, match="no ground"):
        assert (classify_returns(Scan(points[truth > 0.3])) == Cell.OCCUPIED).all()


def test_the_bonnet_and_absurd_points_are_left_out():
    points = np.vstack([yard(32, 1.7, 0)[0], [[1.5, 0.2, -0.7], [1e300, -1e300, -1e300]]])
    assert (classify_returns(Scan(points))[-2:] == Cell.IGNORE).all()


@pytest.mark.parametrize("options", [("flat", (0, 1), None), (1, (2, 1), None), (1, (0, 1), 3)])
def test_bad_options_are_refused(options):
    with pytest.raises(OgmError):
        check_ground_options(*options)


@pytest.mark.parametrize(("roll", "known"), [(np.pi, True), (0.08, False)])
def test_a_tilted_sensor_sees_the_same_yard(roll, known):
    points, truth = yard(32, 1.7, 0)
    pose = Pose(roll=roll, pitch=0.06)
    kinds = classify_returns(Scan(pose.inverse().apply(points), pose if known else None))
    assert (kinds[truth < 0.01] == Cell.FREE).all()
    assert (kinds[(truth > 0.55) & (truth < 1.9)] == Cell.OCCUPIED).all()


@any_lidar
@pytest.mark.parametrize("road", ROADS)
def test_a_bare_road_is_free(layers, road):
    points, _, _ = cast(layers, road=ROADS[road])
    kinds = classify_returns(Scan(points))
    assert share(kinds, Cell.FREE) > 0.98
    assert share(kinds[np.hypot(*points[:, :2].T) < 30], Cell.FREE) > 0.995


@any_lidar
def test_a_car_on_a_ramp_is_an_obstacle(layers):
    points, truth, _ = cast(layers, [box(22, 0, z=(0.8, 2.5))], road=ROADS["ramp"])
    assert share(classify_returns(Scan(points))[truth > 0.4], Cell.OCCUPIED) == 1


@any_lidar
@pytest.mark.parametrize("far", range(30, 61, 5))
def test_distant_cars_hit_by_a_layer_or_two_are_obstacles(layers, far):
    points, truth, _ = cast(layers, [box(far, 0), box(far + 12, 1), box(-far, 4), box(3, far)])
    kinds = classify_returns(Scan(points))
    assert share(kinds[truth > 0.35], Cell.OCCUPIED) == 1
    assert share(kinds[truth < 0.01], Cell.FREE) == 1


@any_lidar
def test_low_obstacles_are_found(layers):
    places = [(far * np.cos(far * 5), far * np.sin(far * 5)) for far in np.arange(6, 20, 0.5)]
    points, truth, _ = cast(layers, [box(x, y, size=(0.8, 0.8), z=(0, 0.35)) for x, y in places])
    assert share(classify_returns(Scan(points))[truth > 0.3], Cell.OCCUPIED) > 0.95


@any_lidar
def test_a_pavement_is_ground(layers):
    points, _, _ = cast(layers, [box(0, 54, size=(200, 100), z=(0, 0.15))])
    assert share(classify_returns(Scan(points)), Cell.FREE) == 1


@any_lidar
def test_returns_from_below_the_road_do_not_drag_it_down(layers):
    road, rng = cast(layers)[0], np.random.default_rng(0)
    below = road[rng.choice(len(road), 60)] * rng.uniform(1.35, 6, (60, 1))
    kinds = classify_returns(Scan(np.vstack([road, below])))
    assert share(kinds[:-60], Cell.FREE) == 1
    assert share(kinds[-60:], Cell.IGNORE) > 0.95


@pytest.mark.parametrize("layers", [16, 32])
@pytest.mark.parametrize("height", [0.4, 1.2])
def test_a_ceiling_is_left_out(layers, height):
    walls = [box(x, 0, size=(0.2, 30), z=(0, 3)) for x in (-14, 12)]
    walls += [box(0, y, size=(30, 0.2), z=(0, 3)) for y in (-3, 8)]
    points, truth, _ = cast(layers, [*walls, box(0, 0, size=(30, 30), z=(2.4, 3))], height=height)
    kinds = classify_returns(Scan(points))
    assert share(kinds[truth > 2.39], Cell.IGNORE) == 1
    assert share(kinds[(truth > 0.4) & (truth < 1.9)], Cell.OCCUPIED) > 0.99
    assert share(kinds[truth < 0.01], Cell.FREE) == 1


@any_lidar
def test_branches_over_the_road_are_left_out(layers):
    points, _, struck = cast(layers, [box(x, 0, size=(6, 12), z=(2.6, 6)) for x in (-50, 10, 30)])
    kinds = classify_returns(Scan(points))
    assert share(kinds[struck >= 0], Cell.IGNORE) == 1
    assert share(kinds[struck < 0], Cell.FREE) == 1


@any_lidar
@pytest.mark.parametrize("view", [15, 35, 60, 180])
@pytest.mark.parametrize("pitch", [0, -0.05, 0.05])
def test_any_field_of_view_serves_while_the_car_pitches_under_a_planar_pose(layers, view, pitch):
    points, truth, _ = cast(layers, [box(14, 2)], view=view, tilt=Pose(pitch=pitch, roll=pitch / 2))
    kinds = classify_returns(Scan(points, Pose(5e5, 4e6, 2.0)))
    assert share(kinds[truth < 0.01], Cell.FREE) == 1
    assert share(kinds[truth > 0.4], Cell.OCCUPIED) == 1


@any_lidar
def test_a_cloud_in_the_vehicles_frame_has_its_ground_at_zero(layers):
    points, truth, _ = cast(layers, [box(12, 2)])
    assert np.abs(height_above_ground(Scan(Pose(z=1.8).apply(points)))[truth < 0.01]).max() < 0.05


@pytest.mark.parametrize("beside", [box(0, 1.7, size=(30, 0.2), z=(0, 3)), box(0.5, -2.3), box(0, 2.4)])
def test_the_vehicle_goes_and_what_is_close_alongside_stays(beside):
    points, truth, struck = cast(32, [box(0.3, 0, z=(0.3, 1.1)), box(-0.4, 0, size=(2, 1.5)), beside])
    kinds = classify_returns(Scan(points))
    assert share(kinds[(struck == 0) | (struck == 1)], Cell.IGNORE) == 1
    assert share(kinds[(struck == 2) & (truth > 0.4) & (truth < 1.8)], Cell.OCCUPIED) == 1
    assert share(classify_returns(Scan(points), body=None)[struck == 1], Cell.OCCUPIED) == 1


@pytest.mark.parametrize("columns", [2, 3])
@pytest.mark.parametrize("ground", ["auto", 1.0, None])
def test_an_explicit_body_is_a_box_in_the_sensors_frame(columns, ground):
    points = np.array([[-0.9, 0, -0.2], [0.4, 0.1, -0.2], [0.6, 0, -0.2], [0, -0.4, -0.2]])[:, :columns]
    kinds = classify_returns(Scan(points, Pose(7, 3, 2)), ground=ground, body=((-1, 0.5), (-0.3, 0.3)))
    assert kinds.tolist() == [Cell.IGNORE, Cell.IGNORE, Cell.OCCUPIED, Cell.OCCUPIED]


def test_a_number_is_the_sensors_height_over_level_ground():
    pose = Pose(z=40, pitch=0.2)
    level = np.array([[9, 0, z - 1.5] for z in (-0.6, 0, 0.4, 0.6, 2.9, 3.1)])
    scan = Scan(Pose(pitch=0.2).inverse().apply(level), pose)
    assert height_above_ground(scan, ground=1.5) == pytest.approx(level[:, 2] + 1.5, abs=1e-5)
    assert classify_returns(scan, ground=1.5, height_band=(0.5, 3)).tolist() == [255, 0, 0, 1, 1, 255]


def test_heights_are_measured_from_the_local_ground():
    points, truth, _ = cast(64, [box(22, 0, z=(0.8, 2.5)), box(-9, 3)], road=ROADS["ramp"])
    assert np.percentile(np.abs(height_above_ground(Scan(points)) - truth), 99) < 0.1


@pytest.mark.parametrize("band", [(0.25, 2), (0.1, 0.5), (1.5, 3)])
def test_without_a_ground_every_return_is_an_obstacle_whatever_the_band(band):
    points = cast(16, [box(9, 0)])[0]
    cases = [(Scan(points), None), (Scan(points[:5]), "auto"), (Scan(np.empty((0, 3))), "auto")]
    cases += [(Scan(points, **{name: np.zeros(len(points))}), "auto") for name in ("rcs", "radial_velocity")]
    cases += [(Scan(flat), ground) for flat in (points[:, :2], points * (1, 1, 0)) for ground in ("auto", 0.2, 4)]
    for scan, ground in cases:
        assert classify_returns(scan, ground=ground, height_band=band).tolist() == [Cell.OCCUPIED] * len(scan.points)
        assert height_above_ground(scan, ground=ground).tolist() == [1] * len(scan.points)


def test_level_layers_on_walls_are_not_ground():
    walls = [box(0, y, size=(60, 0.2), z=(0, 3)) for y in (-3, 8)] + [box(15, 0, size=(0.2, 30), z=(0, 3))]
    points, _, struck = cast(32, walls)
    layer = points[(struck >= 0) & (np.abs(points[:, 2] / np.hypot(*points[:, :2].T) + 0.023) < 0.005)]
    with pytest.warns(OgmWarning, match="no ground"):
        assert share(classify_returns(Scan(layer)), Cell.OCCUPIED) == 1


def test_the_kitti_car_leaves_no_trail(data):
    street = LogOddsBayesFilter().map(read_scans(data / "kitti"), resolution=0.2)
    assert share(street.crop((-3, 6), (-1.6, 1.6)).labels, Cell.FREE) == 1


@pytest.mark.parametrize("drive", ["scene-0523", "scene-0916"])
def test_cars_in_nuscenes_boxes_are_obstacles(data, drive):
    near, far = car_recall(read_scans(data / "nuscenes", sensor="lidar", drive=drive))
    assert near > 0.97
    assert far > 0.8
