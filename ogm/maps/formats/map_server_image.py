"""The image half of a map_server pair. Arrays here have the top row first."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import IO, TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import MapFileError, MapTooLargeError
from ogm.core.files.png import open_png
from ogm.core.lattice import CellBox, check_size

if TYPE_CHECKING:
    from PIL.Image import Image

# Named, since Pillow hands some other formats to outside programs.
_OTHER_FORMATS = ("BMP", "GIF", "JPEG", "PPM", "TIFF")
_GAP = rb"(?:\s|#[^\r\n]*+)++"
_PGM_HEADER = re.compile(rb"P([25])" + (_GAP + rb"(\d{1,10})") * 3 + rb"(?:#[^\r\n]*+)?\s")
_ROWS_AT_ONCE = 256


class Pixels(NamedTuple):
    """An image as Nav2 sees it."""

    grey: NDArray[np.uint8]
    #: Where the image is less than fully opaque, if it has transparency.
    transparent: NDArray[np.bool_] | None = None


def read_pixels(path: Path, resolution: float) -> Pixels:
    """Read an image of any depth and colour type. Its size is checked before it is decoded."""
    from PIL import Image

    try:
        with path.open("rb") as stream:
            head = stream.read(65536)
            stream.seek(0)
            if header := _PGM_HEADER.match(head):
                return Pixels(_read_pgm(stream, header, path, resolution))
            with _opened(stream, head, lambda rows, columns: _check_size(path, rows, columns, resolution)) as image:
                return _pixels_of(image)
    except MapTooLargeError:
        raise
    except Image.UnidentifiedImageError:
        raise MapFileError(f"{path} is not an image. Use PGM, PNG, BMP, GIF, JPEG or TIFF.") from None
    except (OSError, ValueError, SyntaxError, EOFError, Image.DecompressionBombError) as cause:
        raise MapFileError(f"Cannot read the image {path}: {str(cause).rstrip('.')}.") from cause


def write_pgm(pixels: Pixels, stream: IO[bytes]) -> None:
    """Write binary PGM, which has no transparency."""
    stream.write(b"P5\n%d %d\n255\n" % pixels.grey.shape[::-1])
    stream.write(np.ascontiguousarray(pixels.grey).data)


def write_png(pixels: Pixels, stream: IO[bytes]) -> None:
    """Write plain grey, or RGBA where there is transparency: Nav2 avoids grey with alpha too."""
    from PIL import Image

    image = Image.fromarray(pixels.grey)
    if pixels.transparent is not None:
        image = Image.merge("RGBA", [image, image, image, Image.fromarray(~pixels.transparent).convert("L")])
    image.save(stream, "PNG")


def _check_size(path: Path, rows: int, columns: int, resolution: float) -> None:
    check_size(CellBox(0, rows, 0, columns), resolution, f"{path} has", "Crop it or scale it down.")
    if not rows * columns:
        raise ValueError("it has no pixels")


def _read_pgm(stream: IO[bytes], header: re.Match[bytes], path: Path, resolution: float) -> NDArray[np.uint8]:
    """Pillow reads plain PGM and unusual maxvals pixel by pixel in Python, which is too slow for a large map."""
    variant, columns, rows, maxval = map(int, header.groups())
    _check_size(path, rows, columns, resolution)
    if not 0 < maxval < 65536:
        raise ValueError(f"its maxval is {maxval}, not from 1 to 65535")
    stream.seek(header.end())
    size = rows * columns
    # More than enough for these pixels, however large the file.
    body = stream.read(min(path.stat().st_size, 2 * size + 2 if variant == 5 else 16 * size + (1 << 20)))
    if variant == 2:
        body = re.sub(rb"#[^\r\n]*", b"", body).strip()
        if body.translate(None, b"0123456789 \t\r\n\v\f"):
            raise ValueError("its pixels are not all whole numbers")
        samples = np.fromstring(body, dtype=np.int64, sep=" ")
    else:
        dtype = np.dtype("u1" if maxval < 256 else ">u2")
        # A header written in text mode ends in CR LF, and the LF would shift every pixel.
        skip = int(header[0].endswith(b"\r") and body.startswith(b"\n") and len(body) > size * dtype.itemsize)
        samples = np.frombuffer(body, dtype, (len(body) - skip) // dtype.itemsize, skip)
    if len(samples) < size:
        raise ValueError(f"it is cut off after {len(samples):,} of {size:,} pixels")
    samples = samples[:size].reshape(rows, columns)
    if samples.max() > maxval:
        raise ValueError(f"a pixel is {samples.max()}, above its maxval of {maxval}")
    return _grey_levels(maxval)[samples]


def _grey_levels(maxval: int) -> NDArray[np.uint8]:
    """The 8-bit grey of each sample. Nav2's image library works in 16 bits, and from there rounds down."""
    return (np.floor(np.arange(maxval + 1) * (65535 / maxval) + 0.5) // 257).astype(np.uint8)


def _opened(stream: IO[bytes], head: bytes, check_size: Callable[[int, int], None]) -> Image:
    from PIL import Image

    if head.startswith(b"\x89PNG"):
        return open_png(stream, check_size)
    with warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning):
        image = Image.open(stream, formats=_OTHER_FORMATS)
    check_size(image.height, image.width)
    return image


def _pixels_of(image: Image) -> Pixels:
    if image.mode.startswith("I;16"):
        samples, clear = np.asarray(image), image.info.get("transparency")
        return Pixels(_grey_levels(65535)[samples], None if clear is None else samples == clear)
    if image.mode in ("I", "F"):
        raise ValueError("it has 32 bits a pixel; save it with 8 or 16")
    if image.mode in ("1", "L") and not image.has_transparency_data:
        return Pixels(np.asarray(image.convert("L")))
    colour = np.asarray(image if image.mode == "RGBA" else image.convert("RGBA"))
    grey = np.empty(colour.shape[:2], dtype=np.uint8)
    for row in range(0, len(grey), _ROWS_AT_ONCE):
        grey[row : row + _ROWS_AT_ONCE] = _luma(colour[row : row + _ROWS_AT_ONCE])
    return Pixels(grey, colour[..., 3] < 255 if image.has_transparency_data else None)


def _luma(colour: NDArray[np.uint8]) -> NDArray[np.uint32]:
    """Rec. 601 luma, rounded to 16 bits and from there down to 8."""
    red, green, blue = (colour[..., channel].astype(np.uint32) for channel in range(3))
    return ((299 * red + 587 * green + 114 * blue) * 257 + 500) // 257_000
