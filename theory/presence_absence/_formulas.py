"""The presence-absence model's closed forms, derived from its rates."""

import functools
from collections.abc import Mapping
from typing import Any, cast

import sympy as sp
from sympy.printing.latex import LatexPrinter

from theory._numerics.precision import Precise
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.statement import Step, equation
from theory.birth_death._derivation import P, derive_chain
from theory.presence_absence._gamma import LARGE_SHAPE
from theory.presence_absence._probabilities import Question, probability
from theory.presence_absence._rates import Parameters, log_extinction

S = sp.Symbol("S", integer=True, positive=True)
mu_K, lam, omega, m = sp.symbols("mu_K lam omega m", positive=True)
# Positive while SymPy integrates; the results then gain a branch for zero.
mu_c, sigma_c, sigma_K = sp.symbols("mu_c sigma_c sigma_K", positive=True)
n, i, j = sp.symbols("n i j", integer=True, nonnegative=True)
K, c = sp.IndexedBase("K"), sp.IndexedBase("c")
t, x = sp.symbols("t x", real=True)
y, shape, scale, variance = sp.symbols("y k theta v", positive=True)
ROW = Condition(relation(i, "<", S), "species count from 0 to S - 1")
Steps = tuple[Step, ...]


class ncdf(sp.Function):
    """The standard normal CDF, by mpmath's name. SymPy's erfc would cancel in one tail."""

    def _latex(self, printer: LatexPrinter) -> str:
        return rf"\Phi\left({printer._print(self.args[0])}\right)"

    def _eval_rewrite_as_erfc(self, score: sp.Expr, **hints: object) -> sp.Expr:
        return sp.erfc(-score / sp.sqrt(2)) / 2


@functools.cache
def _normal_cumulants() -> sp.Expr:
    """Return ln <exp(y t)> for a standard normal t, by completing the square."""
    exponent = y * t - t**2 / 2
    shifted = sp.expand(exponent.subs(t, t + sp.solve(exponent.diff(t), t)[0]))
    constant, square = shifted.as_independent(t)
    area = sp.integrate(sp.exp(square), (t, -sp.oo, sp.oo))
    return constant + sp.log(area / sp.sqrt(2 * sp.pi))


def _equal_species(out: Formulas) -> None:
    log_rate = log_extinction(mu_K, mu_K * mu_c / S * (n - 1), omega)
    chain = derive_chain(lam * (S - n), n * sp.exp(log_rate), n, top=S)
    k = sp.Symbol("k", integer=True, positive=True)
    # The ratio is the count of ways to add a species, times the odds of one that is added.
    odds = sp.expand_log(sp.log(sp.powsimp(chain.ratio * n / (S - n + 1))), force=True)
    energy = sp.Add(*map(sp.factor, _by_parameter(-omega / mu_K * odds.subs(n, k), k)))
    weight = sp.binomial(S, n) * sp.exp(-mu_K * energy / omega)
    steps = (
        Step("Among n equal species, each goes extinct at the rate", sp.exp(log_rate)),
        *chain.steps[:3],
        Step(
            "The factors (S - n + 1)/n multiply up to a binomial coefficient, and the rest to "
            "exp(-mu_K U/omega), with the energy",
            equation("U", energy),
        ),
    )
    out.add("energy", "Appendix A", *steps)
    law = equation(P(n), weight / sp.Sum(weight.subs(n, j), (j, 0, S)))
    out.add("richness", "from Appendix A", *steps, Step("The law of the richness.", law))

    # A Bernoulli product has a binomial richness, whose generating function gives its moments.
    generating = (1 - m + m * sp.exp(t)) ** S
    mean = sum(
        coefficient * generating.diff(t, power).subs(t, 0)
        for (power,), coefficient in sp.Poly(energy, n).terms()
    )
    per_species = sp.limit(sp.expand(mean / S), S, sp.oo)
    free = per_species + omega / mu_K * sum(q * sp.log(q) for q in (m, 1 - m))
    variational = (
        *steps,
        Step(
            "Let each species be present independently with probability m. The mean energy is",
            equation("U_Q", sp.collect(sp.expand(mean), m, sp.factor)),
        ),
        Step(
            "Add the entropy, and take the free energy per species at large S.", equation("F", free)
        ),
    )
    out.add("free_energy", "Appendix A", *variational)
    slope = sp.expand(free.diff(m))
    logit = sp.solve(slope.subs(sp.log(m), x + sp.log(1 - m)), x)[0]
    # Express m by t = tanh(x/2), where x is its log-odds.
    inverse = sp.solve(sp.Eq(sp.tanh(x / 2).rewrite(sp.exp).subs(x, sp.log(m / (1 - m))), t), m)[0]
    last = equation(
        m, sp.expand(inverse).subs(t, sp.tanh(sp.collect(sp.expand(logit), mu_K / omega) / 2))
    )
    out.add(
        "occupancy",
        "Eq. A4",
        *variational,
        Step("The free energy is convex, and least where its slope vanishes.", equation(slope, 0)),
        Step("Solve for the log-odds.", equation(sp.log(m / (1 - m)), logit)),
        Step("Invert the log-odds.", last),
        expr=last,
    )
    hubbell = sp.expand(-omega * log_rate.subs({n: S, mu_c: 1}))
    at = Step("With mu_c = 1 and all present, that leaves", equation("K_eff", hubbell))
    out.add("hubbell_capacity", "Sec. II C, corrected", steps[0], at)


