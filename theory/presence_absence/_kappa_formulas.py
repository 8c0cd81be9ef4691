"""The derivation of kappa, whose sign tells whether a species holds its place."""

import dataclasses

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.statement import Step, equation
from theory.presence_absence import _rates
from theory.presence_absence._symbols import (
    VARIANCE,
    S,
    i,
    j,
    m,
    mu_K,
    normal_cumulants,
    omega,
    var_m,
)

K, c, s = map(sp.IndexedBase, "Kcs")
x, kappa = sp.symbols("x_j kappa_i")
ROW = (j, 0, S - 1)


@dataclasses.dataclass(frozen=True)
class Kappa:
    """``kappa_i = own - mu_K sum_j term``, with `term` in ``x_j = strength K_j c_ij/mu_K``."""

    own: sp.Expr
    strength: sp.Expr
    term: sp.Expr
    steps: tuple[Step, ...]


def add_kappa(out: Formulas) -> dict[str, Kappa]:
    """Add kappa for each law of the competitors' presence, and return those by name."""
    pressure, K_eff = sp.symbols("pressure K_eff")
    capacity = sp.expand(-omega * _rates.log_extinction(K[i], pressure, omega))
    own, strength = capacity.subs(pressure, 0), -capacity.diff(pressure)
    effect = strength * K[j] * c[i, j] / mu_K
    g, E = sp.Function("g"), sp.Function("E")
    start = (
        Step(
            "Species j is present (s_j = 1) or not (s_j = 0), and acts on each other species i "
            "by c_ij. The exponent of the extinction rate of i holds its effective capacity",
            equation(K_eff, capacity.subs(pressure, sp.Sum(K[j] * c[i, j] * s[j], ROW))),
        ),
        Step(
            "With E the mean over the others' presence, i holds its place if this is positive.",
            equation(kappa, -mu_K * sp.log(E(sp.exp(-K_eff / mu_K)))),
        ),
        Step(
            "For independent species the mean is a product, so its logarithm is a sum of terms",
            sp.Tuple(equation(g(x), sp.log(E(sp.exp(x * s[j])))), equation(x, effect)),
        ),
    )
    bernoulli = sp.log(sum(q * sp.exp(x * at) for at, q in ((0, 1 - m), (1, m))))
    forms = {
        "full": (
            "Appendix B 1, C 1",
            "If all species are present,",
            sp.expand_log(bernoulli.subs(m, 1), force=True),
        ),
        "gaussian": (
            "Eq. B2, Appendix C 2",
            "Take s_j as normal, with the mean m of Eq. A4 and the variance var_m. Completing the "
            "square in the integral gives",
            normal_cumulants(x, m, var_m),
        ),
        "bernoulli": (
            "Appendix D",
            "If each species is present with the chance m of Eq. A4,",
            bernoulli,
        ),
    }
    counted = Condition(relation(i, "<", S), "species count from 0 to S - 1")
    found = {}
    for name, (source, text, term) in forms.items():
        spread = [equation(var_m, VARIANCE[var_m])] * term.has(var_m)
        steps = (
            *start,
            Step(text, sp.Tuple(equation(g(x), term), *spread)),
            Step("Sum over the competitors.", equation(kappa, own - mu_K * sp.Sum(term, ROW))),
        )
        out.add(f"kappa_{name}", source, *steps, where={x: effect}, needs=[counted])
        found[name] = Kappa(own, strength, term, steps[:-1])
    return found
