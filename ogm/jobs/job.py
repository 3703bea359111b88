"""One job, from its recordings to its outputs."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ogm.core.errors import OgmError, OgmWarning
from ogm.core.recording import Recording
from ogm.filtering.static import StaticFilter
from ogm.jobs.work import Work
from ogm.maps.formats.save import is_store, save_map

#: Shows the progress of (items, description, total), and hands the items on.
Progress = Callable[[Iterable[Any], str, int], Iterable[Any]]


class Source(NamedTuple):
    """A recording that is opened only where and when it is needed."""

    open: Callable[[], Recording]
    name: Path | str
    #: All that decides its scans, but for the files at `name`.
    settings: Any


class Job:
    """Maps `sources` in order, and saves the map to `outputs`, beside the first of which its work lies."""

    def __init__(
        self,
        mapper: Any,
        sources: Sequence[Source],
        outputs: Sequence[Path],
        resolution: float | None,
        progress: Progress = lambda items, *_: items,
    ) -> None:
        if not isinstance(mapper, StaticFilter):
            raise OgmError(
                f"Recordings are mapped by a Bayes or Dempster-Shafer filter, not a {type(mapper).__name__}."
            )
        if not sources:
            raise OgmError("There are no recordings to map.")
        self.mapper, self.sources, self.outputs, self.progress = mapper, sources, outputs, progress
        self.resolution = mapper._target(None, resolution).grid.resolution
        #: The first store among the outputs. With one, the map's bounds have no limit.
        self.store = next(filter(is_store, outputs), None)
        self.work = Work(outputs[0], (mapper, self.resolution, self.store is None), sources)
        #: Scans at the ends of recordings that were too few for a model that takes several at once.
        self.n_left_over = 0

    def new_map(self) -> Any:
        """An empty map in memory."""
        return self.mapper._target(None, self.resolution)

    def run(self, cluster: Any = None) -> tuple[Any, list[Path]]:
        """The map and the files written. The map's tiles may be gone with the work."""
        with self.work:
            if cluster is None:
                from ogm.jobs.serial import map_serially

                result = map_serially(self)
            else:
                from ogm.jobs.cluster import map_on_cluster

                result = map_on_cluster(self, cluster)
            self._check_not_empty(result)
            return result, save_map(result, self.outputs)

    def _check_not_empty(self, result: Any) -> None:
        name, n_scans = self.sources[0].name, result._progress.n_scans
        if left := self.n_left_over + len(result._progress.waiting):
            if not n_scans:
                raise OgmError(f"{name}: the model takes more scans at once than the {left} that there are.")
            warnings.warn(f"Left out the last {left} scans, too few for the model to take.", OgmWarning, stacklevel=4)
        if not result._lattice.box.size:
            raise OgmError(f"{name}: the map is empty: none of the {n_scans} scans has a return that counts.")
