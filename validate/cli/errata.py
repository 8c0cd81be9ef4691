"""``nichelab errata``: the papers' misprints, each with its check."""

import argparse
import dataclasses

from theory._core.errata import errata
from theory._core.registry import MODELS
from validate.cli._output import print_json

CAUTION = (
    "These concern the preprint texts, which we read as machine-extracted text. Some may be\n"
    "artefacts of that extraction, or be corrected in the published versions."
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument("model", nargs="?", help=f"only one of: {', '.join(MODELS)}")


def run(args: argparse.Namespace) -> int:
    """Print each erratum with its check; return 1 if a check does not confirm it."""
    rows = [(entry, entry.check()) for entry in errata(args.model and args.model.replace("-", "_"))]
    if args.json:
        print_json(
            [
                {"source": e.source, "printed": e.printed, "correct": e.correct}
                | {"confirmed": bool(check), "check": dataclasses.asdict(check)}
                for e, check in rows
            ]
        )
    else:
        print(CAUTION)
        for entry, check in rows:
            print(f"\n{entry.source}\n  printed  {entry.printed}\n  correct  {entry.correct}")
            print(f"  check    {check}{'' if check else ' (NOT CONFIRMED)'}")
    return 0 if all(check for _, check in rows) else 1
