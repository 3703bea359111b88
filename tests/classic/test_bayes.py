import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ogm import (
    Cell,
    Delta,
    Grid,
    LogOddsBayesFilter,
    MapTooLargeError,
    Measurement,
    OccupancyMap,
    OgmError,
    Pose,
    Scan,
    load_map,
    read_scans,
)
from tests.reference import reference_map, touched_cells
from tests.scenes import HIT, MISS, TEN, MarksReturns, beam, first_row, on_ten, random_scans

seeds = st.integers(0, 10_000)
hits, misses = st.floats(0.51, 0.95), st.floats(0.05, 0.49)


def nonzero(cells):
    return {cell: value for cell, value in cells.items() if value}


@given(seeds, hits, misses, st.sampled_from([0.1, 0.25, 1.0]))
def test_equals_the_slow_reference(seed, p_hit, p_miss, resolution):
    scans = random_scans(seed, n_points=8)
    found = LogOddsBayesFilter(Delta(p_hit=p_hit, p_miss=p_miss)).map(scans, resolution)
    assert touched_cells(found) == nonzero(reference_map(scans, resolution, p_hit=p_hit, p_miss=p_miss))


@pytest.mark.filterwarnings("ignore:.*out of time order")
def test_the_intel_log_equals_the_slow_reference_for_any_n_jobs(data):
    scans = list(read_scans(data / "carmen/intel.gfs.log"))
    expected = nonzero(reference_map(scans, 0.05))
    for n_jobs in (1, 2, 5):
        assert touched_cells(LogOddsBayesFilter(n_jobs=n_jobs).map(scans)) == expected


@pytest.mark.parametrize("n_jobs", [2, 3, -1])
def test_threads_change_no_bit(n_jobs):
    scans = random_scans(0, n_scans=60, n_points=4000)
    serial, threaded = (LogOddsBayesFilter(n_jobs=n).map(scans) for n in (None, n_jobs))
    assert serial.log_odds.tobytes() == threaded.log_odds.tobytes()
    assert np.array_equal(serial.path, threaded.path)


def test_one_filter_serves_several_threads_at_once():
    scans, mapper = random_scans(0, n_scans=20, n_points=3000), LogOddsBayesFilter(n_jobs=2)
    with ThreadPoolExecutor(4) as pool:
        results = set(pool.map(lambda _: mapper.map(scans).log_odds.tobytes(), range(8)))
    assert results == {mapper.map(scans).log_odds.tobytes()}


@given(seeds, st.permutations(range(5)))
def test_order_does_not_matter_unclamped(seed, order):
    scans, mapper = random_scans(seed), LogOddsBayesFilter(clamp=None)
    assert_allclose(mapper.map([scans[i] for i in order], 0.5).log_odds, mapper.map(scans, 0.5).log_odds, atol=1e-5)


@given(st.lists(st.booleans(), min_size=1, max_size=12), hits, misses, st.floats(0.05, 0.95))
def test_equals_bayes_rule_in_probability_space(is_hit, p_hit, p_miss, prior):
    belief = prior
    for hit in is_hit:
        likelihood = p_hit if hit else p_miss
        belief = likelihood * belief / (likelihood * belief + (1 - likelihood) * (1 - belief))
    mapper = LogOddsBayesFilter(Delta(p_hit=p_hit, p_miss=p_miss), prior=prior, clamp=None)
    found = mapper.map([beam(2.0 if hit else 4.0) for hit in is_hit], 1.0)
    assert found.probability_at((2.5, 0.5)) == pytest.approx(belief, rel=1e-4)


@given(seeds, st.floats(0.2, 0.49), st.floats(0.51, 0.9))
def test_stays_within_the_clamp_and_reaches_it(seed, low, high):
    probability = LogOddsBayesFilter(clamp=(low, high)).map(random_scans(seed, 1) * 5, 0.1).probability
    assert (probability.min(), probability.max()) == pytest.approx((low, high), abs=1e-6)


@given(seeds, st.integers(-(10**7), 10**7), st.integers(-600, 600), st.integers(0, 3))
def test_whole_cell_shifts_and_quarter_turns_commute_with_mapping(seed, columns, rows, turns):
    scans, move = random_scans(seed), Pose(columns * 0.25, rows * 0.25, turns * np.pi / 2)
    before = LogOddsBayesFilter().map(scans, 0.25)
    after = LogOddsBayesFilter().map([scan.with_pose(move @ scan.pose) for scan in scans], 0.25)
    assert np.array_equal(after.log_odds, np.rot90(before.log_odds, -turns))
    assert np.array_equal(after.probability_at(move.apply(before.grid.centres())), before.probability)


