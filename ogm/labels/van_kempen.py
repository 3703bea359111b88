"""Van Kempen's two kinds of labels for lidar: from simulated materials, and from annotations."""

import math
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ogm.classic.visibility import trace_visibility
from ogm.core import checks
from ogm.core.annotations import Box
from ogm.core.belief import Cell
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.grid import AnyGrid, Grid
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan
from ogm.labels import cells
from ogm.labels.cells import Mask
from ogm.labels.returns import LidarRecipe, Returns, box_numbers, boxes_of, nearest
from ogm.labels.shapes import concave_hull, sum_3x3, thinned
from ogm.labels.teacher import Teacher, frame_of

#: Range noise puts half of the returns from a box's side just outside it (metres).
_BOX_MARGIN = 0.1
_GROUND_HULL_RADIUS = 4.0


@dataclass(frozen=True, kw_only=True)
class _WithObjects(LidarRecipe):
    min_returns: int = 20

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("min_returns", self.min_returns, 0)

    def _objects(
        self, scan: AnyScan, boxes: list[Box], returns: Returns, canvas: Grid
    ) -> tuple[NDArray[np.int32], Mask]:
        """The number of the box that covers each cell, or -1, and the cells whose box has enough returns."""
        frame = frame_of(scan)
        cover = box_numbers(canvas.centres().reshape(-1, 2), boxes, frame, canvas.resolution / 4).reshape(canvas.shape)
        hit_box = box_numbers(returns.xy[returns.obstacle], boxes, frame, _BOX_MARGIN)
        enough = np.bincount(hit_box[hit_box >= 0], minlength=len(boxes)) >= self.min_returns
        return cover, np.append(enough, False)[cover]


@dataclass(frozen=True, kw_only=True)
class VanKempen(_WithObjects):
    """Masses (free, static, unknown, dynamic) from what a simulated lidar's beams struck.

    Each return from the road is evidence for free, and any other for static, in its cell and the eight around it;
    Dempster's rule combines them. A thing that can move, parked or not, is dynamic over its whole box if it has
    enough returns, and else unknown. The paper's teacher is a second lidar with far more layers. After van Kempen
    et al., "Data-Driven Occupancy Grid Mapping using Synthetic and Real-World Data".

    Parameters
    ----------
    ground, height_band, body
        As for `Sless`. Here they decide what hangs overhead, and which returns count for a box.
    min_returns : int
        The returns that a box needs: of the sensor itself if that is a simulated lidar, else of the teacher.
    mass : float
        The evidence of one return.
    object_mass : {"combined", "mean"}
        A box's dynamic mass: that of all its returns combined, or the mean over its cells, which stays low
        unless the teacher is dense enough to cover the roofs of cars.

    Examples
    --------
    >>> from ogm import labels, sim
    >>> drive = sim.drive(sensors=sim.Lidar(), duration=1, random_state=0)
    >>> labels.make_dataset(drive, sensor="lidar", teacher="lidar", recipe=VanKempen(), cache=False)[1][0].shape
    (176, 256, 4)
    """

    mass: float = 0.1
    object_mass: str = "combined"
    n_masses: ClassVar[int] = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("mass", self.mass, 0, 1)
        checks.choice("object_mass", self.object_mass, ("combined", "mean"))

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.float32]:
        canvas, sweeps = cells.canvas_for(grid), nearest(scan, teacher)
        free, static, movable = np.sum([self._counts(scan, sweep, canvas) for sweep in sweeps], axis=0)
        masses = np.zeros((*canvas.shape, 4), dtype=np.float32)
        masses[..., :3] = combined(sum_3x3(free), sum_3x3(static), self.mass)

        if isinstance(scan, Scan) and scan.material is not None and scan.rcs is None:  # A simulated lidar.
            returns = self._returns(scan, frame_of(scan), drops=False)
        else:
            returns = self._returns_near(scan, teacher)
        cover, is_dynamic = self._objects(scan, _movable(sweeps) or [], returns, canvas)
        masses[cover >= 0] = 0, 0, 1, 0
        dynamic = self._dynamic_mass(cover[is_dynamic], is_dynamic, free, movable)
        masses[is_dynamic, Cell.DYNAMIC], masses[is_dynamic, Cell.UNKNOWN] = dynamic, 1 - dynamic
        return cells.from_canvas(masses, grid, keep=masses[..., Cell.OCCUPIED] + masses[..., Cell.DYNAMIC] > 0.5)

    def check(self, scan: AnyScan, teaching: Recording) -> None:
        super().check(scan, teaching)
        if teaching[0].material is None:
            raise OgmError(
                f"VanKempen needs the material of each return, which only simulated scans have, and "
                f"{teaching.sensors[0]!r} has none. For annotated recordings, use VanKempenBoxes."
            )

    def _counts(self, scan: AnyScan, sweep: Scan, canvas: Grid) -> list[NDArray[np.intp]]:
        """The returns in each cell from the road, from fixed things and from things that can move."""
        xy, obstacle, ground, _ = self._returns(sweep, frame_of(scan), drops=False)  # The materials tell those.
        low, kinds = obstacle | ground, (Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC)
        return [cells.count_points(xy[low & (sweep.material == kind.value)], canvas) for kind in kinds]

    def _dynamic_mass(
        self, box: NDArray[np.int32], where: Mask, free: NDArray[np.intp], movable: NDArray[np.intp]
    ) -> NDArray[np.floating[Any]]:
        """The mass of the box of each cell in `where`."""
        near = sum_3x3(movable)[where]
        if self.object_mass == "combined":
            # Spreading counts a return nine times, but catches those in the cells along the box's sides.
            return 1 - (1 - self.mass) ** np.maximum(np.bincount(box, near)[box] / 9, self.min_returns)
        own = combined(sum_3x3(free)[where], near, self.mass)[:, Cell.OCCUPIED]
        return np.bincount(box, own)[box] / np.bincount(box)[box]


