"""A diffusion's formulas, each with the quickest way to its value."""

import dataclasses
import math

import sympy as sp

from theory._core.parameters import Domain
from theory._numerics.fixed_points import Unbounded
from theory._numerics.precision import context, to_mp
from theory._numerics.types import Real
from theory._symbolic.derivation import Derivation
from theory._symbolic.evaluate import Evaluator
from theory._symbolic.expressions import rational
from theory._symbolic.in_time import Clock, deriving_again
from theory._symbolic.own import Pending, Route, asking, derivations, derivations_in_time, obtained
from theory._symbolic.setting import Given
from theory._symbolic.statement import Step, equation
from theory.diffusion import _formulas
from theory.diffusion._conditions import DiffusionConditions
from theory.diffusion._density import NoStationaryLaw
from theory.diffusion._derivation import DRIFT, derive_diffusion
from theory.diffusion._equation import Equation
from theory.diffusion._formulas_in_time import InTime
from theory.diffusion._local import Local
from theory.diffusion._rates import anchor


def _has_values(model: Equation) -> bool:
    drift, variance, support = model._ito
    return not sp.Tuple(drift, variance, *support).free_symbols - {model.x}


def _to_ito(model: Equation) -> tuple[Step, ...]:
    text = "Stratonovich noise adds a quarter of the variance's slope to the Ito drift."
    return (Step(text, equation(DRIFT(model.x), model._ito[0])),) * (model.calculus != "ito")


def _stationary(model: Equation) -> dict[str, Derivation]:
    drift, variance, support = model._ito
    if _has_values(model) or any(model._walls()):
        model._law_at(None, None)
    law = derive_diffusion(drift, variance, model.x, anchor(*support))
    holds = DiffusionConditions(law, model._slope, variance, support)
    for end in holds.always_diverges(0) or [sp.oo] * holds.scale_free():
        fate = f"its mass {'escapes to' if end.is_infinite else 'piles up at'} {end}"
        raise NoStationaryLaw(
            f"there is no stationary law, whatever the values: {fate}, so it cannot be normalised"
        )
    found = _formulas.results(law, holds, drift, variance, support, model._fresh)
    found = {k: dataclasses.replace(r, steps=(*_to_ito(model), *r.steps)) for k, r in found.items()}
    total, (start, end) = found["normalisation"].short.expr, map(model._fresh, ("start", "end"))

    def timed(model: Equation, held: Real | None, dps: int | None, values: Given) -> Real:
        return model._passage(held, values[start.name], values[end.name], dps)

    def summed(model: Equation, held: Real | None, dps: int | None, values: Given) -> Real | None:
        if not total.has(sp.Integral):
            return None
        # The weight over the density, at the point where its own integral is zero.
        ctx, point = context((dps or 17) + 20), model._filled(anchor(*support))
        mean = {symbol: rational(value) for symbol, value in model._held(held).items()}
        weight = model._filled(law.weight.xreplace({model.x: point} | mean))
        at = Evaluator(ctx)(point, {})
        log = model._law_at(held, dps and dps + 8).logpdf(at if dps else float(at))
        return Evaluator(ctx)(weight, {}) * ctx.exp(-to_mp(ctx, log))

    routes = {
        "sad": asking("pdf", model.x.name),
        "normalisation": summed,
        "mean": asking("mean"),
        "variance": asking("var"),
        "passage_time": timed,
    }
    return derivations(model, found, routes)


def _absorbs(model: Equation, settles: bool) -> tuple[bool, bool]:
    """Tell which finite ends absorb, for any values; `settles` is whether the process may."""
    if _has_values(model):
        low, high = (end.absorbs and math.isfinite(end.position) for end in model._process.ends())
        return low, high
    drift, variance, support = model._ito
    ends = [Local.at(drift, variance, model.x, support, side) for side in (0, 1)]
    sure = [wall or end.exit for wall, end in zip(model._walls(), ends, strict=True)]
    low, high = (
        own or (end.stills and (any(sure) or not settles))
        for own, end in zip(sure, ends, strict=True)
    )
    return low, high


def _in_time(model: Equation, settles: bool = True) -> dict[str, Pending]:
    drift, variance, support = model._ito
    law = derive_diffusion(drift, variance, model.x, anchor(*support))
    before, clock = (*_to_ito(model), law.steps[0]), Clock.of(model, real=True)
    absorbs = _absorbs(model, settles)
    return InTime(drift, variance, support, law, model._slope, absorbs, clock, before).results()


def _route(name: str, clock: Clock, absorbs: tuple[bool, bool]) -> Route:
    """Return the route to a formula in time, derived for a model whose ends absorb like this."""
    again = deriving_again(name, _in_time)

    def value(model: Equation, held: None, dps: int | None, values: Given) -> Real | None:
        if clock.start.name not in values:
            return None
        process, start = model._process, values[clock.start.name]
        ends = process.ends()
        Domain(ends[0].position, ends[1].position).check("start", start)
        if name == "law_in_time":
            places = (values.get(clock.x.name, math.nan), start)
            if not (
                values.get(clock.t.name)
                and all(ends[0].position < x < ends[1].position for x in places)
            ):
                return None
        if name.endswith("_in_time"):
            return again(model, held, dps, values) if clock.t.name in values else None
        if any(wanted and not end.absorbs for wanted, end in zip(absorbs, ends, strict=True)):
            raise ValueError(f"{name} is not defined at these values: an end no longer absorbs")
        targets = tuple(end for end, wanted in zip(model._ito[2], absorbs, strict=True) if wanted)
        if dps is not None and ends[0].position < start < ends[1].position:
            result = _in_time(model).get(name)
            if result is not None and not obtained(result).short.expr.has(sp.Integral, sp.oo):
                return again(model, held, dps, values)
        if name == "fixation_probability":
            return process.reach_probability(start, targets[1], dps, False)
        target = targets if all(absorbs) else targets[0]
        time = process.passage_time(start, target, dps, False, dps is None)
        # From its logarithm, so that a time beyond float64 meets the formula's own refusal.
        return context(20).exp(time) if dps is None else time

    return value


def formulas(model: Equation) -> dict[str, Derivation]:
    """Return the formulas of the stationary law, if there can be one, and those in time."""
    if model.mean is not None:
        return _stationary(model)
    stationary: dict[str, Derivation] = {}
    if not any(_absorbs(model, True)):
        try:
            stationary = _stationary(model)
        except (NoStationaryLaw, Unbounded):
            if not _in_time(model, False):
                raise
    results, clock = _in_time(model, bool(stationary)), Clock.of(model, real=True)
    routes = {name: _route(name, clock, _absorbs(model, bool(stationary))) for name in results}
    return stationary | derivations_in_time(model, results, routes)
