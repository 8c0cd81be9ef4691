"""``nichelab check --trajectory``: the user's own simulation, from files."""

import argparse
import re
import warnings

import sim
from theory._core.model import Model
from validate.cli import _flags

_READING = ("decimal", "delimiter", "encoding")
_OWN = ("time_column", "interval", *_READING)
# The flags of a new simulation that also apply to a record.
_SHARED = {"burn_in"}


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags to one model's parser."""
    group = parser.add_argument_group("your own simulation; see docs/own_simulation.md")
    _flags.add_common(
        group, "--trajectory", nargs="+", action="extend", metavar="FILE",
        help="check these recorded states (CSV, .npy or NetCDF), with a row for each time and a "
        "column for each species; several files are replicates, and --burn-in is in their time",
    )  # fmt: skip
    _flags.add_flag(group, "time_column", str, "the column of times (default: time or t)")
    _flags.add_flag(group, "interval", float, "the time between rows, if the file has no times")
    _flags.add_flag(group, "decimal", str, "the decimal mark, if the table leaves it open")
    _flags.add_flag(group, "delimiter", str, "the character between cells, or the word tab")
    _flags.add_flag(group, "encoding", str, "the text's encoding, such as cp1250")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _saved_run(args: argparse.Namespace, given: list[str]) -> sim.Run:
    if given or len(args.trajectory) > 1:
        what = _flag(given[0]) if given else "a second file"
        raise ValueError(f"{what} does not apply to a saved run, which is checked as it is")
    return sim.load(args.trajectory[0])


def recorded_run(args: argparse.Namespace, model: Model | None) -> sim.Run | None:
    """Return the run in the files, if any were given. A saved run needs no `model`."""
    own = _flags.given(args, _OWN)
    if not args.trajectory:
        if own:
            raise ValueError(f"{_flag(next(iter(own)))} applies only to a --trajectory")
        return None
    from validate._records import is_saved_run, read_record

    simulation = _flags.run_arguments(args) if model else {}
    if extra := sorted(simulation.keys() - _SHARED):
        hint = ": name a column of times with --time-column" * (extra == ["time"])
        raise ValueError(f"{_flag(extra[0])} is for a new simulation, not for a --trajectory{hint}")
    if model is None and not is_saved_run(args.trajectory[0]):
        raise ValueError("name the model first, as in: nichelab check island --trajectory FILE")
    if model is None or any(map(is_saved_run, args.trajectory)):
        return _saved_run(args, [*own, *simulation])
    if own.keys() >= {"time_column", "interval"}:
        raise ValueError("give either --time-column or --interval")
    reading = _flags.given(args, _READING)
    if args.delimiter in ("tab", r"\t"):
        reading["delimiter"] = "\t"
    try:
        tables = [table for path in args.trajectory for table in read_record(path, **reading)]
    except ValueError as error:
        raise ValueError(re.sub(rf"\b({'|'.join(_READING)})=", r"--\1 ", str(error))) from None
    with warnings.catch_warnings():
        # The report gives the run's warnings itself.
        warnings.simplefilter("ignore", UserWarning)
        time = own.get("time_column", args.interval)
        return sim.from_trajectory(model, tables, time, args.burn_in)
