import pickle

import numpy as np
import pytest

from ogm import Cell, LogOddsBayesFilter, OgmError, Pose, Scan, load_map, sim
from ogm.classic import remove_moving
from ogm.cli import main
from tests.classic.terrain import box, cast
from tests.classic.test_heights import patch, share

STANDING = [box(20, -4), box(12.1, 5.1, size=(0.15, 0.15), z=(0, 2)), box(10, 8, size=(80, 0.2), z=(0, 0.8))]


@pytest.mark.parametrize(("speed", "behind"), [(5, 9), (25, 20), (8, -12)])
def test_a_vehicle_that_keeps_pace_leaves_no_trail_and_what_stands_stays(speed, behind):
    scans = []
    for time in np.arange(0, 2, 0.1):
        x = speed * time
        scans.append(
            Scan(cast(32, [box(-behind, 0), *(each - (x, 0, 0) for each in STANDING)])[0], Pose(x, z=1.8), time)
        )
    plain, cleaned = (LogOddsBayesFilter().map(each, 0.2) for each in (scans, remove_moving(scans)))
    lane, beside = patch((-25, 60), (-1.5, 1.5)), np.vstack([patch((0, 40), (3, 9)), patch((17, 23), (-6, -2))])
    assert share(plain, lane, Cell.OCCUPIED) > 0
    assert share(cleaned, lane, Cell.OCCUPIED) == 0
    standing = beside[plain.labels_at(beside) == Cell.OCCUPIED]
    assert share(cleaned, standing, Cell.FREE) == 0
    assert share(cleaned, standing, Cell.OCCUPIED) > 0.95  # One layer's arc on a car's roof may go.
    assert cleaned.labels_at([12.1, 5.1]) == Cell.OCCUPIED


def test_a_recording_stays_lazy_and_any_part_of_it_gives_the_same_scans():
    drive = sim.drive(duration=0.8, random_state=0)
    lazy, whole = pickle.loads(pickle.dumps(remove_moving(drive))), remove_moving(list(drive))
    assert sum(len(scan.points) for scan in whole) < sum(len(scan.points) for scan in drive)
    for found, expected, given in zip(lazy[9:15], whole[9:15], drive[9:15], strict=True):
        np.testing.assert_array_equal(found.points, (given if given.sensor == "radar" else expected).points)


@pytest.mark.parametrize(("scans", "options"), [("drive.mcap", {}), ([], {"ground": None})])
def test_bad_input_is_refused(scans, options):
    with pytest.raises(OgmError):
        remove_moving(scans, **options)


def test_the_command_removes_a_real_follower(data, tmp_path):
    command = ["map", str(data / "oxford"), "--sensor", "velodyne_left", "--max-range", "25", "-r", "0.4"]
    assert not main([*command, "--remove-moving", "-o", str(tmp_path / "street.npz")])
    street = load_map(tmp_path / "street.npz")
    assert share(street, patch((134, 158), (-9.5, -6.5)), Cell.OCCUPIED) < 0.01
    assert share(street, patch((134, 158), (-21, -19)), Cell.OCCUPIED) > 0.15
