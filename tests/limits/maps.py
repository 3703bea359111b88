"""Inputs past the limits of maps and models. The first word of a name tells the files of those from recordings."""

import json
import zipfile
from pathlib import Path

import numpy as np
import safetensors.numpy

import ogm
from ogm import LogOddsBayesFilter, Scan


def use(name, path):
    """Do with the file of a case what a user would."""
    if name.startswith("map "):
        ogm.load_map(path).labels_at([0, 0])
    elif name.startswith("model "):
        ogm.DeepISM.load(path)
    else:
        LogOddsBayesFilter().map(ogm.read_scans(path, strict=True), into=f"{path}.zarr" if "store" in name else None)


def log_with(stray):
    def make(folder):
        lines = [f"FLASER 3 1 {reach} 1.5 {x} 0 0 {x} 0 0 {t} host {t}" for t, (reach, x) in enumerate([(2, 0), stray])]
        (folder / "stray.log").write_text("\n".join(lines) + "\n")
        return folder / "stray.log"

    return make


def cloud_with(point):
    def make(folder):
        np.array([[*point, 0, 1], [5, 0, 0, 1]], np.float32).tofile(folder / "stray.bin")
        return folder / "stray.bin"

    return make


def store_with(name, change):
    def make(folder):
        LogOddsBayesFilter().map([Scan([[1.0, 0.0]])], into=folder / "m.zarr")
        file = next((folder / "m.zarr").glob(name))
        file.write_bytes(change(file.read_bytes()))
        return folder / "m.zarr"

    return make


def of_shape(*shape):
    return lambda content: json.dumps(json.loads(content) | {"shape": shape}).encode()


def archive_that_claims_too_much(folder):
    with zipfile.ZipFile(folder / "m.npz", "w") as file, file.open("header.npy", "w") as member:
        np.lib.format.write_array_header_1_0(member, {"descr": "|u1", "fortran_order": False, "shape": (10**12,)})
    return folder / "m.npz"


def model_with(old, new):
    def make(folder):
        with safetensors.safe_open(Path(__file__).parents[1] / "deep/version_1.safetensors", "np") as file:
            tensors, header = {name: file.get_tensor(name) for name in file.offset_keys()}, file.metadata()["ogm"]
        safetensors.numpy.save_file(tensors, folder / "m.safetensors", {"ogm": header.replace(old, new)})
        return folder / "m.safetensors"

    return make


CASES = {
    "a pose 1000 km off": log_with((2, 1e6)),
    "a pose beyond any store": log_with((2, 1e12)),
    "a return 1000 km off": cloud_with((7e5, 7e5)),
    "a return 1000 km off, along an axis": cloud_with((1e6, 0)),
    "a return 1000 km off, into a store": cloud_with((1e6, 0)),
    "map archive that claims a terabyte": archive_that_claims_too_much,
    "map store whose path claims 16 TB": store_with("path/zarr.json", of_shape(10**12, 2)),
    "map store whose path claims 3 GB": store_with("path/zarr.json", of_shape(2 * 10**8, 2)),
    "map store whose tile claims 2 GB": store_with("log_odds/c/*/*", lambda chunk: chunk[:7] + b"\x7f" + chunk[8:]),
    "model that claims 20,000 channels": model_with('"width": 4', '"width": 20000'),
    "model that claims 400 million cells": model_with('"resolution": 0.5', '"resolution": 0.0005'),
}
