"""The dynamic grid as a filter and an estimator, and its map."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

from ogm import (
    Cell,
    Delta,
    DynamicGridMap,
    DynamicMap,
    Gaussian,
    Grid,
    OccupancyMap,
    OgmError,
    OgmWarning,
    PolarGrid,
    Pose,
    Scan,
    load_map,
    sim,
)

AROUND = Grid(x=(-20, 20), y=(-16, 16), resolution=0.2)
WORLD = sim.World(
    [sim.Body.between("wall", (-30, -8), (40, -8)), sim.Body("car", 22, 4, velocity=(-6, 0))],
    ego=sim.Route([0, 1], [(0, 0), (4, 0)]),
)


class Dense(Delta):
    """Delta without its fast way."""

    def measure(self, window, like):
        return super().measure(window, like)


class Threes(Gaussian):
    n_frames = 3


def tracker(ism="delta", **options):
    return DynamicGridMap(ism, **{"grid": AROUND, "n_particles": 5000, "random_state": 0, **options})


def assert_same(a, b):
    assert (a.grid, a.time) == (b.grid, b.time)
    for name in ("masses", "velocity", "velocity_covariance", "path"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))


@pytest.fixture(scope="module")
def both():
    return list(
        sim.drive(WORLD, sensors={"laser": sim.Laser(), "radar": sim.PointRadar()}, duration=1.2, random_state=0)
    )


@pytest.fixture(scope="module")
def laser(both):
    return [scan for scan in both if scan.sensor == "laser"]


@pytest.fixture(scope="module")
def last(laser):
    return tracker().map(laser)


def test_the_fast_way_equals_the_dense_one(laser, last):
    assert_same(tracker(Dense()).map(laser), last)


def test_threads_change_nothing_but_the_seed_does(both):
    fused = tracker([("laser", "delta"), ("radar", "gaussian")], n_particles=120_000)
    one = fused.map(both[:20])
    assert_same(fused.set_params(n_jobs=3).map(both[:20]), one)
    assert not np.array_equal(fused.set_params(random_state=1).map(both[:20]).velocity, one.velocity)


def test_a_stream_and_a_saved_map_equal_the_batch(both, tmp_path):
    fused, live = tracker([("laser", "delta"), ("radar", Threes())]), None
    for scan in both[:20]:
        live = fused.map(scan, into=live)
    assert sum(scan.sensor == "radar" for scan in both[:20]) % 3  # Some wait for their group.
    live.save(tmp_path / "half.npz")
    whole, other_seed = fused.map(both), clone(fused).set_params(random_state=5)
    assert whole.objects()
    for half in (load_map(tmp_path / "half.npz"), pickle.loads(pickle.dumps(live)), live):
        assert other_seed.map(both[20:], into=half) is half
        assert_same(half, whole)


def test_tracked_maps_are_independent(laser, last):
    maps = list(tracker().track(laser))
    assert [now.time for now in maps] == [scan.time for scan in laser]
    assert_same(maps[5], tracker().map(laser[:6]))
    assert_same(tracker().map(laser[6:], into=maps[5]), last)
    assert_same(maps[6], tracker().map(laser[:7]))


def test_track_reads_no_scan_ahead(laser):
    scans = iter(laser)
    next(tracker().track(scans))
    assert next(scans) is laser[1]


def test_a_cell_without_particles_gives_birth():
    for reliability in (1.0, 0.5):
        now = tracker(Delta(p_hit=0.9), reliability=reliability).map(Scan([[3.1, 0.1]]))
        assert now.mass[*now.grid.cell_at([3.1, 0.1]), 1] == pytest.approx(0.8 * reliability)
        places = now.state.particles[:, :2] + (now.grid.x[0], now.grid.y[0])
        assert len(places) == 5000
        assert np.abs(places - (3.1, 0.1)).max() < 0.1001


def test_the_grid_follows_by_whole_cells_and_nothing_smears():
    origin = np.array([500_000.0, 5_400_000.0])
    post = origin + np.array([6.1, 3.1])
    poses = [Pose(*(origin + 0.37 * i), yaw=0.3 * i) for i in range(8)]
    now = tracker().map([Scan(pose.inverse().apply([post]), pose, 0.1 * i) for i, pose in enumerate(poses)])
    assert now.grid.shape == AROUND.shape
    assert np.mean(now.grid.x) == pytest.approx(poses[-1].x, abs=0.15)
    np.testing.assert_allclose(now.grid.centre_of(np.argwhere(now.masses.static > 0)), [post], rtol=0, atol=1e-6)


def test_the_grid_keeps_to_one_sensor_until_it_falls_silent():
    def scan(sensor, time):
        return Scan(
            [[2.0, 0.0]], Pose(x={"front": 3.1 + 0.01 * np.sin(99 * time), "rear": -1}[sensor]), time, sensor=sensor
        )

    scans = [scan(sensor, time) for time in np.arange(0, 1, 0.1) for sensor in ("front", "rear")]
    assert len({now.grid for now in tracker().track(scans)}) == 1
    assert np.mean(tracker(reference="rear").map(scans).grid.x) == pytest.approx(-1)
    assert np.mean(tracker().map([*scans, scan("rear", 3)]).grid.x) == pytest.approx(-1)


def test_a_map_made_by_the_caller_stays_in_place(laser):
    fixed = Grid(x=(5, 25), y=(0, 8), resolution=0.2)
    now = tracker().map(laser, into=DynamicMap(fixed))
    assert now.grid == fixed
    assert now.objects()[0].velocity == pytest.approx((-6, 0), abs=0.5)


def test_a_new_drive_or_a_clock_set_back_starts_afresh(laser):
    alone = tracker().map(Scan([[2.0, 0.0]]))
    np.testing.assert_array_equal(tracker().map([*laser, Scan([[2.0, 0.0]], time=9, drive="b")]).mass, alone.mass)
    with pytest.warns(OgmWarning, match="went back by 1.1 s"):
        again = tracker().map([*laser, Scan([[2.0, 0.0]], drive=laser[0].drive)])
    assert_same(again, alone)


def test_a_late_scan_counts_but_does_not_turn_the_clock_back():
    now = tracker().map([Scan([[2.1, 0.1]], time=5), Scan([[0.1, 2.1]], time=4.9)])
    assert now.time == 5
    assert now.labels_at([[2.1, 0.1], [0.1, 2.1]]).tolist() == [Cell.OCCUPIED] * 2


def test_scans_without_times_are_pointed_out():
    with pytest.warns(OgmWarning, match="one time") as caught:
        tracker().map([Scan([[2.0, 0.0]])] * 70)
    assert len(caught) == 1


def test_evidence_fades_by_elapsed_time():
    scans = [Scan([[2.1, 0.1]]), Scan(np.empty((0, 2)), time=3)]
    assert tracker(decay_time=3).map(scans).mass[..., 1].max() == pytest.approx(0.4 / np.e)
    assert tracker(decay_time=None).map(scans).mass[..., 1].max() == pytest.approx(0.4)


returns = st.lists(st.tuples(st.floats(-5, 5), st.floats(-5, 5), st.floats(-60, 60) | st.just(np.nan)), max_size=12)
steps = st.tuples(returns, st.sampled_from([0, 1e-9, 0.002, 0.05, 0.1, 0.5, 1e9]), st.floats(-2, 2), st.booleans())


@settings(deadline=None, max_examples=60)
@given(st.lists(steps, min_size=1, max_size=12), st.sampled_from([Delta(p_hit=0.999, p_miss=0.001), Gaussian()]))
def test_masses_stay_a_distribution_through_any_scans(cycles, ism):
    now, time, small = None, 0.0, tracker(ism, grid=Grid((-4, 4), (-3, 3), 0.5), n_particles=300)
    for points, seconds, x, has_doppler in cycles:
        points, time = np.reshape(points, (-1, 3)), time + seconds
        now = small.map(
            Scan(points[:, :2], Pose(x), time, radial_velocity=points[:, 2] if has_doppler else None), into=now
        )
        for masses in (np.array(now.masses), np.moveaxis(now.mass, -1, 0)):
            assert masses.min() >= 0
            np.testing.assert_allclose(masses.sum(axis=0), 1, atol=1e-5)
        assert np.isfinite(now.state.particles).all()
        assert np.isfinite(now.velocity_std).all()


def test_the_state_does_not_grow():
    scans = [Scan([[1.0, 1.0]], Pose(0.01 * i), 0.1 * i, radial_velocity=[3.0] if i % 2 else None) for i in range(1400)]
    small = tracker(grid=Grid((-2, 2), (-2, 2), 0.5), n_particles=50, max_speed=1)
    now = small.map(scans[:1100])
    size = len(pickle.dumps(now))
    assert len(pickle.dumps(small.map(scans[1100:], into=now))) < size + 2000


def test_the_views_of_a_map_agree(last):
    centres, dynamic = last.grid.centres(), last.labels == Cell.DYNAMIC
    np.testing.assert_array_equal(last.velocity_at(centres), last.velocity)
    np.testing.assert_array_equal(last.labels_at(centres), last.labels)
    np.testing.assert_array_equal(last.probability_at(centres), last.probability)
    np.testing.assert_array_equal(last.velocity.any(axis=-1), dynamic)
    assert 0.02 < np.median(last.velocity_std[dynamic]) < 1
    assert last.velocity_at([1e9, np.nan]).tolist() == [0, 0]
    assert last.free_space().area == pytest.approx((last.labels == Cell.FREE).sum() * 0.04)
    with pytest.raises(ValueError, match="read-only"):
        last.masses.static[0, 0] = 1


def test_a_crop_keeps_velocities_and_goes_on(laser, last):
    part = tracker().map(laser[:-1]).crop((8, 22), (1, 7))
    assert part.objects()[0].velocity == pytest.approx((-6, 0), abs=0.5)
    grid = part.grid
    assert tracker().map(laser[-1], into=part).grid == grid
    assert part.objects()[0].box.hausdorff_distance(last.objects()[0].box) < 0.5


@pytest.mark.parametrize("suffix", ["yaml", "png", "npz"])
def test_a_map_saves_in_every_format(last, tmp_path, suffix):
    last.save(tmp_path / f"map.{suffix}")
    if suffix == "png":
        assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")
    else:
        found = load_map(tmp_path / f"map.{suffix}").labels
        np.testing.assert_array_equal(found, np.where((last.labels == 3) & (suffix == "yaml"), 1, last.labels))


@pytest.mark.parametrize("name", ["masses", "particles", "cells"])
def test_a_damaged_file_is_refused(last, tmp_path, name):
    last.save(tmp_path / "map.npz")
    with np.load(tmp_path / "map.npz") as file:
        arrays = dict(file)
    np.savez(tmp_path / "bad.npz", **{**arrays, name: -arrays[name]})
    with pytest.raises(OgmError, match=r"bad\.npz is damaged"):
        load_map(tmp_path / "bad.npz")


@pytest.mark.parametrize("grid", [AROUND, PolarGrid((-1, 1), (0, 20), (100, 100))])
def test_predictions_lie_in_the_frame_of_the_last_scan(grid):
    world = sim.World(WORLD.bodies, ego=sim.Route([0, 1], [(0, 0), (4, 1)], [0, 0.5]))
    drive = sim.drive(world, sensors=sim.Laser(), duration=1.2, random_state=0)
    X, truth = [list(drive)], drive.truth(drive[-1], grid)
    fitted = pickle.loads(pickle.dumps(clone(tracker(grid=grid)).set_params(ism__p_hit=0.8).fit(X)))
    labels, mass = fitted.predict(X), fitted.predict_mass(X)
    assert fitted.ism_.p_hit == 0.8
    assert (truth[labels[0] == Cell.DYNAMIC] == Cell.DYNAMIC).mean() > 0.6
    np.testing.assert_allclose(fitted.predict_proba(X), mass[..., 1] + mass[..., 2] / 2, atol=1e-6)
    assert fitted.score(X, labels) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"n_particles": 0},
        {"n_particles": 10**12},
        {"doppler": "no"},
        {"sigma_doppler": 0},
        {"max_speed": 0.1},
        {"reliability": 1.5},
        {"velocity_noise": np.nan},
        {"decay_time": -1},
        {"random_state": -1},
        {"n_jobs": 0},
        {"grid": (10, 10)},
    ],
    ids=str,
)
def test_a_bad_parameter_is_named_before_any_scan_is_read(options):
    with pytest.raises(OgmError, match=next(iter(options))):
        tracker(**options).track([])


def test_bad_input_is_named_and_leaves_the_map_alone(laser, last):
    with pytest.raises(OgmError, match="must be of type DynamicMap"):
        tracker().map(laser, into=OccupancyMap(AROUND))
    now = tracker().map(laser)
    for scan, message in [(Scan([[1.0, 0.0]], Pose(1e30)), "too far out"), (Scan([[1.0, 0.0]], None), "no pose")]:
        with pytest.raises(OgmError, match=message):
            tracker().map(scan, into=now)
    with pytest.raises(OgmError, match=r"resolution is 0\.5"):
        tracker().map(laser, 0.5, into=now)
    assert_same(now, last)
