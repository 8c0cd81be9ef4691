"""The manual's examples run, its links lead somewhere, and its reference is complete."""

import doctest
import pkgutil
import re
import shlex

import matplotlib.pyplot as plt
import pytest
import sympy as sp

import theory
from docs._ext import notebooks
from tests import public_api
from tests.processes import ROOT
from theory._core.registry import MODELS
from validate.cli import COMMANDS

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_run(page, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    scope, flags = {}, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for kind, block in notebooks.BLOCK.findall(page.read_text("utf-8")):
        if kind == "console":
            for line in notebooks.commands(block):
                status, _, err = command(*shlex.split(notebooks.arguments(line), comments=True))
                assert status == 0, f"{line}: {err}"
        elif ">>>" in block:
            test, report = doctest.DocTestParser().get_doctest(block, scope, page.name, None, 0), []
            doctest.DocTestRunner(optionflags=flags).run(test, out=report.append, clear_globs=False)
            assert not report, "".join(report)
            scope = test.globs
        else:
            exec(block, scope)
    plt.close("all")


@each_page
def test_links_resolve(page):
    targets = re.findall(r"(?:\]\(|src=\")(?!https?:)([\w./-]+\.\w+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_stored_picture_is_shown():
    text = "".join(page.read_text("utf-8") for page in PAGES)
    assert [f.name for f in (DOCS / "figures").iterdir() if f"figures/{f.name}" not in text] == []


def test_the_readme_shows_the_formula_that_its_example_derives():
    n, mu, K = sp.symbols("n mu K", positive=True)
    formula = theory.BirthDeath(mu + 2 * n, n + n**2 / K, n).formulas()["sad"]
    assert f"P(n) = {formula.latex()}\n" in (ROOT / "README.md").read_text("utf-8")


def test_the_reference_has_every_public_name_once():
    text = "".join(page.read_text("utf-8") for page in (DOCS / "reference").glob("*.rst"))
    listed = [pkgutil.resolve_name(name) for name in re.findall(r"\.\. auto\w+:: (\S+)", text)]
    assert sorted(listed, key=id) == sorted(set(public_api.objects()), key=id)


@pytest.mark.parametrize(("page", "names"), [("catalogue", MODELS), ("command", COMMANDS)])
def test_generated_pages_ask_for_everything(page, names):
    asked = re.findall(r"<!-- \w+: (\w+) -->", (DOCS / f"{page}.md").read_text("utf-8"))
    assert sorted(asked) == sorted(names)


def test_a_page_becomes_cells_without_its_written_results():
    page = (
        "Text.\n"
        "```python\n>>> x = 2\n>>> x + 1\n99\n>>> 1 / 0\n"
        "Traceback (most recent call last):\nZeroDivisionError: ...\n>>> y = x\n\n```\n"
        "```sh\nrm file\n```\n"
        "```console\n$ nichelab errata \\\n  island\nold output\n```\n"
    )
    setup, *cells = notebooks.read(page).cells
    assert setup.metadata.tags == ["remove-cell"]
    assert [(cell.source.strip(), cell.metadata.get("tags")) for cell in cells] == [
        ("Text.", None),
        ("x = 2\nx + 1", []),
        ("1 / 0", ["raises-exception"]),
        ("y = x", []),
        ("```sh\nrm file\n```", None),
        ("```console\n$ nichelab errata \\\n  island\n```", None),
        ("nichelab('errata    island')", ["remove-input"]),
    ]
    with pytest.raises(ValueError, match="in an sh block"):
        notebooks.read("```console\n$ rm file\n```\n")
