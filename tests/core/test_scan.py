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
