import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import ogm
from ogm import Grid, LogOddsBayesFilter, OccupancyMap, Pose, Scan
from ogm.kernels import footprints, runs, squares
from tests.reference import reference_map, touched_cells
from tests.scenes import first_row, random_scans


def cells_on(start, end, into=None):
    scan = Scan([np.subtract(end, start)], Pose(*start))
    return set(touched_cells(LogOddsBayesFilter().map([scan], 1.0, into=into)))


# Quarters put many ends on edges, and many rays through corners and along edges.
coordinates = st.floats(-20, 20) | st.integers(-40, 40).map(lambda quarters: quarters / 4)
points = st.tuples(coordinates, coordinates)


@given(points, points, st.booleans())
def test_traversal_agrees_with_shapely(start, end, clipped):
    ray = shapely.LineString([start, end])
    if ray.length < 1e-6:
        end = (start[0] + 1, start[1])
        ray = shapely.LineString([start, end])
    low, high = (-4, 7) if clipped else (-22, 22)
    found = cells_on(start, end, OccupancyMap(Grid((low, high), (low, high), 1.0)) if clipped else None)
    x, y = np.mgrid[low:high, low:high].reshape(2, -1)

    def meeting(margin):
        met = shapely.intersects(shapely.box(x - margin, y - margin, x + 1 + margin, y + 1 + margin), ray)
        return set(zip(x[met].tolist(), y[met].tolist(), strict=True))

    assert meeting(-1e-7) <= found <= meeting(1e-7)


