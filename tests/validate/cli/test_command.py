import json
import re

import pytest
import xarray as xr

import sim
import theory
from theory._core.registry import MODELS

POINT = ("--S", 30, "--K", 100, "--mu", 0.1, "--rho", 0.5)


def test_check_covers_every_model(command):
    status, out, _ = command("check", "--json")
    report = json.loads(out)
    assert status == 0
    assert [(c["model"], c["passed"], c["mixed"]) for c in report["checks"]] == [
        (m, True, True) for m in MODELS
    ]


def test_check_fails_when_theory_is_wrong(command, monkeypatch, tmp_path):
    real = theory.Island.sad
    monkeypatch.setattr(theory.Island, "sad", lambda m, *args: real(m.subs(mu=0.13), *args))
    status, out, _ = command(
        "check", "island", *POINT, "--events", "1e7", "--plot", tmp_path / "a.png"
    )
    assert status == 1
    assert re.search(r"sad +product .* 0.003 +FAIL", out)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_derive_lists_prints_and_evaluates(command):
    assert "passage_time" in command("derive", "island")[1]
    assert "no net flux" in command("derive", "island", "sad")[1]
    assert r"\begin{aligned}" in command("derive", "island", "sad", "--format", "latex")[1]
    assert "def sad(" in command("derive", "island", "sad", "--format", "python")[1]
    out = command("derive", "island", "sad", *POINT, "--n=0", "--dps", 40, "--json")[1]
    assert json.loads(out)["value"] == "0.6537991656998487350080628341494935978897"


def test_simulate_writes_a_run_and_a_community_that_fit_reads(command, tmp_path):
    run, table = tmp_path / "run.nc", tmp_path / "community.csv"
    words = (
        "simulate",
        "island",
        "--S",
        300,
        "--K",
        5000,
        "--mu",
        1,
        "--rho",
        1,
        "--events",
        "1e7",
        "--seed",
        4,
    )
    status, out, _ = command(*words, "--out", run, "--community", table, "--json")
    assert status == 0
    assert json.loads(out)["summary"]["mean"]["value"] == sim.load(run).sad().mean()
    import validate

    assert sum(validate.read_abundances(table)) == sim.load(run).community().sum()


def test_a_run_saved_under_the_name_of_a_table_brings_a_warning(command, tmp_path):
    status, _, err = command("simulate", "island", "--events", 100, "--out", tmp_path / "a.csv")
    assert status == 0
    assert "NetCDF, not as .csv" in err


def test_sweep_prints_or_stores(command, tmp_path):
    words = (
        "sweep",
        "island",
        "--mu",
        "1e-3:1:4:log",
        "--rho",
        "0.5,1",
        "--workers",
        1,
        "--method",
        "mean-field",
    )
    _, out, err = command(*words)
    assert len(out.splitlines()) == 9
    assert err == "nichelab: swept mu, rho at S=30, K=100, r_plus=2, r_minus=1\n"
    assert "8 points, 0 failed" in command(*words, "--store", tmp_path / "a.nc")[1]
    stored = xr.load_dataset(tmp_path / "a.nc")
    assert stored["p0"][2, 0] == pytest.approx(0.65379916569985)


def test_figure_lists_and_draws(command, tmp_path):
    listed = json.loads(command("figure", "--json")[1])
    assert {row["model"] for row in listed} == set(MODELS)
    assert command("figure", "island", "si8", "--out", tmp_path, "--dpi", 30)[0] == 0
    assert (tmp_path / "island-si8.png").stat().st_size > 1000


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "COMMAND"),
        ("check island --K -1", "K=-1"),
        ("check island --rho 1.5", "rho=1.5"),
        ("check island --S 2.5", "S=2.5"),
        ("check island --mu nan", "mu=nan"),
        ("check island --mu 1e999999999", "mu=inf"),
        ("check island --r_plus 1", "r_plus=1"),
        ("check island --plot missing/a.png", "does not exist"),
        ("check island --plot a.docx", ".png"),
        ("check atoll", "atoll"),
        ("check island --colour 1", "--colour"),
        ("derive island nothing", "'nothing'"),
        ("derive island sad --n 1", "needs a value"),
        ("derive island sad --n", "--name value"),
        ("derive island sad --n __import__('os')", "n="),
        ("derive island fixed_point --S 3 --K 9 --mu 1 --rho 0 --dps 0", "dps=0"),
        ("simulate island --events 1e15 --out missing/run.nc", "does not exist"),
        ("sweep island --mu 1", "several values"),
        ("sweep island --mu 0:1:5:log", "above zero"),
        ("sweep island --rho 2,3 --workers 1", "rho=2"),
        ("figure island fig99", "fig99"),
        ("errata atoll", "atoll"),
    ],
)
def test_bad_input_gets_one_line(command, words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = command(*words.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_sweep_sends_a_method_to_the_side_that_knows_it(command):
    words = "sweep island --S 2 --K 5 --r_minus 3 --r_plus 4,5 --by both --events 1e4 --workers 1"
    for method in ("mean-field", "langevin"):
        status, out, _ = command(*words.split(), "--method", method, "--json")
        assert (status, [p["failure"] for p in json.loads(out)["points"]]) == (0, ["", ""])
