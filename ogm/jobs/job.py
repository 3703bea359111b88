"""One job, from its recordings to its outputs."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ogm.core.errors import OgmError
from ogm.core.recording import Recording
from ogm.filtering.static import StaticFilter
from ogm.jobs.work import WorkDir
from ogm.maps.formats.save import is_store

#: Shows the progress of (items, description, total), and hands the items on.
ProgressBar = Callable[[Iterable[Any], str, int], Iterable[Any]]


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
        progress: ProgressBar = lambda items, *_: items,
    ) -> None:
        if not isinstance(mapper, StaticFilter):
            raise OgmError(
                f"Recordings are mapped by a Bayes or Dempster-Shafer filter, not a {type(mapper).__name__}."
            )
        if not sources:
            raise OgmError("There are no recordings to map.")
        self.mapper, self.sources, self.outputs, self.progress = mapper, sources, outputs, progress
        self.resolution = mapper.new_map(resolution).grid.resolution
        #: The first store among the outputs. With one, the map's bounds have no limit.
        self.store = next(filter(is_store, outputs), None)
        self.work = WorkDir(outputs[0], (mapper, self.resolution, self.store is None), sources)

    def new_map(self) -> Any:
        """An empty map in memory."""
        return self.mapper.new_map(self.resolution)
