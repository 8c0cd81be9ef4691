"""``nichelab check``: theory against simulation."""

import argparse

from theory._core.registry import MODELS
from validate._compare import compare
from validate.cli import _flags
from validate.cli._output import print_json


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = "With no MODEL, every model is checked at its paper's parameters."
    parser.add_argument("--rng", "--seed", type=int, default=1, help="the seed (default 1)")
    for name, sub in _flags.model_parsers(parser, required=False):
        _flags.add_run_flags(sub, name)
        _flags.add_common(sub, "--rng", "--seed", type=int, help="the seed (default 1)")
        sub.add_argument("--plot", metavar="FILE", help="save a plot of theory against the run")


def run(args: argparse.Namespace) -> int:
    """Check one model, or all; return 1 if any check fails."""
    plot = getattr(args, "plot", None)
    if plot is not None:
        from validate import _images, _style

        _images.check_path(plot)
    reports: list[dict[str, object]] = []
    for name in [args.model] if args.model else MODELS:
        model = _flags.build_model(name, _flags.parameters(args) if args.model else {})
        result = compare(model, rng=args.rng, **(_flags.run_arguments(args) if args.model else {}))
        if not args.json:
            print("\n" * bool(reports) + repr(result), flush=True)
        reports.append(
            {
                "model": name,
                "parameters": model.params,
                "seed": result.run.seed,
                "events": result.run.events,
                "passed": result.passed,
                "mixed": result.mixed,
                "warnings": result.run.warnings,
                "table": result.table.to_dict("records"),
            }
        )
    passed = all(report["passed"] for report in reports)
    if args.json:
        print_json({"passed": passed, "checks": reports})
    if plot is not None:
        figure, (ax,) = _style.panels(size=(6.4, 4.4))
        result.plot(ax)
        _images.save(figure, plot)
    return 0 if passed else 1
