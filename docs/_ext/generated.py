"""Write the parts of the manual that come from the code.

A page asks for one with a comment on a line of its own, such as ``<!-- formulas: island -->``.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path

from notebooks import BLOCK
from sphinx.application import Sphinx

from theory import Derivation
from theory._core.registry import model_class
from validate.cli import _parser

REQUEST = re.compile(r"^<!-- (formulas|command): (\w+) -->$", re.MULTILINE)


def _escaped(text: str) -> str:
    return re.sub(r"([\\`*_$<>\[\]])", r"\\\1", text)


def _conclusion(formula: Derivation) -> str:
    """Return what follows a derivation's last sentence: unlike `latex()`, it has the left side."""
    rows = re.split(r"^&\\text.*\n", formula.latex(steps=True), flags=re.MULTILINE)[-1]
    return "\\begin{aligned}\n" + rows.replace("&\\qquad ", "&")


def formulas(model: str) -> Iterator[str]:
    """Yield each formula of a published model: its name, its source, its result and its steps."""
    for name, formula in model_class(model).formulas().items():
        yield f"### `{name}`"
        yield f"{_escaped(formula.source)}."
        yield f"$$\n{_conclusion(formula)}\n$$"
        yield f"<details><summary>The derivation, in {len(formula.steps)} steps</summary>"
        yield f"$$\n{formula.latex(steps=True)}\n$$"
        yield "</details>"


def _children(parser: argparse.ArgumentParser) -> list[argparse.ArgumentParser]:
    """Return the parsers of a command's subcommands, each once although it has aliases."""
    groups = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return list(dict.fromkeys(child for group in groups for child in group.choices.values()))


def command(name: str) -> Iterator[str]:
    """Yield the help of a subcommand, and that for each model."""
    (parser,) = (p for p in _children(_parser(name)) if p.prog.split()[-1] == name)
    yield f"```text\n{parser.format_help()}```"
    for child in _children(parser):
        yield f"<details><summary><code>{child.prog}</code></summary>"
        yield f"```text\n{child.format_help()}```"
        yield "</details>"


def _fill(app: Sphinx, page: str, source: list[str]) -> None:
    writers = {"formulas": formulas, "command": command}
    source[0] = REQUEST.sub(lambda found: "\n\n".join(writers[found[1]](found[2])), source[0])
    if app.env.doc2path(page).suffix == ".md" and BLOCK.search(source[0]):
        link = f"{{nb-download}}`Download this page as a notebook <{Path(page).name}.ipynb>`"
        source[0] += f"\n{link}. Its links to other pages work only here.\n"


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the extension."""
    app.connect("source-read", _fill)
    return {"parallel_read_safe": True}
