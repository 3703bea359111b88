"""Feeding scans to a dynamic map: its clock, its drive, and where its grid lies."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ogm.core.errors import OgmError, OgmWarning
from ogm.core.lattice import CellBox, Lattice
from ogm.filtering import batches as feed
from ogm.fusion.dynamic.cycle import Cycle
from ogm.fusion.dynamic.motion import Settings
from ogm.fusion.dynamic.observation import observe
from ogm.maps.dynamic import DynamicMap
from ogm.maps.dynamic_state import State

# A scan up to this many seconds late counts as of the map's time. A later one means that the clock was set back.
_LATE = 1.0
# After so many seconds without the sensor that the grid follows, another takes over.
_SILENT = 1.0
# The grid stays until the sensor is this many cells from its place, so a standing one's noise does not move it.
_PLAY = 0.75
_PATH_LENGTH = 1000
# So many cycles at one time are no rig of synchronised sensors.
_STALLED = 30


class Stream:
    """Runs cycles on a map. A cycle that fails leaves the map as it was."""

    def __init__(self, target: DynamicMap, settings: Settings, reference: str | None) -> None:
        self.target, self.settings, self.reference = target, settings, reference
        self._stalled = 0
        self._warned: set[str] = set()

    def of_one_drive(self, scans: Iterable[Any]) -> Iterator[Any]:
        """The scans. When the drive changes, those that still wait for their group go the way of the old map."""
        waiting = self.target._progress.waiting
        for scan in scans:
            if waiting and waiting[-1].drive != scan.drive:
                waiting.clear()
            yield scan

    def cycle(self, batch: feed.Batch) -> None:
        """Bring the map up to one measurement."""
        target, scan, progress = self.target, batch.scans[-1], self.target._progress
        assert target._seed is not None
        fresh = self._starts_afresh(scan)
        leads = fresh or self._leads(scan)
        lattice = self._under(scan, fresh, batch.last) if leads and target._follows else target._lattice
        then = scan.time if fresh or progress.time is None else progress.time
        shift = lattice.box.row_low - target._box.row_low, lattice.box.column_low - target._box.column_low
        seen = observe(batch, lattice, doppler=self.settings.doppler)
        cycle = Cycle(seen, max(scan.time - then, 0.0), shift, (target._seed, progress.n_scans), self.settings)

        target._state = cycle.run(State.unknown(lattice.box.shape) if fresh else target._state)
        target._lattice, target._drive = lattice, scan.drive
        progress.n_scans, progress.time = progress.n_scans + 1, max(then, scan.time)
        if leads:
            progress.path_sensor, target._followed_at = scan.sensor, progress.time
            earlier = target.path[:0] if fresh else target.path[1 - _PATH_LENGTH :]
            target._path = [np.append(earlier, [(scan.pose.x, scan.pose.y)], axis=0)]

    def _starts_afresh(self, scan: Any) -> bool:
        time = self.target.time
        if time is None or scan.drive != self.target._drive:
            return True
        self._stalled = self._stalled + 1 if scan.time == time else 0
        if self._stalled == _STALLED:
            self._warn("stalled", f"{_STALLED} scans in a row have one time, so nothing can move. Give scans a time.")
        if scan.time < time - _LATE:
            self._warn("back", f"Time went back by {time - scan.time:.3g} s, so the dynamic map starts afresh.")
        return bool(scan.time < time - _LATE)

    def _leads(self, scan: Any) -> bool:
        """Whether the grid follows this scan's sensor. It keeps to one: sensors are metres apart on a vehicle."""
        if scan.sensor in (self.reference, self.target._progress.path_sensor):
            return True
        return self.target._followed_at is None or scan.time - self.target._followed_at > _SILENT

    def _under(self, scan: Any, fresh: bool, number: int) -> Lattice:
        """The map's lattice, moved by whole cells to lie round the scan's sensor."""
        lattice = self.target._lattice
        box, place = lattice.box, (scan.pose.y / lattice.resolution, scan.pose.x / lattice.resolution)
        if math.hypot(*place) > 2.0**36:
            raise OgmError(f"Scan {number} lies at ({scan.pose.x:g}, {scan.pose.y:g}), too far out. Check its pose.")
        row, column = (
            round(wanted) if fresh or abs(wanted - current) > _PLAY else current
            for wanted, current in zip(place, (box.row_low, box.column_low), strict=True)
        )
        return replace(lattice, box=CellBox(row, row + box.shape[0], column, column + box.shape[1]))

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, OgmWarning, stacklevel=6)
