"""The public surface, a line per name. `python -m tests.public_api` prints it."""

import argparse
import dataclasses
import importlib
import inspect
import pkgutil

import sim
import theory
import theory.strategies
import validate
from validate.cli import COMMANDS, _parser

PACKAGES = ("theory", "sim", "validate")
# The classes that users get back without importing them, by module.
RETURNED = {
    "theory._core.curves": "Curve",
    "theory._symbolic.statement": "Step",
    "theory._distributions.base": "Continuous Discrete",
    "theory._core.errata": "Discrepancy Erratum",
    "theory._symbolic.limits": "LimitCheck",
    "theory.diffusion._ends": "End",
    "theory.diffusion._law_in_time": "LawInTime",
    "theory.island._model": "TurnoverRatios",
    "theory.community._regimes": "Correlations Regime",
    "theory.presence_absence._sampling": "SampledRegimes",
    "theory.random_lv._cavity": "Solution",
    "theory.random_lv._tap": "Marginals",
    "theory.time_averaged._model": "Solution",
    "sim._runs.absorption": "Absorption",
    "sim._runs.empirical": "Counted Histogram",
    "sim._runs.estimates": "Estimate Estimates",
    "sim._runs.run": "Trajectory",
    "sim.time_averaged._run": "Course",
    "validate._compare": "Comparison",
    "validate._fitting._bootstrap": "GoodnessOfFit",
    "validate._fitting._dominance": "Verdict",
    "validate._fitting._fit": "Fit",
    "validate._fitting._ranking": "Ranking",
    "validate._reading._abundances": "Abundances Report",
}


def signature(function):
    found = inspect.signature(function)
    kept = [
        p.replace(annotation=p.empty)
        for p in found.parameters.values()
        if p.name not in ("self", "cls") and not p.name.startswith("_")
    ]
    return str(found.replace(parameters=kept, return_annotation=found.empty))


def ours(value):
    return value.__module__.split(".")[0] in PACKAGES


def member_names(cls):
    fields = {f.name for f in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    names = fields.union(*map(vars, filter(ours, cls.__mro__)))
    return [name for name in sorted(names) if not name.startswith("_")]


def members(label, cls):
    for name in member_names(cls):
        member = getattr(cls, name, None)
        yield f"{label}.{name}" + (signature(member) if inspect.isroutine(member) else "")


def built_by_users(value):
    return not inspect.isclass(value) or hasattr(value, "_name")


def exported():
    for package in (theory, theory.strategies, sim, validate):
        for name in sorted(package.__all__):
            yield f"{package.__name__}.{name}", getattr(package, name)


def schemes():
    for module in pkgutil.iter_modules(sim.__path__):
        if module.ispkg and not module.name.startswith("_"):
            yield module.name, importlib.import_module(f"sim.{module.name}")


def returned():
    for module, names in RETURNED.items():
        for name in names.split():
            yield name, getattr(importlib.import_module(module), name)


def objects():
    """Return every public function and class."""
    runs = [scheme.RUN for _, scheme in schemes()]
    return [value for _, value in (*exported(), *returned())] + runs


def flags(prefix, parser):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, sub in action.choices.items():
                yield from flags(f"{prefix} {name}", sub) if "-" not in name else ()
    names = [
        flag
        for action in parser._actions
        for flag in action.option_strings or [action.dest.upper()]
    ]
    yield f"{prefix} {' '.join(sorted(set(names) - {'-h', '--help'}))}"


def surface():
    for label, value in exported():
        yield label + (signature(value) if built_by_users(value) else "")
        yield from members(label, value) if inspect.isclass(value) else ()
    for name, scheme in schemes():
        yield f"options of {name}: {signature(scheme.simulator)}"
        yield from members(f"run of {name}", scheme.RUN)
    for name, cls in returned():
        yield from members(f"returned {name}", cls)
    for command in COMMANDS:
        (commands,) = (
            a for a in _parser(command)._actions if isinstance(a, argparse._SubParsersAction)
        )
        yield from flags(f"nichelab {command}", commands.choices[command])
    yield from (line for line in flags("nichelab", _parser(None)) if "--" in line)


if __name__ == "__main__":
    print(*surface(), sep="\n")
