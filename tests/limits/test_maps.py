import pytest

from ogm import OgmError
from tests.limits.maps import CASES, use

CAUSES = [
    "grow the map",
    "from the origin",
    "grow the map",
    "one side",
    "one side",
    "claims",
    "limit",
    "decompress",
    "decompress",
    "holds no",
    "too many",
]


@pytest.mark.parametrize(("name", "cause"), list(zip(CASES, CAUSES, strict=True)))
def test_each_is_refused_for_its_cause(tmp_path, name, cause):
    path = CASES[name](tmp_path)
    with pytest.raises(OgmError, match=cause):
        use(name, path)
