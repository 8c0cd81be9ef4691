"""The law in time of a chain with linear rates, from its generating function."""

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.in_time import Clock, general_values, response, written
from theory._symbolic.named import Namer, unused
from theory._symbolic.own import Region, Result
from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Step, defining, equation
from theory._symbolic.tree import symbols_in
from theory._symbolic.unevaluated import Sum
from theory.birth_death._derivation import P

G, F = sp.Function("G"), sp.Function("F")
_CONSTANT = (0, sp.S.Zero)


def _binomial(count: sp.Expr, size: sp.Expr, hit: sp.Expr, miss: sp.Expr) -> sp.Expr:
    return sp.binomial(size, count, evaluate=False) * hit**count * miss ** (size - count)


class Linear:
    """Births at the rate ``arrival + split n``, and deaths at the rate ``loss n``."""

    def __init__(self, arrival: sp.Expr, split: sp.Expr, loss: sp.Expr, clock: Clock) -> None:
        self._arrival, self._split, self._loss, self._clock = arrival, split, loss, clock
        taken = {s.name for s in symbols_in(arrival, split, loss, clock.x, clock.start, clock.t)}
        self._z, self._u = (sp.Symbol(unused(name, taken)) for name in "zu")
        self._k = sp.Dummy(unused("k", taken), integer=True, nonnegative=True)
        self._short = Namer(taken)
        # u = 1/(1 - F) is ``carried/(1 - z) + added``. Both are rational in this exponential.
        self._growth = sp.Dummy(positive=True)
        rate, t = sp.expand(loss - split), clock.t
        self._carried = 1 / self._growth if rate != 0 else sp.S.One
        terms = response(rate, {_CONSTANT: split}, sp.S.Zero).items()
        self._added = sp.Add(*(c * t**j * (self._carried if r != 0 else 1) for (j, r), c in terms))

    def _in_time(self, value: sp.Expr) -> sp.Expr:
        growth = sp.exp(lowest_terms(self._split - self._loss) * self._clock.t)
        return lowest_terms(value).xreplace({self._growth: growth})

    def _named(self, name: str, value: sp.Expr) -> sp.Expr:
        value = self._in_time(value)
        return value if sp.count_ops(value) < 4 else self._short.symbol(name, value)

    def _opening(self) -> list[Step]:
        z, t, u = self._z, self._clock.t, self._u
        law, one = G(z, t), F(z, t)
        slope = (z - 1) * ((self._split * z - self._loss) * law.diff(z) + self._arrival * law)
        solved = self._in_time(self._carried) / (1 - z) + self._in_time(self._added)
        return [
            Step(
                "The master equation, for the generating function G, the mean of z^n, is",
                equation(law.diff(t), slope),
            ),
            Step(
                "Its characteristics give F, the same function for one individual's descendants.",
                equation(one.diff(t), (one - 1) * (self._split * one - self._loss)),
            ),
            Step(
                f"That equation is linear in {u} = 1/(1 - F). From F = z at first, it gives",
                equation(u, solved),
            ),
        ]

    def _branching(self) -> tuple[sp.Expr, sp.Expr, str]:
        """Return G, the law and its description, where births do not fall with n."""
        n, start, z, k = self._clock.x, self._clock.start, self._z, self._k
        total = self._carried + self._added
        lost, kept = self._named("alpha", 1 - 1 / total), self._named("p", 1 / total)
        if self._split == 0:
            come = response(-self._loss, {_CONSTANT: self._arrival}, sp.S.Zero)
            mean = written(come, self._clock.t)
            mean = mean if sp.count_ops(mean) < 3 else self._short.symbol("m", mean)
            function = (lost + kept * z) ** start * sp.exp(mean * (z - 1))
            rest = mean ** (n - k) * sp.exp(-mean) / sp.factorial(n - k)
            text = "a binomial number k of survivors, and a Poisson number of immigrants"
        else:
            more, stop = (
                self._named("beta", self._added / total),
                self._named("q", self._carried / total),
            )
            shape = self._short("a", self._arrival / self._split)
            family = stop / (1 - more * z)
            function = (lost + kept * z * family) ** start * family**shape
            rest = sp.binomial(n + shape - 1, n - k, evaluate=False) * stop ** (k + shape)
            rest *= more ** (n - k)
            text = "a binomial number k of surviving lines, and a negative binomial rest"
        if self._split == 0 and self._arrival == 0:
            law = sp.Piecewise((_binomial(n, start, kept, lost), n <= start), (0, True))
            return function, law, "a binomial number of survivors"
        if self._loss == 0:
            law = sp.Piecewise((rest.xreplace({k: start}), n >= start), (0, True))
            return function, law, "the start, and those born since"
        term = _binomial(k, start, kept, lost) * rest
        return function, Sum(term, (k, 0, sp.Min(n, start))), text

    def _sites(self, size: sp.Expr) -> tuple[sp.Expr, sp.Expr, str]:
        """Return the same for a chain that ends at `size`, as that many sites would."""
        n, start, z, k = self._clock.x, self._clock.start, self._z, self._k
        emptied, filled = (
            (self._carried + self._added - 1) / self._carried,
            -self._added / self._carried,
        )
        stay, leave = self._named("p", 1 - emptied), self._named("alpha", emptied)
        come, wait = self._named("beta", filled), self._named("q", 1 - filled)
        function = (leave + stay * z) ** start * (wait + come * z) ** (size - start)
        term = _binomial(k, start, stay, leave) * _binomial(n - k, size - start, come, wait)
        law: sp.Expr = Sum(term, (k, sp.Max(0, n + start - size), sp.Min(n, start)))
        if self._loss == 0:
            filling = _binomial(n - start, size - start, come, wait)
            law = sp.Piecewise((filling, (n >= start) & (n <= size)), (0, True))
        return function, law, "two binomial numbers: k places still full, and the rest filled since"

    def law(self, end: sp.Expr, before: tuple[Step, ...], region: Region) -> Result:
        """Derive the law in time of the chain whose births stop at `end`, or never."""
        n, t = self._clock.x, self._clock.t
        function, law, text = self._branching() if end == sp.oo else self._sites(end)
        where = dict(self._short.where)
        steps = (
            *before,
            *self._opening(),
            Step(
                "Individuals are independent; immigration adds the integral of F - 1 to ln G.",
                equation(G(self._z, t), function),
            ),
            *defining(where),
            Step(f"The coefficient of z^n is the law of {text}.", equation(P(n, t), law)),
        )
        tests = (n, ">=", sp.S.Zero), (n, "==", sp.floor(n, evaluate=False))
        outside = [Condition(relation(*test), "n is no state", sp.S.Zero) for test in tests]
        general = general_values(self._added, self._arrival / (self._split or self._loss or 1))
        holds = Region((*region.checked, *general, *outside), (*region.stated, *general))
        return Result(steps, where, holds)
