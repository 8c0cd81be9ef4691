"""The density in time of a diffusion whose drift is linear, where it has a closed form."""

from collections.abc import Callable

import sympy as sp

from theory._symbolic.in_time import Clock, general_values, moments_in_time, response, written
from theory._symbolic.moments import coefficients
from theory._symbolic.named import Namer
from theory._symbolic.own import Region, Result
from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Step, equation
from theory._symbolic.tree import names_in
from theory.diffusion._derivation import P
from theory.diffusion._named import normal
from theory.diffusion._rates import Support

_NONE = Region((), ())


class Linear:
    """The rates in y, the distance from the support's one finite end, or x itself with none."""

    def __init__(
        self, drift: sp.Expr, variance: sp.Expr, support: Support, absorbs: bool, clock: Clock
    ) -> None:
        self._clock, self._absorbs = clock, absorbs
        self._ends = [end for end in support if not end.is_infinite]
        self._sign = -1 if self._ends == [support[1]] else 1
        self._origin = self._ends[0] if self._ends else sp.S.Zero
        moved = {clock.x: self._origin + self._sign * clock.x}
        self._push = coefficients(self._sign * drift.xreplace(moved), clock.x) or []
        self._noise = coefficients(variance.xreplace(moved), clock.x) or []
        self._y, self._first = (self._sign * (at - self._origin) for at in (clock.x, clock.start))
        self._short = Namer(names_in(sp.Tuple(drift, variance, *support, *vars(clock).values())))

    def method(self) -> Callable[[], list[Step]] | None:
        """Return the derivation that fits these rates, if one does."""
        powers = [k for k, size in enumerate(self._noise) if size != 0]
        if len(self._ends) > 1 or len(powers) != 1 or not self._push or self._push[2] != 0:
            return None
        if not self._ends:
            return self._normal if powers == [0] else None
        if powers == [0]:
            return self._mirrored if self._absorbs and self._push[1] == 0 else None
        if powers == [2]:
            return self._log_normal if self._push[0] == 0 else None
        return None if self._absorbs and self._push[0] != 0 else self._feller

    def _gaussian(
        self, drift: sp.Expr, noise: sp.Expr, first: sp.Expr
    ) -> tuple[list[Step], sp.Expr, sp.Expr]:
        """Return the steps to the mean and the variance of a linear process, and their symbols."""
        found = moments_in_time(drift, noise, self._clock, (), _NONE)["variance_in_time"]
        start = {self._clock.start: first}
        steps = [
            Step(step.text, equation(step.expr.lhs, step.expr.rhs.xreplace(start)))
            for step in found.steps
        ]
        mean, variance = (
            self._short.symbol(name, steps[k].expr.rhs) for name, k in (("m", 1), ("v", 3))
        )
        return steps, mean, variance

    def _normal(self) -> list[Step]:
        drift = self._push[0] + self._push[1] * self._clock.x
        steps, mean, variance = self._gaussian(drift, self._noise[0], self._first)
        text = "The position is a weighted sum of normal kicks, so its law is normal."
        return [
            *steps,
            Step(text, equation(P(self._clock.x, self._clock.t), normal(self._y, mean, variance))),
        ]

    def _log_normal(self) -> list[Step]:
        drift, noise = self._push[1] - self._noise[2] / 2, self._noise[2]
        text = "By Ito's rule the logarithm has a constant drift and variance; go on with it."
        ito = Step(text, sp.Tuple(equation("A_log", drift), equation("B_log", noise)))
        steps, mean, variance = self._gaussian(drift, noise, sp.log(self._first))
        density = normal(sp.log(self._y), mean, variance) / self._y
        text = "The logarithm is normal, so the law is log-normal."
        return [ito, *steps, Step(text, equation(P(self._clock.x, self._clock.t), density))]

    def _mirrored(self) -> list[Step]:
        steps, mean, variance = self._gaussian(self._push[0], self._noise[0], self._first)
        free = normal(self._y, mean, variance)
        # The image starts as far behind the wall, with the weight that cancels the density there.
        image = sp.exp(lowest_terms(-2 * self._y * self._first / variance))
        text = "Without the wall the law is normal. Take away its mirror image, the mass lost."
        return [*steps, Step(text, equation(P(self._clock.x, self._clock.t), free * (1 - image)))]

    def _feller(self) -> list[Step]:
        (inflow, rate, _), noise, t, y = self._push, self._noise[1], self._clock.t, self._y
        centre = self._short.symbol("m", written(response(rate, {}, self._first), t))
        scale = self._short.symbol(
            "c", written(response(rate, {(0, sp.S.Zero): noise / 2}, sp.S.Zero), t)
        )
        shape, theta = self._short("alpha", 2 * inflow / noise), sp.Dummy("theta")
        transform = sp.Function("G")(theta, t)
        slope = (rate * theta - noise * theta**2 / 2) * sp.Derivative(
            transform, theta
        ) - inflow * theta * transform
        solved = (1 + theta * scale) ** -shape * sp.exp(-theta * centre / (1 + theta * scale))
        order = sp.S.One if shape == 0 else shape - 1
        bessel = sp.besseli(order, 2 * sp.sqrt(centre * y) / scale, evaluate=False)
        tilt = sp.sqrt(centre / y) if shape == 0 else (y / centre) ** (order / 2)
        density = tilt * sp.exp(-(y + centre) / scale) * bessel / scale
        text = "That is a known transform, of a Poisson mixture of gamma laws"
        text += "." if shape != 0 else "; the end holds the mass exp(-m/c), and this is the rest."
        return [
            Step(
                "The rates are linear, so the law's Laplace transform G has this equation.",
                equation(sp.Derivative(transform, t), slope),
            ),
            Step("Follow its characteristics from the start.", equation(transform, solved)),
            Step(text, equation(P(self._clock.x, t), density)),
        ]

    def law(self, before: tuple[Step, ...], region: Region) -> Result:
        """Derive the density."""
        method = self.method()
        assert method is not None
        steps, where = method(), self._short.where
        return Result((*before, *steps), where, region.given(*general_values(*where.values())))
