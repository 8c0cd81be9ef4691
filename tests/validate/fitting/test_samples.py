"""A row for each sample of a table."""

import csv
import io
import json

import pandas as pd
import pytest
import sympy as sp

from theory import BirthDeath
from validate import fit, fit_samples

TABLE = """species,=north,empty,flat,south
ash,90,0,1,3
elm,14,0,1,0
fir,2,0,1,40
oak,1,0,1,1
yew,1,0,1,7
"""


@pytest.fixture
def table(tmp_path):
    (path := tmp_path / "plots.csv").write_text(TABLE)
    return path


def test_a_sample_that_fails_leaves_the_rest(table, capsys):
    rows = fit_samples(table, families="log-series", workers=1, progress=True)
    assert list(rows.index) == ["=north", "empty", "flat", "south"]
    assert list(rows["best"]) == ["log-series", "", "", "log-series"]
    alone = fit([3, 40, 1, 7], "log-series")
    south = rows.loc["south", ["species", "total", "aic", "log-series: alpha", "failure"]]
    assert south.tolist() == [4, 51, alone.aic, alone.params["alpha"], ""]
    assert "no species is present" in rows.loc["empty", "failure"]
    assert "cannot determine" in rows.loc["flat", "failure"]
    assert rows.loc["flat", "species"] == 5
    assert "0/3" in capsys.readouterr().err


def test_a_users_chain_reaches_the_workers(table):
    n, b = sp.symbols("n b")
    rows = fit_samples(table, families={"mine": BirthDeath(b * n, n, n)}, workers=2)
    assert rows.loc["south", "aic (mine)"] == pytest.approx(fit([3, 40, 1, 7], "log-series").aic)


@pytest.mark.parametrize(
    "options", [{"families": "zipf"}, {"lower": -1}, {"level": 95}, {"workers": 0}, {"discrete": 2}]
)
def test_bad_arguments_are_no_samples_fault(table, options):
    with pytest.raises(ValueError, match=next(iter(options))[:5]):
        fit_samples(table, **options)


def test_the_command_saves_names_as_text(command, table, tmp_path):
    path = tmp_path / "rows.csv"
    words = "fit", table, "--each-sample", "--no-discrete", "--family", "pareto", "--workers", 1
    status, out, _ = command(*words, "--out", path, "--json")
    rows = json.loads(out)["samples"]
    assert (status, rows[0]["sample"], rows[1]["aic"]) == (0, "=north", None)
    assert [repr(row["species"]) for row in rows] == ["5", "None", "5", "4"]
    assert next(csv.DictReader(io.StringIO(path.read_text())))["sample"] == "'=north"
    saved = pd.read_csv(path)
    assert saved.loc[3, "pareto: beta"] == pytest.approx(rows[3]["pareto: beta"])
    assert saved.loc[3, "phase"] == fit([3, 40, 1, 7], "pareto").verdict().phase


def test_a_column_without_a_row_is_reported(command, table):
    table.write_text("species,north,south,habit\nash,9,3,tree\nelm,2,1,tree\nivy,1,7,vine\n")
    rows = fit_samples(table, families="log-series", workers=1, layout="species-rows")
    assert (list(rows.index), list(rows.attrs["dropped"])) == (
        ["north", "south"],
        ["column 'habit'"],
    )
    words = "--each-sample --family log-series --workers 1 --layout species-rows"
    assert "dropped column 'habit'" in command("fit", table, *words.split())[1]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--out rows.csv", "--out needs --each-sample"),
        ("--each-sample --plot fit.png", "--plot does not go with"),
        ("--each-sample --out plots.csv", "the table that is to be read"),
        ("--each-sample --sample flat", "every sample failed; 'flat'"),
    ],
)
def test_the_commands_errors(command, table, monkeypatch, words, message):
    monkeypatch.chdir(table.parent)
    status, out, error = command("fit", table, *words.split())
    assert (status, out, table.read_text()) == (2, "", TABLE)
    assert message in error
