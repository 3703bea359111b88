"""One cycle of a dynamic grid: from a state and a measurement to the next state."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.fusion.dynamic.doppler import aged, by_doppler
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
    """The step of `seconds` to a measurement, in which the grid moves by `shift`, (rows, columns)."""

    def __init__(
        self, seen: Observation, seconds: float, shift: tuple[int, int], seed: tuple[int, int], settings: Settings
    ) -> None:
        self.seen, self.seconds, self.shift, self.settings = seen, seconds, shift, settings
        self.offset = shift[1] * seen.resolution, shift[0] * seen.resolution
        self.rates = np.float32(math.exp(-seconds / settings.decay_time)), np.float32(settings.reliability)
        self.keys = np.random.SeedSequence(seed).generate_state(2, np.uint64)

    def run(self, state: State) -> State:
        """The state after the measurement. The one given is left as it is."""
        prediction = self._predict(state)
        frames, echoes = state.frames, aged(state.echoes, self.seconds, self.offset)
        if self.seen.doppler is None:
            motion, frames = by_scan_matching(self.seen, prediction, frames, self.settings)
        else:
            motion, echoes = by_doppler(self.seen, prediction, echoes, self.settings)
        rows = np.full(len(prediction.cells), -1)
        rows[prediction.places] = motion.segments
        motion_belief = np.append(motion.motion_belief, [(0, 0)], axis=0).astype(np.float32)[rows]
        masses, dynamic = self._update(state, prediction, motion_belief)
        birth = self._birth_mass(prediction, motion_belief)
        population, moments = self._resample(prediction, motion, rows, dynamic, birth)
        return State(masses, population, prediction.cells.copy(), moments, frames, echoes)

    def _predict(self, state: State) -> Prediction:
        old, (rows, columns) = state.particles, self.seen.codes.shape
        moved, cell_indices = np.empty_like(old), np.empty(len(old), np.int32)
        seconds = min(self.seconds, 100 * _COASTING_TIME)
        motion = seconds, self.settings.velocity_noise * math.sqrt(seconds), math.exp(-seconds / _COASTING_TIME)
        grid = rows, columns, self.seen.resolution

        def work(start: int, stop: int) -> None:
            particles.move(old, (start, stop), motion, self.offset, grid, self.keys[0], moved, cell_indices)

        self.settings.in_parallel(len(old), 50_000, work)
        active = particles.sort_by_cell(moved, cell_indices, self.seen.hits, rows * columns, _LEAST_CARRIED)
        return Prediction(*active, before=dynamic_masses.gather(state.masses, self.shift, active[1]))

    def _update(
        self, state: State, prediction: Prediction, motion_belief: NDArray[np.float32]
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The new masses, and the dynamic mass of each active cell."""
        masses, codes, table = np.empty_like(state.masses), self.seen.codes, self.seen.table

        def work(start: int, stop: int) -> None:
            dynamic_masses.update_rows(state.masses, self.shift, codes, table, self.rates, (start, stop), masses)

        self.settings.in_parallel(len(codes), 100, work)
        active = prediction.cells, prediction.before, prediction.carried, motion_belief
        return masses, dynamic_masses.update_cells(*active, codes, table, self.rates, masses)

    def _birth_mass(self, prediction: Prediction, motion_belief: NDArray[np.float32]) -> NDArray[np.float32]:
        """The occupancy in each active cell that nothing explains yet."""
        birth, places = np.zeros(len(prediction.cells), np.float32), prediction.places
        held = prediction.before[places, 1] + prediction.before[places, 3]
        undecided = np.maximum(1 - motion_belief[places].sum(axis=1), 0)
        birth[places] = self.seen.occupied * np.maximum(1 - held, 0) * undecided
        return birth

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
        population, moments = np.empty((targets[-1], 5), np.float32), np.empty((len(rows), 5), np.float32)
        active = prediction.cells, dynamic, birth, rows
        out = population, moments, np.empty(len(prediction.particles), np.float32)
        grid = self.seen.codes.shape[1], self.seen.resolution, self.settings.max_speed
        old = prediction.particles, prediction.starts

        def work(start: int, stop: int) -> None:
            particles.resample(*old, active, motion.velocities, targets, (start, stop), grid, self.keys[1], out)

        self.settings.in_parallel(len(rows), 200, work)
        return population, moments
