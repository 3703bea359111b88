import math
from dataclasses import astuple

import numpy as np
import pytest
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from ogm import Cell, Grid, LogOddsBayesFilter, OccupancyMap, OgmError, Pose, Scan
from ogm.core.lattice import Lattice
from ogm.metrics import MapScores, compare_maps, maps, plot_map_comparison

GRID = Grid(x=(-8, 12), y=(-6, 8), resolution=0.4)
PATH = [(-5.03, -3.01), (0.07, 0.02), (9.01, 1.05)]


def map_of(labels, path=(), pose=Pose()):  # noqa: B008
    result = OccupancyMap.from_log_odds(Lattice.of(GRID), np.float32([-2, 2, 0])[labels], pose)
    if path:
        result.record_scans([Scan([[1.0, 0.0]], Pose(*xy)) for xy in path], result.lattice.box)
    return result


def random_labels(seed):
    return np.random.default_rng(seed).choice(3, GRID.shape, p=[0.65, 0.05, 0.3])


@pytest.mark.parametrize("pose", [Pose(), Pose(500_000, 4_000_000, 0.7)])
@pytest.mark.parametrize(("block", "within", "near"), [(512, 4, 0.8), (8, 5, 0.8), (4, None, 1.3), (16, 6, 0)])
def test_the_scores_are_those_of_all_pairs_of_cells(monkeypatch, block, within, near, pose):
    monkeypatch.setattr(maps, "_BLOCK", block)
    ours, theirs = random_labels(0), random_labels(1)
    scores = compare_maps(map_of(ours, pose=pose), map_of(theirs, PATH, pose), within=within, near=near)

    xy, ours, theirs = GRID.centres().reshape(-1, 2), ours.ravel(), theirs.ravel()
    scored = cdist(xy, PATH).min(axis=1) <= (within or math.inf)
    by_ours, by_theirs = (cdist(xy, xy[each == 1]).min(axis=1) < near + 1e-3 for each in (ours, theirs))
    obstacles, seen = scored & (theirs == 1), scored & (theirs != 2)
    found, precision = by_ours[obstacles].mean(), by_theirs[seen & (ours == 1)].mean()
    assert (scores.found, scores.precision) == pytest.approx((found, precision))
    assert scores.f == pytest.approx(2 / (1 / found + 1 / precision))
    assert scores.erased == pytest.approx(((ours == 0) & ~by_ours)[obstacles].mean())
    assert scores.free == pytest.approx((ours == 0)[scored & (theirs == 0) & ~by_theirs].mean())
    assert scores.iou == pytest.approx((ours == theirs)[seen & ((ours == 1) | (theirs == 1))].mean())


def test_drives_pool_by_their_counts():
    each = [compare_maps(map_of(random_labels(seed)), map_of(random_labels(9), PATH)) for seed in range(3)]
    assert astuple(sum(each)) == tuple(np.sum([astuple(scores) for scores in each], axis=0))
    assert math.isnan(MapScores().f)


def test_a_map_with_no_obstacles_scores_nothing():
    reference = map_of(random_labels(0), PATH)
    cleared, empty = (
        compare_maps(map_of(np.zeros(GRID.shape, int)), reference),
        compare_maps(OccupancyMap(GRID), reference),
    )
    assert (cleared.f, cleared.erased, cleared.free) == (0, 1, 1)
    assert (empty.f, empty.erased, empty.free) == (0, 0, 0)


def test_a_map_too_large_for_one_array_is_compared(tmp_path):
    scans = [Scan([[3.0, 0.1]], Pose(far, far)) for far in (0, 20_000)]
    large = LogOddsBayesFilter().map(scans, 0.4, into=tmp_path / "large.zarr")
    assert compare_maps(large, large, within=5).n_found == 2


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(OgmError, match="must be a map, not a str"):
        compare_maps("radar.npz", map_of(random_labels(0), PATH))
    with pytest.raises(OgmError, match=r"no path.*within=None"):
        compare_maps(map_of(random_labels(0)), map_of(random_labels(0)))


def test_the_picture_has_red_exactly_where_an_obstacle_was_erased():
    theirs, ours = np.zeros(GRID.shape, int), np.zeros(GRID.shape, int)
    theirs[5, 5] = theirs[20, 30] = theirs[30, 10] = ours[6, 6] = Cell.OCCUPIED
    ours[30, 10] = Cell.UNKNOWN
    figure = plot_map_comparison(map_of(ours), map_of(theirs, PATH), figure=Figure())
    red = [np.argwhere((ax.images[0].get_array() == to_rgba("#e5001a")).all(axis=-1)).tolist() for ax in figure.axes]
    assert red == [[], [[20, 30]]]
    assert figure.axes[1].images[0].get_extent() == pytest.approx([*GRID.x, *GRID.y])
