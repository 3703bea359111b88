import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from ogm import (
    Cell,
    Delta,
    DempsterShaferFusion,
    EvidentialMap,
    Gaussian,
    Grid,
    LogOddsBayesFilter,
    MapTooLargeError,
    Measurement,
    OccupancyMap,
    OgmError,
    PolarGrid,
    Pose,
    Scan,
    load_map,
    read_scans,
    sim,
)
from ogm.cli import main
from ogm.fusion import combine, discount
from tests.fusion.test_rules import RULES, from_peer, masses, rules, to_peer
from tests.scenes import TEN, MarksReturns, beam, random_scans

ONE = Grid((0, 1), (0, 1), 1.0)
GRID = Grid((-5, 5), (-4, 4), 0.5)


class Says:
    """Says the same of every cell: the mass whose number is the scan's time."""

    def __init__(self, masses, dynamic=None):
        self.masses, self.dynamic = masses, dynamic

    def measure(self, window, like):
        dynamic = None if self.dynamic is None else np.full(like.shape, self.dynamic)
        return Measurement(np.broadcast_to(self.masses[int(window[-1].time)], (*like.shape, 3)), like, dynamic=dynamic)


class Dense(Delta):
    """Delta without its fast way."""

    def measure(self, window, like):
        return super().measure(window, like)


def ticks(n):
    return [beam(0.2, time=i) for i in range(n)]


def fused(sequence, **parameters):
    """The masses and the conflict of a cell after these measurements."""
    result = DempsterShaferFusion(Says(sequence), **parameters).map(ticks(len(sequence)), into=EvidentialMap(ONE))
    return result.mass[0, 0], result.conflict[0, 0]


def two_sensors(n=6):
    pairs = zip(random_scans(0, n, sensor="a"), random_scans(1, n, sensor="b"), strict=True)
    return [scan for pair in pairs for scan in pair]


def assert_same(one, other):
    assert one.grid == other.grid
    for name in ("mass", "conflict", "labels", "path"):
        assert_array_equal(getattr(one, name), getattr(other, name))


@given(st.lists(masses(3), min_size=1, max_size=8), st.sampled_from(["dempster", "yager"]))
def test_the_filter_equals_pybelief(sequence, rule):
    expected, agreement = to_peer([0, 0, 1]), 1
    for mass in sequence:
        seen = to_peer(mass).discount(0.3)
        agreement *= 1 - expected.conflict(seen)
        expected = getattr(expected, f"combine_{rule}")(seen)
    mass, conflict = fused(sequence, rule=rule, reliability=0.7, min_unknown=0, conflict_fade=0)
    assert_allclose([*mass, conflict], [*from_peer(expected, 3), 1 - agreement], atol=1e-5)


@given(st.lists(st.floats(0.05, 0.95), min_size=1, max_size=10))
def test_on_bayesian_masses_dempster_equals_the_log_odds_filter(probabilities):
    model, window = Says([(1 - p, p, 0) for p in probabilities]), [ticks(len(probabilities))]
    expected = LogOddsBayesFilter(model, grid=ONE, clamp=None).predict_proba(window)
    assert_allclose(DempsterShaferFusion(model, grid=ONE, min_unknown=0).predict_proba(window), expected, atol=1e-5)


@given(st.lists(masses(3), min_size=1, max_size=12), rules, st.sampled_from([0, 0.05]), st.sampled_from([None, 3]))
def test_cells_stay_masses_through_any_sequence(sequence, rule, floor, decay_time):
    mass, conflict = fused(sequence * 3, rule=rule, min_unknown=floor, decay_time=decay_time)
    assert mass.min() >= 0 and mass[2] >= floor - 1e-6 and abs(mass.sum() - 1) < 1e-5 and 0 <= conflict <= 1


def test_a_certain_source_does_not_overrule_the_others():
    mass, conflict = fused([(1, 0, 0), (0, 1, 0)], min_unknown=0)
    assert (mass.tolist(), conflict) == ([0, 0, 1], 1)
    mass, conflict = fused([(0.9, 0, 0.1), (0, 0.9, 0.1)])
    assert_allclose([*mass, conflict], (0.474, 0.474, 0.053, 0.81), atol=5e-4)
    assert fused([(0, 1, 0)] + [(0.8, 0, 0.2)] * 3)[0][0] > 0.7
    assert fused([(0, 1, 0)] + [(0.8, 0, 0.2)] * 3, min_unknown=0)[0][1] == pytest.approx(1)


