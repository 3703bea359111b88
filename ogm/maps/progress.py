"""How far a map has come."""

from dataclasses import dataclass, field

from ogm.core.scan import Sweep


@dataclass
class Progress:
    """What a filter must know of the scans so far to go on as if it had never stopped."""

    n_scans: int = 0
    #: The latest time of any scan.
    time: float | None = None
    #: The sensor whose positions make the path.
    path_sensor: str | None = None
    #: Scans that wait for their group to fill, for a model that takes several at once.
    waiting: list[Sweep] = field(default_factory=list)

    def add(self, n_scans: int, time: float | None, sensor: str | None) -> None:
        """Count further scans, of which the latest has this `time` and the first this `sensor`."""
        self.n_scans += n_scans
        if time is not None:
            self.time = time if self.time is None else max(self.time, time)
        if self.path_sensor is None:
            self.path_sensor = sensor
