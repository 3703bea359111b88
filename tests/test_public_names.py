import inspect
from importlib import import_module
from pathlib import Path

import pytest

import ogm

MODULES = ("ogm", "ogm.classic", "ogm.deep", "ogm.deep.losses", "ogm.fusion", "ogm.labels", "ogm.metrics", "ogm.sim")
REFERENCE = (Path(__file__).parents[1] / "docs/api.rst").read_text().split()


@pytest.mark.parametrize("name", MODULES)
def test_each_has_an_example_and_a_page(name):
    module = import_module(name)
    for public in set(module.__all__) - {"losses"}:
        assert ">>>" in inspect.cleandoc(getattr(module, public).__doc__), public
        assert {f"{name}.{public}", f"ogm.{public}"} & set(REFERENCE), public


@pytest.mark.parametrize("name", ["ogm.classic", "ogm.deep", "ogm.fusion"])
def test_each_package_exports_its_estimators(name):
    package, everything = import_module(name), [getattr(ogm, public) for public in dir(ogm)]
    own = [each for each in everything if hasattr(each, "get_params") and each.__module__.startswith(name)]
    assert own
    assert all(getattr(package, each.__name__) is each and each.__name__ in package.__all__ for each in own)
