"""From a model's parameters to its cavity solution, in float64."""

import dataclasses
import functools
import math
from fractions import Fraction
from typing import Generic

from theory._distributions.base import N
from theory._numerics.errors import RefusalError
from theory._numerics.precision import exact
from theory._numerics.types import R, Real
from theory.random_lv import _branch, _opposed, _oscillation
from theory.random_lv._equations import Equations, State
from theory.random_lv._noisy import noisy
from theory.random_lv._parameters import Parameters
from theory.random_lv._site import FED, RAMP, Site

UNIQUE, MULTIPLE, UNSTABLE, UNBOUNDED = "unique", "multiple", "unstable", "unbounded"
# The largest ratio between the model's scales.
RANGE = 1e30
# The mean grows as 1/(1 + mu), and so does its rounding error.
NEAREST = 1e-7


@dataclasses.dataclass(frozen=True)
class Solution(Generic[N]):
    """The statistics and the phase of a large community, as ``RandomLV.solve`` returns them.

    Brackets, as in ``<N>``, average one species' abundance over time. With ``dps`` the numbers
    are mpmath's. If growth is unbounded, ``mean``, ``second_moment`` and ``q`` are infinite, and
    the other numbers are None.

    Attributes
    ----------
    mean : float
        The mean abundance: the average of ``<N>`` over species.
    second_moment : float
        The average of ``<N^2>`` over species.
    q : float
        The average of ``<N>^2`` over species. So ``q - mean**2`` is the variance between the
        species' time averages, and ``second_moment - q`` the mean variance in time.
    chi : float or None
        The mean response of a species to a change in its own capacity. If ``D > 0`` it equals
        ``(second_moment - q)/D``.
    replicon : float or None
        The margin of stability (S136, S137). The solution is stable while it is positive; at
        ``gamma=1``, replica symmetry then holds, which means that there is one equilibrium. With
        immigration and ``gamma < 0`` an oscillation may set in sooner, which ``phase`` shows.
    surviving_fraction : float or None
        The share of species above zero, which is 1 with immigration.
    phase : {"unique", "multiple", "unstable", "unbounded"}
        One equilibrium; many (``gamma=1``); a fixed point that a large community leaves, to keep
        fluctuating (``gamma < 1``); or none. In the middle two these values are an approximation.
    bistable : bool
        Whether a second solution, much sparser or much denser, also continues from ``sigma=0``.
        It takes ``mu < 0`` and ``lam < D``. Which one a community reaches depends on its start.
    metastable : bool
        Whether large abundances would run away although this solution is stable, so that a
        finite community may leave it.
    """

    mean: N
    second_moment: N
    q: N
    chi: N | None
    replicon: N | None
    surviving_fraction: N | None
    phase: str
    bistable: bool = False
    metastable: bool = False


def unit(model: Parameters) -> Fraction:
    """Return the squared abundance in which the site is measured."""
    own = max(abs(exact(model.K)), exact(model.sigma_K)) ** 2
    return exact(model.D) or exact(model.lam) or own or Fraction(1)


def root_unit(model: Parameters) -> float:
    """Return the square root of `unit`."""
    return math.sqrt(model.D or model.lam) or max(abs(model.K), model.sigma_K) or 1.0


def site(model: Parameters) -> Site:
    """Return the response of one species; `model` must not have noise without immigration."""
    if not model.D:
        return FED if model.lam else RAMP
    if not 1 / RANGE <= model.lam / model.D <= RANGE:
        raise RefusalError(
            f"lam/D={model.lam / model.D:g} is outside {1 / RANGE:g} to {RANGE:g}: "
            "set the smaller of the two to 0"
        )
    return noisy(model.lam / model.D)


