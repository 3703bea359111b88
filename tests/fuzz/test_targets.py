"""Each fuzz target on its seeds, and on a few seeded mutations of them. tests/fuzz/run.py runs one at length."""

import re
from importlib import import_module
from importlib.util import find_spec

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.fuzz.run import GUIDING, TARGETS

ODD = [b"", b"0", b"-1", b"nan", b"inf", b"1e308", b"1e-320", b"9" * 20, b"\xff" * 4, b"\n", b",", b'"', b"#"]
EDITS = st.tuples(
    st.sampled_from(["overwrite", "insert", "number", "cut"]),
    st.integers(0, 999),
    st.sampled_from(ODD) | st.binary(max_size=4),
)


def approximately(value):
    if isinstance(value, list | tuple):
        return type(value)(map(approximately, value))
    return pytest.approx(value, abs=0.01)


def mutated(data, how, place, new):
    start = end = len(data) * place // 1000
    if how == "number" and (number := re.compile(rb"[\d.]+").search(data, start)):
        start, end = number.span()
    elif how != "insert":
        end = len(data) if how == "cut" else start + len(new)
    return data[:start] + new + data[end:]


@pytest.mark.parametrize("name", TARGETS)
def test_the_seeds_run(tmp_path, name):
    """A seed that is refused would leave the fuzzer nothing but the first check to explore."""
    target = import_module(f"tests.fuzz.{name}")
    for seed, expected in zip(target.SEEDS, target.EXPECTED, strict=True):
        assert expected
        assert target.run(seed, tmp_path) == approximately(expected), seed[:80]


def test_the_packages_that_guide_the_fuzzer_exist():
    assert all(map(find_spec, GUIDING))


@pytest.mark.parametrize("name", TARGETS)
@given(choice=st.integers(0, 999), edits=st.lists(EDITS, min_size=1, max_size=3))
def test_mutated_seeds_raise_only_our_errors(tmp_path_factory, name, choice, edits):
    target = import_module(f"tests.fuzz.{name}")
    data = target.SEEDS[choice % len(target.SEEDS)]
    for edit in edits:
        data = mutated(data, *edit)
    target.run(data, tmp_path_factory.mktemp(name))
