from functools import reduce

import numpy as np
import pytest
import shapely

from ogm import Cell, Grid, OgmError, OgmWarning, Scan, labels, sim
from ogm.core.annotations import Annotations
from ogm.core.confusion import true_classes
from ogm.core.grid import PolarGrid
from ogm.labels import VanKempen, VanKempenBoxes
from tests.labels.scenes import AHEAD, at

FREE, OCCUPIED, UNKNOWN, DYNAMIC = Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN, Cell.DYNAMIC
AROUND = Grid(x=(-20, 44), y=(-12, 12), resolution=0.32)
POLAR = PolarGrid((-np.pi, np.pi), (0, 44), (360, 128))
# Seen from a lidar at the origin. The far pedestrian gets a handful of returns.
STREET = sim.World(
    [
        sim.Body("car", 10, 0),
        sim.Body("pedestrian", 38, -9),
        sim.Body.between("wall", (-8, -5), (-8, 5), width=0.4),
        sim.Body("pavement", 0, 8, size=(10, 4, 0.12)),
    ],
    ego=sim.Route([0, 1], [(-0.9, 0)] * 2, 0.0),
)


def label_of(recipe, grid=AROUND, scan=None):
    scan = scan or sim.Lidar().scan(STREET, random_state=0)
    return labels.make_dataset([scan], sensor="lidar", teacher="lidar", grid=grid, recipe=recipe, cache=False)[1][0]


def dempster(a, b):
    both = np.array([a[0] * b[0] + a[0] * b[2] + a[2] * b[0], a[1] * b[1] + a[1] * b[2] + a[2] * b[1], a[2] * b[2]])
    return both / both.sum()


@pytest.mark.parametrize(("n_free", "n_static"), [(1, 0), (0, 7), (12, 5), (3000, 3004)])
def test_returns_combine_by_dempsters_rule_in_their_cell_and_those_around(n_free, n_static):
    material = [FREE] * n_free + [OCCUPIED] * n_static
    scan = Scan([(5.25, 0.25)] * len(material), sensor="lidar", material=material)
    pairs = min(n_free, n_static)
    free, static = (0.1, 0, 0.9), (0, 0.1, 0.9)
    expected = reduce(dempster, [free, static] * pairs + [free] * (n_free - pairs) + [static] * (n_static - pairs))
    masses = label_of(VanKempen(), AHEAD, scan)
    np.testing.assert_allclose(masses[7:10, 9:12], np.broadcast_to([*expected, 0], (3, 3, 4)), atol=1e-5)
    assert (masses[..., UNKNOWN] < 1).sum() == 9


@pytest.mark.parametrize("grid", [AROUND, POLAR])
def test_masses_tell_road_wall_pavement_car_and_shadow_apart(grid):
    masses = label_of(VanKempen(), grid)
    assert masses.dtype == np.float32 and masses.min() >= 0
    np.testing.assert_allclose(masses.sum(axis=-1), 1, atol=1e-5)
    places = (0, -4), (-7.8, 0), (0, 6.3), (11.5, 0), (16, 0), (38, -9)
    assert at(masses.argmax(axis=-1), grid, *places) == [FREE, OCCUPIED, OCCUPIED, DYNAMIC, UNKNOWN, UNKNOWN]
    assert at(true_classes(masses, grid.shape), grid, (11.5, 0)) == [OCCUPIED]


def test_the_mean_mass_of_a_car_grows_with_the_teachers_density():
    dense = sim.Lidar(elevations=np.radians(np.linspace(-30, 10, 400))).scan(STREET, random_state=0)
    recipe = VanKempen(object_mass="mean")
    sparse_mass, dense_mass = (at(label_of(recipe, scan=scan), AROUND, (10, 0))[0][DYNAMIC] for scan in (None, dense))
    assert 0.1 < sparse_mass < dense_mass <= 1


@pytest.mark.parametrize("grid", [AROUND, POLAR])
def test_boxes_and_a_map_are_labelled_as_far_as_they_can_be_seen(grid):
    label = label_of(VanKempenBoxes(), grid)
    assert at(label, grid, (4, 0), (11.8, 0), (16, 0), (38, -9)) == [FREE, DYNAMIC, UNKNOWN, UNKNOWN]
    assert at(label, grid, (-7.95, 0), (-10, 0), (0, 6.15), (0, 8)) == [OCCUPIED, UNKNOWN, OCCUPIED, UNKNOWN]


@pytest.mark.parametrize(("n", "expected"), [(19, UNKNOWN), (20, DYNAMIC)])
def test_a_box_needs_twenty_returns(n, expected):
    known = Annotations(boxes=STREET.boxes(), drivable_area=shapely.box(-50, -50, 50, 50))
    scan = Scan([(7.8, 0)] * n, sensor="lidar", annotations=known)
    assert at(label_of(VanKempenBoxes(), scan=scan), AROUND, (11, 0)) == [expected]


def test_without_a_map_the_ground_stands_in_and_says_so():
    scan = sim.Lidar().scan(STREET, random_state=0)
    scan.annotations = Annotations(boxes=scan.annotations.boxes)
    with pytest.warns(OgmWarning, match="ground returns stand in"):
        label = label_of(VanKempenBoxes(), scan=scan)
    np.testing.assert_array_equal(label, label_of(VanKempenBoxes(drivable="ground"), scan=scan))
    places = (0, 8), (-7.8, 0), (-10, 0), (11.8, 0), (16, 0)
    assert at(label, AROUND, *places) == [FREE, OCCUPIED, UNKNOWN, DYNAMIC, UNKNOWN]
    with pytest.raises(OgmError, match="no drivable area"):
        label_of(VanKempenBoxes(drivable="map"), scan=scan)


@pytest.mark.parametrize("recipe", [VanKempen(), VanKempenBoxes()])
def test_labels_agree_with_the_simulators_truth(recipe):
    drives = sim.drives(3, sensors=sim.Lidar(rate=1), duration=1, random_state=1)
    y = np.asarray(labels.make_dataset(drives, sensor="lidar", teacher="lidar", grid=AROUND, recipe=recipe)[1])
    y = y.argmax(axis=-1) if recipe.n_masses else y
    truth = np.array([drives.truth(scan, AROUND, dynamic="movable", drivable=True) for scan in drives])
    for kind, least in ((FREE, 0.95), (OCCUPIED, 0.8), (DYNAMIC, 0.95)):
        assert (truth[y == kind] == kind).mean() > least
