"""The truth about worlds built by hand, against Shapely and closed forms."""

import numpy as np
import pytest
import shapely

from ogm import Cell, Grid, OgmError, Pose
from ogm.core.annotations import Box
from ogm.core.grid import PolarGrid
from ogm.sim import Body, Route, World

GRID = Grid((0, 10), (-5, 5), 1.0)


def clutter(seed):
    """A world of boxes and posts, and each of them as a polygon."""
    rng, bodies, shapes = np.random.default_rng(seed), [], []
    for x, y, yaw, length, width in rng.uniform((-12, -12, 0, 0.1, 0.02), (12, 12, 7, 6, 2), (12, 5)):
        if rng.random() < 0.4:
            bodies.append(Body("pole", x, y, size=(width, width, 3)))
            shapes.append(shapely.Point(x, y).buffer(width / 2, 256))
        else:
            bodies.append(Body("wall", x, y, yaw, size=(length, width, 3)))
            shapes.append(Box(Pose(x, y, yaw), (length, width, 3)).footprint())
    return World(bodies), shapely.union_all(shapes)


def cell_outlines(grid):
    along = np.linspace(-0.5, 0.5, 30)
    ring = [(a, 0.5) for a in along] + [(a, -0.5) for a in along[::-1]]
    return grid.centre_of(np.moveaxis(np.indices(grid.shape), 0, -1)[:, :, None] + np.array(ring))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "grid",
    [Grid((-9, 11), (-7, 8), 0.5), PolarGrid((-np.pi, np.pi), (0, 15), (50, 30)), PolarGrid((2, 4), (3, 14), (20, 25))],
)
def test_a_cell_is_occupied_if_anything_overlaps_it(seed, grid):
    world, shape = clutter(seed)
    pose = Pose(1.2, -0.7, 0.9)
    expected = shapely.intersects(shapely.polygons(pose.apply(cell_outlines(grid))), shape)
    assert expected.any()
    np.testing.assert_array_equal(world.truth(grid, pose=pose), expected)


def test_a_box_on_cell_edges_takes_only_its_own_cells():
    truth = World([Body("box", 3, 0, size=(2, 2, 1))]).truth(GRID)
    assert np.argwhere(truth).tolist() == [[4, 2], [4, 3], [5, 2], [5, 3]]


def test_dynamic_means_moving_unless_movable_is_asked_for():
    stops = Route([0, 1, 2], [(0, 0), (5, 0), (5, 0)])
    world = World([Body("car", route=stops)])
    assert world.truth(GRID, 0.9).max() == Cell.DYNAMIC
    assert world.truth(GRID, 1.5).max() == Cell.OCCUPIED
    assert world.truth(GRID, 1.5, dynamic="movable").max() == Cell.DYNAMIC


def test_kerbs_and_crowns_are_no_obstacles_but_a_pavement_is_not_drivable():
    world = World([Body("pavement", 5, 3, size=(10, 4, 0.12)), Body("tree", 5.5, -2.5)])
    assert np.argwhere(world.truth(GRID)).tolist() == [[2, 5]]
    assert world.truth(GRID, drivable=True).sum() == 41
    assert shapely.contains_xy(world.drivable_area, [5, 5, 5.5, 6.5], [0, 3, -2.5, -2.5]).tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize("grid", [Grid((0, 8), (-0.5, 0.5), 1.0), PolarGrid((-0.1, 0.1), (0, 8), (1, 8))])
def test_occlusion_keeps_the_first_surface_and_hides_the_rest(grid):
    world = World([Body("building", 4.4, 0, size=(2, 20, 5))])
    assert world.truth(grid, occlusion=True).tolist() == [[0, 0, 0, 1, 2, 2, 2, 2]]


def test_velocity_is_on_the_worlds_axes_and_includes_turning():
    turning = Route([0, 1], [(0, 5), (3, 5)], yaw=[0, 0.5])
    world, pose = World([Body("truck", route=turning)]), Pose(yaw=np.pi / 2)
    taken = world.truth(GRID, pose=pose) == Cell.DYNAMIC
    x, y = (pose.apply(GRID.centres()[taken]) - (0, 5)).T
    velocity = world.velocity(GRID, pose=pose)
    np.testing.assert_allclose(velocity[taken], np.column_stack([3 - 0.5 * y, 0.5 * x]), atol=1e-5)
    assert taken.sum() > 20 and not velocity[~taken].any()


def test_boxes_follow_their_bodies():
    world = World([Body("wall", 9, 9), Body("car", 1, 2, velocity=(0, 4), name="taxi"), Body("car", 8, 0)])
    taxi, parked = world.boxes(2.5)
    assert (taxi.name, taxi.velocity, parked.velocity) == ("taxi", (0, 4), (0, 0))
    np.testing.assert_allclose(taxi.pose.matrix, Pose(1, 12, np.pi / 2, z=0.75).matrix, atol=1e-12)


def test_a_route_turns_the_short_way_round():
    assert Route([0, 1], [(0, 0), (1, 0)], yaw=[3, -3]).at(0.5)[2] == pytest.approx(np.pi)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Body("dragon"), "'guardrail'"),
        (lambda: Body("car", np.nan), "finite"),
        (lambda: Body("car", size=(4, 2)), "length, width, height"),
        (lambda: Body("car", velocity=3), "velocity"),
        (lambda: Body.between("wall", (1, 1), (1, 1)), "positive"),
        (lambda: Route([1, 0], [(0, 0), (1, 1)]), "ascending"),
        (lambda: World(["car"]), "Body"),
        (lambda: World().truth(GRID, dynamic="yes"), "'movable'"),
        (lambda: World().truth(GRID, np.nan), "time"),
        (lambda: World().truth(GRID, pose=None), "Pose"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(OgmError, match=words):
        make()
