import pytest

from ogm.core.errors import OgmError
from ogm.io import read_scans
from tests.limits.ros import CASES, CAUSES


@pytest.mark.parametrize("name", CASES)
def test_a_bag_past_a_limit_is_refused_for_that_cause(tmp_path, name):
    path = CASES[name](tmp_path)
    with pytest.raises(OgmError, match=CAUSES[name]):
        list(read_scans(path, strict=True))
