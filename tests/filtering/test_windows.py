"""How filters hand scans to models that take several at once."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ogm import Cell, Delta, DempsterShaferFusion, DynamicGridMap, Grid, LogOddsBayesFilter, Pose, Scan, load_map

EXTENT = Grid((-20, 20), (-20, 20), 0.5)
FILTERS = [
    LogOddsBayesFilter,
    DempsterShaferFusion,
    lambda ism: DynamicGridMap(ism, grid=EXTENT, n_particles=200, random_state=0),
]


class Together:
    """Takes a window as one scan, so its map shows how the scans were grouped."""

    def __init__(self, **window):
        vars(self).update(window)
        self.windows = []

    def measure(self, window, like):
        self.windows.append([(scan.sensor, scan.time) for scan in window])
        return Delta().measure(window, like)


def rig(n):
    rng = np.random.default_rng(0)
    return [Scan(rng.uniform(-9, 9, (20, 2)), Pose(-9.0 * i, i), i / 4, sensor="ab"[i % 2]) for i in range(n)]


def test_a_window_by_time_holds_all_of_its_models_sensors():
    model, other = Together(duration=1.0), Together(duration=1.0)
    LogOddsBayesFilter(model).map(rig(7), 0.5)
    assert model.windows == [[("a", 0), ("b", 0.25), ("a", 0.5), ("b", 0.75)], [("a", 1), ("b", 1.25), ("a", 1.5)]]
    LogOddsBayesFilter([("a", model), ("b", other)]).map(rig(7), 0.5)
    assert other.windows == [[("b", 0.25), ("b", 0.75)], [("b", 1.25)]]


def test_in_a_sample_the_last_window_is_the_full_one():
    model = Together(duration=1.0)
    LogOddsBayesFilter(model, grid=EXTENT).predict([rig(6)])
    assert [[time for _, time in window] for window in model.windows] == [[0, 0.25], [0.5, 0.75, 1, 1.25]]


def test_a_window_of_several_sensors_has_their_mean_reliability():
    mixed = DempsterShaferFusion(Together(duration=1.0), reliability={"a": 0.25, "b": 0.75}).map(rig(4), 0.5)
    assert np.array_equal(
        mixed.mass, DempsterShaferFusion(Together(duration=1.0), reliability=0.5).map(rig(4), 0.5).mass
    )


@pytest.mark.parametrize("make", FILTERS)
@pytest.mark.parametrize("window", [{"n_frames": 3}, {"duration": 2.0}])
def test_the_last_scans_are_in_the_map(make, window):
    scans = rig(1)
    assert (make(Together(**window)).map(scans, 0.5).labels_at(scans[0].world_points()) == Cell.OCCUPIED).all()


@pytest.mark.parametrize("make", FILTERS)
@pytest.mark.parametrize("window", [{"n_frames": 3}, {"duration": 0.9}])
@settings(max_examples=6)
@given(between=st.lists(st.sampled_from(["nothing", "read", "pickle", "copy"]), min_size=8, max_size=8))
def test_a_stream_gives_the_map_of_one_call_whatever_is_done_between(make, window, between):
    mapper, scans, live = make(Together(**window)), rig(8), None
    for n, (scan, action) in enumerate(zip(scans, between, strict=True), 1):
        live = mapper.map([scan], 0.5, into=live)
        if action == "read" or n == 8:
            whole = mapper.map(scans[:n], 0.5)
            assert (live.grid, live.path.tolist()) == (whole.grid, whole.path.tolist())
            assert np.array_equal(live.mass, whole.mass)
        elif action != "nothing":
            live = copy.deepcopy(live) if action == "copy" else pickle.loads(pickle.dumps(live))


@pytest.mark.parametrize(("make", "suffix"), [*((make, "npz") for make in FILTERS), (LogOddsBayesFilter, "zarr")])
def test_a_saved_map_shows_its_last_scans_and_goes_on_exactly(make, suffix, tmp_path):
    mapper, scans, path = make(Together(n_frames=3)), rig(13), tmp_path / f"map.{suffix}"
    first = mapper.map(scans[:9], 0.1)
    first.save(path)
    assert np.array_equal(load_map(path).mass, first.mass)
    mapper.map(scans[9:], into=load_map(path)).save(path)
    assert np.array_equal(load_map(path).mass, mapper.map(scans, 0.1).mass)


def test_a_stream_that_is_not_read_asks_the_model_once_for_each_window():
    model = Together(duration=1.0)
    live = LogOddsBayesFilter(model).map([], 0.5)
    for scan in rig(9):
        LogOddsBayesFilter(model).map([scan], into=live)
    assert list(map(len, model.windows)) == [4, 4]


def test_track_ends_with_the_last_scans():
    assert [now.time for now in FILTERS[2](Together(n_frames=2)).track(rig(5))] == [0.5, 0.75, 1.0]