def equations(model: Parameters) -> Equations[float]:
    """Return the model's equations in reduced units."""
    size = root_unit(model)
    if max(abs(model.K), model.sigma_K) > RANGE * size:
        raise RefusalError(f"D and lam are below {RANGE**-2:g} K^2: set both to 0")
    if not 1 / RANGE**2 < size < RANGE**2:
        raise RefusalError(f"abundances of about {size:g} are out of range: rescale them to K=1")
    if abs(model.mu) > 1e9 or 0 < 1 + model.mu < NEAREST:
        raise RefusalError(
            f"mu={model.mu!r} is beyond 1e9 in size or within 1e-7 above -1, "
            "where float64 cannot locate the solution"
        )
    spread = model.sigma_K / size
    spread = spread if spread > 1e-100 else 0.0
    return Equations(site(model), model.mu, model.K / size, spread, gamma=model.gamma)


def _marginal(model: Parameters) -> bool:
    """Tell whether no species grows or declines while rare, so that interactions decide."""
    return not (model.D or model.lam or model.K or model.sigma_K)


def is_empty(model: Parameters) -> bool:
    """Tell whether every species dies out, unless growth is unbounded."""
    return not model.lam and (model.D > 0 or (model.K <= 0 and not model.sigma_K))


def _noiseless(model: Parameters) -> Parameters:
    """Return the model whose runaway an empty one shares."""
    return model.subs(D=0, K=1 if _marginal(model) else model.K)


@functools.lru_cache(maxsize=128)
def states(model: Parameters) -> tuple[State[float], ...]:
    """Return the solutions, the physical one first; none if growth is unbounded."""
    if not is_empty(model):
        solutions = _opposed.solutions if model.gamma < 0 else _branch.solutions
        return tuple(solutions(equations(model), model.sigma))
    if (model.D or _marginal(model)) and not states(_noiseless(model)):
        return ()
    return (State(0.0, 0.0, 0.0, 1.0, model.sigma, [0.0] * 4),)


def end(model: Parameters) -> State[float] | None:
    """Return the last solution before growth is unbounded, as sigma rises; gamma >= 0."""
    return _branch.end(equations(_noiseless(model) if is_empty(model) else model))


def least_mu(model: Parameters) -> float:
    """Return the mu below which growth is unbounded; gamma < 0."""
    model = _noiseless(model) if is_empty(model) else model
    return _opposed.least_mu(equations(model), model.sigma)


def stability(model: Parameters, state: State[float]) -> float:
    """Return a number that is positive where the solution is stable."""
    if model.lam and model.gamma < 0:
        return _oscillation.margin(state, model.gamma)
    return float(state.replicon)


def phase(model: Parameters, replicon: Real) -> str:
    """Return the phase of a model that has a solution, given its replicon in either precision."""
    state = states(model)[0]
    oscillates = stability(model, state) <= 0 < state.replicon
    stable = replicon > 0 and not oscillates
    return UNIQUE if stable else MULTIPLE if model._symmetric else UNSTABLE


def report(state: State[R], size: R, D: R, fed: bool) -> tuple[R | float, ...]:
    """Return a `Solution`'s numbers; `size` is the root of the unit."""
    A, B, C, _ = state.moments
    q, chi = size * size * B / state.a, C / state.a
    return size * A / state.a**0.5, q + D * chi, q, chi, state.replicon, 1.0 if fed else C


def _runs_away(model: Parameters) -> bool:
    """Tell whether large abundances grow without limit; for them only the interactions count."""
    if model.mu >= 0 and model.sigma < 0.7:
        # Competition with sigma^2 < 1/2 always holds them.
        return False
    bare = Equations(RAMP, model.mu, 1.0, 0.0, gamma=model.gamma)
    if model.gamma < 0:
        return model.mu <= _opposed.least_mu(bare, model.sigma)
    return not _branch.is_bounded(bare, model.sigma)


@functools.lru_cache(maxsize=128)
def solve(model: Parameters) -> Solution[float]:
    """Return the solution in float64."""
    found = states(model)
    if not found:
        return Solution(math.inf, math.inf, math.inf, None, None, None, UNBOUNDED)
    values = report(found[0], root_unit(model), model.D, model.lam > 0)
    mean, second, q, chi, replicon, surviving = map(float, values)
    kind = phase(model, replicon)
    flags = len(found) > 1, _runs_away(model)
    return Solution(mean, second, q, chi, replicon, surviving, kind, *flags)
