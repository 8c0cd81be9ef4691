"""From the model's equation to the diffusion of a species' log-odds, by Ito's rule, in SymPy."""

import dataclasses
import functools
from collections.abc import Sequence

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.statement import Step, defining, equation
from theory._symbolic.tree import DerivativeName
from theory._symbolic.unevaluated import Integral
from theory.diffusion._derivation import DRIFT, NOISE, P, derive_diffusion
from theory.time_averaged import _law_formulas as laws
from theory.time_averaged import _odds, _rates, _solution
from theory.time_averaged._law_formulas import K, S, d, mu, n, sigma, sigma_d, sigma_e
from theory.time_averaged._parameters import Parameters

J, R, Y, m, g, x, w = sp.symbols("J R Y m g x w", positive=True)
y = sp.Symbol("y", nonnegative=True)
u, c0, c1 = sp.symbols("u c0 c1", real=True)
MEAN = sp.Function("E")
SOURCE = "Eq. 2; the odds closure is not in the paper"
SCALED = {m: mu / (J * sigma_e**2), g: sigma_d**2 / (J * sigma_e**2)}
ODDS = sp.log(x / (1 - x))
SHAPE = 1 / (1 + sp.exp(-c0 - c1 * sp.sqrt(m / (x + g))) / sp.sqrt(1 - x))
NOISY = Condition(relation(sigma_e, ">", 0), "this needs environmental noise")
PLAIN = Condition(relation(sigma_d, "==", 0), "this holds at 0; use odds_weight")
SHARE = Condition(relation(x, "<", 1), "a share is below 1")
RIVALS = Condition(relation(S, ">", 1), "a lone species has no rival, and so no odds")
INDEX_RANGE = "Simpson's index is at most 1"
INDEX = Condition(relation(y, "<=", 1), INDEX_RANGE)


def _constant(name: str, model: Parameters, dps: int) -> float:
    focal, odds = _solution.warned(model, "odds"), _odds.solve(model)
    known = {"J": odds.total, "Y": odds.simpson, "d": focal.d}
    if name in known:
        return known[name]
    if odds.table is None or not model.sigma_e or model.S == 2:
        raise RefusalError(
            "y(x) has no constants here: it is 1 at S=2, and drops out at sigma_e=0; use sad"
        )
    share = odds.table.share
    return share.tilt if name == "c1" else share.level - share.tilt * share.usual_rarity


def _others(term: sp.Expr) -> sp.Expr:
    """Return the sum of a polynomial in n over the other species, which hold R individuals."""
    sums = (S - 1, R, y * R**2)
    return sp.Add(
        *(sp.expand(factor) * sums[power] for (power,), factor in sp.Poly(term, n).terms())
    )


