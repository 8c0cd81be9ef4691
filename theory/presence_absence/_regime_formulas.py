"""The chances of coexistence and of the noisy regime, from kappa and the laws of the traits."""

import dataclasses
import functools

import sympy as sp

from theory._numerics.precision import Precise
from theory._symbolic.formulas import Formulas
from theory._symbolic.setting import Given
from theory._symbolic.short import Where
from theory._symbolic.statement import Step, defining, equation
from theory.presence_absence._gamma import LARGE_SHAPE
from theory.presence_absence._kappa_formulas import ROW, K, Kappa, add_kappa, kappa, x
from theory.presence_absence._probabilities import Question, probability
from theory.presence_absence._rates import Parameters
from theory.presence_absence._symbols import (
    S,
    i,
    m,
    mu_c,
    mu_K,
    ncdf,
    normal_cumulants,
    sigma_c,
    sigma_K,
    without,
)

f, r, y_mean, K_star = sp.symbols("f r y_mean K_star")
shape, scale, z_K = sp.symbols("k_y theta_y z_K", positive=True)
l_K = sp.Symbol("l_K", real=True)
EQUAL_K = without(sigma_K, "a _lognormal formula if sigma_c=0, or else the model's methods")
EQUAL_C = without(sigma_c, "a formula without _lognormal if sigma_K=0, or else the model's methods")


@dataclasses.dataclass(frozen=True)
class _Linear:
    """``kappa_i = own - mu_K factor sum_j x_j``, where `factor` is 1 or the short symbol f."""

    kappa: Kappa
    factor: sp.Expr
    where: Where
    steps: tuple[Step, ...]

    @property
    def noisy(self) -> bool:
        return self.factor == f

    def chance(self, value: sp.Expr, spread: sp.Expr, excess: sp.Expr, power: sp.Expr) -> sp.Eq:
        """State a chance, which without spread is a step in the load's `excess`."""
        step = (1 + sp.sign(excess if self.noisy else -excess)) / 2
        cases = sp.Piecewise((step**power, sp.Eq(spread, 0)), (value**power, True))
        return equation("P_NR" if self.noisy else "P_CR", cases)


@functools.cache
def gamma_law() -> tuple[sp.Expr, sp.Expr, sp.Lambda]:
    """Return one c_ij's shape and scale, and the CDF of a gamma law of any shape and scale."""
    y, u = sp.symbols("y u", positive=True)
    # In units of the scale. A power of u under the integral only raises the shape.
    weight = u ** (shape - 1) * sp.exp(-u)
    area = sp.integrate(weight, (u, 0, sp.oo), meijerg=True)
    mean, square = (scale**p * sp.expand_func(area.subs(shape, shape + p) / area) for p in (1, 2))
    # The variance over the mean fixes the scale, and then the mean fixes the shape.
    (one_scale,) = sp.roots(sp.cancel(square / mean - mean) - sigma_c**2 / mu_c, scale)
    (one_shape,) = sp.roots(mean.subs(scale, one_scale) - mu_c / S, shape)
    below = sp.expand_func(sp.integrate(weight, (u, 0, y), meijerg=True) / area)
    return one_shape, one_scale, sp.Lambda(y, below.subs(y, y / scale))


@functools.cache
def lognormal_law() -> Where:
    """Return the mean and the standard deviation of ln K_i."""
    variance, spread = sp.symbols("variance spread", positive=True)
    conditions = [
        normal_cumulants(p, l_K, variance) - sp.log(moment)
        for p, moment in ((1, mu_K), (2, mu_K**2 + spread**2))
    ]
    (fitted,) = sp.solve(conditions, [l_K, variance], dict=True)
    width = sp.sqrt(sp.log(sp.expand(sp.exp(fitted[variance]))))
    found = {l_K: sp.logcombine(fitted[l_K]), z_K: width}
    return {symbol: value.subs(spread, sigma_K) for symbol, value in found.items()}


def _at_large_shape(
    cls: type[Parameters], name: str, given: Given, dps: int | None
) -> float | Precise | None:
    """Return a gamma formula by the model's method, where mpmath's own series would not end."""
    values = {"S": 2, "mu_K": 1} | {k: v for k, v in given.items() if k not in ("K", "c")}
    if "m" in values or not {"mu_c", "sigma_c"} <= values.keys():
        return None
    if values["S"] == 1 or not 0 < values["sigma_c"] * LARGE_SHAPE**0.5 < values["mu_c"]:
        return None
    model = cls(**values | {"sigma_K": 0})
    approximation = "corrected" if "corrected" in name else "paper"
    question = Question(model, "noisy" in name, "community" in name, approximation)
    return probability(question, dps, False)


