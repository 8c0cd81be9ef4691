"""The island's exact laws at rho = 1, and the classical neutral laws that it is compared with."""

from typing import cast

import sympy as sp

from theory._distributions.precise_tables import GUARD
from theory._numerics.precision import context, to_mp
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.setting import Solved
from theory._symbolic.short import Short, Where
from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Closure, Step, defining, equation
from theory.birth_death._derivation import BIRTH, ChainLaw, P, derive_chain
from theory.diffusion._derivation import derive_diffusion
from theory.island import _classical
from theory.island._symbols import (
    NET,
    NET_RATE,
    NEUTRAL,
    POSSIBLE,
    RATES,
    J,
    Q,
    S,
    a,
    c,
    k,
    mu,
    n,
    only_at,
    r,
)

m, u, x = sp.symbols("m u x", positive=True)
size = sp.Symbol("J", integer=True, positive=True)
SOLVED: Solved = {
    "J": lambda model, dps: _classical.community_size(model),
    "m": _classical.immigrant_share,
    "u": lambda model, dps: to_mp(context(dps + GUARD), _classical.mutation_rate(model)),
}
SEVERAL = Condition(relation(S, ">=", 2), "at a fixed size, one species has nothing to vary")


def add_neutral(out: Formulas) -> None:
    """Add the joint law at rho = 1, and its marginals."""
    b_hat, birth, death = sp.Symbol("b_hat"), NEUTRAL.birth(n), NEUTRAL.death(n, J)
    alone = derive_chain(birth, n * death.subs(J, n), n)
    where = alone.in_symbols([a], [b_hat], c, sp.expand).where
    # The two rates in those symbols, in units of the birth rate per individual.
    unit, gain, loss = birth.diff(n), n + a, (J - 1 + b_hat) / c
    own, shared = derive_chain(gain, n, n).weight, derive_chain(sp.S.One, loss, J).weight

    def group(species: sp.Expr, beside: sp.Expr | int) -> sp.Expr:
        """Return the total weight of some species, whose births and deaths simply add."""
        return derive_chain(J + species * a, J * loss.subs(J, J + beside), J).normalisation

    s, i = sp.symbols("s i", integer=True, nonnegative=True)
    d, f, g, Z = map(sp.Function, "dfgZ")
    weight = group(s, 0)
    steps = (
        NET,
        Step(
            "At rho = 1 a species' births depend on its abundance n alone, and the death rate per "
            "individual on the number J of all individuals alone.",
            sp.Tuple(equation(BIRTH(n), birth), equation(d(J), death)),
        ),
        *defining(where, "Name three combinations of the parameters."),
        Step(
            "In them the rates are",
            sp.Tuple(equation(BIRTH(n), unit * gain), equation(d(J), unit * loss)),
        ),
        Step(
            "Each birth balances the death that undoes it if a state's weight is a product, with "
            "a factor f for each species and a factor g for the total.",
            sp.Tuple(equation(f(n), own), equation(g(J), shared)),
        ),
        Step(
            "The total of s species is a birth-death chain too. Its weights, and so those of all "
            "their states, sum to a hypergeometric series.",
            equation(Z(s), weight),
        ),
    )

    def add(name: str, source: str, text: str, left: sp.Expr, top: sp.Expr, more: Where) -> None:
        last = Step(text, equation(left, top / weight.subs(s, S)))
        needs = [only_at(1), *[POSSIBLE] * top.has(k)]
        out.add(f"{name}_neutral", source, *steps, last, where={**more, **where}, needs=needs)

    counts, species = sp.IndexedBase("n"), (i, 0, S - 1)
    joint = sp.Product(own.subs(n, counts[i]), species) * shared
    text = "Multiply the factors of all S species, and divide by Z(S)."
    add("joint", "SI 55", text, P(counts), joint, {J: sp.Sum(counts[i], species)})
    marginal = own * shared.subs(J, n) * group(S - 1, n)
    text = "Sum in the same way over the other S - 1 species, beside n, and divide by Z(S)."
    add("sad", "from SI 55", text, P(n), marginal, {})
    sieve = sp.binomial(S, k) * sp.Sum((-1) ** (k - s) * sp.binomial(k, s) * weight, (s, 0, k))
    text = (
        "Z(s) includes states in which some of the s are absent. Inclusion and exclusion remove "
        "those, so exactly k species are present with the chance"
    )
    add("richness", "SI 59", text, Q(k), sieve, {})


