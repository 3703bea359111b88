import pytest

from tests.io.ros.bags import Builder


@pytest.fixture(params=[1, 2], ids=["ros1", "ros2"])
def bag(request, tmp_path):
    return Builder(tmp_path / ("run.bag" if request.param == 1 else "run"), request.param)


@pytest.fixture
def bag2(tmp_path):
    return Builder(tmp_path / "run")
