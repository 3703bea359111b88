"""Rays in bulk and the cells that they cross, which go into a map with no dense grid between."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.belief import mass_from_probability
from ogm.core.estimator import SensorModel
from ogm.core.grid import Grid
from ogm.core.lattice import MAX_CELLS, MAX_SPAN, CellBox, Lattice, check_size
from ogm.core.measurement import Measurement
from ogm.core.windows import as_window, posed
from ogm.kernels.footprints import add_clamped, enclose, pack_marks, paint, take_out
from ogm.kernels.rays import trace
from ogm.kernels.sectors import without_repeats
from ogm.maps.tiles import TileKey

ENDLESS = CellBox(-(2**60), 2**60, -(2**60), 2**60)


class HeightProfile(NamedTuple):
    """One scan's rays with their heights, in the forms of `ogm.kernels.sectors`."""

    #: For each ray: its end in the sensor's frame, what lies there, and the end's height above the ground.
    points: NDArray[np.float64]
    kinds: NDArray[np.uint8]
    heights: NDArray[np.float32]
    pose: NDArray[np.float64]
    #: The rays by sector, and where each sector starts.
    rays: NDArray[np.float32]
    starts: NDArray[np.uint32]
    #: The ground by sector and ring, empty if there is none, and each sector's drop.
    ground: NDArray[np.float32]
    drops: NDArray[np.float32] | None
    planar: bool
    max_free_range: float


@dataclass(frozen=True)
class Rays:
    """The rays of several scans, in the form that `ogm.kernels.rays.trace` takes."""

    points: NDArray[np.float64]
    kinds: NDArray[np.uint8]
    starts: NDArray[np.int64]
    poses: NDArray[np.float64]
    max_range: float
    max_free_range: float
    #: The probability of occupied for a crossed cell, and for one that holds a return.
    probabilities: tuple[float, float]
    free_from: NDArray[np.float32] | None = None
    #: For each scan its heights, if it has any. Empty if none has.
    profiles: tuple[HeightProfile | None, ...] = ()
    #: Whether the sensor's cell counts as crossed even if no ray passes through it.
    frees_sensor: bool = True

    def by_scan(self) -> Iterator[Rays]:
        """The rays of each scan."""
        for i, (start, end) in enumerate(zip(self.starts[:-1], self.starts[1:], strict=True)):
            yield replace(
                self,
                points=self.points[start:end],
                kinds=self.kinds[start:end],
                starts=np.array([0, end - start]),
                poses=self.poses[i : i + 1],
                free_from=None if self.free_from is None else self.free_from[start:end],
                profiles=self.profiles[i : i + 1],
            )

    def trace(self, lattice: Lattice) -> TracedRays:
        """The cells that each scan crosses and hits."""
        _keep_heap()
        profile = self.profiles[0] if len(self.profiles) == 1 else None
        points, kinds, starts = self.points, self.kinds, self.starts
        shares = np.empty(0, np.float32) if self.free_from is None else self.free_from
        if profile is not None and not profile.planar:
            kept = without_repeats(points, kinds, shares, profile.pose, (*lattice.anchor, lattice.resolution))
            points, kinds, shares, starts = (
                points.take(kept, axis=0),
                kinds[kept],
                shares[kept],
                np.array([0, len(kept)]),
            )
        boxes, pieces, places, blocks = trace(
            points,
            kinds,
            shares,
            starts,
            self.poses,
            (*lattice.anchor, lattice.resolution),
            (self.max_range, self.max_free_range),
            tuple(ENDLESS if lattice.grows else lattice.box),  # type: ignore[arg-type]
            (float(MAX_CELLS), float(MAX_SPAN if lattice.grows else MAX_CELLS)),
            self.frees_sensor,
        )
        return TracedRays(boxes, pieces, places, blocks, self.probabilities, profile)


@cache
def _keep_heap() -> None:
    """Free one large block, which is never touched. glibc then keeps up to twice as much when a scan's arrays go.

    Else it hands them back to the system each time, and faulting them in again takes up to a fifth of a scan's time.
    """
    np.empty(24 << 20, np.uint8)


