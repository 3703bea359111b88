"""``ogm demo``."""

from pathlib import Path
from typing import Annotated

import typer

from ogm.cli import evaluate, terminal
from ogm.core.errors import OgmError


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture to write, a .png file.")] = Path(
        "ogm-demo.png"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Another seed makes another town.")] = 0,
) -> None:
    """Map a simulated radar drive with a hand-crafted and with a learned model, and draw both beside the truth."""
    from ogm import OccupancyMap, metrics, sim
    from ogm.cli import showcase
    from ogm.core.files.atomic import check_writable

    if output.suffix.lower() != ".png":
        raise OgmError(f"{output}: the picture's name must end in .png.")
    check_writable(output)
    terminal.remark("Simulating a drive. The first run also compiles the kernels, which takes some seconds.")
    mappers = {"Tuned Gaussian": showcase.hand_crafted()}
    try:
        mappers["Learned U-Net"] = showcase.learned()
    except ModuleNotFoundError as error:
        terminal.result(f"The learned model is left out. {error}")
    drive = sim.drive("town", sensors=sim.PointRadar(), random_state=seed)
    scans, (grid, truth) = list(drive), showcase.visible_truth(drive)
    maps = {
        name: mapper.map(terminal.progress(scans, name), into=OccupancyMap(grid)).labels
        for name, mapper in mappers.items()
    }
    scores = {name: metrics.compare(truth, labels) for name, labels in maps.items()}
    showcase.draw(output, grid, {"Truth, where the radar could see": truth} | maps, scores, scans)
    terminal.result(f"IoU against the truth, for the map of {len(scans)} simulated radar scans:\n")
    evaluate.print_scores(scores, dict(zip(scores, ("tuned", "pretrained"), strict=False)))
    terminal.result(f"\nWrote {output}.")
