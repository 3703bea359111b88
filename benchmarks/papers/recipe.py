"""Past the papers: their presets and new ones are ranked on validation drives, and the best of each kind is tested.

On simulated point radar, or on a RadarHD folder. To add a model, put it in one of the functions below.
"""

from dataclasses import replace
from functools import partial

from benchmarks.common.experiment import Data, Experiment, ious
from benchmarks.common.recommended import FOR_IMAGES, FOR_POINT_RADAR, changed
from benchmarks.common.tasks import TASKS, radarhd
from benchmarks.papers.sless import front_data
from ogm import Cell, DeepISM
from ogm.deep import Probit, losses

Models = dict[str, DeepISM]


def for_point_radar() -> tuple[Models, Models]:
    """The papers' presets that give three classes from points, and ours. "+" is AdamW, density and position."""
    sless = DeepISM("unet", max_epochs=5)
    papers = {
        "Sless": sless,
        "Wei, given 20 frames": changed(sless, arch="danet", n_frames=20),
        "Weston": changed(sless, arch="polar_transformer"),
    }
    best = changed(FOR_POINT_RADAR, max_epochs=5)
    base = changed(best, criterion=None)
    return papers, {
        "U-Net+, Lovász": changed(base, encoder=replace(base.encoder, features=("density",))),
        "U-Net+, Lovász, Doppler and RCS": base,
        "U-Net+, Lovász, Doppler and RCS, 40 frames": changed(base, n_frames=40),
        "U-Net+, Dice, Doppler and RCS": best,
    }


def for_radarhd() -> tuple[Models, Models]:
    """The papers' presets for images, and ours. The papers' all get four frames. "+" is AdamW with shifts and gain."""
    sless = DeepISM("unet", n_frames=4, max_epochs=6)
    papers = {
        "Sless": sless,
        "Wei": changed(sless, arch="danet"),
        "Nowruzi": changed(sless, arch="polarnet"),
        "Weston": changed(sless, arch="polar_transformer", head=Probit(unknown_above=1e6)),
    }
    base = changed(FOR_IMAGES, arch="unet", n_frames=4, max_epochs=6)
    weston = changed(FOR_IMAGES, head=Probit(unknown_above=1e6), n_frames=12, max_epochs=6)
    weighted = losses.CrossEntropy(weight=(1, 3, 1))
    return papers, {
        "U-Net+, Lovász, 4 frames": base,
        "U-Net+, Lovász, 12 frames": changed(base, n_frames=12),
        "U-Net+, Lovász, 40 frames": changed(base, n_frames=40),
        "U-Net+, weighted cross-entropy, 4 frames": changed(base, criterion=weighted),
        "U-Net+, weighted cross-entropy, 12 frames": changed(base, criterion=weighted, n_frames=12),
        "U-Net+, Dice, 12 frames": changed(base, criterion="dice", n_frames=12),
        "Weston+, 12 frames": weston,
        "Weston+, with Lovász added, 12 frames": changed(weston, criterion=losses.Variational(alpha=2, lovasz=1)),
    }


def radarhd_data(run: Experiment) -> Data:
    return run.data(replace(TASKS["radarhd"], scans=partial(radarhd, folder=run.folder), step=3), in_memory=True)


if __name__ == "__main__":
    run = Experiment("recipe", __doc__)
    data, (papers, ours) = (radarhd_data(run), for_radarhd()) if run.folder else (front_data(run), for_point_radar())
    models = papers | ours
    fitted = {title: run.fit(model, data) for title, model in models.items()}
    means = {title: data.scores(model, "validation").mean_iou for title, model in fitted.items()}
    run.table("validation", ["Preset", "Mean IoU on the validation drives"], means.items())
    cells = (Cell.OCCUPIED, Cell.FREE, Cell.UNKNOWN)[: 2 if run.folder else 3]
    best = {
        title: [fitted[title], *(run.fit(models[title], data, seed=seed) for seed in run.seeds[1:])]
        for title in (max(papers, key=means.get), max(ours, key=means.get))
    }
    rows = ([title, *ious([data.scores(model) for model in fits], cells)] for title, fits in best.items())
    run.table("test", ["Preset", *(cell.name.title() for cell in cells), "Mean"], rows)
