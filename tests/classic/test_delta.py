import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm import Cell, Delta, Grid, LogOddsBayesFilter, OgmError, Pose, Scan, sim
from tests.reference import reference_map, touched_cells
from tests.scenes import HIT, MISS, TEN, beam, first_row, on_ten, random_scans


def close(found, expected):
    assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("reading", [np.inf, 5.0, 5.4])
def test_a_beam_with_no_return_frees_only_if_asked(reading):
    """A reading at or beyond the range limit is a missing echo, not a wall."""
    close(on_ten([beam(reading)]), 0)
    close(on_ten([beam(reading)], no_return="free"), first_row(*[MISS] * 6))


def test_the_outermost_cell_can_be_cleared_again():
    assert on_ten([beam(4.9)], no_return="free")[0, 5] == pytest.approx(HIT)
    assert on_ten([beam(4.9), beam(np.inf)], no_return="free")[0, 5] == pytest.approx(0.442, abs=1e-3)


def test_the_range_limit_may_change_from_scan_to_scan():
    found = on_ten([beam(np.inf, range_max=1), beam(np.inf, range_max=3)], no_return="free")
    close(found, first_row(2 * MISS, 2 * MISS, MISS, MISS))


@pytest.mark.parametrize("scan", [beam(np.nan), Scan([[np.nan, 0, 0]], Pose(0.5, 0.5)), beam(0, -np.inf, 0.05)])
def test_failed_readings_are_counted_and_change_nothing(scan):
    """A failed reading is neither an obstacle nor free space."""
    assert scan.n_dropped in (1, 3)
    close(on_ten([scan], no_return="free"), 0)


def test_rays_start_at_the_sensor():
    """The sensor sits 2 m ahead of the robot's centre."""
    scan = Scan.from_ranges([2.0], [0.0], Pose(0.5, 0.5) @ Pose(x=2))
    close(on_ten([scan]), first_row(0, 0, MISS, MISS, HIT))


def test_grazing_rays_do_not_erase_a_wall():
    wall = Scan([(x - 0.5, 0.9) for x in np.arange(5.5, 10)], Pose(0.5, 0.5))
    close(on_ten([wall])[1, 5:], HIT)
    far_end = Scan([(9.0, 0.9)], Pose(0.5, 0.5))
    assert on_ten([wall, far_end])[1, 6] == pytest.approx(HIT + MISS)
    close(on_ten([wall, far_end], max_free_range=4)[1, 5:], [HIT] * 4 + [2 * HIT])


def test_a_return_beyond_max_range_frees_up_to_there():
    close(on_ten([beam(4.0)], max_range=2.2), first_row(MISS, MISS, MISS))
    scans = random_scans(0)
    found = LogOddsBayesFilter(Delta(max_range=4)).map(scans, 0.25)
    assert touched_cells(found) == reference_map(scans, 0.25, max_range=4)


def test_a_return_at_exactly_max_range_is_a_hit():
    scan = Scan.from_ranges([3.0] * 40, np.linspace(0, 6, 40))
    assert (LogOddsBayesFilter(Delta(max_range=3)).map([scan]).log_odds > 0).sum() == 40


def test_an_upside_down_laser_is_mirrored():
    found = on_ten([Scan([(2.0, -3.0)], Pose(0.5, 0.5, roll=np.pi))])
    assert np.argwhere(found > 0).tolist() == [[3, 2]]


def test_a_silent_beam_that_rises_frees_only_its_start():
    scan = Scan(np.empty((0, 3)), Pose(0.5, 0.5), no_return=[(1, 0, 0.1)], range_max=9)
    close(on_ten([scan], no_return="free"), first_row(MISS, MISS, MISS, MISS))


def test_rays_over_a_low_wall_do_not_clear_it_or_its_shadow():
    low, high = (
        sim.Body.between("wall", (-60, 6), (60, 6), height=1.2),
        sim.Body.between("wall", (-40, 30), (40, 30), height=5),
    )
    world = sim.World([low, high], ego=sim.Route([0, 2], [(-8, 0), (8, 0)]))
    found = LogOddsBayesFilter().map(sim.drive(world, sensors=sim.Lidar(), duration=2, random_state=0), 0.2)
    x = np.arange(-8, 8, 0.2) + 0.1
    across = {
        y: found.labels_at(np.stack([x, np.full_like(x, y)], axis=1)) for y in np.arange(3, 30, 0.2).round(1) + 0.1
    }

    def between(low, high):
        return np.array([labels for y, labels in across.items() if low < y < high])

    assert (between(3, 5) == Cell.FREE).all()
    assert (between(5, 7) == Cell.OCCUPIED).any(axis=0).all()
    assert (between(7, 13) == Cell.UNKNOWN).all()  # The ground shows again only from about 19 m.
    assert (between(19, 29) == Cell.FREE).any(axis=0).all()


def test_planar_and_3d_scans_mix():
    scans = [beam(2.0), Scan([(3.0, 0, 0)], Pose(0.5, 0.5))]
    close(on_ten(scans), first_row(2 * MISS, 2 * MISS, HIT + MISS, HIT))


class Measuring(Delta):
    """Has a `measure` of its own, so filters take the dense way."""

    calls = 0

    def measure(self, window, like):
        Measuring.calls += 1
        return super().measure(window, like)


@pytest.mark.parametrize("options", [{}, {"max_range": 3}, {"no_return": "free"}, {"max_free_range": 2, "p_hit": 0.9}])
def test_the_fast_way_equals_the_dense_way(options):
    scans = [*random_scans(3), beam(np.inf, 2.0, range_max=30)]
    Measuring.calls = 0
    fast, dense = (LogOddsBayesFilter(model(**options)).map(scans, 0.1) for model in (Delta, Measuring))
    assert Measuring.calls == len(scans)
    assert fast.grid == dense.grid
    close(fast.log_odds, dense.log_odds)


def test_alone_it_answers_in_the_frame_of_the_last_scan():
    window = [Scan([(3.5, 0.2)], Pose(500_000, 5e6, 0)), Scan([(1.5, 0.5)], Pose(500_002, 5e6, np.pi / 2, z=3))]
    model = Delta(grid=Grid((0, 2), (-2, 2), 1.0))
    assert model.predict([window]).tolist() == [[[1, 2], [0, 2], [0, 1], [0, 2]]]
    close(model.predict_mass([window])[0, 2], [(0.2, 0, 0.8), (0, 0.4, 0.6)])


@pytest.mark.parametrize(
    "options", [{"p_hit": 1.0}, {"p_hit": 0.3}, {"p_miss": np.nan}, {"max_range": -1}, {"no_return": "clear"}]
)
def test_a_bad_parameter_is_named(options):
    with pytest.raises(OgmError, match=next(iter(options))):
        Delta(grid=TEN, **options).predict([beam(1.0)])


def test_freeing_silent_beams_needs_a_range():
    with pytest.raises(OgmError, match="Set max_range"):
        on_ten([beam(np.inf, range_max=np.inf)], no_return="free")
    close(on_ten([beam(np.inf, range_max=np.inf)], no_return="free", max_range=1), first_row(MISS, MISS))
