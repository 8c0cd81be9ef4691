"""The manual's examples run, and its links lead somewhere."""

import doctest
import re
import shlex

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


@each_page
def test_examples_run(page, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    scope, flags = {}, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for kind, block in re.findall(
        r"^```(python|console)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M
    ):
        if kind == "console":
            for line in re.findall(r"^\$ nichelab (.*)", block.replace("\\\n", " "), re.M):
                status, _, err = command(*shlex.split(line, comments=True))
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
    targets = re.findall(r"(?:\]\(|src=\")(?!https?:)([^)#\"]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_tutorial_runs(tmp_path):
    notebook = nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4)
    nbclient.NotebookClient(
        notebook, timeout=200, resources={"metadata": {"path": tmp_path}}
    ).execute()
    shown = [
        kind
        for cell in notebook.cells
        for out in cell.get("outputs", [])
        for kind in out.get("data", {})
    ]
    assert "text/latex" in shown
