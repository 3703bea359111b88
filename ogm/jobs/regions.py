"""What Dask workers run for a map that knows heights, or holds belief masses.

What a run of scans does to such a map has no short form, so pieces of a recording cannot be mapped apart. Tiles do
not depend on one another, though. So workers first survey which tiles each stretch of scans reaches, and then each
maps a region of tiles from all the stretches that reach it, in order.
"""

import copy
from pathlib import Path
from typing import Any, NamedTuple

from ogm.core.errors import prefix_errors
from ogm.core.lattice import NO_CELLS, CellBox, Lattice
from ogm.core.measurement import box_under
from ogm.filtering.batches import Batch, measure
from ogm.filtering.bounds import check_scan, measurement_grid
from ogm.filtering.rays import HeightProfile, rays_behind
from ogm.filtering.update import record
from ogm.jobs.tasks import Opened, Piece, Plain, collected_warnings, returning_errors, store_once, waiting_at
from ogm.maps.formats.save import stores
from ogm.maps.load import read_store
from ogm.maps.progress import Progress
from ogm.maps.tiles import TileKey, tiles_over

_SCANS_IN_A_STRETCH = 32


class Stretch(NamedTuple):
    """Scans `start` up to `stop` of a recording, and whether a map knows heights before them."""

    source: int
    start: int
    stop: int
    knows_heights: bool = False


class Survey(NamedTuple):
    """A piece with no tiles, the tiles that its stretches may reach, and the start of the first with heights."""

    piece: Piece
    reached: list[tuple[int, int, set[TileKey]]]
    first_with_heights: int | None


@returning_errors
def survey(opened: Opened, start: int, stop: int, settings: tuple[Any, float, str], place: Path) -> Survey:
    """Go through some scans without mapping them."""
    (mapper, resolution, path_sensor), scans = settings, opened.scans
    part, reached, first_with_heights = mapper.new_map(resolution), [], None
    with collected_warnings() as messages, prefix_errors(scans.source):
        waiting = waiting_at(scans, start, mapper.router())
        part.append(Progress(path_sensor=path_sensor, waiting=waiting), part.path, NO_CELLS)
        for first in range(start, stop, _SCANS_IN_A_STRETCH):
            end, keys = min(first + _SCANS_IN_A_STRETCH, stop), set[TileKey]()
            batches = list(mapper.batches((scan for _, scan in scans[first:end].numbered()), part, first))
            for batch in batches + (mapper.waiting_batches(part) if end == len(scans) else []):
                own, profiles = _reach(batch, part.lattice)
                if profiles and first_with_heights is None:
                    first_with_heights = first
                keys |= own
                record(part, batch.scans, NO_CELLS, profiles)
            reached.append((first, end, keys))
    levels = part.storeys.positions()
    piece = Piece(scans.source, start, stop, place, set(), NO_CELLS, part.path, part.progress, messages, levels)
    return Survey(piece, reached, first_with_heights)


def _reach(batch: Batch, lattice: Lattice) -> tuple[set[TileKey], tuple[HeightProfile | None, ...]]:
    """The tiles that a batch may change, and its scans' heights."""
    if batch.as_rays:
        rays = batch.model.rays(batch.scans)
    else:
        measurement = measure(batch, measurement_grid(batch, lattice, True))
        if len(batch.scans) > 1 or (rays := rays_behind(measurement)) is None:
            check_scan(lattice, box := box_under(measurement, lattice), batch.last, True)
            return {key for key, _, _ in tiles_over(box)}, ()
    traced = rays.trace(lattice)
    for number, cells in enumerate(traced.boxes.tolist(), batch.last + 1 - len(batch.scans)):
        check_scan(lattice, CellBox(*cells), number, True)
    return traced.tile_keys(), rays.profiles


@returning_errors
def map_region(plan: Plain, settings: tuple[Any, float, str], place: Path, *opened: Opened) -> CellBox:
    """Store some tiles of the map, unless an earlier run has, and give the box round all that their scans touch.

    `plan` has the tiles' keys and the stretches, whose `source` counts in `opened`.
    """
    if stores().read_notes(place) is None:
        keys, stretches = plan.value
        mapper = copy.copy(settings[0]).set_params(n_jobs=1)
        region = mapper.new_map(settings[1]).attach(place, unbounded=True)
        region.only_tiles = frozenset(keys)
        reached = None
        with collected_warnings():  # The survey has reported them.
            for source, start, stop, knows_heights in stretches:
                scans = opened[source].scans
                if knows_heights:
                    region.add_height_layers()
                if reached != (source, start):
                    region.progress.waiting = waiting_at(scans, start, mapper.router())
                reached = source, stop
                with prefix_errors(scans.source):
                    mapper.add_scans((scan for _, scan in scans[start:stop].numbered()), region, start)
                    if stop == len(scans):
                        mapper.add_waiting(region)
        store_once(region, place, {})
    box: CellBox = read_store(place).lattice.box
    return box
