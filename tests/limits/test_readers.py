import gzip
import tracemalloc

import numpy as np
import pytest

from ogm import load_map, read_scans
from ogm.core.errors import OgmError
from ogm.core.files import limits
from ogm.core.files.compression import open_decompressed
from tests.limits.readers import CASES, CAUSES


@pytest.mark.parametrize("name", CASES)
def test_a_file_past_a_limit_is_refused_for_that_cause_in_little_memory(tmp_path, name):
    path = CASES[name](tmp_path)
    tracemalloc.start()
    try:
        with pytest.raises(OgmError, match=CAUSES[name]):
            load_map(path) if name.startswith("map ") else list(read_scans(path, strict=True))
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_an_honest_archive_may_be_of_any_size(tmp_path):
    text = np.random.default_rng(0).integers(48, 58, 20_000, dtype=np.uint8).tobytes() * 50
    n = 2 * limits.MAX_COMPRESSION_RATIO * limits.COMPRESSED_BLOCK // len(text)
    (tmp_path / "a").write_bytes(gzip.compress(text) * n)
    with open_decompressed(tmp_path / "a") as stream:
        assert sum(map(len, iter(lambda: stream.read(1 << 20), b""))) == n * len(text)
