"""How a diffusion behaves at each end, from the leading powers of its rates, in symbols."""

import dataclasses
import functools

import sympy as sp

from theory._symbolic.conditions import as_positive
from theory._symbolic.deadline import within
from theory._symbolic.landmarks import KINKS
from theory.diffusion._rates import Support

_NEAR = sp.Dummy("y", positive=True)


@functools.lru_cache(64)
def _leading(expr: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return c and k in ``expr ~ c y^k`` at small y; k is NaN unless it is a number."""
    if expr == 0:
        return expr, sp.oo

    def term() -> sp.Expr | None:
        try:
            return sp.expand(expr).as_leading_term(_NEAR)
        except (ValueError, NotImplementedError, sp.PoleError):
            return None

    found = None if expr.has(*KINKS) else within(term)
    size, power = (sp.nan, sp.nan) if found is None else sp.factor(found).as_coeff_exponent(_NEAR)
    return (size, power) if power.is_number and not size.has(_NEAR) else (sp.nan, sp.nan)


@dataclasses.dataclass(frozen=True)
class Local:
    """At the distance y from a finite end, the inward drift is ``push y^push_power``.

    The variance is ``noise y^noise_power``. At an infinite end, y is 1/|x|.
    """

    end: sp.Expr
    push: sp.Expr
    push_power: sp.Expr
    noise: sp.Expr
    noise_power: sp.Expr

    @classmethod
    def at(
        cls, drift: sp.Expr, variance: sp.Expr, x: sp.Symbol, support: Support, side: int
    ) -> "Local":
        """Return the leading powers at the lower end for side 0, and at the upper for 1."""
        end, inward = support[side], 1 - 2 * side
        near = {x: -inward / _NEAR if end.is_infinite else end + inward * _NEAR}
        return cls(
            end, *_leading(inward * drift.xreplace(near)), *_leading(variance.xreplace(near))
        )

    @property
    def _known(self) -> bool:
        return not (self.end.is_infinite or sp.nan in (self.push_power, self.noise_power))

    def reach(self) -> sp.Expr:
        """Return what is positive exactly where paths reach the end; NaN if that is unknown."""
        if not self._known:
            return sp.nan
        lead = self.push_power - self.noise_power + 1
        if lead < 0:
            return -self.push if self.push_power < 1 else sp.S.Zero
        if self.noise_power >= 2:
            return sp.S.Zero
        return sp.S.One if lead > 0 else self.noise - 2 * self.push

    @property
    def exit(self) -> bool:
        """Whether the end is an exit, whatever the values."""
        if not self._known or self.reach() == 0:
            return False
        lead = self.push_power - self.noise_power + 1
        if lead > 0:
            return bool(self.noise_power >= 1)
        noise = as_positive(self.noise)
        return bool(
            ((self.noise_power - 1) * noise * int(lead == 0) - 2 * self.push).is_nonnegative
        )

    @property
    def stills(self) -> bool:
        """Whether paths reach the end, and the drift and the variance both vanish there."""
        return self.reach() == 1 and bool(self.push_power > 0 and self.noise_power > 0)
