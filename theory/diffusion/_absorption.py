"""The chance of fixation and the mean time to absorption, derived from the backward equation."""

import functools

import sympy as sp

from theory._symbolic.conditions import Condition, as_positive, relation
from theory._symbolic.deadline import within
from theory._symbolic.in_time import general_values
from theory._symbolic.named import Namer, unused
from theory._symbolic.own import Region, Result
from theory._symbolic.stated import gathered, lowest_terms
from theory._symbolic.statement import Step, equation
from theory._symbolic.tree import as_expr, names_in
from theory._symbolic.unevaluated import Integral
from theory.diffusion._derivation import DRIFT, NOISE, antiderivative, exponential, oriented
from theory.diffusion._rates import Support, anchor

# The scale density is often called s, which users need for selection.
CHANCE, TIME, SCALE = sp.Function("u"), sp.Function("T"), sp.Function("psi")
_ELEMENTARY = (sp.exp, sp.log, sp.atan)
# SymPy finds an elementary integral at once, if at all.
SECONDS = 1.5


def _generator(f: sp.Expr, x: sp.Symbol) -> sp.Expr:
    return DRIFT(x) * sp.Derivative(f, x) + NOISE(x) * sp.Derivative(f, x, 2) / 2


class Absorption:
    """The derivations for a diffusion of which the sides in `absorbs` keep what reaches them."""

    def __init__(
        self,
        drift: sp.Expr,
        variance: sp.Expr,
        x: sp.Symbol,
        support: Support,
        absorbs: tuple[bool, bool],
        start: sp.Symbol,
    ) -> None:
        self._drift, self._variance, self._x, self._start = drift, variance, x, start
        self._support, self._absorbs, self._anchor = support, absorbs, anchor(*support)
        self._taken = {*names_in(drift + variance + x + start), *names_in(sp.Tuple(*support))}

    @functools.cached_property
    def _scale(self) -> tuple[sp.Expr, tuple[sp.Expr, ...]]:
        """The scale density, and the expressions that its form takes as positive."""
        scale, assumed = exponential(-2 * self._drift / self._variance, self._x, self._anchor)
        return as_expr(scale.replace(sp.exp, lambda power: sp.exp(gathered(power)))), assumed

    @property
    def _speed(self) -> sp.Expr:
        return sp.powsimp(2 / (self._variance * self._scale[0]))

    def _primitive(self, expr: sp.Expr) -> sp.Expr | None:
        """Return an elementary antiderivative that is real on the support, or None."""
        if expr.has(sp.Integral) or not all(
            isinstance(f, _ELEMENTARY) for f in expr.atoms(sp.Function)
        ):
            return None
        found = within(lambda: antiderivative(expr, self._x, self._anchor), SECONDS)
        if found is None or found[1] or found[0].has(sp.Integral):
            return None
        result, inside = found[0], (self._x, self._anchor)
        for log in (log for log in result.atoms(sp.log) - expr.atoms(sp.log) if log.has(self._x)):
            base, assumed = oriented(log.args[0], *inside)
            result = result.xreplace(
                {log: sp.log(sp.Abs(base) if assumed - {self._span} else base)}
            )
        simple = all(isinstance(f, _ELEMENTARY) for f in result.atoms(sp.Function))
        return result if simple else None

    @property
    def _span(self) -> sp.Expr:
        return sp.factor((self._support[1] - self._support[0]) / 2)

    def _at(self, expr: sp.Expr, side: int) -> sp.Expr | None:
        """Return the limit at an end, where the formula's conditions make it finite; or None."""
        end, y = self._support[side], sp.Dummy(positive=True)
        near = expr.xreplace(
            {self._x: (2 * side - 1) / y if end.is_infinite else end + (1 - 2 * side) * y}
        )
        total = sp.S.Zero
        for term in sp.Add.make_args(sp.expand(near, power_base=False, power_exp=False, log=False)):
            constant, varying = term.as_independent(y, as_Add=False)
            value = varying.subs(y, 0)
            if value.has(sp.nan, sp.zoo, sp.oo, -sp.oo) or any(
                p.base == 0 for p in value.atoms(sp.Pow)
            ):
                # A lone power or exponential that stays finite can only vanish.
                lone = len(sp.Add.make_args(expr)) == 1 and not expr.has(sp.log, sp.atan)
                value = sp.S.Zero if lone else self._limit(varying, y)
            total += constant * value
        return None if total.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.Limit, y) else total

    @staticmethod
    def _limit(expr: sp.Expr, y: sp.Symbol) -> sp.Expr:
        try:
            found = within(lambda: sp.limit(expr, y, 0, "+"), SECONDS)
        except (ValueError, NotImplementedError, sp.PoleError):
            return sp.nan
        return sp.nan if found is None else found

    @functools.cached_property
    def _closed_scale(self) -> tuple[sp.Expr, list[sp.Expr]] | None:
        """The scale function and its values at the ends, or zero at one that does not absorb."""
        if (found := self._primitive(self._scale[0])) is None:
            return None
        ends = [self._at(found, side) if self._absorbs[side] else sp.S.Zero for side in (0, 1)]
        return None if None in ends else (found, [end for end in ends if end is not None])

    def _dummy(self, name: str) -> sp.Dummy:
        return sp.Dummy(unused(name, self._taken), real=True)

    def _from_end(self, side: int, point: sp.Expr) -> sp.Expr:
        """Return the integral of the scale density between an absorbing end and a point."""
        if self._closed_scale is not None:
            scale, ends = self._closed_scale
            value = ends[1] if point == self._support[1] else scale.xreplace({self._x: point})
            return gathered((1 - 2 * side) * (value - ends[side]))
        z, ends = self._dummy("z"), [self._support[side], point]
        return Integral(self._scale[0].xreplace({self._x: z}), (z, *ends[:: 1 - 2 * side]))

    def _fixation(self) -> sp.Expr:
        if self._closed_scale is None:
            return self._from_end(0, self._start) / self._from_end(0, self._support[1])
        scale, (low, high) = self._closed_scale
        here = scale.xreplace({self._x: self._start})
        if low != 0 and not scale.is_Add and scale.has(sp.exp):
            above, below = (1 - sp.powsimp(value / low) for value in (here, high))
            return above / below
        return gathered((here - low) / (high - low))

    def _scale_step(self, text: str) -> Step:
        return Step(text, equation(SCALE(self._x), self._scale[0]))

    def _holding(self, region: Region, *closed: sp.Expr) -> Region:
        again = "give the values to the model, and derive again"
        signs = (
            Condition(relation(e, ">", 0), f"this form needs {e} > 0: {again}")
            for e in self._scale[1]
        )
        scale = [self._closed_scale[0]] if self._closed_scale else []
        general = general_values(*scale, *closed)
        return region.given(*signs, *(c for c in general if not c.holds.has(self._x, self._start)))

    def fixation(self, before: tuple[Step, ...], region: Region) -> Result:
        """Derive the chance of reaching the upper end before the lower."""
        x, text = self._x, "The chance of ending at the upper end obeys the backward equation"
        steps = (
            Step(text, equation(_generator(CHANCE(x), x), 0)),
            self._scale_step("So its slope is a multiple of the scale density"),
            Step(
                "Integrate, from 0 at the lower end to 1 at the upper.",
                equation(CHANCE(self._start), self._fixation()),
            ),
        )
        return Result((*before, *steps), {}, self._holding(region))

    def _closed_time(self) -> sp.Expr | None:
        """Integrate twice, if both integrals are elementary."""
        if (mass := self._primitive(self._speed)) is None:
            return None
        side = self._absorbs.index(True)
        if not all(self._absorbs):
            # No flux crosses the other end.
            if (beyond := self._at(mass, 1 - side)) is None:
                return None
            mass -= beyond
        slope = sp.powsimp(sp.expand_mul(-self._scale[0] * mass))
        if (time := self._primitive(slope)) is None or (first := self._at(time, side)) is None:
            return None
        result = time.xreplace({self._x: self._start}) - first
        if all(self._absorbs):
            if self._closed_scale is None or (last := self._at(time, 1)) is None:
                return None
            result -= (last - first) * self._fixation()
        logs = [log for log in sp.ordered(result.atoms(sp.log)) if log.has(self._start)]
        if not logs:
            return gathered(result)
        parts = sp.collect(sp.expand_mul(result), logs, evaluate=False)
        # Logarithms of shares are negative, so textbooks put a minus sign in front of them.
        sizes = [
            as_positive(sp.factor(parts.get(log, sp.S.One).subs(self._start, self._anchor)))
            for log in logs
        ]
        sign = -1 if all(size.is_negative for size in sizes) else 1
        common = sp.gcd_list(
            [size.as_independent(self._start)[0] for size in map(sp.factor, parts.values())]
        )
        common = -common if common.could_extract_minus_sign() else common
        terms = (lowest_terms(sign * size / common) * log for log, size in parts.items())
        return sp.Mul(sign, common, sp.Add(*terms))

    def _green(self, short: Namer) -> sp.Expr:
        """Return the integral of the Green function, over each side of the start."""
        # An integral in the scale density has taken the name y.
        y = self._dummy("w" if self._scale[0].has(sp.Integral) else "y")
        start, (low, high) = self._start, self._support
        speed = short.symbol(f"m_{y.name}", self._speed.xreplace({self._x: y}))

        def harmonic(side: int, point: sp.Expr, name: str) -> sp.Expr:
            if not self._absorbs[side]:
                return sp.S.One
            value = self._from_end(side, point)
            return value if value.is_Atom else short.symbol(f"{'LR'[side]}_{name}", value)

        below = harmonic(1, start, "0") * Integral(harmonic(0, y, y.name) * speed, (y, low, start))
        above = harmonic(0, start, "0") * Integral(harmonic(1, y, y.name) * speed, (y, start, high))
        return (below + above) / (
            short.symbol("W", self._from_end(0, high)) if all(self._absorbs) else 1
        )

    def time(self, before: tuple[Step, ...], region: Region, endless: bool) -> Result:
        """Derive the mean time to absorption, which may be `endless` whatever the values."""
        x, left, short = self._x, TIME(self._start), Namer(self._taken)
        text = "The mean time obeys the backward equation"
        steps = (
            *before,
            Step(text, equation(_generator(TIME(x), x), -1)),
            self._scale_step("Without the right side, the slope would be the scale density"),
            Step("The speed density is 2/(B psi).", equation(sp.Function("m")(x), self._speed)),
        )
        ends = (
            "zero at both ends"
            if all(self._absorbs)
            else "zero at one end, and no flux at the other"
        )
        closed = None if endless else self._closed_time()
        if endless:
            text = "It has no integral towards the other end: paths are lost there, or linger."
            last = Step(text, equation(left, sp.oo))
        elif closed is not None:
            last = Step(f"Integrate twice, with {ends}.", equation(left, closed))
        else:
            text = (
                f"With {ends}, add up the time spent on each side of the start. L and R are the "
                "integrals of psi from the lower end and to the upper."
            )
            last = Step(text, equation(left, self._green(short)))
        return Result(
            (*steps, last),
            short.where,
            self._holding(region, *([] if closed is None else [closed])),
        )
