"""The presence-absence model's closed forms, derived from its rates; here, for equal species."""

import functools

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.short import Short
from theory._symbolic.statement import Closure, Step, defining, equation
from theory.birth_death._derivation import P, derive_chain
from theory.presence_absence import _rates
from theory.presence_absence._quenched_formulas import add_quenched
from theory.presence_absence._regime_formulas import add_regimes
from theory.presence_absence._symbols import (
    IMMIGRATION,
    NOTATION,
    VARIANCE,
    Lam,
    S,
    j,
    lam,
    m,
    mu_c,
    mu_K,
    n,
    omega,
    sigma_c,
    sigma_K,
    without,
)

U, K_eff = sp.Function("U"), sp.Symbol("K_eff")
EQUAL = [without(spread, "the quenched formulas") for spread in (sigma_c, sigma_K)]


def _by_competition(expr: sp.Expr) -> sp.Expr:
    """Return `expr` as a product without mu_c, plus one with it."""
    return sp.Add(*map(sp.factor, sp.expand(expr).as_independent(mu_c, as_Add=True)))


def _energy(out: Formulas, capacity: Step) -> tuple[sp.Expr, tuple[Step, ...]]:
    """Add the energy of n species, and return it with its steps."""
    chain = derive_chain(lam * (S - n), n * sp.exp(-K_eff / omega), n, top=S)
    k = sp.Symbol("k", integer=True, positive=True)
    # The ratio is the count of ways to add a species, times the odds of one that is added.
    odds = sp.expand_log(sp.log(sp.powsimp(chain.ratio * n / (S - n + 1))), force=True)
    odds = odds.subs({K_eff: capacity.expr.rhs, sp.log(lam): Lam * mu_K / omega})
    cost = sp.expand(-omega / mu_K * odds.subs(n, k))
    energy = _by_competition(sp.summation(cost, (k, 1, n)))
    rates, *balance = chain.steps[:3]
    steps = (
        capacity,
        Step("An absent species arrives at the rate lam, so n rises and falls at", rates.expr),
        *balance,
        *defining(IMMIGRATION, "Measure immigration by"),
        Step(
            "Multiply the ratios up from zero. The counts make a binomial coefficient, and the "
            "rest defines the energy U.",
            equation(P(n) / P(0), sp.binomial(S, n) * sp.exp(-mu_K * U(n) / omega)),
        ),
        Step("The exponents add up as an arithmetic series.", equation(U(n), energy)),
    )
    out.add("energy", "Appendix A", *steps, needs=EQUAL)
    return energy, steps


def _richness(out: Formulas, energy: sp.Expr, steps: tuple[Step, ...]) -> None:
    Z, here, each = sp.symbols("Z U_n U_j")
    weight = sp.binomial(S, n) * sp.exp(-mu_K * here / omega)
    total = sp.Sum(weight.subs({n: j, here: each}), (j, 0, S))
    last = Step("Divide each weight by Z, the sum of them all.", equation(P(n), weight / Z))
    out.add(
        "richness",
        "from Appendix A",
        *steps,
        last,
        where={Z: total, here: energy, each: energy.subs(n, j)},
        needs=[*EQUAL, Condition(relation(n, "<=", S), "there are only S species", sp.S.Zero)],
    )


def _mean_field(out: Formulas, energy: sp.Expr, steps: tuple[Step, ...]) -> None:
    t, x = sp.symbols("t x", real=True)
    # A Bernoulli product has a binomial richness, whose generating function gives its moments.
    generating = (1 - m + m * sp.exp(t)) ** S
    terms = sp.Poly(energy, n).terms()
    mean = sp.Add(*(factor * generating.diff(t, power).subs(t, 0) for (power,), factor in terms))
    per_species = _by_competition(sp.expand(mean / S).subs(S, sp.oo))
    free = per_species + omega / mu_K * sum(q * sp.log(q) for q in (m, 1 - m))
    variational = (
        *steps,
        Step(
            "Let each species be present independently with the chance m. Then n is binomial, and "
            "its known moments give the mean energy.",
            equation("U_mean", _by_competition(mean)),
        ),
        Step(
            "Take off the entropy, weighted by the noise. At large S, that leaves this free "
            "energy per species.",
            equation(sp.Function("F")(m) / S, free),
        ),
    )

    log_odds = sp.log(m / (1 - m))
    slope = sp.expand(sp.expand(free.diff(m)).subs(sp.log(m), x + sp.log(1 - m)))
    field, stiffness = slope.subs(x, 0), slope.diff(x)
    # Express m by t = tanh(x/2), where x is its log-odds.
    inverse = sp.solve(sp.Eq(sp.tanh(x / 2).rewrite(sp.exp).subs(x, log_odds), t), m)[0]
    solved = sp.expand(inverse).subs(t, sp.tanh(1 / (2 * stiffness) * -field))
    out.closures = {m: Closure(Short(m - solved, IMMIGRATION))}
    out.add("free_energy", "Appendix A", *variational)
    out.add(
        "occupancy",
        "Eq. A4",
        *variational,
        Step(
            "The free energy is convex, so it is least where its slope is zero.",
            equation(stiffness * log_odds, -field),
        ),
        Step("The hyperbolic tangent inverts the log-odds.", equation(m, solved)),
        expr=equation(m, solved),
    )


def _hubbell(out: Formulas, capacity: Step) -> None:
    last = Step(
        "At the Hubbell point mu_c = 1. With all S species present, that leaves",
        equation(K_eff, sp.expand(capacity.expr.rhs.subs({n: S, mu_c: 1}))),
    )
    out.add("hubbell_capacity", "Sec. II C, corrected", capacity, last)


@functools.cache
def derive(cls: type[_rates.Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    out = Formulas(
        cls,
        "Dickens et al.",
        {"m": lambda model, dps: model.occupancy("mean-field", dps)},
        Condition(relation(m, "<=", 1), "m is a probability"),
        notation=NOTATION,
    )
    out.where = {**VARIANCE, **IMMIGRATION}
    log_rate = _rates.log_extinction(mu_K, mu_K * mu_c / S * (n - 1), omega)
    capacity = Step(
        "Let n of S equal species be present. Each dies out at a rate that falls exponentially "
        "with its effective capacity,",
        equation(K_eff, sp.factor_terms(-omega * log_rate)),
    )
    energy, steps = _energy(out, capacity)
    _richness(out, energy, steps)
    _mean_field(out, energy, steps)
    _hubbell(out, capacity)
    add_regimes(cls, out)
    add_quenched(cls, out)
    return out
