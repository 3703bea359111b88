"""What things are made of, and what shape they have."""

from typing import NamedTuple

import numpy as np

#: Whatever reaches into this band of heights (metres) is in a vehicle's way. Kerbs and tree crowns are not.
OBSTACLE_BAND = (0.3, 2.5)


class Surface(NamedTuple):
    """How a material looks to light and to radar."""

    reflectivity: float  # Lidar intensity, on Velodyne's scale of 0 to 255.
    depth: float  # Mean free path of light, in metres; 0 for an opaque material.
    rcs: float  # Median radar cross-section of a square metre of it, in dBsm.
    loss: float  # What an echo loses on its way through, under or over it and back, in dB.
    mirror: float  # Share of the radar's power that it reflects as a mirror does.
    roughness: float  # Mean distance behind its face at which a radar echo arises, in metres.


SURFACES = {
    "masonry": Surface(30, 0.0, 0.0, 24.0, 0.25, 0.1),
    "paint": Surface(15, 0.0, 5.0, 5.0, 0.25, 0.2),
    "steel": Surface(45, 0.0, 3.0, 1.5, 0.4, 0.0),
    "mesh": Surface(20, 0.06, -1.0, 1.5, 0.1, 0.0),
    "leaves": Surface(18, 0.15, -2.0, 4.0, 0.0, 0.3),
    "crown": Surface(18, 0.9, -8.0, 0.5, 0.0, 1.5),
    "bark": Surface(22, 0.0, -1.0, 2.0, 0.0, 0.0),
    "cloth": Surface(14, 0.0, -3.0, 2.0, 0.0, 0.1),
    "paving": Surface(16, 0.0, -2.0, 0.0, 0.0, 0.1),
    "grass": Surface(26, 0.0, -3.0, 0.0, 0.0, 1.0),
    "weeds": Surface(24, 0.5, -9.0, 0.5, 0.0, 0.6),
    "girder": Surface(60, 0.0, 4.0, 0.0, 0.0, 0.0),
    "stalks": Surface(24, 3.0, -9.0, 0.5, 0.0, 0.6),
}
#: Each field of `Surface` as an array, to look up by a solid's ``SURFACE`` column.
PROPERTIES = dict(zip(Surface._fields, np.array(list(SURFACES.values())).T.copy(), strict=True))


class Part(NamedTuple):
    """One box or cylinder of a body, in shares of the body's length, width and height."""

    surface: str
    bottom: float = 0.0
    top: float = 1.0
    length: float = 1.0
    width: float = 1.0
    ahead: float = 0.0
    round: bool = False


class Kind(NamedTuple):
    """A kind of body: its usual length, width and height in metres, and its parts."""

    size: tuple[float, float, float]
    parts: tuple[Part, ...]
    movable: bool = False


KINDS = {
    "building": Kind((12.0, 10.0, 9.0), (Part("masonry"),)),
    "wall": Kind((5.0, 0.2, 2.5), (Part("masonry"),)),
    "box": Kind((1.0, 1.0, 1.2), (Part("paint"),)),
    "fence": Kind((5.0, 0.05, 1.7), (Part("mesh"),)),
    "guardrail": Kind((4.0, 0.15, 0.8), (Part("steel", bottom=0.5),)),
    "pole": Kind((0.2, 0.2, 6.0), (Part("steel", round=True),)),
    "hedge": Kind((5.0, 0.9, 1.5), (Part("leaves"),)),
    "bush": Kind((1.6, 1.6, 1.3), (Part("leaves", round=True),)),
    "tree": Kind(
        (5.0, 5.0, 9.0),
        (
            Part("bark", top=0.5, length=0.08, round=True),
            Part("crown", bottom=0.42, top=0.8, round=True),
            Part("crown", bottom=0.8, length=0.6, round=True),
        ),
    ),
    "pavement": Kind((10.0, 3.0, 0.12), (Part("paving"),)),
    "island": Kind((4.0, 4.0, 0.12), (Part("paving", round=True),)),
    "grass": Kind((10.0, 10.0, 0.14), (Part("grass"),)),
    "car": Kind(
        (4.5, 1.8, 1.5),
        (Part("paint", bottom=0.12, top=0.62), Part("paint", bottom=0.62, length=0.55, width=0.86, ahead=-0.08)),
        movable=True,
    ),
    "truck": Kind(
        (10.0, 2.5, 3.4),
        (Part("paint", bottom=0.08, top=0.8), Part("paint", bottom=0.8, length=0.78, ahead=-0.11)),
        movable=True,
    ),
    "cyclist": Kind(
        (1.8, 0.5, 1.7),
        (Part("mesh", top=0.5, width=0.3), Part("cloth", bottom=0.25, length=0.3, ahead=-0.05)),
        movable=True,
    ),
    "pedestrian": Kind((0.55, 0.55, 1.75), (Part("cloth", round=True),), movable=True),
    "shrub": Kind(
        (3.0, 3.0, 3.5),
        (
            Part("leaves", top=0.3, length=0.5, round=True),
            Part("leaves", bottom=0.3, top=0.75, round=True),
            Part("crown", bottom=0.75, length=0.7, round=True),
        ),
    ),
    "weeds": Kind((1.5, 1.5, 0.25), (Part("weeds", round=True),)),
    "ditch": Kind((10.0, 1.5, 0.7), (Part("grass", bottom=-1.0, top=0.0),)),
    "manhole": Kind((0.7, 0.7, 0.03), (Part("girder", round=True),)),
    "gantry": Kind((12.0, 0.4, 6.0), (Part("girder", bottom=0.78),)),
    "tall_grass": Kind((10.0, 3.0, 0.5), (Part("stalks"),)),
}
