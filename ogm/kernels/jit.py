"""The one home of our Numba options."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# No fastmath: it makes isnan false. No parallel: Numba's threading layers abort after a fork (OpenMP)
# or when two threads call in (workqueue), so kernels release the GIL and run on Python threads instead.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


class _Notice(event.Listener):
    """Logs once that a kernel is being compiled. Loading one from the cache is no such event."""

    given = False

    def on_start(self, compiling: Any) -> None:
        function = getattr(compiling.data["dispatcher"], "py_func", None)
        if not self.given and str(getattr(function, "__module__", "")).startswith("ogm."):
            self.given = True
            logging.getLogger(__name__).info(
                "Compiling for this processor. That takes some seconds, on first use only."
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: F) -> F:
    """Compile on first call, and keep the result on disk if there is anywhere to write it.

    Numba notices a change only in the kernel's own file: after editing one that it imports, delete ``__pycache__``.
    """
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Numba found no writable cache folder.
        return cast(F, numba.njit(**_OPTIONS)(function))


def inlined(function: F) -> F:
    """Compile a small helper into the kernels that call it."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))
