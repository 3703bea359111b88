"""What the writers and drawers take from a map. They lie below the map classes, whose members are documented there."""

from collections.abc import Iterator, Mapping
from typing import IO, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import Grid
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import Pose
from ogm.maps.dynamic_state import DynamicMasses
from ogm.maps.moving_objects import MovingObject
from ogm.maps.progress import Progress
from ogm.maps.tiles import Tiles


class AnyMap(Protocol):
    """A `GridMap`."""

    @property
    def grid(self) -> Grid: ...
    @property
    def lattice(self) -> Lattice: ...
    @property
    def pose(self) -> Pose: ...
    @property
    def path(self) -> NDArray[np.float64]: ...
    @property
    def progress(self) -> Progress: ...
    @property
    def probability(self) -> NDArray[np.float32]: ...
    @property
    def labels(self) -> NDArray[np.uint8]: ...
    @property
    def layers(self) -> Mapping[str, Tiles]: ...
    def unobserved(self) -> NDArray[np.bool_]: ...
    def write_to(self, archive: Any) -> dict[str, Any]: ...
    def write_picture(self, stream: IO[bytes]) -> None: ...


class MapWithTiles(AnyMap, Protocol):
    """A `TiledMap`."""

    def labels_by_tile(self) -> Iterator[tuple[CellBox, NDArray[np.uint8]]]: ...


class MapWithHeights(AnyMap, Protocol):
    """A `TiledMap`."""

    @property
    def elevation(self) -> NDArray[np.float32]: ...
    @property
    def obstacle_height(self) -> NDArray[np.float32]: ...


class MapWithMotion(AnyMap, Protocol):
    """A `DynamicMap`."""

    @property
    def masses(self) -> DynamicMasses: ...
    @property
    def velocity(self) -> NDArray[np.float32]: ...
    def objects(self) -> list[MovingObject]: ...