@given(seeds, st.sampled_from([Delta, MarksReturns, lambda: MarksReturns(3)]), st.sampled_from([None, 0.3]))
def test_one_batch_equals_scan_by_scan(seed, model, decay_time):
    scans, mapper = random_scans(seed, 7), LogOddsBayesFilter(model(), decay_time=decay_time)
    batch, stream = mapper.map(scans, 0.5), None
    for scan in scans:
        stream = mapper.map([scan], 0.5, into=stream)
    assert stream.grid == batch.grid
    assert_allclose(stream.log_odds, batch.log_odds, atol=1e-5 if decay_time else 0)
    assert np.array_equal(stream.path, batch.path)


@pytest.mark.parametrize("model", [Delta(), MarksReturns(3)])
def test_a_saved_map_resumes(tmp_path, model):
    scans, mapper = random_scans(4, 10), LogOddsBayesFilter(model)
    mapper.map(scans[:5]).save(tmp_path / "half.npz")
    resumed, whole = mapper.map(scans[5:], into=load_map(tmp_path / "half.npz")), mapper.map(scans)
    assert resumed.grid == whole.grid
    assert np.array_equal(resumed.log_odds, whole.log_odds)


def test_what_has_left_is_forgotten():

    def after(n_misses, **options):
        scans = [beam(2.0)] * 100 + [beam(4.0)] * n_misses
        return LogOddsBayesFilter(**options).map(scans, 1.0).probability_at((2.5, 0.5))

    assert after(8) > 0.5
    assert after(9) == pytest.approx(0.457, abs=1e-3)
    assert after(208, clamp=None) > 0.5 > after(209, clamp=None)


def test_decay_returns_unseen_cells_to_the_prior():
    elsewhere = Scan([(1.0, 0.0)], Pose(900.5, 0.5), time=13.0)
    found = LogOddsBayesFilter(prior=0.2, decay_time=2.0).map([beam(2.0, time=10.0), elsewhere], 1.0)
    assert found.log_odds[0, 2] == pytest.approx(np.log(0.25) + HIT * np.exp(-1.5))
    assert found.log_odds[0, 901] == pytest.approx(np.log(0.25) + HIT)
    assert found.labels[0, 500] == Cell.UNKNOWN


def test_one_hit_or_one_pass_decides_a_cell():
    found = LogOddsBayesFilter().map([beam(2.0)], into=OccupancyMap(TEN))
    assert found.labels[0, :4].tolist() == [Cell.FREE, Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN]
    assert_allclose(found.mass[0, 1:4], [(0.2, 0, 0.8), (0, 0.4, 0.6), (0, 0, 1)], atol=1e-6)
    strict = LogOddsBayesFilter(free_threshold=0.25, occupied_threshold=0.8).map([beam(2.0)], 1.0)
    assert (strict.labels == Cell.UNKNOWN).all()


@pytest.mark.parametrize("model", [Delta, MarksReturns])
@pytest.mark.parametrize("stray", [Scan([(1e4, 1e4)]), Scan([(1.0, 0.0)], Pose(1e4, 1e4)), Scan([(1e300, -1e300)])])
def test_a_distant_coordinate_is_refused_before_allocating(stray, model):
    with pytest.raises(MapTooLargeError, match=r"Scan 5 would grow the map to [\d,]{14,} cells.*coarser"):
        LogOddsBayesFilter(model).map([*random_scans(0), stray, *random_scans(1)])


def test_max_range_cuts_a_distant_return_before_sizing():
    assert LogOddsBayesFilter(Delta(max_range=5)).map([Scan([(1e4, 1e4)])]).grid.shape == (71, 71)


def test_a_growing_map_has_its_edges_on_multiples_of_the_resolution():
    found = LogOddsBayesFilter().map([Scan([(1.0, -0.5)], Pose(500_000.07, 5_000_000.17))])
    assert (found.grid.x, found.grid.y) == ((500_000.05, 500_001.1), (4_999_999.65, 5_000_000.2))
    assert found.labels_at((500_001.07, 4_999_999.67)) == Cell.OCCUPIED


def test_a_model_on_its_own_grid_is_resampled():
    class Ahead:
        def measure(self, window, like):
            return Measurement([[(0.2, 0, 0.8), (0, 0.4, 0.6)]], Grid((0.5, 2.5), (-0.5, 0.5), 1.0), window[-1].pose)

    found = LogOddsBayesFilter(Ahead).map([Scan([(1, 0)], Pose(3.5, 0.5, np.pi / 2))], 1.0)
    assert touched_cells(found) == pytest.approx({(3, 1): MISS, (3, 2): HIT}, abs=1e-5)


