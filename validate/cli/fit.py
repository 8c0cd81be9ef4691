"""``nichelab fit``: rank the abundance laws on a table, and say whether it is dominated."""

import argparse
import dataclasses
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from validate._fitting import fit_all, fit_samples, s_half
from validate._fitting._csv import as_csv
from validate._fitting._families import COUNTS, DENSITIES
from validate._fitting._fit import Fit, check_level, check_replicates
from validate._fitting._ranking import Ranking
from validate._reading import read_abundances
from validate.cli._output import print_json

if TYPE_CHECKING:
    import pandas as pd

_SHOWN = ["sample", "species", "total", "s_half", "best", "phase", "beta", "beta_low", "beta_high"]
_WHOLE = ("species", "s_half")
_MOST_DROPPED = 20
_SWITCH = {"action": argparse.BooleanOptionalAction}
_READING: dict[str, dict[str, Any]] = {
    "column": {"help": "the column of abundances, by name or by number from 1"},
    "sample": {"action": "append", "help": "read only this sample; repeat to pool several"},
    "species": {"help": "the column of species"},
    "sample_column": {"help": "the column of samples"},
    "layout": {"help": "species-rows, species-columns, frequencies, or individuals (a row each)"},
    "ignore": {"action": "append", "help": "a column or row to leave out; may be repeated"},
    "missing": {"default": "refuse", "help": "refuse empty and NA cells, or take them for zero"},
    "decimal": {"help": "the decimal mark, . or ,"},
    "delimiter": {"help": "the character between cells, or the word tab"},
    "header": {**_SWITCH, "help": "whether the first row names the columns"},
    "skip": {"type": int, "default": 0, "help": "the number of lines to pass over first"},
    "encoding": {"help": "the text's encoding, such as cp1250"},
    "sheet": {"help": "the workbook's sheet"},
    "rank": {"help": "the taxonomic rank to read, such as genus (default: species)"},
    "label": {"help": "mothur's label, such as 0.03; or the kind of quantity to read"},
}
# Messages quote the user's own text, as repr does.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\\n]|\\.)*'|"(?:[^"\\\n]|\\.)*")"""
_OPTION = re.compile(
    rf"{_QUOTED}|\b({'|'.join(_READING)}|discrete|lower|level|replicates|family|workers)=(True|False|(?=\S)|)"
)


def _lower(text: str) -> float | str:
    try:
        return text if text == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor auto") from None


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", help="a table of abundances; - reads standard input")
    add = parser.add_argument_group("fitting").add_argument
    add("--family", action="append", help=f"fit only these: {', '.join(COUNTS | DENSITIES)}")
    add("--discrete", **_SWITCH, help="count laws or densities (default: counts for whole numbers)")  # type: ignore[arg-type]
    add("--lower", type=_lower, help="fit only abundances of at least this; auto finds the tail")
    add("--level", type=float, default=0.95, help="the intervals' confidence (default 0.95)")
    add("--intervals", action="store_true", help="give every parameter's profile interval")
    add("--replicates", type=int, help="test the best law with this many bootstrap samples")
    add("--rng", type=int, help="the bootstrap's seed")
    add("--plot", metavar="IMAGE", help="save octave, rank, density and QQ plots")
    add = parser.add_argument_group("fitting each sample on its own").add_argument
    add("--each-sample", action="store_true", help="give a row for each sample of the table")
    add("--out", "-o", metavar="FILE", help="save those rows as CSV, with every law's parameters")
    add("--workers", type=int, help="processes (default: one per core)")
    add = parser.add_argument_group("reading, needed only for an ambiguous table").add_argument
    for name, options in _READING.items():
        add(*dict.fromkeys([f"--{name}", f"--{name.replace('_', '-')}"]), **options)


