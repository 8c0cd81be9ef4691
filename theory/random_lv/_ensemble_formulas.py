"""From one species to the community: the self-consistent averages, in SymPy."""

import dataclasses
from collections.abc import Iterator, Mapping

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.short import Short
from theory._symbolic.statement import Closure, Step, equation
from theory.diffusion._derivation import P
from theory.random_lv._functions import LINE, Integral, pcfd, z
from theory.random_lv._site_formulas import (
    FIRST,
    K_0,
    SECOND,
    D,
    N,
    Reached,
    Site,
    Z,
    a,
    b,
    chi,
    h_S,
    lam,
    listed,
    moment,
    moment_identity,
    nu,
    sigma,
    t,
)

mu, K, Delta, b_0 = sp.symbols("mu K Delta b_0", real=True)
sigma_K, mean, q = sp.symbols("sigma_K mean q", nonnegative=True)
s, phi, RESPONSE, WEIGHT = sp.symbols("s phi site_chi W", positive=True)
W = sp.symbols("w_:3", positive=True)
NORMAL = sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
# mpmath's hypergeometric series take minutes beyond this lam/D.
MAX_ORDER = 100
NOISY = tuple(
    Condition(relation(symbol, ">", 0), "this formula needs D > 0 and lam > 0")
    for symbol in (D, lam)
)
Definitions = dict[sp.Symbol, sp.Expr]


def low_order(values: Mapping[str, float]) -> None:
    """Refuse a lam/D at which the special functions stall."""
    if values.get("D") and values.get("lam", 0) > MAX_ORDER * values["D"]:
        raise RefusalError(
            f"this formula takes lam/D up to {MAX_ORDER}: use solve(dps) or sad(dps)"
        )


def zero(*symbols: sp.Symbol) -> tuple[Condition, ...]:
    """Return the conditions that these symbols vanish."""
    return tuple(Condition(relation(u, "==", 0), f"this holds at {u}=0") for u in symbols)


def _field(site: Site) -> Definitions:
    """Return b over species: it is linear in K_0 and h_S, which are normal and independent."""
    variance = site.field.diff(K_0) ** 2 * sigma_K**2 + site.field.diff(h_S) ** 2 * sigma**2 * q
    centre = site.field.subs({K_0: K, h_S: mu * mean})
    return {b: b_0 + s * z, b_0: centre, s: sp.sqrt(variance), phi: NORMAL}


def _over_species(site: Site) -> Step:
    return Step(
        "Over species K_0 and h_S are normal, so b is. It is set by the mean (barred) and mean "
        "square q of their mean abundances, and by z, whose density is phi.",
        listed(_field(site)),
    )


def _definitions(site: Site, norm: Reached) -> Definitions:
    """Return every short symbol of the averages with noise."""
    return {
        RESPONSE: (SECOND - FIRST**2) / site.temperature,
        FIRST: moment(norm, 1),
        SECOND: moment(norm, 2),
        WEIGHT: site.weight.expr,
        Z: norm.expr,
        t: site.argument(),
        nu: site.order,
        a: site.stiffness,
        **_field(site),
    }


def _average(expr: sp.Expr) -> sp.Expr:
    return Integral(phi * expr, LINE)


def closures(site: Site, norm: Reached, *, with_a: bool) -> dict[sp.Symbol, Closure]:
    """Return the equations of mean, q and chi with noise; `with_a`, a is a fourth unknown."""
    where = _definitions(site, norm)
    # Over species, b times the mean of N averages to b_0 mean + s^2 chi, by parts in z. So the
    # identity of the moments fixes chi without an integral.
    identity = moment_identity(site).subs(b * FIRST, b_0 * mean + s**2 * chi)
    residuals = {chi: identity.subs(SECOND, q + site.temperature * chi)}
    residuals |= {mean: mean - _average(FIRST), q: q - _average(FIRST**2)}
    if with_a:
        residuals[a] = a - where.pop(a)
    return {u: Closure(Short(left, where).tidied(), NOISY) for u, left in residuals.items()}


def _stability(site: Site, response_squared: sp.Expr) -> tuple[Step, sp.Expr]:
    """Return the step to the replicon, given the mean square of a species' response."""
    total, square = sp.symbols("chi_2 Q", positive=True)
    # Two cavity species couple directly, and through each pair of the others.
    summed = equation(total, square * (1 - site.stiffness.diff(chi) * total))
    (root,) = sp.solve(summed, total)
    margin = sp.expand(square / root)
    text = (
        "Let Q be the mean square of a species' response to its own field. A push also spreads "
        "through the others: the summed square of all responses, chi_2, is finite only while its "
        "denominator, the replicon R, is positive."
    )
    shown = sp.Tuple(summed, equation(total, square / margin))
    return Step(text, shown), margin.subs(square, response_squared)


