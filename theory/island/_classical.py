"""Two neutral laws at a fixed community size, matched to the island model (SI 36-38)."""

from fractions import Fraction

import sympy as sp

from theory._core.parameters import choose, whole
from theory._distributions.base import Distribution
from theory._distributions.precise_tables import GUARD
from theory._numerics.precision import Precise, check_dps, context, exact
from theory._numerics.types import Mpf
from theory.birth_death import BirthDeath
from theory.diffusion import Diffusion
from theory.island._rates import Parameters, Rates


def moran(n: sp.Expr, J: sp.Expr | int, m: sp.Expr, p: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return the rates in Hubbell's local community of a species with mainland share `p`."""
    return (
        (J - n) / J * ((1 - m) * n / (J - 1) + m * p),
        n / J * ((1 - m) * (J - n) / (J - 1) + m * (1 - p)),
    )


def wright_fisher(x: sp.Expr, u: sp.Expr, S: sp.Expr | int) -> tuple[sp.Expr, sp.Expr]:
    """Return the drift and variance of one allele's share among S, each arising at rate `u`."""
    return u * (1 - S * x), x * (1 - x)


def community_size(model: Parameters) -> int:
    """Return S times the fixed point, rounded."""
    rates = Rates.of(model._uniform(), context(17 + GUARD))
    return max(round(model.S * float(rates.scale())), 2)


def immigrant_share(model: Parameters, dps: int) -> Mpf:
    """Return mu over a species' rate of births and deaths, which balance at the fixed point."""
    rates = Rates.of(model._uniform(), context(dps + GUARD))
    return rates.mu / (2 * rates.birth(rates.scale()))


def mutation_rate(model: Parameters) -> Fraction:
    """Return ``mu/r``."""
    return exact(model.mu) / (exact(model.r_plus) - exact(model.r_minus))


def sad(
    model: Parameters, law: str, J: int | None, dps: int | None
) -> Distribution[float | Precise]:
    """Return McKane's or Baxter's law of the abundance n, in a community of size `J`."""
    choose("law", law, ("mckane", "baxter"))
    if model.S < 2:
        raise ValueError("S=1 is not allowed: at a fixed size, one species has nothing to vary")
    size = community_size(model) if J is None else whole(2).check("J", J)
    n = sp.Symbol("n")
    if law == "baxter":
        drift, variance = wright_fisher(n / size, sp.Rational(mutation_rate(model)), model.S)
        return Diffusion(size * drift, size**2 * variance, n, support=(0, size)).sad(dps=dps)
    m = sp.Rational(exact(immigrant_share(model, 17 if dps is None else check_dps(dps))))
    return BirthDeath(*moran(n, size, m, sp.Rational(1, model.S)), n, top=size).sad(dps=dps)
