"""The evidential dynamic grid map."""

from collections import deque
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.classic.registry import MODELS
from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.estimator import cartesian, checked_grid
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.pose import IDENTITY
from ogm.core.resample import source_cells, take
from ogm.core.threads import Workers, n_threads
from ogm.core.windows import in_own_frame
from ogm.filtering.base import Filter
from ogm.filtering.batches import Router, last_batches, posed_scans, stream_batches, window_batches
from ogm.fusion.dynamic.motion import Settings
from ogm.fusion.dynamic.stream import Stream
from ogm.maps.dynamic import DynamicMap
from ogm.maps.dynamic_state import labels_of, three_masses

DEFAULT_EXTENT = Grid(x=(-50, 50), y=(-50, 50), resolution=0.2)


@dataclass(eq=False, repr=False)
class DynamicGridMap(Filter):
    r"""Tells free, static, moving and unknown apart, with a velocity in each moving cell; after Steyer et al.

    Particles carry the dynamic mass from one measurement to the next. They are seeded and weighted by the
    velocity of the whole object that they lie on, which comes from Doppler or, without it, from its shape.
    Each cycle predicts a cell's masses and then combines them with the measurement's. A product of a predicted and a
    measured mass goes to the intersection of their hypotheses, and :doc:`/dynamic-grid` gives the shares
    :math:`s` for those that conflict or are ambiguous:

    .. math:: m_t(A) = \sum_{B, C} s(A \mid B, C)\, \hat m_t(B)\, m_z(C)

    Parameters
    ----------
    ism : sensor model, class, name, or list of (sensor, one of these)
        Any object with ``measure(window, like)``.
    grid : Grid or PolarGrid, optional
        For `track` and `map`: the extent round the sensor, on the world's axes; 50 m each way at 0.2 m
        by default. For `predict`: the cells on which it answers; by default the model's.
    n_particles : int
        How many are shared out, in each cycle, among the cells with dynamic or unexplained occupancy.
    doppler : bool
        Whether to use radial velocities, where the model or the scans have them.
    sigma_doppler : float
        Their standard deviation in m/s, with the error of the vehicle's own velocity.
    min_speed, max_speed : float
        In m/s. Slower things count as standing, and faster ones are not searched for.
    velocity_noise : float
        The standard deviation, in m/s, that a particle's velocity gains in one second.
    reliability : float
        The share of a measurement's free and occupied masses that is believed. Lower it for a learned model.
    decay_time : float or None
        Seconds in which a cell that is not seen loses 63 % of its evidence; None to keep it.
    reference : str, optional
        With several sensors: the one that the grid follows, and whose last scan gives a window's frame.
    random_state : int, NumPy generator or None
        Fixes the result. A map given as `into` goes on with the random numbers that it began with.
    n_jobs : int, optional
        Threads; -1 for all cores. The result is the same to the bit.

    Attributes
    ----------
    ism_ : sensor model, or list of (sensor, model)
        A fitted clone of `ism`.

    References
    ----------
    Steyer, Tanzmeister and Wollherr, "Grid-Based Environment Estimation Using Evidential Mapping and Particle
    Tracking". Wei, Yan and Schreier, "Deep Radar Inverse Sensor Models for Dynamic Occupancy Grid Maps".

    Examples
    --------
    >>> from ogm import sim
    >>> world = sim.World([sim.Body.between("wall", (30, -30), (30, 30)), sim.Body("car", 10, 2, velocity=(8, 0))])
    >>> scans = sim.drive(world, sensors=sim.Laser(), duration=1.5, random_state=0)
    >>> (car,) = DynamicGridMap(random_state=0).map(scans).objects()
    >>> [round(speed) for speed in car.velocity]
    [8, 0]
    """

    _named_models = MODELS

    ism: Any = "delta"
    _: KW_ONLY
    grid: AnyGrid | None = None
    n_particles: int = 100_000
    doppler: bool = True
    sigma_doppler: float = 0.15
    min_speed: float = 0.5
    max_speed: float = 50.0
    velocity_noise: float = 1.0
    reliability: float = 1.0
    decay_time: float | None = 10.0
    reference: str | None = None
    random_state: Any = None
    n_jobs: int | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the sensor model to windows `X` and label grids `y`. The filter itself learns nothing."""
        self._settings()
        self._fit_models(X, y)
        return self

    def track(
        self, scans: Any, resolution: float | None = None, *, into: DynamicMap | None = None
    ) -> Iterator[DynamicMap]:
        """Yield an independent map for each measurement, reading no scan before it is needed.

        Parameters
        ----------
        scans : iterable of scans
            In time order. A new drive starts a new map.
        resolution : float, optional
            The side of a cell in metres, in place of that of `grid`.
        into : DynamicMap, optional
            A map to go on with. It is brought up to date in each cycle, and keeps its own extent.
        """
        target = self._target(into, resolution)
        return (target.snapshot() for _ in self._cycles(scans, target, ends=into is None))

    def map(self, scans: Any, resolution: float | None = None, *, into: DynamicMap | None = None) -> DynamicMap:
        """The last map of `track`; `into` itself, if given. For a live stream: ``now = filter.map(scan, into=now)``."""
        target = self._target(into, resolution)
        deque(self._cycles(scans, target, ends=False, now=into is None), maxlen=0)
        return target

    def router(self) -> Router:
        return Router(self._models(), tracking=True)

    def _cycles(self, scans: Any, target: DynamicMap, *, ends: bool, now: bool = False) -> Iterator[None]:
        """A cycle for each measurement. If the recording `ends` here, also for the scans that still wait."""
        stream, route = Stream(target, self._settings(), self.reference), self.router()

        def last_cycles() -> Iterator[None]:
            return map(stream.cycle, last_batches(route, target.progress.waiting, target.progress.n_scans))

        def cycles() -> Iterator[None]:
            target.reopen()
            checked = stream.of_one_drive(posed_scans(scans, target.progress.n_scans))
            yield from map(stream.cycle, stream_batches(checked, route, target.progress.waiting, singly=True))
            if ends:
                yield from last_cycles()
            target.preview(lambda: deque(last_cycles(), maxlen=0), now=now)

        return cycles()

    def _settings(self) -> Settings:
        if not isinstance(self.doppler, bool | np.bool_):
            raise OgmError(f"doppler must be True or False, not {self.doppler!r}.")
        min_speed = checks.number("min_speed", self.min_speed, 0)
        if (n_particles := checks.count("n_particles", self.n_particles)) > 10**8:
            raise OgmError(f"n_particles is {n_particles:,}, at 70 bytes each. Use at most 100 million.")
        return Settings(
            n_particles,
            bool(self.doppler),
            checks.number("sigma_doppler", self.sigma_doppler, 1e-3, 1e3, closed=True),
            min_speed,
            checks.number("max_speed", self.max_speed, min_speed, 1e4),
            checks.number("velocity_noise", self.velocity_noise, 0, 1e4, closed=True),
            checks.number("reliability", self.reliability, 0, 1, closed=True),
            checks.limit("decay_time", self.decay_time),
            Workers(n_threads(self.n_jobs)),
        )

    def _target(self, into: DynamicMap | None, resolution: float | None) -> DynamicMap:
        """The map to write to."""
        if into is None:
            into = DynamicMap.following(self._extent(resolution))
        self._checked_into(into, DynamicMap, resolution).seed(self.random_state)
        return into

    def _extent(self, resolution: float | None) -> Grid:
        grid = DEFAULT_EXTENT if self.grid is None else checked_grid(self.grid, self)
        if isinstance(grid, PolarGrid):  # The sensor turns, so its polar grid can lie anywhere in this square.
            grid = Grid((-grid.range[1], grid.range[1]), (-grid.range[1], grid.range[1]), grid.steps[1])
        return grid if resolution is None else Grid(grid.x, grid.y, resolution)

    def _five_masses(self, window: list[Any]) -> NDArray[np.float32]:
        """The masses after a window, on `grid` in the frame of its last scan."""
        grid = self.answer_grid()
        local = self._target(DynamicMap(cartesian(grid)), None)
        stream = Stream(local, self._settings(), self.reference)
        for batch in window_batches(in_own_frame(window, self.reference), self.router()):
            stream.cycle(batch)
        masses = local.state.masses
        if isinstance(grid, Grid):
            return masses
        chosen = source_cells(local.grid, grid, IDENTITY, local.probability, 0.5)
        return np.stack([take(layer, chosen, 0.0) for layer in masses])

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return three_masses(self._five_masses(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return labels_of(self._five_masses(window))
