"""The module names of earlier releases, which their pickles hold. Importing `ogm` makes them importable."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: Each module that is gone, with those that now hold its classes.
MOVED_MODULES = {
    "ogm.classic.baseline": ["ogm.classic.tuning.baseline"],
    "ogm.core.damage": ["ogm.core.files.damage"],
    "ogm.core.dynamic_map": ["ogm.maps.dynamic"],
    "ogm.core.dynamic_state": ["ogm.maps.dynamic_state"],
    "ogm.core.evidential_map": ["ogm.maps.evidential"],
    "ogm.core.moving_objects": ["ogm.maps.moving_objects"],
    "ogm.core.occupancy_map": ["ogm.maps.occupancy"],
    "ogm.core.scorers": ["ogm.metrics.scorers"],
    "ogm.core.scores": ["ogm.metrics.scores"],
    "ogm.core.text": ["ogm.core.files.text"],
    "ogm.core.tiled_map": ["ogm.maps.progress"],
    "ogm.core.tiles": ["ogm.maps.tiles", "ogm.core.lattice"],
    "ogm.core.trajectory": ["ogm.io.trajectory"],
    "ogm.io.driving": ["ogm.io.ego_motion"],
    "ogm.io.passages": ["ogm.io.text_index"],
}
#: The classes of those modules that have another name now.
RENAMED = {"Passages": "TextIndex"}


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: Any, **__: Any) -> ModuleSpec | None:  # type: ignore[override]
        return ModuleSpec(name, self) if name in MOVED_MODULES else None

    def exec_module(self, module: ModuleType) -> None:
        names = {
            name: value for new in MOVED_MODULES[module.__name__] for name, value in vars(import_module(new)).items()
        }
        names |= {old: names[new] for old, new in RENAMED.items() if new in names}
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


sys.meta_path.append(_Finder())
