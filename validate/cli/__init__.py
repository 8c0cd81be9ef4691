"""The ``nichelab`` command.

Each subcommand is a module here with ``configure(parser)`` and ``run(args) -> int``. Only the
chosen one is imported, so ``nichelab --help`` loads no numerical library.
"""

import argparse
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from theory import __version__
from theory._numerics.errors import ConvergenceError

COMMANDS = {
    "check": "cross-check theory against simulation",
    "derive": "print a derivation, or evaluate it",
    "errata": "list the papers' misprints, and check them",
    "simulate": "simulate a model",
    "sweep": "evaluate a model over a grid of parameters",
    "figure": "list or draw the papers' figures",
    "fit": "fit abundance laws to a table",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # No abbreviations: --mu must never be taken for --mu_c.
        super().__init__(allow_abbrev=False, **options)
        # argparse would read -1e-3 as a flag.
        self._negative_number_matcher = re.compile(r"^-(\.?\d|inf$)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    parser = _Parser(
        prog="nichelab",
        description="Derive, evaluate and check the theory of large ecological communities.",
        epilog="Exit status: 0 on success, 1 when a check fails, 2 on bad input, "
        "3 when a check is inconclusive.",
    )
    parser.add_argument("--version", action="version", version=f"nichelab {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name == chosen:
            module = importlib.import_module(f"{__name__}.{name}")
            command.add_argument("--json", action="store_true", help="print JSON, not a table")
            command.set_defaults(run=module.run)
            module.configure(command)
    return parser


def _complain(error: BaseException, status: int) -> int:
    print("nichelab: error:", " ".join(str(error).split()), file=sys.stderr)
    return status


def _drop_output() -> None:
    """Keep the interpreter's last flush quiet, once the output can take no more."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command on `argv` (by default the process's arguments) and return its status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks must not cost the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        args, extras = _parser(words[0] if words else None).parse_known_args(words)
        args.extras = extras
        if extras and not getattr(args, "takes_extras", False):
            raise ValueError(f"unrecognized arguments: {' '.join(extras)}")
        status = int(args.run(args))
        sys.stdout.flush()
        return status
    except BrokenPipeError:
        # The reader has gone, as with `| head`.
        _drop_output()
        return 141
    except (ValueError, OSError) as error:
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return _complain(error, 2)
    except ConvergenceError as error:
        return _complain(error, 1)
    except KeyboardInterrupt:
        print("nichelab: interrupted", file=sys.stderr)
        return 130
