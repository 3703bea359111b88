"""Coordinate ascent over discrete values: one parameter at a time, and then random moves of several."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Settings = dict[str, Any]
#: A move that scores this much less than the best on a few samples, as a share, is not tried on all.
_PRUNE_MARGIN = 0.006
#: Values beyond which a parameter cannot go: no limit, zero, a count or share of one, a probability of a half.
_NATURAL_ENDS = (None, 0, 1, 0.5)


@dataclass(frozen=True)
class Options:
    """The values of one parameter. If they are `ordered`, neighbours act alike."""

    values: Sequence[Any]
    start: Any
    ordered: bool = True

    @property
    def first(self) -> int:
        """The index of `start`, or of the number nearest to it."""
        if self.start in self.values:
            return self.values.index(self.start)
        return int(np.argmin([math.inf if value is None else abs(value - self.start) for value in self.values]))

    def is_limit(self, value: Any) -> bool:
        """Whether a better value could lie beyond this one."""
        return self.ordered and value in (self.values[0], self.values[-1]) and value not in _NATURAL_ENDS


class CoordinateAscent:
    """Maximises ``score(settings, quick)``, where `quick` asks for an estimate from a few samples, or NaN."""

    def __init__(self, space: Mapping[str, Options], score: Callable[[Settings, bool], float]) -> None:
        self._space, self._score = space, score
        self._options = list(space.values())
        self._current = tuple(options.first for options in self._options)
        self._tried = {self._current}
        self.best_score, self._best_quick = score(self.best, False), score(self.best, True)

    @property
    def best(self) -> Settings:
        """The best settings so far."""
        return self._settings(self._current)

    def run(self, n_iter: int, rng: np.random.Generator) -> None:
        """Try up to `n_iter` settings."""
        for _, indices in zip(range(50 * n_iter), self._moves(rng), strict=False):  # A small space runs out of moves.
            if len(self._tried) >= n_iter:
                return
            if indices not in self._tried:
                self._try(indices)

    def _try(self, indices: tuple[int, ...]) -> None:
        self._tried.add(indices)
        quick = self._score(self._settings(indices), True)
        changes_nothing = quick == self._best_quick
        if changes_nothing or quick < self._best_quick - _PRUNE_MARGIN * abs(self._best_quick):
            return
        if (score := self._score(self._settings(indices), False)) > self.best_score:
            self._current, self.best_score, self._best_quick = indices, score, quick

    def _moves(self, rng: np.random.Generator) -> Iterator[tuple[int, ...]]:
        """Indices of the values to try, each chosen after the scores of those before it."""
        for share in (1 / 4, 1 / 10):
            yield from self._sweep(share)
        while True:
            before = self._current
            yield from self._sweep(0)
            # Parameters that only help together stall a sweep.
            for _ in range(len(self._options) if self._current == before else 0):
                yield from self._random_move(rng)

    def _sweep(self, share: float) -> Iterator[tuple[int, ...]]:
        """Along each parameter in turn, in strides of this share of its values."""
        for axis, options in enumerate(self._options):
            stride = max(1, round(share * len(options.values)))
            for step in (stride, -stride) if options.ordered else ():
                yield from self._line_search({axis: step})
            for index in () if options.ordered else range(len(options.values)):
                yield self._moved({axis: index - self._current[axis]})

    def _random_move(self, rng: np.random.Generator) -> Iterator[tuple[int, ...]]:
        axes = rng.permutation(len(self._options))[: rng.integers(2, 4)].tolist()
        reach = {axis: max(2, len(self._options[axis].values) // 5) for axis in axes}
        steps = {axis: int(rng.choice((-1, 1)) * rng.integers(1, reach[axis] + 1)) for axis in axes}
        yield from self._line_search(steps)

    def _line_search(self, steps: dict[int, int]) -> Iterator[tuple[int, ...]]:
        """Go on in one direction for as long as that helps."""
        before = None
        while before != self._current:
            before = self._current
            yield self._moved(steps)

    def _moved(self, steps: dict[int, int]) -> tuple[int, ...]:
        indices = list(self._current)
        for axis, step in steps.items():
            n, index = len(self._options[axis].values), indices[axis] + step
            indices[axis] = min(max(index, 0), n - 1) if self._options[axis].ordered else index % n
        return tuple(indices)

    def _settings(self, indices: tuple[int, ...]) -> Settings:
        return {name: options.values[i] for (name, options), i in zip(self._space.items(), indices, strict=True)}
