import numpy as np
import pytest
from sklearn.base import BaseEstimator

from ogm import Delta, DempsterShaferFusion, DynamicGridMap, Grid, LogOddsBayesFilter, OgmError, Pose, RadarImage, Scan
from ogm.core.sensors import is_radar

GRID = Grid((0, 4), (-0.5, 0.5), 1.0)
POINT = [[2.5, 0.0]]
RIG = [
    Scan(POINT, Pose(0), 0.0, sensor="RADAR_FRONT"),
    Scan(POINT, Pose(1), 0.1, sensor="RADAR_BACK"),
    Scan(POINT, Pose(0, 5), 0.2, sensor="LIDAR_TOP"),
]


@pytest.mark.parametrize(
    ("scan", "expected"),
    [
        (RadarImage(np.eye(2), [0, 1], [1, 2]), True),
        (Scan(POINT, rcs=[1]), True),
        (Scan(POINT, radial_velocity=[0]), True),
        (Scan(POINT, sensor="/front_radar/points"), True),
        (Scan(POINT), False),
        (Scan(POINT, sensor="/ti_mmwave/points"), True),
        (Scan(POINT, sensor="/lidar_car/radar"), True),
        (Scan(POINT, sensor="/cars_2/points"), False),
        (Scan(POINT, sensor="/aeva/points", radial_velocity=[0]), False),
        (Scan(POINT * 20_000, radial_velocity=np.zeros(20_000)), False),
        (Scan(POINT, sensor="/radar_car/velodyne"), False),
        (Scan(POINT, radial_velocity=[0], material=[1]), False),
    ],
)
def test_what_is_a_radar(scan, expected):
    assert is_radar(scan) is expected


def test_a_kind_stands_for_its_sensors_in_reliability_and_an_own_name_comes_first():
    by_kind = DempsterShaferFusion(reliability={"radar": 0.5, "RADAR_BACK": 0.25, "lidar": 1}).map(RIG, 1.0)
    by_name = DempsterShaferFusion(reliability={"RADAR_FRONT": 0.5, "RADAR_BACK": 0.25, "LIDAR_TOP": 1}).map(RIG, 1.0)
    assert np.array_equal(by_kind.mass, by_name.mass)
    with pytest.raises(OgmError, match="no value for the sensor 'LIDAR_TOP'"):
        DempsterShaferFusion(reliability={"radar": 0.5}).map(RIG, 1.0)


@pytest.mark.parametrize("make", [LogOddsBayesFilter, DempsterShaferFusion, DynamicGridMap])
def test_a_kind_as_reference_is_its_last_scan(make):
    found, expected, other = (
        make(grid=GRID, reference=name).predict_proba([RIG]) for name in ("radar", "RADAR_BACK", "lidar")
    )
    assert np.array_equal(found, expected)
    assert not np.array_equal(found, other)


def test_a_dynamic_grid_follows_one_sensor_of_the_reference_kind():
    later = [Scan(POINT, scan.pose, scan.time + 0.3, sensor=scan.sensor) for scan in RIG]
    assert DynamicGridMap(reference="radar").map([RIG[2], *later], 1.0).path.tolist() == [[0, 5], [0, 0]]


class Noting(BaseEstimator):
    measure = Delta().measure

    def fit(self, X, y):
        self.given_ = [scan.sensor for scan in X[0]], y is not None


@pytest.mark.parametrize("reference", ["radar", "RADAR_BACK"])
def test_a_kinds_model_is_fitted_on_its_sensors_scans(reference):
    mapper = LogOddsBayesFilter([("radar", Noting), ("lidar", Noting)], reference=reference).fit([RIG], [[[0] * 4]])
    assert [model.given_ for _, model in mapper.ism_] == [(["RADAR_FRONT", "RADAR_BACK"], True), (["LIDAR_TOP"], False)]
