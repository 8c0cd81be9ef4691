"""Newton's step for the product closure, where its plain iteration crawls.

A change in ln(f(n)/f(n-1)) is undone by g as far as the total tells the abundance. What is left of
it after one round is ``(1 - M)`` times the change, where M takes its mean over the deaths at each
total, and the mean of that at each abundance. This is exact for reversible rates.
"""

import numpy as np
import scipy

from theory.community._imbalance import Law, log_fluxes
from theory.community._rates import CommunityRates


def newton(rates: CommunityRates, law: Law) -> np.ndarray:
    """Return the matrix that turns a residual into a step."""
    deaths = log_fluxes(rates, law, law.f.stop, int(law.g.start == 0), len(law.g.log))[1]
    given_n, given_total = (scipy.special.softmax(deaths, axis) for axis in (1, 0))
    # The tilt shared by f and g is free, so M has the eigenvalue one; the last term removes it.
    share = scipy.special.softmax(scipy.special.logsumexp(deaths, axis=1))
    left = (1 + 1e-10) * np.eye(len(share)) - given_n @ given_total.T + share
    return np.linalg.inv(left)
