"""The island as a community whose rates are linear, and what its closed forms tell the solvers."""

import math
from collections.abc import Sequence

import numpy as np

from theory._distributions.tables import Tabulated
from theory._numerics.types import Floats
from theory.community._master import MasterEquation
from theory.community._product import ProductClosure
from theory.community._rates import CommunityRates, Reach, Term
from theory.community._start import Start, check_size, deep_enough
from theory.island._kummer import among
from theory.island._rates import Rates


class Linear(CommunityRates):
    """The island's rates, which need no SymPy and no checks."""

    def __init__(self, rates: Rates[float]) -> None:
        self.S, self._rates = rates.S, rates

    def birth(self, n: Floats, total: Floats) -> np.ndarray:
        return self._rates.birth(np.asarray(n)) * np.ones(np.shape(total))

    def death(self, n: Floats, total: Floats) -> np.ndarray:
        return n * self._rates.death(np.asarray(n), total)

    def terms(self, size: int, top: int) -> tuple[Sequence[Term], Sequence[Term]]:
        rates = self._rates
        crowding = Term(lambda n: n * n * (rates.r * rates.niche / rates.K), np.ones_like)
        shared = Term(lambda n: n, lambda total: rates.death(0 * total, total))
        return [Term(rates.birth, np.ones_like)], [crowding, shared]


def product_closure(rates: Rates[float], mean_field: Tabulated) -> ProductClosure:
    """Solve the closure from closure I, which shows where the mass lies."""
    mean, var = mean_field.mean(), mean_field.var()
    check_size(mean_field._extent(), 0)
    table = mean_field._grow(lambda t: t[-1] < deep_enough(t) - 6)
    size = int(np.flatnonzero(table > deep_enough(table) - 6)[-1]) + 8
    total = rates.S * mean
    # Competition damps the fluctuations of the total.
    spread = rates.S * var / (1 + rates.rho * rates.S * var * rates.r / (rates.r_plus * rates.K))
    reach = 10 * math.sqrt(spread) + 20
    low = min(int(total - reach - size / 4), (rates.S - 1) * size // 4)
    n = np.arange(1, size)
    start = Start(
        np.log(rates.birth(n - 1) / (n * rates.death(n, total))),
        (max(low, 0), int(total + reach + size)),
        lambda: among(rates, 0).law()._extent(),
    )
    return ProductClosure(Linear(rates), start)


def master_equation(rates: Rates[float]) -> MasterEquation:
    """Solve the master equation; no species outgrows one that lives alone."""
    reach = Reach(math.ceil(rates.scale(1)), math.ceil(rates.S * rates.scale()))
    return MasterEquation(Linear(rates), reach)
