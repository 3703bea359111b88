"""Time a whole `ogm map` of the Intel log, with kernels cached, against importing its two largest dependencies.

Needs OGM_DATA.
"""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.common.timing import best_of, data_folder, timed


def main() -> None:
    ogm = Path(sys.executable).with_name("ogm")
    with tempfile.TemporaryDirectory() as folder:
        commands = {
            "import numba, sklearn.base": [sys.executable, "-c", "import numba, sklearn.base"],
            "ogm map": [ogm, "map", data_folder() / "carmen" / "intel.gfs.log", "-o", Path(folder, "m.yaml")],
            "ogm --help": [ogm, "--help"],
        }
        run = partial(subprocess.run, check=True, capture_output=True)
        times = best_of(5, {name: timed(partial(run, command)) for name, command in commands.items()})
    for name, seconds in times.items():
        print(f"{name:28}{seconds:6.2f} s{seconds / times['import numba, sklearn.base']:7.2f} x the imports")


if __name__ == "__main__":
    main()
