"""Decompressing within bounds, and as far as the data go."""

import bz2
import sys
from collections.abc import Callable
from io import BytesIO
from typing import Any, BinaryIO

from lz4.frame import LZ4FrameDecompressor  # type: ignore[import-untyped]

from ogm.io.ros.containers.base import MAX_BYTES, Fault, FileView

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

#: Data may decompress to `FREE_BYTES`, and beyond that to `MAX_RATIO` times their compressed size.
FREE_BYTES, MAX_RATIO = 2**26, 1000

_METHODS: dict[str, Callable[[], Any]] = {
    "bz2": bz2.BZ2Decompressor,
    "lz4": LZ4FrameDecompressor,
    "zstd": zstd.ZstdDecompressor,
}
_STEP = 2**20


def _append_frame(method: str, source: FileView, start: int, out: BinaryIO, origin: int, limit: float) -> int | None:
    """Append one frame to `out`, and return where it ends; None if it is cut off.

    `out` may grow to `limit` bytes, and holds what was decompressed from `origin` on.
    """
    if method not in _METHODS:
        raise Fault(f"the compression {method!r} is none of {', '.join(_METHODS)}")
    decompressor, reached = _METHODS[method](), start
    for piece in source.pieces(start, source.end):
        reached += len(piece)
        while True:
            try:
                data = decompressor.decompress(piece, _STEP)
            except (OSError, RuntimeError, zstd.ZstdError) as error:
                raise Fault(f"the {method} data are damaged ({error})") from error
            if out.tell() + len(data) > limit:
                raise Fault(f"the {method} data decompress to more than {limit:,} bytes")
            if out.tell() + len(data) > FREE_BYTES + MAX_RATIO * (reached - origin):
                raise Fault(f"the {method} data decompress to more than the limit of {MAX_RATIO:,} times their size")
            out.write(data)
            if decompressor.eof:
                return reached - len(decompressor.unused_data or b"")
            if not data:
                break
            piece = b""
    return None


def decompress(method: str, source: FileView, start: int, size: int | None) -> tuple[BytesIO, int | None]:
    """The data that claim `size` bytes, if that is known; and where the compressed data end, None if cut off."""
    if size is not None and size > MAX_BYTES:
        raise Fault(f"a chunk claims to decompress to {size:,} bytes, past the limit of {MAX_BYTES:,}")
    out, limit = BytesIO(), MAX_BYTES if size is None else size
    end = _append_frame(method, source, start, out, start, limit)
    while end is not None and size is not None and out.tell() < size:
        if end == source.end:
            raise Fault(f"a chunk claims to decompress to {size:,} bytes, but holds {out.tell():,}")
        end = _append_frame(method, source, end, out, start, limit)
    return out, end


def decompress_file(source: FileView, out: BinaryIO) -> bool:
    """Decompress a zstd file into `out`, and say whether it was whole."""
    end: int | None = 0
    while end is not None and end < source.end:
        end = _append_frame("zstd", source, end, out, 0, float("inf"))
    return end is not None
