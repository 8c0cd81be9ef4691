"""The island model's symbols, its rates in them, and how its paper typesets them."""

import dataclasses
from typing import cast

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.statement import Step, equation
from theory.island._rates import Rates

S = sp.Symbol("S", integer=True, positive=True)
K, mu, r_plus, r, mean, richness = sp.symbols("K mu r_plus r mean richness", positive=True)
rho, r_minus = sp.symbols("rho r_minus", nonnegative=True)
n, k, J = sp.symbols("n k J", integer=True, nonnegative=True)
a, b, c = sp.symbols("a b c")
# The law of the richness.
Q = sp.Function("Q")

NOTATION = {
    "r_plus": "r^{+}",
    "r_minus": "r^{-}",
    "mean": r"\langle n\rangle",
    "richness": r"\langle S^{*}\rangle",
    "start": "n_{0}",
    "q_s": "q_{n_{0}}",
    "w_s": "w_{n_{0}}",
    "end": "n_{1}",
    "b_tilde": r"\tilde{b}",
    "c_tilde": r"\tilde{c}",
    "x_tilde": r"\tilde{x}",
    "b_hat": r"\hat{b}",
    "n_peak": r"\tilde{n}_{+}",
    "n_trough": r"\tilde{n}_{-}",
    "n_star": "n^{*}",
    "p_star": "p^{*}",
}

# S is a count everywhere but here.
RATES: Rates[sp.Expr] = Rates(cast(int, S), K, mu, rho, r_plus, r_minus, r, 1 - rho)
INDEPENDENT, NEUTRAL = (
    dataclasses.replace(RATES, rho=at, niche=1 - at) for at in (sp.S.Zero, sp.S.One)
)
NET_RATE = {r: r_plus - r_minus}
NET = Step("A rare species alone has the net growth rate", equation(r, r_plus - r_minus))
POSSIBLE = Condition(relation(k, "<=", S), "there are only S species", sp.S.Zero)


def only_at(value: int) -> Condition:
    """Return the condition that rho has this value."""
    return Condition(relation(rho, "==", value), f"this holds at rho={value} only")


def by_competition(expr: sp.Expr) -> sp.Expr:
    """Return `expr` as a part without rho, plus rho times a product."""
    alone, competing = sp.expand(expr).as_independent(rho, as_Add=True)
    return cast(sp.Expr, alone + sp.factor(competing))
