"""A dynamic grid's masses, particles and recent measurements, to and from a file's header and arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.lattice import Lattice
from ogm.kernels import range_image
from ogm.kernels.layout import TILE
from ogm.maps.dynamic_state import N_BEARINGS, Frame, State
from ogm.maps.formats.archive import Sink, Source
from ogm.maps.formats.parts import Header


def write_state(state: State, archive: Sink) -> Header:
    for name in ("masses", "particles", "cells", "moments", "echoes"):
        archive.put(name, np.ascontiguousarray(getattr(state, name)))
    for i, frame in enumerate(state.frames):
        archive.put(f"frame_{i}_field", frame.field)
        archive.put(f"frame_{i}_horizon", frame.horizon)
        archive.put(f"frame_{i}_segments", frame.segments)
        if frame.ranges is not None:
            archive.put(f"frame_{i}_ranges", frame.ranges)
    if state.heights:
        archive.put("height_keys", np.array(list(state.heights), np.int64))
        archive.put("height_tiles", np.array(list(state.heights.values())))
    plain = ("sensor", "time", "corner", "viewpoint", "height")
    frames = [{name: getattr(frame, name) for name in plain} for frame in state.frames]
    return {"frames": frames, "has_heights": bool(state.heights)}


def read_state(lattice: Lattice, header: Header, archive: Source) -> State:
    masses = _finite(archive, "masses", np.float32, (5, *lattice.box.shape))
    if lattice.grows or masses.min() < 0 or masses.sum(axis=0).max() > 1 + 1e-3:
        raise OgmError("its masses are negative or sum to more than 1, or its bounds are not fixed")
    cells = archive.get("cells", np.int64, (None,))
    if (np.diff(cells, prepend=-1, append=lattice.box.size) <= 0).any():
        raise OgmError("its cells with a velocity are out of order or outside the map")
    particles = _finite(archive, "particles", np.float32, (None, 5))
    if (particles[:, 4] < 0).any():
        raise OgmError("a particle has a negative mass")
    return State(
        masses,
        particles,
        cells,
        _finite(archive, "moments", np.float32, (len(cells), 5)),
        tuple(_read_frame(f"frame_{i}", entry, archive) for i, entry in enumerate(header["frames"])),
        _finite(archive, "echoes", np.float64, (None, 6)),
        _read_heights(archive) if header.get("has_heights") else {},
    )


def _read_heights(archive: Source) -> dict[tuple[int, int], NDArray[np.float32]]:
    keys = archive.get("height_keys", np.int64, (None, 2)).tolist()
    tiles = _finite(archive, "height_tiles", np.float32, (len(keys), 3, TILE, TILE))
    return {(i, j): tile for (i, j), tile in zip(keys, tiles, strict=True)}


def _read_frame(prefix: str, entry: Header, archive: Source) -> Frame:
    column, row = (checks.count("corner", index, -(2**53)) for index in entry["corner"])
    x, y = (checks.number("viewpoint", value) for value in entry["viewpoint"])
    field = np.ascontiguousarray(archive.get(f"{prefix}_field", np.int8, (None, None)))
    horizon = _finite(archive, f"{prefix}_horizon", np.float32, (N_BEARINGS,))
    segments, time = _finite(archive, f"{prefix}_segments", np.float64, (None, 3)), checks.number("time", entry["time"])
    frame = Frame(entry["sensor"], time, (column, row), (x, y), field, horizon, segments)
    if entry.get("height") is None:
        return frame
    ranges = np.ascontiguousarray(archive.get(f"{prefix}_ranges", np.uint16, range_image.SHAPE))
    return frame._replace(ranges=ranges, height=checks.number("height", entry["height"]))


def _finite(archive: Source, name: str, dtype: type, shape: tuple[int | None, ...]) -> NDArray[Any]:
    array = np.ascontiguousarray(archive.get(name, dtype, shape))
    if not np.isfinite(array).all():
        raise OgmError(f"{name!r} is not finite")
    return array