def _by_parameter(term: sp.Expr, k: sp.Symbol) -> list[sp.Expr]:
    """Sum `term` over k = 1..n; return the part without mu_c, and the part with it."""
    return list(sp.expand(sp.summation(sp.expand(term), (k, 1, n))).as_independent(mu_c))


def _kappa(out: Formulas) -> tuple[sp.Expr, Steps]:
    """Add the three forms; return one competitor's Gaussian term in x, and the steps to it."""
    s = sp.Symbol("s", real=True)
    effect = K[j] * c[i, j] / mu_K
    capacity = -omega * log_extinction(
        K[i], sp.Sum(mu_K * effect * sp.IndexedBase("s")[j], (j, 0, S - 1)), omega
    )
    start = (
        Step("The effective capacity of species i, with c[i, i] = 0.", equation("K_eff", capacity)),
        Step(
            "kappa_i is -mu_K ln <exp(-K_eff/mu_K)>. For independent species the average is a "
            "product of factors <exp(x s_j)>, with",
            equation(x, effect),
        ),
    )
    gaussian = m * x + _normal_cumulants().subs(y**2, m * (1 - m) * x**2)
    bernoulli = sp.log(sum(q * sp.exp(x * s).subs(s, at) for at, q in ((0, 1 - m), (1, m))))
    series = sum(
        sp.factor(bernoulli.diff(x, p).subs(x, 0)) * x**p / sp.factorial(p) for p in (1, 2)
    )
    named = functools.partial(equation, "log_factor")
    routes: dict[str, tuple[str, Step, *Steps]] = {
        "full": ("Appendix B 1, C 1", Step("If all are present,", named(bernoulli.subs(m, 1)))),
        "gaussian": (
            "Eq. B2, Appendix C 2",
            Step(
                "Integrate over a Gaussian s_j of mean m and variance m (1 - m).", named(gaussian)
            ),
        ),
        "bernoulli": (
            "Appendix D",
            Step("To second order in x the sum over s_j = 0, 1 is the Gaussian form,", series),
            Step("and in full it is", named(bernoulli)),
        ),
    }
    for name, (source, *steps) in routes.items():
        total = K[i] - mu_K * sp.Sum(steps[-1].expr.rhs.subs(x, effect), (j, 0, S - 1))
        last = Step("Sum over the competitors.", equation("kappa_i", total))
        out.add(f"kappa_{name}", source, *start, *steps, last, needs=[ROW])
    return gaussian, (*start, routes["gaussian"][1])


