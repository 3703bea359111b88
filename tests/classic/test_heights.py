"""Maps that know heights, on exact scans of boxes whose right map is plain."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks.accuracy.lidar_maps import rail_found
from ogm import (
    Cell,
    Delta,
    DempsterShaferFusion,
    DynamicGridMap,
    Grid,
    LogOddsBayesFilter,
    OgmError,
    OgmWarning,
    Pose,
    Scan,
    labels,
    load_map,
    map_recordings,
    read_scans,
    sim,
)
from ogm.cli import main
from ogm.jobs import serial
from tests.classic.terrain import FLAT, ROADS, box, cast

any_filter = pytest.mark.parametrize("kind", [LogOddsBayesFilter, DempsterShaferFusion])
any_lidar = pytest.mark.parametrize("layers", [16, 32, 64])
LEDGE = ((-200, 0), (8, 0), (8.001, -1.2), (200, -1.2))
PIT = ((-200, 0), (8, 0), (8.001, -2), (10.5, -2), (10.501, 0), (200, 0))


def drive(places, boxes=(), *, layers=32, road=FLAT, height=1.8, world_z=0.0, start=0):
    """Scans from these x, where the road's z is 0."""
    return [
        Scan(
            cast(layers, [each - (x, 0, 0) for each in boxes], road=np.subtract(road, (x, 0)), height=height)[0],
            Pose(x, z=height + world_z),
            (start + i) / 10,
        )
        for i, x in enumerate(places)
    ]


def laser(z, wall=12.0, pitch=0.0, floor=0.0):
    """A 2-D scan at the origin, of a wall ahead and the floor."""
    angles, pose = np.radians(np.arange(-60, 60, 0.25)), Pose(z=z, pitch=pitch)
    rays = Pose(pitch=pitch).apply(np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]))
    ranges = np.minimum(wall / rays[:, 0], (z - floor) / np.maximum(-rays[:, 2], 1e-9))
    return Scan.from_ranges(ranges, angles, pose, sensor="laser")


def patch(x, y=(-1, 1)):
    return np.stack(np.meshgrid(np.arange(*x, 0.1), np.arange(*y, 0.1)), axis=-1).reshape(-1, 2) + 0.05


def share(grid_map, xy, label):
    return np.mean(grid_map.labels_at(xy) == label)


@pytest.mark.parametrize(("kind", "layers"), [(LogOddsBayesFilter, 16), (DempsterShaferFusion, 32)])
def test_a_post_stays_while_the_car_passes_and_waits_beside_it(kind, layers):
    scans = drive(np.arange(-14, 0), [box(0.1, 2.5, size=(0.1, 0.1), z=(0, 0.7))], layers=layers)
    assert kind().map(scans + scans[-1:] * 15, 0.2).labels_at([0.1, 2.5]) == Cell.OCCUPIED


@pytest.mark.parametrize(("kind", "layers"), [(LogOddsBayesFilter, 16), (DempsterShaferFusion, 32)])
def test_a_car_that_has_left_is_cleared(kind, layers):
    scans = drive([0], [box(14, 3)], layers=layers) * 5
    assert share(kind().map(scans, 0.2), patch((11, 17), (1.5, 4.5)), Cell.OCCUPIED) > 0.02
    scans += drive(np.linspace(0, 3, 6), layers=layers) * 3
    assert share(kind().map(scans, 0.2), patch((11, 17), (1.5, 4.5)), Cell.FREE) == 1


def test_poses_that_drift_in_height_still_clear():
    scans = drive([0], [box(14, 3)]) * 3 + drive(np.linspace(0, 3, 4), world_z=3) * 3
    with pytest.warns(OgmWarning, match="storeys"):
        assert share(LogOddsBayesFilter().map(scans, 0.2), patch((11, 17), (1.5, 4.5)), Cell.FREE) == 1


