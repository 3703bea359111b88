import numpy as np
import pytest

from ogm import Pose, sim
from ogm.kernels import range_image
from ogm.kernels.range_image import HIDDEN, ON, OVER, THROUGH

NO_HITS = np.full((1, 1), -1, np.int32)
# A lidar 2 m up, a barrier of 1 m at 10 m, and a wall at 20 m.
WORLD = sim.World(
    [sim.Body.between("wall", (10.1, -4), (10.1, 4), height=1), sim.Body.between("wall", (20.1, -9), (20.1, 9))]
)


@pytest.mark.parametrize("yaw", [0, 1, np.pi, -np.pi / 2])
def test_the_beams_round_a_place_in_a_known_scene(yaw):
    lidar = sim.Lidar(mounting=Pose(z=2), elevations=np.radians(np.arange(-20, 5.0)), sigma_range=0, dropout=0)
    turn = Pose(yaw=yaw).matrix[:3, :3].copy()
    image, _ = range_image.project(lidar.scan(WORLD).points, turn, (0.0, 0.0, 1.0), NO_HITS, 0)
    for (x, z), expected in {
        (7, 0.8): THROUGH,
        (15, 1.5): THROUGH,
        (10, 0.5): ON,
        (20, 1.5): ON,
        (15, 0.6): OVER,
        (12, 0.2): HIDDEN,
        (25, 1.5): HIDDEN,
        (1, 0.2): HIDDEN,  # Below the lowest layer.
        (1e9, 1): HIDDEN,
        (np.nan, 1): HIDDEN,
    }.items():
        assert range_image.outcome(image, *turn @ (x, 0, z - 2)) == expected, (x, z)


def test_each_hit_keeps_a_few_of_its_own_returns():
    slots = np.array([[-1, 0, 1]], np.int32)
    points = np.array([(1.5, 0.5, -z / 10) for z in range(10)] + [(2.5, 0.5, 0.2), (2.5, 0.5, 5), (9e99, 0, 0)])
    _, (crowded, lone) = range_image.project(points, np.eye(3), (0.0, 0.0, 1.0), slots, 2)
    assert (crowded[:, 0] == 1.5).all()
    assert len(set(crowded[:, 2])) == 3
    np.testing.assert_allclose(lone, [(2.5, 0.5, 0.2), [np.nan] * 3, [np.nan] * 3])
