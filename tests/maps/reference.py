"""How Nav2 and ROS 1 turn one pixel into one value of an OccupancyGrid, and small maps to try it on."""

import math
from fractions import Fraction

import numpy as np
import yaml

from ogm import Cell
from ogm.core.belief import logit
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import IDENTITY
from ogm.maps.occupancy import OccupancyMap

SETTINGS = {"resolution": 1.0, "origin": [0, 0, 0], "negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.196}


def nav2(pixel, settings):
    red, green, blue, alpha = map(int, pixel)
    luma = Fraction("0.299") * red + Fraction("0.587") * green + Fraction("0.114") * blue
    grey = math.floor(luma * 257 + Fraction(1, 2)) // 257
    mode, free, occupied = settings.get("mode", "trinary"), settings["free_thresh"], settings["occupied_thresh"]
    if mode == "raw":
        return grey if grey <= 100 else -1
    if alpha < 255:
        return -1
    single = np.float32
    shade = single(grey) / single(255)
    occupancy = shade if settings["negate"] else single(1) - shade
    if occupancy <= single(free):
        return 0
    if occupancy >= single(occupied):
        return 100
    if mode == "trinary":
        return -1
    return math.floor(float((occupancy - single(free)) / single(occupied - free) * single(100)) + 0.5)


def ros1(pixel, settings):
    """For images that are plain grey or, in mode "scale", RGBA."""
    grey = sum(map(int, pixel[:3])) / 3
    grey = 255 - grey if settings["negate"] else grey
    if settings["mode"] == "raw":
        return -1 if grey == 255 else int(grey)
    occupancy, free, occupied = (255 - grey) / 255, settings["free_thresh"], settings["occupied_thresh"]
    if occupancy > occupied:
        return 100
    if occupancy < free:
        return 0
    if settings["mode"] == "trinary" or pixel[3] == 0:
        return -1
    return int(1 + 98 * (occupancy - free) / (occupied - free))


def judged(rule, image, settings):
    """The values of a Pillow image, lowest row first. Each distinct colour is judged once."""
    packed = np.asarray(image.convert("RGBA")).view("<u4")[::-1, :, 0]
    starts = np.flatnonzero(np.concatenate([[True], packed.ravel()[1:] != packed.ravel()[:-1]]))
    colours, which = np.unique(packed.ravel()[starts], return_inverse=True)
    values = np.array([rule(int(colour).to_bytes(4, "little"), settings) for colour in colours], dtype=np.int8)
    return np.repeat(values[which], np.diff(starts, append=packed.size)).reshape(packed.shape)


def assert_holds(grid_map, values):
    labels = grid_map.labels
    assert labels.shape == values.shape
    for value, label in {0: Cell.FREE, 100: Cell.OCCUPIED, -1: Cell.UNKNOWN}.items():
        assert (labels[values == value] == label).all()
    assert np.array_equal(np.where(grid_map.log_odds == 0, -1, np.rint(grid_map.probability * 100)), values)


def write_yaml(image_path, **changes):
    path = image_path.with_suffix(".yaml")
    path.write_text(yaml.safe_dump({"image": image_path.name} | SETTINGS | changes))
    return path


def map_of(probability, *, resolution=1.0, anchor=(0.0, 0.0), pose=IDENTITY):
    log_odds = logit(np.atleast_2d(probability))
    lattice = Lattice(resolution, anchor, CellBox(0, len(log_odds), 0, log_odds.shape[1]), grows=False)
    return OccupancyMap.from_log_odds(lattice, log_odds, pose)