@pytest.mark.parametrize("clipped", [False, True])
@pytest.mark.parametrize(("sx", "sy"), [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_a_ray_through_corners_crosses_no_cell_beside_them(sx, sy, clipped):
    into = OccupancyMap(Grid((-3, 4), (-3, 4), 1.0)) if clipped else None
    found = cells_on((0.5, 0.5), (0.5 + 6 * sx, 0.5 + 2 * sy), into)
    whole = [(0, 0), (1, 0), (2, 1), (3, 1), (4, 1), (5, 2), (6, 2)]
    assert found == {(sx * i, sy * j) for i, j in (whole[:4] if clipped else whole)}


@pytest.mark.parametrize(
    ("end", "expected"),
    [
        ((2, 0), {(0, 0), (1, 0), (2, 0)}),
        ((-2, -1e-16), {(0, 0), (-1, 0), (-2, 0)}),
        ((0, -2), {(0, 0), (0, -1), (0, -2)}),
    ],
)
def test_a_ray_along_an_edge_belongs_to_the_upper_cells(end, expected):
    assert cells_on((0, 0), end) == expected


def test_rays_longer_than_a_window_match_the_reference():
    scans = random_scans(1, n_scans=2, n_points=12, reach=150)
    found = LogOddsBayesFilter().map(scans, 0.05)
    assert min(found.grid.shape) > 4096
    assert touched_cells(found) == reference_map(scans, 0.05)


def test_fixed_bounds_hold_the_same_cells_as_a_growing_map():
    scans = random_scans(2, n_points=200)
    grid = Grid((-1.35, 2.05), (0.4, 3.3), 0.05)
    clipped = LogOddsBayesFilter().map(scans, into=OccupancyMap(grid))
    assert clipped.grid == grid
    assert np.array_equal(clipped.log_odds, LogOddsBayesFilter().map(scans).crop(grid.x, grid.y).log_odds)


@pytest.mark.parametrize("far", [1e6, 1e18, 1e300])
def test_a_far_return_is_clipped_to_fixed_bounds(far):
    scans = [Scan([[far, far / 2]], Pose(0.5, 0.4)), Scan([[1.0, 1.0]], Pose(far, -far))]
    found = LogOddsBayesFilter().map(scans, into=OccupancyMap(Grid((0, 3), (0, 3), 1.0)))
    assert set(touched_cells(found)) == {(0, 0), (1, 0), (1, 1), (2, 1)}


@pytest.mark.parametrize("density", [0.002, 0.3])
def test_the_vector_form_updates_the_cells_that_the_plain_one_does(density):
    rng, places = np.random.default_rng(0), np.array([0, 9, 63, 9], np.uint8)
    blocks = np.packbits(rng.random((4, 3, 32, 32)) < density, axis=-1).view(np.uint32)[..., 0]
    plain, values = rng.uniform(-3, 4, 256 * 256).astype(np.float32), tuple(np.float32([-0.4, 0.85, -2, 3.5]))
    tile, pieces = plain.reshape(256, 256).copy(), np.array([[0, 0, 0, 3], [0, 1, 0, 4], [0, 0, 3, 4]])
    footprints.add_clamped(tile, (0, 0), pieces, places, blocks, values[:2], values[2:])
    for block, row, column in np.ndindex(4, 4, 4):
        i, j = divmod(int(places[block]), 8)
        squares.add_to_square(plain, 32 * (256 * i + j), blocks.ravel(), 96 * block, 8 * row, 8 * column, values)
    assert np.array_equal(tile.ravel(), plain)


@numba.njit
def in_vectors(words, ray, lanes, block):
    runs.mark_short_runs(words, ray, lanes)
    found = runs.has_marks(words, 0, 32, 64)
    for band in range(len(block) // 32):
        runs.move_out(words, 32 * band, 32, block, 32 * band)
    return found


@given(
    st.sampled_from([1, -1]), st.integers(1, 12), st.integers(0, 120), st.integers(1, 400), st.floats(0, 1), st.data()
)
def test_the_vector_forms_mark_and_move_the_runs_of_the_plain_ones(step, n, low, span, share, data):
    lanes = data.draw(st.integers(1, runs.LANES))
    length = data.draw(st.floats(1, runs.ROOM / lanes))
    edge, length = int((low + share * length) * 2**runs.PLACES) + runs.DOWN, int(length * 2**runs.PLACES)
    ray = (16, step, n, 32, low, low + span, edge, length)
    (plain, vector), (plain_block, block) = np.zeros((2, 32 * 20), np.uint64), np.zeros((2, 32 * 19), np.uint32)
    found = in_vectors(vector, ray, lanes, block)
    runs.mark_runs.py_func(plain, ray)
    assert found == runs.has_marks(plain, 0, 32, 64) or low < 96 <= low + span
    for band in range(19):
        runs.move_out(plain, 32 * band, 32, plain_block, 32 * band)
    assert block.tolist() == plain_block.tolist()
    assert not vector.any()


SILENT_BEAM = """
from ogm import *
scans = [Scan.from_ranges([r], [0], Pose(0.5, 0.5), range_max=5) for r in (float("nan"), float("inf"))]
into = OccupancyMap(Grid((0, 10), (0, 10), 1))
print(*LogOddsBayesFilter(Delta(no_return="free")).map(scans, into=into).log_odds.ravel())
"""


def run_silent_beam(cwd=None, **environment):
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"} | environment
    done = subprocess.run([sys.executable, "-c", SILENT_BEAM], env=environment, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert np.allclose(np.array(done.stdout.split(), float), first_row(*[-0.405465] * 6).ravel())


def test_interpreted_kernels_give_the_same_map():
    """Compiler options such as fastmath could drop the test for NaN, so both ways must agree."""
    run_silent_beam(NUMBA_DISABLE_JIT="1")


EVERY_BIT = """
import hashlib, numpy as np
from ogm import *
ends = [(side * a, side * b) for k in range(1, 70) for side in (1, -1) for a, b in ((2.2, k), (k, 70.5), (k + 0.3, 1))]
for model in (Delta(), Gaussian(sigma_range=1)):
    print(hashlib.md5(LogOddsBayesFilter(model).map([Scan(ends, Pose(0.5, 0.5))], 1.0).labels.tobytes()).hexdigest())
"""


def test_the_plain_statements_mark_every_bit_of_a_word_as_compiled_kernels_do(capsys):
    exec(EVERY_BIT, {})
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    plain = subprocess.check_output([sys.executable, "-c", EVERY_BIT], env=environment, text=True)
    assert plain == capsys.readouterr().out


def test_kernels_work_with_nowhere_to_cache(tmp_path):
    """A file where a folder is needed stops even root, whom permissions do not."""
    shutil.copytree(Path(ogm.__file__).parent, tmp_path / "ogm", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "ogm/kernels/__pycache__").touch()
    (tmp_path / "home").touch()
    run_silent_beam(tmp_path, HOME=str(tmp_path / "home"), XDG_CACHE_HOME=str(tmp_path / "home/cache"))
    assert not list(tmp_path.rglob("*.nbi"))


NOTICE = """
import logging, sys, numba, numpy
from ogm.kernels.footprints import enclose
logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
numba.njit(lambda: 0)()
print("ours")
enclose(numpy.zeros((1, 4), int))
"""


def test_compiling_is_logged_but_not_loading_from_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (subprocess.check_output([sys.executable, "-c", NOTICE], env=environment, text=True) for _ in "12")
    assert first.startswith("ours\nCompiling") and second == "ours\n"
