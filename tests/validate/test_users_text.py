"""A user's text stays text, and a user's files are named when they are in the way."""

import io

import matplotlib
import pytest
import sympy as sp
import xarray as xr
from matplotlib.figure import Figure

import validate
from tests.processes import launch
from theory import BirthDeath, Island
from validate._style import panels
from validate.cli import main

ODD = ["_control", "$5 to $6", r"$\nosuch$", r"50% \$ a\b"]


def drawn(figure):
    """Return a figure as SVG, in which plain text appears as it is shown."""
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        figure.savefig(out := io.StringIO(), format="svg")
    return out.getvalue()


def test_labels_are_shown_as_given():
    figure, (sad, rank, phases) = panels(1, 3)
    sad.plot([1], [1], label="the user's own")
    sad.plot([1], [1], label="_hidden on purpose")
    for label in ODD:
        validate.plot_sad(Island(3, 9, 1, 0.5).sad(), sad, label=label)
        validate.plot_rank_abundance([3, 2, 1], rank, label=label)
    regimes = xr.DataArray([ODD[:2], ODD[2:]], {"$a$": [1, 2], "$b%$": [1, 2]})
    validate.plot_phase_diagram(regimes, phases)
    shown = drawn(figure)
    counts = {"the user's own": 1, "_hidden on purpose": 0, "$a$": 1, "$b%$": 1}
    for text, count in (counts | dict.fromkeys(ODD, 3)).items():
        assert shown.count(f">{text}</text>") == count, text


def test_a_symbols_name_is_shown_as_given():
    n, rate = sp.Symbol("n"), sp.Symbol(r"$\b%$")
    model = BirthDeath(rate + n / 2, n, n).subs(**{rate.name: 3})
    figure, (ax,) = panels(size=(12, 4))
    validate.compare(model, events=10**4, rng=1).plot(ax)
    assert rate.name in drawn(figure)


@pytest.fixture
def table(tmp_path):
    rows = [f"sp{k},{n},{n + 1},{n}\n" for k, n in enumerate([9, 9, 7, 4, 3, 3, 2, 1, 1])]
    path = tmp_path / "a.csv"
    path.write_text("species,level=3,Třeboň,it's skip=1\n" + "".join(rows), encoding="utf-8")
    return path


def test_the_command_rewords_options_but_not_names(command, table):
    for name in ("level=3", "it's skip=1"):
        status, out, _ = command("fit", table, "--sample", name, "--family", "log-series")
        assert (status, f"sample {name!r}" in out) == (0, True)
    err = command("fit", table, "--sample", "lower=2")[2]
    assert "--sample 'lower=2' is unknown: choose 'level=3'" in err
    (folder := table.parent / "level=3").mkdir()
    assert "level=3 is a folder" in command("fit", folder)[2]
    assert "level=3.doc" in command("fit", table, "--plot", "level=3.doc")[2]


def test_a_narrow_encoding_costs_no_result(table, monkeypatch):
    monkeypatch.setattr("sys.stdout", out := io.TextIOWrapper(io.BytesIO(), encoding="cp1252"))
    assert main(["fit", str(table), "--sample", "Třeboň", "--family", "log-series"]) == 0
    assert rb"sample 'T\u0159ebo\u0148'" in out.buffer.getvalue()
    assert b"verdict" in out.buffer.getvalue()


@pytest.mark.parametrize(
    ("file", "code"),
    [
        ("sim.py", "import validate; validate.compare"),
        ("sim/__init__.py", "from validate import sweep"),
        ("theory.py", "import validate"),
        ("theory/__init__.py", "import sim"),
    ],
)
def test_a_file_that_hides_a_package_is_named(tmp_path, file, code):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    (tmp_path / "script.py").write_text(code)
    last = launch(tmp_path / "script.py").communicate()[1].splitlines()[-1]
    assert str(tmp_path / file.partition("/")[0]) in last
    assert "hides nichelab's package" in last


def test_ranks_are_ticked_at_whole_numbers():
    alone, fitted = Figure().subplots(2)
    validate.plot_rank_abundance([3, 40, 12], alone)
    validate.fit([1, 1, 2, 5, 30], "log-series").plot("rank", ax=fitted)
    assert all(tick.is_integer() for ax in (alone, fitted) for tick in ax.get_xticks())
