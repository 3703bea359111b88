"""The tasks on which hand-crafted and learned models are compared, so that all see the same splits.

    task = TASKS["sim_point"]
    X, y, groups = task.train(n_frames=10, step=5)
    scores = task.evaluate(model, n_frames=10)

Everything is lazy, and labels are cached. The real tasks need OGM_DATA. The frames that are validated and tested
are the same whatever `n_frames` is, and only `train` takes a `step`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.common.timing import data_folder
from ogm import Grid, PolarGrid, Pose, Scan, labels, metrics, read_scans, sim

#: How the names from `tune_baselines` read in a table.
TITLES = {
    "delta": "Bayes + Delta",
    "gaussian": "Bayes + Gaussian",
    "raytrace": "Ray tracing",
    "cfar": "CFAR, 1-D polar",
    "cfar_cartesian": "CFAR, 2-D Cartesian",
    "threshold": "Static threshold",
    "cfar_polar": "CFAR, 2-D polar",
}


class Split(NamedTuple):
    X: Any
    y: Any
    groups: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Task:
    #: From "train", "validation", "test" or "both" (the first two) to the scans of the sensor and of the lidar.
    scans: Callable[[str], Any]
    grid: Grid | PolarGrid
    recipe: labels.Recipe
    real: bool = False
    sensor: str | list[str] = "radar"
    teacher: str = "lidar"
    #: The usual length of a window, and the longest: a drive's first scored frame is its `max_frames`-th.
    n_frames: int = 1
    max_frames: int = 1
    #: The usual number of scans between training windows, and the fixed one between scored frames.
    step: int = 1
    scored_step: int = 1
    #: Whether only cells that are truly free or occupied are scored.
    observed_only: bool = False

    def train(self, n_frames: int | None = None, step: int | None = None, *, with_validation: bool = False) -> Split:
        """Real data is scarce, so there `with_validation` adds the frames that otherwise validate."""
        part = "both" if with_validation and self.real else "train"
        return self._dataset(part, n_frames or self.n_frames, step or self.step)

    def validation(self, n_frames: int | None = None) -> Split:
        return self._scored("validation", n_frames or self.n_frames)

    def test(self, n_frames: int | None = None) -> Split:
        return self._scored("test", n_frames or self.n_frames)

    def evaluate(self, estimator: Any, n_frames: int | None = None) -> metrics.Scores:
        """The task's scores on its test frames."""
        scores = metrics.evaluate(estimator, *self.test(n_frames)[:2])
        return scores.observed if self.observed_only else scores

    def _scored(self, part: str, n_frames: int) -> Split:
        if n_frames > self.max_frames:
            raise ValueError(f"This task's scored windows have at most {self.max_frames} frames, not {n_frames}.")
        X, y, groups = self._dataset(part, self.max_frames, self.scored_step)
        return Split([window[-n_frames:] for window in X], y, groups)

    def _dataset(self, part: str, n_frames: int, step: int) -> Split:
        options = {"sensor": self.sensor, "teacher": self.teacher, "grid": self.grid, "recipe": self.recipe}
        return Split(*labels.make_dataset(self.scans(part), n_frames=n_frames, step=step, **options))


def simulated(sensors: dict[str, Any], duration: float = 10, **n_drives: int) -> Callable[[str], Any]:
    """Drives through towns, highways and car parks in turn. Each part has its own seed."""
    seeds = {"train": 101, "validation": 102, "test": 103}
    return cache(lambda part: sim.drives(n_drives[part], sensors=sensors, duration=duration, random_state=seeds[part]))


def varied(rig: Callable[[np.random.Generator], dict[str, Any]], **n_drives: int) -> Callable[[str], Any]:
    """One scan a second of untidy drives of 4 s, each with its own sensors. Three in five are in towns."""
    seeds, places = {"train": 111, "validation": 112, "test": 113}, ["town", "car_park", "town", "highway", "town"]

    @cache
    def scans(part: str) -> Any:
        drives = sim.drives(
            n_drives[part], world=places, sensors=rig, duration=4, untidy=True, random_state=seeds[part]
        )
        return drives[drives.times % 1 == 0]

    return scans