def _as_flags(message: str) -> str:
    """Reword the Python options that a message names as this command's flags."""

    def flag(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name is None:
            return match[0]
        if value:
            return f"--{'no-' * (value == 'False')}{name}"
        return f"--{name}" + " " * (message[match.end() : match.end() + 1] not in " ,;")

    return _OPTION.sub(flag, message)


def _plot(ranking: Ranking, path: str, title: str) -> None:
    from validate._fitting._plots import KINDS
    from validate._images import save
    from validate._style import literal, panels

    figure, grid = panels(2, 2)
    for kind, ax in zip(KINDS, grid, strict=True):
        ranking.plot(kind, ax=ax)
    figure.suptitle(literal(title))
    save(figure, path)


def _intervals(fit: Fit, level: float) -> dict[str, tuple[float, float]]:
    return {name: fit.interval(name, level) for name in fit.params}


def _source(args: argparse.Namespace) -> str | BinaryIO:
    return sys.stdin.buffer if args.file == "-" else args.file


def _reading(args: argparse.Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in _READING}
    return options | ({"delimiter": "\t"} if args.delimiter in ("tab", r"\t") else {})


def _fitting(args: argparse.Namespace) -> dict[str, Any]:
    families = args.family and [name for names in args.family for name in names.split(",")]
    return {"families": families, "discrete": args.discrete, "lower": args.lower}


def _run_each(args: argparse.Namespace) -> None:
    from sim._runs.files import as_path, writable, write_whole

    if args.out is not None and writable(args.out) == as_path(args.file).resolve():
        raise ValueError("--out names the table that is to be read")
    options = _fitting(args) | _reading(args)
    table = fit_samples(_source(args), level=args.level, workers=args.workers, **options)
    dropped = table.attrs.pop("dropped")
    # One failed sample makes floats of all the counts.
    table = table.reset_index().astype(dict.fromkeys(_WHOLE, "Int64"))
    for column in ("warnings", "notes", "failure"):
        table[column] = table[column].map(_as_flags)
    for name, warning in zip(table["sample"], table["warnings"], strict=True):
        if warning:
            print(f"nichelab: warning: {name!r}: {warning}", file=sys.stderr)
    if (table["best"] == "").all():
        name, reason = table.iloc[0][["sample", "failure"]]
        raise ValueError(f"every sample failed; {name!r}: {reason}")
    # Neither a full disk nor a closed pipe may cost the other output.
    try:
        if args.out is not None:
            write_whole(args.out, as_csv(table))
    finally:
        if args.json:
            rows = table.to_dict("records")
            print_json({"level": args.level, "dropped": dropped, "samples": rows})
        else:
            _print_dropped(dropped)
            _print_rows(table, args.out)


def _print_dropped(dropped: dict[str, str]) -> None:
    for what, why in list(dropped.items())[:_MOST_DROPPED]:
        print(f"dropped {what}: {_as_flags(why)}")
    if len(dropped) > _MOST_DROPPED:
        print(f"dropped {len(dropped) - _MOST_DROPPED:,} more rows or columns")


def _print_rows(table: "pd.DataFrame", out: str | None) -> None:
    failed = table[table["failure"] != ""]
    if out is None:
        shown = table[_SHOWN].astype(dict.fromkeys(_WHOLE, float))
        print(shown.to_string(index=False, float_format="{:.6g}".format, na_rep=""))
        for name, caution in zip(table["sample"], table["caution"], strict=True):
            if caution:
                print(f"{name!r}: caution: {caution}")
    for name, reason in zip(failed["sample"], failed["failure"], strict=True):
        print(f"{name!r} failed: {reason}")
    print(f"{len(table):,} samples, {len(failed):,} failed" + (f", in {out}" if out else ""))


def _run(args: argparse.Namespace) -> Ranking:
    check_level(args.level)
    if args.replicates is not None:
        check_replicates(args.replicates)
    if args.rng is not None and args.rng < 0:
        raise ValueError(f"--rng {args.rng} must be 0 or more")
    data = read_abundances(_source(args), **_reading(args))
    ranking = fit_all(data, **_fitting(args))
    best, half = ranking.best, s_half(data)
    verdict = ranking.verdict(args.level) if ranking._tailed() else None
    shown = list(ranking) if args.intervals else [best]
    intervals = {f.family: _intervals(f, args.level) for f in shown}
    seed = np.random.SeedSequence(args.rng).entropy
    test = args.replicates and best.goodness_of_fit(replicates=args.replicates, rng=seed)

    if args.json:
        # The table's report shows them, but nobody reads JSON for warnings.
        for warning in data.report.warnings:
            print("nichelab: warning:", _as_flags(warning), file=sys.stderr)
        fits = [
            row | {"intervals": intervals.get(f.family), "notes": f.notes}
            for f, row in zip(ranking, ranking._rows(), strict=True)
        ]
        print_json(
            {
                "species": len(data),
                "total": data.sum(),
                "s_half": half,
                "evenness": half / len(data),
                "report": dataclasses.asdict(data.report),
                "discrete": best.discrete,
                "lower": best.lower,
                "level": args.level,
                "fits": fits,
                "refused": ranking.refused,
                "verdict": verdict and dataclasses.asdict(verdict),
                "goodness_of_fit": test and dataclasses.asdict(test) | {"rng": str(seed)},
                "octaves": best.octaves().reset_index().to_dict("list"),
            }
        )
        return ranking
    print(_as_flags(str(data)), ranking, sep="\n\n", end="\n\n")
    for family, ends in intervals.items():
        spans = ", ".join(f"{name} {low:.5g} to {high:.5g}" for name, (low, high) in ends.items())
        print(f"{family}, {100 * args.level:g}% intervals: {spans}")
    if test:
        print(
            f"{best.family}, goodness of fit: KS distance {test.statistic:.3g}, "
            f"p = {test.pvalue:.3g} ({test.replicates} replicates, --rng {seed})"
        )
    no_tail = "none, as no fitted law has a power-law tail"
    print("verdict:", verdict or f"{no_tail}; S_half = {half}, S_half/S = {half / len(data):.3g}")
    return ranking


def run(args: argparse.Namespace) -> int:
    """Read the table, fit it, and print the ranking and the verdict."""
    for flag in ("plot", "replicates", "intervals") if args.each_sample else ("out", "workers"):
        if (value := getattr(args, flag)) is not None and value is not False:
            raise ValueError(
                f"--{flag} {'does not go with' if args.each_sample else 'needs'} --each-sample"
            )
    if args.plot is not None:
        from validate._images import check_path

        check_path(args.plot)
    try:
        if args.each_sample:
            _run_each(args)
            return 0
        ranking = _run(args)
    except ValueError as error:
        # A message that is about the file itself starts with its name, unquoted.
        name = args.file if str(error).startswith(args.file + " ") else ""
        raise ValueError(name + _as_flags(str(error).removeprefix(name))) from None
    if args.plot is not None:
        _plot(ranking, args.plot, Path(args.file).name)
    return 0
