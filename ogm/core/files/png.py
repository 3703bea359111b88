"""Opening PNG files, with the checks that Pillow leaves out."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import IO, TYPE_CHECKING

from ogm.core.files.limits import MAX_DEFLATE_RATIO

if TYPE_CHECKING:
    from PIL.Image import Image

_CHANNELS = {0: 1, 2: 3, 3: 1, 4: 2, 6: 4}


def open_png(stream: IO[bytes], check_size: Callable[[int, int], None]) -> Image:
    """The image, not yet decoded. `check_size` gets its rows and columns; Pillow's own limit is lower than real maps.

    Damage raises what Pillow raises: OSError, SyntaxError or ValueError.
    """
    from PIL.PngImagePlugin import PngImageFile

    head, size = stream.read(26), stream.seek(0, os.SEEK_END)
    stream.seek(0)
    image = PngImageFile(stream)
    check_size(image.height, image.width)
    if image.height * image.width * head[24] * _CHANNELS.get(head[25], 1) > 8 * MAX_DEFLATE_RATIO * size:
        raise ValueError(f"its header claims {image.width:,} x {image.height:,} pixels, more than {size:,} bytes hold")
    if not image.tile:
        raise ValueError("it has no pixels")
    image.verify()  # Decoding passes over the checksums, and would give wrong pixels.
    stream.seek(0)
    return PngImageFile(stream)
