import inspect
import json

import numpy as np
import pytest

from validate import fit, read_abundances
from validate.cli.fit import _READING

MASSES = (10 / np.random.default_rng(1).gamma(0.5, size=200)).round(4)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "a $table$.csv"
    rows = [f"sp{k},{mass},{k % 7}" for k, mass in enumerate(MASSES)]
    path.write_text("\n".join(["species,biomass,count", *rows, "Total,1,1"]))
    return path


def test_ranking_verdict_and_plot(command, table, tmp_path):
    status, out, _ = command("fit", table, "--column", "biomass", "--plot", tmp_path / "fit.svg")
    assert status == 0
    assert "dropped row 202 ('Total'): a total" in out
    assert out.index("\ninverse-gamma") < out.index("\nlognormal") < out.index("verdict: dominance")
    assert "fitted quantile" in (tmp_path / "fit.svg").read_text()


def test_json_holds_the_same_numbers(command, table):
    words = "--column 2 --family gamma --family inverse-gamma --intervals --replicates 19 --rng 3"
    result = json.loads(command("fit", table, *words.split(), "--lower", 5, "--json")[1])
    f = fit(MASSES, "inverse-gamma", lower=5)
    best, other = result["fits"]
    assert (best["params"], best["loglik"]) == (f.params, f.loglik)
    assert result["verdict"]["interval"] == best["intervals"]["beta"] == list(f.interval("beta"))
    assert other["intervals"].keys() == {"shape", "scale"}
    assert result["goodness_of_fit"]["pvalue"] == f.goodness_of_fit(replicates=19, rng=3).pvalue


def test_no_verdict_without_a_tail(command, table):
    status, out, _ = command("fit", table, "--column", "count", "--family", "log-series")
    assert status == 0
    assert "verdict: none" in out
    assert "dropped 29 species" in out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "pass --column 'count'"),
        ("--column 2 --family volkov", "whole numbers"),
        ("--column 3 --family volkov --no-discrete", "with --no-discrete choose"),
        ("--column 2 --level 95", "--level 95.0 must"),
        ("--column 2 --replicates 0", "--replicates 0 must"),
        ("--column 2 --plot fit.doc", ".png"),
    ],
)
def test_errors_are_one_line_and_name_flags(command, table, words, message):
    status, out, error = command("fit", table, *words.split())
    assert (status, out, error.count("\n")) == (2, "", 1)
    assert message in error


def test_every_reading_option_is_a_flag():
    assert {"path", *_READING} == set(inspect.signature(read_abundances).parameters)


def test_the_lower_bound_may_be_automatic(command, table):
    words = "--column 2 --family power-law --lower auto --json"
    result = json.loads(command("fit", table, *words.split())[1])
    f = fit(MASSES, "power-law", lower="auto")
    assert result["lower"] == result["verdict"]["lower"] == f.lower
    assert result["verdict"]["interval"] == list(f.interval("beta"))


@pytest.mark.parametrize("form", [[], ["--json"]])
def test_the_readers_warnings_are_shown_once(command, tmp_path, form):
    (path := tmp_path / "seen.csv").write_text("species,a,b,c\nash,1,1,1\nelm,0,1,0\noak,1,0,1\n")
    (warning,) = read_abundances(path).report.warnings
    _, out, error = command("fit", path, "--family", "log-series", *form)
    assert (error if form else out + error).count(f"warning: {warning[:20]}") == 1
