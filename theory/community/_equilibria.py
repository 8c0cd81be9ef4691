"""The abundances at which S equal species have as many births as deaths."""

import numpy as np
import sympy as sp

from theory._numerics.precision import Precise, context, export
from theory._numerics.roots import refine, root_between
from theory._numerics.types import Floats
from theory._symbolic.evaluate import Evaluator
from theory.community._written_rates import WrittenRates

GRID = np.append(np.geomspace(1e-300, 1e-4, 300)[:-1], np.geomspace(1e-4, 1e12, 20_000))


def equilibria(rates: WrittenRates) -> list[float]:
    """Return each abundance at which the net rate changes sign, rising."""

    def excess(n: Floats) -> np.ndarray:
        births, deaths = (rates.unchecked(name, n, rates.S * n) for name in ("birth", "death"))
        with np.errstate(all="ignore"):
            return (births - deaths) / (np.abs(births) + np.abs(deaths))

    last = min(rates.most, rates.most_total / rates.S, GRID[-1])
    grid = np.append(GRID[: GRID.searchsorted(last)], last)
    values = excess(grid)
    grid, values = (column[np.abs(values) > 1e-14] for column in (grid, values))
    changes = np.flatnonzero(values[:-1] * values[1:] < 0)
    roots = (root_between(excess, grid[k], grid[k + 1]) for k in changes)
    # A jump in a rate changes the sign too.
    return [root for root in roots if abs(excess(root)) < 1e-6]


def polished(net: sp.Expr, n: sp.Symbol, root: float, dps: int) -> Precise:
    """Refine a root of the net rate, an expression in `n` alone, to `dps` digits."""
    ctx = context(dps + 25)
    found = refine(ctx, lambda x: Evaluator(ctx)(net, {n: x}), root, "the fixed point", spare=20)
    return export(found, dps)