@pytest.mark.parametrize("rule", RULES)
def test_a_certain_cell_can_change_and_the_conflict_shows_it(rule):
    mapper = DempsterShaferFusion(rule=rule)
    room = mapper.map([beam(2.0)] * 1000, into=EvidentialMap(TEN))
    assert (room.labels_at([2.5, 0.5]), room.conflict.max()) == (Cell.OCCUPIED, 0)
    mapper.map([beam(4.0)] * 15, into=room)
    assert room.labels_at([2.5, 0.5]) == Cell.FREE
    assert np.argwhere(room.conflict).tolist() == [[0, 2]]
    assert_allclose(room.conflict_at([[2.5, 0.5], [-3, 0]]), [room.conflict[0, 2], 0])
    assert room.conflict[0, 2] > (0.3 if rule == "yager" else 0.5)  # Yager gives way sooner.
    assert mapper.map([beam(4.0)] * 150, into=room).conflict.max() < 0.01


def test_lasting_disagreement_stays_in_the_conflict_layer():
    assert fused([(0.4, 0, 0.6), (0, 0.4, 0.6)] * 100)[1] > 0.7


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("form", [dict, list])
def test_each_sensor_has_its_own_reliability(rule, form):
    scans, trust = two_sensors(), {"a": 0.9, "b": 0.3}
    expected = np.float32([0, 0, 1])
    for scan in scans:
        expected = combine(expected, discount(Delta().measure([scan], GRID).mass, trust[scan.sensor]), rule=rule)
    mapper = DempsterShaferFusion(rule=rule, reliability=form(trust.items()), min_unknown=0)
    assert_allclose(mapper.map(scans, into=EvidentialMap(GRID)).mass, expected, atol=1e-6)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("delta", [{}, {"p_miss": 0.5}, {"p_hit": 0.999}])
def test_footprints_give_the_same_bits_as_dense_measurements(rule, delta):
    scans = random_scans(3, 12, 150)
    fast, dense = (DempsterShaferFusion(model(**delta), rule=rule).map(scans, 0.05) for model in (Delta, Dense))
    assert fast.conflict.any() != ("p_miss" in delta)
    for name in ("mass", "conflict"):
        assert_array_equal(*(getattr(each.crop(dense.grid.x, dense.grid.y), name) for each in (fast, dense)))


def test_threads_give_the_same_bits():
    scans = random_scans(0, 12, 5000)
    assert_same(*(DempsterShaferFusion(rule="pcr6", n_jobs=n).map(scans, 0.1) for n in (1, 3)))


def test_a_stream_and_a_resumed_map_equal_the_batch(tmp_path):
    scans = two_sensors(7)
    mapper = DempsterShaferFusion([("a", Delta), ("b", MarksReturns(3))], reliability={"a": 1, "b": 0.5}, rule="yager")
    whole, stream = mapper.map(scans, 0.25), None
    for scan in scans:
        stream = mapper.map(scan, 0.25, into=stream)
    mapper.map(scans[:9], 0.25).save(tmp_path / "half.npz")
    assert_same(stream, whole)
    assert_same(mapper.map(scans[9:], into=load_map(tmp_path / "half.npz")), whole)


def test_cells_out_of_sight_decay_by_elapsed_time(tmp_path):
    mapper, far = DempsterShaferFusion(decay_time=2), Scan([[1.0, 0.0]], Pose(900, 0), time=3)
    before = mapper.map([beam(2.0), beam(4.0)], 1.0)
    before.save(tmp_path / "before.npz")
    resumed = mapper.map(far, into=load_map(tmp_path / "before.npz"))
    for after in (mapper.map([beam(2.0), beam(4.0), far], 1.0), resumed):
        after = after.crop(before.grid.x, before.grid.y)
        assert_allclose(after.mass, discount(before.mass, np.exp(-1.5)), atol=1e-6)
        assert_allclose(after.conflict, before.conflict * np.exp(-1.5), atol=1e-6)


@pytest.mark.parametrize(("dynamic", "expected"), [("occupied", (0.1, 0.7, 0.2)), ("unknown", (0.1, 0.2, 0.7))])
def test_dynamic_mass_is_occupied_or_left_out(dynamic, expected):
    mapper = DempsterShaferFusion(Says([(0.1, 0.7, 0.2)], dynamic=0.5), grid=ONE, dynamic=dynamic)
    assert_allclose(mapper.predict_mass([ticks(1)])[0, 0, 0], expected, atol=1e-6)


def test_polar_grids_take_reliability_and_decay():
    polar = PolarGrid(azimuth=(-0.1, 0.1), range=(0, 5), shape=(1, 5))
    mapper = DempsterShaferFusion(Says([(0, 0.8, 0.2), (0.4, 0, 0.6)]), grid=polar, reliability=0.5, decay_time=1)
    expected = combine(discount((0, 0.4, 0.6), np.exp(-1)), (0.2, 0, 0.8))
    assert_allclose(mapper.predict_mass([ticks(2)]), np.broadcast_to(expected, (1, 1, 5, 3)), atol=1e-6)


