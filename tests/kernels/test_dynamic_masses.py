import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ogm.kernels import dynamic_masses, particles

shares = st.one_of(st.sampled_from([0.0, 1.0]), st.floats(0, 1, width=32))


def test_worked_example():
    after = dynamic_masses.step((0.2, 0.1, 0.2, 0.1, 0.1), 0.3, 1.0, (0.1, 0.6), 0.5, 0.6, 1.0)
    assert [*after, 1 - sum(after)] == pytest.approx([0.095, 0.137, 0.4425, 0.1575, 0.07875, 0.08925])


@settings(deadline=None)
@given(st.lists(st.tuples(*[shares] * 7), min_size=1, max_size=40))
def test_masses_stay_a_distribution(cycles):
    masses, cell, codes = np.zeros((5, 1, 1), np.float32), np.zeros(1, np.int64), np.zeros((1, 1), np.int64)
    for carried, keep, reliability, free, occupied, moves, stands in cycles:
        table = np.array([[free, (1 - free) * occupied, (1 - free) * (1 - occupied)]], np.float32)
        verdicts, rates = (
            np.array([[moves, (1 - moves) * stands]], np.float32),
            (np.float32(keep), np.float32(reliability)),
        )
        before = dynamic_masses.gather(masses, (0, 0), cell)
        dynamic_masses.update_cells(cell, before, np.float32([2 * carried]), verdicts, codes, table, rates, masses)
        assert masses.min() >= 0
        assert masses.sum() <= 1 + 1e-5


@pytest.mark.parametrize("shift", [(0, 0), (2, -3), (-1, 4), (0, 50), (-50, -50)])
def test_the_pass_over_all_cells_is_the_cell_update_without_particles(shift):
    rng = np.random.default_rng(0)
    old = np.ascontiguousarray(rng.dirichlet(np.ones(6), (6, 9)).transpose(2, 0, 1)[:5], np.float32)
    table, codes = rng.dirichlet(np.ones(3), 4).astype(np.float32), rng.integers(-1, 4, (6, 9))
    rates, cells = (np.float32(0.9), np.float32(0.8)), np.arange(54)
    padded = np.pad(old, ((0, 0), (50, 50), (50, 50)))[:, 50 + shift[0] :, 50 + shift[1] :][:, :6, :9]
    before = np.ascontiguousarray(padded.reshape(5, -1).T)
    np.testing.assert_array_equal(dynamic_masses.gather(old, shift, cells), before)
    found, expected, zeros = np.empty_like(old), np.empty_like(old), np.zeros((54, 2), np.float32)
    dynamic_masses.update_rows(old, shift, codes, table, rates, (0, 6), found)
    dynamic_masses.update_cells(cells, before, zeros[:, 0].copy(), zeros, codes, table, rates, expected)
    np.testing.assert_allclose(found, expected, atol=1e-6)


def moved(start, seconds, spread, resolution):
    """The (n, 5) particles afterwards, each one's cell, their order, each cell's end and mass, and the heavy cells."""
    old, n = np.ascontiguousarray(start.T), len(start)
    out = np.empty_like(old), *(np.empty(k, np.uint32) for k in (n, n, 10_001)), np.empty(10_001, np.float32)
    motion, offset = tuple(np.float32([seconds, spread, 1])), tuple(np.float32([0, 0]))
    heavy = particles.predict(old, motion, offset, (100, 100, resolution), np.uint32([7, 123456789]), 0.5, out)
    return out[0].T, *out[1:], heavy


def test_particles_are_sorted_into_their_cells():
    start = np.random.default_rng(0).uniform((-3, -3, -9, -9, 0), (28, 28, 9, 9, 1), (5000, 5)).astype(np.float32)
    after, homes, order, ends, masses, heavy = moved(start, 0.1, 1.0, 0.25)
    column, row = np.floor(after[:, :2].T * 4).astype(int)
    cells = np.where((np.minimum(column, row) >= 0) & (np.maximum(column, row) < 100), row * 100 + column, 10_000)
    np.testing.assert_array_equal(homes, cells)
    np.testing.assert_array_equal(order, np.argsort(cells, kind="stable"))
    np.testing.assert_array_equal(ends, np.cumsum(np.bincount(cells)))
    np.testing.assert_allclose(masses, np.bincount(cells, start[:, 4]), rtol=1e-5)
    np.testing.assert_array_equal(heavy, np.flatnonzero(masses[:-1] > 0.5))


@pytest.mark.parametrize("masses", [(0.1, 0, 0.3, 0.6), (0, 0.5, 0.5, 0), (1, 0, 0, 0)])
def test_resampling_copies_each_particle_by_its_mass(masses):
    old, out = np.float32([*[range(4)] * 4, masses]), (np.empty((5, 1000), np.float32), np.empty((1, 5), np.float32))
    predicted = old, np.arange(4, dtype=np.uint32), np.array([(0, 4)])
    active, keys = (np.array([0]), np.float32([1]), np.float32([0]), np.array([-1])), np.arange(5, dtype=np.uint32)
    particles.resample(predicted, active, np.zeros((0, 5)), np.array([0, 1000]), (0, 1), (1, 1.0, 9.0), keys, out)
    np.testing.assert_allclose(np.bincount(out[0][2].astype(int), minlength=4), np.multiply(masses, 1000), atol=1)
    np.testing.assert_allclose(out[1][0, [0, 2]], (out[0][2].mean(), out[0][2].var()), atol=1e-5)


@pytest.mark.parametrize(("resolution", "n_cells"), [(0.1, 10), (0.2, 5)])
def test_speeds_are_in_metres_whatever_the_cells(resolution, n_cells):
    after, homes, *_ = moved(np.float32([[0.05, 0.05, 2, 0, 1]]), 0.5, 0.0, resolution)
    assert (after[0, 0], homes[0]) == (pytest.approx(1.05), n_cells)


def test_the_noise_has_the_spread_asked_for_and_no_correlation():
    velocity = moved(np.zeros((50_000, 5), np.float32), 0.1, 2.0, 1.0)[0][:, 2:4]
    np.testing.assert_allclose(velocity.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(np.hstack([velocity[1:], velocity[:-1]]).T), 4 * np.eye(4), atol=0.08)