def noisy(out: Formulas, site: Site, norm: Reached) -> None:
    """Add the moments of one species, and the averages over all."""
    where, among = _definitions(site, norm), _over_species(site)
    coupled = closures(site, norm, with_a=False)
    raised = "A factor N under the integral raises nu by one, so the mean of N is"
    first = Step(raised, equation(FIRST, where[FIRST]))
    text = "A factor N^2 under the integral raises nu by two, so the mean square is"
    second = Step(text, equation(SECOND, where[SECOND]))
    own = {symbol: where[symbol] for symbol in (t, nu)}
    for name, source, step in (("site_mean", "S39", first), ("site_second_moment", "S40", second)):
        out.add(name, source, *norm.steps, step, where=own, needs=NOISY, guard=low_order)

    # Where both moments stand, their common denominator gets a name.
    (cylinder,), C = norm.expr.atoms(pcfd), sp.Symbol("C")
    both = {u: where[u].subs(cylinder, C) for u in (FIRST, SECOND, RESPONSE)} | {C: cylinder}
    text = "A factor N raises nu by one, which gives the moments below. The response to b is"
    response = Step(text, equation(RESPONSE, where[RESPONSE]))

    def add(name: str, source: str, *steps: Step, expr: sp.Basic | None = None) -> None:
        out.add(
            name,
            f"{source}, corrected",
            *norm.steps,
            *steps,
            expr=expr,
            where=where | both if response in steps else where,
            needs=NOISY,
            closures=coupled,
            guard=low_order,
        )

    text = "This species is like any other, so its average over z must be the community's."
    for name, source, step, value in (
        ("mean", "S70", first, FIRST),
        ("second_moment", "S71", second, SECOND),
        ("q", "S72", first, FIRST**2),
        ("chi", "S73", response, RESPONSE),
    ):
        add(name, source, step, among, Step(text, equation(name, _average(value))))
    why, replicon = _stability(site, _average(RESPONSE**2))
    add("replicon", "S137", response, among, why, Step("So", equation("replicon", replicon)))
    stable = Step("So the solution is stable where", relation(replicon, ">", 0))
    add("stability", "S137", response, among, why, stable, expr=stable.expr)

    density = WEIGHT / Z
    sad = Step("Call the weight W, and average over z.", equation(P(N), _average(density)))
    add("sad", "Eq. 3", among, sad)
    slope = sp.Poly(site.scaled_slope(), b)
    expected = _average(b * density) / _average(density)
    extremum = equation(sp.collect(-slope.nth(0), D), slope.nth(1) * expected)
    text = "The slope of ln W is linear in b, so P is level where that is zero at b's mean given N."
    add("extremum_equation", "S97", among, sad, Step(text, extremum), expr=extremum)


@dataclasses.dataclass(frozen=True)
class Averages:
    """The averages without noise or immigration, and the steps that they share."""

    steps: tuple[Step, ...]
    where: Definitions
    closures: dict[sp.Symbol, Closure]
    # A survivor's abundance, and what mean, q and chi equal.
    survivor: sp.Expr
    values: Definitions
    stability: Step
    replicon: sp.Expr

    def add(self, out: Formulas, name: str, source: str, *more: Step) -> None:
        """Add a formula that follows from these averages."""
        needs = zero(D, lam)
        out.add(
            name, source, *self.steps, *more, where=self.where, needs=needs, closures=self.closures
        )

    def results(self) -> Iterator[tuple[str, tuple[Step, ...]]]:
        """Yield each average's name, and its last steps."""
        for name, text, value in (
            ("mean", "Average the abundance.", self.values[mean]),
            ("q", "Average the square of the abundance.", self.values[q]),
            ("chi", "Average the slope of the abundance in b.", self.values[chi]),
            ("surviving_fraction", "The share of species that survive is", W[0]),
        ):
            yield name, (Step(text, equation(name, value)),)
        text = "The response is the abundance's slope in b, so"
        yield "replicon", (self.stability, Step(text, equation("replicon", self.replicon)))


def averages(site: Site, stiffness: sp.Expr, survivor: Reached, text: str) -> Averages:
    """Average over species, given a survivor's abundance and the `text` that leads to it."""
    peak = survivor.expr
    settled = survivor.then(text, FIRST, sp.Piecewise((peak, b > 0), (0, True)))
    w, k = W, sp.Symbol("k")
    primitive = sp.integrate(NORMAL, z)
    integrals = {
        w[0]: primitive.subs(z, sp.oo) - primitive.subs(z, -Delta),
        w[1]: Delta * w[0] + NORMAL.subs(z, Delta),
        w[2]: Delta * w[1] + w[0],
    }
    above = sp.Integral(phi * (z + Delta) ** k, (z, -Delta, sp.oo))
    steps = (
        *settled.steps,
        _over_species(site),
        Step(
            "A species survives if z exceeds minus Delta, so each average is one of the w_k.",
            sp.Tuple(equation(Delta, b_0 / s), equation("w_k", above)),
        ),
        Step("The first is the normal integral; the others follow by parts.", listed(integrals)),
    )
    where = {**integrals, Delta: b_0 / s, a: stiffness, **_field(site)}

    def average(expr: sp.Expr) -> sp.Expr:
        return sp.Add(*(c * s**power * w[power] for (power,), c in sp.Poly(expr, b).terms()))

    values = {mean: average(peak), q: average(peak**2), chi: average(peak.diff(b))}
    # Each equation rids the next of its error function, which keeps derivatives short.
    first, second = sp.solve([chi - values[chi], mean - values[mean]], w[:2]).values()
    known = {w[0]: first, w[1]: second}
    coupled = {chi: Closure(Short(a * chi - a * values[chi], where).tidied())}
    for u, w_k in ((mean, w[1]), (q, w[2])):
        value = values[u].subs(w_k, integrals[w_k].subs(known))
        residual = sp.expand(a * (u - value)).subs(s * Delta, b_0)
        coupled[u] = Closure(Short(residual, where).tidied())
    why, replicon = _stability(site, average(peak.diff(b) ** 2))
    return Averages(steps, where, coupled, peak, values, why, replicon)


def noiseless(out: Formulas, site: Site) -> None:
    """Add the averages without noise or immigration."""
    (peak,) = sp.solve(sp.cancel(site.scaled_slope().subs({nu: 0, D: 0}) / N), N)
    text = "Without noise or immigration the weight shrinks to its peak, so the mean of N is"
    found = averages(site, site.stiffness, Reached(peak, site.recalled().steps), text)
    sources = ("S75", "S77", "S78", "S78", "S138")
    for (name, steps), source in zip(found.results(), sources, strict=True):
        found.add(out, f"{name}_noiseless", source, *steps)
