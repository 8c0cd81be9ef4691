"""The laws of a chain in time: that of its state at a time, and that of the time to a state."""

import math
from typing import Any

import numpy as np
import scipy

from theory._distributions.base import Continuous, Discrete
from theory._distributions.binomial import binomial
from theory._numerics.errors import RefusalError
from theory._numerics.precision import context, to_mp
from theory._symbolic.evaluate import Evaluator
from theory.birth_death._arrivals import Arrivals, PrecisePassageLaw
from theory.birth_death._branching import Branching, LinearExtinction
from theory.birth_death._decimals import logs, to_decimal
from theory.birth_death._deepening import FLOAT_DEPTH, Deepening, Layer
from theory.birth_death._evolution import Evolution
from theory.birth_death._far import far_of
from theory.birth_death._passage import Passage
from theory.birth_death._passage_law import PassageLaw
from theory.birth_death._poisson import poisson_layers
from theory.birth_death._rates import MAX_TABLE, NAMES, Rates
from theory.birth_death._start import Start

# A linear chain's closed form serves from this mean size of a family, for up to so many families.
WIDE, MAX_LINES = 100, 5000


def _spans(rates: Rates, start: Start) -> list[tuple[int, float]]:
    """Return the runs of states that a start leads to."""
    found: list[tuple[int, float]] = []
    for low, high in start.runs:
        if high > rates.top:
            raise ValueError(f"start={high} is not allowed: the chain ends at top={rates.top}")
        for name in NAMES:
            bad = rates.seek(lambda states, name=name: ~(rates.signs(name, states) >= 0), low, high)  # type: ignore[misc]
            if bad is not None:
                raise ValueError(f"start is outside the chain: {rates.complaint(name, bad)}")
        if found and high <= found[-1][1]:
            continue
        top = high if high == math.inf else rates.span(int(high), int(high))[1]
        found.append((rates.span(low, 0, low)[0], top))
    return found


def _check_growth(rates: Rates, low: int, high: float, t: float) -> None:
    """Refuse at once if the drift alone carries the chain across too many states."""
    states = rates.probes(low, min(high, low + MAX_TABLE))
    birth, death = (rates.floats(name, states[:-1]) for name in NAMES)
    with np.errstate(all="ignore"):
        far = high > low + MAX_TABLE and (birth > death).all()
        if far and (np.diff(states) / (birth - death)).sum() < t:
            raise RefusalError(
                f"by t={t:g} the chain has grown by over {MAX_TABLE:,} states, the limit: take a "
                "shorter time, or use diffusion()"
            )


def _closed_form(rates: Rates, t: float, start: Start, dps: int | None) -> Discrete[Any] | None:
    """Return the law of a linear chain in closed form, where that is the cheaper way."""
    (state, last), *others = start.runs
    if others or state != last:
        return None
    loss = rates.exprs["death"] / rates.n
    if rates.exprs["birth"] == 0 and loss.is_number and state > MAX_LINES:
        ctx = context((dps or 15) + 40)
        return binomial(state, -ctx.log(ctx.expm1(Evaluator(ctx)(loss, {}) * to_mp(ctx, t))), dps)
    if (layers := poisson_layers(rates, t, state)) is not None:
        return Deepening(layers, [rates.span(state)], dps)
    if dps is not None or rates.linear is None or state > MAX_LINES:
        return None
    _, split, _, gap = rates.linear
    family = split * t * scipy.special.exprel(min(gap * t, 300))
    faint = gap * t < -FLOAT_DEPTH / 2 and family > 1e-3
    return Branching(*rates.linear, state, t) if family > WIDE or faint else None


def law_at(rates: Rates, t: float, start: Start, dps: int | None) -> Discrete[Any]:
    """Return the law at the time t."""
    spans = _spans(rates, start)
    low, high = min(span[0] for span in spans), max(span[1] for span in spans)
    if t == 0 or low == high:
        spans = start.runs
        finite = spans[-1][1] < math.inf

        def unchanged(depth: float, dps: int | None) -> Layer:
            depth = math.inf if finite and spans[-1][1] - spans[0][0] < 10**4 else depth
            first, weights = start.weights(depth, dps)
            return Layer(first, logs(weights), weights, depth)

        return Deepening(unchanged, spans, dps)
    if high == math.inf and far_of(rates).explodes:
        raise RefusalError(
            "the chain can explode: its births grow so fast that it may reach infinity in a finite "
            "time, so it has no law at a time. Pass top= to end the chain"
        )
    if (closed := _closed_form(rates, t, start, dps)) is not None:
        return closed
    _check_growth(rates, start.runs[0][0], high, t)
    evolution = Evolution(rates, low, high, start)
    return Deepening(lambda depth, dps: evolution.layer(to_decimal(t), depth, dps), spans, dps)


def passage_law(
    rates: Rates, start: int, ends: tuple[int, ...], dps: int | None, conditional: bool
) -> Continuous[Any]:
    """Return the law of the time from `start` to the first of `ends`."""
    if start in ends:
        raise ValueError(f"start={start} is not allowed: it is an end, so the time is zero")
    passage = Passage(rates, start, ends)
    passage.require_possible()
    if not (conditional or passage.certain):
        raise ValueError(
            f"the chain may never get {passage}, so that time has no law: pass conditional=True "
            "for the law given arrival, and see reach_probability()"
        )
    arrivals = Arrivals(passage)
    if rates.linear is not None and rates.linear[0] == 0 and ends == (0,):
        law: PassageLaw = LinearExtinction(arrivals, *rates.linear[1:])
    else:
        law = PassageLaw(arrivals)
    return law if dps is None else PrecisePassageLaw(arrivals, law, dps)
