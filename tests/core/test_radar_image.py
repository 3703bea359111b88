import math

import numpy as np
import pytest

from ogm import Grid, OgmError, PolarGrid, RadarImage

ROOM = Grid(x=(-20, 20), y=(-20, 20), resolution=0.2)
AZIMUTHS, RANGES = np.arange(400) * math.tau / 400, (np.arange(600) + 0.5) * 0.05


@pytest.mark.parametrize("method", ["max", "bilinear", "nearest"])
def test_each_row_lies_at_its_own_angle(method):
    counts = np.arange(400) * 14
    counts[1] = 13
    rows = np.repeat(np.arange(400.0)[:, None], 600, axis=1)
    behind = Grid(x=(-20.05, -19.95), y=(-0.05, 0.05), resolution=0.1)
    image = RadarImage(rows, counts * math.tau / 5600, RANGES)
    assert image.to_cartesian(behind, method=method)[0, 0] == pytest.approx(200)


def test_very_uneven_rows_are_blended_by_angle_and_across_the_seam():
    azimuths = AZIMUTHS + 0.5 * np.sin(AZIMUTHS) + 0.3
    image = RadarImage(np.outer(2 + np.sin(azimuths), np.ones(600)), azimuths, RANGES)
    x, y = np.moveaxis(ROOM.centres(), -1, 0)
    np.testing.assert_allclose(image.to_cartesian(ROOM, method="bilinear"), 2 + y / np.hypot(x, y), atol=1e-3)
    assert image.grid.is_full_turn


def test_a_blind_sector_stays_empty_and_a_lost_row_does_not():
    kept = np.delete(AZIMUTHS, [0, 50, *range(180, 220)])
    seen = RadarImage(np.ones((len(kept), 600)), kept, RANGES).to_cartesian(ROOM)
    x, y = np.moveaxis(ROOM.centres(), -1, 0)
    assert not seen[(x < -2) & (np.abs(y) < -0.25 * x)].any()
    assert seen[np.abs(y) > -0.35 * x].all()


@pytest.mark.parametrize("azimuths", [[-1.2, 0, 1.2], [-0.1, 0.1], np.arcsin(np.linspace(-1, 1, 16))])
def test_a_radar_that_looks_ahead_sees_nothing_behind(azimuths):
    image = RadarImage(np.ones((len(azimuths), 600)), azimuths, RANGES)
    seen = image.to_cartesian(ROOM)
    assert not image.grid.is_full_turn and not seen[80:120, :80].any() and seen[100, 110:].all()


def sweep_of_a_room(motion, clockwise):
    """Walls 15 m from the origin, seen by a radar that passes it in mid-sweep. Its way is summed in small steps."""
    times = (np.arange(400) - 200) / 1600
    yaws = motion[2] * times
    places = np.cumsum(complex(*motion[:2]) * np.exp(1j * yaws)) / 1600
    places -= places[200]
    if clockwise:
        times, yaws, places = times[::-1], yaws[::-1], places[::-1]
    rays = np.exp(1j * (AZIMUTHS + yaws))
    with np.errstate(divide="ignore"):
        reach = np.minimum(
            *((15 - np.sign(part(rays)) * part(places)) / abs(part(rays)) for part in (np.real, np.imag))
        )
    return 1.0 * (np.abs(RANGES - reach[:, None]) < 0.1), 100 + times


@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize("motion", [(15, 0, 0), (0, -12, 0), (0, 0, 1), (10, 3, -0.8)])
def test_motion_during_the_sweep_is_undone(motion, clockwise):
    power, times = sweep_of_a_room(motion, clockwise)
    moving = RadarImage(power, AZIMUTHS, RANGES, time=100, azimuth_times=times, motion=motion)
    fan = PolarGrid(azimuth=(-math.pi, math.pi), range=(0, 25), shape=(720, 125))

    def worst_error(image, grid, method):
        on_grid = (image.to_cartesian if grid is ROOM else image.to_polar)(grid, method=method)
        walls = grid.centres()[on_grid > 0.5]
        assert len(walls) > 300
        return np.abs(np.abs(walls).max(axis=1) - 15).max()

    for grid in (ROOM, fan):
        assert max(worst_error(moving, grid, method) for method in ("max", "bilinear", "nearest")) < 0.45
    assert worst_error(RadarImage(power, AZIMUTHS, RANGES), ROOM, "nearest") > 1
    moving.power[:] = 1
    assert moving.to_cartesian(ROOM)[np.linalg.norm(ROOM.centres(), axis=-1) < 25].all()


@pytest.mark.parametrize("method", ["max", "bilinear"])
def test_db_images_with_a_doppler_axis_stay_finite(method):
    power = np.full((400, 600, 2), -30.0)
    power[:, 100:200, 0], power[..., 1] = -np.inf, 5
    image = RadarImage(power, AZIMUTHS, RANGES / 2, scale="db", velocities=[-1, 1])
    on_grid = image.to_cartesian(ROOM, method=method)
    assert on_grid.shape == (200, 200, 2)
    np.testing.assert_allclose(on_grid[..., 0], -30)
    assert on_grid[0, 0, 1] == -30 and on_grid[100, 120, 1] == 5


def test_the_two_scales_agree():
    np.testing.assert_allclose(
        RadarImage([[0, 20], [-10, 30]], [0, 1], [1, 2], scale="db").linear_power(), [[1, 100], [0.1, 1e3]], rtol=1e-5
    )
    np.testing.assert_allclose(
        RadarImage([[0, 100], [1, 10]], [0, 1], [1, 2]).power_db(), [[-np.inf, 20], [0, 10]], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"power": np.ones((3, 2))}, r"\[azimuth, range\]"),
        ({"power": np.full((2, 3), np.nan)}, "NaN"),
        ({"power": -np.ones((2, 3))}, 'scale="db"'),
        ({"azimuths": [0, 90]}, "radians"),
        ({"azimuths": [1, 0]}, "ascending"),
        ({"ranges": [1, 2, 4]}, "evenly"),
        ({"azimuth_times": [1.5e9, 1.5e9], "motion": (1, 0, 0)}, "one clock"),
        ({"motion": (1, 0)}, "yaw rate"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(OgmError, match=message):
        RadarImage(**{"power": np.ones((2, 3)), "azimuths": [0, 1], "ranges": [1, 2, 3]} | change)
