"""Fuzz one of the parsers in tests/fuzz with Atheris, with the kernels' bounds checks on.

    python -m tests.fuzz.run TARGET [SECONDS]

The corpus, the log and any input that crashed or hung are kept in build/fuzz/TARGET.
"""

import argparse
import gc
import os
import re
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from types import FunctionType

ROOT = Path(__file__).resolve().parents[2]
OUT = ROOT / "build" / "fuzz"
TARGETS = sorted({file.stem for file in Path(__file__).parent.glob("[!_]*.py")} - {"run", "test_targets"})
#: Seconds for one input. A kernel may have to be compiled in that time.
HANG = 30
#: Only the readers guide the search. Numba cannot compile an instrumented kernel.
GUIDING = ("ogm.io", "ogm.core.files", "ogm.maps")


def fuzz(name: str, seconds: int, folder: Path) -> None:
    """Runs in a process of its own, which libFuzzer ends."""
    import atheris

    target, corpus = import_module(f"tests.fuzz.{name}"), OUT / name / "corpus"
    corpus.mkdir(exist_ok=True)
    for number, seed in enumerate(target.SEEDS):
        (corpus / f"seed-{number}").write_bytes(seed)
        target.run(seed, folder)  # Imports and compiles.
    for function in _functions():
        atheris.instrument_func(function)
    options = {"max_total_time": seconds, "timeout": HANG, "rss_limit_mb": 2048, "print_final_stats": 1}
    flags = [f"-{key}={value}" for key, value in options.items()]
    atheris.Setup([name, str(corpus), f"-artifact_prefix={OUT / name}/", *flags], lambda data: target.run(data, folder))
    atheris.Fuzz()


def _functions() -> list[FunctionType]:
    functions = (each for each in gc.get_objects() if type(each) is FunctionType)
    return [each for each in functions if (each.__module__ or "").startswith(GUIDING) and "<" not in each.__qualname__]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("seconds", type=int, nargs="?", default=600)
    parser.add_argument("--within", type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.within:
        fuzz(given.target, given.seconds, given.within)
    (log := OUT / given.target / "log.txt").parent.mkdir(parents=True, exist_ok=True)
    # Numba's cache does not tell checked kernels from unchecked ones.
    settings = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CACHE_DIR": str(OUT / "numba"), "OMP_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder, log.open("w") as stream:
        command = [sys.executable, "-m", "tests.fuzz.run", given.target, str(given.seconds), "--within", folder]
        code = subprocess.run(command, env=os.environ | settings, stdout=stream, stderr=stream).returncode
    text = log.read_text(errors="replace")
    if code:
        print(*text.splitlines()[-50:], sep="\n")
    counts = re.findall(r"(?m)^(?:stat::number_of_executed_units: |#)(\d+)", text)
    outcome = f"FAILED, see {log}" if code else f"no crash or hang in {given.seconds} s"
    print(f"{given.target}: {max(map(int, counts), default=0):,} executions, {outcome}")
    return int(code != 0)


if __name__ == "__main__":
    sys.exit(main())
