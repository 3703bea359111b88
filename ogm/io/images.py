"""Scans that data sets store as PNG files."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_PIXELS
from ogm.core.files.png import open_png


def read_grey(file: Path, content: bytes | None = None, *, max_pixels: int = MAX_PIXELS) -> NDArray[np.uint8]:
    """The pixels of an 8-bit grey PNG: the file's, or those in `content`, which `file` then only names."""

    def check_size(rows: int, columns: int) -> None:
        if rows * columns > max_pixels:
            raise RecordingError(f"{file}: has {columns:,} x {rows:,} pixels (limit {max_pixels:,}).")

    with file.open("rb") if content is None else io.BytesIO(content) as stream:
        try:
            with open_png(stream, check_size) as image:
                mode, pixels = image.mode, np.asarray(image)
        except RecordingError:
            raise
        except (OSError, SyntaxError, ValueError, EOFError) as error:
            raise RecordingError(f"{file}: is damaged or not a PNG ({error}). Fetch it again.") from error
    if mode in ("RGB", "RGBA") and (pixels[..., :3] == pixels[..., :1]).all():
        return pixels[..., 0]
    if mode != "L":
        raise RecordingError(f"{file}: is a PNG of mode {mode}, not 8-bit grey. Use the data set's original file.")
    return pixels
