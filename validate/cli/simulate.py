"""``nichelab simulate``: one run, its summary, and its files."""

import argparse
import contextlib
import sys

import sim
from sim._runs.files import writable, write_whole
from theory._numerics.errors import RefusalError
from validate._compare import run_options
from validate._netcdf import misnamed
from validate.cli import _flags
from validate.cli._output import print_json


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    for name, sub in _flags.model_parsers(parser, required=True):
        _flags.add_run_flags(sub, name)
        sub.add_argument("--rng", "--seed", type=int, help="the seed (default: a new one)")
        sub.add_argument(
            "--record", type=float, metavar="T", help="keep the state at this interval"
        )
        sub.add_argument("--out", "--save", "-o", metavar="FILE", help="save the run as NetCDF")
        sub.add_argument(
            "--community", metavar="FILE", help="save the final abundances as CSV, for nichelab fit"
        )


def run(args: argparse.Namespace) -> int:
    """Simulate, save what was asked for, and print the summary."""
    model = _flags.build_model(args.model, _flags.parameters(args))
    options = _flags.run_arguments(args)
    targets = [writable(path) for path in (args.out, args.community) if path is not None]
    if len(set(targets)) < len(targets):
        raise ValueError("--out and --community name the same file")
    if not options.keys() & {"events", "time"}:
        try:
            options = run_options(model, options)
        except RefusalError:
            raise ValueError("give the length of the run as --events or --time") from None
    result = sim.simulate(model, rng=args.rng, record=args.record, **options)
    # Neither a full disk nor a closed pipe may cost the other outputs.
    with contextlib.ExitStack() as outputs:
        outputs.callback(_print_summary, args, result)
        if args.community is not None:
            outputs.callback(_save_community, result, args.community)
        if args.out is not None:
            result.save(args.out)
            if warning := misnamed(args.out):
                print("nichelab: warning:", warning, file=sys.stderr)
    return 0


def _save_community(result: sim.Run, path: str) -> None:
    rows = [f"sp{k},{n!r}\n" for k, n in enumerate(result.community().tolist(), 1)]
    write_whole(path, ("species,abundance\n" + "".join(rows)).encode())


def _print_summary(args: argparse.Namespace, result: sim.Run) -> None:
    model = result.model
    summary, warnings = result.summary(), result.warnings
    if args.json:
        print_json(
            {
                "model": args.model,
                "parameters": model.params,
                "settings": result.settings,
                "seed": result.seed,
                "events": result.events,
                "time": result.time,
                "mixed": not warnings,
                "warnings": warnings,
                "summary": {
                    name: {"value": float(v), "error": v.error} if hasattr(v, "error") else v
                    for name, v in summary.items()
                },
            }
        )
        return
    print(f"{model!r}: {result.events:,} events, time {result.time:.6g}, seed {result.seed}")
    for name, value in summary.items():
        print(f"  {name:<18} {value}")
    for reason in warnings:
        print(f"The run has not mixed: {reason}.")
