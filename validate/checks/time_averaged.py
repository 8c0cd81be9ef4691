"""The time-averaged neutral model's theory against its simulation."""

import functools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from sim._runs.estimates import multiplier
from sim.time_averaged._simulator import longest_step
from theory._numerics.errors import ConvergenceError, RefusalError
from theory.time_averaged import TimeAveragedNeutral, _trust
from theory.time_averaged._closure import NoRootError
from theory.time_averaged._rates import turnover_time
from validate._metrics import ks
from validate.checks import Prediction, Quiet, Summary

if TYPE_CHECKING:
    from sim._driver.options import Options
    from sim.time_averaged._run import TimeAveragedRun

PAPER = TimeAveragedNeutral(S=200, K=2e6, mu=0.6, sigma_e=0.1, tau=8)
# Steps times species in a default run of about a second, and in the longest default run.
WORK, MOST_WORK = 8e7, 1e9
LONGER_MEMORY = 4
T = TypeVar("T")
_quietly = Quiet("the closure is not to be trusted")


def budget(model: TimeAveragedNeutral) -> "Options":
    """Return the default length of a run: at least 60 turnover times, if that is affordable."""
    model.solve(d=1, sigma2=1)  # refuses mu = 0
    dt, cost = longest_step(model), (model.S + 10) * (4 if model.sigma_d else 1)
    steps = max(WORK / cost, min(60 * turnover_time(model) / dt, MOST_WORK / cost))
    return {"events": max(int(steps), 320), "dt": dt}


def _closure(model: TimeAveragedNeutral) -> str:
    """Return the default method, unless only the other can be trusted."""
    try:
        return (
            "total" if model.solve().warnings and not model.solve("total").warnings else "capacity"
        )
    except NoRootError:
        return "capacity"


def _may_be_ito(run: "TimeAveragedRun") -> bool:
    """Tell whether the noise is in Ito's sense, or a record does not say."""
    return bool(run.settings["convention"] != "stratonovich")


def _constant(value: T) -> Callable[[], T]:
    return lambda: value


def _odds(model: TimeAveragedNeutral, run: "TimeAveragedRun") -> Iterator[Prediction]:
    law, sad = functools.partial(_quietly, model.sad, "odds"), run.sad()
    try:
        solution = model.solve("odds")
        numbers = _numbers(model, "odds")
    except (RefusalError, ConvergenceError) as refusal:
        yield Prediction.refused("sad", "odds", refusal)
        return
    observed = run.summary() | {"mean": sad.mean(), "simpson": run.simpson()}
    numbers |= {"mean": (mean := model.K * (1 + solution.d) / model.S)}
    stated: dict[str, float] = {}
    # The bounds grow with the noise's memory. Those of the law hold well past the warning.
    if not model.subs(tau=model.tau / LONGER_MEMORY).solve("odds").warnings:
        bounds = _trust.accuracy(model, "odds", ito=_may_be_ito(run))
        stated = {"sad": bounds.sad, "beta": bounds.beta}
        for name in ("d", "sigma2", "alpha", "simpson", "evenness"):
            stated[name] = getattr(bounds, name) * numbers[name]
        stated["mean"] = mean * (stated["d"] + model.sigma_e**2)
        if solution.warnings:
            stated = {name: stated[name] for name in ("sad", "mean")}
    note = "; ".join(solution.warnings)
    yield Prediction("sad", "odds", law, sad, stated.get("sad"), note, logx=True, default=False)
    for name in ("mean", "d", "sigma2", "alpha", "beta", "simpson", "evenness", "phase"):
        if name in observed and (model.sigma_e or name not in ("alpha", "beta")):
            yield Prediction(
                name, "odds", _constant(numbers[name]), observed[name], stated.get(name)
            )
    try:
        run.sigma2()
    except RefusalError as refusal:
        yield Prediction.refused("sigma2", "odds", refusal)


def _predicted(model: TimeAveragedNeutral, run: "TimeAveragedRun") -> Iterator[Prediction]:
    method, observed = _closure(model), run.summary()
    law = functools.partial(_quietly, model.sad, method)
    try:
        solution = model.solve(method)
    except RefusalError:
        yield Prediction("sad", "predicted", law, run.sad(), logx=True)
        return
    doubts = list(solution.warnings)
    if _may_be_ito(run) and model.sigma_e > 0.1:
        doubts.append("Ito's noise lowers the total by sigma_e^2/2, which the closure neglects")
    stated = {}
    if not doubts:
        bounds = _trust.accuracy(model, method, model._focal(method, None, None))
        stated = bounds._asdict() | {"evenness": bounds.evenness * run.evenness()}
    note = "; ".join(doubts) or ("by method='total'" if method == "total" else "")
    yield Prediction("sad", "predicted", law, run.sad(), stated.get("sad"), note, logx=True)
    for name, value in _numbers(model, method).items():
        if name in observed and (model.sigma_e or name not in ("alpha", "beta")):
            yield Prediction(name, "predicted", _constant(value), observed[name], stated.get(name))


def _calibrated(model: TimeAveragedNeutral, run: "TimeAveragedRun") -> Iterator[Prediction]:
    def law(d_shift: float = 0, sigma2_shift: float = 0) -> Any:
        run.beta()  # refuses a run that gives no d and sigma^2
        if run.d() <= 0:
            raise RefusalError("the run's d is not positive, so no law has it")
        return model.sad(d=d * (1 + d_shift), sigma2=sigma2 * (1 + sigma2_shift))

    stated, note = None, ""
    try:
        d, sigma2 = run.d(), run.sigma2()
        focal = law()._focal
    except RefusalError:
        pass
    else:
        note = "; ".join(_trust.doubts(model, "calibrated", focal))
        if not note:
            # The law inherits the errors of d and sigma^2.
            shifted = law(d.error / d, 0), law(0, sigma2.error / (sigma2 or 1))
            noise = multiplier(d._units) * sum(ks(law(), other) ** 2 for other in shifted) ** 0.5
            stated = _trust.accuracy(model, "calibrated", focal).sad + noise
    yield Prediction("sad", "calibrated", law, run.sad(), stated, note, logx=True, counts=False)


def predictions(model: TimeAveragedNeutral, run: "TimeAveragedRun") -> Iterator[Prediction]:
    """Yield two closures' laws and numbers, and the law calibrated on the run's d and sigma^2."""
    yield from _odds(model, run)
    yield from _predicted(model, run)
    yield from _calibrated(model, run)


def _numbers(model: TimeAveragedNeutral, method: str) -> Summary:
    solution, evenness = model.solve(method), _quietly(model.evenness, method=method)
    found = {name: getattr(solution, name) for name in ("d", "sigma2", "alpha", "beta")}
    found |= {} if solution.simpson is None else {"simpson": solution.simpson}
    return found | {"s_half": model.S * evenness, "evenness": evenness, "phase": solution.phase}


def summary(model: TimeAveragedNeutral, method: str = "capacity") -> Summary:
    """Return d, sigma^2, alpha, beta, S_half, evenness, the phase, and any ``warnings``."""
    return _numbers(model, method) | {"warnings": "; ".join(model.solve(method).warnings)}
