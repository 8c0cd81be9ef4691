"""The product closure: the nearest reversible chain, whose law is ``g(J) prod_i f(n_i)``.

One species and the total then have ``W(n, J) ~ f(n) h(J - n) g(J)``, with h the convolution of
S - 1 copies of f. The factors are chosen so that under W the true births into the states (n, J)
balance the true deaths out of them, summed over J at every n, and over n at every J.
"""

import copy
import dataclasses
import functools
import math

import numpy as np

from theory._distributions.chain import accumulate
from theory._distributions.tables import DEPTH, Tabulated
from theory._numerics.convolution import LogSequence
from theory._numerics.errors import ConvergenceError
from theory._numerics.powers import power
from theory.community._fluxes import Fluxes, fluxes
from theory.community._imbalance import Imbalance, Law, imbalance
from theory.community._rates import CommunityRates
from theory.community._richness import check_work, richness
from theory.community._start import (
    Start,
    check_size,
    continued,
    deep_enough,
    trusted,
)
from theory.community._stepper import Progress, Stepper

MAX_ROUNDS = 300
OTHERWISE = "use method='mean-field', or 'exact' for a few species, or simulate"


def _summed(log_ratios: np.ndarray) -> np.ndarray:
    """Return `accumulate`'s log-weights, by one plain sum where its rounding is negligible."""
    if len(log_ratios) < 2500:
        log = np.zeros(len(log_ratios) + 1)
        log_ratios.cumsum(out=log[1:])
        top = log.max()
        if top - log.min() < 1000:
            return np.asarray(log - top)
    return accumulate(log_ratios)


@dataclasses.dataclass(frozen=True)
class _Round:
    """W for a given f, on its abundances and a window of totals."""

    f: LogSequence
    g: LogSequence
    h: LogSequence
    depth: float
    log_others: np.ndarray  # ln sum_J h(J - n) g(J)
    log_total: np.ndarray  # ln of W's marginal in J
    log_sad: np.ndarray
    deaths: np.ndarray  # their mean rate at n = 1, 2, ...
    log_ratios: np.ndarray  # the next ln(f(n)/f(n-1))
    coupling: np.ndarray  # the chance that n and J differ, seen from either

    @property
    def law(self) -> Law:
        return Law(self.f, self.h, self.g, self.log_total)

    def given(self, n: int) -> LogSequence:
        """Return ln P(J | n)."""
        g = self.g.cut(self.h.start + n, self.h.stop + n)
        others = self.h.cut(g.start - n, g.stop - n)
        return LogSequence(g.start, g.log + others.log - self.log_others[n])

    def share(self, n: int, total: int) -> float:
        """Return ln P(n | J = total), but for a factor of at most S."""
        others = self.h.cut(total - n, total - n + 1).log.max(initial=-math.inf)
        at = total - self.g.start
        return float(self.f.log[n] + others + self.g.log[at] - self.log_total[at])

    def edge(self, n: int, total: int) -> float:
        """Return ln P(J = total | n)."""
        h, g = self.h, self.g
        if not (g.start <= total < g.stop and h.start <= total - n < h.stop):
            return -math.inf
        return float(g.log[total - g.start] + h.log[total - n - h.start] - self.log_others[n])


