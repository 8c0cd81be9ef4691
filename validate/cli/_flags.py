"""Flags that several subcommands share."""

import argparse
import dataclasses
import importlib
import json
from collections.abc import Callable, Container, Iterable, Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from theory._core.registry import MODELS, model_class, options_of

if TYPE_CHECKING:
    from theory._core.model import Model

RUN_FLAGS = {
    "events": "events (or steps) per replicate",
    "time": "model time per replicate",
    "burn_in": "events or time to discard first",
    "replicates": "independent copies",
    "threads": "threads to use",
}


# What a flag may hold.
Value = float | Fraction | str | list[object]


def number(text: str) -> float | Fraction:
    """Read a whole number, a decimal or a fraction exactly."""
    try:
        value = float(Fraction(text) if "/" in text and len(text) < 200 else text)
        # Outside this range the exact form could be huge, and no parameter is valid anyway.
        if not 1e-300 < abs(value) < 1e300:
            return 0 if value == 0 else value
        fraction = Fraction(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None
    if fraction.denominator == 1:
        return int(fraction)
    return value if Fraction(str(value)) == fraction else fraction


def value(text: str) -> Value:
    """Read a number, a JSON list or truth value, or else a word."""
    try:
        return (
            json.loads(text) if text.startswith("[") or text in ("true", "false") else number(text)
        )
    except (json.JSONDecodeError, RecursionError):
        raise argparse.ArgumentTypeError(f"{text[:60]!r} is not a JSON list") from None
    except argparse.ArgumentTypeError:
        return text


def add_flag(
    parser: argparse._ActionsContainer, name: str, kind: Callable[[str], object], text: str
) -> None:
    """Add ``--name`` as spelt in Python, and with hyphens."""
    spellings = dict.fromkeys([f"--{name}", f"--{name.replace('_', '-')}"])
    parser.add_argument(*spellings, dest=name, type=kind, metavar="X", help=text.replace("%", "%%"))


def add_common(parser: argparse._ActionsContainer, *flags: str, **options: Any) -> None:
    """Add a flag to a subcommand's own parser, without overwriting a value given before it."""
    parser.add_argument(*flags, default=argparse.SUPPRESS, **options)


def model_parsers(
    parser: argparse.ArgumentParser, *, required: bool, kind: Callable[[str], object] = value
) -> Iterator[tuple[str, argparse.ArgumentParser]]:
    """Add a subparser per model, with a flag per parameter, and yield each."""
    models = parser.add_subparsers(dest="model", required=required, metavar="MODEL")
    for name in MODELS:
        cls = model_class(name)
        summary = cls.__doc__.splitlines()[0]
        aliases = [name.replace("_", "-")] if "_" in name else []
        sub = models.add_parser(name, aliases=aliases, help=summary, description=summary)
        sub.set_defaults(model=name)
        add_common(sub, "--json", action="store_true", help="print JSON, not a table")
        group = sub.add_argument_group("parameters")
        for field in dataclasses.fields(cls):
            optional = field.default not in (None, dataclasses.MISSING)
            text = field.metadata["doc"] + (f" (default {field.default:g})" if optional else "")
            add_flag(group, field.name, kind, text)
        yield name, sub


def given(args: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    """Return those of the named flags that were given."""
    return {name: found for name in names if (found := getattr(args, name, None)) is not None}


def parameters(args: argparse.Namespace) -> dict[str, Any]:
    """Return the model parameters that were given."""
    return given(args, model_class(args.model)._domains())


def paper_model(name: str) -> "Model":
    """Return a model at its paper's parameters."""
    return importlib.import_module(f"validate.checks.{name}").PAPER


def build_model(name: str, values: dict[str, Any]) -> "Model":
    """Return the model with these values, or its paper's if there are none.

    A parameter left out takes its default as in Python, or the paper's value if it has none.
    """
    cls, paper = model_class(name), paper_model(name)
    needed = [f.name for f in dataclasses.fields(cls) if f.default is dataclasses.MISSING]
    return cls(**({key: getattr(paper, key) for key in needed} | values)) if values else paper


def scheme_options(name: str) -> list[str]:
    """Return the options of a model's simulator."""
    return options_of(importlib.import_module(f"sim.{name}").simulator)


def add_run_flags(parser: argparse.ArgumentParser, name: str, shared: Container[str] = ()) -> None:
    """Add the flags of `sim.simulate` and of this model's simulator; theory has the `shared`."""
    group = parser.add_argument_group("simulation")
    for flag, text in RUN_FLAGS.items():
        add_flag(group, flag, number, text)
    for option in scheme_options(name):
        whose = "theory or simulator" if option in shared else "simulator"
        add_flag(group, option, value, f"{whose} option; see docs/{name}.md")


def run_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Return the arguments of `sim.simulate` that were given."""
    return given(args, [*RUN_FLAGS, *scheme_options(args.model)])
