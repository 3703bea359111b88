import errno
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal
from PIL import Image

from ogm import Cell, DempsterShaferFusion, LogOddsBayesFilter, MapTooLargeError, OgmError, Pose, Scan, load_map
from ogm.maps import tiled
from ogm.maps.formats import zarr_arrays
from ogm.maps.formats.journal import Journal
from tests.scenes import MarksReturns, random_scans

UTM = (500_000.0, 5_400_000.0)


@pytest.fixture
def path(tmp_path, monkeypatch):
    """Where to store a map that may keep no more than four tiles in memory."""
    monkeypatch.setattr(tiled, "_TILES_IN_MEMORY", 4)
    return tmp_path / "städt chen.zarr"


def two_ends_of_a_city():
    return [Scan([[3.02, 0.0]], Pose(UTM[0] + far + 0.05, UTM[1] + far + 0.05)) for far in (0, 10_000)]


def files_in(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize(
    "mapper",
    [LogOddsBayesFilter(prior=0.4), LogOddsBayesFilter(MarksReturns(n_frames=3)), DempsterShaferFusion()],
    ids=["prior", "waiting scans", "masses"],
)
def test_a_map_made_in_two_sittings_on_disk_equals_one_made_in_memory(path, mapper):
    scans = random_scans(0, n_scans=7, reach=14)
    mapper.map(scans[:4], 0.05, into=path)
    mapper.map(scans[4:], into=path)
    found, expected = load_map(path), mapper.map(scans, 0.05)
    assert len(expected.tile_keys()) > 4
    assert (type(found), found.grid) == (type(expected), expected.grid)
    for name in ("mass", "labels", "path"):
        assert_array_equal(getattr(found, name), getattr(expected, name))
    assert_array_equal(pickle.loads(pickle.dumps(found)).mass, expected.mass)


def test_memory_holds_only_the_latest_tiles(path):
    road = LogOddsBayesFilter().map([], 0.1, into=path)
    for x in range(0, 600, 30):
        LogOddsBayesFilter().map([Scan([[3.02, 0.0]], Pose(x + 0.05, 0.05))], into=road)
        assert len(road.layers["log_odds"].in_memory) <= 4
    assert (road.labels_at([(x + 3.07, 0.05) for x in range(0, 600, 30)]) == Cell.OCCUPIED).all()


def test_a_city_answers_in_parts_and_refuses_the_whole(path, tmp_path):
    city = LogOddsBayesFilter().map(two_ends_of_a_city(), 0.1, into=path)
    assert city.grid.shape == (100_001, 100_031)
    assert city.labels_at(np.add(UTM, [(1, 0.05), (10_003.07, 10_000.05), (5000, 5000)])).tolist() == [0, 1, 2]
    for whole in (lambda: city.labels, lambda: city.mass, city.free_space, lambda: city.save(tmp_path / "all.yaml")):
        with pytest.raises(MapTooLargeError, match="crop"):
            whole()
    city.crop((UTM[0] + 9990, UTM[0] + 10_010), (UTM[1] + 9990, UTM[1] + 10_010)).save(tmp_path / "block.yaml")
    assert load_map(tmp_path / "block.yaml").labels_at(np.add(UTM, (10_003.07, 10_000.05))) == Cell.OCCUPIED


def test_the_picture_of_a_city_keeps_each_wall(path, tmp_path):
    walls = [Scan([[0.2, 0.0]], Pose(x, y)) for x, y in [(0, 0), (9000, 3000), (10_000, 10_000), (-700, 8000)]]
    city = LogOddsBayesFilter().map(walls, 0.1, into=path)
    (image,) = city.plot().images
    left, right, bottom, top = image.get_extent()
    places = (np.argwhere(image._ranks == 2) + 0.5) / image._ranks.shape * (top - bottom, right - left) + (bottom, left)
    assert np.abs(places - [(0, 0), (3000, 9000), (8000, -700), (10_000, 10_000)]).max() < 2
    city.save(tmp_path / "city.png")
    assert min(Image.open(tmp_path / "city.png").size) > 500


def test_zarr_itself_reads_the_cells(path):
    expected = LogOddsBayesFilter(prior=0.3).map(random_scans(1), 0.05)
    LogOddsBayesFilter().map(two_ends_of_a_city(), 0.05, into=path)
    expected.save(path)
    group = zarr.open_group(path, mode="r")
    bottom, top, left, right = np.add(group.attrs["lattice"]["box"], 2**31)
    assert_array_equal(group["log_odds"][bottom:top, left:right], expected.log_odds)
    assert_array_equal(group["path"][...], expected.path)
    assert len(list(path.glob("log_odds/c/*/*"))) == len(expected.tile_keys())


def test_the_store_of_version_1_opens():
    saved = load_map(Path(__file__).with_name("version_1.zarr"))
    assert saved.labels_at([(1.05, 0.05), (3.07, 0.05), (4, 0.05)]).tolist() == [0, 1, 2]
    assert saved.probability_at((3.07, 0.05)) == pytest.approx(0.7)


def test_a_store_changes_only_when_its_map_is_saved(path, tmp_path):
    LogOddsBayesFilter().map(random_scans(0), into=path)
    before = files_in(path)
    more = LogOddsBayesFilter().map(random_scans(1, reach=20), into=load_map(path))
    more.save(tmp_path / "other.zarr")
    assert_array_equal(load_map(tmp_path / "other.zarr").log_odds, more.log_odds)
    del more
    with pytest.raises(OgmError, match="not a scan"):
        LogOddsBayesFilter().map([*random_scans(1, n_scans=200, reach=20), "rubbish"], into=path)
    assert {name: content for name, content in files_in(path).items() if not name.startswith(".")} == before


def test_a_map_whose_store_has_changed_says_so(path):
    first = LogOddsBayesFilter().map(random_scans(0), into=path)
    LogOddsBayesFilter().map(random_scans(1), into=path)
    for use in (lambda: first.labels, lambda: first.save(path)):
        with pytest.raises(OgmError, match="has changed since"):
            use()


def test_a_full_disk_leaves_the_earlier_map(path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    expected = LogOddsBayesFilter().map(random_scans(0), into=path).log_odds
    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OgmError, match=r"Cannot write .*zarr: No space left"):
        LogOddsBayesFilter().map(random_scans(1), into=path)
    assert_array_equal(load_map(path).log_odds, expected)


def test_another_programs_folder_is_not_replaced(path):
    zarr.create_array(path, data=np.ones(3))
    with pytest.raises(OgmError, match="something other"):
        LogOddsBayesFilter().map(random_scans(0)).save(path)
    assert zarr.open_array(path)[...].tolist() == [1, 1, 1]


def test_a_link_in_a_store_is_not_written_through(path, tmp_path):
    LogOddsBayesFilter().map(random_scans(0), into=path)
    shutil.move(path / "log_odds", tmp_path / "outside")
    (path / "log_odds").symlink_to(tmp_path / "outside")
    before = files_in(tmp_path / "outside")
    with pytest.raises(OgmError, match="has a link"):
        LogOddsBayesFilter().map(random_scans(1), into=path)
    assert files_in(tmp_path / "outside") == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (None, "lacks log_odds/c/"),
        (lambda chunk: chunk[:-9] + b"x" + chunk[-8:], "checksum"),
        (lambda chunk: chunk[:4] + b"\0\0\0\x7f" + chunk[8:], "does not decompress to the 262,144 bytes"),
    ],
)
def test_a_damaged_tile_is_named(path, change, message):
    LogOddsBayesFilter().map(random_scans(0), into=path)
    chunk = next(path.glob("log_odds/c/*/*"))
    chunk.write_bytes(change(chunk.read_bytes())) if change else chunk.unlink()
    with pytest.raises(OgmError, match=f"zarr is damaged.*{message}"):
        load_map(path).labels_at(load_map(path).grid.centres())


