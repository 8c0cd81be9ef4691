"""Each boundary, as a function of the model that changes sign there."""

import dataclasses
import itertools

import numpy as np

from theory._core.curves import Curve
from theory.random_lv import _cavity, _laws
from theory.random_lv._equations import State
from theory.random_lv._parameters import Parameters


def _state(model: Parameters) -> State[float] | None:
    """Return the solution, held near its last value where growth is unbounded.

    A margin then has no false zero at the edge of that phase.
    """
    found = _cavity.states(model)
    if not found and model.gamma < 0:
        least = _cavity.least_mu(model)
        found = _cavity.states(_solvable(model.subs(mu=least + 1e-3 * (1 + abs(least)))))
    elif not found and (last := _cavity.end(model)) is not None:
        found = _cavity.states(model.subs(sigma=0.999 * last.sigma))
    return found[0] if found else None


def _replicon(model: Parameters) -> float:
    state = _state(model)
    return 1.0 if state is None or _cavity.is_empty(model) else _cavity.stability(model, state)


def _headroom(model: Parameters) -> float:
    if model.gamma < 0:
        return min(model.mu - _cavity.least_mu(model), 1)
    last = _cavity.end(model)
    return -1.0 if last is None else float(min(last.sigma - model.sigma, 1))


def _bimodality(model: Parameters) -> float:
    if _cavity.is_empty(model):
        return -1.0
    state = _state(model)
    if state is None:
        # As mu falls to -1 the peak moves to infinity; a second one remains if zero is a mode.
        return 1.0 if model.lam < model.D or not model.lam else -1.0
    law = _laws.law(_cavity.site(model), state, 1.0, averaged=False)
    if isinstance(law, _laws.Atom):
        # The slightest spread would add an atom at zero, unless there is immigration.
        return -1.0 if model.lam else 1.0
    return float(law._bimodality())


MARGINS = {
    "symmetry-breaking": _replicon,
    "stability": _replicon,
    "unbounded": _headroom,
    "secondary-maximum": _bimodality,
}


def _solvable(model: Parameters) -> Parameters:
    """Step out of the sliver above mu = -1 that the solver refuses, which a root search enters."""
    return model.subs(mu=-1) if 0 < 1 + model.mu < _cavity.NEAREST else model


def margin(name: str, model: Parameters) -> float:
    """Return a number that is zero on the boundary `name`."""
    return MARGINS[name](_solvable(model._ensemble()))


def labelled(model: Parameters, curve: Curve) -> Curve:
    """Return the curve with a label that is true of asymmetric interactions too."""
    varied = "gamma" in (curve.x_name, curve.y_name)
    if MARGINS[curve.label] is not _replicon or (model._symmetric and not varied):
        return curve
    never = model.gamma == -1 and not varied
    label = "no stability boundary: at gamma=-1 the fixed point is always stable"
    return dataclasses.replace(curve, label=label if never else "stability")


def bounded_part(model: Parameters, curve: Curve) -> Curve:
    """Drop the points of a curve that lie where growth is unbounded, or on the edge of it."""

    def bounded(point: np.ndarray) -> bool:
        x, y = point
        domain = model._domains()[curve.y_name]
        ends = np.clip([y * (1 - 1e-6), y * (1 + 1e-6)], domain.low, domain.high)
        nearby = ({curve.x_name: x, curve.y_name: end} for end in ends)
        return all(_cavity.states(_solvable(model.subs(**values))) for values in nearby)

    pieces = (
        np.array(list(points))
        for branch in curve.branches
        for kept, points in itertools.groupby(branch, bounded)
        if kept
    )
    return dataclasses.replace(curve, branches=tuple(pieces))
