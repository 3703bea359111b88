"""The one home of our Numba options."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it makes isnan false. No parallel: Numba's threading layers abort after a fork (OpenMP)
# or when two threads call in (workqueue), so kernels release the GIL and run on Python threads instead.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def kernel(function: F) -> F:
    """Compile on first call, and keep the result on disk if there is anywhere to write it.

    Numba notices a change only in the kernel's own file, so a kernel calls no kernel of another file.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no writable cache folder.
        return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a small helper into the kernels that call it."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))
