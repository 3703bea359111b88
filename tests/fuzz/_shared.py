"""What the fuzz targets share."""

import math
import shutil
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ogm import Delta, LogOddsBayesFilter, Scan, read_scans
from ogm.core.errors import OgmError, OgmWarning
from ogm.io import describe

_NEXT = b"\n=next=\n"


@contextmanager
def only_our_errors() -> Iterator[None]:
    """Our errors and warnings end here. NumPy's warnings, which users would see, come out as errors."""
    with warnings.catch_warnings(), suppress(OgmError):
        warnings.simplefilter("ignore", OgmWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


def read_and_map(path: Path, **options) -> list[tuple] | None:
    """The `outline` of each scan, or None if the file or a scan was refused."""
    with only_our_errors():
        describe(path, **options)
    with only_our_errors():
        recording = read_scans(path, **options)
        scans = list(recording)
        recording[-1]
        for scan in scans[:2]:  # One at a time, so that a far pose makes no large map.
            LogOddsBayesFilter(ism=Delta(max_range=10, no_return="free")).map([scan], resolution=1)
        return list(map(outline, scans))
    return None


def outline(scan: Scan) -> tuple:
    """A scan's time, its x, y and yaw in degrees (None without a pose), and the range of each return."""
    pose = scan.pose and (scan.pose.x, scan.pose.y, math.degrees(scan.pose.yaw))
    return scan.time, pose, [math.hypot(*point) for point in scan.points.tolist()]


def joined(files: Mapping[str, bytes]) -> bytes:
    """Several files as one input."""
    return b"".join(_NEXT + name.encode() + b"\n" + content for name, content in files.items())


def unpack(data: bytes, names: Collection[str], folder: Path, encode: Callable[[str, bytes], bytes]) -> Path:
    """Make `folder` hold just the files that `joined` put into `data`. Only known `names` are written."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for part in data.split(_NEXT):
        line, _, content = part.partition(b"\n")
        if (name := line.decode("latin-1")) in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(encode(name, content))
    return folder