def any_spinning_radar(rng: np.random.Generator) -> dict[str, Any]:
    radar = sim.SpinningRadar.random(rng)
    beside = Pose(radar.mounting.x + rng.uniform(-0.5, 0.5), rng.uniform(-0.5, 0.5), z=rng.uniform(1.6, 2.1))
    return {"radar": radar, "lidar": sim.Lidar(rate=1, mounting=beside, n_azimuths=1000)}


def any_lidar(rng: np.random.Generator) -> dict[str, Any]:
    """One in four is turned on its mount."""
    lidar, yaw = sim.Lidar.random(rng), rng.uniform(-np.pi, np.pi) * (rng.random() < 0.25)
    lidar = replace(lidar, mounting=lidar.mounting @ Pose(yaw=yaw))
    return {"lidar": lidar, "teacher": replace(DENSE, mounting=Pose(lidar.mounting.x, z=DENSE.mounting.z))}


def short_drives(radars: dict[str, Any], **n_drives: int) -> Callable[[str], Any]:
    """Drives of 4 s. The radars' first second is left out, since the lidar's dynamic grid needs it to settle."""
    whole = simulated(radars | {"lidar": sim.Lidar()}, duration=4, **n_drives)
    return lambda part: whole(part)[(whole(part).times >= 1) | (whole(part).sensors == "lidar")]


def recorded(folder: Path, sensors: Sequence[str] = ("radar", "lidar"), **options: Any) -> Callable[[str], Any]:
    """A data set's drives in their order, split 70 : 10 : 20. Of fewer than five, the second half of the time tests."""
    scans = read_scans(folder, sensor=list(sensors), **options)
    drives, place = list(dict.fromkeys(scans.drives)), np.zeros(len(scans))
    for number, drive in enumerate(drives):
        times = scans.times[own := scans.drives == drive]
        within = 0.5 if len(drives) >= 5 else 0.999 * (times - times.min()) / np.ptp(times)
        place[own] = (number + within) / len(drives)
    edges = (0.7, 0.8) if len(drives) >= 5 else (0.35, 0.5)
    part_of = np.array(["train", "validation", "test"])[np.searchsorted(edges, place, "right")]
    only_teaches = np.array([sensors[0] not in sensor.lower() for sensor in scans.sensors])
    return lambda part: scans[only_teaches | (part_of == part)]


@cache
def nuscenes(part: str) -> Any:
    """The scene in Boston trains, the windows that end in its last 5 s validate, and the one in Singapore tests."""
    scene = "scene-0916" if part == "test" else "scene-0523"
    scans = read_scans(data_folder() / "nuscenes", sensor=["radar", "lidar"], drive=scene, sweeps=False)
    seconds = scans.times - scans.times.min()
    wanted = {"train": seconds < 14.25, "validation": seconds > 10.75}.get(part, True)
    return scans[wanted | (scans.sensors == "LIDAR_TOP")]


@cache
def astyx(part: str) -> list[Scan]:
    """The first file trains, its last 60 frames validate, and the second tests. Doppler is aliased, so left out."""
    name = "frames_379_469" if part == "test" else "frames_000_378"
    packed = dict(np.load(data_folder() / "astyx" / "packed" / f"{name}.npz"))
    radar = np.split(packed["radar_cm"].T / 100, packed["radar_start"][1:-1])
    strength = np.split(packed["radar_mag_x2"] / 2, packed["radar_start"][1:-1])
    lidar = np.split(np.cumsum(packed["lidar_step_cm"], axis=1).T / 100, packed["lidar_start"][1:-1])
    sight, scans = {"field_of_view": np.radians([-57, 57]), "range_max": 102}, []
    for k in {"train": range(315), "validation": range(319, 379)}.get(part, range(len(radar))):
        points = Pose.from_matrix(packed["radar_from_lidar"][k]).apply(lidar[k])
        drive = f"{name}_{k // 64}"  # The frames are no one drive; stretches of them serve as groups.
        scans.append(Scan(radar[k], None, k, sensor="radar", drive=drive, intensity=strength[k], **sight))
        scans.append(Scan(points, None, k, sensor="lidar", drive=drive))
    return scans


