"""The island as a community whose rates are linear, and what its closed forms tell the solvers."""

import math
from collections.abc import Sequence

import numpy as np

from theory._distributions.tables import DEPTH
from theory._numerics.powers import moments
from theory._numerics.threads import one_thread
from theory._numerics.types import Floats
from theory.community._master import MasterEquation
from theory.community._product import ProductClosure
from theory.community._rates import CommunityRates, Reach, Term
from theory.community._start import MAX_ABUNDANCES, Start, check_size, deep_enough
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


def _log_ratios(rates: Rates[float], n: np.ndarray, total: Floats) -> np.ndarray:
    return np.log(rates.birth(n - 1) / (n * rates.death(n, total)))


def _mean_total(rates: Rates[float], n: np.ndarray) -> tuple[float, float]:
    """Return roughly closure III's total, and a species' variance there, on the abundances `n`."""
    S, low, high = rates.S, 0.0, rates.S * rates.scale()
    total, log = high, np.zeros(len(n) + 1)
    while True:
        np.cumsum(_log_ratios(rates, n, total), out=log[1:])
        _, mean, variance = moments(log)
        if (S * mean - total) ** 2 < 0.1 * S * variance + 0.1 or high - low < 1e-9 * high + 1e-3:
            return total, variance
        low, high = (total, high) if S * mean > total else (low, total)
        response = rates.rho * rates.r / rates.K / rates.death(mean, total)
        total += math.log(S * mean / total) / (response * variance / mean + 1 / total)
        if not low < total < high:
            total = (low + high) / 2


def _start(rates: Rates[float]) -> Start:
    """Guess f and where the mass lies, from closure III and the total's response to one species."""
    S, lone = rates.S, rates.scale(1)
    width = math.sqrt(rates.K * rates.r_plus / rates.r + lone)
    check_size(int(min(rates.scale(), lone / 3) + width), 0)
    n = np.arange(1.0, min(lone + 14 * width + 40, 2 * MAX_ABUNDANCES))
    total, variance = _mean_total(rates, n)
    # Competition damps the fluctuations of the total, and what one species adds to it.
    damping = 1 + rates.rho * (S - 1) * variance * rates.r / (rates.r_plus * rates.K)

    def given(n: Floats) -> np.ndarray:
        return np.asarray(np.maximum(total + (n - total / S) / damping, n))

    while True:
        guess = np.append(0, np.cumsum(_log_ratios(rates, n, given(n))))
        size = int(np.flatnonzero(guess > deep_enough(guess) - 4)[-1]) + 4
        check_size(size, 0)
        if size <= len(n):
            break
        n = np.arange(1.0, 2 * len(n))
    depth = DEPTH - 9 + max(math.log(rates.r_plus / rates.mu), 0)
    reach = math.sqrt(2 * depth * S * variance / damping) + 5
    low = min(float(given(0)), (S - 1) * (size - 1)) - reach
    # The total's law leans to the right.
    high = float(given(size)) + reach + depth / 2
    # g takes up what the total does to a typical individual.
    n, typical = n[: size - 1], total / S + S * variance / total
    # The corner where the others run out is rounded, since the rounds are slow to remove one.
    others = (n - total / S) / damping + total - n
    totals = n + (others + np.hypot(others, 2 * math.sqrt(S * variance / damping))) / 2
    shared = rates.death(np.asarray(typical), totals) / rates.death(typical, total)
    return Start(
        _log_ratios(rates, n, totals) + np.log(shared),
        (max(int(low), 0), int(high)),
        lambda: among(rates, 0).law()._extent(),
    )


@one_thread()
def product_closure(rates: Rates[float]) -> ProductClosure:
    """Solve the product closure."""
    return ProductClosure(Linear(rates), _start(rates))


def master_equation(rates: Rates[float]) -> MasterEquation:
    """Solve the master equation; no species outgrows one that lives alone."""
    reach = Reach(math.ceil(rates.scale(1)), math.ceil(rates.S * rates.scale()))
    return MasterEquation(Linear(rates), reach)
