"""The time-averaged neutral model's closed forms, derived from its equation."""

import dataclasses
import functools
from collections.abc import Callable

import sympy as sp

from theory._core.parameters import Domain
from theory._numerics.precision import Precise, converged, to_mp
from theory._numerics.types import Context, Mpf, Number, Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.short import Short
from theory._symbolic.statement import Closure, Step, equation
from theory.diffusion._derivation import DRIFT, NOISE, DiffusionLaw, P, derive_diffusion
from theory.time_averaged import _law_formulas as laws
from theory.time_averaged import _odds_formulas, _solution
from theory.time_averaged._evenness import precise_median
from theory.time_averaged._law_formulas import (
    Density,
    K,
    S,
    a,
    alpha,
    b,
    beta,
    d,
    n,
    n_c,
    sigma,
    sigma_d,
    sigma_e,
    t,
)
from theory.time_averaged._laws import Focal
from theory.time_averaged._parameters import Parameters
from theory.time_averaged._rates import SMALLEST

epsilon, z = sp.Symbol("epsilon", positive=True), sp.Symbol("z", nonnegative=True)
NOTATION = {"mean": r"\langle n\rangle", "S_half": "S_{1/2}", "mode": r"n^{\ast}"}
DEMOGRAPHIC = Condition(relation(sigma_d, ">", 0), "this needs demographic noise; use sad")
NORMALISABLE = Condition(relation(beta, ">", 1), "there is a law only for beta > 1")


def _threshold(exponent: Number, dps: int) -> Precise:
    """Return the z at which the regularised lower gamma function of beta - 2 is 1/2."""
    exponent = Domain(2, open_low=True).check("beta", exponent)

    def solve(ctx: Context) -> Mpf:
        return 1 / precise_median(
            ctx, Focal(ctx.one, to_mp(ctx, exponent) - 2, 2 * ctx.one, ctx.zero)
        )

    return converged(solve, dps, "z")


def _predicted(name: str) -> Callable[[Parameters, int], Real]:
    def solved(model: Parameters, dps: int) -> Real:
        if not _solution.warned(model, "capacity").sigma2 and name != "d":
            raise ValueError("sigma_e=0 is not allowed: this formula needs environmental noise")
        return model.sigma_e if name == "sigma" else getattr(_solution.solve(model, dps=dps), name)

    return solved


def _only_without(symbol: sp.Symbol, other: str) -> Condition:
    return Condition(relation(symbol, "==", 0), f"this holds at 0; use {other}")


def _beyond(density: sp.Expr, power: int) -> sp.Expr:
    """Return the integral of ``n^power P(n)`` over n > alpha/z."""
    integrand = sp.powsimp(sp.expand_power_base((n**power * density).subs(n, alpha / t)))
    constant, varying = (integrand * alpha / t**2).as_independent(t, as_Add=False)
    shape = sp.expand(1 + t * sp.expand_log(sp.log(varying * sp.exp(t)), force=True).diff(t))
    return sp.powsimp(constant) * sp.lowergamma(shape, z)


def _completed(partial: sp.Expr) -> sp.Expr:
    return sp.gammasimp(partial.replace(sp.lowergamma, lambda shape, _: sp.gamma(shape)))


def _below_capacity(plain: Density) -> sp.Expr:
    """Return the integral of n P(n) up to K, without demographic noise."""
    above = _beyond(plain.expr, 1)
    (lower,) = above.atoms(sp.lowergamma)
    return above / lower * sp.uppergamma(lower.args[0], alpha / K)


def _adding_up(plain: Density, full: Density, neutral: Density) -> list[Short]:
    """Return the residual of "S species, each below K, add up to K" for each of the three laws."""
    # The integrals of n P(n) are incomplete beta and gamma functions (DLMF 15.6.1 and 8.2.1).
    series = sp.hyper([a + b, a + 1], [a + 2], -K / n_c) / (a + 1)
    means = (
        _below_capacity(plain),
        K**2 * full.expr.subs(n, K) * (1 + K / n_c) ** (a + b) * series,
        n_c * sp.lowergamma(a + 1, K / n_c) / sp.gamma(a),
    )
    return [
        law.predicted(sp.powsimp(S * m, combine="exp") - K)
        for law, m in zip((plain, full, neutral), means, strict=True)
    ]