@any_filter
@pytest.mark.parametrize(
    ("world_z", "laser_z", "stays"), [(0, 0.3, False), (-40, 0.8, True), (-40, 1.3, False), (0, 1.7, True)]
)
def test_a_laser_clears_only_what_it_passes_through(kind, world_z, laser_z, stays):
    thing = box(6.1, 0, size=(0.1, 1), z=(0, 0.6) if laser_z < 1 else (1.0, 1.5))
    seen = drive([0], [thing], layers=64, world_z=world_z) * 8
    passing = [laser(laser_z + world_z, floor=world_z)] * 30
    label = kind().map(passing + seen + passing, 0.2).labels_at([6.1, 0.1])
    assert label == (Cell.OCCUPIED if stays else Cell.FREE)


def test_rays_under_a_boom_do_not_clear_it():
    boom = [box(6.1, 0, size=(0.1, 6), z=(0.9, 1.1))]
    points = cast(64, boom)[0]
    below = Scan(points[points[:, 2] < -0.2 * np.hypot(*points[:, :2].T)], Pose(z=1.8))
    found = LogOddsBayesFilter().map(drive([0], boom, layers=64) * 2 + [below] * 10, 0.2)
    assert share(found, patch((6, 6.15)), Cell.OCCUPIED) == 1


def test_a_laser_clears_its_own_marks_in_a_map_that_knows_heights():
    found = LogOddsBayesFilter().map(drive([0]) + [laser(0.15, wall=7.1)] * 6, 0.2)
    assert found.labels_at([7.1, 0.1]) == Cell.OCCUPIED
    assert LogOddsBayesFilter().map([laser(0.15)] * 12, into=found).labels_at([7.1, 0.1]) == Cell.FREE


@any_lidar
def test_the_ground_behind_a_low_wall_is_unknown(layers):
    found = LogOddsBayesFilter().map(drive([0], [box(9, 0, size=(0.2, 8), z=(0, 0.9))], layers=layers), 0.2)
    assert share(found, patch((0, 8.6)), Cell.FREE) == 1
    assert share(found, patch((9.4, 17.5)), Cell.UNKNOWN) == 1


def test_rays_over_water_to_the_far_bank_free_nothing():
    points = cast(32, [box(30, 0, size=(1, 40), z=(0, 4))])[0]
    found = LogOddsBayesFilter().map([Scan(points[(points[:, 0] < 8) | (points[:, 0] > 29.4)], Pose(z=1.8))], 0.2)
    assert share(found, patch((0, 7)), Cell.FREE) == 1
    assert share(found, patch((8.4, 29)), Cell.UNKNOWN) == 1


@pytest.mark.parametrize(
    ("kind", "road"), [(LogOddsBayesFilter, LEDGE), (LogOddsBayesFilter, PIT), (DempsterShaferFusion, PIT)]
)
@pytest.mark.parametrize(("layers", "height", "stop"), [(32, 1.8, 3), (32, 0.6, 6.5), (16, 0.6, 5.5)])
@pytest.mark.parametrize("run", [0, 10])
def test_the_edge_of_a_drop_is_an_obstacle_and_what_it_hides_is_unknown(kind, road, layers, height, stop, run):
    places = np.linspace(stop - run, stop, 9 if run else 1)
    scans = drive(places, layers=layers, road=road, height=height)
    found = kind().map(scans + scans[-1:] * 5, 0.2)
    assert (found.labels_at(patch((7.5, 8.5)).reshape(20, -1, 2)) == Cell.OCCUPIED).any(axis=1).all()
    assert share(found, patch((8.6, 10.2)), Cell.UNKNOWN) == 1
    assert share(found, patch((0, 7.2)), Cell.FREE) == 1


@any_lidar
@pytest.mark.parametrize("road", [*ROADS.values(), ((-200, 0), (8, 0), (8.01, -0.15), (200, -0.15))])
def test_slopes_and_kerbs_are_no_drops(layers, road):
    found = LogOddsBayesFilter().map(drive([0], layers=layers, road=road), 0.2)
    assert share(found, patch((-20, 20), (-5, 5)), Cell.OCCUPIED) == 0
    assert share(found, patch((-7, 7), (-5, 5)), Cell.FREE) == 1


