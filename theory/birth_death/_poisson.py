"""Constant immigration with independent deaths, in closed form, where the arrivals are many."""

import itertools
import math
from collections.abc import Callable

from theory._numerics.precision import context, to_mp
from theory._symbolic.evaluate import Evaluator
from theory.birth_death._decimals import ONE, ZERO, logs, to_decimal
from theory.birth_death._deepening import Layer
from theory.birth_death._rates import MAX_TABLE, Rates, too_long

# Below so many surviving arrivals, and above so many mortal founders, stepping is as cheap.
MANY, MAX_FOUNDERS = 1000, 100


def poisson_layers(
    rates: Rates, t: float, start: int
) -> Callable[[float, int | None], Layer] | None:
    """Return the source of the law at t, if births are at a constant rate and deaths at ``d n``.

    The arrivals that survive are a Poisson number, and each founder survives independently.
    """
    arrival, loss = rates.exprs["birth"], rates.exprs["death"] / rates.n
    if not (arrival.is_number and loss.is_number and loss >= 0) or rates.top < math.inf:
        return None
    rough = float(arrival) * (min(t, 1 / float(loss)) if float(loss) else t)
    if rough < MANY or (loss != 0 and start > MAX_FOUNDERS):
        return None

    def layer(depth: float, dps: int | None) -> Layer:
        ctx = context((dps or 15) + 40)
        a, d, time = Evaluator(ctx)(arrival, {}), Evaluator(ctx)(loss, {}), to_mp(ctx, t)
        lost = -ctx.expm1(-d * time)
        mean, reach = a * (lost / d if d else time), depth + 10
        # By Bernstein's inequality, the mass beyond these states is below exp(-reach).
        width = math.sqrt(2 * float(mean) * reach)
        if 2 * width + reach > MAX_TABLE:
            raise too_long(f"the law at t={t:g}")
        first, last = max(int(mean - width), 0), int(mean + width + reach) + 1
        size, states = to_decimal(mean), range(first + 1, last + 1)
        weights = list(itertools.accumulate(states, lambda w, k: w * size / k, initial=ONE))
        if d:
            # Survival so faint changes no digit within this depth.
            gone, kept = to_decimal(lost), to_decimal(ctx.exp(-min(d * time, 10 * reach)))
            for _ in range(start):
                pairs = itertools.pairwise([ZERO, *weights, ZERO])
                weights = [kept * below + gone * here for below, here in pairs]
        total = sum(weights, ZERO)
        weights = [w / total for w in weights]
        return Layer(first + (0 if d else start), logs(weights), weights, depth)

    return layer
