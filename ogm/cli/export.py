"""``ogm export``."""

from pathlib import Path
from typing import Annotated

import typer

from ogm.cli import terminal
from ogm.cli.mapping import OUTPUTS


def command(
    source: Annotated[Path, typer.Argument(metavar="MAP", help="A .zarr, .npz or .yaml map.")],
    output: Annotated[list[Path], typer.Option("--output", "-o", help=OUTPUTS)],
    window: Annotated[
        tuple[float, float, float, float] | None,
        typer.Option(metavar="XMIN XMAX YMIN YMAX", help="Only this part, in world metres."),
    ] = None,
    heights: Annotated[
        bool, typer.Option("--heights", help="Draw the ground's elevation and the obstacles' heights in a .png.")
    ] = False,
) -> None:
    """Write a saved map, or a window of it, in another format."""
    from ogm.core.errors import prefix_errors
    from ogm.maps.formats.save import check_outputs, save_map
    from ogm.maps.load import load_map

    check_outputs(output)
    saved = load_map(source)
    with prefix_errors(source):
        files = save_map(saved if window is None else saved.crop(window[:2], window[2:]), output, heights=heights)
    terminal.remark(f"Wrote {', '.join(map(str, files))}.")
