"""Recipes by name, and the recipe and grid that suit a kind of sensor."""

from collections.abc import Iterable
from typing import Any

from ogm.core import checks
from ogm.core.grid import AnyGrid, Grid
from ogm.core.radar_image import RadarImage
from ogm.core.sensors import AnyScan, is_radar
from ogm.labels.nowruzi import Nowruzi
from ogm.labels.recipe import Recipe
from ogm.labels.returns import boxes_of, is_planar
from ogm.labels.sless import Sless
from ogm.labels.static_map import StaticMap
from ogm.labels.truth import Truth
from ogm.labels.van_kempen import VanKempen, VanKempenBoxes
from ogm.labels.wei import Wei
from ogm.labels.weston import Weston

RECIPES: dict[str, type[Recipe]] = {
    "sless": Sless,
    "weston": Weston,
    "van_kempen": VanKempen,
    "van_kempen_boxes": VanKempenBoxes,
    "wei": Wei,
    "nowruzi": Nowruzi,
    "static_map": StaticMap,
    "truth": Truth,
}
#: The cells for windows of several sensors.
ALL_ROUND = Grid(x=(-38.4, 38.4), y=(-38.4, 38.4), resolution=0.4)
#: No point radar gives this many returns in a scan.
_LIDAR_POINTS = 15_000


def named(recipe: Any) -> Recipe:
    """The recipe that an instance, a class or a name stands for."""
    if isinstance(recipe, Recipe):
        return recipe
    if isinstance(recipe, type) and issubclass(recipe, Recipe):
        return recipe()
    return RECIPES[checks.choice("recipe, unless it is a Recipe,", recipe, RECIPES)]()


def is_lidar(scan: AnyScan, teachers: Iterable[str]) -> bool:
    """Whether a scan comes from a lidar or a laser."""
    if isinstance(scan, RadarImage) or is_radar(scan):
        return False
    return scan.sensor in teachers or scan.material is not None or len(scan.points) > _LIDAR_POINTS


def recipe_for(scan: AnyScan, teaching: AnyScan, lidar: bool) -> Recipe:
    """The recipe of the paper on this kind of sensor, as far as a teacher's scan has what it needs."""
    if not lidar:
        return Weston() if isinstance(scan, RadarImage) else Sless()
    if isinstance(teaching, RadarImage) or is_planar(teaching):
        return Weston()
    if teaching.material is not None:
        return VanKempen()
    return Weston() if boxes_of(teaching) is None else VanKempenBoxes()


def grid_for(scan: AnyScan, lidar: bool) -> AnyGrid:
    """Sless's grid for point radar, van Kempen's for lidar, and for a radar image its own or a square round it."""
    if isinstance(scan, RadarImage):
        return _square(min(scan.grid.range[1], 51.2)) if scan.grid.is_full_turn else scan.grid
    if not lidar:
        return Grid(x=(0, 86), y=(-10, 10), resolution=0.4)
    return _square(12.8) if is_planar(scan) else Grid(x=(-40.96, 40.96), y=(-28.16, 28.16), resolution=0.32)


def _square(reach: float) -> Grid:
    return Grid(x=(-reach, reach), y=(-reach, reach), resolution=reach / 128)
