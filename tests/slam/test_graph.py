import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from ogm import Pose
from ogm.slam.graph import Constraint, PoseGraph


def ring(planar, noise, n=12):
    """The true poses on a circle, and a graph of their noisy steps with one loop constraint."""
    rng, axes = np.random.default_rng(0), np.array([1, 1, 1, not planar, not planar, not planar])
    angles = np.linspace(0, 5.8, n)
    truth = [Pose(5 * np.sin(a), 5 - 5 * np.cos(a), a, z=axes[3] * a / 9, roll=axes[3] * a / 20) for a in angles]
    graph, information = PoseGraph(planar=planar), 400 * np.eye(3 if planar else 6)
    graph.add_pose(truth[0].matrix)
    for i in range(1, n):
        x, y, yaw, z, roll, pitch = noise * rng.normal(size=6) * axes
        step = (truth[i].relative_to(truth[i - 1]) @ Pose(x, y, yaw, z=z, roll=roll, pitch=pitch)).matrix
        graph.constraints.append(Constraint(i - 1, graph.add_pose(graph.poses[-1] @ step), step, information))
    graph.constraints.append(Constraint(0, n - 1, truth[-1].relative_to(truth[0]).matrix, information))
    return np.array([pose.matrix for pose in truth]), graph


@pytest.mark.parametrize("planar", [True, False])
def test_it_finds_the_minimum_that_scipy_finds(planar):
    _, graph = ring(planar, 0.03, n=6)
    start = np.array(graph.poses)

    def residuals(x):
        poses = start.copy()
        poses[1:, :3, 3] += x.reshape(-1, 6)[:, :3]
        poses[1:, :3, :3] = Rotation.from_rotvec(x.reshape(-1, 6)[:, 3:]).as_matrix() @ start[1:, :3, :3]
        off = np.array([np.linalg.inv(poses[i] @ step) @ poses[j] for i, j, step, *_ in graph.constraints])
        return 20 * np.append(off[:, :3, 3], Rotation.from_matrix(off[:, :3, :3]).as_rotvec())

    assert graph.optimize().sum() == pytest.approx(2 * least_squares(residuals, np.zeros(30)).cost, rel=1e-3)
    np.testing.assert_array_equal(graph.poses[0], start[0])


def test_a_false_loop_is_outvoted():
    truth, graph = ring(True, 0.0)
    graph.constraints.append(Constraint(2, 8, np.eye(4), 400 * np.eye(3), loop=True))
    errors = graph.optimize(50)
    assert errors.argmax() == len(errors) - 1
    np.testing.assert_allclose(graph.poses, truth, atol=0.1)
