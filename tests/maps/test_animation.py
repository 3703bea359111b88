"""Pictures and videos of dynamic maps."""

import sys
import weakref

import imageio_ffmpeg
import numpy as np
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

from ogm import DynamicGridMap, Grid, MovingObject, OgmError, Pose, Scan, save_animation, sim
from ogm.maps.dynamic_state import DynamicMasses
from ogm.maps.plotting.dynamic import mass_colours, velocity_colours

SMALL = Grid(x=(-16, 16), y=(-16, 16), resolution=0.4)


@pytest.fixture(scope="module")
def street():
    """A wall at x = 14, and a car at (8, 6) that drives up at 10 m/s."""
    car = sim.Body("car", 8, -4, np.pi / 2, velocity=(0, 10))
    world = sim.World([sim.Body.between("wall", (14.2, -30), (14.2, 30)), car])
    scans = sim.drive(world, sensors=sim.Laser(), duration=1.05, random_state=0)
    return DynamicGridMap(grid=SMALL, random_state=0).map(scans)


def maps_at(*times):
    scans = (Scan([[4.0 + k % 8, 0.0]], Pose(), time) for k, time in enumerate(times))
    return DynamicGridMap(grid=SMALL, n_particles=100, random_state=0).track(scans)


def drawn(now, view):
    """A function from a world position to the colour at it, and all pixels within the axes."""
    canvas = FigureCanvasAgg(Figure(figsize=(7, 7)))
    ax = now.plot(canvas.figure.add_subplot(), view=view)
    for outline in (*ax.collections, *ax.texts):
        outline.set_visible(False)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255
    left, bottom, right, top = ax.bbox.extents.astype(int)
    return lambda *xy: pixels[*ax.transData.transform(xy).astype(int)[::-1]], pixels[bottom:top, left:right]


def test_weis_colours_are_the_plausibilities_of_static_free_and_dynamic():
    masses = np.random.default_rng(0).dirichlet(np.ones(6))
    hypotheses = ["F", "S", "D", "SD", "FD", "FSD"]
    expected = [sum(mass for mass, name in zip(masses, hypotheses, strict=True) if c in name) for c in "SFD"]
    np.testing.assert_allclose(mass_colours(DynamicMasses(*masses)), expected)


def test_the_wheel_gives_direction_as_hue_and_speed_as_saturation():
    colours = velocity_colours(np.array([(20, 0), (-40, 0), (0, 20), (5, 0), (0, 0)]))
    np.testing.assert_allclose(colours, [(1, 0, 0), (0, 1, 1), (0.5, 1, 0), (1, 0.5, 0.5), (1, 1, 1)], atol=1e-9)


def test_each_thing_is_drawn_in_its_place_and_colour(street):
    at, _ = drawn(street, "masses")
    assert [at(14.2, -5).argmax(), at(5, -3).argmax(), at(7.1, 6.2).argmax()] == [0, 1, 2]
    assert at(-10, 10).tolist() == [1, 1, 1]
    at, _ = drawn(street, "velocity")
    np.testing.assert_allclose(at(7.1, 6.2), (0.65, 1, 0.29), atol=0.06)
    assert at(14.2, -5).max() < 0.2


def test_a_moving_thing_gets_a_box_and_its_speed(street):
    ax = street.plot(Figure().add_subplot(), view="velocity")
    (speed,), (box, way) = ax.texts, ax.collections[0].get_segments()
    assert float(speed.get_text()) == pytest.approx(10, abs=0.5)
    np.testing.assert_allclose([box[:4].mean(axis=0), way[1] - way[0]], [(8, 6), (0, 5)], atol=0.6)


def test_a_crowd_gets_few_boxes_and_no_speed_over_another(street, monkeypatch):
    crowd = [MovingObject(shapely.box(x, 0, x + 0.3, 0.3), (1.0, 0.0), (0.1, 0.1), 2) for x in np.arange(-15, 15, 0.5)]
    monkeypatch.setattr(type(street), "objects", lambda _: crowd)
    canvas = FigureCanvasAgg(Figure(figsize=(7, 7)))
    ax = street.plot(canvas.figure.add_subplot(), view="velocity")
    canvas.draw()
    texts = [text.get_window_extent() for text in ax.texts]
    assert len(ax.collections[0].get_segments()) == 2 * 20
    assert [text.count_overlaps(texts) for text in texts] == [1] * 5


