import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from scipy.stats import norm

from ogm import (
    Cell,
    Delta,
    Gaussian,
    Grid,
    LogOddsBayesFilter,
    OccupancyMap,
    OgmError,
    Pose,
    RayTraceMapper,
    Scan,
    aggregate,
)
from ogm.classic.visibility import trace_visibility
from ogm.core.grid import PolarGrid
from ogm.core.radar_image import RadarImage

AHEAD = Grid((0, 20), (-5.1, 5.1), 0.2)
MODELS = [Delta, Gaussian, RayTraceMapper]


def label_at(model, window, *xy):
    return [model.predict([window])[0][tuple(model.grid.cell_at(each))] for each in xy]


def test_the_gaussian_is_one_in_range_and_azimuth():
    point = (10.1, 2.0)
    occupied = Gaussian(sigma_range=0.5, sigma_azimuth=0.05, p_hit=0.9, grid=AHEAD).predict_mass([Scan([point])])[
        0, ..., 1
    ]
    x, y = np.moveaxis(AHEAD.centres(), -1, 0)
    weight = norm.pdf(np.hypot(x, y), np.hypot(*point), 0.5) * norm.pdf(np.arctan2(y, x), np.arctan2(2.0, 10.1), 0.05)
    weight /= weight.max()
    assert_allclose(occupied, np.where(weight > np.exp(-4.5), 0.8 * weight, 0), atol=1e-5)


def test_returns_join_as_independent_evidence():
    assert Gaussian(grid=AHEAD).predict_mass([Scan([(10.1, 0)] * 3)])[..., 1].max() == pytest.approx(1 - 0.6**3)


def test_a_narrow_gaussian_still_marks_its_cell():
    labels = Gaussian(sigma_range=1e-4, sigma_azimuth=1e-5, grid=AHEAD).predict([Scan([(10.03, 1.04)])])[0]
    assert np.argwhere(labels == Cell.OCCUPIED).tolist() == [AHEAD.cell_at((10.03, 1.04)).tolist()]
    assert (labels[:, :50] == Cell.FREE).any(axis=0).all()


def test_free_space_ends_at_the_first_or_the_last_return():
    scan, places = (
        Scan([(6.1, 0), (15.1, 0)], range_max=18, field_of_view=(-0.5, 0.5)),
        [(3, 0), (10, 0), (17, 0), (10, 3)],
    )
    assert label_at(Gaussian(grid=AHEAD), scan, *places) == [0, 2, 2, 2]
    assert label_at(Gaussian(grid=AHEAD, free_until="last"), scan, *places) == [0, 0, 2, 2]
    assert label_at(Gaussian(grid=AHEAD, no_return="free"), scan, *places, (19, 3), (2, 4)) == [0, 2, 2, 0, 2, 2]
    assert label_at(Gaussian(grid=AHEAD, max_range=5), scan, (3, 0), (5.5, 0), (6.1, 0)) == [0, 2, 2]


def test_doppler_is_carried_to_the_cells_round_a_return():
    measurement = Gaussian().measure(Scan([(6.1, 0), (7.1, 0)], radial_velocity=[3, -4]), AHEAD)
    cells = measurement.grid.cell_at([(5.9, 0), (6.5, 0), (6.7, 0), (3, 0)])
    assert_allclose(measurement.radial_velocity[tuple(cells.T)], [3, 3, -4, np.nan])


@pytest.mark.parametrize("model", [Gaussian(sigma_range=1.0, sigma_azimuth=0.2), RayTraceMapper(max_range=12)])
def test_a_growing_map_cuts_nothing_off(model):
    scans = [Scan([(10.03, 1.1), (4.2, -3.3)], Pose(3.03, 4.04, 2.0))]
    grown = LogOddsBayesFilter(model).map(scans, 0.25)
    roomy = LogOddsBayesFilter(model).map(scans, into=OccupancyMap(Grid((-40, 40), (-40, 40), 0.25)))
    assert_allclose(grown.probability_at(roomy.grid.centres()), roomy.probability, atol=1e-6)