def _closures(residual: Short, *needs: Condition) -> dict[sp.Symbol, Closure]:
    """Return the equations of d and sigma. Both use sigma_e, as the model does to solve them."""
    return {d: Closure(residual.tidied(), needs), sigma: Closure(Short(sigma - sigma_e))}


def _laws(out: Formulas, law: DiffusionLaw, plain: Density) -> None:
    """Add the densities, their exponents and the mode."""
    both = laws.diffusion(sigma, sigma_d)
    full, neutral = laws.beta_prime(both), laws.gamma(laws.diffusion(sp.S.Zero, sigma_d))
    without, with_both, only_births = _adding_up(plain, full, neutral)
    # SymPy would decide sigma_d = 0 from its assumptions; the model solves for none in between.
    absent = sigma_d < sp.Rational(str(SMALLEST))
    cases = sp.Piecewise((without.compact, absent), (with_both.compact, True))
    either = _closures(Short(cases, {**without.where, **with_both.where}))

    out.add(
        "sad",
        "Eq. 4, SI B",
        *plain.steps,
        where=plain.where,
        needs=[_only_without(sigma_d, "sad_demographic")],
        closures=_closures(without),
    )
    for name, text in (
        (alpha, "The cut-off at small n is the coefficient of -1/n in ln P."),
        (beta, "The tail falls as a power of n, with the exponent"),
    ):
        last = Step(text, equation(name, plain.where[name]))
        out.add(name.name, "under Eq. 4", *law.steps, last, closures=either)
    out.add(
        "sad_demographic",
        "Eq. 6, corrected; SI D",
        *full.steps,
        where=full.where,
        needs=[DEMOGRAPHIC],
        closures=_closures(with_both),
    )
    mode = sp.factor(sp.solve(both.extremum.expr.lhs, n)[0])
    peak = Step("Where that root is negative, the mode is zero.", equation("mode", sp.Max(mode, 0)))
    out.add("mode", "from Eq. 6", *both.steps[:-1], both.extremum, peak, closures=either)

    slope = sp.factor(both.log_slope.subs(sigma_d, 0))
    vanishing = Step("Let sigma_d tend to zero.", equation(sp.Derivative(sp.log(P(n)), n), slope))
    integrated = derive_diffusion(slope / 2, sp.S.One, n).steps[-1]
    limit = laws.inverse_gamma(slope, (*both.steps[:-1], vanishing, integrated))
    out.add("sad_limit", "under Eq. 6", *limit.steps, where=limit.where, closures=either)
    out.add(
        "sad_neutral",
        "SI D at sigma_e = 0",
        *neutral.steps,
        where=neutral.where,
        needs=[DEMOGRAPHIC, _only_without(sigma_e, "sad_demographic")],
        closures=_closures(only_births),
    )


def _exponents(plain: Density) -> dict[sp.Symbol, Closure]:
    """Return the equations of alpha and beta, for formulas that have them in place of d."""
    cut = plain.where[alpha].subs(sigma, sigma_e)
    residuals = {alpha: alpha - cut, beta: (S * _below_capacity(plain) - K).subs(alpha, cut)}
    return {symbol: Closure(Short(residual)) for symbol, residual in residuals.items()}


