import locale
from contextlib import suppress

import numpy as np
import pytest
import yaml
from PIL import Image

from ogm import Cell, OgmError, OgmWarning, Pose, load_map
from ogm.core.belief import logit
from tests.maps.reference import assert_holds, judged, map_of, nav2, ros1


def read_by(rule, path):
    settings = yaml.safe_load(path.read_text(encoding="utf-8"))
    with Image.open(path.parent / settings["image"]) as image:
        return judged(rule, image, settings)


def test_the_maps_thresholds_classify_and_fixed_ones_decode(tmp_path):
    original = map_of([0.1, 0.5, 0.8, 0.3])
    original.set_thresholds(0.25, 0.65)
    original.save(tmp_path / "m.yaml")
    assert (tmp_path / "m.pgm").read_bytes() == b"P5\n4 1\n255\n" + bytes([254, 205, 0, 205])
    assert "occupied_thresh: 0.65\nfree_thresh: 0.196\n" in (tmp_path / "m.yaml").read_text()
    assert load_map(tmp_path / "m.yaml").labels.tolist() == [[Cell.FREE, Cell.UNKNOWN, Cell.OCCUPIED, Cell.UNKNOWN]]


@pytest.mark.parametrize("negate", [False, True])
@pytest.mark.parametrize("image_format", ["pgm", "png"])
def test_trinary_means_the_same_to_nav2_and_ros_1(tmp_path, negate, image_format):
    map_of([[0.4, 0.5], [0.7, 0.6]]).save(tmp_path / "m.yaml", negate=negate, image_format=image_format)
    for rule in (nav2, ros1):
        assert read_by(rule, tmp_path / "m.yaml").tolist() == [[0, -1], [100, -1]]
    with Image.open(tmp_path / f"m.{image_format}") as image:
        assert image.mode == "L"


@pytest.mark.parametrize("options", [{"mode": "raw"}, {"mode": "scale"}, {"mode": "scale", "negate": True}])
def test_every_per_cent_survives_two_round_trips(tmp_path, options):
    values = np.arange(-1, 101).reshape(2, 51)
    current = map_of(np.where(values < 0, 0.5, np.clip(values / 100 + 0.001, 0, 1)))
    for _ in range(2):
        current.save(tmp_path / "m.yaml", **options)
        assert np.array_equal(read_by(nav2, tmp_path / "m.yaml"), values)
        old = read_by(ros1, tmp_path / "m.yaml")
        assert np.abs(old - values).max() <= 2
        assert (old[0, 0], old[0, 1], old[-1, -1]) == (-1, 0, 100)
        current = load_map(tmp_path / "m.yaml")
        assert_holds(current, values)


def test_a_cell_at_the_prior_was_never_observed(tmp_path):
    original = map_of([0.3, 0.5])
    original.layers["log_odds"].fill = logit(0.3)[()]
    original.save(tmp_path / "m.yaml", mode="raw")
    assert read_by(nav2, tmp_path / "m.yaml").tolist() == [[-1, 50]]


def test_scale_as_pgm_warns_of_what_it_loses(tmp_path):
    with pytest.warns(OgmWarning, match="1 unknown cells will load as 50"):
        map_of([0.5, 0.2]).save(tmp_path / "m.pgm", mode="scale")
    assert read_by(nav2, tmp_path / "m.yaml").tolist() == [[50, 20]]


def test_utm_origins_and_fine_cells_keep_every_digit(tmp_path):
    map_of([0.1], resolution=0.00005, anchor=(456789.0123456, 5429876.54321)).save(tmp_path / "m.yaml")
    settings = yaml.safe_load((tmp_path / "m.yaml").read_text())
    assert (settings["resolution"], settings["origin"]) == (0.00005, [456789.0123456, 5429876.54321, 0])


def test_a_yaw_is_written_with_a_warning(tmp_path):
    with pytest.warns(OgmWarning, match="yaw of 1.57"):
        map_of([0.9], anchor=(3.0, 0.0), pose=Pose(1, 2, np.pi / 2)).save(tmp_path / "m.yaml")
    assert yaml.safe_load((tmp_path / "m.yaml").read_text())["origin"] == pytest.approx([1, 5, np.pi / 2])


def test_a_nan_yaw_raises_before_any_file_is_written(tmp_path):
    with pytest.raises(OgmError, match="not finite"):
        map_of([0.9], pose=Pose.from_exact_matrix(np.full((4, 4), np.nan))).save(tmp_path / "m.yaml")
    assert not list(tmp_path.iterdir())


def test_the_text_is_the_same_in_any_locale(tmp_path, monkeypatch):
    """Where no German locale is installed, its conventions are put in by hand."""
    german = locale.localeconv() | {"decimal_point": ",", "thousands_sep": ".", "grouping": [3, 0]}
    monkeypatch.setattr(locale, "localeconv", lambda: german)
    before = locale.setlocale(locale.LC_NUMERIC)
    try:
        with suppress(locale.Error):
            locale.setlocale(locale.LC_NUMERIC, "de_DE.UTF-8")
        map_of([0.9], resolution=0.05, anchor=(-1234.5, 2.5)).save(tmp_path / "m.yaml")
    finally:
        locale.setlocale(locale.LC_NUMERIC, before)
    assert (tmp_path / "m.yaml").read_bytes() == (
        b"image: m.pgm\nmode: trinary\nresolution: 0.05\norigin: [-1234.5, 2.5, 0.0]\n"
        b"negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )


@pytest.mark.parametrize("name", ["Büro 2", "a: b #c", "*x", "[1]", 'it\'s "so"', "a\nnegate: 1", "a\tb", "v1.5"])
def test_file_names_stay_text(tmp_path, name):
    map_of([0.9]).save(tmp_path / f"{name}.yaml")
    assert yaml.safe_load((tmp_path / f"{name}.yaml").read_bytes())["image"] == f"{name}.pgm"
    assert load_map(tmp_path / f"{name}.yaml").labels.tolist() == [[Cell.OCCUPIED]]
