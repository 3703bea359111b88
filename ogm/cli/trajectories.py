"""``-o NAME.tum``: the trajectory that a command used."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from ogm.cli import terminal

if TYPE_CHECKING:
    from ogm.core.recording import Recording


def split_outputs(outputs: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """The outputs that are trajectories, which are checked here, and the others."""
    from ogm.core.files.atomic import check_writable

    trajectories = [path.expanduser() for path in dict.fromkeys(outputs) if path.suffix.lower() == ".tum"]
    for path in trajectories:
        check_writable(path)
    return trajectories, [path for path in outputs if path.suffix.lower() != ".tum"]


def write(paths: list[Path], recordings: Iterable[Recording], sensor: list[str] | None) -> list[Path]:
    """Write the first sensor's pose at each of its scans, as ``--poses`` reads it, and return the paths."""
    from ogm.core.sensors import sensors_named
    from ogm.io.poses import write_tum

    stamps, matrices = [], []
    for scans in recordings if paths else []:
        name = [*sensors_named((sensor or [""])[0], scans.sensors), scans.sensors[0]][0]
        own = scans[scans.sensors == name]
        for scan in terminal.progress(own.stream(range(len(own))), "Writing the path", len(own)):
            if not isinstance(scan, Exception):  # Mapping reports damage.
                stamps.append(scan.time if scan.stamp is None else scan.stamp)
                matrices.append(scan.known_pose().matrix)
    for path in paths:
        write_tum(path, stamps, matrices)
    return paths
