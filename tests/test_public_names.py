import inspect
from importlib import import_module
from pathlib import Path

import pytest

MODULES = ("ogm", "ogm.deep", "ogm.deep.losses", "ogm.fusion", "ogm.labels", "ogm.metrics", "ogm.sim")
REFERENCE = (Path(__file__).parents[1] / "docs/api.rst").read_text().split()


@pytest.mark.parametrize("name", MODULES)
def test_each_has_an_example_and_a_page(name):
    module = import_module(name)
    for public in set(module.__all__) - {"losses"}:
        assert ">>>" in inspect.cleandoc(getattr(module, public).__doc__), public
        assert {f"{name}.{public}", f"ogm.{public}"} & set(REFERENCE), public
