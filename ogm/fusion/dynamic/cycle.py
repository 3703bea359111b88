"""One cycle of a dynamic grid: from a state and a measurement to the next state."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.lattice import Lattice
from ogm.fusion.dynamic.doppler import aged, by_doppler
from ogm.fusion.dynamic.history import History
from ogm.fusion.dynamic.motion import Motion, Prediction, Settings
from ogm.fusion.dynamic.observation import Observation
from ogm.fusion.dynamic.scan_matching import by_scan_matching
from ogm.kernels import dynamic_masses, particles
from ogm.maps.dynamic_state import State

# Seconds in which a thing that is not seen loses 63 % of its dynamic mass.
_COASTING_TIME = 1.0
# Particles that bring less to a cell that is not occupied are dropped.
_LEAST_CARRIED = 0.004
# New occupancy of unknown motion gets this share of the particles that as much dynamic mass would.
_BIRTH_SHARE = 0.5


class Cycle:
    """The step of `seconds` to a measurement, in which the grid moves by `shift`, (rows, columns), to `lattice`.

    Other threads move the particles while the sensor model works, and update the cells while motion is looked for.
    Large arrays are made on the caller's thread, whose heap has the last cycle's memory to give.
    """

    def __init__(
        self, lattice: Lattice, seconds: float, shift: tuple[int, int], seed: tuple[int, int], settings: Settings
    ) -> None:
        self.shape, self.resolution = lattice.box.shape, lattice.resolution
        self.seconds, self.shift, self.settings = seconds, shift, settings
        self.offset = shift[1] * self.resolution, shift[0] * self.resolution
        self.rates = np.float32(math.exp(-seconds / settings.decay_time)), np.float32(settings.reliability)
        self.keys = np.random.SeedSequence(seed).generate_state(7).astype(np.uint32)

    def run(self, state: State, observe: Callable[[], Observation]) -> State:
        """The state after the measurement that `observe` makes. The one given is left as it is."""
        with self.settings.workers:
            predicted = self._start_prediction(state)
            seen, masses = observe(), np.empty_like(state.masses)
            updated = self._start_update(state, seen, masses)
            frames, echoes = state.frames, aged(state.echoes, self.seconds, self.offset)
            if seen.doppler is None:
                history = self.settings.workers.start(History, seen, frames)
                prediction = predicted(seen.hits)
                motion, frames = by_scan_matching(seen, prediction, history, self.settings)
            else:
                prediction = predicted(seen.hits)
                motion, echoes = by_doppler(seen, prediction, echoes, self.settings)
            rows = np.full(len(prediction.cells), -1)
            rows[prediction.places] = motion.segments
            motion_belief = np.append(motion.motion_belief, [(0, 0)], axis=0).astype(np.float32)[rows]
            birth = _birth_mass(seen, prediction, motion_belief)
            updated()
            active = prediction.cells, prediction.before, prediction.carried, motion_belief
            dynamic = dynamic_masses.update_cells(*active, seen.codes, seen.table, self.rates, masses)
            population, moments = self._resample(prediction, motion, rows, dynamic, birth)
        return State(masses, population.T, prediction.cells.copy(), moments, frames, echoes)

    def _start_prediction(self, state: State) -> Callable[[NDArray[np.int64]], Prediction]:
        """Start to move the particles. The function that is returned takes the hits, and waits for the result."""
        old, n_cells = np.ascontiguousarray(state.particles.T), math.prod(self.shape)
        moved, homes, order = np.empty_like(old), np.empty(old.shape[1], np.uint32), np.empty(old.shape[1], np.uint32)
        ends, carried = np.empty(n_cells + 1, np.uint32), np.empty(n_cells + 1, np.float32)
        seconds = min(self.seconds, 100 * _COASTING_TIME)
        motion = seconds, self.settings.velocity_noise * math.sqrt(seconds), math.exp(-seconds / _COASTING_TIME)
        step: Any = tuple(map(np.float32, motion)), tuple(map(np.float32, self.offset)), (*self.shape, self.resolution)
        out = moved, homes, order, ends, carried
        heavy = self.settings.workers.start(particles.predict, old, *step, self.keys[:2], _LEAST_CARRIED, out)

        def finish(hits: NDArray[np.int64]) -> Prediction:
            cells, spans, places = particles.active_cells(heavy(), hits, ends)
            before = dynamic_masses.gather(state.masses, self.shift, cells)
            return Prediction(moved, order, cells, spans, carried[cells], places, before)

        return finish

    def _start_update(self, state: State, seen: Observation, masses: NDArray[np.float32]) -> Callable[[], None]:
        """Start to update all cells as if there were no particles."""

        def work(start: int, stop: int) -> None:
            rows = start, stop
            dynamic_masses.update_rows(state.masses, self.shift, seen.codes, seen.table, self.rates, rows, masses)

        return self.settings.workers.start_parts(self.shape[0], 100, work)

    def _resample(
        self,
        prediction: Prediction,
        motion: Motion,
        rows: NDArray[np.int64],
        dynamic: NDArray[np.float32],
        birth: NDArray[np.float32],
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Share out all particles among the cells with dynamic or new occupancy. Static cells get none."""
        wanted = np.append(0, np.cumsum(dynamic + _BIRTH_SHARE * birth, dtype=np.float64))
        targets = np.rint(wanted / max(wanted[-1], 0.01) * self.settings.n_particles).astype(np.int64)
        out = np.empty((5, targets[-1]), np.float32), np.empty((len(rows), 5), np.float32)
        old = prediction.particles, prediction.order, prediction.spans
        active = prediction.cells, dynamic, birth, rows
        grid = self.shape[1], self.resolution, self.settings.max_speed

        def work(start: int, stop: int) -> None:
            # Parts have about as many particles each, and the last has the cells after the last particle too.
            first, last = np.searchsorted(targets[:-1], (start, stop)).tolist()
            particles.resample(old, active, motion.velocities, targets, (first, last), grid, self.keys[2:], out)

        self.settings.workers.start_parts(int(targets[-1]) + 1, 30_000, work)()
        return out


def _birth_mass(seen: Observation, prediction: Prediction, motion_belief: NDArray[np.float32]) -> NDArray[np.float32]:
    """The occupancy in each active cell that nothing explains yet."""
    birth, places = np.zeros(len(prediction.cells), np.float32), prediction.places
    held = prediction.before[places, 1] + prediction.before[places, 3]
    undecided = np.maximum(1 - motion_belief[places, 0] - motion_belief[places, 1], 0)
    birth[places] = seen.occupied * np.maximum(1 - held, 0) * undecided
    return birth
