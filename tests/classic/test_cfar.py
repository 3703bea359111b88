import itertools
import math

import numpy as np
import pytest
from scipy import integrate, stats

from ogm import CFARDetector, OgmError, RadarImage
from ogm.classic.radar import cfar_factors
from ogm.classic.radar.cfar_window import CFARWindow

METHODS = ["ca", "go", "so", "os"]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_exponential(shape, dtype=np.float32)


def slow_cfar(power, method, train, guard, wraps, pfa, valid=None):
    """Collect each cell's training cells one by one."""
    valid = np.ones(power.shape, dtype=bool) if valid is None else valid
    found = np.zeros(power.shape, dtype=bool)
    offsets = list(itertools.product(*(range(-t - g, t + g + 1) for t, g in zip(train, guard, strict=True))))
    for cell in zip(*np.nonzero(valid), strict=True):
        lead, lag = [], []
        for offset in offsets:
            i, j = ((c + o) % n if w else c + o for c, o, n, w in zip(cell, offset, power.shape, wraps, strict=True))
            guarded = abs(offset[0]) <= guard[0] and abs(offset[1]) <= guard[1]
            if not guarded and 0 <= i < power.shape[0] and 0 <= j < power.shape[1] and valid[i, j]:
                (lead if offset[::-1] < (0, 0) else lag).append(float(power[i, j]))
        if n := len(lead + lag):
            found[cell] = power[cell] > slow_threshold(method, lead, lag, n, pfa)
    return found


def slow_threshold(method, lead, lag, n, pfa):
    if method == "ca":
        return (pfa ** (-1 / n) - 1) * sum(lead + lag)
    if method == "os":
        k = math.ceil(0.75 * n)
        return cfar_factors.ordered_statistic(n, k, pfa) * sorted(lead + lag)[k - 1]
    level = (max if method == "go" else min)(sum(half) / len(half) for half in (lead, lag) if half)
    return cfar_factors.either_half(len(lead), len(lag), pfa, method == "go") * level


def assert_rate(found, pfa):
    """Each cell's rate over independent trials, the first axis, lies within 4.5 standard errors of `pfa`."""
    assert np.abs(found.mean(axis=0) - pfa).max() < 4.5 * math.sqrt(pfa * (1 - pfa) / len(found))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pfa", [1e-2, 1e-3])
def test_the_false_alarm_rate_is_pfa_in_every_range_bin(method, pfa):
    assert_rate(CFARDetector(method, 8, 2, pfa).detect(7 * noise(300_000, 24)), pfa)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("axes", "full_turn"), [("azimuth-range", False), ("azimuth-range", True), ("range-doppler", False)]
)
def test_the_false_alarm_rate_is_pfa_in_every_cell_in_two_dimensions(method, axes, full_turn):
    detector = CFARDetector(method, (1, 2), 1, 0.05, axes=axes)
    assert_rate(detector.detect(noise(30_000, 6, 8), full_turn=full_turn), 0.05)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("axes", "train", "guard", "wraps"),
    [
        ("range", 11, 2, (False, False)),
        ("range", 40, 0, (False, False)),
        ("range", 1, 20, (False, False)),
        ("doppler", 5, 1, (False, True)),
        ("azimuth-range", (2, 3), (1, 2), (True, False)),
        ("azimuth-range", (2, 0), (1, 0), (False, False)),
        ("azimuth-range", (0, 3), (1, 1), (True, False)),
        ("range-doppler", (1, 2), (0, 3), (False, True)),
        ("cartesian", (6, 1), (0, 0), (False, False)),
    ],
)
def test_detections_match_a_slow_reference(method, axes, train, guard, wraps):
    power = noise(9, 29)
    found = CFARDetector(method, train, guard, 0.2, axes=axes).detect(power, full_turn=wraps[0])
    train, guard = ((0, n) if isinstance(n, int) else n for n in (train, guard))
    np.testing.assert_array_equal(found, slow_cfar(power, method, train, guard, wraps, 0.2))


@pytest.mark.parametrize("method", METHODS)
def test_cells_out_of_view_do_not_train(method):
    power, valid = noise(12, 14), noise(12, 14, seed=1) > 0.6
    settings = method, (2, 2), (1, 0), (False, False), 0.2
    found = CFARWindow(*settings, 0.75).detect(power, 1, valid)
    np.testing.assert_array_equal(found, slow_cfar(power, *settings, valid))


@pytest.mark.parametrize(
    ("axes", "cell", "factor"), [("range", 20, 8.639), ("range", 0, 10.971), ("doppler", 0, 8.639)]
)
def test_range_ends_at_its_edge_and_doppler_wraps(axes, cell, factor):
    """Near an edge, the threshold factor is that of the training cells which exist."""
    power = np.ones((2, 40))
    power[:, cell] = factor - 0.001, factor + 0.001
    assert CFARDetector("ca", 8, 2, 1e-3, axes=axes).detect(power)[:, cell].tolist() == [False, True]


