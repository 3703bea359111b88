"""The models that `DeepISM.recommended` gives, for the benchmarks to start from."""

from typing import Any

import numpy as np
from sklearn.base import clone

from ogm import DeepISM, RadarImage, Scan

FOR_POINT_RADAR = DeepISM.recommended(Scan([(1, 0)], radial_velocity=[0], rcs=[0]))
FOR_IMAGES = DeepISM.recommended(RadarImage(np.ones((2, 2)), [0, 1], [1, 2]))


def changed(model: DeepISM, **parameters: Any) -> DeepISM:
    return clone(model).set_params(**parameters)
