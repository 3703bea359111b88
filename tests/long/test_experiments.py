"""Each experiment in its quick mode, on the simulator and on its real data set."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
REAL = {"sless": "nuscenes", "wei": "nuscenes", "van_kempen": "nuscenes", "weston": "oxford"}
REAL |= dict.fromkeys(("nowruzi", "recipe", "radarhd"), "radarhd")
RUNS = [(script, real) for script in REAL for real in (False, True) if real or script != "radarhd"]


@pytest.mark.parametrize(("script", "real"), RUNS)
def test_a_quick_run_writes_what_the_results_page_shows(script, real, tmp_path, request):
    folder = [request.getfixturevalue("data") / REAL[script]] if real else []
    command = [sys.executable, "-m", f"benchmarks.papers.{script}", *folder, "--quick", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    name, page = script + "-real" * real, (ROOT / "docs/results.md").read_text()
    written = {file.name: file for file in (tmp_path / f"{name}-quick").iterdir()}
    assert any(re.search(r"\| [01]\.\d{3} ", file.read_text()) for file in written.values() if file.suffix == ".md")
    for table, header in re.findall(rf"<!-- {name}/(\w+) -->\n\n(.*)", page):
        assert written[f"{table}.md"].read_text().startswith(header)
    assert set(re.findall(rf"images/{name}-(\w+\.png)", page)) <= set(written)
