import numpy as np
import pytest

from ogm.io.doppler import Convention, Sample, check_doppler, sample_rows


def drive(sent, speeds=(10,) * 10, moving=0.1, pace=None, view=1.0):
    """Scans of posts and some traffic, with each return's true speed over ground. `sent` takes that and the raw one."""
    rng, samples, truths = np.random.default_rng(0), [], []
    for speed in speeds:
        azimuths = rng.uniform(-view, view, 80)
        rays = np.column_stack([np.cos(azimuths), np.sin(azimuths)]) * rng.uniform(5, 50, (80, 1))
        traffic = rng.uniform(-1, 1, 80) * speed if pace is None else pace
        truth = np.where(np.arange(80) < 80 * moving, traffic * np.cos(azimuths), 0) + rng.normal(0, 0.03, 80)
        samples.append(Sample(sent(truth, truth - speed * np.cos(azimuths)), rays, np.array([speed, 0, 0])))
        truths.append(truth)
    return samples, np.array(truths)


def read(samples, convention):
    return np.array([convention.keywords(*sample)["radial_velocity"] for sample in samples])


@pytest.mark.parametrize(
    ("sent", "compensated", "warning"),
    [
        (lambda _, raw: raw, False, None),
        (lambda truth, _: truth, True, None),
        (lambda _, raw: -raw, False, "opposite sign"),
        (lambda truth, _: truth, False, "free of the sensor's own motion"),
        (lambda _, raw: raw, True, "still holds"),
        (lambda _, raw: -3.6 * raw, False, "km/h"),
        (lambda _, raw: 100 * raw, False, "cm/s"),
    ],
)
@pytest.mark.parametrize("speed", [0.6, 10, 35])
def test_the_convention_is_found_and_a_surprise_is_told(sent, compensated, warning, speed):
    samples, truth = drive(sent, [speed] * 10)
    verdict = check_doppler(samples, Convention(compensated))
    assert read(samples, verdict.convention) == pytest.approx(truth, abs=1e-9)
    assert warning in verdict.warning if warning else verdict.warning is None


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("limit", "speeds"), [(8, [10] * 9), (2, [10] * 9), (5, range(1, 20)), (1, [1.5] * 9)])
def test_values_that_wrap_round_are_unwrapped(sign, limit, speeds):
    samples, truth = drive(lambda _, raw: sign * ((raw + limit) % (2 * limit) - limit), speeds)
    verdict = check_doppler(samples, Convention())
    assert verdict.convention.period == pytest.approx(2 * limit, rel=0.005) and "wraps round" in verdict.warning
    assert read(samples, verdict.convention)[:, 8:] == pytest.approx(truth[:, 8:], abs=0.05)


@pytest.mark.parametrize("pace", [25, -25, 12])
@pytest.mark.parametrize("compensated", [False, True])
def test_dense_traffic_overturns_nothing(pace, compensated):
    samples, _ = drive(lambda truth, raw: truth if compensated else raw, [25] * 10, moving=0.7, pace=pace)
    assert check_doppler(samples, Convention(compensated)) == (Convention(compensated), None)


def test_what_cannot_be_mended_is_told():
    assert check_doppler(drive(lambda _, raw: raw * np.nan)[0], Convention()).convention is None
    sideways = [sample._replace(velocity=[0, 10, 0]) for sample in drive(lambda _, raw: raw, view=0.5)[0]]
    verdict = check_doppler(sideways, Convention())
    assert verdict.convention == Convention() and "does not agree with the poses" in verdict.warning


def test_small_wrapped_values_do_not_pass_for_compensated_where_the_poses_are_wrong():
    samples, _ = drive(lambda _, raw: (raw + 1) % 2 - 1, range(8, 18))
    verdict = check_doppler([sample._replace(velocity=[13, 3, 0]) for sample in samples], Convention())
    assert not verdict.convention.compensated and "does not agree" in verdict.warning


def test_without_motion_nothing_is_concluded_and_raw_stays_raw():
    samples = [sample._replace(velocity=None) for sample in drive(lambda _, raw: -raw)[0]]
    assert check_doppler(samples, Convention()) == check_doppler([], Convention()) == (Convention(), None)
    assert list(Convention().keywords(*samples[0])) == ["raw_radial_velocity"]
    assert sample_rows(4, np.outer([0, 3, 0, 3], [1, 0, 0])) == [1, 3] and sample_rows(0, None) == []
