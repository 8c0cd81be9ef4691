"""From the rates of a birth-death chain to its stationary law, in SymPy."""

import dataclasses
from collections.abc import Callable, Sequence

import sympy as sp

from theory._symbolic.asymptotics import hypergeometric
from theory._symbolic.conditions import as_positive
from theory._symbolic.deadline import within
from theory._symbolic.expressions import MAX_DEGREE, degree_bound
from theory._symbolic.named import Namer, unused
from theory._symbolic.routines import PolyRoot
from theory._symbolic.short import Where
from theory._symbolic.statement import Step, defining, equation
from theory._symbolic.tree import operands, symbols_in
from theory._symbolic.unevaluated import Sum
from theory.birth_death._ends import earliest, natural_end

P = sp.Function("P")
BIRTH, DEATH = sp.Function("q^+"), sp.Function("q^-")
RECURSION = "So each probability follows from the one before."
Parameters = Sequence[sp.Expr]


def is_negative(parameter: sp.Expr) -> bool:
    """Tell whether a parameter is negative where its symbols are large, as ``1 - N`` is."""
    large = {symbol: sp.S(1000) for symbol in parameter.free_symbols}
    return bool(parameter.xreplace(large).is_negative)


def _product_steps(
    upper: Parameters, lower: Parameters, z: sp.Expr, n: sp.Symbol, ends: Parameters
) -> tuple[Step, Step]:
    """Return the steps from the ratio's linear factors to the weight, which is the last one's."""
    ratio, weight, sign, counted = sp.S.One / n, sp.S.One / sp.factorial(n), 1, False
    for power, side in ((1, upper), (-1, lower)):
        for p in side:
            if not (ends and is_negative(p)):
                factor, product = n - 1 + p, sp.rf(p, n, evaluate=False)
                product = sp.factorial(n) if p == 1 else product
            elif power > 0 and not counted:
                factor, product = 1 - p - n, sp.binomial(-p, n) * sp.factorial(n)
                sign, counted = -sign, True
            else:
                factor, product, sign = 1 - p - n, sp.ff(-p, n, evaluate=False), -sign
            ratio, weight = ratio * factor**power, weight * product**power
    return (
        Step("Split the ratio into linear factors.", equation(P(n) / P(n - 1), sign * z * ratio)),
        Step(
            "Multiplied up from zero, a factor that grows with n gives a rising factorial"
            + ", and one that shrinks a falling one." * counted
            + "." * (not counted),
            equation(P(n) / P(0), (sign * z) ** n * weight),
        ),
    )


