"""The presence-absence model's rates, and the traits that set them."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from theory._numerics.errors import RefusalError
from theory._numerics.precision import all_equal, exact

MAX_MATRIX = 5000
# A gamma variate of a larger shape equals its mean in float64.
SHARP = 1e34


def log_extinction(own: Any, pressure: Any, omega: Any) -> Any:
    """Return ln of a species' extinction rate; `pressure` is ``sum_j K_j c_ij s_j``."""
    return -(own - pressure) / omega


def random_c(model: Any) -> bool:
    """Tell whether interactions vary from draw to draw. At mu_c = 0 they all vanish."""
    return bool(model.sigma_c and model.mu_c and model.S > 1)


def quenched(model: Any) -> bool:
    """Tell whether any trait varies from draw to draw."""
    return random_c(model) or bool(model.sigma_K)


def own_arrays(model: Any) -> bool:
    """Tell whether the user gave K or c."""
    return model.K is not None or model.c is not None


def between(c: np.ndarray) -> np.ndarray:
    """Return the entries off the diagonal."""
    return c[~np.eye(len(c), dtype=bool)]


def homogeneous(model: Any) -> bool:
    """Tell whether all species are alike."""
    given = [model._entries("K"), None if model.c is None else between(model._entries("c"))]
    return not quenched(model) and all(a is None or all_equal(a) for a in given)


def log_width(model: Any) -> float:
    """Return the standard deviation of ln K, which the paper calls z_K."""
    log_cv = math.log(model.sigma_K) - math.log(model.mu_K)
    return math.exp(log_cv) if log_cv < -20 else math.sqrt(np.logaddexp(0, 2 * log_cv))


def check_matrix(S: int) -> None:
    """Refuse a community whose matrix of interactions is too large to hold."""
    if S > MAX_MATRIX:
        raise RefusalError(
            f"S={S} is beyond {MAX_MATRIX:,}, the largest matrix of interactions allowed: "
            "the model's occupancy() and richness() need none"
        )


def traits(model: Any, generator: Any = None, draws: tuple[int, ...] = ()) -> tuple[Any, Any]:
    """Return K and c for an array of communities: the user's own, fixed, or drawn."""
    S = model.S
    check_matrix(S)
    K = np.full((*draws, S), model.mu_K if model.K is None else model.K, dtype=float)
    if model.sigma_K:
        z = log_width(model)
        K *= generator.lognormal(-z * z / 2, z, K.shape)
    c = np.full((*draws, S, S), model.mu_c / S if model.c is None else model.c, dtype=float)
    if random_c(model):
        ratio = model.mu_c / model.sigma_c
        shape = min(max(ratio * ratio / S, 1e-300), SHARP)
        c *= generator.standard_gamma(shape, c.shape) / shape
    c[..., range(S), range(S)] = 0
    return K, c


def exact_row(model: Any, i: int) -> tuple[Fraction, list[Fraction]]:
    """Return ``K_i`` and each ``K_j c_ij`` as fractions, where no trait is random."""
    S = model.S
    K = [exact(model.mu_K)] * S if model.K is None else list(map(exact, model._entries("K")))
    c = [exact(model.mu_c) / S] * S if model.c is None else list(map(exact, model._entries("c")[i]))
    return K[i], [K[j] * c[j] * (j != i) for j in range(S)]
