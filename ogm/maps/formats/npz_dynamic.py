"""A dynamic map's state, to and from an ``.npz``: all that a filter needs to go on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.lattice import Lattice
from ogm.maps.dynamic import DynamicMap
from ogm.maps.dynamic_state import N_BEARINGS, Frame, State
from ogm.maps.formats.archive import ArchiveReader, ArchiveWriter
from ogm.maps.formats.parts import Header, read_progress, write_progress


def write_dynamic(grid_map: DynamicMap, archive: ArchiveWriter) -> Header:
    state = grid_map._state
    for name in ("masses", "particles", "cells", "moments", "echoes"):
        archive.put(name, getattr(state, name))
    for i, frame in enumerate(state.frames):
        archive.put(f"frame_{i}_field", frame.field)
        archive.put(f"frame_{i}_horizon", frame.horizon)
        archive.put(f"frame_{i}_segments", frame.segments)
    return {
        "frames": [
            {name: getattr(frame, name) for name in ("sensor", "time", "corner", "viewpoint")} for frame in state.frames
        ],
        "progress": write_progress(grid_map._progress, archive),
        "follows": grid_map._follows,
        "followed_at": grid_map._followed_at,
        "drive": grid_map._drive,
        "seed": grid_map._seed,
    }


def read_dynamic(lattice: Lattice, header: Header, archive: ArchiveReader) -> DynamicMap:
    masses = _finite(archive, "masses", np.float32, (5, *lattice.box.shape))
    if lattice.grows or masses.min() < 0 or masses.sum(axis=0).max() > 1 + 1e-3:
        raise OgmError("its masses are negative or sum to more than 1, or its bounds are not fixed")
    cells = archive.get("cells", np.int64, (None,))
    if (np.diff(cells, prepend=-1, append=lattice.box.size) <= 0).any():
        raise OgmError("its cells with a velocity are out of order or outside the map")
    particles = _finite(archive, "particles", np.float32, (None, 5))
    if (particles[:, 4] < 0).any():
        raise OgmError("a particle has a negative mass")
    grid_map = DynamicMap(lattice.grid_of(lattice.box))
    grid_map._lattice = lattice
    grid_map._state = State(
        masses,
        particles,
        cells,
        _finite(archive, "moments", np.float32, (len(cells), 5)),
        tuple(_read_frame(f"frame_{i}", entry, archive) for i, entry in enumerate(header["frames"])),
        _finite(archive, "echoes", np.float64, (None, 6)),
    )
    grid_map._progress = read_progress(header["progress"], archive)
    grid_map._follows, grid_map._drive = bool(header["follows"]), header["drive"]
    if header["followed_at"] is not None:
        grid_map._followed_at = checks.number("followed_at", header["followed_at"])
    if header["seed"] is not None:
        grid_map._seed = checks.count("seed", header["seed"], 0)
    return grid_map


def _read_frame(prefix: str, entry: Header, archive: ArchiveReader) -> Frame:
    column, row = (checks.count("corner", index, -(2**53)) for index in entry["corner"])
    x, y = (checks.number("viewpoint", value) for value in entry["viewpoint"])
    field = np.ascontiguousarray(archive.get(f"{prefix}_field", np.int8, (None, None)))
    horizon = _finite(archive, f"{prefix}_horizon", np.float32, (N_BEARINGS,))
    segments, time = _finite(archive, f"{prefix}_segments", np.float64, (None, 3)), checks.number("time", entry["time"])
    return Frame(entry["sensor"], time, (column, row), (x, y), field, horizon, segments)


def _finite(archive: ArchiveReader, name: str, dtype: type, shape: tuple[int | None, ...]) -> NDArray[Any]:
    array = np.ascontiguousarray(archive.get(name, dtype, shape))
    if not np.isfinite(array).all():
        raise OgmError(f"{name!r} is not finite")
    return array
