"""What holds for every radar data set."""

import pickle

import numpy as np
import pytest

from ogm.core.errors import RecordingError
from ogm.io import describe, read_scans

WITH_LIDAR = ["nuscenes", "oxford", "radiate", "radarhd/test"]


@pytest.mark.parametrize("name", WITH_LIDAR)
def test_sensors_merge_in_time_order_and_survive_pickling(data, name):
    scans = read_scans(data / name, sensor=["radar", "lidar"])
    same_drive = scans.drives[1:] == scans.drives[:-1]
    assert (np.diff(scans.times)[same_drive] >= 0).all()
    assert (~same_drive).sum() == len(set(scans.drives)) - 1
    assert len(scans) == sum(sensor.n_scans for sensor in describe(data / name).sensors)
    part = scans[:: len(scans) // 7]
    copies = [(scan.time, scan.sensor, scan.drive) for scan in pickle.loads(pickle.dumps(part))]
    assert copies == list(zip(part.times, part.sensors, part.drives, strict=True))


@pytest.mark.parametrize("name", WITH_LIDAR)
def test_a_missing_or_wrong_choice_lists_the_right_ones(data, name):
    with pytest.raises(RecordingError, match=r"Choose with --sensor .*: radar, lidar"):
        read_scans(data / name)
    with pytest.raises(RecordingError, match="has no sensor 'sonar'"):
        read_scans(data / name, sensor="sonar")
    with pytest.raises(RecordingError, match="has no drive 'moon'"):
        read_scans(data / name, sensor="radar", drive="moon")


@pytest.mark.parametrize("format", ["nuscenes", "oxford", "radiate", "mulran", "radarhd"])
def test_a_folder_of_something_else_is_refused(tmp_path, format):
    (tmp_path / "notes.txt").write_text("shopping")
    with pytest.raises(RecordingError, match=tmp_path.name):
        read_scans(tmp_path, format=format)
