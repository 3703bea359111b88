"""``ogm info``."""

from ogm.cli import poses, terminal
from ogm.cli.options import Reading, RecordingPath, Sensors, with_reading


@with_reading
def command(recording: RecordingPath, sensor: Sensors = None, *, reading: Reading) -> None:
    """Show what a recording holds, and what keeps it from being mapped."""
    from ogm.io import describe

    summary = describe(recording, sensor=sensor or None, **reading.keywords())
    terminal.result(f"{recording}: {summary.format}\n")
    rows = [
        (each.name, each.kind, f"{each.n_scans:,}", _seconds(each.duration), each.frame or "-")
        for each in summary.sensors
    ]
    terminal.table(("sensor", "kind", "scans", "duration", "frame"), rows)
    terminal.result(f"\nposes: {summary.poses or 'none'}")
    for line in poses.report(reading, recording, sensor):
        terminal.result(f"check: {line}")
    if summary.drives:
        terminal.result(f"drives: {', '.join(summary.drives)}")
    for label, lines in (("frames", summary.frames), ("note", summary.notes), ("problem", summary.problems)):
        for line in lines:
            terminal.result(f"{label}: {line}")


def _seconds(duration: float | None) -> str:
    return "unknown" if duration is None else f"{duration:,.1f} s"