def test_auto_thresholds_and_a_search_recover_what_made_the_labels():
    X = [random_scans(seed, n_scans=6) for seed in range(4)]
    y = DempsterShaferFusion(grid=GRID, rule="yager", free_threshold=0.3, occupied_threshold=0.55).predict(X)
    mapper = DempsterShaferFusion(grid=GRID, free_threshold="auto", occupied_threshold="auto")
    assert mapper.set_params(rule="yager").fit(X, y).score(X, y) == 1
    search = GridSearchCV(clone(mapper), {"rule": RULES, "ism__p_hit": [0.55, 0.7]}, cv=2).fit(X, y)
    assert (search.best_params_["ism__p_hit"], search.best_score_) == (0.7, 1)


def test_a_map_for_ros_keeps_its_labels(tmp_path):
    room = DempsterShaferFusion().map(random_scans(0), 0.25)
    room.save(tmp_path / "room.yaml")
    assert_array_equal(load_map(tmp_path / "room.yaml").labels, room.labels)


def test_a_file_with_impossible_masses_is_refused(tmp_path):
    room = DempsterShaferFusion().map([beam(2.0)], 1.0)
    room.layers["free"].tile((0, 0))[0, 0] = 0.9
    room.save(tmp_path / "room.npz")
    with pytest.raises(OgmError, match=r"room\.npz is damaged.*sum to 1"):
        load_map(tmp_path / "room.npz")


def test_a_refused_scan_leaves_the_map_alone():
    mapper = DempsterShaferFusion(reliability={"": 1})
    room = mapper.map([beam(2.0)], 0.05)
    with pytest.raises(MapTooLargeError, match="Scan 0"):
        mapper.map(Scan([[1.0, 0.0]], Pose(1e4, 1e4)), into=room)
    with pytest.raises(OgmError, match="no value for the sensor 'radar'"):
        mapper.map(Scan([[9.0, 0.0]], sensor="radar"), into=room)
    assert_same(room, mapper.map([beam(2.0)], 0.05))


@pytest.mark.parametrize(
    "bad",
    [
        {"rule": "pcr5"},
        {"reliability": 1.5},
        {"reliability": {"radar": -1}},
        {"reliability": [0.5, 1]},
        {"reliability": [("a", 1), ("a", 0.5)]},
        {"min_unknown": np.nan},
        {"decay_time": 0},
        {"conflict_fade": 2},
        {"dynamic": True},
    ],
)
def test_a_bad_parameter_is_named(bad):
    with pytest.raises(OgmError, match=next(iter(bad))):
        DempsterShaferFusion(**bad).map([])


def test_each_filter_needs_its_own_kind_of_map():
    with pytest.raises(OgmError, match="must be of type EvidentialMap"):
        DempsterShaferFusion().map([], into=OccupancyMap(TEN))
    with pytest.raises(OgmError, match="must be of type OccupancyMap"):
        LogOddsBayesFilter().map([], into=EvidentialMap(TEN))


def test_six_radars_and_a_laser_map_a_simulated_street():
    radars = {f"radar{i}": sim.PointRadar(mounting=Pose(1.5, 0, i * np.pi / 3, z=0.5)) for i in range(6)}
    drive = sim.drive("town", sensors=radars | {"laser": sim.Laser()}, duration=0.5, random_state=7)
    models = [*((name, Gaussian(max_range=30)) for name in radars), ("laser", Delta(max_range=30))]
    street = DempsterShaferFusion(models, reliability=dict.fromkeys(radars, 0.5) | {"laser": 1}).map(drive, 0.4)
    taken = drive.world.truth(street.grid, 0.5) != Cell.FREE
    assert taken[street.labels == Cell.OCCUPIED].mean() > 0.9
    # Rays to radar ghosts free cells inside houses, so the bar is set against chance.
    assert taken[street.mass[..., 0] > 0.5].mean() < taken.mean() / 3


def test_the_command_fuses_real_lidar_and_radar(data, tmp_path):
    sensors, output = ["LIDAR_TOP", "RADAR_FRONT"], tmp_path / "fused.npz"
    options = "--drive scene-0916 --filter dempster --max-range 30 -r 0.5 --sensor LIDAR_TOP --sensor RADAR_FRONT"
    trust = ["--set", "reliability={LIDAR_TOP: 1, RADAR_FRONT: 0.5}"]
    assert not main(["map", str(data / "nuscenes"), "-o", str(output), *options.split(), *trust])
    documented = Gaussian.for_mapping()
    mapper = DempsterShaferFusion(
        list(zip(sensors, (Delta(max_range=30), documented.set_params(max_range=30)), strict=True)),
        reliability={"LIDAR_TOP": 1, "RADAR_FRONT": 0.5},
    )
    result = load_map(output)
    assert_same(result, mapper.map(read_scans(data / "nuscenes", drive="scene-0916", sensor=sensors), 0.5))
    assert np.mean(result.labels_at(result.path) == Cell.FREE) > 0.95