@pytest.mark.parametrize(("span", "found"), [(math.tau, False), (math.pi, True)])
def test_azimuth_wraps_only_on_a_full_turn(span, found):
    power = np.ones((32, 20))
    power[0, 10], power[-2] = 20, 1000
    image = RadarImage(power, np.arange(32) * span / 32, np.arange(20) + 0.5)
    assert CFARDetector("ca", 2, 1, axes="azimuth-range").detect(image)[0, 10] == found


@pytest.mark.parametrize("greatest", [True, False])
@pytest.mark.parametrize("counts", [(8, 8), (1, 16), (300, 40)])
def test_factors_for_unequal_halves_match_an_integral(greatest, counts):
    factor = cfar_factors.either_half(*counts, 1e-6, greatest)
    lead, lag = (stats.gamma(n, scale=1 / n) for n in counts)
    x = np.linspace(0, 45, 20_001)
    below = lead.cdf(x / factor), lag.cdf(x / factor)
    level_below = below[0] * below[1] if greatest else below[0] + below[1] - below[0] * below[1]
    assert integrate.simpson(np.exp(-x) * level_below, x=x) == pytest.approx(1e-6, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("axes", ["range", "azimuth-range"])
def test_a_target_150_db_above_the_noise_changes_nothing_beyond_its_window(method, axes):
    power, detector = noise(30, 2000), CFARDetector(method, 8, 2, 0.05, axes=axes)
    quiet = detector.detect(power)
    power[:, 5] = 1e15
    np.testing.assert_array_equal(detector.detect(power)[:, 16:], quiet[:, 16:])


def test_a_window_may_be_larger_than_the_image():
    power = noise(50, 20)
    np.testing.assert_array_equal(*(CFARDetector("ca", n, 1, 0.1).detect(power) for n in (10**12, 18)))


def test_the_default_window_grows_on_fine_bins_so_that_a_wide_echo_does_not_mask_itself():
    ranges = (np.arange(500) + 0.5) * 0.04
    image = RadarImage(np.tile(1 + 1e4 * (np.abs(ranges - 10) < 0.3), (2, 1)), [0, 1], ranges)
    assert CFARDetector().detect(image)[:, 243:257].all()
    assert not CFARDetector(n_train=16, n_guard=4).detect(image)[:, 243:246].any()


def test_an_ordered_statistic_sees_a_target_that_its_neighbour_masks_in_a_mean():
    power = np.ones(80)
    power[[40, 47]] = 30, 3000
    assert np.flatnonzero(CFARDetector("ca").detect(power)).tolist() == [47]
    assert np.flatnonzero(CFARDetector("os").detect(power)).tolist() == [40, 47]


@pytest.mark.parametrize("method", METHODS)
def test_scale_type_layout_and_threads_change_nothing(method):
    power = noise(3, 150, 1000).astype(np.float64)
    detector = CFARDetector(method, 3, 1, axes="azimuth-range")
    expected = detector.detect(power)
    assert expected.any()
    for offset in (0, 5000, -5000):
        np.testing.assert_array_equal(detector.detect(10 * np.log10(power) + offset, scale="db"), expected)
    np.testing.assert_array_equal(detector.detect(np.asfortranarray(power * 1e-60)), expected)
    np.testing.assert_array_equal(detector.set_params(n_jobs=2).detect(power), expected)


@pytest.mark.parametrize("method", METHODS)
def test_silence_holds_no_detection(method):
    assert not CFARDetector(method).detect(np.zeros(50, dtype=np.uint8)).any()
    assert not CFARDetector(method).detect(np.full(50, -np.inf), scale="db").any()


def test_an_image_with_a_doppler_axis_is_searched_along_the_named_axes():
    power = noise(5, 30, 12)
    image = RadarImage(power, np.arange(5) * 0.1, np.arange(30) + 0.5, velocities=np.arange(12))
    detector = CFARDetector("ca", 3, 1, 0.1)
    np.testing.assert_array_equal(detector.detect(image)[..., 7], detector.detect(power[..., 7]))
    detector.set_params(axes="range-doppler")
    np.testing.assert_array_equal(detector.detect(image)[2], detector.detect(power[2]))


@pytest.mark.parametrize(
    ("options", "power", "message"),
    [
        ({}, [1.0, np.nan], r"NaN or infinity, first at \[1\]"),
        ({}, [1.0, np.inf], "NaN or infinity"),
        ({}, [-3.0, 1.0], 'scale="db"'),
        ({}, [1j, 1], "abs"),
        ({}, [], "array of numbers"),
        ({"method": "cago"}, [1.0], "'ca', 'go', 'so', 'os'"),
        ({"n_train": 0}, [1.0], "n_train"),
        ({"n_guard": 1.5}, [1.0], "n_guard"),
        ({"n_train": (2, 8)}, [1.0], "azimuth-range"),
        ({"pfa": 1}, [1.0], "pfa"),
        ({"rank": 12}, [1.0], "share"),
        ({"axes": "cartesian"}, [1.0], "two axes"),
        ({"axes": "doppler"}, np.ones(16), "wraps round after 16"),
        ({"axes": "doppler"}, RadarImage(np.ones((2, 2)), [0, 1], [1, 2]), "Doppler axis"),
    ],
)
def test_bad_input_is_named(options, power, message):
    with pytest.raises(OgmError, match=message):
        CFARDetector(**options).detect(power)
