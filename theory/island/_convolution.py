"""Closure II: Kummer's law averaged over the totals J that S independent species add up to."""

import math
from typing import cast

import numpy as np
import scipy

from theory._distributions.chain import accumulate
from theory._distributions.tables import DEPTH, Tabulated, log_remainder
from theory._numerics.convolution import ROUNDING, LogSequence
from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.interpolation import interpolated
from theory._numerics.powers import scaled_power
from theory._numerics.special import log_sum, stirling
from theory._numerics.threads import one_thread
from theory._numerics.types import Floats
from theory.island._kummer import among, within
from theory.island._rates import Rates

# The most pairs of an abundance and a total that may be computed, and held at a time.
MAX_CELLS, CHUNK = 400_000_000, 1_000_000
MAX_ALONE = 150_000


def _log_rising(base: Floats, slope: float, n: np.ndarray) -> np.ndarray:
    """Return the sum of ``ln(base + slope k)`` for k from 1 to n, to the rounding of its terms."""
    if slope == 0:
        return np.asarray(n * np.log(base))
    z = base / slope + 1
    rest = (z - 0.5) * np.log1p(n / z) - n + (stirling(z + n) - stirling(z))
    return np.asarray(n * np.log(base + slope * (n + 1)) + rest)


class _Mixture:
    """The sum over J of ``Prob(sum = J | J) P(n | J)``, which is smooth in both J and n."""

    def __init__(self, rates: Rates[float]) -> None:
        self._rates = rates
        # At rho = 1 the law given J is a negative binomial, normalisable only for J > K.
        self._first = math.floor(rates.K) + 1 if rates.rho == 1 else 0
        self._alone = among(rates, 0).law()._extent()
        self._cells = 0
        self._norms: dict[int, float] = {}
        # How far the probability of one sum can lie below its Chernoff bound.
        self._slack = math.log1p(self._alone**2 * rates.r_plus / rates.mu)

    def _refuse(self) -> RefusalError:
        return RefusalError(
            f"closure II needs over {MAX_CELLS:,} pairs of an abundance and a total here: "
            "use method='product' or 'mean-total'"
        )

    def _spend(self, cells: int) -> None:
        self._cells += cells
        if self._cells > MAX_CELLS:
            raise self._refuse()

    def _log_norm(self, total: int) -> float:
        """Return ln of the total weight of the law given J, with weight 1 at n = 0."""
        if total not in self._norms:
            chain = within(self._rates, total)
            if chain.slope == 0:
                self._norms[total] = -chain.a * math.log1p(-1 / chain.base)
            elif chain.peak() > max(4 * self._alone, 30 / math.sqrt(chain.slope)):
                # So far out the law is a narrow bell, which a few of its points measure.
                step = 0.4 / math.sqrt(chain.slope)
                n = chain.peak() + step * np.arange(-30, 31)
                log = math.log(chain.a) + _log_rising(chain.a, 1, n - 1) - _log_rising(0, 1, n)
                log -= _log_rising(chain.base, chain.slope, n)
                self._norms[total] = float(np.logaddexp(0, log_sum(log) + math.log(step)))
            else:
                law = chain.law()
                self._spend(law._extent())
                self._norms[total] = -law.logpmf(0)
        return self._norms[total]

    def _laws(self, totals: np.ndarray, size: int) -> np.ndarray:
        """Return ln P(n | J), a row per total."""
        self._spend(len(totals) * size)
        # A column of totals broadcasts like one number.
        chains = within(self._rates, cast(float, totals[:, None]))
        ratios = np.log(chains.ratio(np.arange(1, size)))
        weights = np.pad(np.cumsum(ratios, axis=1, dtype=np.longdouble), ((0, 0), (1, 0)))
        return (weights - np.array([[self._log_norm(J)] for J in totals.tolist()])).astype(float)

    def _tilted(self, totals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return each law, its tilt to the mean J/S, its Chernoff bound and its sum's spread."""
        S = self._rates.S
        # No species can exceed the total; below that, self-limitation may cut it off sooner.
        slope = within(self._rates, 0).slope
        size = int(totals.max()) + 2
        if slope > 0:
            mean = totals.max() / S
            size = min(size, int(3 * mean + 2 * self._alone * (slope * self._rates.K * 2) ** -0.5))
        n = np.arange(size)
        laws = np.where(n <= totals[:, None], self._laws(totals, size), -np.inf)
        target = np.clip(totals / S, 1e-3 / S, None) * (1 - 1e-3 / (totals + 1))
        theta, low, high = (np.full(len(totals), x) for x in (0.0, -200.0, 200.0))
        for _ in range(200):
            weight = laws + theta[:, None] * n
            top = weight.max(axis=1)
            weight = np.exp(weight - top[:, None])
            norm = weight.sum(axis=1)
            weight /= norm[:, None]
            mean = weight @ n
            var = np.maximum(weight @ n**2.0 - mean**2, 1e-9 * mean + 1e-300)
            done = (S * (mean - target) ** 2 < 0.01 * var) | (totals == 0)
            if done.all():
                bound = S * (top + np.log(norm)) - theta * totals
                return laws, weight, bound, np.sqrt(S * var)
            low, high = np.where(mean < target, theta, low), np.where(mean < target, high, theta)
            newton = theta + np.log(target / np.maximum(mean, 1e-300)) * mean / var
            inside = (newton > low) & (newton < high)
            theta = np.where(done, theta, np.where(inside, newton, (low + high) / 2))
        raise ConvergenceError("closure II found no tilt for some total: use method='product'")

    def _weigh(self, totals: np.ndarray) -> np.ndarray:
        """Return ln Prob(sum = J | J), by a Fourier sum centred on J."""
        S = self._rates.S
        laws, weight, bound, spread = self._tilted(totals)
        reach = int(np.flatnonzero(weight.max(axis=0) > 1e-25)[-1]) + 1
        size = scipy.fft.next_fast_len(int(10 * spread.max()) + 3 * reach, real=True)
        spectrum = scipy.fft.rfft(weight[:, :reach], size) ** S
        value = scipy.fft.irfft(spectrum, size)[np.arange(len(totals)), totals % size]
        noise = 4e-16 * math.sqrt(S) * np.abs(spectrum).mean(axis=1)
        result = bound + np.log(np.maximum(value, 1e-300))
        # Where the sum is rarely J even so, FFT noise shows, and positive sums take over.
        for row in np.flatnonzero((noise > 1e-11 * value) | (weight[:, -1] > 1e-25)):
            J = int(totals[row])
            law = LogSequence(0, self._laws(totals[row : row + 1], J + 1)[0])
            if noise[row] > 1e-11 * value[row] or laws.shape[1] <= J:
                self._spend(10 * J)
                result[row] = scaled_power(law, S, J + 1, DEPTH).log[J]
        return result

    def _relevant(self, size: int) -> list[range]:
        """Return the totals that can matter to some n < size, judged on a coarse grid."""
        rates = self._rates
        centre = rates.S * rates.scale()
        last = int(centre + 4 * self._alone + 16 * math.sqrt(rates.S * self._alone * 4))
        near = centre + np.linspace(-1, 1, 17) * (last - centre)
        grid = np.unique(np.append(np.linspace(self._first, last, 64), near).astype(int))
        grid = grid[(grid >= self._first) & (grid <= last)]
        # Every abundance up to a thousand is judged, and a sample of more.
        n = np.append(np.arange(0, size, size // 1000 + 1), size - 1)
        parts = np.array_split(grid, min(4 * len(grid) * self._alone // CHUNK + 1, len(grid)))
        at_zero = np.concatenate([self._tilted(part)[2] for part in parts])
        at_zero -= [self._log_norm(J) for J in grid.tolist()]
        chains = within(rates, cast(float, grid[:, None]))
        terms = at_zero[:, None] - _log_rising(chains.base, chains.slope, n)
        kept = (terms > terms.max(axis=0) - 0.7 * DEPTH - self._slack).any(axis=1)
        if kept[-1]:
            raise self._refuse()
        changes = np.diff(kept[:-1] | kept[1:], prepend=False, append=False)
        return [range(*ends) for ends in grid[np.flatnonzero(changes)].reshape(-1, 2).tolist()]

    def _at_zero(self, totals: range) -> np.ndarray:
        """Return ln of each total's term at n = 0."""
        spread = self._tilted(np.array(totals[-1:]))[3][0]
        width = 3 * min(totals[-1], 4 * self._alone) + int(10 * spread)

        def evaluate(at: np.ndarray) -> np.ndarray:
            parts = np.array_split(at, min(len(at) * width // CHUNK + 1, len(at)))
            weights = np.concatenate([self._weigh(part) for part in parts])
            return np.array([weights - [self._log_norm(J) for J in at.tolist()]])

        # The weight is S times a logarithm as large as the law's norm.
        norm = max(self._log_norm(totals[0]), 1)
        noise = 1e-11 + ROUNDING * self._rates.S * norm
        return interpolated(evaluate, totals.start, totals.stop, noise=noise)[0]

    def _summed(self, totals: range, size: int) -> np.ndarray:
        """Return the mixture of these totals' laws, without the births that all of them share."""
        at_zero = self._at_zero(totals)
        chains = within(self._rates, cast(float, np.array(totals)))

        def evaluate(n: np.ndarray) -> np.ndarray:
            self._spend(len(n) * len(totals))
            parts = np.array_split(n, min(len(n) * len(totals) // CHUNK + 1, len(n)))
            terms = (at_zero - _log_rising(chains.base, chains.slope, k[:, None]) for k in parts)
            return np.concatenate([scipy.special.logsumexp(each, axis=1) for each in terms])[None]

        noise = ROUNDING * (4 * size + np.abs(at_zero).max())
        return interpolated(evaluate, 0, size, noise=noise)[0]

    @one_thread()
    def table(self, size: int) -> np.ndarray:
        """Return the mixture's log-weights at 0..size-1."""
        self._cells = 0
        parts = [self._summed(totals, size) for totals in self._relevant(size)]
        n, a = np.arange(1, size), self._rates.mu / self._rates.r_plus
        return np.asarray(accumulate(np.log((n - 1 + a) / n)) + np.logaddexp.reduce(parts))


def convolution(rates: Rates[float]) -> Tabulated:
    """Return closure II."""
    mixture = _Mixture(rates)
    size = 2 * mixture._alone
    if size > 2 * MAX_ALONE:
        raise RefusalError(
            f"closure II is limited to species of up to {MAX_ALONE:,} individuals (K up to about "
            "1e5): use method='product' or 'mean-total'"
        )
    if rates.rho == 1:
        # The first total above K has the longest tail.
        size += int(DEPTH / math.log(within(rates, mixture._first).base))
    while log_remainder(table := mixture.table(size)) > table[1:].max() - DEPTH:
        size *= 3
    return Tabulated(table, mixture.table)
