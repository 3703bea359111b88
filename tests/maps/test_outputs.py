import errno
import subprocess
import sys

import pytest

from ogm import DynamicMap, Grid, OgmError, load_map
from ogm.core.errors import MapFileError
from ogm.maps.formats.save import check_outputs, save_map
from ogm.maps.plotting import static
from tests.maps.reference import map_of


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("names", "written"),
    [
        (["m.yaml", "m.png", "m.npz"], {"m.yaml", "m.pgm", "m.png", "m.npz"}),
        (["m.pgm"], {"m.yaml", "m.pgm"}),
        (["m.yaml", "m.pgm", "m.yaml"], {"m.yaml", "m.pgm"}),
        (["A.YML", "B.NPZ", "C.PGM"], {"A.YML", "A.pgm", "B.NPZ", "C.PGM", "C.yaml"}),
    ],
)
def test_what_is_written_is_what_was_announced(tmp_path, names, written):
    paths = [tmp_path / name for name in names]
    announced = check_outputs(paths)
    assert not contents(tmp_path)
    assert save_map(map_of([0.1, 0.9]), paths) == announced
    assert set(contents(tmp_path)) == {path.name for path in announced} == written


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["m.npz", "m.jpg"], {}, r"m\.jpg.*\.yaml"),
        (["gone/m.yaml"], {}, "no folder"),
        (["m.yaml", "m.yml"], {}, r"both write .*m\.pgm"),
        (["m.yaml", "m.png"], {"mode": "scale"}, r"both write .*m\.png"),
        (["m.pgm"], {"image_format": "png"}, "cannot hold"),
        (["m.yaml"], {"mode": "binary"}, "mode must be one of"),
        (["m.yaml"], {"mode": "raw", "negate": True}, "cannot be negated"),
    ],
)
def test_bad_outputs_are_refused_beforehand(tmp_path, names, options, message):
    paths = [tmp_path / name for name in names]
    with pytest.raises(OgmError, match=message):
        check_outputs(paths, **options)
    with pytest.raises(OgmError, match=message):
        save_map(map_of([0.1]), paths, **options)
    assert not contents(tmp_path)


def test_a_full_disk_at_the_last_output_leaves_the_earlier_pair(tmp_path, monkeypatch):
    def full(grid_map, stream):
        raise OSError(errno.ENOSPC, "No space left on device")

    map_of([0.1]).save(tmp_path / "m.yaml")
    before = contents(tmp_path)
    monkeypatch.setattr(static, "write_picture", full)
    with pytest.raises(MapFileError, match=r"m\.png: No space left"):
        save_map(map_of([0.9, 0.9], resolution=2), [tmp_path / "m.yaml", tmp_path / "m.png"])
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "message"), [("m.pgm", "Load the .yaml"), ("gone.npz", "Cannot read"), ("", "Cannot")]
)
def test_loading_what_is_no_map(tmp_path, name, message):
    map_of([0.1]).save(tmp_path / "m.yaml")
    with pytest.raises(MapFileError, match=message):
        load_map(tmp_path / name)


def test_only_a_picture_imports_matplotlib_and_nothing_imports_pyplot(tmp_path):
    script = (
        "import sys, ogm; m = ogm.OccupancyMap(ogm.Grid((0, 1), (0, 1), 1)); m.save(sys.argv[1] + '.yaml');"
        "m.save(sys.argv[1] + '.npz'); assert 'matplotlib' not in sys.modules;"
        "m.save(sys.argv[1] + '.png'); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, tmp_path / "m"], check=True)


def test_a_picture_does_not_replace_a_saved_maps_image(tmp_path):
    room = map_of([0.2, 0.9])
    room.save(tmp_path / "m.yaml", mode="scale")
    with pytest.raises(MapFileError, match=r"m\.png is the image of the map .*m\.yaml"):
        room.save(tmp_path / "m.png")
    assert save_map(room, [tmp_path / "m.yaml", tmp_path / "m.png"])[-1].name == "m.png"


def test_a_dynamic_map_is_told_to_use_npz(tmp_path):
    with pytest.raises(MapFileError, match=r"has no tiles\. Save it as \.npz\."):
        DynamicMap(Grid((0, 1), (0, 1), 1.0)).save(tmp_path / "m.zarr")
