"""The steps from a diffusion's derived weight to its normalisation, moments, tail and times."""

from collections.abc import Callable
from functools import partial

import sympy as sp

from theory._symbolic.conditions import as_positive
from theory._symbolic.deadline import within
from theory._symbolic.moments import Moments, closed_moments
from theory._symbolic.named import Namer, unused
from theory._symbolic.own import Result
from theory._symbolic.short import Where
from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Step, defining, equation
from theory._symbolic.tree import names_in, symbols_in
from theory._symbolic.unevaluated import Integral
from theory.diffusion._conditions import DiffusionConditions
from theory.diffusion._derivation import DRIFT, NOISE, DiffusionLaw, P
from theory.diffusion._named import log_normal, recognised
from theory.diffusion._rates import Support, anchor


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
    if len(powers) != 1 or (exponent != 0 and (high == sp.oo or order != 1 or scale.has(x))):
        return None
    ((base, b),) = powers.items()
    origin, slope = base.subs(x, 0), base.diff(x)
    if slope.has(x) or (high != sp.oo and sp.expand(base.subs(x, high)) != 0):
        return None
    if high == sp.oo:
        return constant * origin**b * (origin / slope) ** a * sp.beta(a, -a - b)
    tilt = sp.hyper([a], [sp.expand(a + b + 1)], scale * high) if exponent != 0 else 1
    return constant * origin**b * high**a * sp.beta(a, b + 1) * tilt


def _dummy(law: DiffusionLaw, name: str) -> sp.Dummy:
    return sp.Dummy(unused(name, (s.name for s in law.weight.atoms(sp.Symbol))), real=True)


def _reduced(ratio: sp.Expr) -> sp.Expr:
    """Cancel what a ratio of gamma and beta functions, and of powers, has in common."""
    gammas = ratio.replace(sp.beta, lambda a, b: sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b))
    opened = gammas.replace(sp.gamma, lambda z: sp.expand_func(sp.gamma(sp.expand(z))))
    series = {part: sp.Dummy() for part in opened.atoms(sp.hyper, sp.Integral)}
    rest = sp.powsimp(opened.xreplace(series), combine="exp")
    rest = rest.replace(lambda p: p.is_Pow, lambda p: p.base ** sp.factor(p.exp))
    shorter = lowest_terms(rest).xreplace({name: part for part, name in series.items()})
    return min(shorter, ratio, key=sp.count_ops)


def moment(law: DiffusionLaw, order: int, low: sp.Expr, high: sp.Expr) -> sp.Expr:
    """Return the integral of ``x^order`` times the weight."""
    y, integrand = _dummy(law, "y"), sp.powsimp(law.x**order * law.weight)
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
) -> tuple[Step, Where]:
    """Return the step to the mean passage time, and the short symbols that it uses."""
    y, z, short = _dummy(law, "y"), _dummy(law, "z"), Namer(names_in(law.weight * variance))
    inner, here = (short.symbol(f"w_{at.name}", law.weight.xreplace({law.x: at})) for at in (z, y))
    # The mass behind the start is the same for every point of the way, so it stands apart.
    below = Integral(inner, (z, support[0], start)) + Integral(inner, (z, start, y))
    above = Integral(inner, (z, start, support[1])) + Integral(inner, (z, y, start))
    resistance = 2 / (variance.xreplace({law.x: y}) * here)
    up = Integral(resistance * short.symbol(f"L_{y.name}", below), (y, start, end))
    down = Integral(resistance * short.symbol(f"R_{y.name}", above), (y, end, start))
    return Step(
        "The backward equation integrates twice: the mass behind each point, over variance times "
        "density there.",
        equation(sp.Function("T")(start, end), sp.Piecewise((up, start < end), (down, True))),
    ), short.where


def _closed(
    law: DiffusionLaw,
    own: bool,
    drift: sp.Expr,
    variance: sp.Expr,
    support: Support,
    *names: sp.Symbol,
) -> Moments | None:
    """Solve the moment equations of the process's `own` coefficients, or of ones with its law."""
    x, steps = law.x, law.steps[:1]
    ends = [end for end in support if not end.is_infinite]
    if not own:
        if not law.log_slope.is_rational_function(x):
            return None
        above, variance = sp.fraction(sp.cancel(law.log_slope))
        for end in (end for end in ends if sp.expand(variance.subs(x, end)) != 0):
            above, variance = above * (x - end), variance * (x - end)
        if as_positive(sp.factor(variance.subs(x, anchor(*support)))).is_negative:
            above, variance = -above, -variance
        drift = sp.collect(sp.expand(above + variance.diff(x)) / 2, x, lowest_terms)
        text = "These give the same slope, so the same law, and no flux at the ends."
        shown = sp.Tuple(equation(DRIFT(x), drift), equation(NOISE(x), lowest_terms(variance)))
        steps = (*law.steps[:3], Step(text, shown))
    elif any(sp.expand(variance.subs(x, end)) != 0 for end in ends):
        return None
    found = closed_moments(drift, variance, x, *names)
    return found and found.after(steps)


