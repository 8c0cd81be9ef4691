"""How far the theories of random traits may lie from a long run.

Each term is one known cause of error. Their coefficients were fitted to runs, and the accuracy
benchmark tests them on others.
"""

import math
from typing import NamedTuple

from theory._numerics.errors import RefusalError
from theory.presence_absence._ensemble import SOLVERS, WIDEST
from theory.presence_absence._rates import Parameters, own_arrays, random_c

# The range that has been measured: the least S, and the largest mu_c and lam.
FEWEST, STRONGEST, FASTEST = 5, 30, 1


class Accuracy(NamedTuple):
    """Bounds on two errors: of the mean richness, in species, and of the freezing parameter."""

    mean_richness: float
    freezing: float


def accuracy(model: Parameters, method: str = "quenched") -> Accuracy | None:
    """Return the stated accuracy of "quenched" or "fluctuating", or None where it is unknown.

    It holds for the mean over many draws and a long time, so leaves out a run's own errors.
    """
    S, cv = model.S, model.sigma_K / model.mu_K
    sigma_c = model.sigma_c if random_c(model) else 0
    beyond = model.mu_c > STRONGEST or model.lam > FASTEST or max(sigma_c, cv) > WIDEST
    if beyond or S < FEWEST or own_arrays(model):
        return None
    try:
        best, found = SOLVERS["fluctuating"](model), SOLVERS[method](model)
    except RefusalError:
        return None
    m, freezing = best.moments.m, best.freezing
    most, effect = 4 * m * (1 - m), model.mu_K * model.mu_c / S
    # Richness is a whole number, unless noise or the spread of traits blurs its steps.
    blur = 1 + S * m * (min(cv, 0.5) + sigma_c)
    whole = min(1, S * (1 - m)) * effect / (effect + model.omega) / blur
    # A few large species carry the load; and competitors do not come and go independently.
    few = 0.12 * math.sqrt(most) * cv
    dependence = 0.012 * (freezing * math.sqrt(sigma_c) + most * sigma_c)
    share = 0.002 + 0.002 * most + (0.95 * whole + few) / S + dependence
    # Freezing is a share of 4 m (1 - m), so it inherits the error of m.
    inherited = freezing / most * (0.6 + 2.4 * abs(1 - 2 * m)) * share if most else 0
    of_freezing = 0.003 + 0.01 * most + 0.9 * whole / S + 0.09 * freezing * sigma_c + inherited
    return Accuracy(
        S * (share + abs(found.moments.m - m)), of_freezing + abs(found.freezing - freezing)
    )
