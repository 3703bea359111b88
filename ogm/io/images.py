"""Scans that data sets store as PNG files."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError

#: The largest scan, MulRan's, has 1.4 million.
MAX_PIXELS = 50_000_000


def read_grey(file: Path, content: bytes | None = None, *, max_pixels: int = MAX_PIXELS) -> NDArray[np.uint8]:
    """The pixels of an 8-bit grey PNG: the file's, or those in `content`, which `file` then only names."""
    from PIL.PngImagePlugin import PngImageFile

    stream = io.BytesIO(file.read_bytes() if content is None else content)
    try:
        # Image.open would hold the picture to Pillow's process-wide limit, which a city's map exceeds.
        with PngImageFile(stream) as image:
            if image.width * image.height > max_pixels:
                raise RecordingError(f"{file}: has {image.width:,} x {image.height:,} pixels (limit {max_pixels:,}).")
            mode, pixels = image.mode, np.asarray(image)
    except RecordingError:
        raise
    except (OSError, SyntaxError, ValueError) as error:
        raise RecordingError(f"{file}: is damaged or not a PNG ({error}). Fetch it again.") from error
    if mode in ("RGB", "RGBA") and (pixels[..., :3] == pixels[..., :1]).all():
        return pixels[..., 0]
    if mode != "L":
        raise RecordingError(f"{file}: is a PNG of mode {mode}, not 8-bit grey. Use the data set's original file.")
    return pixels
