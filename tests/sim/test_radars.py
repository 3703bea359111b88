"""The three radars in scenes whose answer is known."""

from dataclasses import replace

import numpy as np
import pytest

from ogm import OgmError, Pose
from ogm.core.radar_image import RadarImage
from ogm.sim import Body, FMCWRadar, PointRadar, Route, SpinningRadar, World, drive

AT_ORIGIN = Pose(z=0.5)
CLEAN = PointRadar(
    mounting=AT_ORIGIN, p_detect=1, clutter=0, ghosts=0, min_rcs=-60, sigma_range=0, sigma_azimuth=0, sigma_velocity=0
)
FORWARD = Route([0, 1], [(0, 0), (10, 0)])


def gathered(radar, world, n=50):
    """World points and radial velocities of many scans at time 0."""
    scans = [radar.scan(world, random_state=seed) for seed in range(n)]
    return np.concatenate([s.world_points() for s in scans]), np.concatenate([s.radial_velocity for s in scans])


@pytest.mark.parametrize("mounting", [AT_ORIGIN, Pose(2, 1, 0.7, z=0.5), Pose(2, 1, 0.7, z=0.5, roll=np.pi)])
def test_doppler_is_the_targets_own_speed_along_the_ray(mounting):
    """The sensor's own motion is removed, so a parked car has 0."""
    world = World([Body("car", 20, 12, velocity=(-7, 3)), Body("car", 20, 0)], ego=FORWARD)
    points, speeds = gathered(replace(CLEAN, mounting=mounting), world)
    moving, parked = (box.contains(points, margin=0.4) for box in world.boxes())
    rays = points - (mounting.x, mounting.y)
    assert moving.sum() > 50 and parked.sum() > 50 and (moving | parked).all()
    np.testing.assert_allclose(speeds, moving * (rays @ (-7, 3)) / np.hypot(*rays.T), atol=0.01)


def test_a_wall_mirrors_a_target_to_the_place_and_speed_of_its_image():
    world = World([Body.between("wall", (0, 5.1), (60, 5.1)), Body("pedestrian", 20, 0, velocity=(0, 2))])
    points, speeds = gathered(replace(CLEAN, ghosts=1), world)
    ghost = points[:, 1] > 6
    assert ghost.sum() > 20 and np.abs(points[ghost] - (20, 10)).max() < 0.5
    np.testing.assert_allclose(speeds[ghost], -2 * 10 / np.hypot(20, 10), atol=0.05)
    assert gathered(CLEAN, world)[0][:, 1].max() < 6


def test_misses_and_clutter_come_at_the_rates_asked_for():
    assert len(gathered(replace(CLEAN, clutter=6), World(), 300)[0]) == pytest.approx(1800, rel=0.08)
    wall = World([Body.between("wall", (20, -20), (20, 20))])
    assert len(gathered(replace(CLEAN, p_detect=0.3), wall)[0]) / len(gathered(CLEAN, wall)[0]) == pytest.approx(
        0.3, abs=0.03
    )


def test_a_wall_weakens_what_is_behind_it_by_its_loss():
    radar, far = SpinningRadar(mounting=AT_ORIGIN, ghosts=0, saturation=0, gain=90), Body("building", 46, 0)
    alone, behind = (
        np.mean([radar.scan(World(bodies), random_state=k).linear_power()[195:205, 195:210] for k in range(20)])
        for bodies in ([far], [far, Body.between("wall", (10, -9), (10, 9))])
    )
    assert 10 * np.log10(alone / behind) == pytest.approx(24, abs=2.5)


def test_motion_distorts_a_sweep_and_its_times_and_motion_undo_that():
    times = np.linspace(-1, 1, 201)
    circle = Route(times, 40 * np.column_stack([np.sin(times / 2), 1 - np.cos(times / 2)]), times / 2)
    post = np.array([-25.0, 15.0])
    radar = SpinningRadar(mounting=Pose(1, 0.5, 0.3, z=1), gain=70, n_azimuths=1600, beam_width=0.004)
    image = radar.scan(World([Body("pole", *post)], ego=circle), random_state=0)
    row, column = np.unravel_index(image.power.argmax(), image.power.shape)
    point = image.ranges[column] * np.array([np.cos(image.azimuths[row]), np.sin(image.azimuths[row])])
    since = Pose(*np.multiply(image.motion, image.azimuth_times[row] - image.time))
    assert np.hypot(*(image.pose.apply(point) - post)) > 1.5
    assert np.hypot(*((image.pose @ since).apply(point) - post)) < 0.3


