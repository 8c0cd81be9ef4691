"""The quenched mean field, from the rates and the laws of the traits."""

import functools
from collections.abc import Callable

import sympy as sp

from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise
from theory._numerics.types import Real
from theory._symbolic.conditions import Condition, relation
from theory._symbolic.formulas import Formulas
from theory._symbolic.setting import Given
from theory._symbolic.short import Where
from theory._symbolic.statement import Step, defining, equation
from theory.presence_absence import _ensemble, _quenched, _rates
from theory.presence_absence._quenched_precise import precisely
from theory.presence_absence._rates import Parameters
from theory.presence_absence._regime_formulas import gamma_law, l_K, lognormal_law, z_K
from theory.presence_absence._symbols import S, lam, mu_K, omega, sigma_c, sigma_K

A, B, K_i, u, x = sp.symbols("A B K_i u x", positive=True)
H, z = sp.symbols("H z", real=True)
H_mean, shape, scale, g, f, p = sp.symbols("H_mean k_H theta_H g f_K p")
E = sp.Function("E")
ANY_SPREAD = (
    "A trait without spread stands at its mean, which the subscript 0 marks, and its integral "
    "drops out. So for any spreads,"
)
SOURCE = "beyond Eq. A4: the quenched mean field"
# A formula's value by the numerical code, or None.
_Method = Callable[[Parameters, Given, int | None], Real | None]


def _presence() -> tuple[sp.Expr, tuple[Step, ...]]:
    """Return the chance that a species is present under a fixed load, and the steps to it."""
    rate = sp.Symbol("R")
    extinction = sp.exp(_rates.log_extinction(K_i, H, omega))
    flows = equation(lam * (1 - p), rate * p)
    (root,) = sp.solve(flows, p)
    chance = root.subs(rate, extinction)
    return chance, (
        Step(
            "A species of capacity K_i bears the load H, the sum of K_j c_ij over the others that "
            "are present. It dies out at the rate",
            equation(rate, extinction),
        ),
        Step("Assume that H stays fixed. Then arrivals balance extinctions.", flows),
        Step("So the species is present with the chance", equation(p, chance)),
    )


def _load() -> tuple[Where, tuple[Step, ...]]:
    """Return the gamma law of H, and the steps to it."""
    one_shape, one_scale, _ = gamma_law()
    # As s_j^2 = s_j, a term K_j c_ij s_j has the moments E(c) A and E(c^2) B.
    first, second = one_shape * one_scale * A, one_shape * (one_shape + 1) * one_scale**2 * B
    mean = (S - 1) * first
    variance = (S - 1) / S * sp.expand(S * (second - first**2)).subs(S, sp.oo)
    law = {
        g: u ** (shape - 1) * sp.exp(-u) / sp.gamma(shape),
        shape: H_mean / scale,
        scale: variance / mean,
        H_mean: mean,
    }
    return law, (
        Step(
            "With E the mean over species, define",
            sp.Tuple(equation(A, E(K_i * p)), equation(B, E(K_i**2 * p))),
        ),
        Step(
            "Assume that the S - 1 terms of H are independent, and that c_ij does not affect "
            "whether j is present. Leaving out a part of order 1/S in the variance,",
            sp.Tuple(equation(H_mean, mean), equation("var_H", variance)),
        ),
        *defining(
            {key: law[key] for key in (scale, shape, g)},
            "Assume that H has the gamma law of these moments. So H is theta_H times u, whose "
            "density is g.",
        ),
    )


