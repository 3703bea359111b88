import re

import numpy as np
import pytest
from PIL import Image

from ogm import Delta, Gaussian, Grid, LogOddsBayesFilter, RayTraceMapper, Scan, metrics, read_scans
from ogm.cli import main, models
from ogm.cli.evaluate import halves
from ogm.labels import make_dataset


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OGM_CACHE", str(tmp_path / "cache"))


@pytest.fixture
def log(tmp_path):
    """A laser that drives at a straight wall."""
    angles, lines = np.radians(np.arange(-90, 91)), []
    for step in range(12):
        ranges = np.minimum((4.1 - step / 10) / np.cos(angles), 6)
        pose = f"{step / 10} 0 0"
        lines.append(f"FLASER 181 {' '.join(f'{r:.3f}' for r in ranges)} {pose} {pose} {step} host {step}\n")
    (tmp_path / "wall.log").write_text("".join(lines))
    return tmp_path / "wall.log"


def run(capsys, log, *options):
    code = main(
        ["eval", str(log), "--sensor", "front", "--teacher", "front", "--grid", "0", "5", "-2", "2", "0.25", *options]
    )
    return code, *capsys.readouterr()


def row(out, name):
    return next(re.split(r"\s{2,}", line) for line in out.splitlines() if line.startswith(name))


def test_the_table_holds_the_librarys_scores_and_the_picture_is_saved(capsys, log):
    code, out, _ = run(capsys, log, "--ism", "raytrace", "--ism", "delta", "--set", "radius=0.5")
    grid = Grid(x=(0, 5), y=(-2, 2), resolution=0.25)
    X, y, _ = make_dataset(log, sensor="front", teacher="front", grid=grid)
    scores = metrics.evaluate(RayTraceMapper(radius=0.5, grid=grid), X, y)
    expected = [f"{value:.3f}" for value in (scores.iou[1], scores.iou[0], scores.iou[2], scores.mean_iou)]
    assert code == 0
    assert row(out, "raytrace") == ["raytrace", "as given", *expected]
    assert float(row(out, "delta")[2]) > 0.95 > scores.iou[1]
    assert Image.open("eval.png").width > 500


def test_whole_maps_are_scored_against_the_teachers_and_drawn(capsys, log):
    whole = run(capsys, log, "--ism", "raytrace", "--set", "radius=0.5")[1].partition("Whole maps of 1 drive")[2]
    ours, theirs = (LogOddsBayesFilter(ism).map(read_scans(log), 0.25) for ism in (RayTraceMapper(radius=0.5), "delta"))
    scores = metrics.compare_maps(ours, theirs, near=0.5)
    shares = scores.found, scores.erased, scores.precision, scores.f, scores.free, scores.iou
    assert row(whole, "raytrace")[2:] == [f"{share:.3f}" for share in shares]
    assert row(whole, "default")[2:] == ["1.000", "0.000", "1.000", "1.000", "1.000", "1.000"]
    assert scores.iou < 0.9
    assert Image.open("eval-map.png").width > 500
    assert "Whole maps" not in run(capsys, log, "--ism", "delta", "--maps", "0")[1]


def test_a_model_that_goes_by_time_gets_windows_of_all_sensors(capsys, log, monkeypatch):
    monkeypatch.setattr(models, "load_model", lambda spec: Gaussian(duration=4.0) if spec == "pooled" else Delta())
    code, out, _ = run(capsys, log, "--ism", "pooled", "--ism", "plain")
    grid = Grid(x=(0, 5), y=(-2, 2), resolution=0.25)
    X, y, _ = make_dataset(log, sensor="front", teacher="front", grid=grid, duration=4.0)
    assert (code, "over 12 windows of 4 s from all sensors" in out) == (0, True)
    for name, model in {"pooled": Gaussian(duration=4.0, grid=grid), "plain": LogOddsBayesFilter(grid=grid)}.items():
        assert row(out, name)[-1] == f"{model.score(X, y):.3f}"


def test_tuning_says_what_was_tuned_on_and_what_scored(capsys, log):
    code, out, _ = run(capsys, log, "--ism", "raytrace", "--tune", "--observed-only", "-o", "tuned.svg")
    assert code == 0
    assert "over 5 1-scan windows" in out
    assert "Tuned on the first 5.0 s; scored from 6.1 s on" in out
    assert row(out, "raytrace")[1::3] == ["tuned", "-"]
    assert row(out.partition("Whole maps of 1 drive (4 s)")[2], "raytrace")[1] == "tuned"


@pytest.mark.parametrize("n_drives", [1, 2, 5])
def test_no_scan_is_both_tuned_on_and_scored(n_drives):
    scans = [
        Scan([[1, 0]], time=time, sensor=sensor, drive=f"d{drive}")
        for drive in range(n_drives)
        for time in range(40)
        for sensor in "ab"
    ]
    X, _, _ = make_dataset(scans, sensor=["a", "b"], teacher="a", n_frames=8, cache=False)
    tuned, scored = ({(scan.drive, scan.time) for window in X[part] for scan in window} for part in halves(X)[:2])
    assert min(len(tuned), len(scored)) > 10
    assert not tuned & scored


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--ism", "nothing"], "no sensor model named"),
        (["--ism", "cfar"], "takes radar images"),
        (["--ism", "cfar", "--tune"], "'delta', 'raytrace', not 'cfar'"),
        (["--tune", "--frames", "9"], "too short to tune"),
        (["--tune", "--set", "p_hit=0.8"], "Give one of the two"),
        (["-o", "map.yaml"], "must end in .png"),
        (["-o", "nowhere/a.png"], "folder does not exist"),
        (["--labels", "mine"], "'weston'"),
    ],
)
def test_bad_input_is_explained(capsys, log, options, words):
    code, out, err = run(capsys, log, *options)
    assert (code, out) == (1, "")
    assert words in err


def test_real_radar_is_scored_against_lidar(capsys, data):
    assert main(["eval", str(data / "oxford"), "--sensor", "radar", "--teacher", "lidar", "--windows", "2"]) == 0
    assert float(row(capsys.readouterr().out, "cfar")[-1]) > 0.4
