"""Maps in Zarr stores. A chunk is given the right checksum, so that what lies behind that check is reached."""

import tempfile
from pathlib import Path

import numpy as np
from numcodecs import CRC32C

from ogm import DempsterShaferFusion, LogOddsBayesFilter, Scan, load_map
from tests.fuzz._shared import joined, only_our_errors, unpack

_SCAN = Scan([[1.25, 0.0]])


def _files(estimator) -> dict[str, bytes]:
    with tempfile.TemporaryDirectory() as folder:
        estimator.map([_SCAN], resolution=0.5).save(store := Path(folder, "m.zarr"))
        files = {file.relative_to(store).as_posix(): file for file in sorted(store.rglob("*")) if file.is_file()}
        return {name: file.read_bytes()[: -4 if "/c/" in name else None] for name, file in files.items()}


def _checksummed(name: str, content: bytes) -> bytes:
    return bytes(CRC32C(location="end").encode(content)) if "/c/" in name and content else content


_STORES = [_files(LogOddsBayesFilter()), _files(DempsterShaferFusion())]
_NAMES = {name for files in _STORES for name in files}

SEEDS: list[bytes] = list(map(joined, _STORES))
EXPECTED = [[0.5, 2, 1]] * 2


def run(data: bytes, folder: Path) -> list | None:
    """The resolution, and the numbers of free and occupied cells; None if the store was refused."""
    path = unpack(data, _NAMES, folder / "m.zarr", _checksummed)
    with only_our_errors():
        found = load_map(path)
        found.labels_at([[0.0, 0.0]])
        if np.prod(found.grid.shape, dtype=float) < 1e6:
            assert found.labels.shape == found.probability.shape
            return [found.grid.resolution, *(int((found.labels == kind).sum()) for kind in (0, 1))]
    return None