@dataclasses.dataclass(frozen=True)
class _Pair:
    """The drifts and variances of n and of R, whose noises are independent, and the steps."""

    rates: dict[sp.Symbol, tuple[sp.Expr, sp.Expr]]
    steps: tuple[Step, ...]

    def ito(self, f: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Return the drift and variance of f(n, R), in the share x and the total J."""
        pairs = self.rates.items()
        drift = sp.Add(*(A * f.diff(z) + B * f.diff(z, 2) / 2 for z, (A, B) in pairs))
        variance = sp.Add(*(B * f.diff(z) ** 2 for z, (_, B) in pairs))
        shares = {n: J * x, R: J * (1 - x)}
        return sp.cancel(drift.subs(shares)), sp.cancel(variance.subs(shares))


def _pair() -> _Pair:
    r = sp.Symbol("r", real=True)
    change = _rates.change(n, mu, r, J, K)
    noise = sigma_e * change.diff(r)
    drift = sp.collect(sp.expand(change.subs(r, 0) + noise * noise.diff(n) / 2), n)
    variance = noise**2 + _rates.demographic_variance(n, sigma_d)
    rates = {n: (drift, variance), R: (_others(drift), _others(variance))}
    one, rest = (
        sp.Tuple(equation(DRIFT(z), A), equation(NOISE(z), B)) for z, (A, B) in rates.items()
    )
    steps = (
        Step(
            "A species has n of the J individuals. With r its fluctuating growth rate (Eq. 2),",
            equation(DerivativeName("dn_dt"), change),
        ),
        Step(
            "Take r as white noise, in Stratonovich's sense, which is exact at tau = 0. With "
            "births and deaths, the Ito drift and the variance per unit time are",
            one,
        ),
        Step(
            "The other S - 1 species hold R = J - n. Their noises are independent, and their "
            "squares add up to y R^2, which defines their Simpson's index y. So, exactly,",
            rest,
        ),
    )
    return _Pair(rates, steps)


def _scaled(rate: sp.Expr) -> sp.Expr:
    """Return a rate of the log-odds in m and g, as terms over x and 1 - x, per sigma_e^2."""
    scaled = rate.subs({mu: m * J * sigma_e**2, sigma_d**2: g * J * sigma_e**2}) / sigma_e**2
    scaled = sp.cancel(scaled)
    rare, common = (sp.cancel(scaled * z).subs(x, end) for z, end in ((x, 0), (1 - x, 1)))
    rest = sp.cancel(scaled - rare / x - common / (1 - x))
    return sp.collect(rare, m) / x + sp.collect(sp.expand(common), m) / (1 - x) + rest


def _constant_y(drift: sp.Expr, variance: sp.Expr) -> tuple[dict[sp.Symbol, sp.Expr], list[Step]]:
    """Return the law of the odds w at a constant y, without demographic noise."""
    ratio = sp.Poly(sp.cancel(w * (2 * drift / variance).subs({g: 0, x: w / (1 + w)})), w)
    rare, constant, common = (sp.factor(ratio.nth(power)) for power in range(3))
    slope = rare / w + constant + common * w
    p, a, b = sp.Symbol("p", real=True), laws.a, laws.b
    where = {p: constant, a: rare, b: -common}
    weight = w ** (p - 1) * sp.exp(-a / w - b * w)
    total = 2 * (a / b) ** (p / 2) * sp.besselk(p, 2 * sp.sqrt(a * b))
    return where, [
        Step(
            "Assume that J is steady and y constant, and leave out demographic noise. In the "
            "odds w = exp(u), zero flux gives the density of u the slope",
            equation(sp.Derivative(sp.log(P(u)), u), slope),
        ),
        *defining(where, "Name the constants."),
        Step("Integrate, and change from u to w.", equation(sp.Symbol("Z") * P(w), weight)),
        Step("Z is a known integral (DLMF 10.32.10), a Bessel function.", equation("Z", total)),
        Step("That is the generalised inverse Gaussian law.", equation(P(w), weight / total)),
    ]


def _limit(drift: sp.Expr, variance: sp.Expr, decline: sp.Expr) -> laws.Density:
    """Return the law of a small share, from the rates of u and the formula for d."""
    per_species = sp.solve(decline.subs(Y, y) - d, S)[0]
    A, B = (
        sp.limit(sp.cancel(part.subs({x: n / J, S: per_species}).subs(sigma_d, 0)), J, sp.oo)
        for part in (drift, variance)
    )
    noise = sp.factor(B)
    A, B = (sp.expand(part.subs(y, sp.solve(noise - sigma**2, y)[0])) for part in (A, B))
    law = derive_diffusion(sp.collect(sp.expand(n * (A + B / 2)), n), n**2 * B, n)
    before = (
        Step(
            "Return to the model's own time. At a steady J, ln J has no mean drift, so",
            equation(d, decline),
        ),
        Step(
            "Assume that y is constant, and leave out demographic noise. Let J and S grow at a "
            "fixed n and d. The share vanishes, so Y is y, and u is ln n less a constant. Its "
            "variance is the paper's sigma^2.",
            equation(sigma**2, noise),
        ),
        Step("Its drift is", equation(DRIFT(u), A)),
        dataclasses.replace(law.steps[0], text="Ito's rule for n then gives Eq. 3."),
        *law.steps[1:],
    )
    density = laws.inverse_gamma(law.log_slope, before)
    return dataclasses.replace(density, where=density.where | {sigma: sp.sqrt(noise)})


def _weight(drift: sp.Expr, variance: sp.Expr) -> tuple[dict[sp.Symbol, sp.Expr], list[Step]]:
    """Return the density of x under the assumed shape, up to a constant."""
    s = sp.Symbol("s", positive=True)
    A_s, B_s, B_x, y_s, y_x = sp.symbols("A_s B_s B_x y_s y_x", real=True)
    where = {
        A_s: drift.subs({x: s, y: y_s}),
        B_s: variance.subs({x: s, y: y_s}),
        B_x: variance.subs(y, y_x),
        y_s: SHAPE.subs(x, s),
        y_x: SHAPE,
    }
    stretch = sp.cancel(ODDS.diff(x) * x * (1 - x)) / x / (1 - x)
    potential = Integral(2 * A_s / B_s * stretch.subs(x, s), (s, 1 / S, x))
    return where, [
        *defining(where, "Write the drift, the variance and y at the shares s and x as"),
        Step(
            "Integrate the flux equation from an equal share, and change from u to x. Z is the "
            "normalisation, and the abundance is n = J x.",
            equation(sp.Symbol("Z") * P(x), stretch * sp.exp(potential) / B_x),
        ),
    ]


def _decline(pair: _Pair, simpson: sp.Expr) -> list[Step]:
    """Return the steps to d."""
    growth = pair.ito(sp.log(n + R))[0].subs(y, sp.solve(simpson - Y, y)[0])
    growth = sp.collect(sp.expand(sp.cancel(growth)), sigma_e)
    decline = sp.expand(sp.solve(growth.subs(K, J / (1 + d)), d)[0])
    return [
        Step("Simpson's index of the whole community is", equation(Y, simpson)),
        Step("By Ito's rule ln J has, exactly, the drift", equation(DRIFT(sp.log(J)), growth)),
        Step(
            "Its mean is zero. Assume that J is steady, at K (1 + d), and let Y be the index's "
            "mean. Then",
            equation(d, sp.collect(decline, sigma_e)),
        ),
    ]


def _add(
    out: Formulas,
    name: str,
    steps: Sequence[Step],
    where: dict[sp.Symbol, sp.Expr],
    *needs: Condition,
    solved: Sequence[sp.Symbol] = (J,),
) -> None:
    """Add a formula in which the model gives the `solved` symbols, in float64."""
    solvers = {symbol.name: functools.partial(_constant, symbol.name) for symbol in solved}
    out.add(name, SOURCE, *steps, where=where, needs=needs, solved=solvers, rough=True)


def add(out: Formulas) -> None:
    """Add the odds closure's formulas."""
    pair = _pair()
    unscaled = pair.ito(sp.log(n / R))
    drift, variance = map(_scaled, unscaled)
    named = (
        *pair.steps,
        Step("The species has the share x = n/J, and the log-odds", equation(u, ODDS)),
        *defining(SCALED, "Measure time in 1/sigma_e^2, and write"),
    )
    rule = "Apply Ito's rule to u = ln(n/R). The growth that all species share cancels. Exactly,"
    rates = equation(DRIFT(u), drift), equation(NOISE(u), variance)
    for name, rate in zip(("odds_drift", "odds_variance"), rates, strict=True):
        _add(out, name, (*named, Step(rule, rate)), SCALED, SHARE, INDEX, NOISY)
    exact = (*named, Step(rule, sp.Tuple(*rates)))

    simpson = x**2 + (_others(n**2) / J**2).subs(R, J * (1 - x))
    declines = _decline(pair, simpson)
    whole = Condition(relation(Y, "<=", 1), INDEX_RANGE)
    _add(out, "odds_d", (*pair.steps, *declines), {}, whole, solved=(J, Y))
    decline = declines[-1].expr.rhs

    identities = sp.Tuple(
        equation(S * MEAN(x), 1), equation(S * MEAN(x**2), MEAN(simpson)), equation(d, decline)
    )
    closed = (
        *exact,
        Step(
            "Assume that J is steady. The rates are linear in y, so with y(x) its mean at a "
            "given x, zero flux gives the exact law of one species.",
            equation(2 * DRIFT(u) * P(u), sp.Derivative(NOISE(u) * P(u), u)),
        ),
        Step(
            "Three identities are exact at a steady J. The shares add up to 1; both sides of the "
            "second are Y, the mean of Simpson's index; and ln J has no mean drift.",
            identities,
        ),
        Step(
            "Here is the closure: this shape of y(x) is assumed, not derived. It was chosen by "
            "looking at simulations, where a species is rarest while one other dominates. The "
            "identities then fix c0, c1 and d.",
            equation(y, SHAPE),
        ),
    )
    constants = (J, c0, c1)
    _add(out, "odds_shape", closed, SCALED, SHARE, NOISY, solved=constants)
    where, steps = _weight(drift, variance)
    _add(out, "odds_weight", (*closed, *steps), where | SCALED, SHARE, NOISY, solved=constants)

    where, steps = _constant_y(drift, variance)
    _add(out, "odds_constant_y", (*exact, *steps), where | SCALED, INDEX, NOISY, RIVALS, PLAIN)
    limit = _limit(*unscaled, decline)
    _add(out, "odds_limit", (*exact, *limit.steps), limit.where, INDEX, NOISY, PLAIN, solved=(d,))
