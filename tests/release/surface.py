"""The public surface as lines of text: one for each name, member, command and flag."""

import dataclasses
import inspect
from importlib import import_module

import typer.main

from ogm.cli import app

MODULES = (
    "ogm",
    "ogm.classic",
    "ogm.deep",
    "ogm.deep.losses",
    "ogm.fusion",
    "ogm.io",
    "ogm.labels",
    "ogm.metrics",
    "ogm.sim",
)
#: Public, but in no ``__all__``.
OTHERS = ("ogm.DeepISM", "ogm.io.clouds.pcd.read_pcd")


def find(path):
    """The module, class or function at a dotted path."""
    try:
        return import_module(path)
    except ModuleNotFoundError:
        parent, _, name = path.rpartition(".")
        return getattr(find(parent), name)


def parameters(function):
    """The parameters as words: "x" is required, "x=" has a default, and those after "*" are keyword-only."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:  # A class that takes what its built-in base takes.
        return []
    words = []
    for each in found:
        if each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL) and "*" not in words:
            words.append("*")
        if each.kind is each.VAR_KEYWORD:
            words.append("**")
        elif each.kind is not each.VAR_POSITIONAL and each.name != "self":
            words.append(each.name + "=" * (each.default is not each.empty))
    return words


def members(cls):
    """The public members that ogm gives a class, each with its parameters."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("ogm")]
    names = {name for base in own for name in vars(base)}
    names |= {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    found = {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    found = {name: member for name, member in found.items() if not is_internal(cls, name)}
    return {name: parameters(member) if callable(member) else [] for name, member in found.items()}


def is_internal(cls, name):
    """Whether a member is marked as being for ogm's other modules alone, here or in a base class."""
    return any((vars(base)[name].__doc__ or "").startswith("Internal.") for base in cls.__mro__ if name in vars(base))


def surface():
    """For each public name its parameters, and for each command its arguments and flags."""
    found = {}
    for path in [*(f"{module}.{name}" for module in MODULES for name in sorted(find(module).__all__)), *OTHERS]:
        thing = find(path)
        is_enum = hasattr(thing, "__members__")
        found[path] = parameters(thing) if callable(thing) and not is_enum else []
        if is_enum:
            found |= {f"{path}.{name}": [] for name in thing.__members__}
        elif inspect.isclass(thing):
            found |= {f"{path}.{name}": words for name, words in members(thing).items()}
    top = typer.main.get_command(app)
    for name, command in {"ogm": top, **{f"ogm-{name}": each for name, each in top.commands.items()}}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        flags = [each for each in command.params if each not in arguments]
        found[name] = [each.name + "=" * (not each.required) for each in arguments] + ["*"]
        found[name] += [
            flag + "=" * (not each.required) for each in flags for flag in (each.opts + each.secondary_opts)[:1]
        ]
        found[name] += [flag + "=" for each in flags for flag in (each.opts + each.secondary_opts)[1:]]
    return found
