"""What the fuzz targets share."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ogm import Delta, LogOddsBayesFilter, read_scans
from ogm.core.errors import OgmError, OgmWarning
from ogm.io import describe


@contextmanager
def only_our_errors() -> Iterator[None]:
    """Our errors and warnings end here. NumPy's warnings, which users would see, come out as errors."""
    with warnings.catch_warnings(), suppress(OgmError):
        warnings.simplefilter("ignore", OgmWarning)
        warnings.simplefilter("error", RuntimeWarning)
        yield


def read_and_map(path: Path, **options) -> None:
    with only_our_errors():
        describe(path, **options)
    with only_our_errors():
        recording = read_scans(path, **options)
        scans = list(recording)
        recording[-1]
        for scan in scans[:2]:  # One at a time, so that a far pose makes no large map.
            LogOddsBayesFilter(ism=Delta(max_range=10, no_return="free")).map([scan], resolution=1)