@dataclasses.dataclass(frozen=True)
class ChainLaw:
    """The stationary law of a chain, and the steps to each part of it.

    Where the rate ratio is rational, ``ratio = z prod(upper + n - 1)/(n prod(lower + n - 1))``;
    otherwise `upper` and `lower` are None. The chain ends at `end`, and sums run to `top`,
    which is infinite if a series that ends by itself serves. The parameters, and what follows
    from them, may be in the short symbols of `where`. The first three steps reach the ratio.
    """

    n: sp.Symbol
    birth: sp.Expr
    death: sp.Expr
    end: sp.Expr
    top: sp.Expr
    ratio: sp.Expr
    upper: tuple[sp.Expr, ...] | None
    lower: tuple[sp.Expr, ...] | None
    z: sp.Expr
    steps: tuple[Step, ...]
    m: sp.Dummy
    where: Where = dataclasses.field(default_factory=dict)
    # The short symbol for the weight of the state m, over which sums run.
    each: sp.Symbol | None = None

    @property
    def weight(self) -> sp.Expr:
        """P(n)/P(0)."""
        return operands(self.steps[-1].expr)[1]

    def possible_ends(self) -> list[sp.Expr]:
        """Return the states at which the chain may end."""
        if isinstance(self.end, sp.Piecewise):
            return [operands(self.end.args[0])[0]]
        return (
            list(operands(self.end))
            if isinstance(self.end, sp.Min)
            else [self.end] * (self.end != sp.oo)
        )

    def ending_itself(self) -> tuple[list[sp.Expr], list[sp.Expr]] | None:
        """Return upper and lower parameters whose series ends where the chain does."""
        if (
            self.upper is None
            or self.lower is None
            or any(p.has(PolyRoot) for p in (*self.upper, *self.lower))
        ):
            return None
        upper, lower = list(self.upper), list(self.lower)
        for end in self.possible_ends():
            same = [k for k, p in enumerate(upper) if sp.expand(p + end) == 0]
            if same:
                upper[same[0]] = -end
            elif isinstance(self.end, sp.Piecewise):
                return None
            else:
                upper, lower = [*upper, -end], [*lower, -end]
        return upper, lower

    def _with(self, upper: Parameters, lower: Parameters, z: sp.Expr, where: Where) -> "ChainLaw":
        split, product = _product_steps(upper, lower, z, self.n, self.possible_ends())
        steps = (*self.steps[:-2], split, *defining(where), product)
        return dataclasses.replace(
            self, upper=tuple(upper), lower=tuple(lower), z=z, steps=steps, where=where
        )

    def in_symbols(
        self,
        upper: Parameters,
        lower: Parameters,
        z: sp.Expr,
        tidy: Callable[[sp.Expr], sp.Expr] = sp.factor,
    ) -> "ChainLaw":
        """Return the law with a paper's names for its parameters, such as ``[a], [b + 1], c``."""
        pairs = zip(
            (*upper, *lower, z), (*(self.upper or ()), *(self.lower or ()), self.z), strict=True
        )
        where = {}
        for form, value in pairs:
            (symbol,) = symbols_in(form)
            where[symbol] = tidy((value - form.subs(symbol, 0)) / form.diff(symbol))
        return self._with(upper, lower, z, where)

    def abbreviated(self, short: Namer) -> "ChainLaw":
        """Return the law with a short symbol for each parameter that is long."""
        law = self if self.upper is None else self._short_parameters(short)
        if law.closed or sp.count_ops(law.weight) < 5:
            return law
        each = short.symbol(f"w_{law.m.name}", law.weight.xreplace({law.n: law.m}))
        return dataclasses.replace(law, where=dict(short.where), each=each)

    def _short_parameters(self, short: Namer) -> "ChainLaw":
        ends, sign, sides = self.possible_ends(), 1, []
        for letter, side in (("a", self.upper or ()), ("b", self.lower or ())):
            names: dict[sp.Expr, sp.Expr] = {}
            for p in side:
                flip = -1 if ends and is_negative(p) else 1
                sign *= flip
                name = (
                    f"{letter}_{len(short.where.keys() & set(names.values())) + 1}"
                    if len(side) > 1
                    else letter
                )
                if p not in names:
                    names[p] = p if sp.count_ops(flip * p) < 2 else flip * short(name, flip * p)
            sides.append([names[p] for p in side])
        z = self.z if sp.count_ops(sign * self.z) < 2 else sign * short("z", sign * self.z)
        return self._with(sides[0], sides[1], z, dict(short.where))

    def _index(self, name: str) -> sp.Dummy:
        taken = {s.name for s in symbols_in(self.birth, self.ratio, self.end, self.n, *self.where)}
        return sp.Dummy(unused(name, taken), integer=True, nonnegative=True)

    def _series(self, shift: sp.Expr | int, extra: tuple[int, sp.Expr] | None = None) -> sp.Expr:
        upper, lower = ([p + shift for p in side or ()] for side in (self.upper, self.lower))
        if extra is not None:
            upper, lower = [*upper, sp.S(extra[0])], [*lower, extra[1]]
        return hypergeometric(upper, lower, self.z)

    def weighted_sum(
        self, factor: sp.Expr | int, low: sp.Expr | int = 0, high: sp.Expr | None = None
    ) -> sp.Expr:
        """Return the sum of `factor` times the weight, by default over all states."""
        term = (factor * (self.each or self.weight)).xreplace({self.n: self.m})
        return Sum(term, (self.m, low, self.top if high is None else high))

    @property
    def closed(self) -> bool:
        """Whether the sums over all states are hypergeometric series."""
        return self.upper is not None and self.top == sp.oo

    @property
    def normalisation(self) -> sp.Expr:
        """The sum of the weights, which is 1/P(0)."""
        return self._series(0) if self.closed else self.weighted_sum(1)

    @property
    def pmf(self) -> sp.Expr:
        """The normalised law."""
        pmf = self.weight / self.normalisation
        return pmf if self.top == sp.oo else sp.Piecewise((pmf, self.n <= self.top), (0, True))

    def factorial_moment(self, order: int) -> sp.Expr:
        """Return the mean of n (n-1) ... (n - order + 1)."""
        if not self.closed:
            return self.weighted_sum(sp.ff(self.n, order)) / self.normalisation
        if self.end.is_Integer and self.end < order:
            return sp.S.Zero
        # z^k (d/dz)^k brings down the falling factorial, and shifts every parameter by k.
        x = sp.Dummy("x")
        series = hypergeometric(self.upper or (), self.lower or (), x)
        return self.z**order * sp.diff(series, x, order).subs(x, self.z) / self.normalisation

    def sad_steps(self) -> tuple[Step, ...]:
        """Return the steps to the normalised law."""
        how = "The weights sum to a hypergeometric series" if self.closed else "Sum the weights"
        return (
            *self.steps,
            *defining({self.each: self.where[self.each]} if self.each else {}, "Call that weight"),
            Step(f"{how}, which fixes P(0).", equation(1 / P(0), self.normalisation)),
            Step("The stationary law is", equation(P(self.n), self.pmf)),
        )

    def mean_steps(self, mean: sp.Symbol) -> tuple[Step, ...]:
        """Return the steps to the mean."""
        how = "Differentiating the series in its argument" if self.closed else "Summing n P(n)"
        step = Step(f"{how} gives the mean.", equation(mean, self.factorial_moment(1)))
        return (*self.sad_steps(), step)

    def tail_steps(self) -> tuple[Step, ...]:
        """Return the steps to the law's leading form at large n."""
        n = self.n
        if self.upper is None or self.lower is None:
            y = sp.Dummy(self._index("y").name, positive=True)
            area = sp.Integral(sp.log(self.ratio.subs(n, y)), (y, 1, n))
            form = sp.Symbol("C") * sp.sqrt(self.ratio) * sp.exp(area)
            text = "At large n the sum of log-ratios is an integral, up to a constant factor C."
            return (*self.steps, Step(text, equation(P(n), form)))
        # Each (p)_n = Gamma(n + p)/Gamma(p), and n! = (1)_n.
        factors = [
            (sp.sqrt(2 * sp.pi) * n ** (n + p - sp.S.Half) * sp.exp(-n) / sp.gamma(p)) ** sign
            for side, sign in ((self.upper, 1), ((*self.lower, sp.S.One), -1))
            for p in side
        ]
        form = self.z**n * sp.powsimp(sp.Mul(*factors), combine="exp") / self.normalisation
        text = "Stirling's formula gives the leading form at large n."
        return (*self.sad_steps(), Step(text, equation(P(n), form)))

    def mode_steps(self) -> tuple[Step, ...]:
        """Return the steps to the equation of the extrema, which is the last one's `expr`."""
        above, below = sp.fraction(sp.together(self.ratio))
        difference = below - above
        if self.upper is not None:
            tidy = within(lambda: sp.collect(sp.expand(difference), self.n, sp.factor))
            difference = tidy or difference
        last = next(k for k, step in enumerate(self.steps) if step.text == RECURSION)
        text = "The law turns where P(n) = P(n-1). A mode is the floor of a root where it falls."
        return (*self.steps[: last + 1], Step(text, equation(difference, 0)))

    def passage_steps(self, start: sp.Symbol, end: sp.Symbol) -> tuple[tuple[Step, ...], Where]:
        """Return the steps to the mean passage time, and the short symbols that it uses."""
        y, n = self._index("y"), self.n
        taken = {s.name for s in symbols_in(self.birth, self.ratio, self.end, *self.where)}
        up, down, here, each, first, again = (
            sp.Symbol(unused(name, taken))
            for name in (
                f"u_{y.name}",
                f"v_{y.name}",
                f"w_{y.name}",
                f"w_{self.m.name}",
                "w_s",
                "R",
            )
        )
        birth, each = self.birth.xreplace({n: y}), self.each or each
        below = Sum(each, (self.m, 0, y)) / (birth * here)
        if self.closed:
            ratio = (self.z * sp.Mul(*(y + p for p in self.upper or ()))) / sp.Mul(
                y + 1, *(y + p for p in self.lower or ())
            )
            above = ratio * self._series(y + 1, (1, y + 2)) / birth
        else:
            above = Sum(each, (self.m, y + 1, self.top)) / (birth * here)
        # A state is entered as often as it is left.
        rise, fall = (rate.xreplace({n: start}) for rate in (self.birth, self.death))
        if self.top != sp.oo and sp.expand(rise.subs(start, self.top)) != 0:
            rise = sp.Piecewise((rise, start < self.top), (0, True))
        if fall.subs(start, 0) != 0:
            fall = sp.Piecewise((fall, start > 0), (0, True))
        time = sp.Piecewise(
            (Sum(up, (y, start, end - 1)), start < end),
            (Sum(down, (y, end, start - 1)), start > end),
            (again, True),
        )
        weights = {
            name: self.weight.xreplace({n: at})
            for name, at in ((here, y), (each, self.m), (first, start))
        }
        back = self.normalisation / (first * (rise + fall))
        flux, m = BIRTH(y) * P(y), self.m
        return (
            *self.steps,
            Step(
                "A step up from y takes the mass at or below y, over the flux from y to y + 1.",
                equation(up, Sum(P(m), (m, 0, y)) / flux),
            ),
            Step(
                "A step down to y takes the mass above y, over that flux.",
                equation(down, Sum(P(m), (m, y + 1, self.end)) / flux),
            ),
            Step(
                "A return takes one over the rate of arrivals.",
                equation(again, 1 / (P(start) * (BIRTH(start) + DEATH(start)))),
            ),
            Step("A passage is a sum of steps.", equation(sp.Function("T")(start, end), time)),
        ), {up: below, down: above, again: back, **weights, **self.where}


