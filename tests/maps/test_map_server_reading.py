import struct
import zlib

import numpy as np
import pytest
import yaml
from PIL import Image

from ogm import Cell, LogOddsBayesFilter, MapTooLargeError, OgmWarning, Pose, Scan, load_map
from ogm.core.errors import MapFileError
from tests.maps.reference import SETTINGS, assert_holds, judged, nav2, write_yaml

FREE, OCCUPIED, UNKNOWN = Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN
CLEAN = (
    "image: m.png\nresolution: 0.05\norigin: [-1.5, 2.5, 0.0]\nnegate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
)


def saved(folder, pixels, **changes):
    Image.fromarray(np.array(pixels, dtype=np.uint8)).save(folder / "m.png")
    return write_yaml(folder / "m.png", **changes)


def made_up(kind):
    noise = np.random.default_rng(0).integers(0, 256, (16, 16, 4), dtype=np.uint8)
    noise[:12, :, 3] = 255
    if kind == "L":
        return Image.fromarray(np.arange(256, dtype=np.uint8).reshape(8, 32))
    if kind == "P":
        image = Image.fromarray(noise).convert("RGB").quantize(40)
        image.info["transparency"] = 3
        return image
    return Image.fromarray(noise).convert(kind)


@pytest.mark.filterwarnings("ignore::ogm.OgmWarning")
@pytest.mark.parametrize("kind", ["1", "L", "LA", "P", "RGB", "RGBA"])
@pytest.mark.parametrize("mode", ["trinary", "scale", "raw"])
@pytest.mark.parametrize("negate", [0, 1])
def test_every_kind_of_image_loads_as_in_nav2(tmp_path, kind, mode, negate):
    made_up(kind).save(tmp_path / "m.png")
    for free, occupied in [(0.196, 0.65), (0.2, 0.6), (0.0, 1.0), (0.4, 0.4), (0.7, 0.3)]:
        settings = SETTINGS | {"mode": mode, "negate": negate, "free_thresh": free, "occupied_thresh": occupied}
        with Image.open(tmp_path / "m.png") as image:
            assert_holds(load_map(write_yaml(tmp_path / "m.png", **settings)), judged(nav2, image, settings))


@pytest.mark.filterwarnings("ignore:.*grey 205")
@pytest.mark.parametrize("name", ["willow", "depot_scale", "negate", "uji_alpha"])
def test_real_maps_load_as_in_nav2(data, name):
    (path,) = (data / "maps" / name).glob("*.yaml")
    settings = yaml.safe_load(path.read_text())
    with Image.open(path.parent / settings["image"]) as image:
        assert_holds(load_map(path), judged(nav2, image, settings))


def test_a_grey_on_a_threshold_is_decided(tmp_path):
    path = saved(tmp_path, [[0, 1, 254, 255]], free_thresh=0.0, occupied_thresh=1.0)
    assert load_map(path).labels.tolist() == [[OCCUPIED, UNKNOWN, UNKNOWN, FREE]]


def test_colour_is_weighted_as_luma(tmp_path):
    path = saved(tmp_path, [[(255, 0, 0), (0, 100, 0), (0, 0, 255)]], mode="raw")
    assert load_map(path).probability[0] == pytest.approx([0.76, 0.58, 0.29])


@pytest.mark.parametrize(
    "content",
    [
        b"P2\n# by hand\n3 1\n255\n0 60 # two\n 255\n",
        b"P2 3 1 17 0 4 17",
        b"P5 3 1 17\n\x00\x04\x11",
        b"P5\r\n3 1\r\n255\r\n\x00\x3c\xff",
        b"P5 3 1 65535\n\x00\x00\x3c\x3c\xff\xff",
        b"P5 3 1 1020\n\x00\x00\x00\xf0\x03\xfc",
    ],
)
def test_pgm_of_any_depth(tmp_path, content):
    (tmp_path / "m.pgm").write_bytes(content)
    assert_holds(load_map(write_yaml(tmp_path / "m.pgm", mode="raw")), np.array([[0, 60, -1]]))


def test_16_bit_png_is_scaled_not_clipped(tmp_path):
    Image.fromarray(np.array([[300, 205 * 257, 65000]], dtype=np.uint16)).save(tmp_path / "m.png")
    assert load_map(write_yaml(tmp_path / "m.png")).labels.tolist() == [[OCCUPIED, UNKNOWN, FREE]]


def test_unknown_grey_that_loads_as_free_is_obeyed_with_a_warning(tmp_path):
    with pytest.warns(OgmWarning, match=r"2 cells of grey 205.*0\.196"):
        assert (load_map(saved(tmp_path, [[205, 205]], free_thresh=0.25)).labels == FREE).all()


def test_alpha_is_not_mixed_into_brightness(tmp_path):
    path = saved(tmp_path, [[(0, 0, 0, 255), (0, 0, 0, 254)]], occupied_thresh=0.9)
    assert load_map(path).labels.tolist() == [[OCCUPIED, UNKNOWN]]


