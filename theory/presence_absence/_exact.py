"""The exact stationary law: in closed form for equal species, else by the master equation."""

import math

import numpy as np

from theory._distributions.base import Discrete
from theory._distributions.precise_tables import GUARD, finite_law
from theory._distributions.tables import Tabulated
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, context, export, to_mp
from theory._numerics.types import Floats, Mpf
from theory.presence_absence import _homogeneous, _master
from theory.presence_absence._rates import Parameters, homogeneous, own_arrays, quenched


def _joint(model: Parameters, dps: int | None) -> _master.Joint:
    if quenched(model):
        raise RefusalError(
            "an exact law belongs to one community, and this model's traits are random: use "
            "mean_richness(), occupancy('quenched'), method='mean-field', sim.simulate, or up to "
            f"S={_master.MAX_SPECIES} model.draw(rng=...)"
        )
    return _master.solve(model, dps)


def _array(values: list[Mpf], dps: int | None) -> np.ndarray:
    if dps is None:
        return np.array(list(map(float, values)))
    return np.array([export(value, dps) for value in values], dtype=object)


def richness(model: Parameters, dps: int | None) -> Discrete[float | Precise]:
    """Return the law of the number of species present."""
    if homogeneous(model):
        return _homogeneous.richness(model, dps)
    joint = _joint(model, dps)
    weights = joint.richness()
    if dps is None:
        return Tabulated(_array(list(map(joint.ctx.log, weights)), None))
    return finite_law(weights, dps)


def occupancy(model: Parameters, dps: int | None) -> Floats | Precise:
    """Return each species' probability of presence, or one number if no array was given."""
    if not homogeneous(model):
        return _array(_joint(model, dps).occupancy(), dps)
    mean = richness(model, dps and dps + 3).mean()
    value = (
        min(mean / model.S, 1.0)
        if dps is None
        else export(to_mp(context(dps + 10), mean) / model.S, dps)
    )
    return np.full(model.S, value) if own_arrays(model) else value


def joint_pmf(
    model: Parameters, states: np.ndarray, dps: int | None, log: bool
) -> Floats | Precise:
    """Return the probability of each row of `states`, or of the one state that it is."""
    rows = np.atleast_2d(states).astype(np.int64)
    if homogeneous(model):
        S, counts = model.S, rows.sum(axis=1).tolist()
        # Digits to spare for the size of the logarithm, which exp turns into relative error.
        size = 1 + S * (abs(math.log(model.lam)) + model.mu_K / model.omega * (1 + abs(model.mu_c)))
        digits = dps and dps + 3 + int(math.log10(min(size, 1e300)))
        ctx, law = context((digits or 17) + GUARD), richness(model, digits)
        found = {n: to_mp(ctx, law.logpmf(n)) - ctx.log(ctx.binomial(S, n)) for n in set(counts)}
        values = [found[n] if log else ctx.exp(found[n]) for n in counts]
    else:
        joint = _joint(model, dps)
        codes = (rows << np.arange(model.S)).sum(axis=1).tolist()
        values = [joint.log(code) if log else joint.probabilities[code] for code in codes]
    result = _array(values, dps)
    return result if states.ndim == 2 else result.tolist()[0]
