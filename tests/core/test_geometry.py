import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ogm import Grid, OgmError, Pose
from ogm.core.files.damage import Damage
from ogm.core.grid import PolarGrid
from ogm.io.poses import have_pose
from ogm.io.trajectory import Trajectory

angles = st.floats(-1.5, 1.5)


@given(angles, angles, angles)
def test_angles_compose_as_yaw_pitch_roll(yaw, pitch, roll):
    pose = Pose(1, 2, yaw, z=3, pitch=pitch, roll=roll)
    assert_allclose(pose.matrix[:3, :3], Rotation.from_euler("ZYX", [yaw, pitch, roll]).as_matrix(), atol=1e-12)
    assert_allclose(pose.inverse().matrix, np.linalg.inv(pose.matrix), atol=1e-12)
    assert_allclose(Pose(4, 5, 1).relative_to(pose).matrix, (pose.inverse() @ Pose(4, 5, 1)).matrix, atol=1e-12)
    assert_allclose(pose.levelled().matrix, Pose(1, 2, yaw).matrix, atol=1e-12)


def test_a_rounded_rotation_inverts_exactly_at_utm_distances():
    pose = Pose.from_matrix(Pose(5e5, 5e6, 0.7, pitch=0.1).matrix.round(4))
    assert_allclose((pose @ pose.inverse()).matrix, np.eye(4), atol=1e-7)


@pytest.mark.parametrize(
    "matrix", [np.eye(3), np.diag([1, -1, 1, 1]), np.diag([2, 2, 2, 1]), Pose(1, 2).matrix.T, np.eye(4) * np.nan]
)
def test_a_matrix_that_is_no_pose_is_refused(matrix):
    with pytest.raises(OgmError, match="pose matrix must"):
        Pose.from_matrix(matrix)


def test_a_pose_stays_immutable_through_pickling():
    pose = pickle.loads(pickle.dumps(Pose(1, 2, 3)))
    assert pose == Pose(1, 2, 3)
    assert not pose.matrix.flags.writeable


def test_cells_are_found_by_floor():
    grid = Grid((0, 10), (0, 10), 1.0)
    assert grid.cell_at((-0.3, 0.5)).tolist() == [0, -1]
    assert grid.centre_of((0, 3)).tolist() == [3.5, 0.5]
    assert grid.contains([(-0.3, 0.5), (0, 0), (10, 5), (np.nan, 1), (np.inf, 1)]).tolist() == [0, 1, 0, 0, 0]


@given(st.floats(-5e6, 5e6), st.floats(0.01, 2), st.integers(1, 30), st.integers(1, 30))
def test_every_centre_lies_in_its_cell(low, resolution, rows, columns):
    grid = Grid((low, low + columns * resolution), (-low, -low + rows * resolution), resolution)
    assert grid.shape == (rows, columns)
    assert np.array_equal(grid.cell_at(grid.centres()), np.moveaxis(np.indices(grid.shape), 0, -1))


def test_a_decimal_edge_belongs_to_the_upper_cell():
    assert Grid((0, 1), (0, 1), 0.05).cell_at((0.15, 0.35)).tolist() == [7, 3]


def test_an_extent_is_rounded_up_to_whole_cells():
    assert Grid((0, 1.1), (0, 1), 0.5) == Grid((0, 1.5), (0, 1), 0.5)


@pytest.mark.parametrize("azimuth", [(-np.pi, np.pi), (0, 2 * np.pi), (2.5, 4.0), (-1, 1)])
def test_every_polar_centre_lies_in_its_cell(azimuth):
    grid = PolarGrid(azimuth, (1, 9), (12, 5))
    assert np.array_equal(grid.cell_at(grid.centres()), np.moveaxis(np.indices(grid.shape), 0, -1))
    assert not grid.contains([(0.5, 0), (-9.5, 0), (np.nan, 0)]).any()


def test_a_trajectory_turns_the_short_way():
    trajectory = Trajectory.from_matrices(
        [1, 0], [Pose(1, 0, np.radians(-170)).matrix, Pose(0, 0, np.radians(170)).matrix]
    )
    assert_allclose(trajectory.at(0.5)[0], Pose(0.5, 0, np.pi).matrix, atol=1e-12)
    assert have_pose(trajectory, np.array([-0.04, 0, 1]), Damage(""), str).tolist() == [False, True, True]