class ProductClosure:
    """The solved closure of one community with S > 1."""

    def __init__(self, rates: CommunityRates, start: Start) -> None:
        self._rates, self._alone = rates, start.alone
        self._resize(start.log_ratios, *start.window)
        self._solution = self._solve(0)
        self.sad = Tabulated(self._trusted(self._solution), self._longer)

    def _resize(self, log_ratios: np.ndarray, low: int, high: int) -> None:
        size, high = len(log_ratios) + 1, int(min(high, self._rates.most_total + 1))
        check_size(size, high - low)
        self._log_ratios, self._window = log_ratios, (low, high)
        self._fluxes = fluxes(self._rates, size, low, high)

    def _whole(self, state: _Round) -> bool:
        return len(state.log_sad) > self._rates.most

    def _trusted(self, state: _Round) -> np.ndarray:
        return np.append(state.log_sad, -np.inf) if self._whole(state) else trusted(state.log_sad)

    def _longer(self, size: int) -> np.ndarray:
        return self._trusted(self._wider(size)._solution)

    def _wider(self, size: int) -> "ProductClosure":
        """Return the closure with at least so many abundances settled."""
        if size <= self.sad._extent() or self._whole(self._solution):
            return self
        # On a copy, so that no answer depends on what was asked before.
        wide = copy.copy(self)
        wide._solution = wide._solve(size)
        bulk = np.exp(self.sad._bulk)
        if np.abs(np.exp(Tabulated(wide._solution.log_sad)._bulk[: len(bulk)]) - bulk).sum() > 1e-5:
            raise ConvergenceError(f"the product closure has several solutions here: {OTHERWISE}")
        return wide

    def _round(self, sums: Fluxes, low: int, high: int) -> _Round:
        S, log_ratios = self._rates.S, self._log_ratios
        n = np.arange(1, len(log_ratios) + 1)
        f = LogSequence(0, _summed(log_ratios))
        depth = DEPTH
        h = power(f, S - 1, max(low - len(n), 0), high, depth)
        # A death picks an individual, so it sees abundances weighted by n.
        picked = LogSequence(1, f.log[1:] + np.log(n))
        flux, _, births, deaths = sums.by_total(picked, h, np.exp(-log_ratios), depth)
        back, log_total = deaths / births, flux.log - np.log(flux.index)
        if low == 0:
            back = np.append(back[0], back)
            log_total = np.append(f.log[0] + h.log[0] - math.log(S), log_total)
        g = LogSequence(flux.stop - len(back), _summed(-np.log(back[1:])))
        others, mean_back, births, deaths = sums.by_abundance(g, h, back, depth)
        next_ratios = np.log(births / deaths)
        # The mean of g(J-1)/g(J) is others(n-1)/others(n) with more digits, unless g ends.
        ends = g.stop > self._rates.most_total
        log_sad = _summed(next_ratios + (np.diff(others.log) if ends else -np.log(mean_back)))
        coupling = np.ones(len(n))
        if h.start == 0:
            first, last = flux.start, min(f.stop, flux.stop)
            alone = 2 * h.log[0] + sum(s.cut(first, last).log for s in (picked, g))
            alone -= sum(s.cut(first, last).log for s in (others, flux))
            coupling[first - 1 : last - 1] = np.maximum(-np.expm1(alone), 1e-11)
        marginals = others.log, log_total + g.log, log_sad
        return _Round(f, g, h, depth, *marginals, deaths, next_ratios, coupling)

    def _checked_round(self, sums: Fluxes, low: int, high: int) -> _Round:
        with np.errstate(all="ignore"):
            state = self._round(sums, low, high)
        if not np.isfinite(state.log_sad).all():
            raise ConvergenceError(f"the product closure found no finite solution: {OTHERWISE}")
        return state

    def _widen(self, state: _Round, known: int, wanted: int) -> bool:
        """Enlarge whichever range cuts off mass that matters, and tell whether any did."""
        rates, size, (low, high) = self._rates, len(state.log_sad), self._window
        extra = 0
        if known < wanted or state.log_sad[-1] > deep_enough(state.log_sad):
            extra = int(min(max(wanted + 30 - known, size // 4, 8), rates.most + 1 - size))
        step = (high - low) // 5 + 8
        # One species more or fewer may be a well of its own, past a barrier as high as this.
        negligible = 8 - DEPTH + min(state.log_ratios[0], 0)
        if low > 0 and state.edge(0, low) > negligible:
            low = max(low - step, 0)
        room = high <= min(state.g.stop, rates.most_total)
        if room and state.edge(known - 1, high - 1) > negligible:
            high += step
        if not extra and (low, high) == self._window:
            return False
        last = state.given(size - 1)
        beside = last.start + int(last.log.argmax()) - (size - 1)
        self._resize(continued(rates, state.log_ratios, extra, beside), low, high + extra)
        return True

    def _solve(self, wanted: int) -> _Round:
        """Iterate until the first `wanted` abundances, and the bulk, are settled."""
        first = self._log_ratios, *self._window
        try:
            return self._iterate(wanted, careful=False)
        except ConvergenceError:
            self._resize(*first)
            return self._iterate(wanted, careful=True)

    def _iterate(self, wanted: int, careful: bool) -> _Round:
        stepper, progress = Stepper(self._rates, len(self._log_ratios), careful), Progress()
        for _ in range(MAX_ROUNDS):
            state = self._checked_round(self._fluxes, *self._window)
            known = min(len(self._trusted(state)), len(state.log_sad))
            if self._widen(state, known, wanted):
                stepper, progress = Stepper(self._rates, len(self._log_ratios), careful), Progress()
                continue
            residual = state.log_ratios - self._log_ratios
            if progress.settled(state.log_sad, known, residual, state.coupling.min()):
                return state
            present = np.exp(state.log_sad[1:] - state.log_sad[1:].max())
            self._log_ratios = stepper.next(
                self._log_ratios, residual, state.law, state.coupling, present
            )
        raise ConvergenceError(
            f"the product closure did not converge in {MAX_ROUNDS} rounds: {OTHERWISE}"
        )

    def births(self, size: int) -> np.ndarray:
        """Return a species' mean birth rate at each abundance below `size`, or at more."""
        state = self._wider(size + 1)._solution
        return np.append(state.deaths * np.exp(np.diff(state.log_sad)), 0)

    def log_ratios(self, most: int) -> np.ndarray:
        """Return ln(f(n)/f(n-1)) for n from 1 to `most`."""
        return self._wider(most + 1)._solution.log_ratios[:most]

    def total(self) -> LogSequence:
        """Return the unnormalised law of the number of individuals."""
        return LogSequence(self._solution.g.start, self._solution.log_total)

    def total_variance(self) -> float:
        """Return the variance of the number of individuals."""
        return Tabulated(self._solution.log_total).var()

    @functools.cached_property
    def imbalance(self) -> Imbalance:
        """How far the true rates are from balancing under W."""
        return imbalance(self._rates, self._solution.law, self._solution.log_sad)

    def richness(self) -> Tabulated:
        """Return the law of the number of species present."""
        rates = self._rates
        # A small k is an unusual state: it needs every total, and one species grown alone.
        size = self._alone()
        top = max(self._window[1], size) + rates.S + 40
        while True:
            check_work(rates.S, top)
            wide = self._wider(size)
            size = wide._solution.f.stop
            top = int(min(max(top, wide._window[1]), rates.most_total + 1))
            state = wide._checked_round(fluxes(rates, size, 0, top), 0, top)
            law, last = richness(state.f, state.g, rates.S)
            if last == top - 1 < rates.most_total:
                top += top // 2
            elif size <= min(last, rates.most) and state.share(size - 1, last) > 16 - DEPTH:
                # One species could hold such a total, so cutting f off has distorted g there.
                size = min(2 * size, last + 1)
            else:
                return law
