import pickle

import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score, train_test_split

from ogm import Cell, Delta, Grid, LogOddsBayesFilter, OgmError, OgmWarning, Scan, labels, sim
from ogm.core.radar_image import RadarImage
from ogm.core.recording import Loader, Recording
from tests.labels.scenes import AHEAD, approach, dataset, wall


class Counting(Loader):
    def __init__(self, scans):
        self.scans, self.n_loaded = scans, 0

    def load(self, number):
        self.n_loaded += 1
        return self.scans[number]


def counted(scans):
    loader = Counting(scans)
    times, sensors, drives = zip(*((scan.time, scan.sensor, scan.drive) for scan in scans), strict=True)
    return Recording("counted", loader, times=times, sensors=sensors, drives=drives), loader


def test_each_label_lies_in_the_frame_of_its_windows_last_scan():
    X, y, _ = dataset(approach(), n_frames=2, step=2)
    assert [[scan.pose.x for scan in window] for window in X] == [[0, 0.5], [1, 1.5], [2, 2.5]]
    assert [np.flatnonzero(label[8] == Cell.OCCUPIED).tolist() for label in y] == [[15], [13], [11]]


def test_windows_span_neither_drives_nor_sensors():
    scans = approach(4, "a") + approach(3, "b")
    X, _, groups = dataset(scans, sensor=["radar", "laser"], n_frames=3)
    assert [(window.drive, window.sensor, round(window.time, 1)) for window in X] == [
        ("a", "radar", 0.2),
        ("a", "radar", 0.3),
        ("a", "laser", 0.2),
        ("a", "laser", 0.3),
        ("b", "radar", 0.2),
        ("b", "laser", 0.2),
    ]
    assert all({(scan.drive, scan.sensor) for scan in window} == {(window.drive, window.sensor)} for window in X)
    assert groups.tolist() == list("aaaabb")


def test_drives_on_one_clock_do_not_teach_each_other():
    _, y, _ = dataset(approach(1, "near", x=4.25) + approach(1, "far", x=9.25))
    assert [np.flatnonzero(label[8] == Cell.OCCUPIED).tolist() for label in y] == [[8], [18]]


def test_several_recordings_are_groups_of_their_own():
    assert dataset([approach(2), approach(1)])[2].tolist() == ["recording 0", "recording 0", "recording 1"]
    scans = [approach(1, "train_1") + approach(1, "test_1"), approach(1, "other"), approach(1, "train_2")]
    assert dataset(scans, drive="train")[2].tolist() == ["train_1", "train_2"]


def test_a_single_drive_is_grouped_by_blocks_of_time():
    assert [group[-1] for group in dataset(approach(10))[2]] == list("0011223344")


def test_nothing_is_loaded_until_it_is_used():
    recording, loader = counted(approach(8, "a") + approach(8, "b"))
    X, y, groups = dataset(recording, n_frames=2)
    loader.n_loaded = 0
    parts = train_test_split(X, y, groups, random_state=0)
    assert [window.time for window in np.asarray(X[::7])] == [0.1, 0.1]
    assert parts[2].shape == (10, 16, 24) and y[groups == "b"].grid == AHEAD
    assert loader.n_loaded == 0


def test_indexing_agrees_with_numpy():
    _, y, _ = dataset(approach())
    whole = np.asarray(y)
    assert whole.dtype == y.dtype == np.uint8 and whole.shape == y.shape
    for index in (-1, slice(1, 5, 2), [4, 0], [], np.arange(6) > 3, (2, 8), ([1, 2], ...), (slice(None), 8, 3)):
        np.testing.assert_array_equal(np.asarray(y[index]), whole[index], strict=True)
    np.testing.assert_array_equal(y == Cell.FREE, whole == 0)
    with pytest.raises(IndexError, match="6 samples"):
        y[6]


def test_handles_pickle_small_and_give_the_same_data():
    drives = sim.drives(2, sensors=sim.Lidar(), duration=2, random_state=0)
    X, y, _ = labels.make_dataset(drives, sensor="lidar", teacher="lidar", grid=AHEAD, recipe="weston", cache=False)
    assert len(pickle.dumps((list(X), y))) < X[0][0].points.nbytes / 10
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(y))[25], y[25])
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(X[25]))[0].points, X[25][0].points)


