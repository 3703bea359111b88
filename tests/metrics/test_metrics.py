import pickle

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist
from sklearn import calibration
from sklearn import metrics as peer

from ogm import Cell, Delta, Grid, LogOddsBayesFilter, OgmError, PolarGrid, Pose, RadarImage, Scan, metrics
from ogm.maps.plotting.static import COLOURS

RNG = np.random.default_rng(0)
TRUTH = RNG.choice(np.array(list(Cell), np.uint8), (5, 12, 9))
GUESS = np.where(RNG.random(TRUTH.shape) < 0.5, TRUTH % 255, RNG.integers(0, 4, TRUTH.shape)).astype(np.uint8)
ROW = Grid(x=(0, 6), y=(-0.5, 0.5), resolution=1.0)


def flat(keep):
    return (np.where(labels == Cell.DYNAMIC, 1, labels)[keep] for labels in (TRUTH, GUESS))


def test_scores_are_scikit_learns_on_the_cells_that_count():
    true, guess = flat(TRUTH != Cell.IGNORE)
    scores = metrics.compare(TRUTH, GUESS)
    assert metrics.iou(TRUTH, GUESS) == pytest.approx(peer.jaccard_score(true, guess, average=None))
    assert metrics.mean_iou(TRUTH, GUESS) == pytest.approx(peer.jaccard_score(true, guess, average="macro"))
    assert scores.precision == pytest.approx(peer.precision_score(true, guess, average=None))
    assert scores.recall == pytest.approx(peer.recall_score(true, guess, average=None))
    assert scores.conditional == pytest.approx(peer.confusion_matrix(true, guess, normalize="true"))


def test_observed_space_leaves_out_unknown_truth_but_not_unknown_answers():
    true, guess = flat((TRUTH != Cell.IGNORE) & (TRUTH != Cell.UNKNOWN))
    expected = peer.jaccard_score(true, guess, labels=[0, 1], average=None)
    assert metrics.iou(TRUTH, GUESS, observed_only=True) == pytest.approx([*expected, np.nan], nan_ok=True)
    assert metrics.mean_iou(TRUTH, GUESS, observed_only=True) == pytest.approx(expected.mean())


def test_a_class_that_is_never_predicted_has_no_precision_to_boast_of():
    assert metrics.compare([0, 1], [0, 0]).precision == pytest.approx([0.5, 0, np.nan], nan_ok=True)


def test_streams_lone_grids_and_masses_score_alike():
    whole = metrics.compare(TRUTH, GUESS).counts
    assert (metrics.compare(iter(TRUTH), iter(GUESS)).counts == whole).all()
    assert (sum(metrics.compare(*pair).counts for pair in zip(TRUTH, GUESS, strict=True)) == whole).all()
    assert metrics.mean_iou(np.eye(4)[GUESS], GUESS) == 1


def test_brier_and_calibration_are_scikit_learns_in_observed_space():
    probability = np.random.default_rng(1).random(TRUTH.shape) ** 3
    observed = (TRUTH != Cell.IGNORE) & (TRUTH != Cell.UNKNOWN)
    true = next(flat(observed))
    assert metrics.brier_score(TRUTH, probability) == pytest.approx(peer.brier_score_loss(true, probability[observed]))
    expected = calibration.calibration_curve(true, probability[observed], n_bins=70)
    assert len(expected[0]) < 70
    np.testing.assert_allclose(metrics.calibration_curve(TRUTH, probability, n_bins=70), expected)


def test_distances_are_those_of_all_pairs():
    a, b = np.random.default_rng(2).normal(size=(2, 40, 2))
    table = cdist(a, b[:25])
    there, back = table.min(axis=1), table.min(axis=0)
    assert metrics.chamfer_distance(a, b[:25]) == pytest.approx((there.mean() + back.mean()) / 2)
    assert metrics.modified_hausdorff_distance(a, b[:25]) == pytest.approx(max(np.median(there), np.median(back)))


