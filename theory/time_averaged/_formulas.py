"""The time-averaged neutral model's closed forms, derived from its equation."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import sympy as sp

from theory._core.parameters import Domain
from theory._numerics.precision import Precise, converged, to_mp
from theory._numerics.types import Context, Mpf, Number, Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.statement import Step, equation
from theory.diffusion._derivation import DiffusionLaw, P, derive_diffusion
from theory.time_averaged import _solution
from theory.time_averaged._evenness import precise_median
from theory.time_averaged._laws import Focal
from theory.time_averaged._parameters import Parameters
from theory.time_averaged._rates import growth

S = sp.Symbol("S", integer=True, positive=True)
K, mu, sigma_e, sigma_d, sigma, d, n = sp.symbols("K mu sigma_e sigma_d sigma d n", positive=True)
alpha, beta, a, b, t, epsilon = sp.symbols("alpha beta a b t epsilon", positive=True)
z = sp.Symbol("z", nonnegative=True)
EXPONENTS = {d: (beta - 1) * sigma**2 / 2, mu: alpha * sigma**2 / 2}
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


def _diffusion(
    environment: sp.Expr | int, demography: sp.Expr | int
) -> tuple[DiffusionLaw, tuple[Step, ...]]:
    """Return one species' stationary weight, and the steps from the S-species equation."""
    r, J = sp.symbols("r J", real=True)
    change = mu + n * growth(r, J, K)
    noise = environment * change.diff(r).subs(J, K)
    drift = sp.expand(change.subs({r: 0, J: K * (1 + d)}) + noise * noise.diff(n) / 2)
    law = derive_diffusion(sp.collect(drift, n), noise**2 + demography**2 * n, n)
    return law, (
        Step("One species among J individuals changes at the rate (Eq. 2)", change),
        Step(
            "Hold J at its mean. What fluctuates in r - J/K becomes white noise of strength "
            "sigma, in Stratonovich's sense, which adds sigma^2 n/2 to the drift (Eq. 3).",
            equation(J, K * (1 + d)),
        ),
        *law.steps,
    )


def _gamma_density(law: DiffusionLaw, power: int) -> tuple[Step, Step]:
    """Normalise a weight ``n^p exp(-c n^power)`` by substituting t for its exponent."""
    rate = -next(iter(law.weight.atoms(sp.exp))).args[0] / n**power
    shape = sp.expand(power * (1 + sp.expand(n * law.log_slope).coeff(n, 0)))
    integral = sp.integrate(t ** (a - 1) * sp.exp(-t), (t, 0, sp.oo)) / rate**a
    total = integral.subs(a, shape)
    return (
        Step("With the exponent as the variable, Z is Euler's integral.", equation("Z", total)),
        Step("Divide by it.", equation(P(n), law.weight / total)),
    )


def _laws(out: Formulas) -> tuple[Step, ...]:
    """Add the three densities, and return the steps to Eq. 4 in alpha and beta."""
    plain, steps = _diffusion(sigma, 0)
    needs = [_only_without(sigma_d, "sad_demographic")]
    sad = out.add("sad", "Eq. 4, SI B", *steps, *_gamma_density(plain, -1), needs=needs)
    slope = sp.expand(plain.log_slope)
    for name, text, value in (
        (alpha, "The cut-off is the coefficient of -1/n in ln P.", slope.coeff(n, -2)),
        (beta, "The tail falls as n^-beta.", -slope.coeff(n, -1)),
    ):
        out.add(name.name, "under Eq. 4", *steps, Step(text, equation(name, value)))

    full, before = _diffusion(sigma, sigma_d)
    low = sp.factor(1 + sp.cancel(n * full.log_slope).subs(n, 0))
    high = sp.factor(-1 - sp.limit(n * full.log_slope, n, sp.oo))
    scale = sigma_d**2 / sigma**2
    shape = t ** (a - 1) * (1 + t) ** (-a - b)
    total = sp.gammasimp(sp.integrate(shape, (t, 0, sp.oo)))
    density = (shape / total / scale).subs({a: low, b: high, t: n / scale})
    named = sp.Tuple(equation(a, low), equation(b, high), equation(t, n / scale))
    normalised = (
        *before,
        Step("Read off the powers at zero and at infinity.", named),
        Step("The weight is then proportional to", shape),
        Step("Divide by its integral: a beta prime law.", equation(P(n), density)),
    )
    out.add("sad_demographic", "Eq. 6, corrected; SI D", *normalised, needs=[DEMOGRAPHIC])
    mode = sp.factor(sp.solve(full.extremum.expr.lhs, n)[0])
    peak = Step("Where that root is negative, the mode is zero.", equation(n, sp.Max(mode, 0)))
    out.add("mode", "from Eq. 6", *before, full.extremum, peak)

    limit = sp.factor(sp.limit(full.log_slope, sigma_d, 0))
    reached = derive_diffusion(limit / 2, sp.S.One, n)
    out.add(
        "sad_limit",
        "under Eq. 6",
        *before[:-1],
        Step("Let sigma_d tend to zero.", equation(sp.Derivative(sp.log(P(n)), n), limit)),
        reached.steps[-1],
        *_gamma_density(reached, -1),
    )
    neutral, alone = _diffusion(0, sigma_d)
    needs = [DEMOGRAPHIC, _only_without(sigma_e, "sad_demographic")]
    out.add("sad_neutral", "SI D at sigma_e = 0", *alone, *_gamma_density(neutral, 1), needs=needs)
    short = sp.powsimp(sp.expand_power_base(sad.expr.subs(EXPONENTS).simplify()))
    return (*sad.steps, Step("In alpha and beta this is", equation(P(n), short)))


