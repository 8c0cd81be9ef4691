"""The model's closed forms, derived from its equation."""

import functools
from collections.abc import Mapping, Sequence

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.precision import check_dps, context, to_mp
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.statement import Step, equation
from theory.diffusion._derivation import DiffusionLaw, P, derive_diffusion
from theory.random_lv import _precise, _rates
from theory.random_lv import _site_formulas as site
from theory.random_lv._parameters import Parameters
from theory.random_lv._site_formulas import K_0, D, N, Reached, V, Z, a, b, h, h_S, lam, x, y

mu, K, z, Delta = sp.symbols("mu K z Delta", real=True)
sigma, sigma_K, mean, q, chi = sp.symbols("sigma sigma_K mean q chi", nonnegative=True)
s = sp.Symbol("s", positive=True)
STIFFNESS, SPREAD = 1 - sigma**2 * chi, sp.sqrt(sigma_K**2 + sigma**2 * q)
FIELD = K - mu * mean + s * z
NORMAL = sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
REDUCED = {x: lam / (2 * D), y: b / sp.sqrt(2 * a * D)}
ENSEMBLE = Step(
    "Over communities, V = sigma^2 D chi and b is normal, with z a standard normal variable.",
    sp.Tuple(equation(a, STIFFNESS), equation(b, FIELD), equation(s, SPREAD)),
)
# mpmath's hypergeometric series take minutes beyond this lam/D.
MAX_ORDER = 100
NOISY = [
    Condition(relation(symbol, ">", 0), "this formula needs D > 0 and lam > 0")
    for symbol in (D, lam)
]


def _low_order(values: Mapping[str, float]) -> None:
    if values["D"] and values["lam"] > MAX_ORDER * values["D"]:
        raise RefusalError(
            f"this formula takes lam/D up to {MAX_ORDER}: use solve(dps) or sad(dps)"
        )


def _zero(*symbols: sp.Symbol) -> list[Condition]:
    return [Condition(relation(s, "==", 0), f"this holds at {s}=0") for s in symbols]


def _solved(name: str, model: Parameters, dps: int) -> Real:
    solution = _precise.solve(model._ensemble(), check_dps(dps))
    if solution.chi is None:
        raise RefusalError(f"growth is unbounded here, so there is no self-consistent {name}")
    if name == "a":
        ctx = context(dps)
        return 1 - to_mp(ctx, model.sigma) ** 2 * to_mp(ctx, solution.chi)
    return getattr(solution, name)


def _spelt(expr: sp.Expr) -> sp.Expr:
    """Write a and s in the self-consistent quantities."""
    return expr.xreplace({a: STIFFNESS, s: SPREAD})


def _average(expr: sp.Expr) -> sp.Expr:
    return sp.Integral(NORMAL * expr.xreplace({b: FIELD}), (z, -sp.oo, sp.oo))


def _joint(out: Formulas, law: DiffusionLaw) -> None:
    S, ray = sp.Symbol("S", integer=True, positive=True), sp.Symbol("r", positive=True)
    i, j = sp.symbols("i j", integer=True, nonnegative=True)
    n, capacities, alpha = map(sp.IndexedBase, ("N", "capacities", "alpha"))
    power = sp.expand(N * law.log_slope).subs(N, 0)
    smooth = sp.expand(law.log_slope - power / N)
    energy = sp.factor(sp.integrate(N * smooth.subs({N: ray * N, h: ray * h}), (ray, 0, 1)))
    field = sp.Sum(alpha[i, j] * n[j], (j, 0, S - 1)) - alpha[i, i] * n[i]
    own = (N**power * sp.exp(energy)).xreplace({N: n[i], K_0: capacities[i], h: field})
    reached = Reached(own, law.steps[:3]).then(
        "That holds for each species, with h the field of the others. As alpha is symmetric the "
        "slopes form a gradient, and integrating it along a ray gives each species the term",
        "term",
        power * sp.log(N) + energy,
    )
    product = sp.Product(own, (i, 0, S - 1))
    out.add("boltzmann", "S20, corrected", *reached.then("So", Z * P(n), product).steps)