def test_codecs_that_a_store_names_are_not_run(path):
    expected = LogOddsBayesFilter().map(random_scans(0), into=path).log_odds
    for file in path.glob("*/zarr.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"codecs": [{"name": "numcodecs.pickle"}]}))
    assert_array_equal(load_map(path).log_odds, expected)


@pytest.mark.parametrize("model", ["delta", "gaussian"])
@pytest.mark.parametrize(
    ("stray", "message"),
    [(Scan([(1e5, 0.0)]), "spans"), (Scan([(1e4, 1e4)]), "spans"), (Scan([(1.0, 0.0)], Pose(1e9)), "origin")],
)
def test_no_map_takes_a_stray_coordinate(path, model, stray, message):
    with pytest.raises(MapTooLargeError, match=f"Scan 5 .*{message}"):
        LogOddsBayesFilter(model).map([*random_scans(0), stray], into=path)


@pytest.mark.parametrize("shape", [(0, 2), (3,), (4, 2), (9, 2, 3)])
def test_arrays_of_several_chunks_are_what_zarr_reads_and_writes(tmp_path, monkeypatch, shape):
    monkeypatch.setattr(zarr_arrays, "_ROWS_IN_A_CHUNK", 4)
    values, journal = np.random.default_rng(0).random(shape), Journal(tmp_path / "store")
    zarr_arrays.Arrays(journal).put("values", values)
    journal.write("zarr.json", b'{"zarr_format": 3, "node_type": "group"}')
    journal.commit()
    theirs = zarr.open_array(tmp_path / "store/values", mode="r+")
    assert np.array_equal(theirs[...], values)
    theirs[...] = values + 1
    assert np.array_equal(zarr_arrays.Arrays(Journal(tmp_path / "store")).get("values", np.float64), values + 1)
