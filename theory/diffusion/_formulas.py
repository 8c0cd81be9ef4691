"""The steps from a diffusion's derived weight to its normalisation, moments, tail and times."""

import sympy as sp

from theory._symbolic.deadline import within
from theory._symbolic.derivation import Step, equation
from theory._symbolic.unevaluated import Integral
from theory.diffusion._derivation import DiffusionLaw, P
from theory.diffusion._rates import Support


def _classical(weight: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr) -> sp.Expr | None:
    """Return the integral if it is Euler's gamma or beta integral or Gauss's; else None.

    SymPy's general integrator can take minutes on these, and picks branches by itself.
    """
    constant, varying = weight.as_independent(x, as_Add=False)
    powers: dict[sp.Expr, sp.Expr] = {}
    exponent = sp.S.Zero
    for factor in sp.Mul.make_args(varying):
        base, power = factor.as_base_exp()
        if base == sp.E:
            exponent += power
        elif factor != 1:
            powers[base] = powers.get(base, 0) + power
    if any(power.has(x) for power in powers.values()):
        return None
    a = powers.pop(x, 0) + 1
    if (low, high) == (-sp.oo, sp.oo):
        if powers or not (a == 1 and exponent.is_polynomial(x) and sp.degree(exponent, x) == 2):
            return None
        square, linear, _ = sp.Poly(exponent, x).all_coeffs()
        return constant * sp.sqrt(-sp.pi / square) * sp.exp(-(linear**2) / (4 * square))
    if low != 0:
        return None
    scale, order = sp.factor(exponent).as_coeff_exponent(x)
    if not powers and high == sp.oo and exponent != 0 and not scale.has(x):
        return constant * sp.gamma(a / order) / (abs(order) * (-scale) ** (a / order))
    if len(powers) != 1 or exponent != 0:
        return None
    ((base, b),) = powers.items()
    origin, slope = base.subs(x, 0), base.diff(x)
    if slope.has(x) or (high != sp.oo and sp.expand(base.subs(x, high)) != 0):
        return None
    if high == sp.oo:
        return constant * origin**b * (origin / slope) ** a * sp.beta(a, -a - b)
    return constant * origin**b * high**a * sp.beta(a, b + 1)


def moment(law: DiffusionLaw, order: int, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Return the integral of ``x^order`` times the weight."""
    y, integrand = sp.Dummy("w", real=True), sp.powsimp(law.x**order * law.weight)
    known = within(lambda: _classical(integrand, law.x, low, high))
    return Integral(integrand.xreplace({law.x: y}), (y, low, high)) if known is None else known


def tail_step(law: DiffusionLaw, total: sp.Expr) -> Step:
    """Return the step to the density's leading form at large x."""
    u = sp.Dummy(positive=True)

    def leading(factor: sp.Expr) -> sp.Expr:
        base, power = factor.as_base_exp()
        if base == sp.E:
            terms = sp.Add.make_args(sp.expand(power))
            return sp.exp(
                sp.Add(
                    *(
                        t
                        for t in terms
                        if not t.as_coeff_exponent(law.x)[1].is_negative
                        or t.as_coeff_exponent(law.x)[0].has(law.x)
                    )
                )
            )
        if base.is_polynomial(law.x) and not power.has(law.x):
            return base.subs(law.x, 1 / u).as_leading_term(u).subs(u, 1 / law.x) ** power
        return factor

    form = within(lambda: sp.Mul(*map(leading, sp.Mul.make_args(law.weight)))) or law.weight
    return Step(
        "Keep the leading form of each factor at large x.", equation(P(law.x), form / total)
    )


def passage_step(
    law: DiffusionLaw, variance: sp.Expr, support: Support, start: sp.Expr, end: sp.Expr
) -> Step:
    """Return the step to the mean passage time."""
    y, z = sp.Dummy("v", real=True), sp.Dummy("w", real=True)
    inner, resistance = (
        law.weight.xreplace({law.x: z}),
        (2 / (variance * law.weight)).xreplace({law.x: y}),
    )
    # The mass behind the start is the same for every point of the way, so it stands apart.
    below = Integral(inner, (z, support[0], start)) + Integral(inner, (z, start, y))
    above = Integral(inner, (z, start, support[1])) + Integral(inner, (z, y, start))
    up = Integral(resistance * below, (y, start, end))
    down = Integral(resistance * above, (y, end, start))
    return Step(
        "The backward equation integrates twice: the mass behind each point, over variance times "
        "density there.",
        equation(sp.Function("T")(start, end), sp.Piecewise((up, start < end), (down, True))),
    )