def test_a_wall_casts_the_shadow_that_geometry_says():
    grid = Grid((-10, 10), (-10, 10), 0.25)
    x, y = np.moveaxis(grid.centres(), -1, 0)
    wall = (x > 4) & (x < 4.5) & (np.abs(y) < 2)
    behind = (x > 7) & (x < 7.5) & (np.abs(y) < 1)
    labels = trace_visibility(wall | behind, grid)
    shadow = shapely.Polygon([(4, -2), (4, 2), (20, 10), (20, -10)])
    assert (labels[wall] == Cell.OCCUPIED).all()
    assert (labels[shapely.contains_xy(shadow.buffer(-0.2), x, y) & ~wall] == Cell.UNKNOWN).all()
    assert (labels[~shapely.contains_xy(shadow.buffer(0.2), x, y)] == Cell.FREE).all()


def test_visibility_on_a_polar_grid():
    obstacles = [[0, 1, 1, 0, 1], [0, 0, 0, 0, 0], [0, 1, 0, 0, 0]]
    labels = trace_visibility(obstacles, PolarGrid((0, 3), (0, 5), (3, 5)), field_of_view=(0, 2), max_range=4)
    assert labels.tolist() == [[0, 1, 1, 2, 2], [0, 0, 0, 0, 2], [2, 2, 2, 2, 2]]


def test_ray_tracing_aggregates_the_window_and_looks_from_its_end():
    window = [Scan([(12.1, 0)], Pose(0, 0)), Scan([], Pose(2, 0), field_of_view=(-0.5, 0.5), range_max=15)]
    places = [(5, 0), (10.1, 0), (12, 0), (12, 3), (18, 3), (2, 4)]
    assert label_at(RayTraceMapper(grid=AHEAD, radius=0.3), window, *places) == [0, 1, 2, 0, 2, 2]
    assert label_at(RayTraceMapper(grid=AHEAD, min_count=2), window, (10.1, 0)) == [0]


def test_an_obstacle_outside_the_grid_still_hides_it():
    model = RayTraceMapper(grid=Grid((10, 20), (-5, 5), 0.5), radius=0.6)
    assert label_at(model, Scan([(5, 0)]), (15, 0.1), (15, 4.5)) == [2, 0]


@pytest.mark.parametrize("model", MODELS)
def test_filters_by_speed_and_rcs(model):
    points = [(5.1, -3), (5.1, 0), (5.1, 3)]
    scan = Scan(points, radial_velocity=[0, -5, 0], rcs=[5, 5, -30])
    assert [label == 1 for label in label_at(model(grid=AHEAD, max_speed=1, min_rcs=-20), scan, *points)] == [1, 0, 0]
    with pytest.raises(OgmError, match="needs each return's radial_velocity"):
        model(grid=AHEAD, max_speed=1).predict([Scan(points)])


@pytest.mark.parametrize("model", MODELS)
def test_a_radar_image_is_refused(model):
    with pytest.raises(OgmError, match="not radar images"):
        LogOddsBayesFilter(model).map([RadarImage(np.ones((4, 4)), np.arange(4), np.arange(4))])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("in_filter", [False, True])
def test_answers_on_a_polar_grid(model, in_filter):
    grid = PolarGrid((-0.55, 0.55), (0, 20), (11, 80))
    estimator = LogOddsBayesFilter(model, grid=grid) if in_filter else model(grid=grid)
    labels = estimator.predict([Scan([(10.1, 3.1)], Pose(5, 5, 1))])[0]
    assert set(np.nonzero(labels == Cell.OCCUPIED)[0]) == {8}
    assert labels[8, 42] == Cell.OCCUPIED


def test_aggregation_moves_returns_into_the_last_frame():
    first = Scan([(5, 0)], Pose(5e5, 5e6), 1.0, rcs=[1], intensity=[7])
    merged = aggregate([first, Scan([(1, 1, 2)], Pose(5e5 + 2, 5e6, np.pi / 2), 2.0, rcs=[2])])
    assert_allclose(merged.points, [(0, -3, 0), (1, 1, 2)], atol=1e-9)
    assert (merged.time, merged.rcs.tolist(), merged.intensity) == (2.0, [1, 2], None)
