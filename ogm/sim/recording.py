"""Simulated drives as lazy recordings."""

from __future__ import annotations

import bisect
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.pose import Pose
from ogm.core.recording import Loader, Recording
from ogm.core.seeds import RandomState, seed_from
from ogm.core.sensors import sensors_named
from ogm.sim.lidar import Lidar
from ogm.sim.places import DEFAULT_PLACES, PLACES, untidy_place
from ogm.sim.point_radar import PointRadar
from ogm.sim.sensor import Sensor
from ogm.sim.world import World

Rig = Sensor | Mapping[str, Sensor]
Sensors = Rig | Callable[[np.random.Generator], Rig] | None

# What a drive's random numbers are for, beside its world and its scans.
_RIG, _DRIFT, _CALIBRATION = range(3)
# The greatest standard deviations of the errors of an untidy drive: x, y, yaw, z, roll and pitch.
_DRIFT_SIGMAS = np.array([0.08, 0.08, math.radians(0.2), 0.02, math.radians(0.1), math.radians(0.1)])
_CALIBRATION_SIGMAS = np.array([0.04, 0.04, math.radians(0.5), 0.02, math.radians(0.15), math.radians(0.15)])


class _Plan(NamedTuple):
    """All that one drive is made from."""

    place: str | World
    seed: tuple[int, ...]
    duration: float
    untidy: bool = False

    @property
    def name(self) -> str:
        return "-".join(map(str, [self.place if isinstance(self.place, str) else "world", *self.seed]))

    @property
    def world(self) -> World:
        return self.place if isinstance(self.place, World) else _build(*self)

    def generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed[0], spawn_key=(*self.seed[1:], *purpose)))


# Kept here and not in the drive, so that a pickled drive stays small and a worker builds each world once.
@lru_cache(maxsize=256)
def _build(place: str, seed: tuple[int, ...], duration: float, untidy: bool) -> World:
    rng = _Plan(place, seed, duration).generator()
    return untidy_place(place, rng, duration) if untidy else PLACES[place](rng, duration)


def _pose_error(plan: _Plan, name: str, mounting: Pose, time: float) -> Pose:
    """A sensor's reported pose in its true frame. The vehicle's error wanders; that of the mounting is fixed."""
    rng = plan.generator(_DRIFT)
    size, periods, phases = rng.uniform(0.2, 1), rng.uniform(2, 20, (2, 6)), rng.random((2, 6))
    drift = size * _DRIFT_SIGMAS * np.sin(math.tau * (time / periods + phases)).sum(axis=0)
    calibration = size * plan.generator(_CALIBRATION, zlib.crc32(name.encode())).normal(0, _CALIBRATION_SIGMAS)
    vehicle, own = (Pose(*error[:3], z=error[3], roll=error[4], pitch=error[5]) for error in (drift, calibration))
    return mounting.inverse() @ vehicle @ mounting @ own


class _Simulator(Loader):
    """Makes any scan of some drives that share their sensors and duration."""

    def __init__(self, plans: Sequence[_Plan], sensors: dict[str, Sensor], duration: float) -> None:
        self.plans, self.sensors = list(plans), sensors
        self.schedule = sorted(
            (tick / sensor.rate, order, name, tick)
            for order, (name, sensor) in enumerate(sensors.items())
            for tick in range(math.ceil(duration * sensor.rate * (1 - 1e-12)))
        )

    def load(self, number: int) -> Any:
        which, step = divmod(number, len(self.schedule))
        plan, (time, _, name, tick) = self.plans[which], self.schedule[step]
        scan = self.sensors[name].scan(plan.world, time, random_state=plan.generator(zlib.crc32(name.encode()), tick))
        scan.sensor, scan.drive = name, plan.name
        if plan.untidy:
            scan.pose = scan.pose @ _pose_error(plan, name, self.sensors[name].mounting, time)
        return scan