def test_a_sweep_sees_a_mover_where_it_is_when_the_beam_passes():
    world = World([Body("pole", 0, 30, velocity=(0, 40))])
    image = SpinningRadar(mounting=AT_ORIGIN, gain=70).scan(world, random_state=0)
    assert image.ranges[image.power.max(axis=0).argmax()] == pytest.approx(30 - 40 / 16, abs=0.3)


def test_noise_is_exponential_and_a_strong_echo_streaks_its_row():
    radar = SpinningRadar(mounting=AT_ORIGIN, noise=30, gain=110, ghosts=0)
    noise = radar.scan(World(), random_state=0).linear_power()[:, 50:]
    assert (noise.mean(), noise.std()) == pytest.approx((1000, 1000), rel=0.02)
    world = World([Body("pole", 20, 0)])
    assert np.median(radar.scan(world, random_state=0).power[200, :80]) > 40
    assert np.median(replace(radar, saturation=0).scan(world, random_state=0).power[200, :80]) < 32


def test_fmcw_samples_follow_the_documented_equation():
    radar = FMCWRadar(noise=0, n_chirps=8, n_antennas=4, n_samples=32, antenna_spacing=0.6)
    targets = [(4.2, 1.5, 0.4, 2.0), (9.0, -6.0, -0.9, 0.5)]
    c, m, n = np.indices((8, 4, 32))
    wavelength = 299_792_458 / 77e9
    turns = [
        2 * (r + v * (c * 94e-6 + n / 4e6)) / wavelength + 2 * 42e12 * r / 299_792_458 * n / 4e6 - m * 0.6 * np.sin(a)
        for r, v, a, _ in targets
    ]
    expected = 2.0 * np.exp(2j * np.pi * turns[0]) + 0.5 * np.exp(2j * np.pi * turns[1])
    np.testing.assert_allclose(radar.echo(targets), expected, atol=1e-4)
    assert np.std(FMCWRadar(noise=3).echo([], random_state=0)) == pytest.approx(3, rel=0.02)


def test_fmcw_sees_a_post_approach_at_the_vehicles_speed():
    world = World([Body("pole", 8 * np.cos(0.5), 8 * np.sin(0.5))], ego=Route([0, 1], [(0, 0), (4, 0)]))
    radar = FMCWRadar(mounting=AT_ORIGIN, noise=0.01)
    spectrum = np.abs(np.fft.fftn(radar.scan(world, random_state=0).samples, (64, 64, 128), axes=(0, 1, 2)))
    chirp, antenna, sample = np.unravel_index(spectrum[:, :, 30:].argmax(), (64, 64, 98))
    assert (sample + 30) * radar.range_max / 128 == pytest.approx(8, abs=0.15)
    assert np.fft.fftfreq(64, 94e-6)[chirp] * 3.893e-3 / 2 == pytest.approx(-4 * np.cos(0.5), abs=0.33)
    assert -2 * np.fft.fftfreq(64)[antenna] == pytest.approx(np.sin(0.5), abs=0.04)


def test_fmcw_with_a_process_gives_a_drive_of_images():
    def process(samples, pose, time):
        return RadarImage(np.abs(samples[0]), np.arange(8) / 10, np.arange(128), pose, time)

    image = drive(World(ego=FORWARD), sensors={"front": FMCWRadar(process=process)}, random_state=1)[3]
    assert (image.sensor, image.drive, image.time, image.motion) == ("front", "world-1", 0.3, (10, 0, 0))
    with pytest.raises(OgmError, match="RadarImage"):
        FMCWRadar(process=lambda samples, **_: samples).scan(World())