class _Averages:
    """Writes means over the load and the capacity, and collects their short symbols.

    A chance's subscript says where K and H stand: 0 for the mean, or the variable of an integral.
    """

    def __init__(self, chance: sp.Expr, load: Where) -> None:
        self._chance = chance
        bell = sp.exp(-(z**2) / 2) / sp.sqrt(2 * sp.pi)
        score = (sp.log(mu_K * x) - l_K) / z_K
        self.capacity = {f: bell * score.diff(x), z: score, **lognormal_law()}
        self.where = {**load, **self.capacity}

    def chances(self, name: str) -> dict[sp.Symbol, sp.Expr]:
        """Return p at the capacity of this subscript, under the mean load and under any."""
        K = {"0": mu_K, "x": mu_K * x, "i": K_i}[name]
        loads = {"0": H_mean, "u": scale * u}
        found = {
            sp.Symbol(f"p_{name}{key}"): self._chance.subs({K_i: K, H: load})
            for key, load in loads.items()
        }
        self.where |= found
        return found

    def over_load(self, name: str, power: int) -> sp.Expr:
        """Return the mean of ``p**power`` at the capacity of this subscript."""
        fixed, varied = (chance**power for chance in self.chances(name))
        return sp.Piecewise(
            (fixed, sp.Eq(sigma_c * H_mean, 0)), (sp.Integral(g * varied, (u, 0, sp.oo)), True)
        )

    def over_both(self, of_K: int, of_p: int) -> sp.Expr:
        """Return the mean of ``K**of_K * p**of_p`` where both traits vary."""
        _, varied = self.chances("x")
        ranges = (u, 0, sp.oo), (x, 0, sp.oo)
        return mu_K**of_K * sp.Integral(f * g * x**of_K * varied**of_p, *ranges)

    def __call__(self, of_K: int, of_p: int) -> sp.Expr:
        """Return the mean of ``K**of_K * p**of_p``."""
        equal, varied = sp.symbols("p_0 p_x" if of_p == 1 else "q_0 q_x")
        self.where |= {equal: self.over_load("0", of_p), varied: self.over_load("x", of_p)}
        return mu_K**of_K * sp.Piecewise(
            (equal, sp.Eq(sigma_K, 0)), (sp.Integral(f * x**of_K * varied, (x, 0, sp.oo)), True)
        )


def _by_method(
    cls: type[Parameters], method: _Method
) -> Callable[[Given, int | None], Real | None]:
    """Return a formula's shortcut, which applies unless the user has given A or B."""

    def shortcut(given: Given, dps: int | None) -> Real | None:
        if given.keys() & {"A", "B"}:
            return None
        return method(cls(**{k: given[k] for k in cls._domains() if k in given}), given, dps)

    return shortcut


def _moment(power: int, model: Parameters, dps: int | None) -> float | Precise:
    """Return A or B."""
    if dps is not None:
        return precisely(model, lambda mean: mean.in_own_units(power), dps)
    found = _quenched.solve(model).moments
    return model.mu_K * (found.A if power == 1 else model.mu_K * found.B)


def _solved(power: int, model: Parameters, dps: int) -> float | Precise:
    """Return A or B for a formula that is evaluated as it is written."""
    if model.sigma_K and _rates.random_c(model):
        raise RefusalError(
            "with both sigma_c and sigma_K, A and B are known in float64 only, so this formula "
            "takes neither dps nor further algebra: use the model's methods"
        )
    return _moment(power, model, dps)


def _single_integrals(given: Given) -> None:
    """Refuse a double integral in mpmath, which would take hours."""
    if given.keys() & {"A", "B"} and given.get("sigma_c") and given.get("sigma_K"):
        raise RefusalError(
            "with both sigma_c and sigma_K this is a double integral, which is evaluated at the "
            "solution alone: leave A and B out"
        )


