"""Simulated drives for the dynamic grid, and the scores that docs/dynamic-grid.md defines."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ogm import Cell, DynamicGridMap, Grid, Scan, sim
from ogm.classic.ground import classify_returns

DURATION = 5.0
#: An object is scored from this many seconds after it comes into view, and comes into view anew after so long unseen.
SETTLING = 1.0


def staged(name: str, seed: int) -> sim.World:
    """A world with one kind of traffic, a guardrail, parked cars and a wall, turned by a random angle."""
    rng = np.random.default_rng([seed, *name.encode()])
    between, turn = rng.uniform, np.exp(1j * rng.uniform(0, 2 * np.pi))
    speed = {"crossing": between(0, 5), "oncoming": between(5, 15), "overtaking": between(20, 30)}.get(name)
    speed = between(3, 7) if speed is None else speed
    times = np.linspace(0, DURATION, 51)
    yaw = np.clip(times - 1, 0, 3) * (0.5 if name == "turning" else 0)
    way = np.append(0, np.cumsum(speed * 0.1 * np.exp(1j * yaw[1:])))

    def xy(z: complex | np.ndarray) -> np.ndarray:
        return np.stack([np.real(z * turn), np.imag(z * turn)], axis=-1)

    def mover(kind: str, place: complex, time: float, velocity: complex) -> sim.Body:
        """It is at `place` at `time`."""
        return sim.Body(kind, *xy(place - velocity * time), velocity=tuple(xy(velocity)))

    end = 250 if name in ("oncoming", "overtaking") else 24
    bodies = [
        sim.Body.between("guardrail", xy(-60 - 7j), xy(end - 7j)),
        sim.Body.between("wall", xy(-60 - 12j), xy(end - 12j)),
        *(sim.Body("car", *xy(x - 4.5j), np.angle(turn)) for x in np.arange(-20, end - 4, 7.0) if rng.random() < 0.5),
    ]
    if name == "crossing":
        bodies += [
            mover("car", 32 + 4 * i, between(2, 4), sign * 1j * between(*speeds))
            for i, (sign, speeds) in enumerate([(1, (5, 15)), (-1, (15, 30)), (1, (30, 40))])
        ]
    elif name == "oncoming":
        bodies += [
            mover("car", speed * time + 3.5j * (i + 1), time, -between(*speeds) + 0j)
            for i, (time, speeds) in enumerate([(2.5, (8, 20)), (3.5, (20, 35)), (4.5, (38, 40))])
        ]
    elif name == "overtaking":
        bodies += [
            mover("car", speed * 1.5 + 3.5j, 1.5, speed + between(3, 8) + 0j),
            mover("car", speed * 2 + 7j, 2, between(38, 40) + 0j),
            mover("truck", 25 + 0j, 0, speed + between(-1, 1) + 0j),
        ]
    elif name == "pedestrians":
        bodies += [
            mover(
                "pedestrian", complex(between(12, 35), sign * between(2.5, 8)), 2.5, between(1, 2) * np.exp(1j * angle)
            )
            for sign, angle in zip([1] * 6, between(0, 2 * np.pi, 6), strict=True)
        ]
    elif name == "turning":
        bodies += [
            mover("car", 32 + 10j, 3, -1j * between(8, 14)),
            mover("car", 36 + 10j, 3, 1j * between(8, 14)),
            mover("cyclist", 27 + 8j, 3, 1j * between(3, 6)),
        ]
    return sim.World(bodies, ego=sim.Route(times, xy(way), yaw + np.angle(turn)))


STAGED = ("crossing", "oncoming", "overtaking", "pedestrians", "turning")
PLACES = ("town", "highway", "car_park")


def drive(name: str, sensor: sim.Lidar | sim.PointRadar, seed: int) -> sim.Drive:
    world = staged(name, seed) if name in STAGED else name
    return sim.drive(world, sensors=sensor, duration=DURATION, random_state=seed)


@dataclass
class Score:
    """Counts of cells, pooled over cycles."""

    counts: dict = field(default_factory=lambda: defaultdict(float))

    def __add__(self, other: "Score") -> "Score":
        return Score(defaultdict(float, {k: self.counts[k] + other.counts[k] for k in {*self.counts, *other.counts}}))

    def ratio(self, part: str, whole: str) -> float:
        return self.counts[part] / self.counts[whole] if self.counts[whole] else np.nan

    HEADER = "error m/s  first  by object  moving found %  static dynamic %  ghosts %  moving cells"

    def __str__(self) -> str:
        ratio = self.ratio
        return (
            f"{ratio('error', 'found'):9.2f} {ratio('first error', 'first found'):6.2f} "
            f"{ratio('object error', 'objects'):10.2f} {100 * ratio('found', 'moving'):15.1f} "
            f"{100 * ratio('false', 'static'):17.2f} {100 * ratio('ghosts', 'dynamic'):9.1f} "
            f"{self.counts['moving']:13.0f}"
        )


def observed(scan: Scan, grid: Grid) -> np.ndarray:
    """The (row, column) of the cells that hold a return from an obstacle."""
    points = scan.world_points()[classify_returns(scan) == Cell.OCCUPIED, :2]
    return np.unique(grid.cell_at(points[grid.contains(points)]), axis=0)


def score(tracker: DynamicGridMap, scans: list[Scan], world: sim.World) -> Score:
    """Run a filter over one drive."""
    result, entered, last_seen = Score(), {}, {}
    counts = result.counts
    for scan, now in zip(scans, tracker.track(scans), strict=True):
        grid = now.grid
        cells = observed(scan, grid)
        centres, truth = grid.centre_of(cells), world.truth(grid, scan.time)
        dynamic = now.labels == Cell.DYNAMIC
        kinds, found = truth[*cells.T], dynamic[*cells.T]
        boxes = [box for box in world.boxes(scan.time) if np.hypot(*box.velocity) > 0.1]
        for box in boxes:
            own = (kinds == Cell.DYNAMIC) & box.contains(centres, grid.resolution)
            if not own.any():
                continue
            if scan.time - last_seen.get(box.name, -np.inf) > SETTLING:
                entered[box.name] = scan.time
            last_seen[box.name], age = scan.time, scan.time - entered[box.name] + 1e-6
            if age >= SETTLING:
                errors = np.hypot(*(now.velocity_at(centres[own & found]) - box.velocity).T)
                _count_moving(counts, own.sum(), errors, first=age < SETTLING + 0.25)
        if scan.time >= SETTLING - 1e-6:
            counts["static"] += (kinds == Cell.OCCUPIED).sum()
            counts["false"] += found[kinds == Cell.OCCUPIED].sum()
            claimed = grid.centre_of(np.argwhere(dynamic))
            counts["dynamic"] += len(claimed)
            counts["ghosts"] += (
                ~np.any([box.contains(claimed, 1.5) for box in boxes] or [claimed[:, 0] * 0], axis=0)
            ).sum()
    return result


def _count_moving(counts: dict, n: int, errors: np.ndarray, first: bool) -> None:
    counts["moving"] += n
    counts["found"] += len(errors)
    counts["error"] += errors.sum()
    counts["first found"] += first * len(errors)
    counts["first error"] += first * errors.sum()
    if len(errors):
        counts["objects"] += 1
        counts["object error"] += errors.mean()
