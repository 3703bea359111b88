"""Opening a bag. It is read again only for sensors that were passed over, or for one drive of several."""

from collections.abc import Mapping
from pathlib import Path

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.core.scan import KINDS
from ogm.io.poses import read_trajectory
from ogm.io.ros.clocks import Drive, Parting
from ogm.io.ros.index import ON_REQUEST, Index, index_bag
from ogm.io.ros.plan import Options, Plan, make_plan, parting_of
from ogm.io.ros.sources import by_topic
from ogm.io.summary import Names, OptionalPath, select


class Opening:
    """A bag's index with the user's options. With `everything`, the index holds all sensors, and not only `sensor`."""

    def __init__(
        self,
        path: Path,
        damage: Damage,
        sensor: Names,
        frame: str | None,
        poses: OptionalPath,
        mount: Mapping[str, Pose] | None,
        kind: Mapping[str, str] | None,
        *,
        everything: bool = False,
    ) -> None:
        self._path, self._kind = path, kind
        named = [*([sensor] if isinstance(sensor, str) else sensor or ()), *(mount or ()), *(kind or ())]
        self._requested = None if everything or "radar" in named else [name for name in named if name not in KINDS]
        self.index = index_bag(path, damage, self._requested)
        if not self.index.sensors and self._requested is not None and set(self.index.types.values()) & set(ON_REQUEST):
            self._requested = None
            self.index = index_bag(path, Damage(path), None)
        self._state_kinds(self.index)
        given = None if poses is None else (Path(poses).name, read_trajectory(Path(poses).expanduser(), damage))
        self._options = Options(frame and frame.lstrip("/"), given, by_topic(self.index, "mount", mount))
        #: The drives that the last plan could choose from.
        self.drives: tuple[str, ...] = ()

    def plan(self, sensor: Names, drive: Names) -> tuple[Index, Plan]:
        """The plan for some sensors, and the index that it rests on."""
        parting = parting_of(self.index, sensor, self._options)
        if parting is None:
            if drive is not None:
                raise RecordingError(f"{self._path}: this bag is one drive, so there is no drive {drive!r} to choose.")
            return self.index, make_plan(self.index, sensor, self._options)
        self.drives = tuple(parting.usable)
        name = self._choose(parting, drive)
        index = self._index_of(parting.drives[name])
        plan = make_plan(index, sensor, self._options)
        if drive is None:
            plan.warnings.insert(
                0,
                f"{parting.cause}, so only part {name} of {len(parting.drives)} was read, in which the scans are on "
                "the clock of their poses (--drive chooses another)",
            )
        return index, plan

    def _choose(self, parting: Parting, drive: Names) -> str:
        if drive is None and len(parting.usable) == 1:
            return next(iter(parting.usable))
        names = select(self._path, "drive", drive, list(parting.drives)) if drive else []
        if len(names) != 1:
            sizes = [f"--drive {name} ({n:,} scans)" for name, n in parting.usable.items()] or ["--drive 1"]
            raise RecordingError(
                f"{self._path}: {parting.cause}, so the parts before and after cannot share their poses. "
                f"Choose one (drive= in Python): {', '.join(sizes[:8])}{', ...' * (len(sizes) > 8)}."
            )
        return names[0]

    def _index_of(self, drive: Drive) -> Index:
        index = index_bag(self._path, Damage(self._path), self._requested, drive)
        self._state_kinds(index)
        return index

    def _state_kinds(self, index: Index) -> None:
        for name, kind in by_topic(index, "kind", self._kind).items():
            index.sensors[name].kind, index.sensors[name].doubt = kind, ""
