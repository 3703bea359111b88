"""What an object says, as arrays that can be stored beside it."""

import numpy as np

OF_MAPS = ("mass", "labels", "path", "log_odds", "conflict", "velocity", "time", "elevation", "obstacle_height")


def answers(thing, windows):
    if windows is not None:
        return {"mass": thing.predict_mass(windows)}
    if hasattr(thing, "labels_at"):
        bounds = {"bounds": [*thing.grid.x, *thing.grid.y, thing.grid.resolution]}
        return bounds | {name: getattr(thing, name) for name in OF_MAPS if hasattr(thing, name)}
    if hasattr(thing, "times"):
        return {"times": thing.times, "n_points": [len(scan.points) for scan in thing]}
    if isinstance(thing, tuple):
        return {"times": [[scan.time for scan in window] for window in thing[0]], "n_labels": np.size(thing[1])}
    return {"mass": thing.mass} if hasattr(thing, "mass") else {"kinds": [type(each).__name__ for each in thing]}
