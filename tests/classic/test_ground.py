import numpy as np
import pytest

from ogm.classic.ground import check_ground_options, classify_returns
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.scan import Scan


def yard(layers, height, slope):
    """Rays cast at a sloping floor inside a round wall: the points and their true heights."""
    up, turn = np.meshgrid(np.radians(np.linspace(-25, 10, layers)), np.linspace(0, 2 * np.pi, 720))
    rays = np.stack([np.cos(turn), np.sin(turn), np.tan(up)], axis=-1).reshape(-1, 3)
    fall = slope * rays[:, 0] - rays[:, 2]
    reach = height / np.maximum(fall, height / 15)
    return rays * reach[:, None], height - fall * reach


@pytest.mark.parametrize("layers", [16, 32, 64])
@pytest.mark.parametrize("height", [0.3, 1.7, 2.5])
@pytest.mark.parametrize("slope", [0, 0.15])
def test_floor_wall_and_overhead_are_told_apart(layers, height, slope):
    points, truth = yard(layers, height, slope)
    kinds = classify_returns(Scan(points))
    assert (kinds[truth < 0.01] == Cell.FREE).all()
    assert (kinds[(truth > 0.55) & (truth < 1.9)] == Cell.OCCUPIED).all()
    assert (kinds[truth > 2.35] == Cell.IGNORE).all()


def test_walls_alone_are_not_ground():
    points, truth = yard(32, 1.7, 0)
    assert (classify_returns(Scan(points[truth > 0.3])) == Cell.OCCUPIED).all()


def test_the_bonnet_and_absurd_points_are_left_out():
    points = np.vstack([yard(32, 1.7, 0)[0], [[1.5, 0.2, -0.7], [1e300, -1e300, -1e300]]])
    assert (classify_returns(Scan(points))[-2:] == Cell.IGNORE).all()


@pytest.mark.parametrize("options", [("flat", (0, 1), None), (1, (2, 1), None), (1, (0, 1), 3)])
def test_bad_options_are_refused(options):
    with pytest.raises(OgmError):
        check_ground_options(*options)


@pytest.mark.parametrize(("roll", "known"), [(np.pi, True), (0.08, False)])
def test_a_tilted_sensor_sees_the_same_yard(roll, known):
    points, truth = yard(32, 1.7, 0)
    pose = Pose(roll=roll, pitch=0.06)
    kinds = classify_returns(Scan(pose.inverse().apply(points), pose if known else None))
    assert (kinds[truth < 0.01] == Cell.FREE).all()
    assert (kinds[(truth > 0.55) & (truth < 1.9)] == Cell.OCCUPIED).all()
