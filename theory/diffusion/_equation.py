"""What follows from a diffusion's fields: its Ito rates, and the solvers that take them."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.precision import converged
from theory._numerics.types import Real
from theory._symbolic.expressions import rational
from theory._symbolic.frame import Frame
from theory._symbolic.landmarks import JUMPS
from theory.diffusion._density import INSTEAD, Density, NoStationaryLaw
from theory.diffusion._derivation import derive_diffusion
from theory.diffusion._precise import PreciseDensity
from theory.diffusion._rates import (
    Forms,
    Stretch,
    Support,
    anchor,
    derivative,
    from_ends,
    infer_support,
    ito_drift,
)

if TYPE_CHECKING:
    from theory.diffusion._process import Process

Target = float | tuple[float, float]


def _same_place(end: sp.Expr, place: sp.Expr) -> bool:
    """Tell whether a place is an end, or its value in float64, as 1/3 or math.pi is."""
    gap = sp.expand(end - place)
    return bool(
        gap == 0 or (end.is_number and gap.is_number and gap.is_real and float(end) == float(place))
    )


class Equation(Frame):
    """The private part of `Diffusion`, which declares these fields."""

    drift: Any
    variance: Any
    x: sp.Symbol
    support: Any
    calculus: str
    mean: sp.Symbol | None
    absorbing: Any

    def _walls(self) -> tuple[bool, bool]:
        """Tell whether `absorbing` names the lower end, and the upper."""
        if self.absorbing is None:
            return False, False
        support, named = self._ito[2], [False, False]
        for place in map(self._filled, self.absorbing):
            sides = [k for k, end in enumerate(support) if _same_place(end, place)]
            if not sides:
                raise ValueError(
                    f"absorbing={place} is not allowed: it must be a finite end of the support, "
                    f"which is ({support[0]}, {support[1]}). Pass support=(low, high) to move one"
                )
            named[sides[0]] = True
        return named[0], named[1]

    @functools.cached_property
    def _ito(self) -> tuple[sp.Expr, sp.Expr, Support]:
        """The Ito drift, the variance and the support, with the values put in."""
        drift, variance = self._filled(self.drift), self._filled(self.variance)
        if variance == 0:
            raise ValueError("the variance is zero, so the process has no stationary density")
        if (drift + variance).has(sp.zoo, sp.nan, sp.I):
            raise ValueError("the drift or the variance has no finite real value at these values")
        if self.calculus == "stratonovich" and any(j.has(self.x) for j in variance.atoms(*JUMPS)):
            raise RefusalError("a variance that may jump has no Ito drift: smooth it, as with tanh")
        drift = ito_drift(drift, variance, self.x, self.calculus)
        if self.support is not None:
            low, high = map(self._filled, self.support)
            return drift, variance, (low, high)
        support = infer_support(variance, self.x)
        if self.mean is not None and sp.Tuple(*support).has(self.mean):
            raise ValueError(f"the support would depend on {self.mean}: pass support=(low, high)")
        return drift, variance, support

    @functools.cached_property
    def _slope(self) -> sp.Expr:
        """The slope of ln P."""
        drift, variance, _ = self._ito
        slope = (2 * drift - derivative(variance, self.x)) / variance
        if slope.is_rational_function(self.x) and slope.count_ops() < 60:
            slope = sp.together(slope)
        return slope

    @functools.cached_property
    def _forms(self) -> list[Forms]:
        drift, variance, support = self._ito
        return [from_ends(expr, self.x, *support) for expr in (drift, variance, self._slope)]

    def _process_at(self, mean: Real | None) -> "Process":
        """Return the process with the mean's symbol held at `mean`."""
        from theory.diffusion._process import Process

        drift, variance, support = self._ito
        forms = self._forms[0], self._forms[1]
        return Process(drift, variance, self.x, support, forms, self._walls(), self._held(mean))

    @functools.cached_property
    def _process(self) -> "Process":
        return self._process_at(None)

    def _in_time(self, method: str) -> "Process":
        if self.mean is not None:
            raise RefusalError(
                f"{method} is not available with mean={self.mean}, which is known only at "
                "stationarity: put a number in its place"
            )
        self._require_values()
        return self._process

    def _law_at(self, mean: Real | None, dps: int | None) -> Any:
        (drift, variance, support), process = self._ito, self._process_at(mean)
        if any(process.walls):
            end = support[process.walls.index(True)]
            raise NoStationaryLaw(
                f"the boundary at {end} is absorbing, so there is no stationary law. {INSTEAD}"
            )
        density = Density(process.coefficients, functools.partial(process.along, self._forms[2]))
        if dps is None:
            return density
        process.exact()
        values = {symbol: rational(value) for symbol, value in process.held.items()}
        derived = derive_diffusion(
            drift.xreplace(values), variance.xreplace(values), self.x, anchor(*support)
        )
        return PreciseDensity(density, derived, support, dps)

    def _trial_means(self) -> np.ndarray:
        stretch = Stretch(*map(float, self._ito[2]))
        return np.asarray(stretch.x(np.sinh(np.linspace(-3.7, 3.7, 100))))

    def _passage(
        self,
        mean: Real | None,
        start: float,
        end: Target,
        dps: int | None,
        conditional: bool = False,
        log: bool = False,
    ) -> Real:
        process = self._process if mean is None else self._process_at(mean)
        if dps is None or log or not process.settles_through(start, end):
            return process.passage_time(start, end, dps, conditional, log)
        # The derived stationary density takes more digits, and higher barriers, than a grid.
        law, values = self._law_at(mean, dps), {s: rational(v) for s, v in process.held.items()}
        variance = process.variance.xreplace(values)
        return converged(lambda ctx: law._passage(ctx, variance, start, end), dps, "the time")
