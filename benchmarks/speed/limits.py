"""How long the library takes to refuse each input that is past a limit, under a memory cap of 2 GB (Linux).

The cases are those of the tests. Each runs in a process of its own, and is timed once imports and kernels are loaded.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from importlib import import_module
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Each thread reserves address space that it never uses.

from ogm import LogOddsBayesFilter, OgmError, Scan
from tests.limits import maps, readers, ros

CASES = readers.CASES | ros.CASES | maps.CASES
CAP = 2_000_000_000


def refuse(name: str, path: str) -> None:
    resource.setrlimit(resource.RLIMIT_AS, (CAP, CAP))
    LogOddsBayesFilter().map([Scan([[1.0, 0.0]])])
    if name.startswith("model "):
        import_module("ogm.deep")
    start = time.perf_counter()
    try:
        maps.use(name, path)
    except OgmError as error:
        print(f"{time.perf_counter() - start:5.2f} s  {name}: {str(error).replace(str(Path(path).parent), '')[:150]}")
    else:
        sys.exit(f"{name} was not refused.")


def main() -> None:
    failed = []
    for name, make in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            if subprocess.run([sys.executable, "-m", __spec__.name, name, make(Path(folder))], check=False).returncode:
                failed.append(name)
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    refuse(*sys.argv[1:]) if sys.argv[1:] else main()
