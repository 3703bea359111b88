"""From cells to polygons."""

import numpy as np
import shapely
from numpy.typing import NDArray

from ogm.core.grid import Grid
from ogm.core.pose import Pose


def outline(mask: NDArray[np.bool_], grid: Grid, pose: Pose) -> shapely.MultiPolygon:
    """The union of the cells in `mask`, in the frame in which the grid lies at `pose`."""
    rows, columns = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    # Joined in whole cells, where the arithmetic is exact and neighbours leave no slivers.
    runs = shapely.box(columns[::2], rows[::2], columns[1::2], rows[::2] + 1)
    cells = shapely.MultiPolygon(list(shapely.get_parts(shapely.simplify(shapely.union_all(runs), 0))))
    return shapely.transform(cells, lambda xy: pose.apply(xy * grid.resolution + (grid.x[0], grid.y[0])))