@pytest.mark.parametrize("y", [10.05, 10.15, 10.25])
def test_a_cell_smaller_than_a_pixel_still_shows(y):
    tracker = DynamicGridMap(grid=Grid(x=(-70, 70), y=(-70, 70), resolution=0.1), random_state=0)
    _, pixels = drawn(tracker.map([Scan([[20.05, y]], Pose(), 0.1 * k) for k in range(3)]), "masses")
    assert (pixels[..., 0] - pixels[..., 1]).max() > 0.5


def test_a_picture_closes_in_on_a_small_room():
    now = DynamicGridMap(grid=SMALL, random_state=0).map(Scan([[4.1, 0.0], [0.0, -3.0]]))
    left, right = now.plot(Figure().add_subplot()).get_xlim()
    assert 4.4 < right < 6
    assert left == pytest.approx(-right)


def test_a_png_shows_both_views(street, tmp_path):
    street.save(tmp_path / "street.png")
    left, right = np.array_split(np.asarray(Image.open(tmp_path / "street.png")), 2, axis=1)
    assert ((left[..., 1] > 200) & (left[..., 0] < 100)).mean() > 0.05
    assert (right == (0xD3, 0xD8, 0xDE)).all(axis=-1).mean() > 0.2


def test_a_gif_plays_in_real_time_whatever_the_rate_of_the_maps(tmp_path):
    save_animation(maps_at(5.0, 5.05, 5.099, 5.6, 60.0), tmp_path / "a.gif", view="masses")
    with Image.open(tmp_path / "a.gif") as video:
        frames = [(each.info["duration"], each.convert("RGB").tobytes()) for each in ImageSequence.Iterator(video)]
        assert video.info["loop"] == 0
    assert [duration for duration, _ in frames] == [100, 500, 1000, 100]
    assert len({pixels for _, pixels in frames}) == 4


def test_an_mp4_holds_slow_maps_for_several_frames(tmp_path):
    save_animation(maps_at(0.0, 0.5), tmp_path / "a.mp4")
    about, *frames = imageio_ffmpeg.read_frames(tmp_path / "a.mp4")
    assert (about["fps"], len(frames)) == (10, 6)
    first, held, last = (np.frombuffer(frames[k], np.uint8).astype(int) for k in (0, 4, 5))
    assert np.abs(held - first).max() < 60 < np.abs(last - first).max()


def test_no_map_is_kept_once_it_is_drawn(tmp_path):
    seen, alive = [], []

    def watched():
        for now in maps_at(*np.arange(5) / 10):
            seen.append(weakref.ref(now))
            alive.append(sum(each() is not None for each in seen))
            yield now

    save_animation(watched(), tmp_path / "a.gif", view="masses")
    assert alive == [1, 2, 2, 2, 2]


@pytest.mark.parametrize("name", ["a.gif", "a.mp4"])
def test_a_failure_halfway_leaves_the_earlier_file(tmp_path, name):
    (tmp_path / name).write_text("earlier")
    with pytest.raises(OgmError, match="Item 2 is a str"):
        save_animation([*maps_at(0.0, 0.1), "no map"], tmp_path / name, view="masses")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [(name, "earlier")]


def test_an_ffmpeg_that_fails_is_reported(tmp_path, monkeypatch):
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", sys.executable)  # It does not know ffmpeg's options.
    with pytest.raises(OgmError, match=r"a\.mp4: ffmpeg failed: .*option"):
        save_animation(maps_at(0.0), tmp_path / "a.mp4", view="masses")
    assert not list(tmp_path.iterdir())


def test_bad_requests_are_refused(street, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "imageio_ffmpeg", None)
    for maps, name, options, cause in [
        ([street], "a.mp4", {}, r"\[video\]"),
        ([street], "a.avi", {}, r"\.gif or \.mp4"),
        ([street], "a.gif", {"fps": 0}, "fps"),
        ([street], "a.gif", {"view": "speed"}, "velocity"),
        (street, "a.gif", {}, "several maps"),
        ([], "a.gif", {}, "no map to draw"),
    ]:
        with pytest.raises(OgmError, match=cause):
            save_animation(maps, tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
