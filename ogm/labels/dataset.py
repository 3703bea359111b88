"""From recordings to `X`, `y` and `groups`."""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.estimator import checked_grid
from ogm.core.files.digest import code_digest, digest, files_digest
from ogm.core.grid import AnyGrid
from ogm.io.summary import Names
from ogm.labels import defaults
from ogm.labels.cache import Store, cache_folder
from ogm.labels.lazy import Labels, Track, Windows
from ogm.labels.recipe import Recipe
from ogm.labels.sources import Source, open_sources
from ogm.labels.teacher import Teacher
from ogm.labels.truth import Truth

_N_BLOCKS = 5


def make_dataset(
    recording: Any,
    *,
    sensor: Names,
    teacher: Names = None,
    grid: AnyGrid | None = None,
    recipe: Recipe | str | None = None,
    n_frames: int = 1,
    duration: float | None = None,
    step: int = 1,
    drive: Names = None,
    max_gap: float | None = None,
    cache: bool | str | os.PathLike[str] = True,
) -> tuple[Windows, Labels, NDArray[np.str_]]:
    """Turn recordings into samples and lidar-derived labels, ready for scikit-learn.

    Parameters
    ----------
    recording : path, Recording, list of scans, or a list of these
    sensor : str or list of str
        The topics or channels to label. Each gives its own samples, unless `duration` is given.
    teacher : str or list of str
        The lidars or lasers that the labels come from; it may equal `sensor`. Only `Truth` needs none.
    grid : Grid or PolarGrid, optional
        The cells, in the levelled frame of each window's last scan. By default they suit the kind of sensor.
    recipe : Recipe or str, optional
        "sless", "weston", "van_kempen", "van_kempen_boxes", "wei", "nowruzi", "static_map", "truth", or such a
        recipe with other parameters. By default Sless's for point radar, Weston's for radar images and
        van Kempen's for lidar.
    n_frames : int
        Scans in a window. A drive's first window ends at its `n_frames`-th scan.
    duration : float, optional
        In place of `n_frames`: a window holds the scans of all the sensors together in so many seconds. A drive's
        first windows are shorter. The default recipe is then "static_map", on a square round the last scan.
    step : int
        Scans from one window's end to the next's. With ``step=n_frames`` no two overlap.
    drive : str or list of str, optional
        Only these drives.
    max_gap : float, optional
        A scan with no teacher scan within this many seconds is left out, with a warning that counts them.
        The default is 0.1, or 1 where the recipe builds a map from posed scans.
    cache : bool or path
        Where labels are kept: True for ``$OGM_CACHE`` or else the user's cache folder, False for nowhere.

    Returns
    -------
    X : sequence of n windows
        A window is a sequence of scans that load on use, with the `time`, `sensor` and `drive` of the last.
    y : sequence of n label grids
        uint8 `Cell` of ``grid.shape``, or float32 masses on one more axis; each is made on first use.
        ``y.grid`` and ``y.recipe`` tell what was chosen. Slices and index arrays of `X` and `y` stay lazy;
        ``np.asarray(y)`` makes all, and ``y.compute(n_jobs=-1)`` does so in parallel.
    groups : (n,) array of str
        The drive of each sample; with a single drive, which of five blocks of time it lies in.

    Examples
    --------
    >>> from ogm import Grid, sim
    >>> drives = sim.drives(2, sensors=sim.Laser(), duration=1, random_state=0)
    >>> ahead = Grid(x=(0, 20), y=(-5, 5), resolution=0.5)
    >>> X, y, groups = make_dataset(drives, sensor="laser", teacher="laser", grid=ahead, n_frames=3, cache=False)
    >>> len(X[0]), y.shape, str(groups[0])
    (3, (16, 20, 40), 'town-0-0')
    """
    n_frames, step, folder = checks.count("n_frames", n_frames), checks.count("step", step), cache_folder(cache)
    if duration is not None:
        if n_frames > 1:
            raise OgmError("A window goes by n_frames or by duration. Give one of them.")
        duration = checks.number("duration", duration, 0)
        recipe, grid = recipe or "static_map", grid or defaults.ALL_ROUND
    recipe = None if recipe is None else defaults.named(recipe)
    if teacher is None and not isinstance(recipe, Truth):
        raise OgmError("Labels come from a lidar or a laser. Name it with teacher=.")
    sources = open_sources(recording, sensor, teacher, drive)
    recipe, grid, max_gap = _settings(sources, recipe, grid, max_gap)
    tracks: list[Track] = []
    teachers, rows, n_windows = [], [], 0
    for number, source in enumerate(sources):
        store = Store(None if folder is None else folder / _key(source, folder, recipe, grid, max_gap))
        unnamed = f"recording {number}" if len(sources) > 1 else None
        for track, its_teacher in _tracks(source, store, max_gap, unnamed, together=duration is not None):
            ends = np.arange(n_frames - 1, len(track.scans), step)
            n_windows += len(ends)
            rows += [(len(tracks), end) for end in ends[its_teacher.covers(track.scans.times[ends])]]
            tracks.append(track)
            teachers.append((its_teacher, store))
    _report(len(rows), n_windows, tracks, n_frames, max_gap)
    table = np.array(rows, dtype=np.intp)
    return (
        Windows(tracks, table, n_frames, duration),
        Labels(tracks, table, teachers, recipe, grid),
        _groups(tracks, rows),
    )


