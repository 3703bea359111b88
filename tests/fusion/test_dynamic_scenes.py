"""The dynamic grid on scenes whose motion is known."""

import numpy as np
import pytest
import shapely

from benchmarks.accuracy import dynamic_lidar, dynamic_weights
from ogm import Cell, Delta, DynamicGridMap, Grid, Measurement, Pose, Scan, load_map, read_scans, sim
from ogm.core.lattice import Lattice
from ogm.filtering.batches import Batch
from ogm.fusion.dynamic.observation import observe
from ogm.fusion.dynamic.scan_matching import BIAS, WEIGHTS

AROUND = Grid(x=(-30, 30), y=(-30, 30), resolution=0.2)
# Behind what moves: a beam that meets nothing frees nothing.
FAR_WALL = sim.Body.between("wall", (25, -60), (25, 60))
WALL = sim.Body.between("wall", (-60, -9), (120, -9))


def tracker(ism="delta", **options):
    return DynamicGridMap(ism, **{"grid": AROUND, "n_particles": 20_000, "random_state": 0, **options})


def driving(bodies, sensor, speed=0.0, duration=1.35):
    world = sim.World(bodies, ego=sim.Route([0, 1], [(0, 0), (speed, 0)]))
    return sim.drive(world, sensors=sensor, duration=duration, random_state=0)


def dynamic_places(now):
    return now.grid.centre_of(np.argwhere(now.labels == Cell.DYNAMIC))


@pytest.mark.parametrize(
    ("body", "speed"),
    [
        (sim.Body("car", 12, -26, velocity=(0, 40)), 0),
        (sim.Body("car", 38, 4, velocity=(-15, 0)), 10),
        (sim.Body("car", -16, 4, velocity=(40, 0)), 25),
        (sim.Body("truck", 0, 4, velocity=(20, 0)), 20),
        (sim.Body("pedestrian", 12, 3, velocity=(0.5, -1.2)), 5),
    ],
    ids=["crossing", "oncoming", "overtaking", "long side in step", "pedestrian"],
)
def test_lidar_finds_the_mover_and_nothing_else(body, speed):
    scans = driving(
        [body, sim.Body.between("wall", (-60, -28), (120, -28)), sim.Body("car", 20, -5)], sim.Lidar(), speed
    )
    now = tracker().map(scans)
    found, truth = now.objects()[0], scans.world.boxes(now.time)[0].footprint()
    # One cycle, not a mean: rings on the roof of a car close by pull it up to 0.6 m/s towards the sensor's velocity.
    assert np.hypot(*np.subtract(found.velocity, body.velocity)) < 0.75
    assert truth.buffer(1.0).contains(found.box)
    assert shapely.contains_xy(truth.buffer(1.0), *dynamic_places(now).T).mean() > 0.95


@pytest.mark.parametrize("resolution", [0.1, 0.2, 0.4])
def test_a_slow_side_has_its_velocity_whatever_the_cells(resolution):
    scans = driving([sim.Body("car", 8, -2, velocity=(0, 2)), FAR_WALL], sim.Laser())
    now = tracker(grid=Grid((-15, 15), (-15, 15), 1.0)).map(scans, resolution)
    assert now.grid.resolution == resolution
    assert now.objects()[0].velocity == pytest.approx((0, 2), abs=0.4)


def test_a_guardrail_and_a_wall_at_a_grazing_angle_stay_static():
    scans = driving([WALL, sim.Body.between("guardrail", (-60, 3), (120, 3))], sim.Lidar(), 30, duration=2)
    labels = np.array([now.labels for now in tracker().track(scans)])
    assert (labels == Cell.DYNAMIC).sum() < 0.01 * (labels == Cell.OCCUPIED).sum()


@pytest.mark.parametrize("seed", [0, 7])
def test_on_a_motorway_the_verges_stand_and_the_vehicles_that_keep_pace_move(seed):
    scans = sim.drive("motorway", sensors=sim.Lidar(), duration=1.5, random_state=seed)
    now = DynamicGridMap(random_state=0).map(scans)
    boxes = scans.world.boxes(now.time)
    traffic = shapely.union_all([box.footprint() for box in boxes]).buffer(1.5)
    ghosts = ~shapely.contains_xy(traffic, *dynamic_places(now).T)
    assert ghosts.sum() < 0.002 * (now.labels == Cell.OCCUPIED).sum()
    for box in boxes[-3:]:
        found = next(each for each in now.objects() if each.box.intersects(box.footprint()))
        assert found.velocity == pytest.approx(box.velocity, abs=1)


def test_a_car_is_followed_up_a_hill():
    hill = Pose(pitch=-0.08)
    scans = list(driving([WALL, sim.Body("car", 18, 0, velocity=(25, 0))], sim.Lidar(), 25))
    for scan in scans:
        scan.pose = hill @ scan.pose
    assert tracker().map(scans).objects()[0].velocity == pytest.approx((25, 0), abs=1)


def test_a_saved_lidar_map_goes_on_to_the_bit(tmp_path):
    scans = list(sim.drive("motorway", sensors=sim.Lidar(), duration=0.7, random_state=0))
    tracker().map(scans[:5]).save(tmp_path / "half.npz")
    resumed = tracker(n_jobs=2).map(scans[5:], into=load_map(tmp_path / "half.npz"))
    np.testing.assert_array_equal(resumed.masses, tracker().map(scans).masses)


def test_a_wall_that_a_truck_uncovers_stays_static():
    for now in tracker().track(driving([WALL, sim.Body("truck", -8, -4, velocity=(10, 0))], sim.Laser())):
        assert (dynamic_places(now)[:, 1] > -8).all()
    assert now.objects()


