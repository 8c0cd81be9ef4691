"""From the model's equation to the law of one species in its cavity field, in SymPy."""

import dataclasses
from typing import cast

import sympy as sp
from sympy.printing.latex import LatexPrinter

from theory._symbolic.statement import Step, equation
from theory.diffusion._derivation import DiffusionLaw, P, derive_diffusion
from theory.random_lv import _rates

N, D, lam, a, x, V = sp.symbols("N D lam a x V", positive=True)
b, y, h, h_S, K_0 = sp.symbols("b y h h_S K_0", real=True)
Z = sp.Symbol("Z")
HALF = sp.S.Half


class hyperu(sp.Function):
    """Tricomi's function U(a, b, z)."""

    def fdiff(self, argindex: int = 3) -> sp.Expr:
        """Differentiate in z, by DLMF 13.3.22."""
        first, second, z = cast("tuple[sp.Expr, ...]", self.args)
        return -first * hyperu(first + 1, second + 1, z) if argindex == 3 else NotImplemented

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"U{power}\left({', '.join(map(printer._print, self.args))}\right)"


class pcfd(sp.Function):
    """Whittaker's parabolic cylinder function."""

    def _latex(self, printer: LatexPrinter, exp: str | None = None) -> str:
        order, argument = map(printer._print, self.args)
        power = "" if exp is None else f"^{{{exp}}}"
        return rf"\mathcal{{D}}_{{{order}}}{power}\left({argument}\right)"


@dataclasses.dataclass(frozen=True)
class Reached:
    """An expression, and the steps to it."""

    expr: sp.Expr
    steps: tuple[Step, ...]

    def then(self, text: str, left: sp.Expr | str, right: sp.Expr) -> "Reached":
        """Return `right`, reached by one more step."""
        return Reached(right, (*self.steps, Step(text, equation(left, right))))


def frozen() -> DiffusionLaw:
    """Return the law of one species while the field h of the others is held fixed."""
    return derive_diffusion(_rates.drift(N, lam, K_0, h), _rates.variance(N, D), N)


def cavity(law: DiffusionLaw) -> tuple[Reached, Reached]:
    """Return the single-site weight in a and b, and the mean field given the species."""
    tilt = sp.expand(sp.diff(law.weight, h) / law.weight)
    exponent = tilt * h - (h - h_S) ** 2 / (2 * V)
    (likeliest,) = sp.solve(exponent.diff(h), h)
    likeliest = sp.expand(likeliest)
    weight = sp.powsimp(law.weight.subs(h, 0) * sp.exp(sp.expand(exponent.subs(h, likeliest))))
    start = Reached(law.weight, law.steps).then(
        "Without this species the field is normal, with mean h_S and variance V. With it the "
        "field stays normal with that variance; completing the square moves its mean to",
        h,
        likeliest,
    )
    named = {V: D * (1 - a), K_0: b + h_S}
    steps = start.then("Integrate the field out.", Z * P(N), weight).then(
        "Write a = 1 - V/D and b = K_0 - h_S.",
        Z * P(N),
        weight.subs(named).replace(sp.exp, lambda e: sp.exp(sp.expand(e))),
    )
    return steps, start


def _kummer(term: sp.Expr, k: sp.Symbol) -> sp.Expr:
    """Sum a series over k >= 0 whose ratio of terms is that of Kummer's function."""
    ratio = sp.factor(sp.expand_func(sp.expand(term.subs(k, k + 1) / term)) * (k + 1))
    upper, lower = (sp.Poly(part, k).monic().nth(0) for part in sp.fraction(ratio))
    argument = sp.cancel(ratio * (k + lower) / (k + upper))
    return term.subs(k, 0) * sp.hyper([upper], [lower], argument)


