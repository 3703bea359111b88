"""``.bin`` clouds: little-endian float32 values with no header to say how many make a point."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.io.clouds.records import check_size

_USUAL_WIDTH = 4
_WIDTHS = range(3, 9)
_MIN_SAMPLE, _MAX_SAMPLE = 256, 4096
_REMEDY = "Give the number of float32 values in a point with --floats-per-point (floats_per_point= in Python)."


class LayoutError(RecordingError):
    """The file is valid, but its points have another width. That holds for the files beside it too."""


def read_floats(path: Path, width: int, remedy: str = "") -> NDArray[np.float32]:
    """The values of a file that holds points of `width` floats, as they lie in it."""
    size = path.stat().st_size
    if not size:
        raise RecordingError(f"{path}: the file is empty.")
    if size % (4 * width):
        raise RecordingError(
            f"{path}, byte {size - size % (4 * width):,}: ends within a point of {width} floats, "
            f"so it is cut off or has another layout. {remedy}".rstrip()
        )
    check_size(path, size // (4 * width), 4 * width)
    return np.fromfile(path, "<f4")


def read_bin(path: Path, floats_per_point: int | None = None) -> NDArray[np.float32]:
    """The (n, floats_per_point) values. By default that is 4, and a file that looks otherwise is refused."""
    width = floats_per_point or _USUAL_WIDTH
    values = read_floats(path, width, "" if floats_per_point else _REMEDY)
    if floats_per_point is None:
        _check_layout(path, values)
    return values.reshape(-1, width)


def _check_layout(path: Path, values: NDArray[np.float32]) -> None:
    start = max(0, len(values) - _MAX_SAMPLE) // 2
    with np.errstate(invalid="ignore"):
        sample = np.nan_to_num(values[start : start + _MAX_SAMPLE], posinf=0, neginf=0)
    if np.count_nonzero(np.abs(sample) > 1e8) > len(sample) / 20:
        raise RecordingError(f"{path}: does not hold little-endian float32 coordinates. Convert it, or save it as PCD.")
    if len(sample) < _MIN_SAMPLE:
        return
    if width := _better_width(sample, [width for width in _WIDTHS if len(values) % width == 0]):
        raise LayoutError(f"{path}: seems to hold {width} floats a point, not {_USUAL_WIDTH}. {_REMEDY}")


def _better_width(sample: NDArray[np.float32], widths: list[int]) -> int | None:
    """A width that fits clearly better than the usual one."""
    sample = np.arcsinh(sample)  # So that no field's unit decides alone.
    # In the order measured, values one point apart are the most alike.
    unlike = {width: np.abs(sample[width:] - sample[:-width]).mean() for width in widths}
    # In any order, the right width gives columns that differ from each other in size.
    sizes = np.abs(sample)
    spread = {width: np.var([sizes[column::width].mean() for column in range(width)]) for width in widths}
    # Some lidars fire upper and lower beams in turn, which also makes every second point more alike.
    better = [
        width
        for width in widths
        if unlike[width] < (0.7 if width % _USUAL_WIDTH else 0.1) * unlike[_USUAL_WIDTH]
        or spread[width] > spread[_USUAL_WIDTH] + 0.25 * sizes.var()
    ]
    return min(better, key=lambda width: unlike[width] * width, default=None)
