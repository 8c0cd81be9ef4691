"""Which formulas in time a chain's rates allow, and the quickest way to their values."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.in_time import Clock, deferred_moments, deriving_again
from theory._symbolic.moments import coefficients
from theory._symbolic.own import Pending, Region, Route
from theory._symbolic.setting import Given
from theory._symbolic.stated import Inequalities
from theory._symbolic.statement import Step, equation
from theory.birth_death._absorption import Absorbed
from theory.birth_death._conditions import ChainConditions, positive_between
from theory.birth_death._decimals import answer, working
from theory.birth_death._derivation import BIRTH, DEATH, derive_chain
from theory.birth_death._ends import absorbing_ends, between, earliest, natural_end
from theory.birth_death._generating import Linear
from theory.birth_death._passage import chance, mean_time
from theory.birth_death._rates import Rates


def _linear_region(births: list[sp.Expr], loss: sp.Expr, end: sp.Expr) -> Region:
    found, reason = Inequalities(), "a rate is negative"
    if end != sp.oo:
        found.count(end, "the chain must end at a whole number above zero")
    sizes = [*births, loss] if end == sp.oo else [-births[1], loss]
    found.positive([size for size in sizes if size != 0], reason, strict=False)
    return Region(found.conditions(), found.conditions())


def _closed(
    birth: sp.Expr, death: sp.Expr, top: sp.Expr, clock: Clock, before: tuple[Step, ...]
) -> dict[str, Pending]:
    """Derive the moments in time if they close, and the law if the rates are linear."""
    n = clock.x
    pushes = coefficients(birth - death, n)
    # The rates must stop the chain by themselves, or its ends add terms to the equations.
    if not pushes or pushes[2] != 0 or death.subs(n, 0) != 0:
        return {}
    if top != sp.oo and sp.expand(birth.subs(n, top)) != 0:
        return {}
    end = earliest(top, natural_end(birth, n)) if birth != 0 else top
    births, deaths = coefficients(birth, n), coefficients(death, n)
    if births is None and (end == sp.oo or end.has(sp.Piecewise)):
        # With faster noise, part of the mean may leak to infinity.
        return {}
    linear = births and deaths and births[2] == 0
    if births and deaths and linear:
        end = end if birth != 0 else sp.oo
        region = _linear_region(births[:2], deaths[1], end)
    else:
        first = int(birth.subs(n, 0) == 0)
        if end == sp.oo or end.has(sp.Piecewise):
            rates = birth.subs(n, n + first), death.subs(n, n + first)
            region = ChainConditions(derive_chain(*rates, n), *rates, sp.oo).rates()
        else:
            short = int(sp.expand(death.subs(n, end)) == 0)
            region = positive_between(n, end, (birth, first, 1), (death, 1, short))
    if end != sp.oo:
        outside = "the start is outside the chain"
        region = region.given(Condition(relation(clock.start, "<=", end), outside))
    found = deferred_moments(birth - death, birth + death, clock, before, region)
    if births and deaths and linear:
        arguments = births[0], births[1], deaths[1], clock
        found["law_in_time"] = functools.cache(lambda: Linear(*arguments).law(end, before, region))
    return found


def _absorbed(chain: Absorbed) -> dict[str, Pending]:
    if chain.low is None:
        return {} if chain.high is None else {"absorption_time": chain.time_to_top()}
    if chain.high is None:
        return {"extinction_time": chain.time_to_extinction()}
    return {"fixation_probability": chain.fixation(), "absorption_time": chain.time_to_either()}


@functools.lru_cache(64)
def results_in_time(
    birth: sp.Expr, death: sp.Expr, top: sp.Expr, clock: Clock
) -> dict[str, Pending]:
    """Derive what has a closed form, of absorption and of the law in time."""
    n = clock.x
    rates = sp.Tuple(equation(BIRTH(n), birth), equation(DEATH(n), death))
    before = (Step("The rates of a birth and of a death in state n are", rates),)
    low, high = absorbing_ends(birth, death, n, top)
    up, down = birth, death
    if high is not None:
        up = between(birth, n, 0 if low is None else low + 1, high)
        down = between(death, n, (low or 0) + 1, high)
    chain = Absorbed(up, down, n, top, low, high, clock.start, before)
    return _absorbed(chain) | _closed(birth, death, top, clock, before)


def routes_in_time(
    rates_of: Callable[..., Rates], derive: Callable[..., dict[str, Pending]], start: str
) -> dict[str, Route]:
    """Return the routes, given how a model with values gives its rates and its results."""

    def route(name: str) -> Route:
        again = deriving_again(name, derive)

        def value(model: object, mean: None, dps: int | None, values: Given) -> Real | None:
            if start not in values:
                return None
            rates, state = rates_of(model), int(values[start])
            rates.span(state)
            if not name.endswith("_in_time"):
                # Past the longest table, a closed form may still answer.
                with contextlib.suppress(RefusalError):
                    return _of_absorption(name, rates, state, dps)
            return again(model, mean, dps, values)

        return value

    names = "fixation_probability", "extinction_time", "absorption_time"
    return {key: route(key) for key in (*names, "mean_in_time", "variance_in_time", "law_in_time")}


def _of_absorption(name: str, rates: Rates, start: int, dps: int | None) -> Real:
    digits = dps or 15
    ends = {"extinction_time": rates.absorbing[:1]}.get(name, rates.absorbing[:2])
    if name == "absorption_time":
        # A start beyond the first two absorbing states has ends of its own.
        states = np.unique([end for end in rates.span(start) if end < math.inf])
        ends = tuple(map(int, states[rates.absorbs(states)])) or ends
    with working(digits):
        if name == "fixation_probability":
            last = rates.living()[1] if len(ends) < 2 else ends[1]
            if last < math.inf and rates.sign("death", int(last)) > 0:
                # The chain turns back at its last state, so nothing fixes.
                raise ValueError(f"there is no fixation: the last state, {last}, does not absorb")
            if start > last:
                raise ValueError(f"start={start} is not allowed: the mutant is fixed at {last}")
            return answer(chance(rates, start, (int(last),), digits, False), digits, name)
        return answer(mean_time(rates, start, ends, digits, False), digits, name)