def test_mirror_images_in_a_wet_road_are_no_drops():
    points, heights, struck = cast(64, [box(12, 0)])
    images = points[struck == 0] - np.outer(2 * heights[struck == 0], (0, 0, 1))
    found = LogOddsBayesFilter().map([Scan(np.vstack([points, images]), Pose(z=1.8))], 0.2)
    assert share(found, patch((0, 9.4)), Cell.OCCUPIED) == 0


@any_filter
@pytest.mark.parametrize("suffix", [".npz", ".zarr"])
def test_heights_are_handed_out_and_a_saved_map_goes_on_as_one_run(kind, suffix, tmp_path):
    scans = drive([0, 1, 2], [box(9.1, 4, size=(0.1, 2), z=(0, 1.2))], layers=64, road=ROADS["ramp"], world_z=100)
    scans += [laser(100.5, floor=100)] * 2
    whole = kind(n_jobs=2).map(scans, 0.4)
    assert whole.elevation_at([[5, 0], [20, 0]]) == pytest.approx([100, 100.8], abs=0.06)
    assert whole.obstacle_height_at([9.1, 4.1]) == pytest.approx(1.2, abs=0.1)
    assert np.isnan([whole.obstacle_height_at([5, 0]), whole.elevation_at([900, 0])]).all()
    kind().map(scans[:1], 0.4).save(tmp_path / f"map{suffix}")
    resumed = load_map(tmp_path / f"map{suffix}")
    for scan in scans[1:]:
        kind().map([scan], into=resumed)
    for name in ("mass", "elevation", "obstacle_height"):
        np.testing.assert_array_equal(getattr(resumed, name), getattr(whole, name))


def test_level_lasers_alone_give_no_heights():
    found = LogOddsBayesFilter().map([laser(0.3), laser(0.9)], 0.2)
    assert list(found.layers) == ["log_odds"]
    assert np.isnan(found.elevation).all()
    assert np.isnan(found.obstacle_height).all()


@pytest.mark.parametrize(("floor", "ground"), [(0, "auto"), (0, 0.2), (7, 0.2)])
@pytest.mark.parametrize("degrees", [2, 6])
def test_a_tilted_laser_draws_walls_and_not_the_floor(floor, ground, degrees):
    mapper, pitch = LogOddsBayesFilter(Delta(ground=ground)), np.radians(degrees)
    assert (mapper.map([laser(floor + 0.2, pitch=pitch, floor=floor)], 0.1).labels != Cell.OCCUPIED).all()
    assert mapper.map([laser(floor + 0.2, 0.55, pitch, floor)], 0.1).labels_at([0.55, 0]) == Cell.OCCUPIED


@pytest.mark.parametrize(
    ("scan", "words"),
    [
        (lambda: laser(0.0, pitch=0.1, floor=-0.5), "floor's height is unknown.*ground=METRES"),
        (lambda: Scan(cast(16, [box(3, 0, size=(1, 9), z=(0, 5))], view=30)[0]), "no ground.*ground=METRES"),
        (lambda: Scan(cast(32)[0], Pose(pitch=0.28)), "not level"),
        (lambda: Scan(cast(32)[0], Pose(roll=np.pi / 2)), "steep at the scans' poses"),
    ],
)
def test_a_ground_that_cannot_be_trusted_is_named(scan, words):
    with pytest.warns(OgmWarning, match=words):
        LogOddsBayesFilter().map([scan()], 0.4)


@any_filter
def test_several_storeys_are_named_and_one_can_be_mapped(kind):
    scans = [laser(0.3, wall=4.1)] * 3 + [laser(3.8, floor=3.5)] * 12
    with pytest.warns(OgmWarning, match="z=0.3 and z=3.8.*storey="):
        assert kind().map(scans, 0.2).labels_at([4.1, 0]) == Cell.FREE
    np.testing.assert_array_equal(kind(storey=(0, 2)).map(scans, 0.2).mass, kind().map(scans[:3], 0.2).mass)
    with pytest.raises(OgmError, match="storey"):
        kind(storey=(8, 9)).map(scans)


def test_a_hill_and_a_drones_climb_are_one_storey():
    LogOddsBayesFilter().map([Scan([[2.0, 0.0]], Pose(x, z=0.15 * x)) for x in range(100)], 0.5)
    LogOddsBayesFilter().map([*drive([0], height=1.5), *drive([0], height=6)], 0.5)