def _shifts(polynomial: sp.Expr, n: sp.Symbol) -> tuple[sp.Expr, list[sp.Expr]]:
    """Write a polynomial as ``lead * prod(n - 1 + shift)``."""
    poly = sp.Poly(polynomial, n)
    shifts = []
    for factor, power in poly.factor_list()[1]:
        if factor.degree() <= 2:
            roots = sp.roots(factor, multiple=True)
        else:
            roots = [PolyRoot(k, *factor.all_coeffs()) for k in range(factor.degree())]
        forms = ((sp.factor(1 - root), 1 + sp.factor(-root)) for root in roots)
        shifts += [min(pair, key=sp.count_ops) for pair in forms] * power
    return poly.LC(), shifts


def _above_zero(expr: sp.Expr, n: sp.Symbol) -> sp.Expr:
    """Return `expr` for n >= 1, where a switch such as ``Min(n, 1)`` may have one value."""
    k = sp.Dummy(integer=True, nonnegative=True)
    switches = expr.atoms(sp.Min, sp.Max, sp.Piecewise, sp.sign)
    shifted = {part: part.xreplace({n: k + 1}) for part in switches}
    decided = {part: new for part, new in shifted.items() if not new.has(type(part))}
    return expr.xreplace({part: new.xreplace({k: n - 1}) for part, new in decided.items()})