@dataclass(frozen=True, kw_only=True)
class VanKempenBoxes(_WithObjects):
    """Labels from boxes and a drivable area, as far as the sensor could see them.

    A thing that can move, parked or not, is ``DYNAMIC`` over its whole box if it has enough returns, and else
    ``UNKNOWN``. The drivable area is ``FREE`` and the rest ``OCCUPIED``, but all behind the first static or dynamic
    cell of a ray is ``UNKNOWN``, except for the boxes. From the same paper as `VanKempen`.

    Parameters
    ----------
    ground, height_band, body
        As for `Sless`.
    min_returns : int
        The returns from above the ground that a box needs.
    drivable : {"auto", "map", "ground"}
        "ground" is a stand-in for recordings with no map: the concave hull of the ground returns is drivable and
        the obstacle returns are static, so pavements and lawns become ``FREE``. "auto" takes the map if there is
        one, and else warns and takes the ground.

    Examples
    --------
    >>> from ogm import Grid, labels, sim
    >>> drive = sim.drive(sim.World([sim.Body("car", 7.9, 0.5, size=(3.9, 1.8, 1.5))]), sensors=sim.Lidar())
    >>> ahead, recipe = Grid(x=(3, 11), y=(0, 1), resolution=1), VanKempenBoxes()
    >>> labels.make_dataset(drive, sensor="lidar", teacher="lidar", grid=ahead, recipe=recipe, cache=False)[1][0]
    array([[0, 0, 3, 3, 3, 3, 2, 2]], dtype=uint8)
    """

    drivable: str = "auto"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("drivable", self.drivable, ("auto", "map", "ground"))

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        canvas, sweeps = cells.canvas_for(grid), nearest(scan, teacher)
        boxes = _movable(sweeps)
        if boxes is None:
            warnings.warn("Some of the teacher's scans have no boxes; their labels are all IGNORE.", OgmWarning, 2)
            return np.full(grid.shape, Cell.IGNORE, dtype=np.uint8)
        returns = self._returns_near(scan, teacher)
        cover, dynamic = self._objects(scan, boxes, returns, canvas)
        drivable, static = self._drivable_and_static(scan, sweeps, boxes, returns, canvas)
        static &= cover < 0
        clear = trace_visibility(static | dynamic, canvas) == Cell.FREE.value

        labels = np.full(canvas.shape, Cell.UNKNOWN, dtype=np.uint8)
        labels[clear & drivable & (cover < 0)] = Cell.FREE
        labels[sum_3x3(clear) & static] = Cell.OCCUPIED
        labels[dynamic] = Cell.DYNAMIC
        labels = cells.from_canvas(labels, grid, keep=dynamic | (labels == Cell.OCCUPIED.value))
        labels[~cells.in_view(scan, grid)] = Cell.IGNORE
        return labels

    def check(self, scan: AnyScan, teaching: Recording) -> None:
        super().check(scan, teaching)
        # Where only key frames are annotated, the first scan need not be one.
        example = next((each for each in teaching[:25] if boxes_of(each) is not None), None)
        if example is None:
            raise OgmError(f"VanKempenBoxes needs boxes, and {teaching.sensors[0]!r} has none. Weston needs none.")
        if self._map_of([example]) is None and self.drivable == "auto":
            warnings.warn(
                "The recording has no drivable area, so ground returns stand in for it and pavements count as free. "
                'VanKempenBoxes(drivable="ground") does this without a warning.',
                OgmWarning,
                stacklevel=4,
            )

    def _map_of(self, sweeps: list[Scan]) -> Any:
        if self.drivable == "ground":
            return None
        areas = (sweep.annotations.drivable_area for sweep in sweeps if sweep.annotations is not None)
        area = next((area for area in areas if area is not None), None)
        if area is None and self.drivable == "map":
            raise OgmError(f'{sweeps[0].sensor!r} has no drivable area. drivable="ground" uses ground returns instead.')
        return area

    def _drivable_and_static(
        self, scan: AnyScan, sweeps: list[Scan], boxes: list[Box], returns: Returns, canvas: Grid
    ) -> tuple[Mask, Mask]:
        """The drivable cells and the static ones."""
        frame, area = frame_of(scan), self._map_of(sweeps)
        if area is not None:
            drivable = cells.inside(cells.to_frame(frame, cells.edges_of(area)), canvas)
            return drivable, ~drivable
        hits = returns.xy[returns.obstacle]
        fixed = hits[box_numbers(hits, boxes, frame, canvas.resolution) < 0]
        seen = thinned(np.vstack([(0, 0), returns.xy[returns.ground], hits]), _GROUND_HULL_RADIUS / 8)
        drivable = cells.inside(cells.edges_of(concave_hull(seen, _GROUND_HULL_RADIUS)), canvas)
        return drivable, cells.count_points(fixed, canvas) > 0


def combined(n_free: NDArray[Any], n_static: NDArray[Any], mass: float) -> NDArray[np.float32]:
    """Dempster's rule over so many returns of each kind, as (free, static, unknown).

    The result is proportional to (1 / q ** n_free - 1, 1 / q ** n_static - 1, 1) with q = 1 - mass. It is scaled
    by the largest power first, or a few thousand returns in a cell would overflow.
    """
    most, log_q = np.maximum(n_free, n_static), np.float32(math.log1p(-mass))
    free, static, unknown = (np.exp((most - n).astype(np.float32) * log_q) for n in (n_free, n_static, 0))
    return np.stack([free - unknown, static - unknown, unknown], axis=-1) / (free + static - unknown)[..., None]


def _movable(sweeps: list[Scan]) -> list[Box] | None:
    boxes = next((boxes for boxes in map(boxes_of, sweeps) if boxes is not None), None)
    return None if boxes is None else [box for box in boxes if box.movable]
