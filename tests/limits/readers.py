"""Files that are past a limit. Each case makes its file in a folder, and returns the path that must be refused.

Names that start with "map " are for `load_map`, the others for `read_scans` with strict.
"""

import bz2
import gzip
import os
import struct
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

from ogm.core.files import limits

Case = Callable[[Path], Path]

_SCAN = b"FLASER 1 2 0 0 0 0 0 0 0 host 0\n"
_YAML = b"image: m.img\nresolution: 0.05\norigin: [0, 0, 0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
_SWEEP = "radar/1547000000000000.png"
_TOO_MANY = limits.MAX_POINTS + 1


def _file(name: str, content: bytes | Callable[[], bytes], size: int = 0, *, whole: bool = False) -> Case:
    """A file, filled up to `size` with a hole that takes no disk. `whole` makes the folder the recording."""

    def make(folder: Path) -> Path:
        (path := folder / name).parent.mkdir(exist_ok=True)
        path.write_bytes(content() if callable(content) else content)
        if size:
            os.truncate(path, size)
        return folder if whole else path

    return make


def _map(image: bytes | Callable[[], bytes]) -> Case:
    def make(folder: Path) -> Path:
        _file("m.img", image)(folder)
        return _file("m.yaml", _YAML)(folder)

    return make


def _pcd(n: int, encoding: str, count: int = 1) -> bytes:
    return f"VERSION 0.7\nFIELDS x y z\nCOUNT 1 1 {count}\nPOINTS {n}\nDATA {encoding}\n".encode()


def _ply(n: int) -> bytes:
    properties = "property float x\nproperty float y\n"
    return f"ply\nformat binary_little_endian 1.0\nelement vertex {n}\n{properties}end_header\n".encode()


def _png(side: int) -> bytes:
    chunks = b"IHDR" + struct.pack(">IIB4x", side, side, 8), b"IDAT" + zlib.compress(bytes(100_000)), b"IEND"
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)


def _bomb(compress: Callable[[bytes], bytes]) -> bytes:
    """A scan, then 4 GB of empty lines."""
    return compress(_SCAN) + compress(b"\n" * (1 << 22)) * 1000


def _zip_bomb(folder: Path) -> Path:
    with zipfile.ZipFile(folder / "traj_1.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("radar/R_1_0.png", bytes(2 * limits.MAX_ZIP_MEMBER))
    return folder / "traj_1.zip"


def _alias_bomb() -> bytes:
    levels = "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 3)}]\n" for n in range(1, 41))
    return f"a0: &a0 1\n{levels}".encode() + _YAML.replace(b"[0, 0, 0]", b"*a40")


_LZF = struct.pack("<II", 7_000_000, 12 * _TOO_MANY)
#: For each case: what makes it, and a part of the message that refuses it.
_TABLE: dict[str, tuple[Case, str]] = {
    "log with an endless line": (_file("a.log", _SCAN, 1 << 33), "line 2: is over 1,048,576 characters"),
    "log that declares too many ranges": (_file("a.log", b"FLASER 999999999 1 2\n"), "declares 999999999 ranges"),
    "gzip bomb": (_file("a.log.gz", lambda: _bomb(gzip.compress)), "over 500 times its size"),
    "bzip2 bomb": (_file("a.log.bz2", lambda: _bomb(bz2.compress)), "over 500 times its size"),
    "csv with an endless line": (_file("a.csv", b"x,y\n1,2\n", 1 << 33), "line 3: is over 1,048,576 characters"),
    "csv with too many sensors": (
        _file("a.csv", b"x,y,sensor\n" + b"".join(b"1,2,%d\n" % n for n in range(2000))),
        "more than 1,000 sensors",
    ),
    "bin with too many points": (_file("a.bin", b"", 16 * _TOO_MANY), "50,000,001 points"),
    "pcd with too many points": (_file("a.pcd", _pcd(_TOO_MANY, "binary"), 1 << 30), "50,000,001 points"),
    "pcd text with too many points": (_file("a.pcd", _pcd(_TOO_MANY, "ascii"), 1 << 30), "50,000,001 points"),
    "pcd with too many bytes": (_file("a.pcd", _pcd(10**6, "binary", 1000), 1 << 33), "limit 2,147,483,648"),
    "pcd lzf bomb": (_file("a.pcd", _pcd(_TOO_MANY, "binary_compressed") + _LZF, 8_000_000), "50,000,001 points"),
    "pcd that claims more than it holds": (_file("a.pcd", _pcd(4 * 10**7, "binary")), "promises 40,000,000 points"),
    "pcd text that claims more than it holds": (_file("a.pcd", _pcd(10**7, "ascii")), "promises 10,000,000 points"),
    "pcd with an endless header": (_file("a.pcd", b"VERSION 0.7\nFIELDS x y z\n", 1 << 33), "no DATA line"),
    "ply with too many points": (_file("a.ply", _ply(_TOO_MANY), 1 << 30), "50,000,001 points"),
    "ply that claims more than it holds": (_file("a.ply", _ply(10**12)), "promises 1,000,000,000,000 points"),
    "png with too many pixels": (_file(_SWEEP, _png(50_000), whole=True), "limit 50,000,000"),
    "png that claims more than it holds": (_file(_SWEEP, _png(7000), whole=True), "claims 7,000 x 7,000 pixels"),
    "zip bomb": (_zip_bomb, "decompresses to 16,777,216 bytes or more"),
    "json too large": (
        lambda folder: (
            _file("sample_data.json", b"[]")(folder) and _file("sample.json", b"[", 1 << 33, whole=True)(folder)
        ),
        "limit of 4,294,967,296",
    ),
    "json nested too deep": (
        lambda folder: (
            _file("sample_data.json", b"[]")(folder) and _file("sample.json", b"[" * 10**6, whole=True)(folder)
        ),
        "recursion",
    ),
    "map yaml too large": (_file("m.yaml", _YAML, 1 << 33), "limit for a YAML is 16,384"),
    "map yaml alias bomb": (_file("m.yaml", _alias_bomb), "origin must have one value"),
    "map yaml nested too deep": (_file("m.yaml", b"origin: " + b"[" * 16_000), "more than 20 deep"),
    "map png with too many pixels": (_map(_png(100_000)), "10,000,000,000 cells"),
    "map png that claims more than it holds": (_map(_png(20_000)), "claims 20,000 x 20,000 pixels"),
    "map pgm that claims more than it holds": (_map(b"P5 20000 20000 255\n\0"), "cut off after 1 of 400,000,000"),
}
CASES: dict[str, Case] = {name: case for name, (case, _) in _TABLE.items()}
CAUSES: dict[str, str] = {name: cause for name, (_, cause) in _TABLE.items()}
