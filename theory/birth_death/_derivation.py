"""From the rates of a birth-death chain to its stationary law, in SymPy."""

import dataclasses

import sympy as sp

from theory._symbolic.asymptotics import hypergeometric
from theory._symbolic.conditions import as_positive
from theory._symbolic.deadline import within
from theory._symbolic.derivation import Step, equation
from theory._symbolic.expressions import MAX_DEGREE, degree_bound
from theory._symbolic.routines import PolyRoot
from theory._symbolic.unevaluated import Sum
from theory.birth_death._ends import earliest, natural_end

P = sp.Function("P")
RECURSION = "So each probability follows from the one before."


@dataclasses.dataclass(frozen=True)
class ChainLaw:
    """The stationary law of a chain, and the steps to each part of it.

    Where the rate ratio is rational, ``ratio = z prod(upper + n - 1)/(n prod(lower + n - 1))``;
    otherwise `upper` and `lower` are None. The chain ends at `end`, and sums run to `top`,
    which is infinite if a series that ends by itself serves.
    """

    n: sp.Symbol
    birth: sp.Expr
    end: sp.Expr
    top: sp.Expr
    ratio: sp.Expr
    upper: tuple[sp.Expr, ...] | None
    lower: tuple[sp.Expr, ...] | None
    z: sp.Expr
    weight: sp.Expr
    steps: tuple[Step, ...]

    def _series(self, shift: sp.Expr | int, extra: tuple[int, sp.Expr] | None = None) -> sp.Expr:
        upper, lower = ([p + shift for p in side or ()] for side in (self.upper, self.lower))
        if extra is not None:
            upper, lower = [*upper, extra[0]], [*lower, extra[1]]
        return hypergeometric(upper, lower, self.z)

    def _sum(
        self, factor: sp.Expr | int, low: sp.Expr | int = 0, high: sp.Expr | None = None
    ) -> sp.Expr:
        m = sp.Dummy("m", integer=True, nonnegative=True)
        term = (factor * self.weight).subs(self.n, m)
        return Sum(term, (m, low, self.top if high is None else high))

    @property
    def closed(self) -> bool:
        """Whether the sums over all states are hypergeometric series."""
        return self.upper is not None and self.top == sp.oo

    @property
    def normalisation(self) -> sp.Expr:
        """The sum of the weights, which is 1/P(0)."""
        return self._series(0) if self.closed else self._sum(1)

    @property
    def pmf(self) -> sp.Expr:
        """The normalised law."""
        pmf = self.weight / self.normalisation
        return pmf if self.top == sp.oo else sp.Piecewise((pmf, self.n <= self.top), (0, True))

    def factorial_moment(self, order: int) -> sp.Expr:
        """Return the mean of n (n-1) ... (n - order + 1)."""
        if not self.closed:
            return self._sum(sp.ff(self.n, order)) / self.normalisation
        # z^k (d/dz)^k brings down the falling factorial, and shifts every parameter by k.
        x = sp.Dummy("x")
        derivative = sp.diff(hypergeometric(self.upper or (), self.lower or (), x), x, order).subs(
            x, self.z
        )
        if self.end.is_Integer and self.end < order:
            return sp.S.Zero
        return self.z**order * derivative / self.normalisation

    def beyond(self, y: sp.Expr) -> sp.Expr:
        """Return the weight of all states above `y`."""
        if not self.closed:
            return self._sum(1, y + 1)
        return self.weight.subs(self.n, y + 1) * self._series(y + 1, (1, y + 2))

    def sad_steps(self) -> tuple[Step, ...]:
        """Return the steps to the normalised law."""
        how = "The weights sum to a hypergeometric series" if self.closed else "Sum the weights"
        return (
            *self.steps,
            Step(f"{how}, which fixes P(0).", equation(1 / P(0), self.normalisation)),
            Step("The stationary law.", equation(P(self.n), self.pmf)),
        )

    def mean_steps(self) -> tuple[Step, ...]:
        """Return the steps to the mean."""
        how = "Differentiating the series in its argument" if self.closed else "Summing n P(n)"
        step = Step(f"{how} gives the mean.", equation("mean", self.factorial_moment(1)))
        return (*self.sad_steps(), step)

    def tail_steps(self) -> tuple[Step, ...]:
        """Return the steps to the law's leading form at large n."""
        n = self.n
        if self.upper is None or self.lower is None:
            y = sp.Dummy("y", positive=True)
            form = sp.sqrt(self.ratio) * sp.exp(
                sp.Integral(sp.log(self.ratio.subs(n, y)), (y, 1, n))
            )
            text = "At large n the sum of log-ratios is an integral, up to a constant factor C."
            return (*self.steps, Step(text, equation(P(n), sp.Symbol("C") * form)))
        # Each (p)_n = Gamma(n + p)/Gamma(p), and n! = (1)_n.
        factors = [
            (sp.sqrt(2 * sp.pi) * n ** (n + p - sp.S.Half) * sp.exp(-n) / sp.gamma(p)) ** sign
            for side, sign in ((self.upper, 1), ((*self.lower, sp.S.One), -1))
            for p in side
        ]
        form = sp.powsimp(self.z**n * sp.Mul(*factors), combine="exp") / self.normalisation
        text = "Stirling's formula gives the leading form at large n."
        return (*self.sad_steps(), Step(text, equation(P(n), form)))

    def _ratio_at(self) -> int:
        return next(k for k, step in enumerate(self.steps) if step.text == RECURSION)

    def mode_steps(self) -> tuple[Step, ...]:
        """Return the steps to the equation of the extrema, which is the last one's `expr`."""
        above, below = sp.fraction(sp.together(self.ratio))
        difference = below - above
        if self.upper is not None:
            difference = (
                within(lambda: sp.collect(sp.expand(difference), self.n, sp.factor)) or difference
            )
        text = "The law turns where P(n) = P(n-1). A mode is the floor of a root where it falls."
        return (*self.steps[: self._ratio_at() + 1], Step(text, equation(difference, 0)))

    def passage_steps(self, start: sp.Expr, end: sp.Expr) -> tuple[Step, ...]:
        """Return the steps to the mean passage time, the right side of the last one."""
        y = sp.Dummy("y", integer=True, nonnegative=True)
        flux = (self.birth * self.weight).subs(self.n, y)
        up, down = self._sum(1, 0, y) / flux, self.beyond(y) / flux
        from_above = sp.Piecewise((flux.subs(y, start), start < self.top), (0, True))
        arrivals = from_above + sp.Piecewise((flux.subs(y, start - 1), start > 0), (0, True))
        time = sp.Piecewise(
            (Sum(up, (y, start, end - 1)), start < end),
            (Sum(down, (y, end, start - 1)), start > end),
            (self.normalisation / arrivals, True),
        )
        T = sp.Function("T")
        return (
            *self.steps,
            Step(
                "A step up from y takes the mass at or below y over the flux from y to y + 1.",
                equation(T(y, y + 1), up),
            ),
            Step("A step down takes the mass above y over that flux.", equation(T(y + 1, y), down)),
            Step(
                "A passage is a sum of steps; a return takes one over the rate of arrivals.",
                equation(T(start, end), time),
            ),
        )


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


