"""The ``ogm`` command. Commands import the library only when they run, so that ``--help`` is quick."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from ogm import __version__
from ogm.cli import demo, evaluate, export, info, mapping, terminal, track, train

app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)
app.command("map")(mapping.command)
app.command("export")(export.command)
app.command("track")(track.command)
app.command("eval")(evaluate.command)
app.command("train")(train.command)
app.command("info")(info.command)
app.command("demo")(demo.command)


def _show_version(asked: bool) -> None:
    if asked:
        terminal.result(f"ogm {__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Occupancy maps from laser, lidar and radar recordings."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit code: 1 for bad input, 2 for bad usage, 130 if interrupted."""
    arguments = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    with terminal.plain_warnings(), terminal.remarks_of("ogm.kernels"):
        try:
            return int(app(arguments, prog_name="ogm", standalone_mode=False) or 0)
        except Exception as error:
            return terminal.explain(error)
