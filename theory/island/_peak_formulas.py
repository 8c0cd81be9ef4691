"""The island's formulas that solve a quadratic: peaks, regime boundaries and the fixed point."""

from typing import cast

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.short import Short, Where
from theory._symbolic.statement import Step, defining, equation
from theory.birth_death._derivation import BIRTH, DEATH, ChainLaw
from theory.island._symbols import (
    NET,
    NET_RATE,
    RATES,
    K,
    S,
    by_competition,
    mean,
    mu,
    n,
    r,
    r_minus,
    r_plus,
    richness,
)

K_eff, D, h, peak, trough = sp.symbols("K_eff D h n_peak n_trough")
CROWDING = "Competition multiplies the crowding that a species feels by"


def _coefficients(quadratic: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """Return the coefficients from the highest, in terms of the net growth rate."""
    return [sp.factor(c.subs(r_minus, r_plus - r)) for c in sp.Poly(quadratic, x).all_coeffs()]


def _logistic(quadratic: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr, Where]:
    """Write a quadratic as ``growth*(x*(1 - h*x/K) + supply)``; return those two, and h."""
    lead, growth, constant = _coefficients(quadratic, x)
    return growth, sp.factor(constant / growth), {h: by_competition(-K * lead / growth)}


def _larger_root(supply: sp.Expr) -> sp.Expr:
    """Return the larger root of ``x*(1 - h*x/K) + supply``."""
    return cast(sp.Expr, K / (2 * h) * (1 + sp.sqrt(1 + 4 * h / K * supply)))


def _linear_root(residual: sp.Expr, x: sp.Symbol) -> sp.Expr:
    # SymPy's solve would multiply the brackets out.
    return cast(sp.Expr, -residual.subs(x, 0) / residual.diff(x))


def _real(radicand: sp.Expr, where: Where) -> Condition:
    full = cast(sp.Expr, Short(radicand, {**where, **NET_RATE}).expr)
    return Condition(relation(full, ">=", 0), "the roots are not real, so the law has no peak")


def add_peaks(out: Formulas, law: ChainLaw) -> None:
    """Add the turning points of closure I's law, and the boundaries that they set."""
    *recursion, expanded = law.mode_steps()
    lead, linear, constant = _coefficients(expanded.expr.lhs, n)
    capacity = {K_eff: by_competition(-linear / lead)}
    x = sp.Symbol("n", real=True)
    quadratic = lead * x * (x - K_eff) + constant
    turning = (
        *recursion,
        Step("The law turns where that ratio is one.", equation(DEATH(n), BIRTH(n - 1))),
        *defining(capacity, "The other species leave this much of the carrying capacity."),
        Step("With it, the turning points solve a quadratic.", equation(quadratic, 0)),
    )
    out.add("mode_equation", "SI 63", *turning, expr=turning[-1].expr, where=capacity)

    gap = {D: K_eff**2 - 4 * (1 / lead) * constant}
    where = {**gap, **capacity}
    squared = defining(gap, "Complete the square: the distance between the roots is the root of")
    for name, left, sign, text in (
        ("peak", peak, 1, "The larger root is the peak, and its floor the likeliest n nearby."),
        ("trough", trough, -1, "The smaller root is the trough."),
    ):
        root = Step(text, equation(left, (K_eff + sign * sp.sqrt(D)) / 2))
        out.add(name, "Eq. 9", *turning, *squared, root, where=where, needs=[_real(D, where)])

    _given_richness(out, turning, quadratic.subs(capacity), x)

    level = equation(mu, _linear_root(law.ratio.subs(n, 1) - 1, mu))
    meeting = equation(lead**2 * K_eff**2 - 4 * lead * constant, 0)
    zero = equation(mu, _linear_root(constant, mu))
    for name, source, before, text, result in (
        ("immigration", "Eq. 11", recursion, "Regime I ends where P(1) = P(0), at", level),
        ("discriminant", "Eq. 12", turning, "The peak ends where the discriminant is 0.", meeting),
        ("zero_root", "Eq. 13, corrected", turning, "A root is 0 if the constant term is.", zero),
    ):
        last = Step(text, result)
        out.add(f"boundary_{name}", source, *before, last, expr=result, where=capacity)


def _given_richness(
    out: Formulas, turning: tuple[Step, ...], quadratic: sp.Expr, x: sp.Symbol
) -> None:
    others = (richness - 1) * x
    _, supply, where = _logistic(sp.expand(quadratic.subs(mean, others / (S - 1))).cancel(), x)
    root = _larger_root(supply)
    steps = (
        *turning,
        Step(
            "Let the other species that are present, one fewer than the mean richness, all stand "
            "at the peak.",
            equation((S - 1) * mean, others),
        ),
        *defining(where, CROWDING),
        Step("The quadratic becomes", equation(x * (1 - h * x / K) + supply, 0)),
        Step("Take the larger root.", equation(peak, root)),
    )
    real = _real(1 + 4 * h / K * supply, where)
    out.add("peak_given_richness", "SI 66", *steps, where=where, needs=[real])
    small = sp.Dummy()
    near = _larger_root(small)
    line = near.subs(small, 0) + near.diff(small).subs(small, 0) * supply
    last = Step("At large K, expand the square root to first order.", equation(peak, line))
    out.add("peak_expansion", "Eq. 10; SI 66, corrected", *steps, last, where=where)


def add_deterministic(out: Formulas) -> Short:
    """Add the fixed point, which is returned too, and the bound on the total's drift."""
    x, v = sp.Symbol("x", positive=True), sp.Function("v")
    net = RATES.birth(x) - x * RATES.death(x, S * x)
    growth, supply, where = _logistic(net, x)
    drift = growth * supply + growth * x * (1 - h * x / K)
    steps = (
        NET,
        Step(
            "Let all S species have the abundance x. Births less deaths change it at the rate",
            equation(v(x), net),
        ),
        *defining(where, CROWDING),
        Step("So the growth is logistic, with immigration.", equation(v(x), drift)),
    )
    root = _larger_root(supply)
    last = Step("The fixed point is the positive root.", equation("x_tilde", root))
    out.add("fixed_point", "Eq. 5", *steps, last, where=where)

    excess = S * (v(x) + r * x)
    written = sp.expand(excess.subs(v(x), drift))
    summit, bound = _linear_root(written.diff(x), x), sp.Symbol("c_1")
    out.add(
        "drift_bound",
        "SI 10",
        *steps,
        Step(
            "By a known criterion there is a stationary law if the drift of the total, plus r "
            "times the total, has a bound c_1. At a given total, equal species drift fastest, so "
            "it is enough that",
            relation(excess, "<=", bound),
        ),
        Step("The left side is a parabola, with its top at", equation(x, summit)),
        Step("Its height there is the bound.", equation(bound, written.subs(x, summit))),
        where=where,
    )
    return Short(root, {**where, **NET_RATE})