def derive_chain(birth: sp.Expr, death: sp.Expr, n: sp.Symbol, top: sp.Expr = sp.oo) -> ChainLaw:
    """Derive the stationary law on 0..top of the chain with these total rates."""
    rates = sp.Tuple(equation(BIRTH(n), birth), equation(DEATH(n), death))
    balance = equation(BIRTH(n - 1) * P(n - 1), DEATH(n) * P(n))
    ratio = _above_zero(birth.subs(n, n - 1) / death, n)
    steps = [
        Step("The rates of a birth and of a death in state n are", rates),
        Step("At stationarity no net flux crosses between n - 1 and n.", balance),
        Step(RECURSION, equation(P(n) / P(n - 1), ratio)),
    ]
    stop, parts = natural_end(birth, n), None
    end = earliest(top, stop)
    name = unused("m", map(str, symbols_in(birth, death, top)))
    m = sp.Dummy(name, integer=True, nonnegative=True)
    if ratio.is_rational_function(n) and degree_bound(ratio, n) <= MAX_DEGREE:
        parts = within(lambda: [_shifts(side, n) for side in sp.fraction(sp.cancel(ratio))])
    if parts is None:
        k = sp.Dummy(unused("k", map(str, symbols_in(ratio))), integer=True, positive=True)
        weight = sp.Product(ratio.subs(n, k), (k, 1, n))
        steps.append(Step("Multiply the ratios up from zero.", equation(P(n) / P(0), weight)))
        return ChainLaw(n, birth, death, end, end, ratio, None, None, sp.nan, tuple(steps), m)
    (lead_above, upper), (lead_below, lower) = parts[0], parts[1]
    z = sp.factor(lead_above / lead_below)
    # The series convention keeps one factor n! apart.
    if 1 in lower:
        lower.remove(sp.S.One)
    else:
        upper.append(sp.S.One)
    # A series ends by itself at a negative whole upper parameter, unless a lower one may equal it.
    # Its derivatives shift that parameter past zero, so they too must have a value.
    ends_itself = (
        any(sp.expand(p + stop) == 0 for p in upper)
        and all(as_positive(p).is_positive for p in lower)
        and len(upper) <= max(len(lower), 1)
    )
    top = top if top == sp.oo and ends_itself else end
    law = ChainLaw(n, birth, death, end, top, ratio, tuple(upper), tuple(lower), z, tuple(steps), m)
    product = _product_steps(upper, lower, z, n, law.possible_ends())
    return dataclasses.replace(law, steps=(*steps, *product))
