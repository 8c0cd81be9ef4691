"""From one round of the product closure to the next guess at ln(f(n)/f(n-1))."""

import numpy as np
import scipy

from theory._numerics.anderson import Anderson
from theory.community._imbalance import MAX_CELLS, Law, log_fluxes
from theory.community._rates import CommunityRates

LONGEST = 2.0
# Where one species is most of the community, many of f's modes are slow.
MEMORY = 25
# After so many rounds, Newton's step pays for its matrix.
SLOW = 20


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


class Stepper:
    """Steps on tables of one size: boldly, or if `careful`, damped and without Newton's matrix."""

    def __init__(self, rates: CommunityRates, careful: bool) -> None:
        self._rates, self._careful = rates, careful
        self._mixer, self._done = Anderson(MEMORY), 0
        self._inverse: np.ndarray | None = None

    def next(
        self, now: np.ndarray, residual: np.ndarray, law: Law, coupling: np.ndarray, sad: np.ndarray
    ) -> np.ndarray:
        """Return the guess after `now`; `sad` weighs the abundances from 1."""
        self._done += 1
        small = law.f.stop * len(law.g.log) <= MAX_CELLS
        if self._done % SLOW == 0 and small and not self._careful:
            self._mixer, self._inverse = Anderson(MEMORY), _newton(self._rates, law)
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
        ahead = self._mixer.step(image, error) - image
        # Far from the solution the residual levels off, and extrapolating it would overshoot.
        return np.asarray(image + ahead / max(np.abs(ahead).max() / LONGEST, 1))