def _add_gamma(
    cls: type[Parameters], out: Formulas, name: str, source: str, form: _Linear, count: sp.Expr
) -> None:
    """Add a chance for random interactions, with `count` competitors."""
    one_shape, one_scale, cdf = gamma_law()
    own = form.kappa.own.subs(K[i], mu_K)
    weight = form.kappa.strength * mu_K / own
    mean = mu_c * form.factor
    if form.noisy and sp.denom(sp.together(form.where[r])).has(mu_c):
        # The branch without spread must have a value at mu_c = 0.
        slope = form.where[f].diff(r)
        mean = mu_c * form.where[f].subs(r, 0) + slope * sp.expand(mu_c * form.where[r])
    law = {shape: count * one_shape, scale: weight * form.factor * one_scale}
    mean = weight / S * count * mean
    where = {**law, **form.where}
    if sp.count_ops(mean) > 1:
        where, mean = {y_mean: mean, **where}, y_mean

    value, side = cdf(1), "below"
    if form.noisy:
        value, side = value.replace(sp.lowergamma, sp.uppergamma), "above"
    regime = "is noisy" if form.noisy else "coexists"
    text = f"A species {regime} if y is {side} 1: integrate that law."
    power = S if "community" in name else sp.S.One
    text += " The chances of S independent species multiply." * (power == S)
    text += " Without spread, y equals its mean."
    spread = sigma_c * mu_c * (1 if count == S else count)
    y = sp.Symbol("y")
    competitors = "about S" if count == S else "the S - 1"
    out.add(
        name,
        source,
        *form.steps,
        Step(
            "With every capacity equal to mu_K, the sign depends on one random load y.",
            sp.Tuple(
                equation(kappa, own * (1 - y)),
                equation(y, mu_K / own * form.factor * sp.Sum(x, ROW)),
            ),
        ),
        Step(
            "Each c_ij has a gamma law. Its mean and variance fix its shape and scale at",
            sp.Tuple(equation("k", one_shape), equation("theta", one_scale)),
        ),
        *defining(
            law,
            "Independent gamma variables of one scale are known to add their shapes. So over "
            f"{competitors} competitors, y has a gamma law with",
        ),
        Step(text, form.chance(value, spread, mean - 1, power)),
        where=where,
        needs=[EQUAL_K],
        shortcut=functools.partial(_at_large_shape, cls, name),
    )


def _add_lognormal(out: Formulas, name: str, form: _Linear) -> None:
    """Add a chance for random capacities."""
    own, law = form.kappa.own, lognormal_law()
    load = mu_K * form.factor * form.kappa.strength * mu_c
    level = (load - own.subs(K[i], 0)) / own.diff(K[i])
    score = (sp.log(K_star) - l_K if form.noisy else l_K - sp.log(K_star)) / z_K
    regime = "is in the noisy regime below" if form.noisy else "coexists above"
    out.add(
        name,
        "Appendix C",
        *form.steps,
        Step(
            "With equal c_ij and many species, the competitors' capacities average to mu_K. So "
            "kappa_i changes sign where K_i is",
            equation(K_star, level),
        ),
        *defining(
            law,
            "The logarithm of K_i is normal. The first two moments of K_i fix its mean and its "
            "standard deviation at",
        ),
        Step(
            f"A species {regime} K_star; the standard normal distribution function Phi gives the "
            "chance. Without spread, K_i equals mu_K.",
            form.chance(ncdf(score), sigma_K * mu_c, level / mu_K - 1, sp.S.One),
        ),
        where={K_star: level, **law, **form.where},
        needs=[EQUAL_C],
    )


def _linearised(gaussian: Kappa, ratio: sp.Expr, why: str) -> _Linear:
    """Return the Gaussian kappa, with the sum of squares in proportion to the plain sum."""
    factor = gaussian.term.subs(x**2, r * x).diff(x)
    ratio = gaussian.strength * ratio
    total = sp.Sum(x, ROW)
    steps = (
        *gaussian.steps,
        Step(
            f"Take the sum of squares as a multiple of the plain sum. {why}",
            sp.Tuple(equation(sp.Sum(x**2, ROW), r * total), equation(r, ratio)),
        ),
        Step(
            "Summed over the competitors, the terms then give",
            sp.Tuple(equation(kappa, gaussian.own - mu_K * f * total), equation(f, factor)),
        ),
    )
    return _Linear(gaussian, f, {f: factor, r: ratio}, steps)


def add_regimes(cls: type[Parameters], out: Formulas) -> None:
    """Add kappa, the chances of the regimes, and the thresholds."""
    forms = add_kappa(out)
    full = forms["full"]
    summed = Step(
        "Sum over the competitors.", equation(kappa, full.own - mu_K * sp.Sum(full.term, ROW))
    )
    present = _Linear(full, full.term.diff(x), {}, (*full.steps, summed))
    add_gamma = functools.partial(_add_gamma, cls, out)
    add_gamma("p_coexistence", "Appendix B 1, corrected", present, S)
    add_gamma("p_coexistence_corrected", "Appendix B 1, at finite S", present, S - 1)
    add_gamma("p_coexistence_community", "from Appendix B 1", present, S - 1)
    _add_lognormal(out, "p_coexistence_lognormal", present)

    one_shape, one_scale, _ = gamma_law()
    for suffix, source, ratio, why in (
        ("", "Appendix B", mu_c, "That is Eq. B3."),
        (
            "_corrected",
            "Appendix B, B3 corrected",
            one_scale + one_shape * one_scale,
            "With equal capacities and random c_ij, r is the ratio of their means.",
        ),
        (
            "_lognormal",
            "Appendix C",
            mu_c / S * (mu_K**2 + sigma_K**2) / mu_K**2,
            "With equal c_ij and random capacities, r is the ratio of their means.",
        ),
    ):
        form = _linearised(forms["gaussian"], ratio, why)
        excess = Step(
            "That is the effective capacity when a share f of the species is present. Their "
            "number then exceeds its mean by",
            equation("Delta", S * (form.where[f] - m).subs(r, form.where[r])),
        )
        equal = EQUAL_C if suffix == "_lognormal" else EQUAL_K
        out.add(f"threshold{suffix}", source, *form.steps, excess, needs=[equal])
        if suffix == "_lognormal":
            _add_lognormal(out, "p_noisy_lognormal", form)
        else:
            source = source if suffix else f"{source} 2, corrected"
            add_gamma(f"p_noisy{suffix}", source, form, S - 1 if suffix else S)
            add_gamma(f"p_noisy_community{suffix}", f"from {source}", form, S - 1)
