"""``nichelab sweep``: a model over a grid."""

import argparse
import contextlib
import importlib
import itertools
import numbers
import sys
import warnings
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np

from theory._core.model import Model
from theory._core.registry import counterpart, options_of
from validate._sweep import sweep
from validate._sweep._results import MAX_POINTS
from validate.cli import _flags
from validate.cli._output import print_json

if TYPE_CHECKING:
    from distributed import Client

SYNTAX = (
    "Sweep a parameter with a list (0.1,0.5,1) or a range (LOW:HIGH:COUNT or LOW:HIGH:COUNT:log)."
)


def _values(text: str) -> _flags.Value | np.ndarray:
    """Read one value, or an axis of the grid as an array."""
    if text.startswith("[") or not set(text) & set(",:"):
        return _flags.value(text)
    if ":" not in text:
        return np.array([_flags.number(part) for part in text.split(",") if part], dtype=float)
    parts = text.removesuffix(":log").split(":")
    if len(parts) == 3 and parts[2].isdecimal() and 0 < int(parts[2]) <= MAX_POINTS:
        low, high = (float(_flags.number(part)) for part in parts[:2])
        if np.isfinite([low, high]).all() and (not text.endswith(":log") or min(low, high) > 0):
            return (np.geomspace if text.endswith(":log") else np.linspace)(
                low, high, int(parts[2])
            )
    raise argparse.ArgumentTypeError(f"{text!r} is not LOW:HIGH:COUNT, or that and :log above zero")


def _theory_options(name: str) -> list[str]:
    return options_of(importlib.import_module(f"validate.checks.{name}").summary)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = SYNTAX
    for name, sub in _flags.model_parsers(parser, required=True, kind=_values):
        sub.epilog = SYNTAX
        _flags.add_run_flags(sub, name, _theory_options(name))
        for option in sorted(set(_theory_options(name)) - set(_flags.scheme_options(name))):
            _flags.add_flag(sub, option, _flags.value, f"theory option; see docs/{name}.md")
        sub.add_argument("--by", choices=("theory", "simulation", "both"), default="theory")
        sub.add_argument("--store", "--out", "-o", metavar="FILE", help="a NetCDF file; it resumes")
        sub.add_argument("--rng", "--seed", type=int, help="the seed")
        sub.add_argument("--workers", type=int, help="local processes (default: one per core)")
        sub.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")


def _client(address: str | None) -> "AbstractContextManager[Client | None]":
    if address is None:
        return contextlib.nullcontext()
    try:
        import distributed
    except ImportError:
        raise ValueError("--scheduler needs Dask: install nichelab's cluster extra") from None
    try:
        return distributed.Client(address, timeout=10, set_as_default=False)
    except OSError as error:
        raise ValueError(f"no Dask scheduler answers at {address}: {error}") from None


def _base_model(name: str, given: dict[str, object], grid: dict[str, np.ndarray]) -> Model:
    """Return a valid model with the fixed parameters; any corner of the grid supplies the rest."""
    for corner in itertools.product(*((axis[0], axis[-1]) for axis in grid.values())):
        with contextlib.suppress(ValueError):
            return _flags.build_model(name, given | dict(zip(grid, corner, strict=True)))
    return _flags.build_model(name, {k: v for k, v in given.items() if k not in grid})


def _simulators(
    model: Model, args: argparse.Namespace, option: str, simulation: Mapping[str, object]
) -> bool:
    """Tell whether a flag that theory knows too, such as --method, is meant for the simulator."""
    if args.by == "theory" or option not in simulation:
        return False
    try:
        counterpart("sim", model).simulator(model, **{option: simulation[option]})
    except ValueError:
        return args.by == "simulation"
    return True


def _warn(message: Warning | str, *details: object, **more: object) -> None:
    print("nichelab: warning:", message, file=sys.stderr)


def _described(model: Model, grid: Mapping[str, object]) -> str:
    """Name the axes, and the numbers that are fixed: some may be defaults, or the paper's."""
    fixed = [
        f"{name}={float(value):g}"
        for name, value in model.params.items()
        if name not in grid and isinstance(value, numbers.Real)
    ]
    return ", ".join(grid) + (f" at {', '.join(fixed)}" if fixed else "")


def run(args: argparse.Namespace) -> int:
    """Sweep, and print a row per point or say where they are stored."""
    given = _flags.parameters(args)
    grid = {name: axis for name, axis in given.items() if isinstance(axis, np.ndarray)}
    if not grid:
        raise ValueError(f"no parameter has several values. {SYNTAX}")
    model = _base_model(args.model, given, grid)
    simulation = _flags.run_arguments(args)
    mine = [o for o in _theory_options(args.model) if not _simulators(model, args, o, simulation)]
    options = _flags.given(args, mine)
    simulation = {k: v for k, v in simulation.items() if k not in options}
    with _client(args.scheduler) as client, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "every point of the sweep failed")
        warnings.showwarning = _warn
        result = sweep(
            model, grid, args.store, client, by=args.by, options=options, simulation=simulation,
            rng=args.rng, workers=args.workers,
        )  # fmt: skip
    table = result.to_dataframe().reset_index()
    failures = table["failure"][table["failure"] != ""]
    if len(failures) == len(table) and len(table.columns) == len(grid) + 1:
        raise ValueError(f"every point failed: {failures.iloc[0]}")
    if args.json:
        print_json({"attributes": result.attrs, "points": table.to_dict("records")})
        return 0
    # Apart from the table, which a program may be reading.
    print("nichelab: swept", _described(model, grid), file=sys.stderr)
    if args.store is None:
        shown = table if len(failures) else table.drop(columns="failure")
        print(shown.to_string(index=False, float_format="{:.6g}".format, na_rep=""))
    else:
        print(f"{len(table):,} points, {len(failures):,} failed, in {args.store}")
    return 0
