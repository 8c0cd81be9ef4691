"""Which ends of a diffusion absorb, read off its coefficients close to them."""

import math
from typing import TYPE_CHECKING, NamedTuple

import sympy as sp

if TYPE_CHECKING:
    from theory.diffusion import Diffusion

# The powers of ten at which a coefficient is probed: so close that a logarithm is hardly a power.
NEAR, NEARER = 100, 200
# Enough for a cube of that distance to survive cancellation.
DIGITS = 650
# Powers that differ by less count as equal.
MARGIN = 0.005


class End(NamedTuple):
    """An end of the support, as the kernels take it.

    At a distance y from a `singular` end the variance is like y^`power`, with a power below 2, and
    2 y drift/variance tends to `repulsion`, with the drift counted inwards. A plain wall, where
    both are zero, is not singular.
    """

    position: float
    absorbs: bool = False
    singular: bool = False
    power: float = 0.0
    repulsion: float = 0.0


class _Powers(NamedTuple):
    """The powers of y in the drift and the variance, and the limit of 2 y drift/variance.

    At an infinite end, y is one over the variable.
    """

    drift: float
    variance: float
    repulsion: float

    @property
    def reached(self) -> bool:
        """Whether a path can get to a finite end, by Feller's test."""
        if self.variance < 2 - MARGIN:
            return self.repulsion < 1 - 1e-9
        # Noise cannot get there, but a drift that does not fade in proportion can.
        return self.repulsion < 0 and self.drift < 1 - MARGIN

    def holds_finite_time(self, infinite: bool) -> bool:
        """Tell whether Feller's speed density is integrable at the end."""
        needed = self.variance + (1 if infinite else -1)
        return self.repulsion == math.inf or (
            self.repulsion > needed and not math.isclose(self.repulsion, needed)
        )


def _power(near: sp.Expr, nearer: sp.Expr) -> float:
    if near == 0 or nearer == 0:
        return math.inf
    return round(float(sp.log(abs(near / nearer))) / ((NEARER - NEAR) * math.log(10)), 10)


def _powers(model: "Diffusion", position: sp.Expr, inwards: int) -> _Powers | None:
    """Return how the coefficients behave at an end, or None if they have no value there."""
    sizes = [sp.Integer(10) ** (k if position.is_infinite else -k) for k in (NEAR, NEARER)]
    points = [-inwards * y if position.is_infinite else position + inwards * y for y in sizes]
    probes = [{model.x: sp.N(x, DIGITS)} for x in points]
    drift, variance = (
        [sp.N(expr.xreplace(at), DIGITS) for at in probes] for expr in model._ito[:2]
    )
    if not all(value.is_real for value in (*drift, *variance)) or min(variance) < 0:
        return None
    q, p = _power(*drift), _power(*variance)
    if drift[1] == 0 or q + (-1 if position.is_infinite else 1) > p + MARGIN:
        return _Powers(q, p, 0.0)
    if variance[1] == 0:
        return _Powers(q, p, math.copysign(math.inf, inwards * sp.sign(drift[1])))
    return _Powers(q, p, float(2 * inwards * sizes[1] * drift[1] / variance[1]))


def _settles(model: "Diffusion") -> bool:
    """Tell whether no flux at either end gives a stationary law."""
    for position, inwards in zip(model._ito[2], (1, -1), strict=True):
        powers = _powers(model, position, inwards)
        if powers is None or not powers.holds_finite_time(bool(position.is_infinite)):
            return False
    return model.absorbing is None


def _end(model: "Diffusion", position: sp.Expr, inwards: int, named: bool) -> End:
    powers = None if position.is_infinite else _powers(model, position, inwards)
    if powers is None:
        return End(float(position), named)
    if named and not powers.reached:
        raise ValueError(f"absorbing={position} is not allowed: no path reaches that end")
    still = min(powers.drift, powers.variance) > MARGIN
    absorbs = powers.reached and (
        named or not powers.holds_finite_time(False) or (still and not _settles(model))
    )
    # A drift that outgrows the noise leaves no limit. Towards the end, it is then just an outflow.
    repulsion = powers.repulsion if powers.repulsion > -1e6 else 0.0
    if powers.variance >= 2 - MARGIN or repulsion > 1e6:
        return End(float(position), absorbs)
    singular = bool(powers.variance or repulsion)
    return End(float(position), absorbs, singular, powers.variance, repulsion)


def ends_of(model: "Diffusion") -> tuple[End, End]:
    """Return the lower end and the upper."""
    low, high = model._ito[2]
    if model.mean is None:
        named = model._walls()
        return _end(model, low, 1, named[0]), _end(model, high, -1, named[1])
    if model.absorbing is not None:
        raise ValueError("a self-consistent mean needs a stationary law: leave absorbing= out")
    return End(float(low)), End(float(high))
