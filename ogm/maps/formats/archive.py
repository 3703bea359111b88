"""Named arrays in an ``.npz``, with no pickle, and with every size checked before it is allocated."""

import math
import zipfile
from collections.abc import Iterable
from typing import IO, Any, Protocol

import numpy as np
from numpy.lib import format as npy
from numpy.typing import DTypeLike, NDArray

from ogm.core.errors import OgmError
from ogm.core.files.limits import MAX_DEFLATE_RATIO

#: Twice a float32 layer of the largest map, for the tiles that overhang its edges.
MAX_ARRAY_BYTES = 4_000_000_000


class Sink(Protocol):
    """Takes arrays by name."""

    def put(self, name: str, array: NDArray[Any]) -> None:
        """Store one array."""


class Source(Protocol):
    """Gives arrays by name."""

    def get(self, name: str, dtype: DTypeLike, shape: tuple[int | None, ...] | None = None) -> NDArray[Any]:
        """The array, if it has this type and shape."""


class Prefixed:
    """The arrays of a `Sink` or a `Source` whose names start with a prefix."""

    def __init__(self, archive: Any, prefix: str) -> None:
        self._archive, self._prefix = archive, prefix

    def put(self, name: str, array: NDArray[Any]) -> None:
        self._archive.put(self._prefix + name, array)

    def get(self, name: str, dtype: DTypeLike, shape: tuple[int | None, ...] | None = None) -> NDArray[Any]:
        return self._archive.get(self._prefix + name, dtype, shape)


class ArchiveWriter:
    """Adds arrays to an open zip file. The same arrays give the same bytes."""

    def __init__(self, file: zipfile.ZipFile) -> None:
        self._file = file

    def put(self, name: str, array: NDArray[Any]) -> None:
        """Store one array."""
        with self._member(name) as member:
            npy.write_array(member, array, version=(1, 0), allow_pickle=False)

    def put_stack(self, name: str, arrays: Iterable[NDArray[np.float32]], shape: tuple[int, ...]) -> None:
        """Store float32 arrays as one of `shape`, without making that one in memory."""
        with self._member(name) as member:
            npy.write_array_header_1_0(member, {"descr": "<f4", "fortran_order": False, "shape": shape})
            for array in arrays:
                member.write(array.astype("<f4", copy=False).tobytes())

    def _member(self, name: str) -> IO[bytes]:
        return self._file.open(f"{name}.npy", "w", force_zip64=True)


class ArchiveReader:
    """Takes arrays from an open zip file of `size` bytes."""

    def __init__(self, file: zipfile.ZipFile, size: int) -> None:
        self._file = file
        self._size = size

    def __contains__(self, name: str) -> bool:
        return f"{name}.npy" in self._file.namelist()

    def get(
        self, name: str, dtype: DTypeLike, shape: tuple[int | None, ...] | None = None, limit: int = MAX_ARRAY_BYTES
    ) -> NDArray[Any]:
        """The array, if it has this type and shape (None is any), in at most `limit` bytes."""
        if name not in self:
            raise OgmError(f"it has no array {name!r}")
        info = self._file.getinfo(f"{name}.npy")
        with self._file.open(info) as member:
            npy.read_magic(member)
            found, _, found_dtype = npy.read_array_header_1_0(member)
            if found_dtype.newbyteorder("=") != dtype or not has_shape(found, shape):
                raise OgmError(f"{name!r} is {found_dtype} of shape {found}")
            n_bytes = math.prod(found) * found_dtype.itemsize
            if n_bytes != info.file_size - member.tell() or n_bytes > self._size * MAX_DEFLATE_RATIO:
                raise OgmError(f"{name!r} claims {n_bytes:,} bytes, which is not what the file holds")
            if n_bytes > limit:
                raise OgmError(f"{name!r} would take {n_bytes:,} bytes (limit {limit:,})")
            member.seek(0)
            return npy.read_array(member, allow_pickle=False).astype(dtype, copy=False)


def has_shape(found: tuple[int, ...], wanted: tuple[int | None, ...] | None) -> bool:
    """Whether a shape is the one wanted, in which None stands for any."""
    if wanted is None:
        return True
    return len(found) == len(wanted) and all(want in (None, n) for n, want in zip(found, wanted, strict=True))
