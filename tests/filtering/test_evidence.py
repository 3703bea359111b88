"""Each model's quick way into a map against its dense measurement, and threads against one."""

import math
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm import (
    CFARDetector,
    DempsterShaferFusion,
    Gaussian,
    Grid,
    LogOddsBayesFilter,
    OccupancyMap,
    Pose,
    RadarImage,
    RayTraceMapper,
    Scan,
    ThresholdDetector,
)
from ogm.core.errors import MapTooLargeError
from ogm.core.lattice import Lattice

# On a corner, on an edge, anywhere, upside down, and far from the others.
POSES = [Pose(), Pose(1.5, -2.13, 1), Pose(-3.17, 4.01, -2.5), Pose(0.3, 0.4, 3, roll=math.pi), Pose(70.1, -66.2, 0.3)]


class Dense:
    """A model with nothing but `measure` and what says which cells it is offered."""

    def __init__(self, model):
        self.model = model

    def measure(self, window, like):
        return self.model.measure(window, like)

    def __getattr__(self, name):
        if name not in ("n_frames", "duration", "max_range", "no_return", "margin"):
            raise AttributeError(name)
        return getattr(self.model, name)


def point_scans(range_max=30.0):
    rng, scans = np.random.default_rng(0), []
    for number, pose in enumerate(POSES):
        ranges, angles = rng.uniform(0.1, 25, 60), np.sort(rng.uniform(-1.2, 1.2, 60))
        ranges[20:35] = 6 / np.cos(angles[20:35])
        view = (-1.25, 1.25) if number % 2 == 0 else None
        scans.append(Scan.from_ranges(ranges, angles, pose, number * 0.7, range_max=range_max, field_of_view=view))
    return [*scans, Scan([], POSES[2], 4.0, range_max=range_max)]


def images():
    rng, azimuths = np.random.default_rng(0), (np.arange(90) + 0.5) * math.tau / 90
    power = rng.exponential(size=(90, 400)) * np.where(rng.random((90, 400)) < 0.004, 1e4, 1)
    moving = {"azimuth_times": np.linspace(-0.12, 0.12, 90), "motion": (12.0, 1.0, 0.4)}
    ranges = (np.arange(400) + 0.5) * 0.07
    turns = [RadarImage(power, azimuths, ranges, pose, **moving) for pose in POSES[1:]]
    return [*turns, RadarImage(power[:30], azimuths[:30] - 1, ranges * 5, POSES[2])]


CASES = [
    (Gaussian(), point_scans()),
    (Gaussian(sigma_range=0.02, sigma_azimuth=0.05, free_until="last", max_range=15, p_hit=0.99), point_scans()),
    (Gaussian(sigma_range=1.5, sigma_azimuth=0.001, no_return="free"), point_scans()),
    (Gaussian.for_mapping(doppler=False), point_scans()),
    (RayTraceMapper(), point_scans()),
    (RayTraceMapper(), point_scans(math.inf)),
    (RayTraceMapper(n_frames=2, radius=0.6, min_count=2, max_range=20), point_scans()),
    (CFARDetector(), images()),
    (ThresholdDetector(free_until="last", dilation=0.2), images()),
]


@pytest.mark.parametrize(("model", "scans"), CASES)
def test_a_footprint_gives_the_map_of_the_dense_measurement(model, scans):
    assert model.footprint(scans[:1], Lattice(0.25), lambda: Grid((-9, 9), (-9, 9), 0.25)) is not None
    quick, dense = (LogOddsBayesFilter(ism).map(scans, 0.25) for ism in (model, Dense(model)))
    assert quick.grid == dense.grid and (dense.log_odds > 0).any() and (dense.log_odds < 0).any()
    assert_allclose(quick.log_odds, dense.log_odds, atol=1e-5)

    beside = Grid((2.03, 14.03), (-5.51, 6.49), 0.3)  # Most of the sensors are outside it.
    quick, dense = (LogOddsBayesFilter(ism).map(scans, into=OccupancyMap(beside)) for ism in (model, Dense(model)))
    assert_allclose(quick.log_odds, dense.log_odds, atol=1e-5)

    quick, dense = (DempsterShaferFusion(ism, reliability=0.8).map(scans, 0.25) for ism in (model, Dense(model)))
    assert_allclose(quick.mass, dense.mass, atol=1e-5)
    assert_allclose(quick.conflict, dense.conflict, atol=1e-5)


@pytest.mark.parametrize(("model", "scans"), CASES[::2])
def test_threads_change_no_bit(model, scans):
    one, three = (LogOddsBayesFilter(model, n_jobs=n).map(scans, 0.25) for n in (1, 3))
    assert np.array_equal(one.log_odds, three.log_odds)


@pytest.mark.parametrize("image", images())
@pytest.mark.parametrize("side", [0.1, 0.45])
def test_marks_are_sampled_as_any_values_are(image, side):
    grid, beams = Grid((-27, 18), (-18, 27), side), image.polar_beams()
    marks = np.repeat(np.random.default_rng(1).choice(3, (len(image.power), 80), p=[0.9, 0.07, 0.03]), 5, axis=1)
    marks = marks.astype(np.uint8)
    assert np.array_equal(
        beams.sample_marks(marks, grid, image.pose), beams.sample(marks, grid, "max", 0, image.pose, 1.5)
    )


@pytest.mark.parametrize("safe", [False, True])
def test_a_subclass_with_its_own_measure_is_asked_on_other_threads_only_if_it_says_so(safe):
    threads, together = [], threading.Barrier(2 if safe else 1, timeout=60)

    def measure(self, window, like):
        threads.append(threading.get_ident())
        if len(threads) <= 2:
            together.wait()
        return Gaussian.measure(self, window, like)

    model = type("Own", (Gaussian,), {"measure": measure} | ({"thread_safe": True} if safe else {}))()
    LogOddsBayesFilter(model, n_jobs=2).map(point_scans(), 0.5)
    assert len(threads) == 6 and len(set(threads)) == 1 + safe


@pytest.mark.parametrize("model", [Gaussian(), RayTraceMapper()])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_a_scan_that_is_too_large_is_named(model, n_jobs):
    with pytest.raises(MapTooLargeError, match="Scan 1 "):
        LogOddsBayesFilter(model, n_jobs=n_jobs).map([Scan([[1, 1]]), Scan([[1e7, 1e7]])], 0.25)
