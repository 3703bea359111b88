import numpy as np
import pytest

from ogm import Grid, Measurement, OgmError, Scan


def test_values_stay_with_their_points():
    scan = Scan([(1, 0, 0), (0, 0, 0), (np.inf, 0, 0), (2, 0, 0)], rcs=[1, 2, 3, 4])
    assert (scan.points[:, 0].tolist(), scan.rcs.tolist(), scan.n_dropped) == ([1, 2], [1, 4], 2)
    scan = Scan.from_ranges([1, np.inf, np.nan, 2], [0, 0.1, 0.2, 0], intensity=[1, 2, 3, 4])
    assert scan.intensity.tolist() == [1, 4]


def test_a_scan_owns_its_points_in_native_byte_order():
    buffer = np.array([(1, 2)], dtype=">f8")
    scan = Scan(buffer)
    buffer[:] = 0
    assert scan.points.tolist() == [[1, 2]]
    assert scan.points.dtype.isnative


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Scan(np.zeros((2, 5))), r"\(n, 2\) or \(n, 3\)"),
        (lambda: Scan([(1, 0)], (0, 0, 0)), "must be a Pose"),
        (lambda: Scan([(1, 0)], time=np.nan), "time"),
        (lambda: Scan([(1, 0)], rcs=[1, 2]), "rcs"),
        (lambda: Scan([(1, 0)], None).world_points(), "no pose"),
        (lambda: Scan.from_ranges([1, 2], [0]), "angles"),
        (lambda: Measurement([[(0.5, 0.6, 0)]], Grid((0, 1), (0, 1), 1)), r"sum to 1, but cell \(0, 0\)"),
        (lambda: Measurement([[(np.nan, 0, 1)]], Grid((0, 1), (0, 1), 1)), "sum to 1"),
        (lambda: Measurement([[(0, 0, 1)]], Grid((0, 2), (0, 1), 1)), "shape"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(OgmError, match=message):
        make()


def test_a_point_beyond_range_max_is_a_beam_with_no_return():
    scan = Scan([[0, 1e4], [5.01, 0], [np.nan, 0], [-1e300, 0]], rcs=[1, 2, 3, 4], no_return=[[0, -1]], range_max=5)
    assert (scan.points.tolist(), scan.rcs.tolist(), scan.n_dropped) == ([[5.01, 0]], [2], 1)
    assert scan.no_return.tolist() == [[0, -1], [0, 1], [-1, 0]]


def test_times_and_raw_doppler_follow_their_returns():
    scan = Scan([[1, 0], [0, 0], [3, 0]], point_times=[0.25, 0.5, 0.75], raw_radial_velocity=[-1, -2, -3]).select([1])
    assert (scan.point_times.tolist(), scan.raw_radial_velocity.tolist()) == ([0.75], [-3])
    with pytest.raises(OgmError, match=r"still holds the sensor's own motion.*--poses"):
        scan.filtered(max_speed=1)
