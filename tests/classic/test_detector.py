import math
import pickle

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from ogm import (
    Cell,
    CFARDetector,
    Grid,
    LogOddsBayesFilter,
    OgmError,
    PolarGrid,
    Pose,
    RadarImage,
    Scan,
    ThresholdDetector,
    read_scans,
)

AZIMUTHS, RANGES = (np.arange(180) + 0.5) * math.tau / 180, (np.arange(300) + 0.5) * 0.1
OWN = PolarGrid(azimuth=(0, math.tau), range=(0, 30), shape=(180, 300))
YARD = Grid(x=(-16, 16), y=(-16, 16), resolution=0.25)
DETECTORS = [
    CFARDetector(),
    CFARDetector("os", (2, 8), (1, 3), axes="azimuth-range", rank=0.5),
    CFARDetector("ca", 8, 2, 0.05, axes="cartesian"),
    CFARDetector("so", 4, 1, 0.2, axes="cartesian", resolution=0.2),
    ThresholdDetector(),
]


def round_wall(pose=None, radius=10.0, **details):
    """A wall round the world's origin, in noise."""
    pose = pose or Pose()
    places = pose.apply(OWN.centres().reshape(-1, 2)).reshape(180, 300, 2)
    power = np.random.default_rng(0).exponential(size=OWN.shape)
    power[np.abs(np.linalg.norm(places, axis=-1) - radius) < 0.06] = 1e4
    return RadarImage(power, AZIMUTHS, RANGES, pose, **details)


def along_a_beam(echoes, **options):
    """The labels of twelve bins of 1 m, as a string."""
    power = np.ones((3, 12))
    power[:, echoes] = 1e3
    beam = PolarGrid(azimuth=(-0.01, 0.01), range=(0, 12), shape=(1, 12))
    labels = ThresholdDetector(grid=beam, **options).predict([RadarImage(power, [-1, 0, 1], np.arange(12) + 0.5)])
    return "".join(".#?"[label] for label in labels.ravel())


@pytest.mark.parametrize(
    ("echoes", "options", "expected"),
    [
        ([3, 4, 8], {}, "...##???#???"),
        ([3, 4, 8], {"free_until": "last"}, "...##...#???"),
        ([3, 4, 8], {"free_until": "all"}, "...##...#..."),
        ([3, 4, 8], {"occupied": "first"}, "...##???????"),
        ([3, 4, 8], {"min_range": 5}, "?????...#???"),
        ([3, 4, 8], {"max_range": 7, "free": "last"}, "...##..?????"),
        ([3, 4, 11], {"range_offset": 2}, ".....##?????"),
        ([3, 11], {"dilation": 1}, "..###?????##"),
        ([5], {"smoothing": 1.0}, "....###?????"),
        ([], {}, "............"),
        ([0, 6], {}, "?.....#?????"),
        ([0, 6], {"min_range": 0}, "#?????#?????"),
    ],
)
def test_what_a_beam_says_of_its_bins(echoes, options, expected):
    assert along_a_beam(echoes, **options) == expected


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_yard_is_free_inside_its_wall_and_unknown_outside(detector):
    upside_down = Pose.from_matrix(Pose(1, 3, 0.5).matrix @ np.diag([1, -1, -1, 1]))
    images = [round_wall(pose) for pose in (Pose(2, -1, 0.3), Pose(-3, 1, 2.0), upside_down)]
    yard = LogOddsBayesFilter(detector).map(images, resolution=0.25)
    radii = np.linalg.norm(yard.grid.centres(), axis=-1)
    assert (yard.labels[radii < 9.4] == Cell.FREE).all()
    assert (yard.labels[np.abs(radii - 10) < 0.1] == Cell.OCCUPIED).mean() > 0.95
    assert (yard.labels[radii > 10.6] == Cell.UNKNOWN).all()


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_detector_answers_alone_as_in_a_filter_and_after_pickling(detector):
    X, detector = [round_wall(Pose(2, 1, 1.0))], clone(detector).set_params(grid=YARD, p_hit=0.8)
    expected = LogOddsBayesFilter(detector).predict_proba(X)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(detector)).predict_proba(X), expected, atol=1e-6)
    np.testing.assert_array_equal(detector.predict(X), LogOddsBayesFilter(detector).predict(X))
    assert detector.predict_mass(X)[..., 1].max() == pytest.approx(0.6)


@pytest.mark.parametrize("detector", DETECTORS)
def test_a_smaller_grid_is_a_crop_of_a_larger(detector):
    X, detector = [round_wall(Pose(4, 0))], clone(detector).set_params(free_until="all", smoothing=0.1)
    if isinstance(detector, CFARDetector):
        detector.set_params(min_snr=None, pfa=0.2)
    small = detector.set_params(grid=Grid(x=(-4, 4), y=(-4, 4), resolution=0.25)).predict(X)
    np.testing.assert_array_equal(small[0], detector.set_params(grid=YARD).predict(X)[0, 48:80, 48:80])


def test_a_window_of_several_images_is_taken_as_one():
    labels = CFARDetector(grid=OWN).predict([[round_wall(radius=5.05), round_wall(radius=10.05)]])[0]
    assert (labels[:, [20, 50, 70, 100, 120]] == [0, 1, 0, 1, 2]).all()


def test_only_the_cells_within_reach_are_answered_on():
    county = Grid(x=(-5e4, 5e4), y=(-5e4, 5e4), resolution=0.5)
    grid = CFARDetector(max_range=12).measure(round_wall(Pose(100, 200)), county).grid
    assert (grid.x, grid.y) == ((88, 112.5), (188, 212.5))
    assert (CFARDetector().measure(round_wall(Pose(100, 200)), YARD).mass[..., 2] == 1).all()