@cache
def radarhd(part: str, folder: Path | None = None) -> Any:
    """The publisher's split, with every sixth training trajectory held out to validate."""
    scans = read_scans(
        folder or data_folder() / "radarhd", sensor=["radar", "lidar"], drive="test" if part == "test" else "train"
    )
    held_out = np.isin(scans.drives, list(dict.fromkeys(scans.drives))[3::6])
    return scans if part in ("test", "both") else scans[held_out == (part == "validation")]


@cache
def oxford(part: str) -> Any:
    """One clip of 2.5 s: sweeps 0 to 3 train, 4 validates and 6 to 9 test. They show much the same street."""
    scans = read_scans(data_folder() / "oxford", sensor=["radar", "lidar"])
    is_radar = scans.sensors == "radar"
    sweeps = {"train": [0, 1, 2, 3], "validation": [4], "both": [0, 1, 2, 3, 4], "test": [6, 7, 8, 9]}[part]
    return scans[~is_radar | np.isin(is_radar.cumsum() - 1, sweeps)]


AHEAD = Grid(x=(0, 86), y=(-10, 10), resolution=0.4)
AROUND = Grid(x=(-32, 32), y=(-32, 32), resolution=0.4)
#: The publisher's radar columns 8 to 55, and its rows in pairs.
RADARHD_FAN = PolarGrid(
    azimuth=tuple(np.linspace(-np.pi / 2, np.pi / 2, 64)[[7, 55]]), range=(0, 10.8 * 256 / 255), shape=(48, 128)
)
#: As van Kempen's teacher, so many layers that no road is left between them: here one for every 0.4 m of it.
_LAYERS = np.concatenate(
    [-np.arctan(sim.Lidar().mounting.z / np.arange(2, 50, 0.4)), np.radians([-1.5, -1, -0.5, 0, 1])]
)
DENSE = sim.Lidar(rate=2, elevations=tuple(_LAYERS.tolist()))

TASKS = {
    "sim_point": Task(
        scans=simulated({"radar": sim.PointRadar(), "lidar": sim.Lidar(rate=5)}, train=390, validation=24, test=30),
        grid=AHEAD,
        recipe=labels.Sless(),
        n_frames=20,
        max_frames=20,
        step=10,
        scored_step=20,
    ),
    "nuscenes": Task(scans=nuscenes, grid=AHEAD, recipe=labels.Sless(), real=True, n_frames=8, max_frames=8),
    "astyx": Task(scans=astyx, grid=AHEAD, recipe=labels.Sless(), real=True),
    "sim_spinning": Task(
        scans=simulated({"radar": sim.SpinningRadar(), "lidar": sim.Lidar(rate=4)}, train=240, validation=24, test=30),
        grid=AROUND,
        recipe=labels.Weston(),
        max_frames=4,
        step=4,
        scored_step=8,
        observed_only=True,
    ),
    "radarhd": Task(
        scans=radarhd,
        grid=RADARHD_FAN,
        recipe=labels.Weston(unobserved="ignore"),
        real=True,
        n_frames=4,
        max_frames=41,  # As the publisher's network takes.
        scored_step=4,
        observed_only=True,
    ),
    "oxford": Task(scans=oxford, grid=AROUND, recipe=labels.Weston(), real=True, observed_only=True),
    "sim_polar": Task(
        scans=short_drives({"radar": sim.PointRadar()}, train=102, validation=18, test=30),
        grid=PolarGrid(azimuth=(-np.pi / 3, np.pi / 3), range=(0, 51.2), shape=(96, 128)),
        recipe=labels.Wei(),
        step=4,
        scored_step=12,
    ),
    "sim_lidar": Task(
        scans=simulated({"lidar": sim.Lidar(rate=2), "teacher": DENSE}, train=240, validation=12, test=18),
        sensor="lidar",
        teacher="teacher",
        grid=Grid(x=(-40.96, 40.96), y=(-28.16, 28.16), resolution=0.32),
        recipe=labels.VanKempen(),
        step=2,
        scored_step=5,
    ),
}
#: The pretrained models' last training. They are not in `TASKS`, since no baseline is tuned for sensors that change.
VARIED = {
    "any_spinning": Task(
        scans=varied(any_spinning_radar, train=450, validation=15, test=15), grid=AROUND, recipe=labels.Weston()
    ),
    "any_lidar": replace(
        TASKS["sim_lidar"], scans=varied(any_lidar, train=250, validation=10, test=10), step=1, scored_step=1
    ),
}
