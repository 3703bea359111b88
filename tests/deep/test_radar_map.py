import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm import Grid, OgmError, PolarGrid, Pose, Scan
from ogm.deep import RadarMap

ROW = RadarMap(source=Grid((0, 12), (-0.5, 0.5), 1.0), max_range=8)
SUPPORT, DENSITY, RAYS, STRONGEST, MOVING = 0, 1, 3, 5, 7


def test_returns_and_rays_are_counted_where_they_are():
    planes = ROW([Scan([[2.5, 0], [4.5, 0], [30, 0]], radial_velocity=[0, 5, 0], rcs=[1, 2, 3])])[:, 0]
    assert_allclose(np.expm1(planes[DENSITY]), np.eye(12)[2], atol=1e-6)
    assert_allclose(np.expm1(planes[MOVING]), np.eye(12)[4], atol=1e-6)
    assert_allclose(np.expm1(2 * planes[RAYS]), [3, 3, 2, 2, 1, 1, 1, 1, 0, 0, 0, 0], atol=1e-5)
    assert planes[SUPPORT].tolist() == [1] * 10 + [0] * 2


def test_the_unit_of_strength_does_not_matter_and_what_is_overhead_is_left_out():
    points = [[2.5, 0, 0], [4.5, 0, 0], [6.5, 0, 5]]
    by_rcs, by_intensity = ROW([Scan(points, rcs=[-3, 9, 0])]), ROW([Scan(points, intensity=[10, 9000, 50])])
    assert np.array_equal(by_rcs, by_intensity)
    assert_allclose(by_rcs[STRONGEST, 0, [2, 4, 6]], [1 / 3, 1, 0])


def test_heights_that_lie_far_under_the_road_are_not_used():
    encoder, xy = RadarMap(source=Grid((0, 4), (-0.5, 0.5), 1.0)), [[1.5, 0.0], [2.5, 0.0], [3.5, 0.0]]
    np.testing.assert_array_equal(encoder([Scan(np.column_stack([xy, [-6, 0.5, 5]]))]), encoder([Scan(xy)]))


def test_all_sensors_are_drawn_in_the_frame_of_the_last_scan():
    ahead, back = Scan([[2.5, 0]], Pose(100, 7), sensor="a"), Scan([[3.5, 0]], Pose(110, 7, np.pi), sensor="b")
    assert np.flatnonzero(ROW([back, ahead])[DENSITY] > 0.1).tolist() == [2, 6]
    assert np.isfinite(ROW([Scan([])])).all()


def test_a_polar_grid_is_refused():
    with pytest.raises(OgmError, match="Cartesian"):
        RadarMap(source=PolarGrid((0, 1), (0, 1), (4, 4)))