def _beyond(density: sp.Expr, power: int) -> sp.Expr:
    """Return the integral of ``n^power P(n)`` over n > alpha/z."""
    integrand = sp.powsimp(sp.expand_power_base((n**power * density).subs(n, alpha / t)))
    constant, varying = (integrand * alpha / t**2).as_independent(t, as_Add=False)
    shape = sp.expand(1 + t * sp.expand_log(sp.log(varying * sp.exp(t)), force=True).diff(t))
    top = sp.Dummy("z", positive=True)
    found = sp.integrate(t ** (a - 1) * sp.exp(-t), (t, 0, top))
    return sp.powsimp(constant) * sp.gammasimp(found).subs({a: shape, top: z})


def _completed(partial: sp.Expr) -> sp.Expr:
    return sp.gammasimp(partial.replace(sp.lowergamma, lambda shape, _: sp.gamma(shape)))


def _evenness(cls: type[Parameters], out: Formulas, steps: tuple[Step, ...]) -> None:
    def guard(values: Mapping[str, Any]) -> None:
        if values.get("sigma_d"):
            return
        model = {k: v for k, v in values.items() if k in cls._domains()}
        exponent = values["beta"] if "beta" in values else _solution.solve(cls(**model)).beta
        if exponent <= 2:
            raise ValueError(
                f"beta={exponent:g} is not allowed: this holds above 2; "
                "below, the mean is infinite and the infinite-S evenness is zero"
            )

    plain = _only_without(sigma_d, "the model's own methods")
    finite = Condition(relation(beta, ">", 2), "this holds for beta > 2, where the mean is finite")
    density = steps[-1].expr.rhs
    count, mass = _beyond(density, 0), _beyond(density, 1)
    held = Step("The species above n = alpha/z hold, per species,", equation("M", mass))
    mean = Step("For beta > 2, large z gives the mean.", equation("mean", _completed(mass)))
    out.add(
        "mean",
        "SI C4",
        *steps,
        held,
        mean,
        needs=[plain, dataclasses.replace(finite, otherwise=sp.oo)],
        guard=guard,
    )
    half = equation(sp.lowergamma(beta - 2, z), sp.solve(mass - mean.expr.rhs / 2, _lower(mass))[0])
    half = equation(half.lhs, sp.gammasimp(half.rhs))
    steps = (*steps, held, mean, Step("They hold half of the total at the z where", half))
    ratio = sp.Symbol("S_half") / S
    steps = (*steps, Step("Their share of all species is", equation(ratio, count)))
    out.add("evenness", "SI C5 and C8, corrected", *steps, needs=[plain, finite], guard=guard)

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
            "incomplete gamma function is enough.",
            equation(z**epsilon, power),
        ),
        Step("Expand the logarithm in epsilon.", equation(sp.log(ratio), series)),
        Step("So", equation(ratio, sp.exp(series).subs(epsilon, beta - 2))),
        needs=[plain, finite],
        guard=guard,
    )


def _lower(expr: sp.Expr) -> sp.Expr:
    return next(iter(expr.atoms(sp.lowergamma)))


def _closure(out: Formulas, steps: tuple[Step, ...]) -> None:
    mass, needs = _beyond(steps[-1].expr.rhs, 1), [_only_without(sigma_d, "solve()")]
    cut = out["alpha"].expr.subs(sigma, sigma_e)
    below = mass.replace(sp.lowergamma, sp.uppergamma).subs(z, alpha / K).subs(alpha, cut)
    text = "Take sigma = sigma_e. The S species, each below K, must add up to K."
    closure = equation(S * below, K)
    steps = (*steps, Step(text, closure))
    source = "Eq. 4; the closure is not in the paper"
    out.add("closure", source, *steps, expr=closure, needs=needs)
    line = equation(closure.lhs.subs(beta, 2), K)
    last = Step("The transition is at beta = 2.", line)
    out.add("boundary_transition", source, *steps, last, expr=line, needs=needs)
    whole = _completed(mass).subs(alpha, cut)
    root = sp.expand(sp.solve(sp.Eq(S * whole, K), beta)[0])
    last = Step(
        "At large S the cut-off drops out, which leaves Bouchaud and Mezard's exponent.",
        equation(beta, root),
    )
    out.add("beta_large_S", source, *steps, last)


def _stickiness(out: Formulas) -> None:
    x, gamma = sp.symbols("x gamma", positive=True)
    law, steps = _diffusion(sigma_e, 0)
    drift, variance = (part.rhs.subs(n, K * x) / sigma_e**2 for part in law.steps[0].expr)
    scaled = sp.Tuple(sp.expand(drift / K), sp.expand(variance / K**2))
    out.add(
        "stickiness",
        "Sec. III A",
        *steps[:3],
        Step("Measure abundance in K, as x, and time in 1/sigma_e^2. The two become", scaled),
        Step(
            "K and mu are left in one term, the floor under a rare species. Its inverse is",
            equation(gamma, 1 / scaled[0].subs(x, 0)),
        ),
    )


@functools.cache
def derive(cls: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    solved = {name: _predicted(name) for name in ("d", "sigma", "alpha", "beta")}
    solved["z"] = lambda model, dps: _threshold(solved["beta"](model, dps + 15), dps)
    out = Formulas(
        cls, "Kessler and Shnerb 2024", solved, NORMALISABLE, follows={"z": ("beta", _threshold)}
    )
    steps = _laws(out)
    _evenness(cls, out, steps)
    _closure(out, steps)
    _stickiness(out)
    return out
