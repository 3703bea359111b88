"""``ogm demo``."""

from pathlib import Path
from typing import Annotated

import typer

from ogm.cli import terminal


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture to write.")] = Path("ogm-demo.png"),
    seed: Annotated[int, typer.Option(help="Another seed makes another town.")] = 0,
) -> None:
    """Simulate a short drive and draw its map."""
    from ogm import LogOddsBayesFilter, sim
    from ogm.core.mapfiles import check_outputs

    check_outputs(output)
    terminal.remark("Simulating a drive. The first run also compiles the kernels, which takes some seconds.")
    scans = sim.drive("town", sensors=sim.Laser(), duration=15, random_state=seed)
    LogOddsBayesFilter().map(terminal.progress(scans, "Mapping", len(scans)), resolution=0.1).save(output)
    terminal.result(f"Mapped {len(scans)} simulated laser scans. Wrote {output}.")