def _add_lagging(out: Formulas, rate: Step) -> None:
    """Add the occupancy under a load that comes and goes."""
    turnover = sp.Symbol("nu", nonnegative=True)
    held, after, R = sp.Symbol("p_nu", positive=True), sp.Symbol("p_H"), rate.expr.lhs
    flows = equation(lam * (1 - after) + turnover * lam * (p - after), R * after)
    (conditional,) = sp.solve(flows, after)
    faster = (1 + turnover) * lam / ((1 + turnover) * lam + R)
    averaged = equation(p, sp.cancel(conditional / faster) * held)
    (root,) = sp.solve(averaged, p)
    out.add(
        "fluctuating_presence",
        "beyond Eq. A4: a load that fluctuates",
        rate,
        Step(
            "Assume that H is drawn anew at the rate nu lam, whatever the species does; nu is the "
            "competitors' turnover. Its chance p_H under one load then relaxes to the mean p as "
            "well.",
            flows,
        ),
        Step("With E the mean over the load, define", equation(held, E(faster))),
        Step("Solve for p_H, and take its mean.", averaged),
        Step("So the species is present with the chance", equation(p, root)),
        needs=[Condition(relation(held, "<=", 1), "p_nu is a probability")],
    )


def add_quenched(cls: type[Parameters], out: Formulas) -> None:
    """Add the chance of presence, its means, and the equations of A and B."""
    chance, start = _presence()
    out.add("quenched_presence", SOURCE, *start)
    _add_lagging(out, start[0])

    load, law = _load()
    mean = _Averages(chance, load)
    moments = {A: mean(1, 1), B: mean(2, 1)}
    _, (p_xu, chance_xu) = mean.chances("x").items()
    steps = (
        *start,
        *law,
        *defining(
            mean.capacity,
            "A capacity is mu_K times x. Its logarithm is normal, so x has the density f_K, with "
            "the normal score z.",
        ),
        Step("At x and u, a species is present with the chance", equation(p_xu, chance_xu)),
        Step(
            "Average over both. That closes the equations for A and B.",
            sp.Tuple(*(equation(s, mean.over_both(k, 1)) for k, s in enumerate(moments, 1))),
        ),
    )

    def add(name: str, *last: Step, method: _Method, where: Where | None = None) -> None:
        # A derivative that followed A and B would take minutes to evaluate, so they must be held.
        out.add(
            name,
            SOURCE,
            *steps,
            *last,
            where={**mean.where, **(where or {})},
            solved={str(s): functools.partial(_solved, k) for k, s in enumerate(moments, 1)},
            guard=None if name == "quenched_occupancy" else _single_integrals,
            shortcut=_by_method(cls, method),
        )

    for power, (symbol, value) in enumerate(moments.items(), 1):
        last = Step(ANY_SPREAD, equation(symbol, value))
        method = functools.partial(lambda k, model, _, dps: _moment(k, model, dps), power)
        add(f"quenched_{symbol}", last, method=method)

    def at_capacity(model: Parameters, given: Given, dps: int | None) -> float | None:
        if dps is not None:
            return None
        return float(_ensemble.occupancy_at(model, "quenched", float(given["K_i"]), None))

    own = mean.over_load("i", 1)
    (varied,) = own.atoms(sp.Integral)
    _, (p_iu, chance_iu) = mean.chances("i").items()
    add(
        "quenched_occupancy",
        Step(
            "Over draws of its interactions, a species of capacity K_i has the occupancy",
            sp.Tuple(equation("p_i", varied), equation(p_iu, chance_iu)),
        ),
        Step(ANY_SPREAD, equation("p_i", own)),
        method=at_capacity,
    )

    first, second = sp.symbols("m_1 m_2")
    means = {first: mean(0, 1), second: mean(0, 2)}
    add(
        "quenched_richness",
        Step(
            "The mean number of species is S times the mean occupancy, which is",
            equation(first, mean.over_both(0, 1)),
        ),
        Step(ANY_SPREAD, equation("M", S * first)),
        method=lambda model, _, dps: _ensemble.mean_richness(model, "quenched", dps),
        where=means,
    )
    add(
        "quenched_freezing",
        Step(
            "Freezing is four times the variance of p, whose moments over species are",
            sp.Tuple(*(equation(s, mean.over_both(0, k)) for k, s in enumerate(means, 1))),
        ),
        Step(ANY_SPREAD, equation("alpha", 4 * (second - first**2))),
        method=lambda model, _, dps: _ensemble.freezing(model, "quenched", dps),
        where=means,
    )
