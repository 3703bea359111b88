"""Map files: a YAML and its image, or an ``.npz``, whole or as members to be zipped with the right checksums."""

import io
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from ogm import LogOddsBayesFilter, Scan, load_map
from tests.fuzz._shared import only_our_errors

_NEXT = b"\n=next=\n"
_YAML = b"image: m.img\nresolution: 0.5\norigin: [-1, 2.5, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
_NPZ = Path(__file__).parents[1] / "maps" / "version_1.npz"


def _png() -> bytes:
    Image.fromarray(np.arange(24, dtype=np.uint8).reshape(2, 3, 4)).save(stream := io.BytesIO(), "PNG")
    return stream.getvalue()


def _members() -> bytes:
    """All but the cells, which are large and are taken from the file."""
    with zipfile.ZipFile(_NPZ) as file:
        small = [each.filename for each in file.infolist() if each.file_size < 10_000]
        return b"NPZ" + b"".join(_NEXT + name.encode() + b"\n" + file.read(name) for name in small)


SEEDS: list[bytes] = [
    _YAML + _NEXT + b"P5\n3 2\n255\n\x00\xcd\xfe\xfe\x00\x80",
    _YAML.replace(b"0]", b"0.5]") + b"mode: scale" + _NEXT + b"P2 # plain\n2 2 1000\n0 500 1000 7\n",
    _YAML + b"mode: raw" + _NEXT + _png(),
    _NPZ.read_bytes(),
    _members(),
]
_IN_NPZ = [0.5, (2, 3), 2, 2]
EXPECTED = [[0.5, (2, 3), 2, 2], [0.5, (2, 2), 1, 3], [0.5, (2, 3), 6, 0], _IN_NPZ, _IN_NPZ]


def _write(data: bytes, folder: Path) -> Path:
    first, *parts = data.split(_NEXT)
    if first.startswith(b"PK"):
        (folder / "m.npz").write_bytes(data)
        return folder / "m.npz"
    if first == b"NPZ":
        given = dict(part.partition(b"\n")[::2] for part in parts)
        with zipfile.ZipFile(_NPZ) as old, zipfile.ZipFile(folder / "m.npz", "w") as new:
            for name in old.namelist():
                new.writestr(name, given.get(name.encode()) or old.read(name))
        return folder / "m.npz"
    (folder / "m.img").write_bytes(b"".join(parts))
    # No slash, plain or escaped: the YAML is to name no file outside the folder.
    (folder / "m.yaml").write_bytes(first.translate(None, b"/\\"))
    return folder / "m.yaml"


def run(data: bytes, folder: Path) -> list | None:
    """The resolution, the shape, and the numbers of free and occupied cells; None if the file was refused."""
    path = _write(data, folder)
    with only_our_errors():
        found = load_map(path)
        if np.prod(found.grid.shape) < 1e6:
            assert found.labels.shape == found.probability.shape
            step = found.grid.resolution
            held = [step, found.grid.shape, *(int((found.labels == kind).sum()) for kind in (0, 1))]
            LogOddsBayesFilter().map([Scan([[3 * step, step]], found.pose)], into=found)
            return held
    return None
