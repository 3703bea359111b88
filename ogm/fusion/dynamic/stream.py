"""Feeding scans to a dynamic map: its clock, its drive, and where its grid lies."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from ogm.core.errors import OgmWarning
from ogm.filtering.batches import Batch
from ogm.filtering.heights import HeightWindow
from ogm.fusion.dynamic.cycle import Cycle
from ogm.fusion.dynamic.motion import Settings
from ogm.fusion.dynamic.observation import observe
from ogm.maps.dynamic import DynamicMap
from ogm.maps.dynamic_state import State

# A scan up to this many seconds late counts as of the map's time. A later one means that the clock was set back.
_LATE = 1.0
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
        waiting = self.target.progress.waiting
        for scan in scans:
            if waiting and waiting[-1].drive != scan.drive:
                waiting.clear()
            yield scan

    def cycle(self, batch: Batch) -> None:
        """Bring the map up to one measurement."""
        target, scan = self.target, batch.scans[-1]
        restarts = self._restarts(scan)
        leads = restarts or target.is_led_by(scan, self.reference)
        lattice = target.lattice_round(scan.pose, batch.last, exactly=restarts) if leads else target.lattice
        elapsed = 0.0 if restarts or target.time is None else max(scan.time - target.time, 0.0)
        shift = lattice.box.row_low - target.lattice.box.row_low, lattice.box.column_low - target.lattice.box.column_low
        cycle = Cycle(lattice, elapsed, shift, (target.seed(None), target.progress.n_scans), self.settings)
        old = State.unknown(lattice.box.shape) if restarts else target.state
        heights = HeightWindow(old.heights, lattice, self.settings.workers)
        state = cycle.run(old, lambda: observe(batch, lattice, doppler=self.settings.doppler, heights=heights))
        target.advance(replace(state, heights=heights.tiles), lattice, scan, leads=leads, restarts=restarts)

    def _restarts(self, scan: Any) -> bool:
        time = self.target.time
        if time is None or scan.drive != self.target.drive:
            return True
        self._stalled = self._stalled + 1 if scan.time == time else 0
        if self._stalled == _STALLED:
            self._warn("stalled", f"{_STALLED} scans in a row have one time, so nothing can move. Give scans a time.")
        if scan.time < time - _LATE:
            self._warn("back", f"Time went back by {time - scan.time:.3g} s, so the dynamic map starts afresh.")
        return bool(scan.time < time - _LATE)

    def _warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, OgmWarning, stacklevel=6)
