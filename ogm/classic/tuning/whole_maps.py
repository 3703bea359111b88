"""Search spaces and their objective for maps of whole drives, in place of windows."""

import math
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.classic.registry import MODELS, default_model
from ogm.classic.tuning.baseline import Baseline
from ogm.classic.tuning.coordinate_ascent import Options, Settings
from ogm.classic.tuning.spaces import BAYES_EVIDENCE, Space, Spaces, build
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.metrics.scorers import drives_with_maps

#: Metres. The searches for ranges end at the corners of a square that reaches so far.
_REACH = 80.0
_SCANS_LOOKED_AT = 40


class MapObjective:
    """Scores settings by the maps that they make of drives `X`, against the reference maps `y`."""

    def __init__(self, X: Any, y: Any, scorer: Any, n_samples: int | None) -> None:
        pairs = drives_with_maps(X, y)
        chosen = np.unique(np.linspace(0, len(pairs) - 1, n_samples or len(pairs)).round().astype(int))
        self._drives, self._references = zip(*(pairs[number] for number in chosen), strict=True)
        self._scorer, step = scorer, self._references[0].lattice.resolution
        reach = step * math.ceil(_REACH / step)
        self._grid = Grid(x=(-reach, reach), y=(-reach, reach), resolution=step)

    def spaces(self) -> dict[str, Space]:
        """The space of each model that suits the scans. That of the default model starts at the default."""
        scans = list(islice(self._drives[0], _SCANS_LOOKED_AT))
        if not scans:
            raise OgmError("The first drive of X has no scans.")
        default, spaces = default_model(scans[0]), Spaces([[scan] for scan in scans], self._grid, np.ones(3)).by_name()
        # The thresholds stay, since `p_hit` and `p_miss` scale the evidence against them.
        fixed = {name: getattr(LogOddsBayesFilter, name) for name in ("clamp", "free_threshold", "occupied_threshold")}
        for name, space in spaces.items():
            space = BAYES_EVIDENCE | {key: each for key, each in space.items() if key not in ("n_frames", "flatten")}
            if MODELS[space["model"].start] is type(default) and name in MODELS:
                space = _starting_at(space, default.get_params())
            spaces[name] = space | {key: Options([value], value, False) for key, value in fixed.items()}
        return spaces

    def score(self, settings: Settings, quick: bool) -> float:
        try:
            score = math.nan if quick else self.fitted(settings, slice(None)).best_score_
        except OgmError:  # If nothing works, the last fit raises it.
            return -math.inf
        return -math.inf if math.isnan(score) and not quick else score

    def fitted(self, settings: Settings, part: slice) -> Baseline:
        """The estimator, with its score."""
        baseline = build(settings, self._grid)
        baseline.best_score_ = float(self._scorer(baseline, self._drives[part], self._references[part]))
        return baseline


def _starting_at(space: Space, parameters: dict[str, Any]) -> Space:
    """The space with these values among its options and as its start. Those that it does not vary are fixed."""
    space = {key: each for key, each in space.items() if not key.endswith("]")}
    for key, value in parameters.items():
        options = space.get(key, Options([value], value, False))
        if value not in options.values and not isinstance(value, int | float):
            options = Options([value], value, False)
        elif value not in options.values:
            numbers = sorted([value, *(each for each in options.values if each is not None)])
            # None stands at the end at which it sets no limit.
            first, last = ([None] * (options.values[end] is None) for end in (0, -1))
            options = replace(options, values=[*first, *numbers, *last])
        if key != "grid":
            space[key] = replace(options, start=value)
    return space
