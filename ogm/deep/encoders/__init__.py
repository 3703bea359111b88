"""From a window of scans to a network's input.

An encoder is a frozen set of options. `fitted` returns a copy with the rest filled in from the training data,
and that copy, called with a window whose poses are in the answer's frame, gives one float32 array.
"""

from ogm.deep.encoders.base import Encoder
from ogm.deep.encoders.cloud import Cloud
from ogm.deep.encoders.points import Points
from ogm.deep.encoders.power import Power
from ogm.deep.encoders.radar_map import RadarMap

__all__ = ["ENCODERS", "Cloud", "Encoder", "Points", "Power", "RadarMap"]

ENCODERS: dict[str, type[Encoder]] = {"points": Points, "power": Power, "cloud": Cloud, "radar_map": RadarMap}
