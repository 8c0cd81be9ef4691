"""The product closure: the death rate d(n, J) replaced by u(n) v(J), which is reversible.

Then ``W(n, J) ~ f(n) h(J - n) g(J)``, with h the convolution of S - 1 copies of f. The factors
are chosen so that under W the true and the replaced death flux agree at every n and every J.
"""

import copy
import dataclasses
import math

import numpy as np
import scipy

from theory._distributions.chain import accumulate
from theory._distributions.tables import DEPTH, Tabulated
from theory._numerics.anderson import Anderson
from theory._numerics.convolution import LogSequence, convolve, power
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.special import log_sum
from theory.island._kummer import among
from theory.island._rates import Rates

MAX_ABUNDANCES = 40_000
MAX_TOTALS = 150_000
MAX_RICHNESS_WORK = 5e10
MAX_ROUNDS = 200
TOLERANCE = 3e-11
# Cutting f off distorts the last stretch of the table, so that stretch is solved but not used.
SPARE = 24.0


@dataclasses.dataclass(frozen=True)
class _Round:
    """W for a given u, on the abundances 0..len(u) and a window of totals."""

    f: LogSequence
    g: LogSequence
    h: LogSequence
    log_others: np.ndarray  # ln sum_J h(J - n) g(J)
    log_total: np.ndarray  # ln of W's marginal in J
    log_sad: np.ndarray
    log_u: np.ndarray  # the next u
    coupling: np.ndarray  # the chance that n and J differ, seen from either

    def edge(self, n: int, total: int) -> float:
        """Return ln P(J = total | n)."""
        if not self.h.start <= total - n < self.h.stop:
            return -math.inf
        joint = self.h.log[total - n - self.h.start] + self.g.log[total - self.g.start]
        return float(joint - self.log_others[n])


def _deep_enough(log_sad: np.ndarray) -> float:
    """Return the log-probability down to which the table must reach.

    While one species is rare the others grow, so the right tail must fall well below the
    rarest state on the left, or that state's probability would be wrong.
    """
    peak = int(log_sad[1:].argmax()) + 1
    return min(log_sad[peak] - DEPTH - SPARE - 3, log_sad[: peak + 1].min() - 0.75 * DEPTH)


