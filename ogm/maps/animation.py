"""Dynamic maps as a GIF or an MP4, written frame by frame."""

import itertools
import math
import os
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import MapFileError, OgmError
from ogm.core.files import atomic
from ogm.maps.dynamic import DynamicMap
from ogm.maps.formats.save import as_path

#: Pixels, and for how many frames they are shown.
VideoFrame = tuple[NDArray[np.uint8], int]

SUFFIXES = (".gif", ".mp4")
#: A longer gap in a recording is cut to this many seconds.
_LONGEST_PAUSE = 1.0
#: Browsers slow down a GIF that is faster.
_MOST_FPS = 50


def save_animation(
    maps: Iterable[DynamicMap], path: str | os.PathLike[str], *, view: str = "both", fps: float = 10.0
) -> None:
    """Write dynamic maps as a video that plays in real time. Memory does not grow with their number.

    Parameters
    ----------
    maps : iterable of DynamicMap
        In time order, as `DynamicGridMap.track` yields them.
    path : str or path
        A ``.gif``, or with the ``video`` extra an ``.mp4``. If anything fails, an earlier file stays as it was.
    view : {"both", "masses", "velocity"}
        What to draw, as in `DynamicMap.plot`.
    fps : float
        Frames a second, up to 50. Maps that come faster are skipped, and slower ones are repeated.

    Examples
    --------
    >>> from ogm import DynamicGridMap, sim
    >>> scans = sim.drive("town", sensors=sim.Laser(), duration=0.2, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_animation(DynamicGridMap().track(scans), f"{folder}/drive.gif")
    ...     Path(folder, "drive.gif").read_bytes()[:6]
    b'GIF89a'
    """
    from ogm.maps.plotting.dynamic import VIEWS

    path = as_path(path)
    check_animation(path)
    views = VIEWS if checks.choice("view", view, ("both", *VIEWS)) == "both" else (view,)
    fps = checks.number("fps", fps, 1, _MOST_FPS, closed=True)
    frames = _frames(maps, views, fps)
    write = _write_gif if path.suffix.lower() == ".gif" else _write_mp4
    atomic.write_files({path: lambda stream: write(frames, fps, stream)}, MapFileError)


def check_animation(path: Path) -> None:
    """Raise now what `save_animation` would raise about this path."""
    if path.suffix.lower() not in SUFFIXES:
        raise MapFileError(f"Cannot tell from the name {path} what to write. End it in .gif or .mp4.")
    atomic.check_writable(path, MapFileError)
    if path.suffix.lower() == ".mp4":
        _ffmpeg()


def _frames(maps: Iterable[DynamicMap], views: tuple[str, ...], fps: float) -> Iterator[VideoFrame]:
    """The first map in the time of each frame, repeated until the next one drawn."""
    from ogm.maps.plotting.dynamic import Sheet

    sheet, pixels, shown = None, None, 0
    for now, seconds, played in _timed(maps, fps):
        # The quarter keeps maps that come at the video's own rate, with some jitter, in a frame each.
        frame = math.floor(played * fps + 0.25)
        if pixels is not None:
            if frame == shown:
                continue
            yield pixels, frame - shown
        sheet = sheet or Sheet(now, views)
        pixels, shown = sheet.draw(now, f"{seconds:.1f} s"), frame
    if pixels is None:
        raise OgmError("There is no map to draw.")
    yield pixels, 1


def _timed(maps: Iterable[DynamicMap], fps: float) -> Iterator[tuple[DynamicMap, float, float]]:
    """Each map with the seconds since its drive began, and those since the video did."""
    if not isinstance(maps, Iterable):
        raise OgmError(f"An animation takes several maps, as track(scans) yields them, not a {type(maps).__name__}.")
    start, before, played = 0.0, None, 0.0
    for number, now in enumerate(maps):
        if not isinstance(now, DynamicMap):
            raise OgmError(f"Item {number} is a {type(now).__name__}, not a DynamicMap. Pass what track(scans) yields.")
        time = now.time or 0.0
        if before is None or time < before:
            start, played = time, played + (before is not None) / fps
        else:
            played += min(time - before, _LONGEST_PAUSE)
        before = time
        yield now, time - start, played


def _write_gif(frames: Iterator[VideoFrame], fps: float, stream: IO[bytes]) -> None:
    """Not by Pillow's ``save_all``, which keeps every frame until the end."""
    from PIL import GifImagePlugin, Image

    n_frames = 0
    for pixels, repeats in frames:
        image = Image.fromarray(pixels).quantize(method=Image.Quantize.FASTOCTREE)
        if not n_frames:
            stream.writelines(GifImagePlugin.getheader(image.copy(), info={"loop": 0})[0])
        # A GIF counts hundredths of a second. Rounding the ends keeps the errors from adding up.
        hundredths = round(100 * (n_frames + repeats) / fps) - round(100 * n_frames / fps)
        parts = GifImagePlugin.getdata(image, duration=10 * hundredths, include_color_table=True)
        stream.writelines(parts)
        parts.clear()  # The list belongs to a class made for this call, which lives until a full garbage collection.
        n_frames += repeats
    stream.write(b";")


def _write_mp4(frames: Iterator[VideoFrame], fps: float, stream: IO[bytes]) -> None:
    """Not by ``imageio_ffmpeg.write_frames``, which does not look at how ffmpeg ends."""
    first = next(frames)
    height, width, _ = first[0].shape
    source = f"-f rawvideo -pix_fmt rgb24 -s {width}x{height} -r {fps} -i -"
    target = "-c:v libx264 -preset veryfast -crf 20 -pix_fmt yuv420p -movflags +faststart -f mp4 -y"
    command = [_ffmpeg(), "-loglevel", "error", *source.split(), *target.split(), f"file:{stream.name}"]
    with tempfile.TemporaryFile() as log:
        with suppress(BrokenPipeError), subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log) as ffmpeg:
            assert ffmpeg.stdin is not None
            for pixels, repeats in itertools.chain([first], frames):
                ffmpeg.stdin.writelines([pixels.tobytes()] * repeats)
        if ffmpeg.returncode:
            log.seek(0)
            cause = log.readline().decode(errors="replace").strip().rstrip(".")
            raise OSError(f"ffmpeg failed: {cause or f'exit code {ffmpeg.returncode}'}")


def _ffmpeg() -> str:
    try:
        import imageio_ffmpeg

        return imageio_ffmpeg.get_ffmpeg_exe()
    except ImportError as cause:
        raise MapFileError("MP4 needs ffmpeg: pip install '.[video]', or write a .gif.") from cause
    except RuntimeError as cause:
        raise MapFileError("imageio-ffmpeg has no ffmpeg for this machine. Install one, or write a .gif.") from cause
