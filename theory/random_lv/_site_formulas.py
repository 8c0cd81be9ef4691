"""From the model's equation to the law of one species in its cavity field, in SymPy."""

import dataclasses

import sympy as sp

from theory._symbolic.statement import Step, equation
from theory.diffusion._derivation import DiffusionLaw, P, derive_diffusion
from theory.random_lv import _rates
from theory.random_lv._functions import hyperu, pcfd

N, D, lam, a, x, V, nu, v = sp.symbols("N D lam a x V nu v", positive=True)
b, y, t, h, h_S, K_0 = sp.symbols("b y t h h_S K_0", real=True)
sigma, chi = sp.symbols("sigma chi", nonnegative=True)
Z, FIRST, SECOND = sp.symbols("Z site_mean site_second_moment")
HALF = sp.S.Half


@dataclasses.dataclass(frozen=True)
class Reached:
    """An expression, and the steps to it."""

    expr: sp.Expr
    steps: tuple[Step, ...]

    def then(self, text: str, left: sp.Expr | str, right: sp.Expr) -> "Reached":
        """Return `right`, reached by one more step."""
        return Reached(right, (*self.steps, Step(text, equation(left, right))))


@dataclasses.dataclass(frozen=True)
class Site:
    """One species' `weight` in nu, a and b, and what the rates make of those three."""

    weight: Reached
    # The mean of the others' field, given the species' abundance.
    felt: Reached
    order: sp.Expr
    stiffness: sp.Expr
    field: sp.Expr
    temperature: sp.Expr

    def recalled(self) -> Reached:
        """Return the weight with its steps in brief, for derivations that build on it."""
        text = (
            "The others' field is normal, with mean h_S, and they give way by their mean response "
            "chi. As derived for the weight, the stationary law, with the norm Z, is"
        )
        named = {Z * P(N): self.weight.expr, nu: self.order, a: self.stiffness, b: self.field}
        shown = sp.Tuple(*(equation(*item) for item in named.items()))
        return Reached(self.weight.expr, (self.weight.steps[0], Step(text, shown)))

    def argument(self) -> sp.Expr:
        """Return t, the field in units of the noise."""
        return b / sp.sqrt(a * self.temperature)

    def reduced(self) -> dict[sp.Symbol, sp.Expr]:
        """Return the paper's x and y."""
        return {x: self.order / 2, y: self.argument() / sp.sqrt(2)}

    def scaled_slope(self) -> sp.Expr:
        """Return the slope of the weight's logarithm, scaled to be a polynomial."""
        return sp.expand(self.temperature * N * _log_slope(self.weight.expr))


def _log_slope(weight: sp.Expr) -> sp.Expr:
    return sp.expand_log(sp.log(weight), force=True).diff(N)


def listed(definitions: dict[sp.Symbol, sp.Expr]) -> sp.Tuple:
    """Return some definitions as the expression of one step."""
    return sp.Tuple(*(equation(*item) for item in definitions.items()))


def frozen() -> DiffusionLaw:
    """Return the law of one species while the field h of the others is held fixed."""
    law = derive_diffusion(_rates.drift(N, lam, K_0, h), _rates.variance(N, D), N)
    text = (
        "Take one species, of abundance N and capacity K_0, and hold fixed the field h: the "
        "summed competition of the others. Its drift and variance, read as Ito, are"
    )
    return dataclasses.replace(law, steps=(Step(text, law.steps[0].expr), *law.steps[1:]))


def cavity(law: DiffusionLaw) -> Site:
    """Integrate the field out of a frozen law."""
    temperature = _rates.variance(N, D) / (2 * N)
    tilt = sp.expand(sp.diff(law.weight, h) / law.weight)
    exponent = tilt * h - (h - h_S) ** 2 / (2 * V)
    (likeliest,) = sp.solve(exponent.diff(h), h)
    likeliest, variance = sp.expand(likeliest), sigma**2 * temperature * chi
    weight = sp.powsimp(law.weight.subs(h, 0) * sp.exp(sp.expand(exponent.subs(h, likeliest))))
    normal = Step(
        "Without this species the field is normal, with mean h_S. Its variance V comes from the "
        "others' variances, which are the noise times their mean response chi.",
        equation(V, variance),
    )
    felt = Reached(weight, (*law.steps, normal)).then(
        "With the species it stays normal. Completing the square moves its mean to",
        "felt",
        likeliest,
    )
    slope = sp.Poly(sp.expand(N * _log_slope(weight).subs(V, variance)), N)
    quadratic, linear, constant = slope.all_coeffs()
    named = {
        nu: sp.expand(constant + 1),
        a: sp.expand(-temperature * quadratic),
        b: sp.expand(temperature * linear),
    }
    integrated = felt.then("Integrate the field out.", Z * P(N), weight)
    steps = (*integrated.steps, Step("Name the coefficients of ln N, N^2 and N.", listed(named)))
    short = N ** (nu - 1) * sp.exp((b * N - a * N**2 / 2) / temperature)
    return Site(
        Reached(short, steps).then("The weight of one species is then", Z * P(N), short),
        Reached(likeliest.subs(V, variance), felt.steps),
        named[nu],
        named[a],
        named[b],
        temperature,
    )