def _with_limit(
    value: sp.Expr, spread: sp.Expr, margin: sp.Expr, power: sp.Expr | int = 1
) -> sp.Expr:
    """Add the branch without disorder: a step in `margin`, with one half on its edge."""
    step = ((1 + sp.sign(sp.numer(sp.together(margin)))) / 2) ** power
    return sp.Piecewise((step, sp.Eq(spread, 0, evaluate=False)), (value, True), evaluate=False)


def _gamma_law() -> tuple[sp.Expr, sp.Expr, sp.Expr, Steps]:
    """Return one c_ij's shape and scale, and the CDF at y of a gamma law of any shape."""
    density = y ** (shape - 1) * sp.exp(-y / scale) / (sp.gamma(shape) * scale**shape)
    rate = sp.Symbol("t", positive=True)
    laplace = sp.simplify(sp.integrate(density * sp.exp(-rate * y), (y, 0, sp.oo), meijerg=True))
    cumulants = [(-1) ** p * sp.log(laplace).diff(rate, p).subs(rate, 0) for p in (1, 2)]
    fitted = sp.solve(
        [sp.simplify(a) - b for a, b in zip(cumulants, (mu_c / S, sigma_c**2 / S), strict=True)],
        [shape, scale],
        dict=True,
    )[0]
    u = sp.Dummy("u", positive=True)
    cdf = sp.gammasimp(sp.integrate(density.subs(y, u), (u, 0, y), meijerg=True))
    steps = (
        Step("Each c_ij has a gamma law, with the Laplace transform", laplace),
        Step("Its mean and variance fix", sp.Tuple(*(equation(*item) for item in fitted.items()))),
        Step("Transforms multiply, so shapes add along a row. A gamma law has the CDF", cdf),
    )
    return fitted[shape], fitted[scale], cdf, steps


def _lognormal_law() -> tuple[sp.Expr, Steps]:
    """Return the standard score of K_i = y."""
    centre, z = sp.Symbol("l_K", real=True), sp.Symbol("z_K", positive=True)
    conditions = [
        p * centre + _normal_cumulants().subs(y**2, p**2 * variance) - sp.log(moment)
        for p, moment in ((1, mu_K), (2, mu_K**2 + sigma_K**2))
    ]
    fitted = sp.solve(conditions, [centre, variance], dict=True)[0]
    width = sp.sqrt(sp.log(sp.expand(sp.exp(fitted[variance]))))
    values = {centre: sp.logcombine(fitted[centre]), z: width}
    score = (sp.log(y) - centre) / z
    steps = (
        Step(
            "ln K_i is normal; the first two moments of K_i fix its mean and its width.",
            sp.Tuple(*(equation(*item) for item in values.items())),
        ),
        Step("With ncdf the standard normal CDF, K_i is below y with the probability", ncdf(score)),
    )
    return score.subs(values), steps


def _at_large_shape(
    cls: type[Parameters], name: str, given: Mapping[str, Any], dps: int | None
) -> float | Precise | None:
    """Return a gamma formula by the model's method, where mpmath's own series would not end."""
    values = {"S": 2, "mu_K": 1} | {k: v for k, v in given.items() if k not in ("K", "c")}
    ordinary = not 0 < values["sigma_c"] * LARGE_SHAPE**0.5 < values["mu_c"]
    if ordinary or "m" in values or values["S"] == 1:
        return None
    model, approximation = (
        cls(**values | {"sigma_K": 0}),
        "corrected" if "corrected" in name else "paper",
    )
    return probability(
        Question(model, "noisy" in name, "community" in name, approximation), dps, False
    )


