"""The chance of fixation and the mean time to absorption, from a chain's rates."""

import dataclasses
import functools

import sympy as sp

from theory._symbolic.asymptotics import hypergeometric, settled_series
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.deadline import within
from theory._symbolic.expressions import degree_bound
from theory._symbolic.in_time import SPECIAL, general_values
from theory._symbolic.named import Namer, unused
from theory._symbolic.own import Region, Result
from theory._symbolic.short import Where
from theory._symbolic.stated import gathered, lowest_terms
from theory._symbolic.statement import Step, defining, equation
from theory._symbolic.tree import as_expr, operands, symbols_in
from theory._symbolic.unevaluated import Sum
from theory.birth_death._conditions import ChainConditions, always_diverges, positive_between
from theory.birth_death._derivation import BIRTH, DEATH, derive_chain
from theory.birth_death._ends import earliest, natural_end

PHI, TIME, STEP, RHO = (sp.Function(name) for name in ("phi", "T", "tau", "rho"))
MAX_DIGITS = 3000


def _summed(term: sp.Expr, index: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Return a sum, closed if its terms are rational and it needs only harmonic numbers."""
    plain = term.as_independent(index, as_Add=False)[1].free_symbols <= {index}
    if plain and term.is_rational_function(index) and degree_bound(term, index) <= 4:
        found = within(lambda: sp.summation(sp.factor(term), (index, low, high)), 1)
        if found is not None and not found.has(sp.Sum, sp.nan, sp.zoo, sp.RootSum):
            parts = found.atoms(sp.Function)
            simple = all(isinstance(part, sp.harmonic) and len(part.args) == 1 for part in parts)
            # A harmonic number of a negative argument has a pole.
            if simple and all(operands(part)[0].is_nonnegative for part in parts):
                return gathered(found)
    return Sum(term, (index, low, high))


def _power(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    return sp.exp(operands(base)[0] * exponent) if isinstance(base, sp.exp) else base**exponent


@dataclasses.dataclass(frozen=True)
class Absorbed:
    """A chain that is absorbed at `low`, at `high`, or at either; the other may be None.

    Without `high` it goes on to `top`, or to where its births end.
    """

    birth: sp.Expr
    death: sp.Expr
    n: sp.Symbol
    top: sp.Expr
    low: int | None
    high: sp.Expr | None
    start: sp.Symbol
    # The steps that state the rates.
    before: tuple[Step, ...]

    @functools.cached_property
    def _taken(self) -> set[str]:
        return {s.name for s in symbols_in(self.birth, self.death, self.n, self.top, self.start)}

    def _index(self, name: str) -> sp.Dummy:
        return sp.Dummy(unused(name, self._taken), integer=True, positive=True)

    def _at(self, expr: sp.Expr, state: sp.Expr | int) -> sp.Expr:
        return expr.xreplace({self.n: sp.Integer(state) if isinstance(state, int) else state})

    @functools.cached_property
    def _odds(self) -> sp.Expr:
        """The birth rate over the death rate."""
        return gathered(self.birth / self.death)

    @functools.cached_property
    def _running(self) -> sp.Expr:
        """The product of the odds over n states, from the one above the lowest."""
        n, low = self.n, self.low or 0
        above, below = sp.fraction(self._odds)
        return derive_chain(self._at(above, n + low + 1), self._at(below, n + low), n).weight

    def _product(self, state: sp.Expr) -> sp.Expr:
        return self._at(self._running, state - (self.low or 0))

    def _inside(self, first: int, last: sp.Expr) -> list[Condition]:
        """Return that the start is a state from `first` to `last`."""
        tests = [relation(self.start, ">=", first)] * (first > 0)
        tests += [relation(self.start, "<=", last)] * (last != sp.oo)
        return [Condition(test, "the start is outside the chain") for test in tests]

    def _reaches(self) -> list[Condition]:
        """Return that `top` does not end the chain below its upper absorbing state."""
        assert self.high is not None
        if self.top == sp.oo or (self.top - self.high).is_nonnegative:
            return []
        return [Condition(relation(self.high, "<=", self.top), "top ends the chain before that")]

    def _first_fertile(self, state: int) -> int:
        """Return the first state from this one with births, which may need a pair or more."""
        return next((k for k in range(state, state + 20) if self._at(self.birth, k) != 0), state)

    def _scale(self, first: sp.Expr, stop: sp.Expr) -> sp.Expr:
        """Return the sum of the products of death over birth, from `first` to below `stop`."""
        j = self._index("j")
        return stop - first if self._odds == 1 else Sum(1 / self._product(j), (j, first, stop - 1))

    @functools.cached_property
    def _geometric(self) -> tuple[sp.Expr, Where] | None:
        """The odds in short, if they are a constant other than 1."""
        if self._odds.has(self.n) or self._odds == 1:
            return None
        if sp.count_ops(self._odds) < 2:
            return self._odds, {}
        short = Namer(self._taken)
        return short.symbol("r", lowest_terms(self._odds)), short.where

    def fixation(self) -> Result:
        """Derive the chance of reaching the upper absorbing state before the lower."""
        assert self.low is not None
        assert self.high is not None
        n, start, low, j = self.n, self.start, sp.S(self.low), self._index("j")
        ratio = BIRTH(n) * (PHI(n + 1) - PHI(n)), DEATH(n) * (PHI(n) - PHI(n - 1))
        part, whole = (Sum(RHO(j), (j, low, stop - 1)) for stop in (start, self.high))
        steps = [
            *self.before,
            Step("One step leaves the mean chance of fixation as it was.", equation(*ratio)),
            Step(
                "So its differences go as rho, the product of the death over the birth rates.",
                equation(RHO(n), 1 / self._product(n)),
            ),
            Step(
                "They add up from 0 at the lower end to 1 at the upper.",
                equation(PHI(start), part / whole),
            ),
        ]
        rates = ((rate, self.low + 1, 1) for rate in (self.birth, self.death))
        region = positive_between(n, self.high, *rates).given(*self._inside(self.low, self.high))
        region = region.given(*self._reaches())
        if self._geometric is None:
            chance = self._scale(low, start) / self._scale(low, self.high)
            return Result((*steps, Step("Put in rho.", equation(PHI(start), chance))), {}, region)
        odds, where = self._geometric
        size, fraction = self.high - low, self._odds.as_coeff_Mul()[0]
        if size.is_Integer and size * len(str(fraction)) > MAX_DIGITS and abs(fraction) != 1:
            # SymPy would write out the power of a number.
            half, where = sp.log(self._odds) / 2, {}
            chance = sp.sinh((start - low) * half) / sp.sinh(size * half)
            chance *= sp.exp((self.high - start) * half)
        else:
            chance = (1 - _power(odds, low - start)) / (1 - _power(odds, -size))
        steps += [*defining(where), Step("The sums are geometric.", equation(PHI(start), chance))]
        unequal = general_values(1 / (self._odds - 1))
        if not unequal and self._odds.free_symbols:
            unequal = (Condition(relation(self._odds, "!=", 1), SPECIAL),)
        return Result(tuple(steps), where, region.given(*unequal))

    def _balance(self) -> Step:
        n = self.n
        change = BIRTH(n) * (TIME(n + 1) - TIME(n)) + DEATH(n) * (TIME(n - 1) - TIME(n))
        return Step("The mean time T that is left falls at unit rate.", equation(change, -1))

    def time_to_either(self) -> Result:
        """Derive the mean time to the first of two absorbing states."""
        assert self.low is not None
        assert self.high is not None
        start, low, high, k = self.start, sp.Integer(self.low), self.high, self._index("y")
        fixation = self.fixation()
        short = Namer({*self._taken, *map(str, fixation.where)})
        stay = self._product(k - 1) / self._at(self.death, k)
        visits = [self._scale(low, k) * stay, self._scale(k, high) * stay]
        if self._geometric is not None:
            odds = self._geometric[0]
            stay = 1 / ((odds - 1) * self._at(self.death, k))
            visits = [(_power(odds, k - low) - 1) * stay, (1 - _power(odds, k - high)) * stay]
        below, above = (
            short.symbol(f"{name}_{k.name}", time) for name, time in zip("uv", visits, strict=True)
        )
        chance = short.symbol("phi", as_expr(fixation.short.compact))
        time = (1 - chance) * Sum(below, (k, low + 1, start))
        time += chance * Sum(above, (k, start + 1, high - 1))
        text = (
            "The same sums, weighted by the chance of each end, give the time spent at each state."
        )
        steps = (
            *fixation.steps,
            self._balance(),
            *defining(short.where, text),
            Step("Add those times.", equation(TIME(start), time)),
        )
        there = Condition(relation(start, "<", high), "the start absorbs", sp.S.Zero)
        region = Region((*fixation.region.checked, there), fixation.region.stated)
        return Result(steps, {**short.where, **fixation.where}, region)

    def _by_steps(
        self, text: str, step: sp.Expr, y: sp.Dummy, *limits: sp.Expr
    ) -> tuple[Step, ...]:
        return (
            *self.before,
            self._balance(),
            Step(text, equation(STEP(y), step)),
            Step("Add the steps.", equation(TIME(self.start), _summed(step, y, *limits))),
        )

    def time_to_top(self) -> Result:
        """Derive the mean time to the upper state, where that alone absorbs."""
        assert self.high is not None
        y, m = self._index("y"), sp.Dummy(self._index("m").name, integer=True)
        step = 1 / self._at(self.birth, y)
        if self.death != 0:
            step = Sum(self._product(m) / self._at(self.birth, m), (m, 0, y)) / self._product(y)
        text = "Solved from zero upward, that gives the time of a step from y to y + 1."
        steps = self._by_steps(text, step, y, self.start, self.high - 1)
        first = self._first_fertile(0)
        rates = (self.birth, first, 1), (self.death, 1, 1)
        region = positive_between(self.n, self.high, *rates)
        return Result(steps, {}, region.given(*self._inside(first, self.high), *self._reaches()))

    def _step_down(self, y: sp.Dummy, end: sp.Expr) -> sp.Expr:
        """Return the time from y to y - 1, as a sum over the states up to `end`."""
        assert self.low is not None
        if self.birth == 0:
            return 1 / self._at(self.death, y)
        m, k = self._index("m"), self._index("k")
        if self._first_fertile(self.low + 1) == self.low + 1 and not self._running.has(sp.Product):
            weight = self._product(m - 1) / self._at(self.death, m)
            return Sum(weight, (m, y, end)) / self._product(y - 1)
        product = sp.Product(self._at(self._odds, k), (k, y, m - 1))
        return Sum(product / self._at(self.death, m), (m, y, end))

    def _last_state(self, first: int) -> sp.Expr:
        """Return the last state from which the chain can die out."""
        end = natural_end(self.birth or self.death, self.n, first - 1)
        end = operands(end.args[0])[0] if end.is_Piecewise else end
        return earliest(self.top, end if self.birth != 0 else end - 1)

    def time_to_extinction(self) -> Result:
        """Derive the mean time to the lower state, where that alone absorbs."""
        assert self.low is not None
        n, y, low = self.n, self._index("y"), self.low
        end = self._last_state(first := self._first_fertile(low + 1))
        step = self._step_down(y, end)
        text = "Solved from above, that gives the time of a step from y to y - 1."
        inside = self._inside(low, end)
        if end != sp.oo:
            region = positive_between(n, end, (self.birth, first, 1), (self.death, low + 1, 0))
            steps = self._by_steps(text, step, y, sp.S(low + 1), self.start)
            return Result(steps, {}, region.given(*inside))
        # The stationary weights of the chain that turns back at `first` are the sum's terms.
        birth, death = (self._at(rate or sp.S.One, n + first) for rate in (self.birth, self.death))
        law = derive_chain(birth, death, n)
        holds = ChainConditions(law, birth, death, sp.oo)
        region = holds.rates().given(*inside)
        if self.birth != 0:
            there = Condition(relation(self.start, ">", low), "the start absorbs", sp.S.Zero)
            finite = holds.returns()
            checked = (*region.checked, there, *finite.checked)
            if always_diverges(law, 0):
                never = Step("Its sum over the states diverges.", equation(TIME(self.start), sp.oo))
                region = Region((*region.checked, there), region.stated)
                return Result((*self.before, self._balance(), never), {}, region)
            region = Region(checked, (*finite.stated, *inside))
            if law.upper is not None and law.lower is not None:
                upper, lower = (
                    [sp.expand(p + y - first) for p in s] for s in (law.upper, law.lower)
                )
                series = hypergeometric([*upper, sp.S.One], [*lower, y - first + 1], law.z)
                step = gathered(settled_series(series) / self._at(self.death, y))
        return Result(self._by_steps(text, step, y, sp.S(low + 1), self.start), {}, region)