def _rescaled(site: Site, size: sp.Expr, values: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Return the weight's integrand in v = N/size, without its constant factor."""
    exponent = sp.expand(site.weight.expr.subs(nu, 1).args[0].subs({N: size * v, **values}))
    return v ** (nu.xreplace(values) - 1) * sp.exp(exponent)


def cylinder_norm(site: Site) -> Reached:
    """Return the weight's integral as one function, of nu and t."""
    size = sp.sqrt(site.temperature / a)
    factor = (size**2) ** (nu / 2)
    integral = sp.Integral(_rescaled(site, size, {b: t * a * size}), (v, 0, sp.oo))
    units = Step(
        "Measure N and b against the noise. As P integrates to 1,",
        listed({v: N / size, t: site.argument(), Z: factor * integral}),
    )
    return Reached(integral, (*site.recalled().steps, units)).then(
        "This is a known integral (DLMF 12.5.1), which gives a parabolic cylinder function.",
        Z,
        factor * sp.gamma(nu) * sp.exp(t**2 / 4) * pcfd(-nu, -t),
    )


def moment(norm: Reached, k: int) -> sp.Expr:
    """Return the mean of N^k, which raises nu by k in the norm."""
    ratio = sp.expand_power_base(norm.expr.subs(nu, nu + k) / norm.expr)
    return sp.factor(sp.powsimp(sp.expand_func(ratio)))


def _kummer(term: sp.Expr, k: sp.Symbol) -> sp.Expr:
    """Sum a series over k >= 0 whose ratio of terms is that of Kummer's function."""
    ratio = sp.factor(sp.expand_func(sp.expand(term.subs(k, k + 1) / term)) * (k + 1))
    upper, lower = (sp.Poly(part, k).monic().nth(0) for part in sp.fraction(ratio))
    argument = sp.cancel(ratio * (k + lower) / (k + upper))
    return term.subs(k, 0) * sp.hyper([upper], [lower], argument)


def kummer_norm(site: Site, name: sp.Symbol) -> tuple[Reached, sp.Expr]:
    """Return the weight's integral in x and y, and the factor that restores its units."""
    k = sp.Symbol("k", integer=True, nonnegative=True)
    size = sp.sqrt(2 * site.temperature / a)
    shape = _rescaled(site, size, {nu: 2 * x, b: y * a * size})
    factor, linear = (size**2) ** x, sp.expand(shape.diff(y) / shape)
    power = sp.Symbol("p", positive=True)
    euler = sp.integrate(shape.subs({y: 0, x: power / 2}), (v, 0, sp.oo))

    def term(n: sp.Expr) -> sp.Expr:
        return (linear / v * y) ** n * euler.subs(power, 2 * x + n) / sp.gamma(n + 1)

    units = Step("Measure N and b against the noise.", listed({v: N / size} | site.reduced()))
    integral = sp.Tuple(
        equation(Z, factor * name), equation(name, sp.Integral(shape, (v, 0, sp.oo)))
    )
    start = Reached(shape, (*site.recalled().steps, units, Step("As P integrates to 1,", integral)))
    return start.then(
        "Expand in powers of y. Each term is Euler's integral for the Gamma function.",
        name,
        sp.Sum(term(k), (k, 0, sp.oo)),
    ).then(
        "The even terms are one of Kummer's series, and the odd terms another.",
        name,
        _kummer(term(2 * k), k) + _kummer(term(2 * k + 1), k),
    ), factor


def tricomi(kummer: sp.Expr) -> sp.Expr:
    """Rewrite the norm at y < 0, where its two terms cancel, by DLMF 13.2.42."""
    size = sp.Symbol("Y", positive=True)
    connection = sp.gamma(HALF) / sp.gamma(x + HALF) * sp.hyper([x], [HALF], size**2)
    connection += sp.gamma(-HALF) / sp.gamma(x) * size * sp.hyper([x + HALF], [3 * HALF], size**2)
    return sp.powsimp(sp.gammasimp(sp.cancel(kummer.subs(y, -size) / connection))) * hyperu(
        x, HALF, y**2
    )


def moment_identity(site: Site) -> sp.Expr:
    """Return what is zero since N P(N) vanishes at both ends, in the first two moments."""
    flux = sp.Poly(site.temperature + site.scaled_slope(), N)
    return sp.Add(*(c * (1, FIRST, SECOND)[k] for (k,), c in flux.terms()))


def riccati(site: Site) -> tuple[Reached, sp.Expr]:
    """Return the equation that G obeys in y, and G's symbol."""
    G, identity, noise = sp.Function("G")(y), moment_identity(site), site.temperature
    reached = site.recalled().then(
        "N P(N) vanishes at both ends, so its slope integrates to 0. In averages over P,",
        identity,
        sp.S.Zero,
    )
    size = sp.sqrt(2 * noise / a)
    mean = size * y * G
    response = mean.diff(y) / (a * size)
    values = {FIRST: mean, SECOND: mean**2 + noise * response, b: y * a * size, nu: 2 * x}
    left = sp.expand(identity.subs(values) / noise)
    units = Step("Define x, y and G by", listed(site.reduced() | {FIRST: b / a * G}))
    text = "The variance of N is the noise times the slope of its mean in b, so G obeys"
    return Reached(left, (*reached.steps, units, Step(text, equation(left, 0)))), G


def asymptotic(equation_of_G: Reached, G: sp.Expr, leading: int) -> list[sp.Expr]:
    """Return the coefficients of G's series in 1/y^2, after a first term of 0 or 1."""
    w, series, found = sp.Symbol("w", positive=True), sp.Integer(leading), []
    for order in range(1, 5):
        unknown = sp.Dummy()
        trial = series + unknown / y ** (2 * order)
        left = sp.expand(equation_of_G.expr.subs(G, trial).doit().subs(y, 1 / w))
        (value,) = sp.solve(left.coeff(w, 2 * order - 2), unknown)
        found.append(sp.factor(value))
        series += found[-1] / y ** (2 * order)
    return found