def derive_chain(birth: sp.Expr, death: sp.Expr, n: sp.Symbol, top: sp.Expr = sp.oo) -> ChainLaw:
    """Derive the stationary law on 0..top of the chain with these total rates."""
    balance = equation(birth.subs(n, n - 1) * P(n - 1), death * P(n))
    ratio = birth.subs(n, n - 1) / death
    steps = [
        Step("The rates of a birth and of a death in state n.", sp.Tuple(birth, death)),
        Step("At stationarity no net flux crosses between n - 1 and n.", balance),
        Step(RECURSION, equation(P(n) / P(n - 1), ratio)),
    ]
    stop, parts = natural_end(birth, n), None
    end = earliest(top, stop)
    if ratio.is_rational_function(n) and degree_bound(ratio, n) <= MAX_DEGREE:
        parts = within(lambda: [_shifts(side, n) for side in sp.fraction(sp.cancel(ratio))])
    if parts is None:
        k = sp.Dummy("k", integer=True, positive=True)
        weight = sp.Product(ratio.subs(n, k), (k, 1, n))
        steps.append(Step("Multiply the ratios up from zero.", equation(P(n) / P(0), weight)))
        return ChainLaw(n, birth, end, end, ratio, None, None, sp.nan, weight, tuple(steps))
    (lead_above, upper), (lead_below, lower) = parts[0], parts[1]
    z = sp.factor(lead_above / lead_below)
    factored = z * sp.Mul(*(n - 1 + p for p in upper)) / sp.Mul(*(n - 1 + p for p in lower))
    # The series convention keeps one factor n! apart.
    if 1 in lower:
        lower.remove(sp.S.One)
    else:
        upper.append(sp.S.One)
    rising = [sp.Mul(*(sp.rf(p, n, evaluate=False) for p in side)) for side in (upper, lower)]
    weight = z**n * rising[0] / (sp.factorial(n) * rising[1])
    steps += [
        Step("Split the ratio into linear factors.", equation(P(n) / P(n - 1), factored)),
        Step(
            "Multiplied up from zero, each factor becomes a rising factorial (Pochhammer symbol).",
            equation(P(n) / P(0), weight),
        ),
    ]
    # A series ends by itself at a negative whole upper parameter, unless a lower one may equal it.
    # Its derivatives shift that parameter past zero, so they too must have a value.
    ends_itself = (
        any(sp.expand(p + stop) == 0 for p in upper)
        and all(as_positive(p).is_positive for p in lower)
        and len(upper) <= max(len(lower), 1)
    )
    top = top if top == sp.oo and ends_itself else end
    return ChainLaw(n, birth, end, top, ratio, tuple(upper), tuple(lower), z, weight, tuple(steps))