@dataclass(frozen=True)
class TracedRays:
    """The cells that each of several scans crosses and hits, tile by tile."""

    boxes: NDArray[np.int64]
    pieces: NDArray[np.int64]
    places: NDArray[np.uint8]
    blocks: NDArray[np.uint32]
    probabilities: tuple[float, float]
    #: The heights, if this is one scan that has them.
    profile: HeightProfile | None = None

    @classmethod
    def from_marks(cls, marks: NDArray[np.uint8], box: CellBox, probabilities: tuple[float, float]) -> TracedRays:
        """One scan with these `marks` in the cells of `box`."""
        boxes, *cells = pack_marks(marks, box.row_low, box.column_low)
        return cls(np.array([enclose(boxes)]), *cells, probabilities)  # type: ignore[arg-type, call-arg]

    def box(self) -> CellBox:
        """The box round all touched cells."""
        return CellBox(*enclose(self.boxes))

    def tile_keys(self) -> set[TileKey]:
        """The tiles that are touched."""
        return set(zip(*self.pieces[:, :2].T.tolist(), strict=True))

    def add_to(
        self,
        tile: NDArray[np.float32],
        key: TileKey,
        steps: tuple[np.float32, np.float32],
        clamp: tuple[np.float32, np.float32],
    ) -> None:
        """Add the (miss, hit) `steps` to the tile with this `key`, clamping after each scan."""
        add_clamped(tile, key, self.pieces, self.places, self.blocks, steps, clamp)

    def take_out(self, cells: NDArray[np.int64]) -> NDArray[np.bool_]:
        """Whether the rays of this one scan cross each (row, column). Afterwards they cross none of them."""
        return take_out(cells, self.pieces, self.places, self.blocks)

    def marks(self, box: CellBox, into: NDArray[np.uint8] | None = None) -> NDArray[np.uint8]:
        """For the cells of `box`: 2 where any scan has a return, else 1 where any ray crosses, else 0.

        With `into`, that array's cells are raised to these values, and it is returned.
        """
        marks = np.zeros(box.shape, dtype=np.uint8) if into is None else into
        paint(marks, box.row_low, box.column_low, self.pieces, self.places, self.blocks)
        return marks


class RayModel(SensorModel):
    """A model that gives one probability to the cells with a return, and one to those that rays cross."""

    @abstractmethod
    def rays(self, scans: Sequence[Any], *, heights: bool = False) -> Rays:
        """Internal. The rays of scans that have poses. Several threads may call this at once.

        With `heights`, level 2-D scans get a `HeightProfile` too, which a map needs once it knows heights.
        """

    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the scans of `window`, taken as one, say of the cells of `like`."""
        lattice = Lattice.of(like)
        check_size(lattice.box, like.resolution, "The grid has", "Use a coarser one.")
        rays = self.rays(posed(as_window(window)))
        traced = rays.trace(lattice)
        mass = mass_from_probability([0.5, *traced.probabilities]).take(traced.marks(lattice.box), axis=0)
        return Measurement(mass, like) if traced.profile is None else _WithRays(mass, like, rays)


class _WithRays(Measurement):
    """One scan's measurement, which keeps the heights also where a user's model hands it on."""

    def __init__(self, mass: NDArray[np.float32], grid: Grid, rays: Rays) -> None:
        super().__init__(mass, grid)
        self.rays, self.as_made = rays, (mass.copy(), grid, self.pose)


def rays_behind(measurement: Measurement) -> Rays | None:
    """The rays with heights that a measurement was made of, if there are any and nobody has changed it."""
    if not isinstance(measurement, _WithRays) or measurement.dynamic is not None:
        return None
    mass, *place = measurement.as_made
    unchanged = place == [measurement.grid, measurement.pose] and np.array_equal(mass, measurement.mass)
    return measurement.rays if unchanged else None


def is_ray_model(model: Any) -> bool:
    """Whether a model's rays say all that its `measure` does. Not so in a subclass with a `measure` of its own."""
    return getattr(model.measure, "__func__", None) is RayModel.measure
