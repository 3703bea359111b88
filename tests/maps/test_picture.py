import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image
from scipy import ndimage

from ogm import Cell, Pose
from ogm.maps.plotting.static import COLOURS
from tests.maps.reference import map_of


def drawn(grid_map):
    canvas = FigureCanvasAgg(Figure(figsize=(4, 4), dpi=100))
    ax = grid_map.plot(canvas.figure.add_subplot())
    canvas.draw()
    return ax, np.asarray(canvas.buffer_rgba())[::-1, :, :3]


@pytest.mark.parametrize("pose", [Pose(), Pose(5, -3, 2.0), Pose(456789, 5429876, -0.5)])
def test_each_cell_shows_at_its_place_in_the_world(pose):
    grid_map = map_of([[0.9, 0.1, 0.5], [0.1, 0.1, 0.9]], resolution=0.1, anchor=(1.0, 2.0), pose=pose)
    ax, pixels = drawn(grid_map)
    places = ax.transData.transform(pose.apply(grid_map.grid.centres().reshape(-1, 2))).astype(int)
    assert [to_hex(pixels[y, x] / 255) for x, y in places] == [COLOURS[Cell(c)] for c in grid_map.labels.flat]
    assert (ax.get_aspect(), ax.get_xlabel()) == (1, "x (m)")


@pytest.mark.parametrize("yaw", [0, 0.7])
def test_walls_one_cell_thick_survive_in_a_small_picture(yaw):
    probability = np.full((2000, 2000), 0.1)
    probability[100:-100, 50::97] = 0.9
    ax, pixels = drawn(map_of(probability, pose=Pose(yaw=yaw)))
    left, bottom, right, top = ax.bbox.padded(-1.5).extents.astype(int)
    _, n_walls = ndimage.label(pixels[bottom:top, left:right].max(axis=-1) < 50, np.ones((3, 3)))
    assert n_walls == len(range(50, 2000, 97))


def test_path_legend_and_utm_ticks():
    grid_map = map_of(np.full((40, 60), 0.1), anchor=(456700.0, 5429800.0))
    grid_map._path = [np.array([[456710.0, 5429810.0], [456750.0, 5429830.0]])]
    ax, _ = drawn(grid_map)
    assert np.array_equal(ax.lines[0].get_xydata(), grid_map.path)
    assert [text.get_text() for text in ax.get_legend().texts] == ["occupied", "free", "unknown", "path", "start"]
    assert "5429820" in [label.get_text() for label in ax.get_yticklabels()]
    boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_saving_leaves_pyplot_alone_and_plot_makes_a_figure(tmp_path):
    grid_map = map_of([[0.1, 0.9]])
    ax = grid_map.plot()
    try:
        with pyplot.rc_context({"savefig.dpi": 10}):
            figures = pyplot.get_fignums()
            grid_map.save(tmp_path / "m.png")
            assert (pyplot.get_fignums(), pyplot.gca(), pyplot.rcParams["savefig.dpi"]) == (figures, ax, 10)
    finally:
        pyplot.close(ax.figure)
    with Image.open(tmp_path / "m.png") as image:
        assert image.width > 1000
