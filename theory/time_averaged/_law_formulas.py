"""From the model's equation to the stationary laws of one species, in SymPy."""

import dataclasses

import sympy as sp

from theory._symbolic.short import Short
from theory._symbolic.statement import Step, defining, equation
from theory._symbolic.tree import DerivativeName
from theory.diffusion._derivation import DiffusionLaw, P, derive_diffusion
from theory.time_averaged import _rates

K, mu, sigma_e, sigma_d, sigma, d, n = sp.symbols("K mu sigma_e sigma_d sigma d n", positive=True)
S = sp.Symbol("S", integer=True, positive=True)
alpha, beta, a, b, t, n_c = sp.symbols("alpha beta a b t n_c", positive=True)


@dataclasses.dataclass(frozen=True)
class Density:
    """A normalised law in short symbols, their definitions, and the steps to it."""

    expr: sp.Expr
    where: dict[sp.Symbol, sp.Expr]
    steps: tuple[Step, ...]

    def predicted(self, expr: sp.Expr) -> Short:
        """Return something in these short symbols, with sigma taken as sigma_e."""
        return Short(expr, self.where).xreplace({sigma: sigma_e})


def diffusion(environment: sp.Expr, demography: sp.Expr) -> DiffusionLaw:
    """Return one species' stationary weight, with the steps from the S-species equation."""
    r, J = sp.symbols("r J", real=True)
    change = _rates.change(n, mu, r, J, K)
    noise = environment * change.diff(r).subs(J, K)
    drift = sp.expand(change.subs({r: 0, J: K * (1 + d)}) + noise * noise.diff(n) / 2)
    variance = noise**2 + _rates.demographic_variance(n, demography)
    law = derive_diffusion(sp.collect(drift, n), variance, n)
    start = Step(
        "A species has n of the J individuals. With r its fluctuating growth rate (Eq. 2),",
        equation(DerivativeName("dn_dt"), change),
    )
    text = "Hold J at its mean, which defines d."
    if environment != 0:
        text += (
            f" What fluctuates in the growth rate becomes white noise of strength {environment}, "
            "in Stratonovich's sense, which adds a term to the drift (Eq. 3)."
        )
    if demography != 0:
        text += " Births and deaths add noise of strength sigma_d."
    held = Step(text, equation(J, K * (1 + d)))
    return dataclasses.replace(law, steps=(start, held, *law.steps))


def _normalised(
    before: tuple[Step, ...],
    where: dict[sp.Symbol, sp.Expr],
    weight: sp.Expr,
    total: Step,
) -> Density:
    density = sp.powsimp(weight / total.expr.rhs, combine="exp")
    steps = (
        *before,
        *defining(where, "Name the constants."),
        Step(
            "With the constant factors left to Z, the weight is",
            equation(total.expr.lhs * P(n), weight),
        ),
        total,
        Step("Divide by it.", equation(P(n), density)),
    )
    return Density(density, where, steps)


def _euler(shape: sp.Expr, factor: sp.Expr) -> Step:
    text = "With minus the exponent as the variable, Z is Euler's integral for the Gamma function."
    return Step(text, equation("Z", factor * sp.gamma(shape)))


def inverse_gamma(log_slope: sp.Expr, before: tuple[Step, ...]) -> Density:
    """Return the law under environmental noise alone, in alpha and beta."""
    slope = sp.expand(log_slope)
    where = {alpha: slope.coeff(n, -2), beta: -slope.coeff(n, -1)}
    weight, total = n**-beta * sp.exp(-alpha / n), _euler(beta - 1, alpha ** (1 - beta))
    return _normalised(before, where, weight, total)


def gamma(law: DiffusionLaw) -> Density:
    """Return the law under demographic noise alone."""
    slope = sp.expand(law.log_slope)
    where = {a: 1 + slope.coeff(n, -1), n_c: -1 / slope.coeff(n, 0)}
    weight = (n / n_c) ** (a - 1) * sp.exp(-n / n_c)
    return _normalised(law.steps, where, weight, _euler(a, n_c))


def beta_prime(law: DiffusionLaw) -> Density:
    """Return the law under both noises, from its powers at zero and infinity and its pole."""
    above, below = (sp.Poly(part, n) for part in sp.fraction(sp.cancel(n * law.log_slope)))
    where = {
        a: sp.factor(1 + above.nth(0) / below.nth(0)),
        b: sp.factor(-1 - above.nth(1) / below.nth(1)),
        n_c: below.nth(0) / below.nth(1),
    }
    weight = (n / n_c) ** (a - 1) * (1 + n / n_c) ** (-a - b)
    total = Step(
        "In units of n_c, Z is a known integral (DLMF 5.12.3), Euler's of the first kind.",
        equation("Z", n_c * sp.gamma(a) * sp.gamma(b) / sp.gamma(a + b)),
    )
    return _normalised(law.steps, where, weight, total)
