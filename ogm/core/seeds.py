"""From a `random_state` to a seed, with the global generators left alone."""

from numbers import Integral

import numpy as np

from ogm.core.errors import OgmError

RandomState = int | np.random.Generator | np.random.RandomState | None


def seed_from(random_state: RandomState) -> int:
    """One whole number that stands for a `random_state`."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
    if isinstance(random_state, Integral) and random_state >= 0:
        return int(random_state)
    raise OgmError(f"random_state must be None, a NumPy generator or a whole number from 0, not {random_state!r}.")
