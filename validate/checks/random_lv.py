"""The random Lotka-Volterra model's theory against its simulation."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from theory._numerics.errors import RefusalError
from theory.random_lv import RandomLV
from validate.checks import Prediction, Summary

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim._runs.empirical import Histogram
    from sim._runs.estimates import Estimate
    from sim.random_lv._run import RandomLVRun
    from theory._distributions.base import Distribution

PAPER = RandomLV(mu=4, sigma=0.6, D=0.01, lam=0.005)
# The stated KS distance, and relative error of a moment, at large S and the default step. Each
# grows by FINITE/(S replicon); docs/random_lv.md has the measurements behind them.
KS, RELATIVE, FINITE = 0.005, 0.01, 3.0
# The KS distance that a shift by one standard deviation makes.
KS_PER_SHIFT = 0.4
# What broken replica symmetry adds to the KS distance.
BROKEN = 0.03
# A run must last this many of its slowest times.
SPAN = 5
MOMENTS = ("mean", "second_moment", "q", "variance")


def require_theory(model: RandomLV) -> None:
    """Refuse a model whose run would have no one state to settle on."""
    if model.D and not model.lam:
        raise RefusalError("with noise and lam=0 a run only shows the species dying out")
    if model.alpha is None and model.capacities is None:
        model.sad()
        if model.solve().bistable:
            raise RefusalError("two states coexist here, and a run's start decides between them")
    elif model.alpha is None or (model.capacities is None and model.sigma_K):
        raise RefusalError("theory needs both alpha and capacities, or neither: use draw(rng=...)")


def _slow_times(model: RandomLV) -> tuple[float, float]:
    """Return about how long a marginal species takes to relax, and a lost one to return."""
    if not model.D:
        return 0.0, 0.0
    # Competitors leave a newcomer only part of its capacity to grow by.
    growth = max(abs(model.K) / max(1 + model.mu, 1) + model.sigma_K, math.sqrt(model.D))
    return (model.D + model.lam) ** -0.5, model.D / (model.lam * growth)


def budget(model: RandomLV) -> "Options":
    """Return the default length of a run."""
    # Here, so that the workers of a sweep by theory need not load numba.
    from sim.random_lv import simulator

    # With noise, asymmetric interactions have no theory to ask, but can be simulated.
    if model.gamma == 1 or not (model.D and model.lam):
        require_theory(model)
    dt = simulator(model).settings["dt"]
    replicates = min(max(8000 // model.S, 8), 32) if model.alpha is None else 4
    if not model.D:
        # The fixed point depends little on the step, and extinctions are slow.
        length: Options = {"events": 500, "burn_in": 4500, "dt": dt * (1 if model.lam else 4)}
    else:
        wanted = 2 * SPAN * max(_slow_times(model)) / dt
        steps = int(min(max(wanted, 3000), 1500 * max(replicates, 8)))
        length = {"events": steps, "burn_in": steps // 3}
        replicates = max(replicates * 3000 // steps, min(replicates, 8))
    return length | {"replicates": replicates}


def _moments(model: RandomLV) -> dict[str, Any]:
    if model.alpha is None:
        found = model.solve()
        variance = None if found.chi is None else model.D * found.chi
        values = (found.mean, found.second_moment, found.q, variance, found.chi)
    else:
        each = model.tap()
        columns = each.mean, each.second_moment, each.mean**2, each.variance, each.chi
        values = tuple(float(column.mean()) for column in columns)  # type: ignore[assignment]
    return dict(zip((*MOMENTS, "chi"), values, strict=True))


def predictions(model: RandomLV, run: "RandomLVRun") -> Iterator[Prediction]:
    """Yield the SAD, the four moments and the time averages; for one community, TAP's moments."""
    require_theory(model)
    theory, observed = _moments(model), run.moments()
    drawn, method = (True, "cavity") if model.alpha is None else (False, "TAP")
    solution = model.subs(alpha=None, capacities=None).solve()
    notes: dict[str, str] = {}
    longer = 0.0
    slow = SPAN * np.array(_slow_times(model))
    for needed, names in zip(slow, (("sad", "variance"), ("sad", *MOMENTS)), strict=True):
        if run._timed and run.time < needed * run.replicates:
            notes |= dict.fromkeys(names, f"the slowest species need time={needed:.3g} or more")
            longer = max(longer, 2 * needed * run.replicates / run.time)
    finite = 0.0
    if solution.phase != "unique":
        why = "replica symmetry is broken" if model.gamma == 1 else "the fixed point is unstable"
        # A community that never rests strays from theory without a known bound.
        names = MOMENTS if model.gamma == 1 else ("sad", *MOMENTS)
        notes |= dict.fromkeys(names, f"{why}, so theory is approximate")
        finite = BROKEN + FINITE / (0.1 * model.S)
    elif model.mu or model.sigma:
        assert solution.replicon is not None
        assert solution.chi is not None
        # A small replicon, or mutualism, amplifies the effects of finite size.
        finite = FINITE / (model.S * solution.replicon * min(1 + model.mu * solution.chi, 1))

    def claim(
        name: str,
        law: "Distribution[float] | float",
        measured: "Histogram | Estimate",
        accuracy: float,
    ) -> Prediction:
        stated, note = None if name in notes else accuracy, notes.get(name, "")
        return Prediction(name, method, lambda: law, measured, stated, note, longer=longer)

    if drawn and (spread := math.sqrt((sad := model.sad()).var())):
        # The same shift of the mean moves a narrow law further.
        shift = finite * (KS_PER_SHIFT if solution.phase == "unique" else 1)
        yield claim("sad", sad, run.sad(), KS + shift * max(sad.mean() / spread, 1))
    for name in MOMENTS[: 4 if model.D else 3]:
        yield claim(name, theory[name], observed[name], (RELATIVE + finite) * theory[name] + 1e-20)
    if drawn and model.D and (model.sigma or model.sigma_K):
        notes["time_averages"] = "a run's time averages keep some noise, which broadens their law"
        yield claim("time_averages", model.time_averages(), run.time_averages(), 0)


def summary(model: RandomLV) -> Summary:
    """Return the moments, the phase and the SAD's shape; None where there is no such number."""
    if model.alpha is not None:
        return _moments(model)
    solution = model.solve()
    return _moments(model) | {
        "replicon": solution.replicon,
        "surviving_fraction": solution.surviving_fraction,
        "secondary_maximum": model.secondary_maximum(),
        "phase": solution.phase,
        "sad_class": "unbounded" if solution.phase == "unbounded" else model.sad_class(),
    }