def _regimes(cls: type[Parameters], out: Formulas, term: sp.Expr, gaussian: Steps) -> None:
    one_shape, one_scale, cdf, gamma_steps = _gamma_law()
    score, lognormal_steps = _lognormal_law()
    full = (*gaussian[:2], Step("With all present, a competitor subtracts x from K_i/mu_K.", x))
    r = sp.Symbol("r", positive=True)
    moments = sp.expand((one_shape * one_scale**2 + (one_shape * one_scale) ** 2) / (mu_c / S))
    variants = {
        "": ("Appendix B", "Eq. B3 takes", mu_c, S),
        "_corrected": ("Appendix B, B3 corrected", "The ratio of the means is", moments, S - 1),
        "_lognormal": (
            "Appendix C",
            "With equal c_ij and many species, the ratio of the means is",
            mu_c / S * (mu_K**2 + sigma_K**2) / mu_K**2,
            S,
        ),
    }

    def add_gamma(
        name: str,
        source: str,
        steps: Steps,
        f: sp.Expr | None,
        count: sp.Expr,
        power: sp.Expr | int,
    ) -> None:
        noisy = f is not None
        value = cdf.subs({shape: count * one_shape, scale: one_scale, y: 1 if f is None else 1 / f})
        value = cast(sp.Expr, value.replace(sp.lowergamma, sp.uppergamma)) if noisy else value
        test = "over 1/f" if noisy else "under 1"
        text = f"A species passes if its {count} terms c_ij sum to {test}."
        text += " Rows of c are independent, so all pass with the probability" * (power != 1)
        margin = sp.expand(count * mu_c / S * f - 1) if noisy else 1 - count * mu_c / S
        result = _with_limit(
            value**power, sigma_c * mu_c * (1 if count == S else count), margin, power
        )
        last = Step(text, equation("P", value**power))
        shortcut = functools.partial(_at_large_shape, cls, name)
        out.add(name, source, *steps, *gamma_steps, last, expr=result, shortcut=shortcut)

    def add_lognormal(name: str, steps: Steps, load: sp.Expr, noisy: bool) -> None:
        value = ncdf((score if noisy else -score).subs(y, mu_K * load))
        text = "With many species the competitors' K_j average to mu_K, so a species passes with"
        result = _with_limit(value, sigma_K * mu_c, load - 1 if noisy else 1 - load)
        last = Step(text, equation("P", value))
        out.add(name, "Appendix C", *steps, *lognormal_steps, last, expr=result)

    add_gamma("p_coexistence", "Appendix B 1, corrected", full, None, S, 1)
    add_gamma("p_coexistence_corrected", "Appendix B 1, at finite S", full, None, S - 1, 1)
    add_gamma("p_coexistence_community", "from Appendix B 1", full, None, S - 1, S)
    add_lognormal("p_coexistence_lognormal", full, mu_c, False)
    for suffix, (source, text, ratio, count) in variants.items():
        f = term.subs(x**2, r * x).diff(x).subs(r, ratio)
        steps = (
            *gaussian,
            Step(f"Replace the sum of x^2 by r times the sum of x. {text}", equation(r, ratio)),
            Step("Then kappa_i = K_i - mu_K f sum(x), with", equation("f", f)),
        )
        excess = Step(
            "K_eff is the same when S f species are present, which exceeds the mean S m by",
            equation("Delta", S * (f - m)),
        )
        out.add(f"threshold{suffix}", source, *steps, excess)
        if suffix == "_lognormal":
            add_lognormal("p_noisy_lognormal", steps, mu_c * f, True)
        else:
            source = source if suffix else f"{source} 2, corrected"
            add_gamma(f"p_noisy{suffix}", source, steps, f, count, 1)
            add_gamma(f"p_noisy_community{suffix}", f"from {source}", steps, f, S - 1, S)


@functools.cache
def derive(cls: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    out = Formulas(
        cls,
        "Dickens et al.",
        {"m": lambda model, dps: model.occupancy("mean-field", dps)},
        Condition(relation(m, "<=", 1), "m is a probability"),
    )
    _equal_species(out)
    _regimes(cls, out, *_kappa(out))
    return out
