"""Programs written against a release keep working, and what it saved or pickled opens whole."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import ogm
from tests.release.answers import answers
from tests.release.surface import surface

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/surface.txt"))


def files(*patterns):
    found = [file for release in RELEASES for pattern in patterns for file in sorted(release.glob(pattern))]
    assert found
    return pytest.mark.parametrize("file", found, ids=lambda file: f"{file.parent.name}/{file.name}")


def unpickled(file):
    return pickle.loads(lzma.decompress(file.with_name(f"{file.name.split('.')[0]}.pickle.xz").read_bytes()))


def check(file, thing, windows):
    prefix, found = file.name.split(".")[0] + ".", answers(thing, windows)
    with np.load(file.with_name("answers.npz")) as stored:
        expected = {key.removeprefix(prefix): stored[key] for key in stored if key.startswith(prefix)}
    assert expected
    for key, value in expected.items():
        if value.dtype.kind == "f":
            np.testing.assert_allclose(found[key], value, atol=1e-4, err_msg=key)
        else:
            np.testing.assert_array_equal(found[key], value, err_msg=key)


def breaks(old, new):
    """Why a call that fitted the parameters `old` could fail with `new`."""

    def positional(words):
        return [word.rstrip("=") for word in words[: words.index("*") if "*" in words else None] if word != "**"]

    reasons = [f"{word} is gone or required" for word in old if word != "*" and not {word, f"{word}="} & set(new)]
    reasons += [f"{word} is newly required" for word in new if word[-1] not in "=*" and word not in old]
    return reasons + ["the order has changed"] * (positional(new)[: len(positional(old))] != positional(old))


@pytest.mark.parametrize("new", ["a b=", "b= a * c=", "a * b= c=", "a b * c=", "a b= * c= d"])
def test_a_break_is_noticed(new):
    assert breaks(["a", "b=", "*", "c="], new.split())
    assert not breaks(["a", "b=", "*", "c="], ["a=", "b=", "*", "d=", "c="])


@files("surface.txt")
def test_every_name_parameter_and_flag_is_still_there(file):
    now, released = surface(), {name: words for name, *words in map(str.split, file.read_text().splitlines())}
    assert not released.keys() - now.keys()
    assert not {name: reasons for name, words in released.items() if (reasons := breaks(words, now[name]))}


@files("*.pickle.xz")
def test_a_pickle_gives_the_same_answers(file):
    thing, windows = unpickled(file)
    check(file, thing, windows)
    if windows is not None:
        assert clone(thing).get_params().keys() == thing.get_params().keys()
        assert type(thing).__name__ in repr(thing)


@files("*_map.npz", "*_map.zarr")
def test_a_stored_map_opens_whole(file):
    check(file, ogm.load_map(file), None)


@files("*.safetensors")
def test_a_stored_model_gives_the_same_answers(file):
    check(file, ogm.DeepISM.load(file), unpickled(file)[1])


@files("occupancy_map.*", "evidential_map.*", "dynamic_map.*")
def test_a_filter_goes_on_with_an_old_map(file, tmp_path):
    old = unpickled(file)[0] if file.suffix == ".xz" else ogm.load_map(file)
    filters = {"o": ogm.LogOddsBayesFilter, "e": ogm.DempsterShaferFusion, "d": ogm.DynamicGridMap}
    scan = unpickled(file.with_name("drive"))[0][-1]
    n_before = len(old.path)
    filters[file.name[0]]().map([scan], into=old).save(tmp_path / "map.npz")
    assert len(ogm.load_map(tmp_path / "map.npz").path) == n_before + 1
