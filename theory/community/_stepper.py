"""From one round of the product closure to the next guess at ln(f(n)/f(n-1))."""

import math

import numpy as np
import scipy

from theory._distributions.tables import DEPTH
from theory._numerics.anderson import Anderson
from theory._numerics.convolution import LogSequence, convolve
from theory.community._imbalance import MAX_CELLS, Law, log_fluxes
from theory.community._rates import CommunityRates

LONGEST = 2.0
# Where one species is most of the community, many of f's modes are slow.
MEMORY, MAX_REMEMBERED = 25, 25_000_000
# A long residual is smooth past its start, so this many entries there and beyond stand for it.
SAMPLE = 600
# After so many rounds, Newton's step pays for its matrix.
SLOW = 20
# How many smooth changes of f take Newton's step, below what coupling.
MODES, WEAK = 32, 0.3
TOLERANCE = 3e-11
# Each ratio of a long table adds so much rounding to its logarithms.
ROUNDING = 1e-15


def _newton(rates: CommunityRates, law: Law) -> np.ndarray:
    """Return the matrix that turns a residual into a step; it is exact for reversible rates.

    A change in f is undone by g as far as the total tells the abundance. One round leaves
    ``(1 - M)`` times the change, where M takes its mean over the deaths at each total, and the
    mean of that at each abundance.
    """
    deaths = log_fluxes(rates, law, law.f.stop, int(law.g.start == 0), len(law.g.log))[1]
    given_n, given_total = (scipy.special.softmax(deaths, axis) for axis in (1, 0))
    # The tilt shared by f and g is free, so M has the eigenvalue one; the last term removes it.
    share = scipy.special.softmax(scipy.special.logsumexp(deaths, axis=1))
    return np.linalg.inv((1 + 1e-10) * np.eye(len(share)) - given_n @ given_total.T + share)


class _SmoothModes:
    """Newton's step for the slowest changes of f, which are smooth and where a species is alone.

    It applies the same M as `_newton`, but only to a few polynomials, so at any size.
    """

    def __init__(self, law: Law, coupling: np.ndarray, stiffness: np.ndarray) -> None:
        alone = np.flatnonzero(coupling < 1 - 1e-12)
        self._zone = zone = slice(int(alone[0]), int(alone[-1]) + 1)
        count = zone.stop - zone.start
        x = np.linspace(-1, 1, count)
        self._modes = np.polynomial.chebyshev.chebvander(x, min(MODES, count // 3)).T
        self._modes *= 1 - coupling[zone]
        n = np.arange(1, law.f.stop)
        picked = LogSequence(1, law.f.log[1:] + np.log(n))
        first, stop = zone.start + 1, zone.stop + 1
        totals = max(law.g.start, first), law.g.stop
        # Abundances outside the zone add only to the weight. The offset keeps means from zero.
        whole = convolve(picked, law.h, *totals, DEPTH)[0]
        part, means = convolve(picked.cut(first, stop), law.h, *totals, DEPTH, self._modes + 2)
        means = (means - 2) * np.exp(part.log - whole.cut(part.start, part.stop).log) + 2
        g = law.g.cut(part.start, part.stop)
        back = convolve(g, law.h.reflected(), first, stop, DEPTH, means)[1] - 2
        self._effects = (self._modes - back) / stiffness[zone]
        self._fit = np.linalg.pinv(self._effects, rcond=1e-8)

    def step(self, jacobi: np.ndarray) -> np.ndarray:
        """Return a step in which these modes take over the part of Jacobi's that they can."""
        step = jacobi.copy()
        step[self._zone] += jacobi[self._zone] @ self._fit @ (self._modes - self._effects)
        return step


class Progress:
    """Tells when the rounds on tables of one size have settled."""

    def __init__(self) -> None:
        self._before: tuple[np.ndarray, float] | None = None
        self._changes: list[float] = []
        self._still = 0

    def settled(
        self, log_sad: np.ndarray, known: int, residual: np.ndarray, coupling: float
    ) -> bool:
        """Take a round's SAD, of which `known` entries count, and its least coupling."""
        unbalanced = float(np.abs(residual[:known]).max())
        before, self._before = self._before, (log_sad, unbalanced)
        if before is None:
            return False
        moved = (log_sad[:known] - before[0][:known])[log_sad[:known] > -800]
        change, tolerance = moved.max() - moved.min(), TOLERANCE + ROUNDING * len(moved)
        # The change is the last round's error, and this round's is smaller as its residual is.
        shrinking = 10 * unbalanced / (coupling * before[1] + 1e-300)
        if max(change * min(shrinking, 1), unbalanced) < tolerance:
            return True
        # Weak coupling magnifies rounding in f, so in the end settle for a SAD that stays put.
        noise = min(1e-13 / coupling, 1e-7) * max(len(moved) / 3000, 1)
        self._still = (self._still + 1) * (change < tolerance + noise)
        self._changes.append(change)
        stalled = min(self._changes[-4:]) > min(self._changes[:-4], default=math.inf) / 2
        return stalled and len(self._changes) > 8 and self._still >= 3 and unbalanced < 1e-7


class Stepper:
    """Steps on tables of one size: boldly, or if `careful`, damped and without Newton's matrix."""

    def __init__(self, rates: CommunityRates, size: int, careful: bool) -> None:
        self._rates, self._careful = rates, careful
        self._memory = min(MEMORY, MAX_REMEMBERED // size)
        self._mixer, self._done = Anderson(self._memory), 0
        self._inverse: np.ndarray | None = None
        self._smooth: _SmoothModes | None = None

    def next(
        self, now: np.ndarray, residual: np.ndarray, law: Law, coupling: np.ndarray, sad: np.ndarray
    ) -> np.ndarray:
        """Return the guess after `now`; `sad` weighs the abundances from 1."""
        self._done += 1
        small = law.f.stop * len(law.g.log) <= MAX_CELLS
        if self._done % SLOW == 0 and small and not self._careful:
            self._mixer, self._inverse = Anderson(self._memory), _newton(self._rates, law)
        if self._inverse is None:
            # Where one species is the whole community, a change of f is almost undone by g,
            # and the plain iteration crawls. Scaling by the coupling is a Jacobi step.
            limit = 0 if self._careful or self._done == 1 else WEAK if self._done < 6 else 0.999
            weak = coupling.min() < limit
            stiffness = np.minimum((1.3 if weak or self._smooth else 2) * coupling, 1)
            step, error = residual / stiffness, residual / np.sqrt(stiffness)
            if weak and not self._smooth:
                self._mixer = Anderson(self._memory)
                self._smooth = _SmoothModes(law, coupling, stiffness)
            if self._smooth:
                step = self._smooth.step(step)
        else:
            step = error = self._inverse @ residual
        # Hold the free tilt still where the individuals are.
        step = step - sad @ step / sad.sum()
        image = now + np.clip((0.4 if self._careful else 1) * step, -LONGEST, LONGEST)
        if (stride := len(error) // SAMPLE) > 2:
            error = np.append(error[:SAMPLE], error[SAMPLE::stride] * math.sqrt(stride))
        ahead = self._mixer.step(image, error) - image
        # Far from the solution the residual levels off, and extrapolating it would overshoot.
        return np.asarray(image + ahead / max(np.abs(ahead).max() / LONGEST, 1))