def results(
    law: DiffusionLaw,
    holds: DiffusionConditions,
    drift: sp.Expr,
    variance: sp.Expr,
    support: Support,
    fresh: Callable[..., sp.Symbol],
) -> dict[str, Result]:
    """Return the stationary density, and what follows from it; ``fresh(name)`` makes a symbol."""
    x, Z, mean, spread = law.x, fresh("Z"), fresh("mean"), fresh("variance")
    total, first, second = (moment(law, k, *support) for k in range(3))
    normal = (*law.steps, Step("Integrate over the support.", equation(Z, total)))
    sad = (*normal, Step("The stationary density is", equation(P(x), law.weight / Z)))
    ratios = [within(partial(_reduced, part / total)) or part / total for part in (first, second)]
    centre, square = (
        ratio.xreplace({total: Z}) if isinstance(total, sp.Integral) else ratio for ratio in ratios
    )
    to_mean = (*sad, Step("Its first moment is", equation(mean, centre)))
    to_variance = (*to_mean, Step("Its second moment gives", equation(spread, square - mean**2)))
    where: Where = {mean: centre, Z: total}
    found = {
        "sad": Result(sad, where, holds.state()),
        "normalisation": Result(normal, {}, holds.law()),
        "mean": Result(to_mean, where, holds.moment(1)),
        "variance": Result(to_variance, where, holds.moment(2)),
    }
    if not (square - centre**2).has(sp.gamma, sp.beta, sp.hyper, sp.Integral, Z):
        last = Step("Its second moment gives", equation(spread, lowest_terms(square - centre**2)))
        found["variance"] = Result((*to_mean, last), {}, holds.moment(2))
    taken = {symbol.name for symbol in symbols_in(drift, variance, x, *support)}
    if named := within(lambda: recognised(law.log_slope, x, support, Namer(taken))):
        last = Step(f"Normalised, this is {named.name}.", equation(P(x), named.form.compact))
        found["sad"] = Result((*law.steps, last), named.form.where, holds.state())
    if logs := within(lambda: log_normal(law.log_slope, x, support)):
        m, v = logs
        text = "The moments of a log-normal law are those of its logarithm's generating function."
        for order, name, left, value in (
            (1, "mean", mean, sp.exp(sp.expand(m + v / 2))),
            (2, "variance", spread, (sp.exp(v) - 1) * sp.exp(sp.expand(2 * m + v))),
        ):
            steps = (
                *found["sad"].steps,
                *defining(found["sad"].where),
                Step(text, equation(left, value)),
            )
            found[name] = Result(steps, {}, holds.moment(order))
    # The better source comes last.
    for own in (False, True):
        moments = within(partial(_closed, law, own, drift, variance, support, mean, spread))
        if moments and moments.to_mean:
            found["mean"] = Result(moments.to_mean, {}, holds.moment(1, form=False))
            if moments.to_variance:
                found["variance"] = Result(moments.to_variance, {}, holds.moment(2, form=False))
        elif moments and found["variance"].where:
            steps = (*to_mean, *moments.to_variance[1 if own else 3 :])
            found["variance"] = Result(steps, where, holds.moment(2))
    if heavy := holds.always_diverges(1):
        found["mean"] = found["mean"].infinite(sp.Add(*heavy))
    if holds.always_diverges(2):
        found["variance"] = found["variance"].infinite(sp.nan if len(heavy) > 1 else sp.oo)

    extremum = (*law.steps[:3], law.extremum)
    found["mode_equation"] = Result(extremum, {}, holds.law(form=False), law.extremum.expr)
    start, end = (fresh(name, real=True) for name in ("start", "end"))
    passage, masses = passage_step(law, variance, support, start, end)
    found["passage_time"] = Result((*law.steps, passage), masses, holds.passage(start, end))
    if support[1] == sp.oo:
        found["tail"] = Result((*sad, tail_step(law, Z)), where, holds.law())
    return found