def test_negated_grey(tmp_path):
    path = saved(tmp_path, [[0, 50, 205, 255]], negate=1)
    assert load_map(path).labels.tolist() == [[FREE, UNKNOWN, OCCUPIED, OCCUPIED]]


def test_origin_yaw_turns_the_map_about_its_corner(tmp_path):
    loaded = load_map(saved(tmp_path, [[254, 254], [0, 254]], origin=[1, 2, 1.5707963]))
    assert loaded.pose.apply(loaded.grid.centre_of([0, 0])) == pytest.approx([0.5, 2.5])
    assert loaded.labels_at([[0.5, 2.5], [0.5, 3.5], [1.5, 2.5]]).tolist() == [OCCUPIED, FREE, UNKNOWN]


@pytest.mark.parametrize("clamp", [(0.12, 0.97), None])
def test_mapping_goes_on_into_a_loaded_map(tmp_path, clamp):
    loaded = load_map(saved(tmp_path, [[205, 0, 254, 0]], origin=[1, 2, np.pi / 2]))
    LogOddsBayesFilter(clamp=clamp).map([Scan([[2.0, 0.0]], Pose(0.5, 2.5, np.pi / 2))] * 30, into=loaded)
    assert loaded.labels.tolist() == [[FREE, FREE, OCCUPIED, OCCUPIED]]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("# Büro\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(": ", ":\xa0").encode(),
        CLEAN.replace(": ", ":\t").encode("utf-8-sig"),
        CLEAN.replace("0.05", "5e-2").replace("negate: 0", "negate: False\nmode: Trinary").encode(),
        ("%YAML:1.0\n---\n" + CLEAN.replace("0.05", '"0.05"') + "extra: {a: 1}\n").encode(),
    ],
)
def test_yaml_as_people_save_it(tmp_path, content):
    path = saved(tmp_path, [[0, 254]])
    path.write_bytes(content)
    loaded = load_map(path)
    assert (loaded.grid.x, loaded.grid.y, loaded.labels.tolist()) == ((-1.5, -1.4), (2.5, 2.55), [[OCCUPIED, FREE]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.05", "0,05", "line 2: resolution.*decimal comma"),
        ("-1.5, 2.5, 0.0", "-1,5, 2,5, 0,0", "line 3: origin.*6 items.*decimal comma"),
        ("0.0]", ".nan]", "line 3: origin must be a finite"),
        ("0.05", "0", "resolution.*above 0"),
        ("0.05", "1e-30", "cannot lie at"),
        ("negate: 0", "negate: maybe", "negate must be 0 or 1"),
        ("negate: 0", "", "lacks negate"),
        ("negate: 0", "negate: 0\nnegate: 1", "line 5: negate is given twice"),
        ("negate: 0", "negate: 0\nmode: fancy", "'trinary', 'scale', 'raw'"),
        ("0.0]", "0.0", "not valid YAML"),
        ("m.png", "/gone/m.png", "missing. If 'm.png' beside"),
        ("m.png", "m.yaml", "is not an image"),
        (CLEAN, "", "is not a map"),
    ],
)
def test_bad_yaml_names_place_and_cause(tmp_path, old, new, message):
    path = saved(tmp_path, [[0]])
    path.write_text(CLEAN.replace(old, new))
    with pytest.raises(MapFileError, match=f"m.yaml.*{message}"):
        load_map(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"P5 3 2 255\n\0\0", "cut off after 2 of 6"),
        (b"P2 2 1 255\n1 x", "whole numbers"),
        (b"P2 2 1 15\n1 16", "above its maxval"),
        (b"P5 0 0 255\n", "no pixels"),
        (b"\x89PNG\r\n\x1a\n\0\0", "Cannot read the image"),
    ],
)
def test_damaged_images(tmp_path, content, message):
    (tmp_path / "m.pgm").write_bytes(content)
    with pytest.raises(MapFileError, match=message):
        load_map(write_yaml(tmp_path / "m.pgm"))


def test_yaml_tags_construct_nothing(tmp_path):
    path = saved(tmp_path, [[0]])
    path.write_text(CLEAN + f"extra: !!python/object/apply:os.mkdir [{tmp_path / 'made'}]\n")
    assert load_map(path).labels.tolist() == [[OCCUPIED]] and not (tmp_path / "made").exists()


def test_an_oversized_image_is_refused_from_its_header(tmp_path):
    path = saved(tmp_path, [[0]])
    png = (tmp_path / "m.png").read_bytes()
    chunk = b"IHDR" + struct.pack(">II", 100_000, 100_000) + png[24:29]
    for content in (png[:12] + chunk + struct.pack(">I", zlib.crc32(chunk)) + png[33:], b"P5 100000 100000 255\n"):
        (tmp_path / "m.png").write_bytes(content)
        with pytest.raises(MapTooLargeError, match="10,000,000,000 cells"):
            load_map(path)