def test_certain_measurements_that_disagree_give_no_nan():
    class Certain:
        def measure(self, window, like):
            return Measurement(np.broadcast_to(np.eye(3)[int(window[0].time)], (*like.shape, 3)), like)

    found = LogOddsBayesFilter(Certain, clamp=None).map([beam(1, time=0), beam(1, time=1)], into=OccupancyMap(TEN))
    assert (found.probability == 0.5).all()


def test_groups_do_not_overlap_or_span_sensors_or_drives():
    names = [("a", "x"), ("b", "x"), ("a", "x"), ("b", "x"), ("a", "x"), ("a", "y"), ("a", "y"), ("b", "x")]
    scans = [Scan([(1, 0)], time=i, sensor=sensor, drive=drive) for i, (sensor, drive) in enumerate(names)]
    model = MarksReturns(2)
    LogOddsBayesFilter(model).map(scans)
    assert model.windows == [[0, 2], [1, 3], [4], [5, 6], [7]]


def test_a_prediction_uses_every_scan_and_ends_on_a_full_group():
    model = MarksReturns(2)
    LogOddsBayesFilter(model, grid=TEN).predict([[beam(1, time=i) for i in range(5)]])
    assert model.windows == [[0], [1, 2], [3, 4]]


def test_each_sensor_gets_its_own_model():
    scans = [Scan([(2, 0)], Pose(0.5, 0.5), sensor="near"), Scan([(0, 2)], Pose(5.5, 0.5), sensor="far")]
    mapper = LogOddsBayesFilter([("near", "delta"), ("far", Delta(p_hit=0.9))])
    assert_allclose(mapper.map(scans, 1.0).probability_at([(2.5, 0.5), (5.5, 2.5)]), [0.7, 0.9], atol=1e-6)
    with pytest.raises(OgmError, match="no model for the sensor 'other'"):
        mapper.map([Scan([(1, 0)], sensor="other")])


def test_the_reference_sensor_gives_the_frame():
    window = [Scan([(2.5, 0.5)], Pose(7, 7), sensor="a"), Scan([(1, 0)], Pose(-50, 0), sensor="b")]
    found = LogOddsBayesFilter(grid=TEN, reference="a").predict([window])
    assert np.argwhere(found[0] == Cell.OCCUPIED).tolist() == [[0, 2]]


def test_one_scan_needs_no_pose_but_several_do():
    scan = Scan([(2.5, 0.5)], None)
    assert_allclose(on_ten([scan]), first_row(MISS, MISS, HIT), atol=1e-6)
    with pytest.raises(OgmError, match=r"no pose.*--poses"):
        on_ten([scan, scan])
    with pytest.raises(OgmError, match="no pose"):
        LogOddsBayesFilter(grid=TEN).predict([[scan, scan]])


def test_no_scans_give_an_unknown_map():
    assert LogOddsBayesFilter().map([]).labels.tolist() == [[Cell.UNKNOWN]]


def test_a_map_survives_pickling():
    found = LogOddsBayesFilter().map(random_scans(0))
    assert np.array_equal(pickle.loads(pickle.dumps(found)).log_odds, found.log_odds)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LogOddsBayesFilter().map("drive.bag"), "read_scans"),
        (lambda: LogOddsBayesFilter().map([np.zeros((3, 2))]), "Item 0 is a ndarray"),
        (lambda: LogOddsBayesFilter().map([], 0), "resolution"),
        (lambda: LogOddsBayesFilter().map([], 0.5, into=OccupancyMap(TEN)), "into has 1"),
        (lambda: LogOddsBayesFilter("laser").map([]), "Choose from: .*delta"),
        (lambda: LogOddsBayesFilter(object()).map([]), "no method measure"),
        (lambda: LogOddsBayesFilter(clamp=(0.6, 0.9)).map([]), "clamp"),
        (lambda: LogOddsBayesFilter(free_threshold=0.7).map([]), "must not be above"),
        (lambda: LogOddsBayesFilter(free_threshold="auto").map([]), "fit"),
        (lambda: LogOddsBayesFilter(n_jobs=0).map([]), "n_jobs"),
        (lambda: LogOddsBayesFilter().predict([beam(1.0)]), "Pass grid="),
        (lambda: LogOddsBayesFilter(grid=TEN).predict(beam(1.0)), r"pass \[scan\]"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(OgmError, match=message):
        call()
