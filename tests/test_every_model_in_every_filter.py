"""Any sensor model works in any filter."""

import numpy as np
import pytest

import ogm
from ogm import Cell, Grid, Measurement, labels, sim

AHEAD = Grid(x=(0, 16), y=(-4, 4), resolution=0.5)
FILTERS = [ogm.LogOddsBayesFilter, ogm.DempsterShaferFusion, ogm.DynamicGridMap]


class Mine:
    """A user's model: occupied near a return, and free a little nearer than the return of the closest bearing."""

    def measure(self, window, like):
        scan = window[-1]
        cells, returns = scan.pose.inverse().apply(like.centres()) @ (1, 1j), scan.points @ (1, 1j)
        off = np.abs(np.angle(cells[..., None] / returns))
        past = np.where(off.min(axis=-1) < 0.02, np.abs(cells) - np.abs(returns)[off.argmin(axis=-1)], np.inf)
        free, occupied = 0.3 * (past < -0.4), 0.6 * (np.abs(past) <= 0.4)
        return Measurement(np.stack([free, occupied, 1 - free - occupied], axis=-1), like)


def towards_a_wall(distance, sensor, n_scans=6):
    """The vehicle drives along y at 1 m/s, so that the world's frame and the sensor's differ."""
    route = sim.Route([0, 10], [(5, -3), (5, 7)], [np.pi / 2] * 2)
    world = sim.World([sim.Body.between("wall", (-3, distance), (13, distance))], ego=route)
    return sim.drive(world, sensors=sensor, duration=(n_scans - 0.5) / sensor.rate, random_state=0)


LASER = sim.Laser(n_azimuths=240, field_of_view=(-1, 1))
SPINNING = sim.SpinningRadar(n_ranges=120, range_max=30)


@pytest.fixture(scope="module")
def learned():
    """A network that has seen walls at other distances."""
    drives = [towards_a_wall(distance, LASER, 3) for distance in np.arange(2.1, 12, 0.63)]
    X, y, _ = labels.make_dataset(drives, sensor="laser", teacher="laser", grid=AHEAD, recipe="weston", cache=False)
    options = {"optimizer": "adamw", "lr": 8e-3, "criterion": "cross_entropy", "validation_fraction": 0}
    return ogm.DeepISM("unet", max_epochs=15, random_state=0, **options).fit(X, y)


MODELS = {
    "Delta": (ogm.Delta, LASER),
    "Gaussian": (ogm.Gaussian, LASER),
    "RayTraceMapper": (ogm.RayTraceMapper, LASER),
    "CFARDetector": (ogm.CFARDetector, SPINNING),
    "ThresholdDetector": (ogm.ThresholdDetector, SPINNING),
    "DeepISM": (None, LASER),
    "a user's": (Mine, LASER),
}


@pytest.mark.parametrize("filter_type", FILTERS)
@pytest.mark.parametrize("name", MODELS)
def test_the_wall_is_occupied_and_the_way_to_it_free(name, filter_type, request):
    kind, sensor = MODELS[name]
    model = kind() if kind else request.getfixturevalue("learned")
    scans = list(towards_a_wall(8.35, sensor))
    across = np.arange(3.25, 7, 0.5)
    wall, way, behind = (
        np.stack(np.meshgrid(across, depths), axis=-1) for depths in ([7.75, 8.25, 8.75], np.arange(3.25, 7), [11.75])
    )

    mapped = filter_type(model).map(scans, resolution=0.5)
    (predicted,) = filter_type(model, grid=AHEAD).predict([scans])

    def predicted_at(xy):
        return predicted[*np.moveaxis(AHEAD.cell_at(scans[-1].pose.levelled().inverse().apply(xy)), -1, 0)]

    for labels_at in (mapped.labels_at, predicted_at):
        assert (labels_at(wall) == Cell.OCCUPIED).any(axis=0).all()
        assert (labels_at(way) == Cell.FREE).all()
        assert (labels_at(behind) != Cell.FREE).all()