def _beta_binomial(law: ChainLaw) -> tuple[tuple[Step, ...], Where]:
    """Return the steps to a chain's law, as beta functions if its ratio allows that."""
    upper = [p for p in law.upper or () if sp.expand(p + size) != 0]
    if law.z != 1 or len(upper) != 1 or not law.lower or len(law.lower) != 1:
        return law.sad_steps(), {}
    p_star, n_star = sp.symbols("p_star n_star")
    where = {
        p_star: lowest_terms(upper[0]),
        n_star: sp.cancel((1 - law.lower[0] + upper[0]) * (1 - m)) / (1 - m) - p_star,
    }
    ratio = (size - n + 1) * (n - 1 + p_star) / (n * (n_star - n))
    weight = sp.binomial(size, n) * sp.beta(n + p_star, n_star - n)
    whole, empty = sp.beta(p_star, n_star - size), sp.beta(p_star, n_star)
    return (
        *law.steps[:3],
        *defining(where, "Name two combinations of the parameters."),
        Step("In them the ratio has linear factors.", equation(P(n) / P(n - 1), ratio)),
        Step(
            "Multiplied up from zero, they make a binomial coefficient and beta functions.",
            equation(P(n) / P(0), weight / empty),
        ),
        Step("A known identity, Vandermonde's, sums these.", equation(1 / P(0), whole / empty)),
        Step("So the law is beta-binomial.", equation(P(n), weight / whole)),
    ), where


def _mckane(out: Formulas, fixed_point: Short) -> None:
    x_tilde = sp.Symbol("x_tilde")
    law = derive_chain(*_classical.moran(n, size, m, 1 / S), n, top=size)
    (rates, *steps), where = _beta_binomial(law)
    start = Step(
        "Among J individuals, one at a time is replaced: with the chance m by an immigrant, and "
        "otherwise by another's offspring. Each of the S species sends as many immigrants, so a "
        "species of abundance n gains and loses at the rates",
        rates.expr,
    )
    share = Short(
        m - mu / (2 * RATES.birth(x_tilde)),
        {x_tilde: cast(sp.Expr, fixed_point.compact), **fixed_point.where},
    )
    needs = [
        SEVERAL,
        Condition(relation(size, ">=", 2), "the community needs two individuals"),
        Condition(relation(m, "<", 1), "m is the share of immigrants, below 1"),
        Condition(relation(n, "<=", size), "there are only J individuals", sp.S.Zero),
    ]
    # J is rounded, so it has no equation.
    out.add(
        "mckane",
        "SI 36, corrected",
        start,
        *steps,
        where=where,
        needs=needs,
        solved=SOLVED,
        closures={m: Closure(share)},
    )


def _baxter(out: Formulas) -> None:
    law = derive_diffusion(*_classical.wright_fisher(x, u, S), x, sp.S.Half)
    # The residues of the slope of ln P are the powers of x and of 1 - x.
    first, second = (
        sp.factor(1 + sp.cancel(law.log_slope * (x - end)).subs(x, end)) for end in (0, 1)
    )
    rates, flux, slope, integral = law.steps
    steps = (
        Step(
            f"A species has the share x, and each of the S arrives at the rate u. {rates.text}",
            rates.expr,
        ),
        flux,
        Step(slope.text, equation(slope.expr.lhs, (first - 1) / x - (second - 1) / (1 - x))),
        Step(
            integral.text, equation(integral.expr.lhs, x ** (first - 1) * (1 - x) ** (second - 1))
        ),
    )
    density = Step(
        "By Euler's integral Z is a beta function, so this is a beta law.",
        equation(P(x), steps[-1].expr.rhs / sp.beta(first, second)),
    )
    rare = Step(
        "At small x, a power of 1 - x is nearly an exponential.",
        equation(integral.expr.lhs, x ** (first - 1) * sp.exp(-x * (second - 1))),
    )
    share = Condition(relation(x, "<=", 1), "x is a share", sp.S.Zero)
    closures = {u: Closure(Short(u - mu / r, NET_RATE))}
    for name, source, last, needs in (
        ("baxter", "SI 37", density, [SEVERAL, share]),
        ("baxter_tail", "SI 38", rare, [SEVERAL]),
    ):
        out.add(name, source, *steps, last, needs=needs, solved=SOLVED, closures=closures)


def add_classical(out: Formulas, fixed_point: Short) -> None:
    """Add McKane's and Baxter's laws, whose parameters are matched at the fixed point."""
    _mckane(out, fixed_point)
    _baxter(out)