def _evenness(out: Formulas, law: Density) -> None:
    plain = _only_without(sigma_d, "the model's own methods")
    finite = Condition(
        relation(beta, ">", 2),
        "this holds above 2; below, the mean is infinite and the infinite-S evenness is zero",
    )
    count, mass = _beyond(law.expr, 0), _beyond(law.expr, 1)
    held = Step(
        "Integrate n P(n) over the species above alpha/z. It is a lower incomplete Gamma function.",
        equation("M", mass),
    )
    whole = _completed(mass)
    mean = Step("If beta exceeds 2, large z gives the mean.", equation("mean", whole))
    shown = sp.Tuple(*(equation(*item) for item in ((P(n), law.expr), *law.where.items())))
    recalled = Step("Their stationary law is Eq. 4, as the formula for the SAD derives.", shown)
    steps = (*law.steps[:3], recalled, held, mean)
    out.add("mean", "SI C4", *steps, needs=[plain, dataclasses.replace(finite, otherwise=sp.oo)])
    (lower,) = mass.atoms(sp.lowergamma)
    half = equation(lower, sp.gammasimp(sp.solve(mass - whole / 2, lower)[0]))
    ratio = sp.Symbol("S_half") / S
    steps = (
        *steps,
        Step("They hold half of the total at the z where", half),
        Step(
            "Integrate P(n) over the same range. Their share of all S species is",
            equation(ratio, count),
        ),
    )
    closures = out.closures | {z: Closure(Short(half.lhs - half.rhs))}
    out.add("evenness", "SI C5 and C8, corrected", *steps, needs=[plain, finite], closures=closures)

    def leading(expr: sp.Expr) -> sp.Basic:
        small = expr.replace(sp.lowergamma, lambda shape, x: x**shape / shape)
        return small.subs(beta, 2 + epsilon)

    power = sp.gammasimp(sp.solve(leading(half.lhs - half.rhs), z**epsilon)[0])
    log_z = sp.expand_log(sp.log(power), force=True) / epsilon
    log_share = sp.expand_log(sp.log(leading(count)), force=True).subs(sp.log(z), log_z)
    series = sp.expand(log_share.series(epsilon, 0, 1).removeO())
    out.add(
        "evenness_asymptote",
        "Eq. 5, SI C9 with its prefactor",
        *steps,
        Step(
            "As epsilon = beta - 2 falls to zero so does z, and the first term of each "
            "incomplete Gamma function is enough.",
            equation(z**epsilon, power),
        ),
        Step("Expand the logarithm in epsilon.", equation(sp.log(ratio), series)),
        Step("So", equation(ratio, sp.exp(series).subs(epsilon, beta - 2))),
        needs=[plain, finite],
    )


def _closure(out: Formulas, plain: Density) -> None:
    needs = [_only_without(sigma_d, "solve()")]
    where = {alpha: plain.where[alpha].subs(sigma, sigma_e)}
    closure = equation(S * _below_capacity(plain), K)
    text = (
        "Take sigma as sigma_e. The S species, each below K, must add up to K. The integral of "
        "n P(n) up to K is an upper incomplete Gamma function, so"
    )
    steps = (*plain.steps, Step(text, closure))
    source = "Eq. 4; the closure is not in the paper"
    out.add("closure", source, *steps, expr=closure, where=where, needs=needs)
    line = equation(closure.lhs.subs(beta, 2), K)
    last = Step("The transition is where beta is 2. With Ei the exponential integral,", line)
    out.add("boundary_transition", source, *steps, last, expr=line, where=where, needs=needs)
    uncut = equation(S * _completed(_beyond(plain.expr, 1)), K)
    root = sp.expand(sp.solve(uncut, beta)[0].subs(where))
    out.add(
        "beta_large_S",
        source,
        *steps,
        Step("At large S no species comes near K, so the integral is the whole mean.", uncut),
        Step("That leaves Bouchaud and Mezard's exponent.", equation(beta, root)),
    )


def _stickiness(out: Formulas) -> None:
    x, gamma = sp.symbols("x gamma", positive=True)
    law = laws.diffusion(sigma_e, sp.S.Zero)
    drift, variance = (part.rhs.subs(n, K * x) for part in law.steps[2].expr)
    rate = variance / (K * x) ** 2
    floor = sp.expand(drift / (K * rate))
    scaled = sp.Tuple(equation(x, n / K), equation(DRIFT(x), floor), equation(NOISE(x), x**2))
    out.add(
        "stickiness",
        "Sec. III A",
        *law.steps[:3],
        Step("Measure abundance in K, and time in the unit that makes the noise 1.", scaled),
        Step(
            "K and mu are left in one term, the floor under a rare species. Its inverse is",
            equation(gamma, 1 / floor.subs(x, 0)),
        ),
    )


@functools.cache
def derive(cls: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    solved = {name: _predicted(name) for name in ("d", "sigma", "alpha", "beta")}
    solved["z"] = lambda model, dps: _threshold(solved["beta"](model, dps + 15), dps)
    out = Formulas(
        cls,
        "Kessler and Shnerb 2024",
        solved,
        NORMALISABLE,
        notation=NOTATION,
        follows={"z": ("beta", _threshold)},
    )
    law = laws.diffusion(sigma, sp.S.Zero)
    plain = laws.inverse_gamma(law.log_slope, law.steps)
    out.closures |= _exponents(plain)
    _laws(out, law, plain)
    _evenness(out, plain)
    _closure(out, plain)
    _stickiness(out)
    _odds_formulas.add(out)
    return out
