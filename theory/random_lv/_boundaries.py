"""Each boundary, as a function of the model that changes sign there."""

import dataclasses
import itertools

import numpy as np

from theory._core.curves import Curve
from theory.random_lv import _cavity, _laws
from theory.random_lv._branch import State
from theory.random_lv._parameters import Parameters


def _state(model: Parameters) -> State[float] | None:
    """Return the solution, held near its last value where growth is unbounded.

    A margin then has no false zero at the edge of that phase.
    """
    found = _cavity.states(model)
    if not found and (last := _cavity.end(model)) is not None:
        found = _cavity.states(model.subs(sigma=0.999 * last.sigma))
    return found[0] if found else None


def _replicon(model: Parameters) -> float:
    state = _state(model)
    return 1.0 if state is None or _cavity.is_empty(model) else float(state.replicon)


def _headroom(model: Parameters) -> float:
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


MARGINS = {"symmetry-breaking": _replicon, "unbounded": _headroom, "secondary-maximum": _bimodality}


def _solvable(model: Parameters) -> Parameters:
    """Step out of the sliver above mu = -1 that the solver refuses, which a root search enters."""
    return model.subs(mu=-1) if 0 < 1 + model.mu < _cavity.NEAREST else model


def margin(name: str, model: Parameters) -> float:
    """Return a number that is zero on the boundary `name`."""
    return MARGINS[name](_solvable(model))


def bounded_part(model: Parameters, curve: Curve) -> Curve:
    """Drop the points of a curve that lie where growth is unbounded, or on the edge of it."""

    def bounded(point: np.ndarray) -> bool:
        x, y = point
        nearby = ({curve.x_name: x, curve.y_name: y * (1 + side)} for side in (-1e-6, 1e-6))
        return all(_cavity.states(_solvable(model.subs(**values))) for values in nearby)

    pieces = (
        np.array(list(points))
        for branch in curve.branches
        for kept, points in itertools.groupby(branch, bounded)
        if kept
    )
    return dataclasses.replace(curve, branches=tuple(pieces))
