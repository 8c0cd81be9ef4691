"""From one round of the product closure to the next guess at ln(f(n)/f(n-1))."""

import math

import numpy as np
import scipy

from theory._numerics.anderson import Anderson
from theory.community._imbalance import MAX_CELLS, Law, log_fluxes
from theory.community._rates import CommunityRates

LONGEST = 2.0
# Where one species is most of the community, many of f's modes are slow.
MEMORY, MAX_REMEMBERED = 25, 25_000_000
# A long residual is smooth past its start, so this many entries there and beyond stand for it.
SAMPLE = 600
# After so many rounds, Newton's step pays for its matrix.
SLOW = 20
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


class Progress:
    """Tells when the rounds on tables of one size have settled."""

    def __init__(self) -> None:
        self._before: tuple[np.ndarray, float] | None = None
        self._done = self._still = 0

    def settled(
        self, log_sad: np.ndarray, known: int, residual: np.ndarray, coupling: float
    ) -> bool:
        """Take a round's SAD, of which `known` entries count, and its least coupling."""
        unbalanced = float(np.abs(residual[:known]).max())
        before, self._before = self._before, (log_sad, unbalanced)
        self._done += 1
        if before is None:
            return False
        moved = (log_sad[:known] - before[0][:known])[log_sad[:known] > -800]
        change, tolerance = moved.max() - moved.min(), TOLERANCE + ROUNDING * len(moved)
        # The change is the last round's error, and this round's is smaller as its residual is.
        shrinking = 10 * unbalanced / (coupling * before[1] + 1e-300)
        if max(change * min(shrinking, 1), unbalanced) < tolerance:
            return True
        # Weak coupling magnifies rounding in f, so in the end settle for a SAD that stays put.
        self._still = (self._still + 1) * (change < tolerance + min(1e-13 / coupling, 1e-7))
        return self._done > 30 and self._still >= 3 and unbalanced < 1e-7


class Stepper:
    """Steps on tables of one size: boldly, or if `careful`, damped and without Newton's matrix."""

    def __init__(self, rates: CommunityRates, size: int, careful: bool) -> None:
        self._rates, self._careful = rates, careful
        self._memory = min(MEMORY, MAX_REMEMBERED // size)
        self._mixer, self._done = Anderson(self._memory), 0
        self._inverse: np.ndarray | None = None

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
            stiffness = np.minimum(2 * coupling, 1)
            step, error = residual / stiffness, residual / np.sqrt(stiffness)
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
