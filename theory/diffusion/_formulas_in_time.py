"""Which formulas in time a diffusion's rates allow, and where they hold."""

import dataclasses
import functools

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.in_time import Clock, moments_in_time
from theory._symbolic.moments import coefficients
from theory._symbolic.own import NO_LAW, Pending, Region, Result
from theory._symbolic.stated import Inequalities
from theory._symbolic.statement import Step
from theory.diffusion._absorption import Absorption
from theory.diffusion._conditions import DiffusionConditions
from theory.diffusion._derivation import DiffusionLaw
from theory.diffusion._linear import Linear
from theory.diffusion._local import Local
from theory.diffusion._rates import Support


@dataclasses.dataclass(frozen=True, eq=False)
class InTime:
    """A diffusion's derivations in time; `law` is its zero-flux weight, and `slope` that of ln P.

    `absorbs` tells which finite ends absorb, and `before` leads to the Ito rates.
    """

    drift: sp.Expr
    variance: sp.Expr
    support: Support
    law: DiffusionLaw
    slope: sp.Expr
    absorbs: tuple[bool, bool]
    clock: Clock
    before: tuple[Step, ...]

    @functools.cached_property
    def _locals(self) -> list[Local]:
        return [
            Local.at(self.drift, self.variance, self.clock.x, self.support, side) for side in (0, 1)
        ]

    def _conditions(self, *sides: int) -> DiffusionConditions:
        return DiffusionConditions(self.law, self.slope, self.variance, self.support, sides)

    def _region(self, *sides: int) -> Region:
        """Return when the model is sound, the start is in it, and these ends return all paths."""
        found, start = Inequalities(), self.clock.start
        reaches = [
            local.reach()
            for local, absorbs in zip(self._locals, self.absorbs, strict=True)
            if absorbs
        ]
        found.positive([e for e in reaches if e is not sp.nan], "no path reaches the absorbing end")
        bounds = zip((">=", "<="), self.support, self.absorbs, strict=True)
        ends = [(sign, end, absorbs) for sign, end, absorbs in bounds if not end.is_infinite]
        inside = [
            Condition(relation(start, sign, end), "the start is outside the support")
            for sign, end, _ in ends
        ]
        region = self._conditions(*sides).law(form=False)
        return region.given(*found.conditions(), *inside)

    def _time(self, derived: Absorption) -> Result:
        others = [side for side in (0, 1) if not self.absorbs[side]]
        region, start = self._region(*others), self.clock.start
        there = [
            Condition(relation(start, "!=", end), "the path is absorbed at once", sp.S.Zero)
            for end, absorbs in zip(self.support, self.absorbs, strict=True)
            if absorbs
        ]

        def ordered(
            conditions: tuple[Condition, ...], first: list[Condition]
        ) -> tuple[Condition, ...]:
            reason = "paths are lost towards the other end, or stay too long"
            endless = (Condition(c.holds, reason, sp.oo) for c in conditions if c.reason == NO_LAW)
            return *(c for c in conditions if c.reason != NO_LAW), *first, *endless

        endless = bool(self._conditions(*others).always_diverges(0))
        stated = self._region().stated if endless else ordered(region.stated, [])
        return derived.time(self.before, Region(ordered(region.checked, there), stated), endless)

    def _without_boundary_terms(self) -> tuple[list[sp.Expr], int]:
        """Return what must not be negative for the ends to add no terms to the moments' equations.

        Also return the highest moment for which that is so.
        """
        signs, order = [], 2
        for side, (local, absorbs) in enumerate(zip(self._locals, self.absorbs, strict=True)):
            if local.noise_power is sp.nan:
                return [], 0
            if local.end.is_infinite:
                # With faster noise, part of the mean leaks to infinity.
                order = order if local.noise_power >= -2 else 0
                continue
            push = sp.expand((1 - 2 * side) * self.drift.subs(self.clock.x, local.end))
            if (push != 0 if absorbs else local.noise_power < 1) or push.is_negative:
                return [], 0
            signs.append(push)
            order = order if local.noise_power > 0 else min(order, 1)
        return signs, order

    def _closing(self, signs: list[sp.Expr]) -> Region:
        found = Inequalities()
        found.positive(signs, "the drift carries paths out through an end", strict=False)
        return self._region().given(*found.conditions())

    def _law(self, linear: Linear, signs: list[sp.Expr]) -> Result:
        clock, region = self.clock, self._closing(signs)
        more = [Condition(relation(clock.t, ">", 0), "at the time zero there is no density")]
        for sign, end in zip((">", "<"), self.support, strict=True):
            if not end.is_infinite:
                more.append(
                    Condition(
                        relation(clock.start, sign, end),
                        "this form needs a start inside the support",
                    )
                )
                more.append(
                    Condition(relation(clock.x, sign, end), "x is outside the support", sp.S.Zero)
                )
        # The start's place is stated more strictly here.
        stated = tuple(c for c in region.stated if not c.holds.has(clock.start))
        return linear.law(self.before, Region(region.checked, stated).given(*more))

    def _closed(self) -> dict[str, Pending]:
        pushes = coefficients(self.drift, self.clock.x)
        if pushes is None or pushes[2] != 0:
            return {}
        signs, order = self._without_boundary_terms()
        order = min(order, 1 + (coefficients(self.variance, self.clock.x) is not None))

        @functools.cache
        def moments() -> dict[str, Result]:
            return moments_in_time(
                self.drift, self.variance, self.clock, self.before, self._closing(signs)
            )

        names = ("mean_in_time", "variance_in_time")[:order]
        found: dict[str, Pending] = {
            name: functools.partial(lambda key: moments()[key], name) for name in names
        }
        linear = Linear(self.drift, self.variance, self.support, any(self.absorbs), self.clock)
        if linear.method() is not None:
            found["law_in_time"] = functools.cache(lambda: self._law(linear, signs))
        return found

    def results(self) -> dict[str, Pending]:
        """Return each formula, as a function that derives it."""
        found: dict[str, Pending] = {}
        arguments = self.drift, self.variance, self.clock.x, self.support, self.absorbs
        derived = Absorption(*arguments, self.clock.start)
        if all(self.absorbs):
            found["fixation_probability"] = functools.cache(
                lambda: derived.fixation(self.before, self._region())
            )
        if any(self.absorbs):
            name = "absorption_time" if self.absorbs[1] else "extinction_time"
            found[name] = functools.cache(lambda: self._time(derived))
        return found | self._closed()
