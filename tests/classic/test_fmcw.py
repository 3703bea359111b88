import numpy as np
import pytest

from ogm import CFARDetector, FMCWChain, Grid, OgmError, OgmWarning, Pose, sim

WAVEFORM = {"start_frequency": 77e9, "slope": 42e12, "sample_rate": 4e6, "chirp_period": 94e-6}
OPENRADAR = {"start_frequency": 77.4201e9, "slope": 60e12, "sample_rate": 2.5e6, "chirp_period": 184e-6}
NO_WINDOWS = {"range_window": None, "doppler_window": None, "antenna_window": None}
LIGHT = 299_792_458.0
TARGETS = np.random.default_rng(0).uniform((1, -9.5, -1.1), (13.5, 9.5, 1.1), (10, 3))


def beat(distance, speed, azimuth, spacing=0.5, n_transmitters=1):
    """The mixer's output, from the delay at each instant and antenna."""
    chirp, antenna, sample = np.ogrid[:64, :8, :128]
    within = sample / WAVEFORM["sample_rate"]
    time = (chirp - 32 + antenna // (8 // n_transmitters) / n_transmitters) * WAVEFORM["chirp_period"] + within
    lead = antenna * spacing * np.sin(azimuth) / WAVEFORM["start_frequency"]
    delay = 2 * (distance + speed * time) / LIGHT - lead
    return np.exp(2j * np.pi * delay * (WAVEFORM["start_frequency"] + WAVEFORM["slope"] * within))


def assert_within_a_bin(image, distance, speed, azimuth):
    peak = np.unravel_index(image.power.argmax(), image.power.shape)
    axes = image.azimuths, image.ranges, image.velocities
    for axis, index, truth in zip(axes, peak, (azimuth, distance, speed), strict=True):
        assert abs(axis[index] - truth) < np.gradient(axis)[index]


@pytest.mark.parametrize("options", [{}, {"azimuth_spacing": "sine", **NO_WINDOWS}, {"n_ranges": 300}])
def test_targets_lie_within_a_bin_of_their_range_speed_and_angle(options):
    radar = sim.FMCWRadar()
    for target in TARGETS:
        assert_within_a_bin(FMCWChain(**WAVEFORM, **options)(beat(*target)), *target)
        assert_within_a_bin(FMCWChain.for_radar(radar, **options)(radar.echo([target], random_state=0)), *target)


def test_speed_does_not_shift_range_however_fine_the_bins():
    radar, target = sim.FMCWRadar(noise=0), (6.0, 9.0, 0.2)
    chain = FMCWChain.for_radar(radar, n_ranges=4096, n_velocities=128, n_azimuths=8)
    assert_within_a_bin(chain(radar.echo([target])), *target)


def test_real_samples_other_spacings_and_transmitters_that_take_turns():
    target = 5.0, -8.0, 0.4
    half = FMCWChain(**WAVEFORM)(beat(*target).real)
    assert len(half.ranges) == 64
    assert_within_a_bin(half, *target)
    for spacing, kind in [(0.3, "sine"), (0.8, "sine"), (0.8, "angle")]:
        chain = FMCWChain(**WAVEFORM, antenna_spacing=spacing, azimuth_spacing=kind)
        assert_within_a_bin(chain(beat(*target, spacing)), *target)
    assert_within_a_bin(FMCWChain(**WAVEFORM, n_transmitters=2)(beat(*target, n_transmitters=2)), *target)


def test_power_is_the_square_of_the_amplitude_and_windows_lower_the_side_lobes():
    chain = FMCWChain(**WAVEFORM, azimuth_spacing="sine", n_ranges=256)
    assert chain(np.full((64, 8, 128), 3 + 0j)).power.max() == pytest.approx(9, rel=1e-4)
    raw = beat(5.07, 0, 0)
    assert chain(raw).power[:, 120:].max() < 1e-3 * FMCWChain(**WAVEFORM, **NO_WINDOWS)(raw).power[:, 60:].max()


def test_the_doppler_axis_is_reduced_to_its_maximum_or_its_logs():
    raw = sim.FMCWRadar().echo(TARGETS, random_state=0)
    cube, highest, logs = (FMCWChain(**WAVEFORM, doppler=way)(raw) for way in ("keep", "max", "sum-of-logs"))
    np.testing.assert_array_equal(highest.power, cube.power.max(axis=2))
    np.testing.assert_allclose(logs.power_db() * 64, cube.power_db().sum(axis=2), rtol=1e-5)


def test_a_target_ends_up_in_its_cell():
    radar, grid = sim.FMCWRadar(), Grid(x=(0, 14), y=(-10, 10), resolution=0.2)
    image = FMCWChain.for_radar(radar)(radar.echo([(10, 3, np.arctan2(6, 8))], random_state=0), Pose(1, 2), 3.0)
    assert (image.pose, image.time) == (Pose(1, 2), 3.0)
    occupied = CFARDetector(pfa=1e-10, peak_drop=0.5, grid=grid).predict([image])[0] == 1
    np.testing.assert_allclose(grid.centres()[occupied].mean(axis=0), (8, 6), atol=0.3)


def test_the_simulator_hands_its_frames_to_the_chain():
    radar = sim.FMCWRadar(process=FMCWChain(**WAVEFORM, doppler="max"))
    images = sim.drives(1, sensors=radar, duration=0.2, random_state=0)
    assert images[1].power.shape == (64, 128)
    assert images[1].time == pytest.approx(images[0].time + 0.1)


def test_the_real_frame_gives_its_check_values(data):
    stored = np.load(data / "openradar" / "doppler_example_1.npy")
    chain = FMCWChain(**OPENRADAR, **NO_WINDOWS, azimuth_spacing="sine")
    with pytest.warns(OgmWarning, match="unsigned"):
        chain(stored)
    signed = (stored.real + 32768) % 65536 - 32768 + 1j * ((stored.imag + 32768) % 65536 - 32768)
    image = chain(signed)
    assert image.ranges[1] == pytest.approx(0.0488, abs=1e-4)
    assert image.velocities[65] == pytest.approx(0.0823, abs=2e-4)
    by_place = image.power.sum(axis=2)
    assert by_place[:, 90:].max(axis=0).argmax() + 90 == 107
    # Bins 33 and 36 of a forward FFT: a phase that grows with the antenna index is a target on the right.
    np.testing.assert_allclose(np.sin(image.azimuths[by_place[:, [107, 60]].argmax(axis=0)]), (-1 / 32, -4 / 32))
    moving = image.power.sum(axis=0) * (np.abs(image.velocities) > 0.2)
    assert np.unravel_index(moving.argmax(), moving.shape) == (60, 71)


@pytest.mark.parametrize(
    ("options", "shape", "message"),
    [
        ({}, (64, 128), "chirps, antennas, samples"),
        ({"n_antennas": 8}, (8, 64, 128), r"\(8, 8, 128\)"),
        ({"n_ranges": 64}, (4, 4, 128), "n_ranges .* at least 128"),
        ({"start_frequency": 77}, (4, 4, 8), "in Hz"),
        ({"sample_rate": 4000}, (4, 4, 8), "units"),
        ({"n_transmitters": 3}, (4, 4, 8), "3 transmitters"),
        ({"range_window": "hanning window"}, (4, 4, 8), "range_window"),
        ({"field_of_view": (-45, 45)}, (4, 4, 8), "radians"),
    ],
)
def test_bad_input_is_named(options, shape, message):
    with pytest.raises(OgmError, match=message):
        FMCWChain(**WAVEFORM | options)(np.ones(shape, dtype=complex))