def test_a_window_from_a_list_pickles_only_its_own_scans():
    X, _, _ = dataset(approach(12), sensor="laser")
    assert len(pickle.dumps(X[0])) < 1.5 * X[0][0].points.nbytes


def test_a_parallel_search_gives_the_scores_of_plain_lists():
    X, y, groups = dataset(approach(3, "a") + approach(3, "b", x=6.25))
    model, cv = LogOddsBayesFilter(ism=Delta(), grid=AHEAD), GroupKFold(2)
    search = GridSearchCV(model, {"ism__p_hit": [0.55, 0.7]}, cv=cv, n_jobs=2).fit(X, y, groups=groups)
    plain = cross_val_score(model, [list(window) for window in X], np.asarray(y), groups=groups, cv=cv)
    assert search.best_params_ == {"ism__p_hit": 0.7}
    assert search.best_score_ == pytest.approx(plain.mean())


def test_scans_with_no_teacher_near_are_left_out_and_counted():
    scans = [scan for scan in approach(6) if scan.sensor == "radar" or scan.time < 0.25]
    with pytest.warns(OgmWarning, match="2 of 6 samples"):
        X, y, groups = dataset(scans, recipe="weston")
    assert len(X) == len(y) == len(groups) == 4
    assert len(dataset(scans, recipe="weston", max_gap=0.5)[0]) == len(dataset(scans, recipe="sless")[0]) == 6


@pytest.mark.parametrize(
    ("sensor", "recipe", "shape"),
    [
        (sim.PointRadar(), labels.Sless(), (50, 215)),
        (sim.SpinningRadar(), labels.Weston(), (256, 256)),
        (sim.Laser(), labels.VanKempen(), (256, 256, 4)),
        (sim.Lidar(), labels.VanKempen(), (176, 256, 4)),
    ],
)
def test_the_defaults_suit_the_sensor(sensor, recipe, shape):
    drive = sim.drive(sensors={"own": sensor, "roof": sim.Lidar()}, duration=0.1, random_state=0)
    _, y, _ = labels.make_dataset(drive, sensor="own", teacher="roof")
    assert y.recipe == recipe
    assert y[0].shape == shape


def image(time=0.0):
    return RadarImage(np.ones((4, 8)), np.linspace(-0.3, 0.3, 4), np.arange(8) + 0.5, time=time, sensor="radar")


def test_a_forward_radar_image_is_labelled_on_its_own_grid():
    _, y, _ = dataset([image(), Scan(wall(5.2), sensor="laser")], grid=None)
    assert y.grid == image().grid
    assert y[0].tolist() == [[0, 0, 0, 0, 0, 1, 2, 2]] * 4


@pytest.mark.parametrize(
    ("recording", "options", "message"),
    [
        (approach(), {"sensor": "rdr"}, "no sensor 'rdr', only 'radar', 'laser'"),
        (approach(), {"sensor": None}, "sensor must be a name"),
        (approach(), {"teacher": None}, "teacher="),
        (approach(), {"recipe": "sles"}, "'sless', 'weston'"),
        (approach(), {"recipe": "truth"}, "ogm.sim"),
        (approach(), {"recipe": "van_kempen"}, "material"),
        (approach(), {"recipe": "van_kempen_boxes"}, "needs boxes"),
        (approach(), {"n_frames": 7}, "no drive has more than 6"),
        (approach(), {"step": 0}, "step"),
        (approach(), {"cache": 3}, "cache must be"),
        (approach(), {"grid": (10, 10)}, "Pass grid="),
        (approach(), {"grid": Grid(x=(0, 1e5), y=(0, 1e5), resolution=0.1)}, "coarser"),
        (approach(drive="a"), {"drive": "b"}, "no drive 'b'"),
        ([], {}, "empty"),
        (np.zeros((5, 3)), {}, "Wrap arrays"),
        ([*approach(), np.zeros((5, 3))], {}, "only scans"),
        ([Scan(wall(3))], {}, "Name each scan's sensor"),
        (approach()[::2] + approach(start=60)[1::2], {}, "share a clock"),
        (approach(1) * 2, {}, "same time"),
        ([approach()[0], approach()[1].with_pose(None)], {}, "'laser' has none"),
        ([image(), approach()[1]], {"sensor": "laser", "teacher": "radar"}, "must give points"),
    ],
)
def test_bad_input_is_named(recording, options, message):
    with pytest.raises(OgmError, match=message):
        dataset(recording, **options)
