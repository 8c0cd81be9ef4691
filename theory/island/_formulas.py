"""The island model's closed forms, derived from its rates."""

import dataclasses
import functools
from typing import cast

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.short import Short
from theory._symbolic.statement import Closure, Step, equation
from theory.birth_death._derivation import ChainLaw, P, derive_chain
from theory.diffusion._derivation import derive_diffusion
from theory.island import _classical
from theory.island._rates import Parameters, Rates

S = sp.Symbol("S", integer=True, positive=True)
K, mu, r_plus, r, mean = sp.symbols("K mu r_plus r mean", positive=True)
rho, r_minus = sp.symbols("rho r_minus", nonnegative=True)
n, k, J, start, end = sp.symbols("n k J start end", integer=True, nonnegative=True)
# S is a count everywhere but here.
RATES: Rates[sp.Expr] = Rates(cast(int, S), K, mu, rho, r_plus, r_minus, r, 1 - rho)
INDEPENDENT, NEUTRAL = (
    dataclasses.replace(RATES, rho=at, niche=1 - at) for at in (sp.S.Zero, sp.S.One)
)
a, b, c = sp.symbols("a b c")
NET_RATE = {r: r_plus - r_minus}
NET = Step("The net growth rate of a rare species alone.", equation(r, r_plus - r_minus))


def _chain(total: sp.Expr, why: str, rates: Rates[sp.Expr] = RATES) -> ChainLaw:
    """Return one species' chain, with `total` in place of the number of individuals."""
    law = derive_chain(rates.birth(n), n * sp.expand(rates.death(n, total)), n)
    if law.upper and law.lower:
        law = law.in_symbols(
            [a], [b + 1], c, lambda value: sp.collect(sp.expand(value), K, sp.factor)
        )
    return dataclasses.replace(law, steps=(NET, Step(why, equation(J, total)), *law.steps))


def _closure(law: ChainLaw) -> dict[sp.Symbol, Closure]:
    """Return the equation by which the law gives its own mean back."""
    return {mean: Closure(Short(law.factorial_moment(1) - mean, {**law.where, **NET_RATE}))}


def _only_at(value: int) -> list[Condition]:
    return [Condition(relation(rho, "==", value), f"this holds at rho={value} only")]


