"""The presence-absence model's rates, and the traits that set them."""

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from theory._core.model import Model, model_fields
from theory._core.parameters import Domain, non_negative, parameter, positive, whole
from theory._numerics.errors import RefusalError
from theory._numerics.precision import all_equal, exact

if TYPE_CHECKING:
    import sympy

_T = TypeVar("_T", float, Fraction, "sympy.Expr")

CAPACITIES, INTERACTIONS = Domain(0, open_low=True, ndim=(1,)), Domain(ndim=(2,))
MAX_MATRIX = 5000
# A gamma variate of a larger shape equals its mean in float64.
SHARP = 1e34


@model_fields
class Parameters(Model):
    """The fields of `PresenceAbsence`, which is all that its solvers need of it."""

    S: int = parameter(whole(1, (1, 40)), "number of species in the pool")
    mu_K: float = parameter(positive((5, 200)), "mean carrying capacity")
    mu_c: float = parameter(non_negative((0.1, 10)), "S times the mean interaction")
    lam: float = parameter(positive((1e-3, 1)), "immigration rate of each species", default=0.01)
    omega: float = parameter(positive((0.2, 20)), "noise strength", default=1.0)
    sigma_c: float = parameter(
        non_negative((0, 1)), "sqrt(S) times the spread of c_ij", default=0.0
    )
    sigma_K: float = parameter(non_negative((0, 50)), "standard deviation of K_i", default=0.0)
    K: Any = parameter(CAPACITIES, "your own capacities, a list", default=None)
    c: Any = parameter(INTERACTIONS, "your own interactions, a list of rows", default=None)


def log_extinction(own: _T, pressure: _T, omega: _T) -> _T:
    """Return ln of a species' extinction rate; `pressure` is ``sum_j K_j c_ij s_j``."""
    return -(own - pressure) / omega


def random_c(model: Parameters) -> bool:
    """Tell whether interactions vary from draw to draw. At mu_c = 0 they all vanish."""
    return bool(model.sigma_c and model.mu_c and model.S > 1)


def quenched(model: Parameters) -> bool:
    """Tell whether any trait varies from draw to draw."""
    return random_c(model) or bool(model.sigma_K)


def own_arrays(model: Parameters) -> bool:
    """Tell whether the user gave K or c."""
    return model.K is not None or model.c is not None


def between(c: np.ndarray) -> np.ndarray:
    """Return the entries off the diagonal."""
    return c[~np.eye(len(c), dtype=bool)]


def homogeneous(model: Parameters) -> bool:
    """Tell whether all species are alike."""
    given = [model._entries("K"), None if model.c is None else between(model._entries("c"))]
    return not quenched(model) and all(a is None or all_equal(a) for a in given)


def log_width(model: Parameters) -> float:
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


def traits(
    model: Parameters, generator: "np.random.Generator | None" = None, draws: tuple[int, ...] = ()
) -> tuple[np.ndarray, np.ndarray]:
    """Return K and c for an array of communities: the user's own, fixed, or drawn."""
    S = model.S
    check_matrix(S)
    K = np.full((*draws, S), model.mu_K if model.K is None else model.K, dtype=float)
    if model.sigma_K:
        assert generator is not None
        z = log_width(model)
        K *= generator.lognormal(-z * z / 2, z, K.shape)
    c = np.full((*draws, S, S), model.mu_c / S if model.c is None else model.c, dtype=float)
    if random_c(model):
        assert generator is not None
        ratio = model.mu_c / model.sigma_c
        shape = min(max(ratio * ratio / S, 1e-300), SHARP)
        c *= generator.standard_gamma(shape, c.shape) / shape
    c[..., range(S), range(S)] = 0
    return K, c


def exact_row(model: Parameters, i: int) -> tuple[Fraction, list[Fraction]]:
    """Return ``K_i`` and each ``K_j c_ij`` as fractions, where no trait is random."""
    S = model.S
    K = [exact(model.mu_K)] * S if model.K is None else list(map(exact, model._entries("K")))
    c = [exact(model.mu_c) / S] * S if model.c is None else list(map(exact, model._entries("c")[i]))
    return K[i], [K[j] * c[j] * (j != i) for j in range(S)]