def test_distances_on_grids_are_a_median_over_the_frames_with_obstacles():
    truth = [[[1, 0, 0, 0, 0, 255]]] * 3 + [[[0] * 6]]
    guess = [[[0, 1, 0, 0, 0, 1]], [[0, 0, 1, 0, 0, 1]], [[0] * 6], [[1] * 6]]
    assert metrics.chamfer_distance(truth, guess, grid=ROW) == 2
    assert metrics.chamfer_distance(truth[2], guess[2], grid=ROW) == np.inf


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mean_iou", (2 / 3 + 0 + 1 / 2) / 3),
        ("observed_mean_iou", (2 / 3 + 0) / 2),
        ("free_recall", 2 / 3),
        ("unknown_precision", 1 / 2),
        ("neg_brier", -(0.16 * 2 + 0.49 + 0.25) / 4),
        ("neg_chamfer", -1),
        ("neg_modified_hausdorff", -1),
    ],
)
def test_scorers_give_worked_values(name, expected):
    X, y = [Scan([[2.5, 0]])] * 20, [[[0, 0, 0, 1, 2, 255]]] * 20
    scorer = pickle.loads(pickle.dumps(metrics.get_scorer(name)))
    assert scorer(LogOddsBayesFilter(Delta(grid=ROW)), X, y) == pytest.approx(expected)


def test_evaluate_holds_only_a_few_samples_at_a_time():
    loaded, ahead = [], []

    def windows():
        for number in range(100):
            loaded.append(number)
            yield Scan([[2.5, 0]])

    def labels():
        for number in range(100):
            ahead.append(len(loaded) - number)
            yield [[0, 0, 1, 2, 2, 2]]

    assert metrics.evaluate(Delta(grid=ROW), windows(), labels()).counts.trace() == 600
    assert max(ahead) <= 16


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: metrics.compare(TRUTH, GUESS[:3]), "5 grids of true labels, but 3"),
        (lambda: metrics.compare(TRUTH, iter(GUESS[:3])), "predictions end early"),
        (lambda: metrics.compare(TRUTH, GUESS[:, 1:]), "shape"),
        (lambda: metrics.compare(None, GUESS), "not a NoneType"),
        (lambda: metrics.iou([0, 1], [0.3, 0.9]), "no label"),
        (lambda: metrics.mean_iou([255], [0]), "nothing to score"),
        (lambda: metrics.brier_score([0, 1], [0, 2]), "no probability"),
        (lambda: metrics.brier_score([2], [0.5]), "nothing to score"),
        (lambda: metrics.chamfer_distance(TRUTH[0], GUESS[0]), "pass grid="),
        (lambda: metrics.chamfer_distance([], [[0, 0]]), "no obstacle"),
        (lambda: metrics.get_scorer("accuracy"), "occupied_iou"),
        (lambda: metrics.plot_comparison(Scan([[1, 0]]), [[0] * 6], [[[0] * 6]], grid=ROW), "one sample"),
    ],
)
def test_bad_input_is_explained(call, words):
    with pytest.raises(OgmError, match=words):
        call()


def colour_at(ax, xy):
    column, row = ax.transData.transform(xy).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1][row, column] / 255


@pytest.mark.parametrize("grid", [Grid((0, 8), (-4, 4), 1.0), PolarGrid((-1, 1), (0, 8), (8, 8))])
def test_the_picture_puts_an_obstacle_on_the_left_in_its_place(grid):
    place, pose = grid.centre_of(grid.cell_at([5.0, 2.6])), Pose(x=100, y=7, yaw=2)
    truth = np.zeros(grid.shape, np.uint8)
    truth[*grid.cell_at(place)] = Cell.OCCUPIED
    fan = PolarGrid((-1, 1), (0, 8), (32, 32))
    power = np.ones(fan.shape)
    power[*fan.cell_at(place)] = 1e3
    image = RadarImage(power, np.arange(-31, 32, 2) / 32, np.arange(1, 64, 2) / 8, pose)
    for scan in (Scan([place], pose), image):
        figure = metrics.plot_comparison(scan, truth, {"a": truth, "b": truth * 0}, grid=grid, figure=Figure(dpi=150))
        FigureCanvasAgg(figure).draw()
        shown = [colour_at(ax, place) for ax in figure.axes]
        assert shown[0][1] < 0.5 < colour_at(figure.axes[0], place * (1, -1))[1]
        expected = [to_rgba(COLOURS[cell]) for cell in (Cell.OCCUPIED, Cell.OCCUPIED, Cell.FREE)]
        np.testing.assert_allclose(shown[1:], expected, atol=0.01)
