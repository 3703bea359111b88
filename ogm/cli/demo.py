"""``ogm demo``."""

import math
from pathlib import Path
from typing import Annotated

import typer

from ogm.cli import terminal, whole_maps
from ogm.core.errors import OgmError

#: Each radar's x, y and yaw in degrees.
_RADARS = {
    "front": (3.4, 0, 0),
    "left": (2.4, 0.8, 90),
    "right": (2.4, -0.8, -90),
    "back_left": (-0.6, 0.6, 150),
    "back_right": (-0.6, -0.6, -150),
}
# The pretrained model was trained and tuned on drives with lower seeds.
_FIRST_SEED = 10_000


def command(
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture to write, a .png file.")] = Path(
        "ogm-demo.png"
    ),
    seed: Annotated[int, typer.Option(min=0, help="Another seed makes another car park.")] = 0,
) -> None:
    """Map a simulated car park from five radars, with and without the learned model, and score both by the lidar."""
    from matplotlib.figure import Figure

    import ogm
    from ogm.core.files import atomic
    from ogm.labels.sources import Source

    if output.suffix.lower() != ".png":
        raise OgmError(f"{output}: the picture's name must end in .png.")
    atomic.check_writable(output)
    terminal.remark("Simulating a drive. The first run also compiles the kernels, which takes some seconds.")
    try:
        learned = {"pretrained:radar": ogm.DeepISM.pretrained("radar")}
    except ModuleNotFoundError as error:
        learned = {}
        terminal.result(f"The learned model is left out. {error}")
    radars = {
        f"radar_{name}": ogm.sim.PointRadar(mounting=ogm.Pose(x, y, math.radians(yaw), z=0.5), rate=4)
        for name, (x, y, yaw) in _RADARS.items()
    }
    sensors = {"lidar": ogm.sim.Lidar(rate=2), **radars}
    drive = ogm.sim.drive("car_park", sensors=sensors, duration=15, untidy=True, random_state=_FIRST_SEED + seed)
    figure = Figure()
    source = Source(drive.select("radar"), drive.select("lidar"))
    whole_maps.report(learned, [source], dict.fromkeys(learned, "as shipped"), figure=figure)
    figure.suptitle("A simulated car park: the lidar's map, and the maps of five radars")
    atomic.write_files({output: lambda stream: figure.savefig(stream, format="png", dpi=120)})
    terminal.result(f"\nWrote {output}.")
