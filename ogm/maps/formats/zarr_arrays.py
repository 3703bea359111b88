"""Zarr arrays in a `Journal`.

A file's own metadata could name any codec, among them one that unpickles. So only shapes are taken from it, and chunks
are always decoded as we write them, after a look at the size that they claim.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import numpy as np
import zarr
from numpy.typing import DTypeLike, NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import MemoryStore, StorePath, WrapperStore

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


class _Chunks(WrapperStore[MemoryStore]):
    """Lets Zarr at the chunks of one array, each of `size` bytes when decompressed."""

    def __init__(self, journal: Journal, size: int) -> None:
        super().__init__(MemoryStore())
        self._journal, self._size = journal, size

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        content = self._journal.read(key, self._size + _CHUNK_OVERHEAD)
        if int.from_bytes(content[4:8], "little") != self._size:
            raise OgmError(f"{key} does not decompress to the {self._size:,} bytes of a chunk")
        return prototype.buffer.from_bytes(content)

    async def set(self, key: str, value: Any) -> None:
        self._journal.write(key, value.to_bytes())


@lru_cache(maxsize=32)
def _metadata(shape: tuple[int, ...], chunks: tuple[int, ...], dtype: str, fill: float) -> str:
    files: dict[str, Any] = {}
    codecs = BloscCodec(cname="zstd", clevel=1, shuffle="noshuffle"), Crc32cCodec()
    zarr.create_array(MemoryStore(files), shape=shape, chunks=chunks, dtype=dtype, fill_value=fill, compressors=codecs)
    return str(files[ROOT].to_bytes().decode())


def _array(journal: Journal, name: str, metadata: str) -> zarr.Array[Any]:
    entries = json.loads(metadata)
    size = math.prod(entries["chunk_grid"]["configuration"]["chunk_shape"]) * np.dtype(entries["data_type"]).itemsize
    with zarr.config.set({"array.write_empty_chunks": True}):
        return zarr.Array.from_dict(StorePath(_Chunks(journal, size), name), entries)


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

    def __init__(self, journal: Journal, name: str, keys: set[TileKey], fill: float = 0.0) -> None:
        self.journal, self.name, self.keys = journal, name, keys
        self._cells = _array(journal, name, self._metadata(fill))

    def __reduce__(self) -> tuple[Any, ...]:
        return Layer, (self.journal, self.name, self.keys)

    def load(self, key: TileKey) -> NDArray[np.float32]:
        """A tile whose key is among `keys`."""
        try:
            tile = np.asarray(self._cells.get_block_selection(_block(key)))
        except MapFileError:
            raise
        except (OSError, ValueError, RuntimeError) as cause:
            raise MapFileError(f"{self.journal.folder} is damaged: {self.file_of(key)}: {cause}") from cause
        if np.isnan(tile).any():
            raise MapFileError(f"{self.journal.folder} is damaged: {self.file_of(key)} holds NaN.")
        return tile

    def save(self, key: TileKey, tile: NDArray[np.float32]) -> None:
        """Put a tile into the journal's draft."""
        with writing(self.journal):
            self._cells.set_block_selection(_block(key), tile)
        self.keys.add(key)

    def copy_from(self, other: Layer) -> None:
        """Take all tiles of another layer, compressed as they are."""
        for key in other.keys:
            self.journal.write(self.file_of(key), other.journal.read(other.file_of(key), 4 * TILE**2 + _CHUNK_OVERHEAD))
        self.keys |= other.keys

    def describe(self, fill: float) -> None:
        """Write the metadata, by which other programs read the layer."""
        self.journal.write(f"{self.name}/{ROOT}", self._metadata(fill).encode())

    def file_of(self, key: TileKey) -> str:
        """The name of a tile's chunk."""
        return "{}/c/{}/{}".format(self.name, *_block(key))

    @staticmethod
    def _metadata(fill: float) -> str:
        return _metadata((2 * MIDDLE, 2 * MIDDLE), (TILE, TILE), "float32", float(fill))


def _block(key: TileKey) -> tuple[int, int]:
    return key[0] + MIDDLE // TILE, key[1] + MIDDLE // TILE


class Arrays:
    """Whole arrays by name, as `ArchiveWriter` and `ArchiveReader` have them."""

    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.written: set[str] = set()

    def put(self, name: str, array: NDArray[Any]) -> None:
        """Store one array."""
        metadata = self._metadata(array.shape, array.dtype)
        self.journal.write(f"{name}/{ROOT}", metadata.encode())
        if array.size:
            _array(self.journal, name, metadata)[...] = array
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
        array = _array(self.journal, name, self._metadata(found, dtype))
        return np.concatenate([array.get_block_selection(block) for block in range(array.cdata_shape[0])])

    @staticmethod
    def _metadata(shape: tuple[int, ...], dtype: np.dtype[Any]) -> str:
        chunks = tuple(max(n, 1) for n in (min(shape[0], _ROWS_IN_A_CHUNK), *shape[1:]))
        return _metadata(shape, chunks, dtype.name, 0)
