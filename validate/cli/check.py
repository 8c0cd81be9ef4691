"""``nichelab check``: theory against simulation."""

import argparse
from collections.abc import Iterator

from sim._runs.run import Run
from theory._core.registry import MODELS
from validate._compare import Comparison, compare
from validate.cli import _flags, _trajectory
from validate.cli._output import print_json

# Of several verdicts, the first of these counts.
STATUS = {"failed": 1, "inconclusive": 3, "passed": 0}


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = "With no MODEL, every model is checked at its paper's parameters."
    parser.add_argument("--rng", "--seed", type=int, default=1, help="the seed (default 1)")
    parser.add_argument(
        "--trajectory", nargs=1, metavar="FILE", help="check a saved run, of your own model too"
    )
    parser.add_argument("--plot", metavar="FILE", help="with it, save a plot of theory against it")
    for name, sub in _flags.model_parsers(parser, required=False):
        _flags.add_run_flags(sub, name)
        _flags.add_common(sub, "--rng", "--seed", type=int, help="the seed (default 1)")
        _flags.add_common(sub, "--plot", metavar="FILE", help="save a plot of theory and the run")
        _trajectory.add_flags(sub)


def _comparisons(args: argparse.Namespace) -> Iterator[Comparison[Run]]:
    """Yield the check of the given files, of the given model, or of every model."""
    model = _flags.build_model(args.model, _flags.parameters(args)) if args.model else None
    if (recorded := _trajectory.recorded_run(args, model)) is not None:
        # A saved run knows its parameters.
        stated = model and (_flags.parameters(args) or type(model) is not type(recorded.model))
        yield compare(model if model and stated else recorded.model, recorded)
    elif model is not None:
        yield compare(model, rng=args.rng, **_flags.run_arguments(args))
    elif args.plot is not None:
        raise ValueError("--plot needs a MODEL or a --trajectory")
    else:
        yield from (compare(_flags.paper_model(name), rng=args.rng) for name in MODELS)


def run(args: argparse.Namespace) -> int:
    """Check one model, or all; return 1 if any check fails, else 3 if any is inconclusive."""
    plot = args.plot
    if plot is not None:
        from validate import _images, _style

        _images.check_path(plot)
    reports: list[dict[str, object]] = []
    for result in _comparisons(args):
        if not args.json:
            print("\n" * bool(reports) + repr(result), flush=True)
        reports.append(
            {
                "model": result._model._name,
                "parameters": result._model.params,
                "settings": result.run.settings,
                "seed": result.run.seed,
                "events": result.run.events,
                "verdict": result.verdict,
                "reason": result.reason,
                "passed": result.passed,
                "mixed": result.mixed,
                "warnings": result.run.warnings,
                "table": result.table.to_dict("records"),
            }
        )
    verdict = next(name for name in STATUS if any(r["verdict"] == name for r in reports))
    if args.json:
        print_json({"verdict": verdict, "passed": verdict == "passed", "checks": reports})
    if plot is not None:
        figure, (ax,) = _style.panels(size=(6.4, 4.4))
        result.plot(ax)
        _images.save(figure, plot)
    return STATUS[verdict]
