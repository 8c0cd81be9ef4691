"""Newton's step for the product closure; it is exact for reversible rates.

A change in f is undone by g as far as the total tells the abundance. One round leaves ``(1 - M)``
times the change, where M takes its mean over the deaths at each total, and the mean of that at
each abundance.
"""

import numpy as np
import scipy

from theory._distributions.tables import DEPTH
from theory._numerics.convolution import LogSequence, convolve
from theory._numerics.errors import ConvergenceError
from theory.community._imbalance import Law, log_fluxes
from theory.community._rates import CommunityRates

# So many polynomials stand for the smooth changes, unless they would hold more numbers than this.
MODES, MAX_NUMBERS = 32, 8_000_000


def inverse(rates: CommunityRates, law: Law) -> np.ndarray:
    """Return the matrix that turns a residual into a step."""
    deaths = log_fluxes(rates, law, law.f.stop, int(law.g.start == 0), len(law.g.log))[1]
    given_n, given_total = (scipy.special.softmax(deaths, axis) for axis in (1, 0))
    # The tilt shared by f and g is free, so M has the eigenvalue one; the last term removes it.
    share = scipy.special.softmax(scipy.special.logsumexp(deaths, axis=1))
    return np.linalg.inv((1 + 1e-10) * np.eye(len(share)) - given_n @ given_total.T + share)


def dominance(law: Law) -> np.ndarray:
    """Return a smooth function of n >= 1: one where the species is the community, zero by half."""
    totals = convolve(law.g, law.h.reflected(), 1, law.f.stop, DEPTH, [law.g.index])[1][0]
    return np.asarray(np.exp(-(((1 - np.arange(1, law.f.stop) / totals) / 0.09) ** 2)))


def _summed(
    a: LogSequence, b: LogSequence, start: int, stop: int, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return `convolve`'s logarithms and means on a whole range, for rows from -1 to 1."""
    # The offset keeps the means from zero, where they would need too many digits.
    weight, means = convolve(a, b, start, stop, DEPTH, list(rows + 2))
    padding = (0, 0), (weight.start - start, stop - weight.stop)
    return weight.on(start, stop), np.pad(means - 2, padding)


def _left_over(law: Law, first: int, changes: np.ndarray) -> np.ndarray:
    """Return ``1 - M`` times each of `changes`, which start at the abundance `first`.

    The states of a species alone are cancelled by hand, since the rest may be below rounding.
    """
    f, h, g, _ = law
    count, company, lone = changes.shape[1], h.cut(1, h.stop), h.on(0, 1)
    picked = LogSequence(1, f.log[1:] + np.log(np.arange(1, f.stop)))
    start = max(g.start, first)
    rest = convolve(picked, company, start, g.stop, DEPTH)[0].on(start, g.stop)
    whole = np.logaddexp(rest, picked.on(start, g.stop) + lone)
    part, means = _summed(picked.cut(first, first + count), company, start, g.stop, changes)
    own = np.pad(changes, ((0, 0), (0, g.stop - first)))[:, start - first : g.stop - first]
    # How far the change of a species alone exceeds the mean change at its total.
    excess = own * np.exp(rest - whole) - means * np.exp(part - whole)
    rest, back = _summed(
        g.cut(start, g.stop), company.reflected(), first, first + count, own - excess
    )
    whole = np.logaddexp(rest, alone := g.on(first, first + count) + lone)
    excess = np.pad(excess, ((0, 0), (start - first, count)))[:, :count]
    return np.asarray(excess * np.exp(alone - whole) + (changes - back) * np.exp(rest - whole))


class SmoothModes:
    """The step for the slowest changes alone, at any size: polynomials times a `taper`."""

    def __init__(self, law: Law, taper: np.ndarray, stiffness: np.ndarray) -> None:
        held = np.flatnonzero(taper > 1e-12)
        self._zone = zone = slice(int(held[0]), int(held[-1]) + 1)
        count = zone.stop - zone.start
        degree = min(MODES, count // 3, MAX_NUMBERS // max(count, len(law.g.log)))
        self._modes = np.polynomial.chebyshev.chebvander(np.linspace(-1, 1, count), degree).T
        self._modes *= taper[zone]
        with np.errstate(all="ignore"):
            self._effects = _left_over(law, zone.start + 1, self._modes) / stiffness[zone]
        if not np.isfinite(self._effects).all():
            raise ConvergenceError("the smooth changes have no finite effect")
        self._fit = np.linalg.pinv(self._effects, rcond=1e-8)

    def step(self, jacobi: np.ndarray) -> np.ndarray:
        """Return a step in which these modes take over the part of Jacobi's that they can."""
        step = jacobi.copy()
        step[self._zone] += jacobi[self._zone] @ self._fit @ (self._modes - self._effects)
        return step