def _roots(quadratic: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """Return the smaller root, the larger root and the discriminant; the lead is positive."""
    lead, linear, constant = (
        sp.factor(c.subs(r_minus, r_plus - r)) for c in sp.Poly(quadratic, x).all_coeffs()
    )
    discriminant = linear**2 - 4 * lead * constant
    low, high = ((-linear + sign * sp.sqrt(discriminant)) / (2 * lead) for sign in (-1, 1))
    return low, high, discriminant


def _closures(out: Formulas, first: ChainLaw) -> None:
    out.add("sad", "Eq. 7, SI 20", *first.sad_steps())
    out.add("normalisation", "Eq. 8", *first.sad_steps()[:-1])
    out.add("mean", "SI 21", *first.mean_steps(mean))
    steps, where = first.passage_steps(start, end)
    out.add("passage_time", "SI 70", *steps, where=where)
    held = "Closure III holds the total at its mean."
    third = _chain(S * mean, held)
    limit = _chain(S * mean, held, NEUTRAL)
    alone = _chain(n, "At rho = 0 the species do not interact.", INDEPENDENT)
    falls = Condition(
        relation(NEUTRAL.death(n, S * mean).subs(r, r_plus - r_minus), ">", r_plus),
        "births outweigh deaths, so there is no stationary law",
    )
    own = {"mean": lambda model, dps: model.sad("mean-total", dps).mean()}
    out.add(
        "sad_mean_total",
        "SI 28",
        *third.sad_steps(),
        where=third.where,
        solved=own,
        closures=_closure(third),
    )
    out.add("sad_independent", "SI 33", *alone.sad_steps(), where=alone.where, needs=_only_at(0))
    for name, source, law, needs in (
        ("tail", "SI 32", third, []),
        ("tail_neutral", "SI 30, 35", limit, [*_only_at(1), falls]),
        ("tail_independent", "SI 34, corrected", alone, _only_at(0)),
    ):
        out.add(
            name,
            source,
            *law.tail_steps(),
            where=law.where,
            solved=own,
            closures=_closure(law),
            needs=needs,
        )


def _peaks(out: Formulas, first: ChainLaw) -> None:
    steps = first.mode_steps()
    turning = steps[-1].expr
    low, high, discriminant = _roots(turning.lhs, n)
    out.add("mode_equation", "SI 63", *steps, expr=turning.subs(n, sp.Symbol("n", real=True)))
    out.add("peak", "Eq. 9", *steps, Step("The larger root is the peak.", equation(n, high)))
    out.add("trough", "Eq. 9", *steps, Step("The smaller root is the trough.", equation(n, low)))

    present = sp.Symbol("richness", positive=True)
    shared = Step(
        "Let the other species present all stand at the peak.",
        equation((S - 1) * mean, (present - 1) * n),
    )
    peak = _roots(sp.expand(turning.lhs.subs(mean, (present - 1) * n / (S - 1)).simplify()), n)[1]
    given = (*steps, shared, Step("Take the larger root.", equation(n, peak)))
    out.add("peak_given_richness", "SI 66", *given)
    # The root is analytic in mu - r_plus; the square under the radical is positive at zero.
    series = peak.subs(mu, r_plus) + peak.diff(mu).subs(mu, r_plus) * (mu - r_plus)
    expanded = Step("Expand to first order in mu - r_plus.", equation(n, series))
    out.add("peak_expansion", "Eq. 10; SI 66, corrected", *given, expanded)

    level = sp.solve(sp.Eq(first.ratio.subs(n, 1), 1), mu)[0]
    for name, source, before, text, result in (
        ("immigration", "Eq. 11", steps[:-1], "Regime I ends where P(1) = P(0).", (mu, level)),
        (
            "discriminant",
            "Eq. 12",
            steps,
            "The peak vanishes where the roots meet.",
            (discriminant, 0),
        ),
        (
            "zero_root",
            "Eq. 13, corrected",
            steps,
            "A root is zero where the constant term vanishes.",
            (mu, sp.solve(turning.lhs.subs(n, 0), mu)[0]),
        ),
    ):
        last = Step(text, equation(*result))
        out.add(f"boundary_{name}", source, *before, last, expr=last.expr)


def _richness(out: Formulas, first: ChainLaw) -> None:
    absent = first.pmf.subs(n, 0).doit(deep=True)
    counted = Step("Each species is present unless n = 0.", equation("richness", S * (1 - absent)))
    richness = out.add("mean_richness", "Eq. 6, 8", *first.sad_steps(), counted)
    binomial = sp.binomial(S, k) * (1 - absent) ** k * absent ** (S - k)
    independent = Step("Independent species give a binomial law.", equation(P(k), binomial))
    out.add("richness_binomial", "SI 47", *first.sad_steps(), independent)
    for name, level in (("full_coexistence", S - sp.S.Half), ("exclusion", sp.Rational(3, 2))):
        last = Step("The boundary is halfway to the next richness.", equation(richness.expr, level))
        out.add(f"boundary_{name}", "Sec. III B 3", *richness.steps, last, expr=last.expr)


def _neutral(out: Formulas) -> None:
    rates = NEUTRAL
    death = sp.expand(rates.death(n, J))
    own = derive_chain(rates.birth(n) / r_plus, n, n).weight
    shared = derive_chain(r_plus, death, J).weight

    def group(species: sp.Expr, beside: sp.Expr | int) -> sp.Expr:
        """Return the total weight of some species, whose births and deaths simply add."""
        births = rates.birth(J) + (species - 1) * mu
        return derive_chain(births, J * death.subs(J, J + beside), J).normalisation

    s, i = sp.symbols("s i", integer=True, nonnegative=True)
    f, g, Z, counts = sp.Function("f"), sp.Function("g"), sp.Function("Z"), sp.IndexedBase("n")
    weight = group(s, 0)
    steps = (
        NET,
        Step("At rho = 1 the death rate per individual depends on the total alone.", death),
        Step("So flux balances on every edge if each species has the weight", equation(f(n), own)),
        Step("and the total has the weight", equation(g(J), shared)),
        Step("The total of s species is itself a chain, of total weight", equation(Z(s), weight)),
    )
    whole, species = weight.subs(s, S), (i, 0, S - 1)
    joint = sp.Product(own.subs(n, counts[i]), species) * shared.subs(J, sp.Sum(counts[i], species))
    marginal = own * shared.subs(J, n) * group(S - 1, n)
    sieve = sp.binomial(S, k) * sp.Sum((-1) ** (k - s) * sp.binomial(k, s) * weight, (s, 0, k))
    for name, source, text, left, right in (
        ("joint", "SI 55", "Multiply the weights.", P(counts), joint),
        ("sad", "from SI 55", "Sum over the other S - 1 species.", P(n), marginal),
        ("richness", "SI 59", "Inclusion and exclusion leave exactly k present.", P(k), sieve),
    ):
        last = Step(text, equation(left, right / whole))
        out.add(f"{name}_neutral", source, *steps, last, needs=_only_at(1))


def _deterministic(out: Formulas) -> None:
    x = sp.Symbol("x", positive=True)
    drift = sp.expand(RATES.birth(x) - x * RATES.death(x, S * x)).subs(r_minus, r_plus - r)
    balance = Step("With S equal species, births balance deaths.", equation(sp.expand(drift), 0))
    root = Step("Take the positive root.", equation(x, _roots(-drift, x)[1]))
    out.add("fixed_point", "Eq. 5", NET, balance, root)
    excess = sp.expand(S * (drift + r * x))
    summit = sp.factor(sp.solve(excess.diff(x), x)[0])
    out.add(
        "drift_bound",
        "SI 10",
        NET,
        Step(
            "A stationary law exists if the drift of the total J is at most c_1 - r J. At a given "
            "J the drift is largest with equal species, where drift + r J is",
            excess,
        ),
        Step("This is concave, with its maximum at", equation(x, summit)),
        Step(
            "So the condition holds with",
            equation("c_1", S * mu + sp.factor(excess.subs(x, summit) - S * mu)),
        ),
    )


def _classical_laws(out: Formulas) -> None:
    m, u, x = sp.symbols("m u x", positive=True)
    size = sp.Symbol("J", integer=True, positive=True)
    moran = derive_chain(*_classical.moran(n, size, m, 1 / S), n, top=size)
    solved = {
        "J": lambda model, dps: _classical.community_size(model),
        "m": _classical.immigrant_share,
        "u": _classical.mutation_rate,
    }
    several = Condition(relation(S, ">=", 2), "at a fixed size, one species has nothing to vary")
    local = [
        Condition(relation(size, ">=", 2), "the community needs two individuals"),
        Condition(relation(m, "<", 1), "m is the share of immigrants, below 1"),
    ]
    out.add(
        "mckane", "SI 36, corrected", *moran.sad_steps(), solved=solved, needs=[several, *local]
    )
    alleles = derive_diffusion(*_classical.wright_fisher(x, u, S), x, sp.S.Half)
    shapes = [
        1 + sp.factor(alleles.log_slope * side).subs(x, at) for side, at in ((x, 0), (x - 1, 1))
    ]
    density = equation(P(x), alleles.weight / sp.beta(*map(sp.factor, shapes)))
    steps = (*alleles.steps, Step("This is a beta law of the share x = n/J.", density))
    share = Condition(relation(x, "<=", 1), "x is a share", sp.S.Zero)
    out.add("baxter", "SI 37", *steps, solved=solved, needs=[several, share])
    rare = alleles.weight.replace(
        lambda e: e.is_Pow and e.base == 1 - x, lambda e: sp.exp(-e.exp * x)
    )
    last = Step("For small x it is proportional to", equation(P(x), rare))
    out.add("baxter_tail", "SI 38", *steps, last, solved=solved, needs=[several])


@functools.cache
def derive(cls: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    out = Formulas(
        cls,
        "Leibovich et al. 2022",
        {"mean": lambda model, dps: model.sad("mean-field", dps).mean()},
        Condition(relation(r_plus, ">", r_minus), "r_plus must exceed r_minus"),
        notation={"r_plus": "r^{+}", "r_minus": "r^{-}", "mean": r"\langle n\rangle"},
    )
    first = _chain(n + (S - 1) * mean, "Closure I holds the other species at their mean.")
    out.where, out.closures = {**first.where, **NET_RATE}, dict(_closure(first))
    for part in (_closures, _peaks, _richness):
        part(out, first)
    for rest in (_neutral, _deterministic, _classical_laws):
        rest(out)
    return out
