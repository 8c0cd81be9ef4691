"""``nichelab derive``: print a derivation, or evaluate it."""

import argparse

import sympy as sp

from theory._core.parameters import choose
from theory._core.registry import MODELS, model_class
from validate.cli import _flags
from validate.cli._output import print_json


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.epilog = (
        "Example: nichelab derive island sad --S 30 --K 100 --mu 0.1 --rho 0.5 --n 0 --dps 50"
    )
    for _, sub in _flags.model_parsers(parser, required=False):
        sub.epilog = "Any other symbol of the formula is a flag too, such as --n 0."
        sub.add_argument("formula", nargs="?", help="its name; leave it out for the list")
        sub.add_argument("--format", choices=("text", "latex", "python"), default="text")
        sub.add_argument("--dps", type=int, help="evaluate to this many digits")
        sub.set_defaults(takes_extras=True)


def _symbols(words: list[str]) -> dict[str, _flags.Value]:
    """Read the flags that only the formula knows."""
    flat = [part for word in words for part in (word.split("=", 1) if word[:2] == "--" else [word])]
    names, texts = flat[::2], flat[1::2]
    if len(names) != len(texts) or not all(name.startswith("--") for name in names):
        raise ValueError(f"cannot read {' '.join(words)!r}: give each symbol as --name value")
    try:
        return {n[2:].replace("-", "_"): _flags.value(t) for n, t in zip(names, texts, strict=True)}
    except argparse.ArgumentTypeError as error:
        raise ValueError(str(error)) from None


def _list(names: list[str], as_json: bool) -> None:
    rows = [
        {"model": name, "formula": f.name, "source": f.source, "symbols": list(f.symbols)}
        for name in names
        for f in model_class(name).formulas().values()
    ]
    if as_json:
        print_json(rows)
    else:
        print("\n".join(f"{r['model']:<17} {r['formula']:<28} {r['source']}" for r in rows))


def run(args: argparse.Namespace) -> int:
    """List the formulas, print one, or evaluate it if any value is given."""
    values = (_flags.parameters(args) | _symbols(args.extras)) if args.model else {}
    if not args.model or args.formula is None:
        if values or getattr(args, "dps", None) is not None:
            raise ValueError(
                f"name the formula to evaluate: nichelab derive {args.model} lists them"
            )
        _list([args.model] if args.model else list(MODELS), args.json)
        return 0
    formulas = model_class(args.model).formulas()
    formula = formulas[choose("formula", args.formula.replace("-", "_"), formulas)]
    report = {"model": args.model, "formula": formula.name, "source": formula.source}
    if values or args.dps is not None:
        if args.format != "text":
            raise ValueError(f"--format {args.format} prints the formula, so it takes no values")
        result = formula.evaluate(args.dps, **values)
        # JSON numbers are float64, so more digits travel as text.
        report |= {"values": values, "dps": args.dps, "value": result}
        text = str(result)
        if isinstance(formula.expr, sp.Eq):
            text = f"left side minus right side: {text}"
    else:
        printers = {"text": formula.__str__, "python": formula.python}
        text = printers.get(args.format, lambda: formula.latex(steps=True))()
        steps = [{"text": step.text, "expr": str(step.expr)} for step in formula.steps]
        report |= {"expr": str(formula.expr), "steps": steps, args.format: text}
        report |= {
            "compact": str(formula.compact),
            "where": {symbol.name: str(value) for symbol, value in formula.where.items()},
            "conditions": [str(condition) for condition in formula.conditions],
        }
    if args.json:
        print_json(report)
    else:
        print(text)
    return 0
