"""Kummer's law: a species whose death rate per individual is linear in its abundance."""

import dataclasses
import math
from typing import Any, Generic, TypeVar, overload

import numpy as np

from theory._distributions.chain import stationary
from theory._distributions.precise_tables import PreciseDiscrete
from theory._distributions.tables import Tabulated
from theory._numerics.types import Context, Mpf
from theory.island._rates import Rates

R = TypeVar("R", float, Mpf)


@dataclasses.dataclass(frozen=True)
class Kummer(Generic[R]):
    """The chain with ``P(n)/P(n-1) = (n - 1 + a)/(n (base + slope n))``.

    In the paper's terms ``c = 1/slope`` and ``b = base/slope``.
    """

    a: R
    base: R
    slope: R

    @overload
    def ratio(self, n: int) -> R: ...
    @overload
    def ratio(self, n: np.ndarray) -> np.ndarray: ...
    def ratio(self, n: Any) -> object:
        """Return P(n)/P(n-1)."""
        return (n - 1 + self.a) / (n * (self.base + self.slope * n))

    def discriminant(self) -> R:
        """Return the discriminant of the quadratic ``ratio(n) = 1``, whose roots are Eq. 9."""
        return (1 - self.base) ** 2 + 4 * self.slope * (self.a - 1)

    def peak(self) -> float:
        """Return the abundance past which the law falls."""
        growth = 1 - self.base
        square = self.discriminant()
        if square < 0 or (growth <= 0 and self.a <= 1):
            return 0.0
        if growth < 0:
            return float(2 * (self.a - 1) / (math.sqrt(square) - growth))
        return float((growth + math.sqrt(square)) / (2 * self.slope))

    def law(self) -> Tabulated:
        """Return the law in float64."""
        return stationary(lambda n: np.log(self.ratio(n)), self.peak())

    def long_law(self: "Kummer[float]", gap: float) -> Tabulated:
        """Return the law with ``base = 1 + gap``, keeping digits where its ratio is near one."""

        def log_ratio(n: np.ndarray) -> np.ndarray:
            births = np.full(len(n), math.log(self.a))
            np.log1p((self.a - 1) / n, out=births, where=n > 1)
            return births - np.log1p(gap + self.slope * n)

        return stationary(log_ratio, self.peak())

    def weight(self, ctx: Context, n: int) -> Mpf:
        """Return P(n)/P(0), for parameters that are numbers of `ctx`."""
        rising = ctx.rf(self.a, n) / ctx.rf(self.base / self.slope + 1, n)
        return rising / (ctx.factorial(n) * self.slope**n)

    def precise(self, ctx: Context, dps: int, guide: Tabulated | None = None) -> PreciseDiscrete:
        """Return the law to `dps` digits; its total weight is Kummer's function."""

        def weights(start: int, stop: int) -> list[Mpf]:
            values = [self.weight(ctx, start)]
            for n in range(start + 1, stop):
                values.append(values[-1] * self.ratio(n))
            return values

        guide = guide or Kummer(float(self.a), float(self.base), float(self.slope)).law()
        return PreciseDiscrete(guide, weights, ctx, dps)


def among(rates: Rates[R], others: R | int) -> Kummer[R]:
    """Return the chain of one species beside a fixed number of other individuals."""
    slope = rates.r / (rates.K * rates.r_plus)
    return Kummer(rates.mu / rates.r_plus, rates.death(0, others) / rates.r_plus, slope)


def within(rates: Rates[R], total: R) -> Kummer[R]:
    """Return the chain of one species in a community whose total is fixed."""
    chain = among(rates, total)
    return dataclasses.replace(chain, slope=chain.slope * rates.niche)
