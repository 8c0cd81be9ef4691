"""Every public function and method describes its parameters and its result; most have an example.

``python -m tests.test_docstrings`` lists what is missing. The examples run as doctests.
"""

import dataclasses
import functools
import importlib
import inspect
import pkgutil

from numpydoc.docscrape import NumpyDocString

from tests import public_api
from tests.public_api import PACKAGES, ours


def with_subclasses(cls):
    return {cls}.union(*(with_subclasses(sub) for sub in cls.__subclasses__() if ours(sub)))


def attribute_names(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    return [name for name in [*fields, *getattr(cls, "_fields", ())] if name[0] != "_"]


@functools.cache
def public():
    """Return the public functions, classes and members by name, overriding methods included."""
    for package in PACKAGES:
        for module in pkgutil.walk_packages(
            importlib.import_module(package).__path__, package + "."
        ):
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
    found = {}
    for value in public_api.objects():
        found[f"{value.__module__}.{value.__qualname__}"] = value
        if inspect.isclass(value):
            for name in public_api.member_names(value):
                for cls in with_subclasses(value):
                    owner = next((base for base in cls.__mro__ if name in vars(base)), None)
                    if owner and name not in attribute_names(value):
                        found[f"{owner.__module__}.{owner.__name__}.{name}"] = getattr(owner, name)
    return found


def described(doc, *sections):
    """Return the names that the sections describe; ``a, b : int`` describes two."""
    entries = [entry for section in sections for entry in doc[section] if entry.desc]
    return [name.strip(" *\\") for entry in entries for name in entry.name.split(",")]


def gaps(value):
    """List what a docstring lacks."""
    text = inspect.getdoc(value)
    if not text:
        return ["a docstring"]
    doc = NumpyDocString(text)
    if inspect.isclass(value) and not public_api.built_by_users(value):
        texts = [inspect.getdoc(base) or "" for base in value.__mro__ if ours(base)]
        known = [n for t in texts for n in described(NumpyDocString(t), "Attributes", "Parameters")]
        return [f"attribute {name}" for name in attribute_names(value) if name not in known]
    if not callable(value):
        return []
    signature, known = inspect.signature(value), described(doc, "Parameters", "Other Parameters")
    names = [n for n in signature.parameters if n not in ("self", "cls") and n[0] != "_"]
    lacks = [f"parameter {name}" for name in names if name not in known]
    if not any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values()):
        lacks += [f"no such parameter as {name}" for name in known if name not in names]
    if not inspect.isclass(value) and not any(entry.desc for entry in doc["Returns"]):
        lacks.append("Returns, with a type and a description")
    return lacks


def callables():
    return {name: f for name, f in public().items() if inspect.isroutine(f) and callable(f)}


def without_example():
    return [name for name, value in callables().items() if ">>>" not in inspect.getdoc(value)]


def test_parameters_and_results_are_described():
    assert {name: lacks for name, value in public().items() if (lacks := gaps(value))} == {}


def test_seven_in_ten_have_an_example():
    assert len(without_example()) <= 0.3 * len(callables())


def test_a_gap_is_noticed():
    def scale(x, factor):
        """Scale a number.

        Parameters
        ----------
        x : float
            The number.
        by : float
            The factor.
        """

    assert gaps(scale) == [
        "parameter factor",
        "no such parameter as by",
        "Returns, with a type and a description",
    ]


if __name__ == "__main__":
    for name, value in sorted(public().items()):
        bare = name in callables() and ">>>" not in (inspect.getdoc(value) or "")
        if lacks := gaps(value) + ["an example"] * bare:
            print(f"{name}: {'; '.join(lacks)}")
    print(f"{len(callables())} public functions and methods")
