"""Training targets derived from lidar and boxes: one recipe for each paper, and `make_dataset` to apply one."""

from ogm.labels.dataset import make_dataset
from ogm.labels.nowruzi import Nowruzi
from ogm.labels.recipe import Recipe
from ogm.labels.sless import Sless
from ogm.labels.static_map import StaticMap
from ogm.labels.truth import Truth
from ogm.labels.van_kempen import VanKempen, VanKempenBoxes
from ogm.labels.wei import Wei
from ogm.labels.weston import Weston

__all__ = [
    "Nowruzi",
    "Recipe",
    "Sless",
    "StaticMap",
    "Truth",
    "VanKempen",
    "VanKempenBoxes",
    "Wei",
    "Weston",
    "make_dataset",
]
