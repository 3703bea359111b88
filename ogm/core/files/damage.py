"""Keeping count of what is wrong with a recording, so that all that is valid can be used."""

import re
import warnings
from pathlib import Path
from typing import SupportsInt

from ogm.core.errors import OgmWarning, RecordingError


class DamagedScanError(RecordingError):
    """One scan cannot be loaded, though the others may be valid. The message names its file and place."""


class Damage:
    """The faults found in one recording: counted by kind for one warning or, if `strict`, raised at the first.

    Examples
    --------
    >>> damage = Damage("hall.log")
    >>> damage.add("damaged lines left out", "line 7: it is cut off")
    >>> damage.add("damaged lines left out", "line 9: 'x' is not a number")
    >>> damage.findings()
    ['damaged lines left out: 2 (first: line 7: it is cut off)']
    """

    def __init__(self, source: Path | str, *, strict: bool = False) -> None:
        self.source, self.strict = source, strict
        self._kinds: dict[str, tuple[int, str]] = {}

    def add(self, kind: str, first: str, n: SupportsInt = 1) -> None:
        """Count `n` faults. `kind` says in the plural what they are and what is done; `first` gives place and cause."""
        if not int(n):
            return
        first = re.sub(rf"^{re.escape(str(self.source))}[,:/\\] ?", "", first).rstrip(".")
        if self.strict:
            raise RecordingError(
                f"{self.source}: {first}. Without --strict (strict= in Python), all that is valid is used."
            )
        count, first = self._kinds.get(kind, (0, first))
        self._kinds[kind] = count + int(n), first

    def findings(self) -> list[str]:
        """A phrase for each kind of fault."""
        return [f"{kind}: {n:,} ({'first: ' * (n > 1)}{first})" for kind, (n, first) in self._kinds.items()]

    def warn(self, stacklevel: int = 1) -> None:
        """Give one warning for all that was found, if anything was."""
        if self._kinds:
            warnings.warn(f"{self.source}: {'; '.join(self.findings())}.", OgmWarning, stacklevel=stacklevel + 1)