@pytest.mark.parametrize("detector", [*DETECTORS, CFARDetector("ca", 2, 1, axes="range-doppler")])
def test_an_echo_at_any_speed_occupies_its_cell(detector):
    power = np.ones((180, 300, 8))
    power[45, 100, 6] = 1e4
    image = RadarImage(power, AZIMUTHS, RANGES, velocities=np.arange(8))
    occupied = clone(detector).set_params(grid=YARD, peak_drop=3).predict([image])[0] == Cell.OCCUPIED
    np.testing.assert_allclose(YARD.centres()[occupied].mean(axis=0), (-0.17, 10.05), atol=0.2)
    assert detector.detect(image)[45, 100].tolist() == [False] * 6 + [True, False]


@pytest.mark.parametrize("scale", ["linear", "db"])
def test_peak_drop_narrows_each_lobe_also_across_the_seam(scale):
    power_db = np.zeros(OWN.shape)
    power_db[[177, 178, 179, 0, 1, 2, 3, 4], 100] = 30, 48, 50, 45, 25, 31, 33, 22
    image = RadarImage(power_db if scale == "db" else 10 ** (power_db / 10), AZIMUTHS, RANGES, scale=scale)
    labels = ThresholdDetector(peak_drop=3, grid=OWN).predict([image])[0]
    assert np.flatnonzero(labels[:, 100] == Cell.OCCUPIED).tolist() == [2, 3, 178, 179]


def test_min_snr_keeps_false_alarms_out_of_maps_but_not_out_of_detect():
    noise, detector = round_wall(radius=99), CFARDetector(pfa=0.01, grid=OWN, min_range=0)
    assert detector.detect(noise).mean() == pytest.approx(0.01, rel=0.2)
    assert (detector.predict([noise]) == Cell.FREE).all()
    np.testing.assert_array_equal(detector.set_params(min_snr=None).predict([noise])[0] == 1, detector.detect(noise))


def test_what_a_threshold_is_relative_to():
    power_db = np.array([10, 10, 10, 25, 40])
    for threshold, relative_to, n in [(20, None, 2), (20, "median", 1), (-16, "peak", 2), (-1, "peak", 1)]:
        detector = ThresholdDetector(threshold, relative_to=relative_to)
        assert detector.detect(power_db, scale="db").sum() == detector.detect(10 ** (power_db / 10)).sum() == n
    flat = RadarImage(np.full(OWN.shape, 15.0), AZIMUTHS, RANGES, scale="db")
    found = ThresholdDetector(21, relative_to=None, range_gain=20).detect(flat)
    np.testing.assert_array_equal(found[0], RANGES > 19.953)


def test_a_search_finds_the_range_offset():
    truth = ThresholdDetector(grid=YARD).predict([round_wall(radius=9.5)] * 2)
    model = LogOddsBayesFilter("cfar", grid=YARD)
    search = GridSearchCV(model, {"ism__range_offset": [0, -0.5, 0.5]}, cv=2).fit([round_wall()] * 2, truth)
    assert search.best_params_ == {"ism__range_offset": -0.5}


@pytest.mark.parametrize("name", ["cfar", "threshold"])
def test_the_defaults_map_a_real_street(data, name):
    images = list(read_scans(data / "oxford", sensor="radar"))
    street = LogOddsBayesFilter(name).map(images[::2], resolution=0.5)
    lane_ahead = images[-1].pose.levelled().apply([(x, 0.0) for x in range(15)])  # Behind, another car follows.
    assert (street.labels_at(lane_ahead) == Cell.FREE).all()
    across = np.stack(np.meshgrid(np.linspace(-10, 0, 11), np.linspace(2, 10, 33), indexing="ij"), axis=-1)
    left = street.labels_at(images[5].pose.levelled().apply(across.reshape(-1, 2))).reshape(11, 33)
    assert (left[:, 0] == Cell.FREE).all() and (left[:, 16:] == Cell.OCCUPIED).any(axis=1).all()


@pytest.mark.parametrize(
    "options", [{"free": "none"}, {"min_range": "near"}, {"min_range": 9, "max_range": 5}, {"dilation": -1}]
)
def test_bad_parameters_are_named(options):
    with pytest.raises(OgmError, match=next(iter(options))):
        ThresholdDetector(**options).fit()


def test_points_are_sent_to_another_model():
    with pytest.raises(OgmError, match="radar images, not scans of points"):
        LogOddsBayesFilter("cfar").map([Scan([[1.0, 0.0]])])


@pytest.mark.parametrize("kind", [CFARDetector, ThresholdDetector])
def test_free_is_another_name_for_free_until(kind):
    X, grid = [round_wall(Pose(4, 0))], Grid(x=(-15, 15), y=(-15, 15), resolution=0.5)
    default, expected = kind(grid=grid), kind(free_until="all", grid=grid).predict(X)
    assert (default.predict(X) != expected).any()
    assert (default.free, kind().set_params(free_until="all").free) == ("first", "all")
    pickled_by_the_first_release = kind(free="all", grid=grid)
    del pickled_by_the_first_release.free_until
    for same in (
        kind(free="all", grid=grid),
        kind(free="all", free_until="all", grid=grid),
        kind(**default.get_params() | {"free": "all"}),
        kind(free_until="last", grid=grid).set_params(free="all"),
        kind(free="last", grid=grid).set_params(free_until="all"),
        pickled_by_the_first_release,
    ):
        np.testing.assert_array_equal(same.predict(X), expected)
        np.testing.assert_array_equal(clone(same).predict(X), expected)
    for both in (kind(free="all", free_until="first"), kind().set_params(free="all", free_until="last")):
        with pytest.raises(OgmError, match="one option"):
            both.fit()