def _one_site(out: Formulas, weight: Reached) -> tuple[Reached, tuple[Reached, Reached]]:
    """Add the norm and G; return the norm as one function, and G's two series."""
    out.add("weight", "S33", *weight.steps)
    kummer, factor = site.reduced_norm(weight)
    rare = site.tricomi(kummer.expr)
    both = kummer.then(
        "For y < 0 they cancel, and combine into Tricomi's function (DLMF 13.2.42).",
        Z,
        factor * sp.Piecewise((rare, y < 0), (kummer.expr, True)),
    )
    restored = both.then("In the original symbols,", Z, both.expr.xreplace(REDUCED))
    out.add("normalisation", "S35", *restored.steps, needs=NOISY, guard=_low_order)
    slopes = (sp.factor(part.diff(y) / (2 * y * part)) for part in (rare, kummer.expr))
    G = sp.Piecewise(*zip(slopes, (y < 0, True), strict=True))
    text = "The mean is D times the slope of ln Z in b. Write it as (b/a) G(x, y)."
    out.add("G", "S69", *both.then(text, "G", G).steps)
    riccati, symbol = site.riccati(weight)
    low, high = (site.asymptotic(riccati, symbol, leading) for leading in (0, 1))
    out.add("G_negative", "S74, corrected", *low.steps)
    out.add("G_positive", "S74, corrected", *high.steps)
    text = "Either branch is a parabolic cylinder function (DLMF 12.7.14)."
    return both.then(text, Z, site.cylinder(factor, rare)), (low, high)


def _stability(response_squared: sp.Expr) -> tuple[Step, sp.Expr]:
    """Return the step to the replicon, given the mean square of a species' response."""
    total, square = sp.symbols("chi_2 Q", positive=True)
    # Two cavity species couple directly, and through each pair of the others.
    (summed,) = sp.solve(sp.Eq(total, square * (1 + sigma**2 * total)), total)
    margin = sp.expand(square / summed)
    text = (
        "Let Q be the mean square of a species' response to its own field. The summed square of "
        "all responses obeys chi_2 = Q (1 + sigma^2 chi_2), so it is finite and positive only "
        "while the denominator, the replicon, is."
    )
    return Step(text, equation(total, square / margin)), margin.subs(square, response_squared)


def _self_consistent(out: Formulas, weight: Reached, norm: Reached) -> None:
    def moment(k: int) -> sp.Expr:
        # A power of N raises x by one half.
        ratio = norm.expr.subs(x, x + sp.Rational(k, 2)) / norm.expr
        return sp.factor(sp.expand_func(sp.expand_power_exp(ratio)).xreplace(REDUCED))

    first, second = moment(1), moment(2)
    moments = norm.then("A power of N in the integral only raises x, so", "<N>", first)
    out.add("site_mean", "S39", *moments.steps, needs=NOISY, guard=_low_order)
    moments = moments.then("and", "<N^2>", second)
    out.add("site_second_moment", "S40", *moments.steps, needs=NOISY, guard=_low_order)
    response, steps = (second - first**2) / D, (*moments.steps, ENSEMBLE)

    def add(
        name: str,
        source: str,
        before: Sequence[Step],
        text: str,
        left: sp.Expr | str,
        right: sp.Expr,
    ) -> None:
        last = Step(text, equation(left, right))
        out.add(name, source, *before, last, expr=_spelt(right), needs=NOISY, guard=_low_order)

    for name, source, value in (
        ("mean", "S70", first),
        ("second_moment", "S71", second),
        ("q", "S72", first**2),
        ("chi", "S73", response),
    ):
        text = "The new species is like any other, so its average must reproduce the community's."
        add(name, f"{source}, corrected", steps, text, name, _average(value))
    why, replicon = _stability(_average(response**2))
    add("replicon", "S137, corrected", (*steps, why), "So", "replicon", replicon)
    stable = sp.StrictGreaterThan(_spelt(replicon), 0, evaluate=False)
    out.add(
        "stability",
        "S137, corrected",
        *out["replicon"].steps,
        expr=stable,
        needs=NOISY,
        guard=_low_order,
    )

    density, steps = weight.expr / norm.expr.xreplace(REDUCED), (*norm.steps, ENSEMBLE)
    add("sad", "Eq. 3, corrected", steps, "Average over z.", P(N), _average(density))
    slope = sp.Poly(site.scaled_slope(weight), b)
    expected = _average(b * density) / _average(density)
    sides = -slope.nth(0), slope.nth(1) * expected
    last = Step(
        "The slope of ln P is linear in b, so it vanishes where it does at the mean of b given N.",
        equation(*sides),
    )
    expr = equation(*map(_spelt, sides))
    out.add(
        "extremum_equation",
        "S97, corrected",
        *out["sad"].steps,
        last,
        expr=expr,
        needs=NOISY,
        guard=_low_order,
    )


