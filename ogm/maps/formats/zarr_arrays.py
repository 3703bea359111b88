"""Zarr arrays in a `Journal`.

A file's own metadata could name any codec, among them one that unpickles. So only shapes are taken from it, and chunks
are always decoded as we write them, after a look at the size that they claim. Zarr writes the metadata, but the
codecs are called directly, which takes a quarter of the time that its arrays take for a tile.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import google_crc32c
import numpy as np
import zarr
from numcodecs import Blosc
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore

from ogm.core.errors import MapFileError, OgmError
from ogm.core.lattice import MAX_INDEX
from ogm.maps.formats.archive import MAX_ARRAY_BYTES, has_shape
from ogm.maps.formats.journal import ROOT, Journal
from ogm.maps.tiles import TILE, TileKey

#: Zarr has no negative indices, so a layer is an array of twice this side, with cell (0, 0) in its middle.
MIDDLE = MAX_INDEX
_MAX_METADATA_BYTES = 10_000_000
_ROWS_IN_A_CHUNK = 1 << 20
# Blosc's header and the checksum, with room to spare.
_CHUNK_OVERHEAD = 64
_BLOSC = Blosc("zstd", clevel=1, shuffle=Blosc.NOSHUFFLE)


def _encoded(chunk: NDArray[Any]) -> bytes:
    content = bytes(_BLOSC.encode(np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<"))))
    return content + int(google_crc32c.value(content)).to_bytes(4, "little")


def _decoded(journal: Journal, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> NDArray[Any]:
    chunk = np.empty(shape, dtype.newbyteorder("<"))
    content = journal.read(name, chunk.nbytes + _CHUNK_OVERHEAD)
    if int.from_bytes(content[4:8], "little") != chunk.nbytes:
        raise OgmError(f"{name} does not decompress to the {chunk.nbytes:,} bytes of a chunk")
    content, checksum = content[:-4], int.from_bytes(content[-4:], "little")
    if google_crc32c.value(content) != checksum or int.from_bytes(content[12:16], "little") != len(content):
        raise OgmError(f"{name} does not match its checksum")
    _BLOSC.decode(content, out=chunk)
    return chunk.astype(dtype, copy=False)


@lru_cache(maxsize=32)
def _metadata(shape: tuple[int, ...], chunks: tuple[int, ...], dtype: str, fill: float) -> str:
    files: dict[str, Any] = {}
    codecs = BloscCodec(cname="zstd", clevel=1, shuffle="noshuffle"), Crc32cCodec()
    zarr.create_array(MemoryStore(files), shape=shape, chunks=chunks, dtype=dtype, fill_value=fill, compressors=codecs)
    return str(files[ROOT].to_bytes().decode())


def read_metadata(journal: Journal, name: str = "") -> Any:
    """The JSON that describes an array or, with no name, the whole store."""
    return json.loads(journal.read(f"{name}/{ROOT}" if name else ROOT, _MAX_METADATA_BYTES))


@contextmanager
def writing(journal: Journal) -> Iterator[None]:
    """Raise the system's failures, such as a full disk, as ours."""
    try:
        yield
    except OSError as cause:
        raise MapFileError(f"Cannot write {journal.folder}: {cause.strerror or cause}.") from cause


class Layer:
    """One layer of a map, with a chunk for each tile. It is a `TileStore`."""

    def __init__(self, journal: Journal, name: str, keys: set[TileKey]) -> None:
        self.journal, self.name, self.keys = journal, name, keys

    def load(self, key: TileKey) -> NDArray[np.float32]:
        """A tile whose key is among `keys`."""
        try:
            tile = _decoded(self.journal, self.file_of(key), (TILE, TILE), np.dtype(np.float32))
        except MapFileError:
            raise
        except OgmError as cause:
            raise MapFileError(f"{self.journal.folder} is damaged: {cause}.") from cause
        except (OSError, ValueError, RuntimeError) as cause:
            raise MapFileError(f"{self.journal.folder} is damaged: {self.file_of(key)}: {cause}") from cause
        if np.isnan(tile).any():
            raise MapFileError(f"{self.journal.folder} is damaged: {self.file_of(key)} holds NaN.")
        return tile

    def save(self, key: TileKey, tile: NDArray[np.float32]) -> None:
        """Put a tile into the journal's draft."""
        with writing(self.journal):
            self.journal.write(self.file_of(key), _encoded(tile))
        self.keys.add(key)

    def copy_from(self, other: Layer) -> None:
        """Take all tiles of another layer, compressed as they are."""
        for key in other.keys:
            self.journal.write(self.file_of(key), other.journal.read(other.file_of(key), 4 * TILE**2 + _CHUNK_OVERHEAD))
        self.keys |= other.keys

    def describe(self, fill: float) -> None:
        """Write the metadata, by which other programs read the layer."""
        metadata = _metadata((2 * MIDDLE, 2 * MIDDLE), (TILE, TILE), "float32", float(fill))
        self.journal.write(f"{self.name}/{ROOT}", metadata.encode())

    def file_of(self, key: TileKey) -> str:
        """The name of a tile's chunk."""
        return _chunk_name(self.name, key[0] + MIDDLE // TILE, key[1] + MIDDLE // TILE)


def _chunk_name(array: str, *block: int) -> str:
    return "/".join([array, "c", *map(str, block)])


class Arrays:
    """Whole arrays by name, as `ArchiveWriter` and `ArchiveReader` have them."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.written: set[str] = set()

    def put(self, name: str, array: NDArray[Any]) -> None:
        """Store one array."""
        chunks = _chunk_shape(array.shape)
        self.journal.write(f"{name}/{ROOT}", _metadata(array.shape, chunks, array.dtype.name, 0).encode())
        for block, start in enumerate(range(0, len(array) if array.size else 0, chunks[0])):
            chunk, rows = np.zeros(chunks, array.dtype), array[start : start + chunks[0]]
            chunk[: len(rows)] = rows
            self.journal.write(_chunk_name(name, block, *[0] * (array.ndim - 1)), _encoded(chunk))
        self.written.add(name)

    def get(
        self, name: str, dtype: DTypeLike, shape: tuple[int | None, ...] | None = None, limit: int = MAX_ARRAY_BYTES
    ) -> NDArray[Any]:
        """The array, if it has this type and shape (None is any), in at most `limit` bytes."""
        entries, dtype = read_metadata(self.journal, name), np.dtype(dtype)
        found = tuple(entries["shape"])
        if entries["data_type"] != dtype.name or not found or not has_shape(found, shape):
            raise OgmError(f"{name!r} is {entries['data_type']} of shape {found}")
        if not 0 <= (n_bytes := math.prod(found) * dtype.itemsize) <= limit:
            raise OgmError(f"{name!r} would take {n_bytes:,} bytes (limit {limit:,})")
        if not n_bytes:
            return np.empty(found, dtype)
        # Chunk by chunk, so that a shape that claims more than there is allocates little.
        chunks = _chunk_shape(found)
        names = (_chunk_name(name, block, *[0] * (len(found) - 1)) for block in range(-(-found[0] // chunks[0])))
        return np.concatenate([_decoded(self.journal, each, chunks, dtype) for each in names])[: found[0]]


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(max(n, 1) for n in (min(shape[0], _ROWS_IN_A_CHUNK), *shape[1:]))