class _Chain(Loader):
    """The scans of several simulators, one after another."""

    def __init__(self, simulators: Sequence[_Simulator]) -> None:
        self.simulators = list(simulators)
        self.starts = [0, *accumulate(len(each.plans) * len(each.schedule) for each in simulators)]

    def load(self, number: int) -> Any:
        which = bisect.bisect_right(self.starts, number) - 1
        return self.simulators[which].load(number - self.starts[which])


class Drive(Recording):
    """The scans of one or more simulated drives, with the truth about them. `drive` and `drives` make one.

    A scan is made when it is asked for, and is the same each time. Each drive's clock starts at 0.

    Examples
    --------
    >>> from ogm import Grid
    >>> scans = drive("car_park", duration=1, random_state=0).select("lidar")
    >>> scans.truth(scans[0], Grid(x=(0, 20), y=(-5, 5), resolution=0.5)).shape
    (20, 40)
    """

    def __init__(self, plans: Sequence[_Plan], sensors: Sensors) -> None:
        duration = plans[0].duration
        if callable(sensors):
            simulators = [_Simulator([plan], _named(sensors(plan.generator(_RIG))), duration) for plan in plans]
        else:
            simulators = [_Simulator(plans, _named(sensors), duration)]
        scans = [
            (time, name, plan.name) for each in simulators for plan in each.plans for time, _, name, _ in each.schedule
        ]
        times, names, drives = zip(*scans, strict=True)
        self._plans = {plan.name: plan for plan in plans}
        rigs = ", ".join(str(each.sensors) for each in simulators)
        shown = [name if isinstance(plan.place, str) else f"{name} {plan.place}" for name, plan in self._plans.items()]
        super().__init__(
            f"simulated {'untidy ' * plans[0].untidy}{', '.join(shown)} for {duration:g} s with {rigs}",
            _Chain(simulators) if len(simulators) > 1 else simulators[0],
            times=times,
            sensors=names,
            drives=drives,
        )

    def select(self, sensor: str | Sequence[str] | None = None, *, drive: str | Sequence[str] | None = None) -> Drive:
        """Only the scans of this sensor and this drive; several may be named, and "radar" or "lidar" is all such."""
        keep = np.ones(len(self), dtype=bool)
        for what, wanted, names in (("sensor", sensor, self.sensors), ("drive", drive, self.drives)):
            if wanted is not None:
                wanted = [wanted] if isinstance(wanted, str) else wanted
                if what == "sensor":
                    wanted = [each for name in wanted for each in sensors_named(name, names) or [name]]
                keep &= np.isin(names, [checks.choice(what, name, dict.fromkeys(names)) for name in wanted])
        return cast(Drive, self[keep])

    @property
    def world(self) -> World:
        """The world of a single drive. Its `truth` and `velocity` answer in the world frame at any time."""
        names = set(self.drives)
        if len(names) != 1:
            raise OgmError(f"These scans are of {len(names)} drives. Pick one with select(drive=scan.drive).")
        return self._plans[names.pop()].world

    def sensor_of(self, scan: Any) -> Sensor:
        """The sensor that made a scan, with its true mounting."""
        plan = self._plan_of(scan)
        simulators = self.loader.simulators if isinstance(self.loader, _Chain) else [cast(_Simulator, self.loader)]
        rig = next(each.sensors for each in simulators if plan in each.plans)
        return rig[checks.choice("The scan's sensor", scan.sensor, rig)]

    def true_pose(self, scan: Any) -> Pose:
        """Where the sensor of a scan really was. It is ``scan.pose`` unless the drive is untidy."""
        plan = self._plan_of(scan)
        return plan.world.mounted(self.sensor_of(scan).mounting, scan.time)[0] if plan.untidy else scan.pose

    def truth(self, scan: Any, grid: AnyGrid, **options: Any) -> NDArray[np.uint8]:
        """Exact labels, ``grid.shape``, in the levelled frame of a scan at its time. Options as for `World.truth`."""
        return self._plan_of(scan).world.truth(grid, scan.time, pose=self.true_pose(scan), **options)

    def velocity(self, scan: Any, grid: AnyGrid) -> NDArray[np.float32]:
        """The true velocity in each cell of `truth`, ``(*grid.shape, 2)``, in m/s along the world's axes."""
        return self._plan_of(scan).world.velocity(grid, scan.time, pose=self.true_pose(scan))

    def _plan_of(self, scan: Any) -> _Plan:
        if getattr(scan, "drive", None) not in self._plans:
            raise OgmError(f"The truth is known for one scan of this recording at a time, not for {scan!r:.80}.")
        return self._plans[scan.drive]

    def __repr__(self) -> str:
        sensors, names = ", ".join(dict.fromkeys(self.sensors)), list(dict.fromkeys(self.drives))
        return f"<Drive {names[0] if len(names) == 1 else f'({len(names)} of them)'}: {len(self)} scans of {sensors}>"


