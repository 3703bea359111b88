import math

import numpy as np
import pytest

from ogm.core.decibels import from_db, from_db_fast, to_db


@pytest.mark.parametrize(("power", "db"), [(100.0, 20.0), (1.0, 0.0), (0.001, -30.0), (0.0, -math.inf)])
def test_numbers_and_arrays_convert_alike_and_keep_their_precision(power, db):
    assert (to_db(power), from_db(db)) == pytest.approx((db, power))
    for convert, given, expected in [(to_db, power, db), (from_db, db, power), (from_db_fast, db, power)]:
        np.testing.assert_allclose(convert(np.float32([given])), np.float32([expected]), rtol=1e-5, strict=True)