def reduced_norm(weight: Reached) -> tuple[Reached, sp.Expr]:
    """Return the weight's integral in x = lam/(2 D) and y, and the factor that restores units."""
    k, v = sp.Symbol("k", integer=True, nonnegative=True), sp.Symbol("v", positive=True)
    size = sp.sqrt(2 * D / a)
    scaled = weight.expr.subs({N: size * v, lam: 2 * x * D, b: y * a * size}) * size
    factor, shape = sp.expand_power_base(sp.expand(scaled, power_exp=False)).as_independent(v)
    factor, shape = sp.expand_power_exp(factor), sp.powsimp(shape)
    linear, even = sp.expand(shape.diff(y) / shape), sp.powsimp(shape.subs(y, 0))
    power = sp.Symbol("p", positive=True)
    moment = sp.integrate(sp.powsimp(even.subs(x, power / 2)), (v, 0, sp.oo))

    def term(n: sp.Expr) -> sp.Expr:
        return (linear / v * y) ** n * moment.subs(power, 2 * x + n) / sp.gamma(n + 1)

    total = _kummer(term(2 * k), k) + _kummer(term(2 * k + 1), k)
    integral = sp.Integral(shape, (v, 0, sp.oo))
    return weight.then(
        "Put N = v sqrt(2 D/a), x = lam/(2 D) and y = b/sqrt(2 a D).", Z, factor * integral
    ).then(
        "Expand in powers of y and integrate term by term.",
        integral,
        sp.Sum(term(k), (k, 0, sp.oo)),
    ).then("The even and the odd terms are Kummer series.", integral, total), factor


def tricomi(kummer: sp.Expr) -> sp.Expr:
    """Rewrite the norm at y < 0, where its two terms cancel, by DLMF 13.2.42."""
    size = sp.Symbol("Y", positive=True)
    connection = sp.gamma(HALF) / sp.gamma(x + HALF) * sp.hyper([x], [HALF], size**2)
    connection += sp.gamma(-HALF) / sp.gamma(x) * size * sp.hyper([x + HALF], [3 * HALF], size**2)
    return sp.powsimp(sp.gammasimp(sp.cancel(kummer.subs(y, -size) / connection))) * hyperu(
        x, HALF, y**2
    )


def cylinder(factor: sp.Expr, tricomi_form: sp.Expr) -> sp.Expr:
    """Return the whole norm for either sign of y as one function, by DLMF 12.7.14."""
    joined = 2**x * sp.exp(y**2 / 2) * pcfd(-2 * x, -sp.sqrt(2) * y)
    return sp.powsimp(factor * tricomi_form.subs(hyperu(x, HALF, y**2), joined), combine="exp")


def scaled_slope(weight: Reached) -> sp.Expr:
    """Return D N times the slope of the weight's logarithm, which is a polynomial."""
    return sp.expand(D * N * sp.expand_log(sp.log(weight.expr), force=True).diff(N))


def riccati(weight: Reached) -> tuple[Reached, sp.Expr]:
    """Return the equation that G obeys in y, and G's symbol."""
    G, first, second = sp.Function("G")(y), sp.Symbol("<N>"), sp.Symbol("<N^2>")
    flux = sp.Poly(D + scaled_slope(weight), N)
    identity = sp.Add(*(c * (1, first, second)[k] for (k,), c in flux.terms()))
    reached = weight.then(
        "N P(N) vanishes at both ends, so its slope integrates to 0.", identity, sp.S.Zero
    )
    size = sp.sqrt(2 * D / a)
    mean = size * y * G
    response = mean.diff(y) / (a * size)
    values = {first: mean, second: mean**2 + D * response, b: y * a * size, lam: 2 * x * D}
    left = sp.expand(identity.subs(values) / D)
    text = "Put <N> = (b/a) G. Its variance is D times its slope in b, so G obeys"
    return dataclasses.replace(reached.then(text, left, sp.S.Zero), expr=left), G


def asymptotic(equation_of_G: Reached, G: sp.Expr, leading: int) -> Reached:
    """Return G's series in 1/y^2 whose first term is `leading`, 0 or 1."""
    w, series = sp.Symbol("w", positive=True), sp.Integer(leading)
    for order in range(1, 5):
        unknown = sp.Dummy()
        trial = series + unknown / y ** (2 * order)
        left = sp.expand(equation_of_G.expr.subs(G, trial).doit().subs(y, 1 / w))
        (value,) = sp.solve(left.coeff(w, 2 * order - 2), unknown)
        series += sp.factor(value) / y ** (2 * order)
    side = ("y -> -oo it tends to 0", "y -> +oo it tends to 1")[leading]
    text = f"To leading order G = G^2, and as {side}. Match the powers of 1/y^2."
    return equation_of_G.then(text, G, series)
