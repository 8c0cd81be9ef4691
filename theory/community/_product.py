"""The product closure: the nearest reversible chain, whose law is ``g(J) prod_i f(n_i)``.

One species and the total then have ``W(n, J) ~ f(n) h(J - n) g(J)``, with h the convolution of
S - 1 copies of f. The factors are chosen so that under W the true births into the states (n, J)
balance the true deaths out of them, summed over J at every n, and over n at every J.
"""

import contextlib
import copy
import functools

import numpy as np

from theory._distributions.tables import DEPTH, Tabulated
from theory._numerics.convolution import LogSequence
from theory._numerics.errors import ConvergenceError
from theory._numerics.interpolation import interpolating
from theory._numerics.threads import one_thread
from theory.community._fluxes import Fluxes, fluxes
from theory.community._imbalance import Imbalance, imbalance
from theory.community._rates import CommunityRates
from theory.community._richness import check_work, last_total, richness
from theory.community._round import Round, extrapolated, next_round
from theory.community._start import (
    Start,
    check_barrier,
    check_roughness,
    check_size,
    continued,
    deep_enough,
    trusted,
)
from theory.community._stepper import TOLERANCE, Pace, Progress, Stepper

# The most rounds, and rounds times abundances.
MAX_ROUNDS, MAX_WORK = 300, 30_000_000
SHORT = 1000
OTHERWISE = "use method='mean-field', or 'exact' for a few species, or simulate"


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
        check_barrier(log_ratios)
        check_roughness(self._rates, size, high - low)
        self._log_ratios, self._window = log_ratios, (low, high)
        self._fluxes = fluxes(self._rates, size, low, high)

    def _sampling(self) -> contextlib.AbstractContextManager[None]:
        return interpolating(allowed=self._rates.smooth)

    def _whole(self, state: Round) -> bool:
        return len(state.log_sad) > self._rates.most

    def _trusted(self, state: Round) -> np.ndarray:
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

    def _checked_round(self, sums: Fluxes, low: int, high: int) -> Round:
        with np.errstate(all="ignore"):
            state = next_round(self._rates, sums, self._log_ratios, low, high)
        if not (np.isfinite(state.log_sad).all() and np.isfinite(state.residual).all()):
            raise ConvergenceError(f"the product closure found no finite solution: {OTHERWISE}")
        return state

    def _widen(self, state: Round, known: int, wanted: int) -> bool:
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

    @one_thread()
    def _solve(self, wanted: int) -> Round:
        """Iterate until the first `wanted` abundances, and the bulk, are settled."""
        first = self._log_ratios, *self._window
        with self._sampling():
            for pace in (Pace.BOLD, Pace.STEADY, Pace.CAREFUL):
                try:
                    rounds = MAX_ROUNDS // 5 if pace is Pace.BOLD else MAX_ROUNDS
                    return self._iterate(wanted, pace, rounds)
                except ConvergenceError:
                    self._resize(*first)
            return self._iterate(wanted, Pace.PATIENT, 3 * MAX_ROUNDS)

    def _iterate(self, wanted: int, pace: Pace, rounds: int) -> Round:
        stepper, progress = Stepper(self._rates, len(self._log_ratios), pace), Progress()
        recent: list[Round] = []
        for done in range(1, rounds + 1):
            state = self._checked_round(self._fluxes, *self._window)
            known = min(len(self._trusted(state)), len(state.log_sad))
            if self._widen(state, known, wanted):
                stepper, progress = Stepper(self._rates, len(self._log_ratios), pace), Progress()
                recent = []
                continue
            residual = state.residual
            if progress.settled(state.log_sad, known, residual, state.coupling):
                return state
            # Only on a short table, well coupled, does the residual tell the error.
            short = len(residual) < SHORT and state.coupling.min() > 0.9
            recent = [*recent[-5:], state] if short else []
            if recent and (found := extrapolated(recent, known, TOLERANCE)):
                self._log_ratios = found.log_ratios - found.residual
                return found
            present = np.exp(state.log_sad[1:] - state.log_sad[1:].max())
            self._log_ratios = stepper.next(
                self._log_ratios, residual, state.law, state.coupling, present
            )
            if done * len(residual) > MAX_WORK:
                break
        raise ConvergenceError(
            f"the product closure did not converge in {done} rounds: {OTHERWISE}"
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

    @one_thread()
    def richness(self) -> Tabulated:
        """Return the law of the number of species present."""
        with self._sampling():
            return self._richness()

    def _richness(self) -> Tabulated:
        rates = self._rates
        # A small k is an unusual state: it needs every total, and one species grown alone.
        size = self._alone()
        top = max(self._window[1], size) + rates.S + 40
        while True:
            check_work(rates.S, top)
            check_roughness(rates, size, top)
            wide = self._wider(size)
            size = wide._solution.f.stop
            top = int(min(max(top, wide._window[1]), rates.most_total + 1))
            state = wide._checked_round(fluxes(rates, size, 0, top), 0, top)
            # The highest richness tells cheaply what the whole law is likely to need.
            last = last_total(state.f, state.g, rates.S)
            if (needed := self._needed(state, top, last)) == (size, top):
                law, last = richness(state.f, state.g, rates.S)
                if (needed := self._needed(state, top, last)) == (size, top):
                    return law
            size, top = needed

    def _needed(self, state: Round, top: int, last: int) -> tuple[int, int]:
        """Return how many abundances and totals to try, if those up to `last` matter."""
        size = state.f.stop
        if last == top - 1 < self._rates.most_total:
            return size, top + top // 2
        if size <= min(last, self._rates.most) and state.share(size - 1, last) > 16 - DEPTH:
            # One species could hold such a total, so cutting f off has distorted g there.
            return min(2 * size, last + 1), top
        return size, top
