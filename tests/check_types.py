"""What mypy tells a user of the installed wheel.

``python tests/check_types.py ENV/bin/python`` checks the nichelab that ENV holds. mypy takes too
long over the libraries for this to be in the test suite, so ``.ci/run`` runs it.
"""

import doctest
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"

# mypy must report each line that ends in an error's code, and no other line.
MISTAKES = """
import sim, theory, validate

theory.Islnd  # attr-defined
theory.Island(S=3)  # call-arg
island = theory.Island(S=30, K=100, mu=0.1, rho=0.5)
run = sim.simulate(island, events=1e6)
run.sadd()  # attr-defined
sim.simulate(island, evnts=1e6)  # call-overload
sim.simulate("island", events=1e6)  # call-overload
validate.compare(island).pased  # attr-defined
validate.plot_sad(island)  # arg-type
"""

TYPES = """
from typing import assert_type

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import sim, theory, validate
from sim._runs.estimates import Estimate
from theory._numerics.precision import Precise
from validate._fitting._fit import Fit

island = theory.Island(S=30, K=100, mu=0.1, rho=0.5)
run = sim.simulate(island, time=10, method="langevin", dt=0.01, rng=np.random.default_rng(1))
assert_type(run.sad().mean(), Estimate)
assert_type(run.sad().pmf(0), float)
assert_type(run.sad().pmf([0, 1]), np.ndarray)
assert_type(sim.load("run.nc"), sim.Run)
assert_type(validate.compare(run).passed, bool)
assert_type(validate.ks(run.sad(), island.sad(dps=30)), float)
assert_type(validate.sweep(island, {"mu": np.geomspace(0.1, 1)}, "sweep.nc"), xr.Dataset)
validate.sweep(island, {"S": range(2, 5)}, measure=lambda m, run: {"p0": m.sad().pmf(0)})
assert_type(validate.fit(validate.read_abundances("plot.csv"), "logseries"), Fit)
assert_type(validate.fit_all({"oak": 3, "ash": 1})[0], Fit)
assert_type(validate.plot_sad(island.sad(), color="black"), Axes)
assert_type(validate.plot_trajectories(run, species=range(3)), Axes)
assert_type(validate.figure("island", "fig2"), Figure)
"""

EACH_MODEL = """
import sim.{name}

def use_{name}(model: theory.{cls}) -> None:
    run = sim.simulate(model, events=1e6, rng=1)
    assert_type(run, sim.{name}.RUN)
    assert_type(run.model, theory.{cls})
    assert_type(validate.compare(model, rng=1).run, sim.{name}.RUN)
    assert_type(validate.compare(model, run).run, sim.{name}.RUN)
    assert_type(model.{law}().mean(), float)
    assert_type(model.{law}(dps=30).mean(), Precise)
"""
MODELS = [
    ("island", "Island", "sad"),
    ("random_lv", "RandomLV", "sad"),
    ("time_averaged", "TimeAveragedNeutral", "sad"),
    ("presence_absence", "PresenceAbsence", "richness"),
    ("birth_death", "BirthDeath", "sad"),
    ("diffusion", "Diffusion", "sad"),
    ("community", "Community", "sad"),
]


def programs():
    blocks = re.findall(r"```python\n(.*?)```", README.read_text(encoding="utf-8"), re.DOTALL)
    examples = doctest.DocTestParser().get_examples("\n".join(blocks))
    assert examples, "the README has no example"
    each = (EACH_MODEL.format(name=name, cls=cls, law=law) for name, cls, law in MODELS)
    return {
        "mistakes.py": MISTAKES,
        "typed.py": TYPES + "".join(each),
        "readme.py": "".join(example.source for example in examples),
    }


def check(python):
    """Run mypy once, away from the checkout, on the packages that `python` has installed."""
    files = programs()
    expected = {
        (name, str(number), code)
        for name, text in files.items()
        for number, line in enumerate(text.splitlines(), 1)
        for code in re.findall(r"  # ([a-z]+-[a-z]+)$", line)
    }
    env = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "MYPYPATH")}
    with tempfile.TemporaryDirectory() as folder:
        for name, text in files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        # SymPy, which the README imports, is annotated in part and does not say so.
        settings = "[mypy]\n[mypy-sympy.*]\nignore_missing_imports = True\n"
        Path(folder, "mypy.ini").write_text(settings, encoding="utf-8")
        flags = [
            "--strict",
            "--config-file=mypy.ini",
            "--python-executable",
            os.path.abspath(python),
        ]
        words = [sys.executable, "-m", "mypy", *flags, *files]
        done = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True)
    found = set(re.findall(r"^(.+?):(\d+): error: .*\[([a-z-]+)\]$", done.stdout, re.MULTILINE))
    assert found == expected, (
        f"missed: {sorted(expected - found)}\nunexpected: {sorted(found - expected)}\n"
        + done.stdout
        + done.stderr
    )


if __name__ == "__main__":
    check(sys.argv[1])
