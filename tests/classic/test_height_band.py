import numpy as np
import pytest

from ogm import Cell, Gaussian, Grid, OgmError, Pose, RayTraceMapper, Scan

any_model = pytest.mark.parametrize("model", [Gaussian, RayTraceMapper])
GRID = Grid((0, 50), (-12, 12), 0.4)
# A sign, a mirror image under the road, and a car, by their height above the road.
THINGS = np.array([[30.2, 8.2, 5.5], [20.2, -8.2, -2.0], [40.2, 0.2, 0.8]])


def marked(model, pitch=0.0):
    pose = Pose(z=0.6, pitch=pitch)
    labels = model.predict([Scan(pose.inverse().apply(THINGS), pose, rcs=np.full(3, 10))])[0]
    return (labels[tuple(GRID.cell_at(THINGS[:, :2]).T)] == Cell.OCCUPIED).tolist()


@any_model
@pytest.mark.parametrize("pitch", [0, -0.1])
def test_an_imaging_radar_maps_only_what_lies_in_the_band(model, pitch):
    assert marked(model(grid=GRID), pitch) == [True, True, True]
    assert marked(model(grid=GRID, ground=0.6), pitch) == [False, False, True]
    assert marked(model(grid=GRID, ground=0.6, height_band=(1, 6)), pitch) == [True, False, False]


@any_model
@pytest.mark.parametrize("bad", [{"ground": "flat"}, {"height_band": (2, 1)}])
def test_bad_heights_are_refused(model, bad):
    with pytest.raises(OgmError, match=next(iter(bad))):
        marked(model(grid=GRID, **bad))
