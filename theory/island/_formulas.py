"""The island model's closed forms, derived from its rates; here, those of one species' chain."""

import dataclasses
import functools
from typing import cast

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.derivation import Derivation
from theory._symbolic.formulas import Formulas
from theory._symbolic.short import Short
from theory._symbolic.stated import lowest_terms
from theory._symbolic.statement import Closure, Step, equation
from theory._symbolic.tree import replaced
from theory.birth_death._derivation import ChainLaw, derive_chain
from theory.island._neutral_formulas import add_classical, add_neutral
from theory.island._peak_formulas import add_deterministic, add_peaks
from theory.island._rates import Parameters, Rates
from theory.island._symbols import (
    INDEPENDENT,
    NET,
    NET_RATE,
    NEUTRAL,
    NOTATION,
    POSSIBLE,
    RATES,
    J,
    K,
    Q,
    S,
    a,
    b,
    by_competition,
    c,
    k,
    mean,
    n,
    only_at,
    r_minus,
    r_plus,
    rho,
    richness,
)


def _chain(rates: Rates[sp.Expr], total: sp.Expr, why: str) -> ChainLaw:
    """Return one species' chain, with `total` in place of the number of individuals."""
    death = rates.death(n, total)
    if total.has(n):
        # The species' own individuals stand in two terms of the crowding.
        sums = (part for part in death.atoms(sp.Add) if not part.has(K))
        death = replaced(death, {part: by_competition(part) for part in sums})
    law = derive_chain(rates.birth(n), n * death, n)
    return dataclasses.replace(law, steps=(NET, Step(why, equation(J, total)), *law.steps))


def _closure(law: ChainLaw, *needs: Condition) -> dict[sp.Symbol, Closure]:
    """Return the equation by which the law gives its own mean back."""
    residual = Short(law.factorial_moment(1) - mean, {**law.where, **NET_RATE})
    return {mean: Closure(residual, needs)}


def _mean_field(out: Formulas, law: ChainLaw) -> None:
    out.add("sad", "Eq. 7, SI 20", *law.sad_steps())
    out.add("normalisation", "Eq. 8", *law.sad_steps()[:-1])
    out.add("mean", "SI 21", *law.mean_steps(mean))
    start, end = sp.symbols("start end", integer=True, nonnegative=True)
    steps, where = law.passage_steps(start, end)
    leaving = {sp.Symbol("q_s"): (law.birth + law.birth.subs(n, n - 1) / law.ratio).subs(n, start)}
    names = {rate: symbol for symbol, rate in leaving.items()}
    where = {symbol: replaced(line, names) for symbol, line in where.items()} | leaving
    # The definitions follow the result, so the steps that name them would repeat half a page.
    text = "Multiplied up from zero, that gives the weights w, with a, b and c as defined below."
    weights = Step(text, law.steps[-1].expr)
    rest = steps[len(law.steps) :]
    out.add("passage_time", "SI 70", *steps[:5], weights, *rest, where=where)


def _mean_total(out: Formulas) -> None:
    held = "Closure III holds the number of all individuals at its mean."
    b_tilde, c_tilde, z = sp.symbols("b_tilde c_tilde z")
    third = _chain(RATES, S * mean, held).in_symbols([a], [b_tilde + 1], c_tilde, lowest_terms)
    neutral = _chain(NEUTRAL, S * mean, f"Let rho = 1. {held}").in_symbols([a], [], z)
    alone = _chain(INDEPENDENT, n, "At rho = 0 a species feels only its own individuals.")
    alone = alone.in_symbols([a], [b + 1], c)

    niche = Condition(relation(rho, "<", 1), "this form is singular at rho=1")
    deaths = NEUTRAL.death(n, S * mean).subs(NET_RATE)
    falls = Condition(
        relation(deaths, ">", NEUTRAL.birth(n).diff(n)),
        "births outweigh deaths, so there is no stationary law",
    )
    own = {"mean": lambda model, dps: model.sad("mean-total", dps).mean()}
    for name, source, law, needs in (
        ("sad_mean_total", "SI 28", third, [niche]),
        ("sad_independent", "SI 33", alone, [only_at(0)]),
        ("tail", "SI 32", third, [niche]),
        ("tail_neutral", "SI 30, 35", neutral, [only_at(1), falls]),
        ("tail_independent", "SI 34, corrected", alone, [only_at(0)]),
    ):
        steps = law.tail_steps() if name.startswith("tail") else law.sad_steps()
        closures = {} if law is alone else _closure(law, *needs)
        out.add(name, source, *steps, where=law.where, needs=needs, solved=own, closures=closures)


def _richness(out: Formulas, law: ChainLaw) -> None:
    before, absent = law.sad_steps()[:-1], sp.Symbol("P_0")
    chance = 1 / law.normalisation
    expected = S * (1 - chance)
    counted = Step(
        "Each of the S species is present unless n = 0, so the mean richness is",
        equation(richness, expected),
    )
    out.add("mean_richness", "Eq. 6, 8", *before, counted)
    binomial = Step(
        "If each species is absent independently, with the chance P_0, the number k of those "
        "present has a binomial law.",
        equation(Q(k), sp.binomial(S, k) * (1 - absent) ** k * absent ** (S - k)),
    )
    out.add(
        "richness_binomial", "SI 47", *before, binomial, where={absent: chance}, needs=[POSSIBLE]
    )
    for name, text, level in (
        ("full_coexistence", "Full coexistence ends halfway to S - 1 species.", S - sp.S.Half),
        ("exclusion", "Exclusion begins halfway from two species to one.", sp.Rational(3, 2)),
    ):
        last = Step(text, equation(expected, level))
        out.add(f"boundary_{name}", "Sec. III B 3", *before, counted, last, expr=last.expr)


def _by_capacity(parameter: sp.Expr) -> sp.Expr:
    return cast(sp.Expr, sp.collect(sp.expand(parameter), K, sp.factor))


@functools.cache
def derive(cls: type[Parameters]) -> dict[str, Derivation]:
    """Return every formula by name."""
    out = Formulas(
        cls,
        "Leibovich et al. 2022",
        {"mean": lambda model, dps: model.sad("mean-field", dps).mean()},
        Condition(relation(r_plus, ">", r_minus), "r_plus must exceed r_minus"),
        notation=NOTATION,
    )
    why = (
        "Follow one species, of abundance n. Closure I holds the others at their mean, so the "
        "number of all individuals is"
    )
    first = _chain(RATES, n + (S - 1) * mean, why).in_symbols([a], [b + 1], c, _by_capacity)
    out.where, out.closures = {**first.where, **NET_RATE}, _closure(first)
    _mean_field(out, first)
    _mean_total(out)
    add_peaks(out, first)
    _richness(out, first)
    add_neutral(out)
    fixed_point = add_deterministic(out)
    add_classical(out, fixed_point)
    return out