class ProductClosure:
    """The solved closure of one model with S > 1."""

    def __init__(self, rates: Rates[float], mean_field: Tabulated) -> None:
        self._rates = rates
        mean, var = mean_field.mean(), mean_field.var()
        self._window = 0, 0
        self._check(mean_field._extent())
        table = mean_field._grow(lambda t: t[-1] < _deep_enough(t) - 6)
        size = int(np.flatnonzero(table > _deep_enough(table) - 6)[-1]) + 8
        total = rates.S * mean
        # Competition damps the fluctuations of the total.
        spread = (
            rates.S * var / (1 + rates.rho * rates.S * var * rates.r / (rates.r_plus * rates.K))
        )
        reach = 10 * math.sqrt(spread) + 20
        low = min(int(total - reach - size / 4), (rates.S - 1) * size // 4)
        self._window = max(low, 0), int(total + reach + size)
        # f dips below its concave hull by about the weight of n = 0 against its neighbours.
        self._depth = DEPTH + math.log1p(size * rates.r_plus / rates.mu)
        self._check(size)
        self._log_u = np.log(rates.death(np.arange(1, size), total) / rates.r_plus)
        self._solution = self._solve(0)
        self.sad = Tabulated(self._trusted(self._solution), self._longer)

    def _check(self, size: int) -> None:
        totals = self._window[1] - self._window[0]
        if size > MAX_ABUNDANCES or totals > MAX_TOTALS:
            raise RefusalError(
                f"the product closure needs {size:,} abundances and {totals:,} totals here, beyond "
                f"its limits of {MAX_ABUNDANCES:,} and {MAX_TOTALS:,}: use method='mean-field'"
            )

    @staticmethod
    def _trusted(state: _Round) -> np.ndarray:
        log = state.log_sad
        return log[: np.flatnonzero(log > log[-1] + SPARE).max(initial=1) + 1]

    def _longer(self, size: int) -> np.ndarray:
        # On a copy, so that no answer depends on what was asked before.
        return self._trusted(copy.copy(self)._solve(size))

    def _round(self, log_u: np.ndarray, low: int, high: int) -> _Round:
        rates, depth = self._rates, self._depth
        n = np.arange(1, len(log_u) + 1)
        log_births = np.log(rates.birth(n - 1) / n)
        f = LogSequence(0, accumulate(log_births - math.log(rates.r_plus) - log_u))
        h = power(f, rates.S - 1, max(low - len(n), 0), high, depth)
        # A death picks an individual, so it sees abundances weighted by n.
        picked = LogSequence(1, f.log[1:] + np.log(n))
        flux, (own, mean_u) = convolve(picked, h, max(low, 1), high, depth, (n, np.exp(log_u)))
        v, log_total = rates.death(own, flux.index) / mean_u, flux.log - np.log(flux.index)
        if low == 0:
            v = np.append(v[0], v)
            log_total = np.append(f.log[0] + h.log[0] - math.log(rates.S), log_total)
        g = LogSequence(flux.stop - len(v), accumulate(np.log(rates.r_plus / v[1:])))
        others, (total, mean_v) = convolve(g, h.reflected(), 0, f.stop, depth, (g.index, v))
        log_death = np.log(rates.death(n, total[1:]))
        log_sad = accumulate(log_births - log_death)
        coupling = np.ones(len(n))
        if h.start == 0:
            first, last = flux.start, min(f.stop, flux.stop)
            alone = 2 * h.log[0] + sum(s.cut(first, last).log for s in (picked, g))
            alone -= sum(s.cut(first, last).log for s in (others, flux))
            coupling[first - 1 : last - 1] = np.maximum(-np.expm1(alone), 1e-11)
        next_u = log_death - np.log(mean_v[1:])
        return _Round(f, g, h, others.log, log_total + g.log, log_sad, next_u, coupling)

    def _widen(self, state: _Round, wanted: int) -> bool:
        """Enlarge whichever range cuts off mass that matters, and tell whether any did."""
        size, (low, high) = len(state.log_sad), self._window
        trusted = self._trusted(state)
        extra = 0
        if len(trusted) < wanted or state.log_sad[-1] > _deep_enough(state.log_sad):
            extra = max(wanted + 30 - len(trusted), size // 4, 8)
        step = (high - low) // 5 + 8
        if low > 0 and state.edge(0, low) > 8 - DEPTH:
            low = max(low - step, 0)
        if high <= state.g.stop and state.edge(len(trusted) - 1, high - 1) > 8 - DEPTH:
            high += step
        if not extra and (low, high) == self._window:
            return False
        self._window = low, high + extra
        self._check(size + extra)
        u, middle = np.exp(state.log_u), size * 3 // 4 - 1
        slope = max((u[-1] - u[middle]) / (len(u) - 1 - middle), 0)
        self._log_u = np.log(np.append(u, u[-1] + slope * np.arange(1, extra + 1)))
        return True

    def _solve(self, wanted: int) -> _Round:
        """Iterate until the first `wanted` abundances, and the bulk, are settled."""
        mixer, before, still = Anderson(), None, 0
        for done in range(MAX_ROUNDS):
            state = self._round(self._log_u, *self._window)
            if self._widen(state, wanted):
                mixer, before = Anderson(), None
                continue
            trusted = self._trusted(state)
            # The scale shared by u and v is free; hold it still where the individuals are.
            weight = np.exp(state.log_sad[1:] - state.log_sad[1:].max())
            residual = state.log_u - self._log_u
            # Where one species is the whole community, a change of u is almost undone by v,
            # and the plain iteration crawls. Scaling by the coupling is a Jacobi step.
            stiffness = np.minimum(2 * state.coupling, 1)
            step = residual / stiffness
            step -= weight @ step / weight.sum()
            change = math.inf
            if before is not None:
                change = np.ptp((trusted - before[: len(trusted)])[trusted > -800])
            if max(change, np.abs(residual[: len(trusted)]).max()) < TOLERANCE:
                return state
            # Weak coupling magnifies rounding in u, so in the end settle for a SAD that stays put.
            still = (still + 1) * (change < TOLERANCE + min(1e-13 / state.coupling.min(), 1e-7))
            if done > 30 and still >= 3:
                return state
            before = state.log_sad
            self._log_u = mixer.step(self._log_u + step, residual / np.sqrt(stiffness))
        raise ConvergenceError(
            f"the product closure did not converge in {MAX_ROUNDS} rounds: use method='mean-field'"
        )

    def total_variance(self) -> float:
        """Return the variance of the number of individuals."""
        return Tabulated(self._solution.log_total).var()

    def richness(self) -> Tabulated:
        """Return ``P(k) ~ C(S, k) f(0)^(S-k) sum_J f+^(*k)(J) g(J)``."""
        rates = self._rates
        # A small k is an unusual state: it needs every total, and one species grown alone.
        alone = among(rates, 0).law()._extent()
        top = max(self._window[1], alone) + rates.S + 40
        if rates.S * top * min(alone, 5000) > MAX_RICHNESS_WORK or alone > MAX_ABUNDANCES:
            raise RefusalError(
                f"the product closure's richness needs S x totals x abundances below "
                f"{MAX_RICHNESS_WORK:.0e}: use method='mean-field' for the binomial law, "
                "or mean_richness()"
            )
        wide = copy.copy(self)
        wide._solve(alone)
        while True:
            state = self._round(wide._log_u, 0, top)
            present = state.f.cut(1, top)
            block, sums, edges = LogSequence(0, np.zeros(1)), [state.g.log[0]], []
            for _ in range(rates.S):
                block = convolve(present, block, 0, state.g.stop, self._depth)[0]
                terms = block.log + state.g.cut(block.start, block.stop).log
                sums.append(log_sum(terms))
                edges.append(terms[-1] - sums[-1] if block.stop == top else -math.inf)
            if max(edges) < 12 - DEPTH:
                break
            top += top // 2
        k = np.arange(rates.S + 1)
        choices = -scipy.special.gammaln(k + 1) - scipy.special.gammaln(rates.S - k + 1)
        return Tabulated(choices + (rates.S - k) * state.f.log[0] + sums)
