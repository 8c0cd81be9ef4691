"""The closed forms without noise, for any correlation gamma of alpha_ij with alpha_ji."""

import dataclasses
from collections.abc import Mapping

import sympy as sp

from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.setting import Published, Solved
from theory._symbolic.statement import Step, equation
from theory.diffusion._derivation import P
from theory.random_lv import _rates
from theory.random_lv import _site_formulas as one
from theory.random_lv._ensemble_formulas import (
    NORMAL,
    Averages,
    Delta,
    K,
    W,
    averages,
    b_0,
    mean,
    mu,
    q,
    s,
    sigma_K,
    zero,
)
from theory.random_lv._functions import LINE, z
from theory.random_lv._parameters import Parameters
from theory.random_lv._site_formulas import D, N, Reached, Site, a, b, chi, lam, listed, sigma

gamma = sp.Symbol("gamma", real=True)
# Where the boundaries have closed forms.
ALIKE = (*zero(sigma_K), Condition(relation(K, ">", 0), "this formula needs K > 0"))


class _Alike(Published):
    """The setting of a boundary, where sigma_K need not be given as the 0 that it must be."""

    def defaults(self) -> dict[str, float]:
        return super().defaults() | {"sigma_K": 0.0}


def _at_rest() -> tuple[sp.Expr, Reached]:
    """Return the stiffness a, and the abundance of a species that survives."""
    K_0, h, h_S, y = one.K_0, one.h, one.h_S, one.y
    forth, back = sigma * z, sigma * sp.nsimplify(_rates.mirrored(z, y, gamma))
    # The product is linear in y, whose mean is zero.
    covariance = sp.integrate((forth * back).subs(y, 0) * NORMAL, LINE)
    felt = h_S - covariance * chi * N
    growth = sp.Poly(sp.cancel(_rates.drift(N, 0, K_0, felt) / N), N)
    named = {a: -growth.nth(1), b: growth.nth(0)}
    steps = (
        Step(
            "Take one species, of abundance N and capacity K_0, in the field h: the summed "
            "competition of the others. Without noise or immigration it changes at the rate",
            _rates.drift(N, 0, K_0, h),
        ),
        Step(
            "Let z and y be independent and standard normal. The two interactions of a pair "
            "depart from their mean by these amounts, over the root of S.",
            sp.Tuple(forth, back),
        ),
        Step(
            "Without this species the field is h_S. The others give way by their mean response "
            "chi through one interaction of the pair, and that returns through the other. By the "
            "mean product of the two, at a fixed point",
            equation(h, felt),
        ),
        Step("So the growth rate is b - a N, with", listed(named)),
    )
    (survivor,) = sp.solve(b - a * N, N)
    return named[a], Reached(survivor, steps)


def _density(found: Averages) -> Step:
    (there,) = sp.solve(found.survivor.subs(b, found.where[b]) - N, z)
    text = "A survivor's abundance is linear in z. Leaving out the extinct species, the density is"
    return Step(text, equation(P(N), NORMAL.subs(z, there) * there.diff(N)))


def _in_delta(found: Averages) -> dict[sp.Symbol, sp.Expr]:
    """Return a and sigma in terms of Delta, where interactions alone spread the field."""
    ratio = sp.Symbol("g", positive=True)
    variance = (found.where[s] ** 2).subs({sigma_K: 0, q: found.values[q]})
    (gain,) = sp.solve(sp.cancel(variance / s**2).subs(sigma, ratio * a) - 1, ratio)
    (stiffness,) = sp.solve(
        found.where[a].subs(chi, found.values[chi]).subs(sigma, gain * a) - a, a
    )
    return {a: stiffness, sigma: gain * stiffness}


def _boundaries(out: Formulas, found: Averages) -> None:
    solved, integrals = _in_delta(found), {w: found.where[w] for w in reversed(W)}
    alike = Step("If sigma_K is zero, the equations for q and chi give", listed(solved))

    margin = sp.factor(found.replicon.xreplace(solved))
    margin = sp.factor(margin.subs(W[2], integrals[W[2]]))
    (marginal,) = sp.solve(sp.numer(margin), Delta)
    at = {w: w.subs([*integrals.items(), (Delta, marginal)]) for w in W}
    out.add(
        "stability_sigma",
        "the boundary of stability",
        *found.steps,
        alike,
        found.stability,
        Step("So", equation("replicon", margin)),
        Step("It vanishes, whatever mu is, at", listed({Delta: marginal, **at})),
        Step(
            "So the fixed point is stable below",
            equation("sigma_c", sp.factor(solved[sigma].subs(at))),
        ),
        needs=(
            *zero(D, lam),
            Condition(relation(gamma, ">", -1), "the fixed point is always stable", sp.oo),
            *ALIKE,
            Condition(relation(mu, ">=", 0), "at mu < 0 growth is unbounded first"),
        ),
        solved={},
    )

    balance = equation(s * Delta, found.where[b_0].subs(mean, found.values[mean]))
    text = "Growth is unbounded where s is infinite, so that K drops out of the mean's equation."
    (least,) = sp.solve(balance.subs(K, 0), mu)
    positive = relation(sp.denom(solved[a]).subs(list(integrals.items())), ">", 0)
    for symbol, value in ((sigma, solved[sigma]), (mu, least.subs(solved))):
        out.add(
            f"unbounded_{symbol}",
            "the boundary of unbounded growth",
            *found.steps,
            alike,
            Step(text, balance),
            Step("That is a curve along which Delta runs, with", equation(f"{symbol}_u", value)),
            where=integrals,
            needs=(*zero(D, lam), *ALIKE, Condition(positive, "the curve ends above this Delta")),
            solved={},
        )


def derive(
    model: type[Parameters], symmetric: Site, solved: Solved, notation: Mapping[str, str]
) -> Formulas:
    """Return the averages, the SAD and the boundaries.

    Gamma leaves the variance of an interaction alone, so the field over species and the
    condition of stability are those of the `symmetric` site.
    """
    stiffness, survivor = _at_rest()
    text = "At a fixed point that no species can invade, the abundance is"
    found = averages(symmetric, stiffness, survivor, text)
    reason = "gamma sigma^2 chi must be below 1, or growth is unbounded"
    bounded = Condition(relation(stiffness, ">", 0), reason)
    out = Formulas(model, "Bunin 2017", solved, bounded, notation=notation)
    for name, steps in (*found.results(), ("sad", (_density(found),))):
        found.add(out, f"{name}_asymmetric", "the cavity solution", *steps)
    _boundaries(out, found)
    for name in ("stability_sigma", "unbounded_sigma", "unbounded_mu"):
        out[name] = dataclasses.replace(out[name], _setting=_Alike(model, {}, {}))
    return out