@functools.cache
def _partial_moment(k: int) -> sp.Expr:
    """Return the integral of z^k over the normal law above -Delta."""
    primitive = sp.integrate(z**k * NORMAL, z)
    return sp.limit(primitive, z, sp.oo) - primitive.subs(z, -Delta)


def _noiseless(out: Formulas, series: tuple[Reached, Reached]) -> None:
    low, high = (sp.limit(part.expr, y, sp.oo) * b / a for part in series)
    reached = series[1].then(
        "As D -> 0 at fixed lam/D, y grows without bound, and G tends to its first term.",
        "<N>",
        sp.Piecewise((low, b < 0), (high, True)),
    )
    ratio = (K - mu * mean) / s
    steps = (
        *reached.steps,
        ENSEMBLE,
        Step("Species survive if z > -Delta.", equation(Delta, ratio)),
    )

    def average(expr: sp.Expr) -> sp.Expr:
        shape = sp.Poly(expr.subs(b, s * (z + Delta)), z)
        value = sp.expand(sum(c * _partial_moment(k) for (k,), c in shape.terms()))
        return sp.collect(value, value.atoms(sp.exp), sp.factor)

    why, replicon = _stability(average(high.diff(b) ** 2))
    for name, source, value, more in (
        ("mean", "S75", average(high), ()),
        ("q", "S77", average(high**2), ()),
        ("chi", "S78", average(high.diff(b)), ()),
        ("surviving_fraction", "S78", average(sp.S.One), ()),
        ("replicon", "S138", replicon, (why,)),
    ):
        last = Step("Integrate over the survivors.", equation(name, value))
        expr = _spelt(value.xreplace({Delta: ratio}))
        out.add(f"{name}_noiseless", source, *steps, *more, last, expr=expr, needs=_zero(D, lam))


def _tap(out: Formulas, shifted: Reached) -> None:
    own, felt = sp.Symbol("own_mean", nonnegative=True), sp.Symbol("field", real=True)
    (cavity,) = sp.solve(sp.Eq(felt, shifted.expr.subs({N: own, V: sigma**2 * D * chi})), h_S)
    text = (
        "Average over N, with V = sigma^2 D chi. The field that the species feels is "
        "sum_j alpha_0j <N_j>, so b = K_0 - h_S is"
    )
    out.add("tap_field", "S44, S50, corrected", *shifted.then(text, b, K_0 - cavity).steps)


def _non_interacting(out: Formulas, norm: Reached) -> None:
    law = derive_diffusion(_rates.drift(N, lam, K, 0), _rates.variance(N, D), N)
    alone = _zero(mu, sigma)
    density = law.weight / norm.expr.xreplace(REDUCED).subs({a: 1, b: K})
    last = Step("This is the single-site weight at a = 1 and b = K.", equation(P(N), density))
    out.add("sad_non_interacting", "S82", *law.steps, last, needs=alone + NOISY, guard=_low_order)
    quadratic = sp.Poly(law.extremum.expr.lhs, N).monic()
    discriminant, steps = quadratic.discriminant(), (*law.steps, law.extremum)
    for name, sign, text in (("peak", 1, "larger"), ("trough", -1, "smaller")):
        root = (-quadratic.nth(1) + sign * sp.sqrt(discriminant)) / 2
        last = Step(f"The {text} root is the {name}.", equation(N, root))
        out.add(f"{name}_non_interacting", "S86", *steps, last, needs=alone)
    bimodal = sp.And(discriminant > 0, quadratic.nth(0) > 0, quadratic.nth(1) < 0)
    last = Step("There are two peaks where both roots are real and positive.", bimodal)
    out.add("bimodal_non_interacting", "S87", *steps, last, expr=bimodal, needs=alone)


@functools.cache
def derive(model: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    out = Formulas(
        model,
        "Wu et al. 2021",
        {k: functools.partial(_solved, k) for k in ("mean", "q", "chi", "a")},
        Condition(
            relation(STIFFNESS, ">", 0), "sigma^2 chi must be below 1, or growth is unbounded"
        ),
    )
    law = site.frozen()
    weight, shifted = site.cavity(law)
    _joint(out, law)
    norm, series = _one_site(out, weight)
    _self_consistent(out, weight, norm)
    _noiseless(out, series)
    _tap(out, shifted)
    _non_interacting(out, norm)
    return out
