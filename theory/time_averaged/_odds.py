"""The odds closure: d and the two constants of y(x) from three identities, and then sigma^2."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
import scipy

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.special import bend
from theory.time_averaged._closure import NoRootError
from theory.time_averaged._laws import Focal
from theory.time_averaged._parameters import Parameters
from theory.time_averaged._rates import calm_excess
from theory.time_averaged._share import Share, Table, tabulate
from theory.time_averaged._special import likeliest_shape

# The most by which the logarithms of an identity's two sides may differ.
TOLERANCE = 1e-11
# Without demographic noise, Simpson's index hardly rises with the stickiness beyond this.
MOST_UNEVEN = 0.6
# The g/Y at which simulations put sigma^2 midway between its two limits.
CROSSOVER = 0.15
UNMET = "the odds closure's identities could not be met at these parameters: use sim.simulate"


@dataclasses.dataclass(frozen=True)
class Odds:
    """The solved closure.

    `focal` is the equation of Eq. 4 or 6 that stands nearest, with the predicted d and sigma2.
    `table` is the law of a share of the `total`, and None if there is no noise at all.
    """

    focal: Focal[float]
    total: float
    simpson: float
    table: Table | None


def _decline(model: Parameters, simpson: float, ito: bool) -> tuple[float, float]:
    """Return the d and the J at which ln J has no mean drift."""
    noise = model.sigma_e**2
    # Ito's noise takes sigma_e^2/2 from every growth rate, and so from J/K.
    rate, bonus = 1 - ito * noise / 2, noise * (1 - simpson) / 2
    inflow = (model.mu * model.S - model.sigma_d**2 / 2) / model.K
    if rate <= 0 or rate**2 + 4 * inflow <= 0:
        raise NoRootError(
            "the odds closure needs a steady total, but noise overwhelms it: use sim.simulate"
        )
    total = (rate + bonus + math.sqrt((rate + bonus) ** 2 + 4 * inflow)) / 2
    return bonus + inflow / total, model.K * total


def _spread(table: Table) -> float:
    """Return the variance of S x, which is ``S Y - 1``."""
    return table.mean(table.local.excess**2)


def _simpson(table: Table) -> float:
    """Return ``E[x^2]/E[x]``, which is Y at the solution and at most 1 on the way there."""
    return table.mean(table.local.x**2) / table.mean(table.local.x)


def _imbalance(table: Table) -> list[float]:
    """Return the logarithms of the ratios of the first two identities' sides."""
    S, x, others = table.share.S, table.local.x, table.local.others
    rivals = others**2 * table.local.y
    # In an even community S E[x] is near 1 whatever y is. But as x has no mean drift, S E[x] - 1
    # is a positive multiple of the difference of these two means, which stays sensitive to y.
    sides = np.array(
        [
            [S * table.mean(x) * table.mean(x * rivals), table.mean(x * x * others)],
            [(S - 1) * table.mean(x * x), table.mean(rivals)],
        ]
    )
    if not (sides > 0).all():
        raise ConvergenceError(UNMET)
    return list(np.log(sides[:, 0]) - np.log(sides[:, 1]))


def _balanced(
    rates: Callable[[float], Share], miss: Callable[[Table, float], float], start: float
) -> Table:
    """Return the law that meets the first two identities, and ``miss(law, t) = 0``.

    The third unknown t sets the `rates`, and is sought from `start`.
    """
    first = rates(start)
    S, depth = first.S, 40 + 2 * math.log(first.S)
    # The one rival of a pair has y = 1, and without environmental noise y drops out.
    exact = S == 2 or not first.noise
    level = math.inf if exact else -math.log(S - 2)
    table = tabulate(dataclasses.replace(first, level=level), depth)
    x, guess = table.local.x, min(max(_simpson(table), 1 / S), 0.9)
    # In this unit, the tilt moves logit y as much as the level does.
    rarity = np.abs(first.rarity(x, table.local.excess))
    unit = table.mean(rarity * (1 + x / table.mean(x))) or 1.0

    @functools.lru_cache(1)
    def residuals(level: float, tilt: float, t: float) -> np.ndarray:
        nonlocal table
        share = dataclasses.replace(rates(t), level=math.inf if exact else level, tilt=tilt / unit)
        table = tabulate(share, depth, table.edges)
        return np.array([*([level, tilt] if exact else _imbalance(table)), miss(table, t)])

    # The search starts from ones, since its first step is in proportion to the unknowns.
    ones = np.ones(3)
    origin = np.array([0 if exact else math.log(guess / (1 - guess)), 0, start]) - ones

    def slopes(at: np.ndarray, *_: object) -> np.ndarray:
        here = residuals(*origin + at)
        return np.array([residuals(*origin + at + h) - here for h in 1e-6 * np.eye(3)]).T / 1e-6

    def settled(at: np.ndarray, *_: object) -> np.ndarray:
        # An exact zero stops the search, which would otherwise go on to chase rounding.
        here = residuals(*origin + at)
        return here if np.abs(here).max() > TOLERANCE / 10 else 0 * here

    found = scipy.optimize.fsolve(
        settled, ones, fprime=slopes, full_output=True, xtol=1e-14, factor=1, diag=ones
    )[0]
    if not np.abs(residuals(*origin + found)).max() < TOLERANCE:
        raise ConvergenceError(UNMET)
    return table


