import pickle

import numpy as np
import pytest

from ogm import Scan, ScanMatcher
from ogm.core.errors import OgmError, OgmWarning
from ogm.slam import ego_velocity


def radar_scan(velocity, n=60, *, moving=0, their_velocity=None, view=1.0, elevation=0.0, time=0.0):
    """The first `moving` returns move, each its own way unless told. Doppler comes in steps of 0.25 m/s."""
    rng = np.random.default_rng(0)
    azimuths, elevations = rng.uniform(-view, view, n), rng.uniform(-elevation, elevation, n)
    rays = np.c_[np.cos(azimuths) * np.cos(elevations), np.sin(azimuths) * np.cos(elevations), np.sin(elevations)]
    speeds = -rays @ velocity
    own = rng.uniform(2, 15, moving) * rng.choice([-1, 1], moving)
    speeds[:moving] += own if their_velocity is None else rays[:moving] @ their_velocity
    return Scan(rays * rng.uniform(5, 60, (n, 1)), None, time, raw_radial_velocity=np.round(speeds * 4) / 4)


@pytest.mark.parametrize("velocity", [(0, 0, 0), (1, 0, 0), (33, 0, 0), (-4, 7, 0)])
def test_velocity_is_found_although_half_of_the_returns_move(velocity):
    assert ego_velocity(radar_scan(velocity, moving=30)) == pytest.approx(velocity, abs=0.08)


def test_a_radar_with_elevation_sees_itself_climb():
    assert ego_velocity(radar_scan((5, 1, 2), 300, moving=60, elevation=0.3)) == pytest.approx((5, 1, 2), abs=0.08)


def test_returns_without_a_value_are_passed_over():
    scan = radar_scan((8, 0, 0))
    scan.raw_radial_velocity[::2] = np.nan
    assert ego_velocity(scan) == pytest.approx((8, 0, 0), abs=0.08)


@pytest.mark.parametrize(
    "options",
    [{"n": 0}, {"n": 4}, {"view": 0.01}, {"moving": 60}, {"moving": 33, "their_velocity": (12, 0, 0)}],
    ids=["empty", "few", "narrow", "all moving", "a lorry fills half of the view"],
)
def test_no_answer_where_the_scan_does_not_tell(options):
    assert ego_velocity(radar_scan((10, 0, 0), **options)) is None


def test_compensated_doppler_is_refused():
    with pytest.raises(OgmError, match="raw_radial_velocity"):
        ego_velocity(Scan([[1, 0]], radial_velocity=[0]))


def test_radar_alone_gets_speeds_over_ground_and_no_poses():
    scans = [radar_scan((10, 1, 0), moving=20), radar_scan((10, 1, 0), 3, time=0.1)]
    with pytest.warns(OgmWarning, match="radar alone gives no poses"):
        full, sparse = pickle.loads(pickle.dumps(ScanMatcher().fit_transform(scans)))
    assert full.pose is None and full.raw_radial_velocity is None
    assert np.array_equal(full.filtered(max_speed=0.5).points, full.points[20:])
    # Returns of unknown speed may be obstacles, so they stay.
    assert np.isnan(sparse.radial_velocity).all() and len(sparse.filtered(max_speed=0.5).points) == 3
    assert scans[0].radial_velocity is None