def drive(
    world: str | World = "town",
    *,
    sensors: Sensors = None,
    duration: float = 10.0,
    untidy: bool = False,
    random_state: RandomState = None,
) -> Drive:
    """Simulate one drive.

    Parameters
    ----------
    world : {"town", "highway", "car_park", "motorway"} or World
        A kind of place, which is then made up from `random_state` and `duration`, or a world of your own.
    sensors : sensor, dict of name to sensor, or function
        A lone sensor is named "laser", "lidar" or "radar". The default is a `Lidar` and a `PointRadar`. A function,
        such as `random_radars` or `Lidar.random`, is given a NumPy generator and returns the sensors of one drive.
    duration : float
        Seconds.
    untidy : bool
        Whether the place has ragged hedges, shrubs, verges, ditches, curved streets, crowded car parks, manholes and
        overhead signs, and the scans' poses have errors of some centimetres and tenths of a degree. A world of your
        own gets only the errors. `Drive.truth` stays exact.
    random_state : int, NumPy generator or None
        Fixes the world and the noise. Neither depends on which other sensors there are.

    Returns
    -------
    Drive
        The scans of all sensors in time order.

    Examples
    --------
    >>> drive("highway", sensors=Lidar(), duration=2, random_state=7)
    <Drive highway-7: 20 scans of lidar>
    """
    return Drive([_plan(world, (seed_from(random_state),), duration, untidy)], sensors)


def drives(
    n: int,
    *,
    world: str | World | Sequence[str | World] | None = None,
    sensors: Sensors = None,
    duration: float = 10.0,
    untidy: bool = False,
    random_state: RandomState = None,
) -> Drive:
    """Simulate `n` different drives, one after another. ``scan.drive`` tells them apart.

    The parameters are those of `drive`, but `world` may list several, which take turns; by default a town,
    a highway and a car park do. A larger `n` adds drives and leaves the first ones as they were. Where `sensors` is a
    function, each drive has its own.

    Examples
    --------
    >>> sorted(set(drives(4, random_state=0).drives))
    ['car_park-0-2', 'highway-0-1', 'town-0-0', 'town-0-3']
    """
    world = DEFAULT_PLACES if world is None else world
    places = list(world) if isinstance(world, list | tuple) and world else [world]
    seed = seed_from(random_state)
    plans = [_plan(places[i % len(places)], (seed, i), duration, untidy) for i in range(checks.count("n", n))]
    return Drive(plans, sensors)


def _plan(place: Any, seed: tuple[int, ...], duration: float, untidy: bool) -> _Plan:
    if not isinstance(place, World):
        checks.choice("world, unless it is a World,", place, PLACES)
    return _Plan(place, seed, checks.number("duration", duration, 0), bool(untidy))


def _named(sensors: Rig | None) -> dict[str, Sensor]:
    if sensors is None:
        return {"lidar": Lidar(), "radar": PointRadar()}
    if isinstance(sensors, Sensor):
        return {sensors.default_name: sensors}
    pairs = list(sensors.items()) if isinstance(sensors, Mapping) else []
    if not pairs or not all(isinstance(name, str) and isinstance(sensor, Sensor) for name, sensor in pairs):
        raise OgmError(f'sensors must be one sensor or a dict such as {{"roof": Lidar()}}, not {sensors!r:.80}.')
    return dict(pairs)