def _twin(table: Table) -> Table:
    """Return the law without demographic noise that has the same S and Simpson's index."""
    share, S = table.share, table.share.S
    spread = min(_spread(table), MOST_UNEVEN * S - 1)
    if spread < _spread(table):
        # Go as far as that limit, or as the stickiness goes by itself.
        plain = _balanced(lambda _: Share(S, share.inflow / share.noise, 1, 0), lambda _, t: t, 0)
        if _spread(plain) >= spread:
            return plain
    # A rough inverse of Y(m), from the tail's exponent and the variance of a narrow law.
    simpson = (1 + spread) / S
    start = math.log((1 + 1 / spread) / 2) - math.log(S) * (1 + simpson / 2) / (1 - simpson)
    return _balanced(
        lambda t: Share(S, math.exp(t), 1, 0), lambda law, _: math.log(_spread(law) / spread), start
    )


def _likeliest_noise(table: Table) -> float:
    """Return ``sigma^2/sigma_e^2`` of the inverse gamma law that is nearest by likelihood."""
    share, excess = table.share, table.local.excess
    far = share.logs(table.v)[0] + math.log(share.S)
    log = np.where(excess > -0.5, np.log1p(excess.clip(-0.5)), far)
    centre = table.mean(log)
    gap = math.log1p(table.mean(bend(centre - log)))
    # The likeliest alpha is the shape over E[1/n], and sigma^2 is 2 mu/alpha.
    return 2 * share.inflow / share.noise * share.S * math.exp(gap - centre) / likeliest_shape(gap)


def _noise_factor(table: Table) -> float:
    """Return ``sigma^2/sigma_e^2``."""
    share = table.share
    if not share.demographic:
        return _likeliest_noise(table)
    # E[1/n] may now be infinite, so fit an equally uneven community without demographic noise.
    # That holds while births and deaths are slow to replace the commonest species. Once they are
    # fast, sigma^2 is the whole variance of r_i less the community's mean rate.
    simpson = _simpson(table)
    slow, fast = _likeliest_noise(_twin(table)), 1 - 2 / share.S + simpson
    haste = share.demographic / (share.demographic + CROSSOVER * simpson * share.noise)
    return slow + haste * (fast - slow)


@functools.lru_cache(16)
def solve(model: Parameters, ito: bool = False) -> Odds:
    """Return the closure's solution, with white noise in Stratonovich's sense or in Ito's."""
    S, noise, demographic = model.S, model.sigma_e**2, model.sigma_d**2
    if S == 1:
        raise RefusalError("a lone species has no rival, and so no odds: use sim.simulate")
    if not noise and not demographic:
        d = calm_excess(model)
        return Odds(Focal(model.mu, d, 0.0, 0.0), model.K * (1 + d), 1 / S, None)

    def rates(simpson: float) -> Share:
        total = _decline(model, min(max(simpson, 0), 1), ito)[1]
        unit = max(noise, demographic / total)
        return Share(S, model.mu / total / unit, noise / unit, demographic / total / unit)

    table = _balanced(rates, lambda law, simpson: _simpson(law) - simpson, 1 / S)
    simpson = _simpson(table)
    d, total = _decline(model, simpson, ito)
    sigma2 = noise and float(noise * _noise_factor(table))
    return Odds(Focal(model.mu, d, sigma2, demographic), total, simpson, table)
