import numpy as np
import pytest
import shapely
from scipy import ndimage

from ogm import Grid
from ogm.labels.cells import edges_of, inside
from ogm.labels.shapes import centres_of, closed, concave_hull, keys_of

GRID = Grid(x=(-10, 10), y=(-8, 8), resolution=0.5)


@pytest.mark.parametrize("seed", range(5))
def test_filling_an_outline_agrees_with_shapely(seed):
    discs = shapely.buffer(shapely.points(np.random.default_rng(seed).uniform(-14, 14, (30, 2))), 3, quad_segs=2)
    area = shapely.union_all(discs[:20]).difference(shapely.union_all(discs[20:]).buffer(-1))
    np.testing.assert_array_equal(inside(edges_of(area), GRID), shapely.contains_xy(area, *GRID.centres().T).T)


def test_closing_agrees_with_scipy():
    mask, square = np.random.default_rng(0).random(GRID.shape) < 0.1, np.ones((3, 3))
    expected = ndimage.binary_erosion(ndimage.binary_dilation(mask, square), square, border_value=1)
    np.testing.assert_array_equal(closed(mask, GRID, 0), expected)


def test_small_holes_are_filled_but_not_a_yard_or_the_sensors_room():
    def is_filled(row, column, side):
        ring = np.zeros(GRID.shape, dtype=bool)
        ring[row : row + side, column : column + side] = True
        ring[row + 1 : row + side - 1, column + 1 : column + side - 1] = False
        return closed(ring, GRID, 9)[row + side // 2, column + side // 2]

    assert is_filled(2, 2, 10)
    assert not is_filled(2, 2, 11)
    assert not is_filled(11, 15, 10)


def test_the_hull_follows_a_bend_fills_holes_and_leaves_strays():
    xy = np.mgrid[:41, :41].reshape(2, -1).T.astype(float)
    bend = xy[(xy.min(axis=1) <= 20) & (np.hypot(*(xy - 10).T) > 6)]
    hull = concave_hull(np.vstack([bend, (90, 90)]) + 5e6, 2.0)
    assert hull.area == pytest.approx(1200, abs=4)
    assert shapely.contains_xy(hull, np.array([10, 30]) + 5e6, np.array([10, 30]) + 5e6).tolist() == [True, False]


@pytest.mark.parametrize("xy", [np.empty((0, 2)), [[0, 0], [1, 1], [2, 2]], [[0, 0], [50, 0], [0, 50]]])
def test_points_that_span_nothing_have_an_empty_hull(xy):
    assert not inside(edges_of(concave_hull(np.array(xy, dtype=float), 4.0)), GRID).any()


def test_keys_keep_negative_and_utm_positions():
    xy = np.array([(-0.25, -0.75), (0.25, -0.25), (-5e5 + 0.25, 9e6 + 0.75)])
    np.testing.assert_array_equal(centres_of(keys_of(xy, 0.5), 0.5), xy)
