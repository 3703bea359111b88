import math

import numpy as np
import pytest
from scipy import ndimage

from ogm import Cell, Grid, OgmError, PolarGrid, Pose, regrid
from ogm.core.resample import corners, source_cells

SQUARE = Grid(x=(-10.03, 9.97), y=(-8.01, 11.99), resolution=0.25)
TURN = PolarGrid(azimuth=(-math.pi, math.pi), range=(0, 9), shape=(360, 300))
GRIDS = [
    SQUARE,
    Grid(x=(-3.011, 5), y=(-4.007, 4), resolution=0.11),
    TURN,
    PolarGrid(azimuth=(2.01, 4.5), range=(1.013, 12), shape=(17, 23)),
    PolarGrid(azimuth=(0.3, 0.3 + math.tau), range=(0, 7.07), shape=(1, 5)),
    PolarGrid(azimuth=(-2.9, 3.01), range=(0.507, 7), shape=(2, 90)),
]


def flat_cells(grid, xy):
    cells = grid.cell_at(xy)
    return np.where(grid.contains(xy), cells[..., 0] * grid.shape[1] + cells[..., 1], -1)


@pytest.mark.parametrize("source", GRIDS)
@pytest.mark.parametrize("target", GRIDS)
def test_each_cell_gets_the_one_under_its_centre(source, target):
    numbers = np.arange(math.prod(source.shape)).reshape(source.shape)
    expected = flat_cells(source, target.centres())
    np.testing.assert_array_equal(regrid(numbers, source, target, method="nearest", fill=-1), expected)
    pose = Pose(1.3, -0.4, 2.0)
    chosen = source_cells(source, target, pose, np.zeros(source.shape), 0.0)
    np.testing.assert_array_equal(
        chosen, flat_cells(source, pose.inverse().apply(target.centres().reshape(-1, 2))).reshape(target.shape)
    )


@pytest.mark.parametrize("source", GRIDS[:4])
@pytest.mark.parametrize("target", GRIDS[:4])
def test_a_lone_cell_survives_pooling_and_stays_in_place(source, target):
    centres = source.centres()
    clear = np.all([target.contains(centres + shift) for shift in [(1, 1), (1, -1), (-1, 1), (-1, -1), (0, 0)]], axis=0)
    size = sum(
        g.resolution if isinstance(g, Grid) else max(g.steps[1], g.steps[0] * g.range[1]) for g in (source, target)
    )
    for cell in np.random.default_rng(0).permutation(np.argwhere(clear))[:10]:
        values = np.zeros(source.shape, dtype=np.uint8)
        values[*cell] = Cell.OCCUPIED
        for method in ("max", "labels"):
            places = target.centres()[regrid(values, source, target, method=method) == Cell.OCCUPIED]
            assert len(places)
            assert np.linalg.norm(places - centres[*cell], axis=1).max() < 0.75 * size


@pytest.mark.parametrize("method", ["max", "labels"])
@pytest.mark.parametrize("n_azimuths", [24, 720])
def test_a_thin_ring_stays_closed(method, n_azimuths):
    fan = PolarGrid(azimuth=(0, math.tau), range=(0, 9), shape=(n_azimuths, 900))
    ring = np.zeros(fan.shape, dtype=np.uint8)
    ring[:, 700] = 1
    wall = regrid(ring, fan, SQUARE, method=method) == 1
    assert ndimage.label(~wall)[1] == 2
    assert np.abs(np.linalg.norm(SQUARE.centres()[wall], axis=1) - 7.005).max() < 0.19


@pytest.mark.parametrize(("source", "target"), [(TURN, SQUARE), (SQUARE, TURN), (SQUARE, GRIDS[1]), (TURN, GRIDS[3])])
def test_blending_keeps_a_slope_also_across_the_seam(source, target):
    centres = target.centres()
    inner = (np.linalg.norm(centres, axis=-1) < 7.5) & (np.linalg.norm(centres, axis=-1) > 0.1)
    np.testing.assert_allclose(
        regrid(source.centres(), source, target, method="bilinear")[inner], centres[inner], atol=1e-3
    )


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("method", ["max", "bilinear", "nearest"])
def test_the_same_grid_gives_the_same_values_in_every_channel(grid, method):
    values = np.random.default_rng(0).normal(size=(*grid.shape, 2, 2))
    np.testing.assert_allclose(regrid(values, grid, grid, method=method), values, atol=1e-6)


def test_fill_does_not_compete_with_values():
    pooled = regrid(np.full(TURN.shape, -40.0), TURN, SQUARE)
    assert set(pooled[TURN.contains(SQUARE.centres())]) == {-40.0}
    assert pooled[-1, -1] == 0
    assert regrid(np.zeros(TURN.shape, np.uint8), TURN, SQUARE, method="labels")[-1, -1] == Cell.UNKNOWN


@pytest.mark.parametrize("grid", GRIDS)
def test_corners_enclose_the_grid(grid):
    pose = Pose(3, -2, 0.7)
    box, centres = corners(grid, pose), pose.apply(grid.centres().reshape(-1, 2))
    assert (centres >= box.min(axis=0)).all() and (centres <= box.max(axis=0)).all()


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.zeros((300, 360)), {}, r"shape \(360, 300\)"),
        (np.full(TURN.shape, np.nan), {}, "NaN"),
        (np.zeros(TURN.shape, complex), {}, "real"),
        (np.zeros(TURN.shape, np.uint8), {"fill": -1}, "cannot hold"),
        (np.zeros(TURN.shape), {"method": "cubic"}, "bilinear"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(OgmError, match=message):
        regrid(values, TURN, SQUARE, **options)
