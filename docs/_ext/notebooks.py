"""Turn a page of the manual into the notebook that MyST-NB executes.

A page is plain Markdown whose examples are doctests. So it shows its results when read as a file,
and the tests hold the code to them. The site drops those results, and shows what the code gives.
"""

import doctest
import re
from collections.abc import Iterator

from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook

BLOCK = re.compile(r"^```(python|console)\n(.*?)^```\n", re.DOTALL | re.MULTILINE)
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
SETUP = """\
# The manual's settings: short errors and warnings, sharp plots, no progress bars; and the command.
%env TQDM_MININTERVAL=1e9
%xmode Minimal
%matplotlib inline
%config InlineBackend.figure_formats = ["retina"]
import contextlib, shlex, sys, warnings
import matplotlib
import validate.cli

matplotlib.rcParams["figure.figsize"] = (6.4, 4)
warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\\n"


def nichelab(words):
    with contextlib.redirect_stderr(sys.stdout):
        assert validate.cli.main(shlex.split(words, comments=True)) == 0"""


def commands(block: str) -> list[str]:
    """Return the lines of a console block that start with a prompt, with their continuations."""
    return re.findall(r"^\$ (?:.*\\\n)*.*", block, re.MULTILINE)


def arguments(command: str) -> str:
    """Return what a console line passes to ``nichelab``."""
    if not command.startswith("$ nichelab "):
        raise ValueError(f"a console block runs nichelab alone; put {command!r} in an sh block")
    return command.removeprefix("$ nichelab ").replace("\\\n", " ")


def _code(source: str, *tags: str) -> NotebookNode:
    return new_code_cell(source.strip("\n"), metadata={"tags": list(tags)})


def _python(block: str) -> Iterator[NotebookNode]:
    """End a cell at each example that has a result, since a cell shows only its last value."""
    examples = doctest.DocTestParser().get_examples(block)
    source = "" if examples else block
    for example in examples:
        # A doctest cannot hold blank lines, which a function needs around it.
        defines = example.source.startswith(("def ", "@"))
        source += f"\n{example.source}\n" if defines else example.source
        if example.want:
            yield _code(source, *["raises-exception"] * bool(example.exc_msg))
            source = ""
    if source:
        yield _code(source)


def _console(block: str) -> Iterator[NotebookNode]:
    for command in commands(block):
        yield new_markdown_cell(f"```console\n{command}\n```")
        yield _code(f"nichelab({arguments(command)!r})", "remove-input")


def read(text: str) -> NotebookNode:
    """Return the notebook of a page."""
    cells, done = [], 0
    for found in BLOCK.finditer(text):
        cells.append(new_markdown_cell(text[done : found.start()]))
        cells += (_python if found[1] == "python" else _console)(found[2])
        done = found.end()
    cells.append(new_markdown_cell(text[done:]))
    cells = [cell for cell in cells if cell.source.strip()]
    if done:
        cells.insert(0, _code(SETUP, "remove-cell"))
    mode = {} if done else {"mystnb": {"execution_mode": "off"}}
    return new_notebook(cells=cells, metadata={"kernelspec": KERNEL} | mode)