def _settings(sources: list[Source], recipe: Any, grid: Any, max_gap: Any) -> tuple[Recipe, AnyGrid, float]:
    """The recipe, grid and gap, with what was not given chosen by a look at the first scans."""
    for source in sources:
        for scans in source:
            if not len(scans):
                raise OgmError(f"{scans.source!s:.80} has no scans of the sensor or none of the teacher.")
    scans, teaching = sources[0]
    scan = scans[0]
    is_lidar = defaults.is_lidar(scan, teaching.sensors)
    chosen = defaults.recipe_for(scan, teaching[0], is_lidar) if recipe is None else recipe
    chosen.check(scan, teaching)
    grid = defaults.grid_for(scan, is_lidar) if grid is None else checked_grid(grid, chosen)
    gap = chosen.max_gap(scan) if max_gap is None else checks.number("max_gap", max_gap, 0, closed=True)
    return chosen, grid, gap


def _key(source: Source, folder: Path, recipe: Recipe, grid: AnyGrid, max_gap: float) -> str:
    """A pickled recording holds its reader's options and poses, and a list of scans all its content."""
    try:
        content = digest(*source, recipe)
    except Exception as error:
        raise OgmError(
            f"To cache labels, the recording and the recipe must pickle: {error}. Or pass cache=False."
        ) from error
    code = code_digest(recipe, source.scans.loader)
    return digest(content, files_digest(source.scans.source, folder), code, repr(grid), max_gap)


def _tracks(
    source: Source, store: Store, max_gap: float, unnamed: str | None, *, together: bool
) -> Iterator[tuple[Track, Teacher]]:
    by_drive = _numbers_by(source.teacher.drives)
    for d, (drive, numbers) in enumerate(_numbers_by(source.scans.drives).items()):
        scans = source.scans[numbers]
        teaching = source.teacher[np.array(by_drive.get(drive, []), dtype=np.intp)]
        teacher = Teacher(teaching, max_gap, store, f"drive{d}")
        by_sensor = dict(enumerate(_numbers_by(scans.sensors).values()))
        for s, own in [("s", list(range(len(scans))))] if together else by_sensor.items():
            yield Track(scans[own], unnamed if drive is None else drive, f"drive{d}-sensor{s}"), teacher


def _numbers_by(names: NDArray[np.object_]) -> dict[Any, list[int]]:
    numbers: dict[Any, list[int]] = {}
    for number, name in enumerate(names):
        numbers.setdefault(name, []).append(number)
    return numbers


def _report(n_kept: int, n_windows: int, tracks: list[Track], n_frames: int, max_gap: float) -> None:
    if not n_windows:
        longest = max(len(track.scans) for track in tracks)
        raise OgmError(f"n_frames is {n_frames}, but no drive has more than {longest} scans of the sensor.")
    if not n_kept:
        raise OgmError(
            f"None of the sensor's {n_windows} scans has a teacher scan of the same drive within {max_gap:g} s. "
            "Check that the two share a clock, or raise max_gap."
        )
    if n_kept < n_windows:
        warnings.warn(
            f"Left out {n_windows - n_kept} of {n_windows} samples with no teacher scan within {max_gap:g} s.",
            OgmWarning,
            stacklevel=3,
        )


def _groups(tracks: list[Track], rows: list[tuple[int, int]]) -> NDArray[np.str_]:
    drives = np.array([str(tracks[track].drive) for track, _ in rows])
    if len(set(drives)) > 1:
        return drives
    # By rank, so that a pause leaves no block empty; scans of one instant share a block.
    times, rank = np.unique([tracks[track].scans.times[last] for track, last in rows], return_inverse=True)
    return np.array([f"block {block}" for block in rank * min(_N_BLOCKS, len(times)) // len(times)])