def test_the_dynamic_grid_keeps_a_box_under_a_laser_also_after_saving(tmp_path):
    tracker = DynamicGridMap(grid=Grid((-10, 10), (-10, 10), 0.2), n_particles=2000, random_state=0)
    tracker.map(drive([0] * 6, [box(6.1, 0, size=(0.1, 1), z=(0, 0.6))])).save(tmp_path / "map.npz")
    for z, label in ((0.8, Cell.OCCUPIED), (0.3, Cell.FREE)):
        passing = [Scan(laser(z).points, Pose(z=z), 0.6 + i / 50, sensor="laser") for i in range(12)]
        assert tracker.map(passing, into=load_map(tmp_path / "map.npz")).labels_at([6.1, 0.1]) == label


def test_a_model_that_hands_on_deltas_measurement_keeps_the_heights():
    class HandsOn:
        def __init__(self, blank):
            self.blank = blank

        def measure(self, window, like):
            measurement = Delta().measure(window, like)
            if self.blank:
                measurement.mass[...] = 0, 0, 1
            return measurement

    scans = drive([-8, -4, 0], [box(0.2, 2.6, size=(0.2, 0.2), z=(0, 0.7))])
    np.testing.assert_array_equal(*(LogOddsBayesFilter(ism).map(scans, 0.4).mass for ism in (HandsOn(False), Delta())))
    assert (LogOddsBayesFilter(HandsOn(True)).map(scans, 0.4).labels == Cell.UNKNOWN).all()


def test_a_job_with_checkpoints_gives_the_serial_map_and_its_heights_can_be_drawn(tmp_path, monkeypatch, capsys):
    scans, store = sim.drive(sensors=sim.Lidar(range_max=30), duration=0.4, random_state=0), tmp_path / "m.zarr"
    monkeypatch.setattr(serial, "CHECKPOINT_PERIOD", 0)
    found, expected = (
        map_recordings(LogOddsBayesFilter(), scans, store, resolution=0.4),
        LogOddsBayesFilter().map(scans, 0.4),
    )
    for name in ("log_odds", "elevation", "obstacle_height"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))
    ground, obstacles = (
        image.get_array().filled(np.nan) for image in found.plot_heights(Figure().add_subplot()).images
    )
    np.testing.assert_array_equal([ground, obstacles], [expected.elevation, expected.obstacle_height])
    command = ["export", str(store), "--heights", "-o", str(tmp_path / "heights.png")]
    assert not main(command)
    LogOddsBayesFilter().map([laser(0.3)], 0.4).save(store)
    assert not list(store.glob("elevation/c/*/*"))
    assert main(command) == 1
    assert "no heights" in capsys.readouterr().err


def test_a_real_guard_rail_is_unbroken_and_the_grass_behind_it_is_no_label(data):
    scans = list(read_scans(data / "aimotive" / "drive"))
    assert rail_found(LogOddsBayesFilter().map(scans, 0.2)) > 0.97
    names, grid = {"sensor": scans[0].sensor, "teacher": scans[0].sensor}, Grid((-16, 16), (-16, 16), 0.4)
    y = labels.make_dataset(scans, **names, grid=grid, recipe="sless", cache=False)[1][25]
    across = scans[25].pose.levelled().apply(grid.centres())[..., 1]
    assert np.mean(y[(across > 4.5) & (across < 9.5)] == Cell.OCCUPIED) < 0.1
    assert np.mean(y[(across > -7) & (across < 0)] == Cell.FREE) > 0.99


def test_labels_have_the_edge_of_a_drop():
    scans = [Scan(scan.points, scan.pose, sensor="lidar") for scan in drive([3], road=LEDGE)]
    row = Grid((0, 8), (-0.5, 0.5), 1.0)
    y = labels.make_dataset(scans, sensor="lidar", teacher="lidar", grid=row, recipe="sless", cache=False)[1][0]
    assert y[0, [3, 4, 7]].tolist() == [Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN]