def test_a_car_that_stops_turns_static_and_one_that_starts_dynamic():
    route = sim.Route([0, 1.5, 3.5, 6], [(10, -8), (10, -2), (10, -2), (10, 8)], np.pi / 2)
    maps = list(
        tracker(grid=Grid((0, 15), (-15, 15), 0.2)).track(
            driving([sim.Body("car", route=route), FAR_WALL], sim.Laser(), duration=4.6)
        )
    )
    shares = [(now.labels == Cell.DYNAMIC).sum() / np.isin(now.labels, (1, 3)).sum() for now in maps]
    assert shares[14] > 0.7
    assert shares[34] == 0
    assert shares[45] > 0.7


def test_dynamic_mass_coasts_on_while_a_car_is_hidden():
    scans = list(driving([sim.Body("car", 10, -8, velocity=(0, 10))], sim.Laser()))
    seen = tracker().map(scans)
    later = tracker().map(
        Scan(np.empty((0, 2)), scans[-1].pose, seen.time + 0.3, drive=scans[0].drive), into=seen.snapshot()
    )

    def centre(now):
        return np.average(now.grid.centres().reshape(-1, 2), axis=0, weights=now.masses.dynamic.ravel())

    assert centre(later) - centre(seen) == pytest.approx((0, 3), abs=0.3)


def test_uneven_steps_and_a_gap():
    world = sim.World([WALL, sim.Body("car", -15, 5, velocity=(12, 0))])
    times = np.cumsum([0, 0.05, 0.17, 0.08, 0.02, 0.2, 0.11, 0.5, 0.07, 0.13, 0.1])
    now = tracker().map([sim.Laser().scan(world, time, random_state=0) for time in times])
    assert now.objects()[0].velocity == pytest.approx((12, 0), abs=0.5)


class Blind:
    """A model that, like a learned one, gives no Doppler; and that takes all it sees for movable."""

    def measure(self, window, like):
        mass = Delta(p_hit=0.9).measure(window, like).mass
        return Measurement(mass, like, dynamic=mass[..., 1])


@pytest.mark.parametrize("ism", ["gaussian", "delta", Blind()])
def test_radar_gives_the_whole_velocity_of_a_crossing_car(ism):
    scans = driving([WALL, sim.Body("car", 22, -8, velocity=(-3, 12))], sim.PointRadar(), 3)
    assert tracker(ism).map(scans).objects(min_cells=1)[0].velocity == pytest.approx((-3, 12), abs=1)


def test_the_clutter_behind_walls_in_a_radar_image_stays_static():
    scans = sim.drive("town", sensors=sim.SpinningRadar(), duration=2, untidy=True, random_state=1)
    now = DynamicGridMap("cfar", random_state=0).map(scans)
    traffic = shapely.union_all([box.footprint() for box in scans.world.boxes(now.time) if any(box.velocity)])
    real = [each.box.distance(traffic) < 1.5 for each in now.objects()]
    assert real.count(True) >= 1
    assert real.count(False) <= 5


def test_what_can_move_but_is_parked_is_static():
    now = tracker(Blind()).map(driving([sim.Body("car", 12, 3)], sim.Laser(), 5))
    assert (now.labels == Cell.OCCUPIED).sum() > 20
    assert not now.objects(min_cells=1)


def test_doppler_cuts_the_false_dynamic_cells_on_a_guardrail():
    scans = list(driving([sim.Body.between("guardrail", (-20, -4), (120, -4))], sim.PointRadar(), 20, duration=2))
    without, with_doppler = (
        sum(len(dynamic_places(now)) for now in tracker("gaussian", doppler=doppler).track(scans))
        for doppler in (False, True)
    )
    assert with_doppler < without / 5


def test_doppler_goes_to_the_nine_cells_that_are_occupied_enough():
    class Given:
        speeds = None

        def measure(self, window, like):
            occupied = np.full(like.shape, 0.196)
            occupied[1, 1] = 0.195
            return Measurement(np.dstack([0 * occupied, occupied, 1 - occupied]), like, radial_velocity=self.speeds)

    def doppler_of(model):
        batch = Batch(model, [Scan([[2.5, 2.5]], Pose(), radial_velocity=[4.0])], False, 0)
        seen, layer = observe(batch, Lattice.of(Grid((0, 5), (0, 5), 1.0)), doppler=True), np.full((5, 5), np.nan)
        layer.flat[seen.hits] = seen.doppler
        return layer

    expected, model = np.full((5, 5), np.nan), Given()
    expected[1:4, 1:4], expected[1, 1] = 4, np.nan
    np.testing.assert_array_equal(doppler_of(model), expected)
    model.speeds = np.full((5, 5), np.nan)
    model.speeds[[0, 2], 2] = expected[[0, 2], 2] = -7
    np.testing.assert_array_equal(doppler_of(model), expected)


def test_a_real_street_stays_static(data):
    labels = tracker().map(read_scans(data / "kitti")).labels
    assert (labels == Cell.DYNAMIC).sum() < 0.01 * (labels == Cell.OCCUPIED).sum()


def test_a_real_median_stands_beside_three_vehicles(data):
    now = DynamicGridMap(random_state=0).map(read_scans(data / "aimotive" / "drive")[-20:])
    assert dynamic_lidar.median_share(now) < 0.02
    assert [np.hypot(*each.velocity) for each in dynamic_lidar.vehicles_found(now)] == pytest.approx([24] * 3, abs=1.5)
    assert len(now.objects()) < 10


def test_the_classifier_tells_moving_segments_in_the_samples_that_its_script_collects():
    features, moves = dynamic_weights.samples(dynamic_weights.TEST_SEED, ("crossing",))
    said_to_move = BIAS + features @ list(WEIGHTS.values()) > 0
    assert said_to_move[moves].mean() > 0.5 > 5 * said_to_move[~moves].mean()
