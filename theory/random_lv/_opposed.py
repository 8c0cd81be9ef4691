"""The noiseless solution for gamma < 0, where a species' effect returns to hold it back.

Then a > 1, so a community can be bounded at mu < -1 although it is not at sigma = 0, and `_branch`
has nothing to follow. Here sigma is fixed instead. The equation for chi has one positive root a,
and that for q gives one state for each mean abundance. The mu that such a state needs falls as the
mean rises, to a limit or to a fold; below that mu, growth is unbounded.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import cast

import numpy as np

from theory._numerics.errors import ConvergenceError, RefusalError
from theory._numerics.roots import root_between
from theory._numerics.types import R
from theory.random_lv import _branch
from theory.random_lv._equations import Equations, State
from theory.random_lv._site import RAMP, Site

# At gamma = -1 rounding grows as sigma.
MAX_SIGMA = 1e5


def _state(equations: Equations[R], sigma: R, t0: R, tau: R, moments: list[R]) -> State[R]:
    a = (1 + (1 - 4 * equations.gamma * sigma**2 * moments[2]) ** 0.5) / 2
    return State(t0, sigma * moments[1] ** 0.5 / a, tau, a, sigma, moments)


def _variance(equations: Equations[R], state: State[R]) -> R:
    """Return what tau^2 must be, by the equation for q."""
    return equations.spread**2 / state.a + state.rho**2


def _excess(equations: Equations[R], state: State[R]) -> R:
    """Return the residual of the mean's equation."""
    return state.a * state.t0 + equations.mu * state.moments[0] - equations.capacity * state.a**0.5


def linearised(equations: Equations[R], sigma: R, t0: R, tau: R) -> tuple[State[R], list[list[R]]]:
    """Return the state, and for the equations of the mean and of q: the residual and its slopes."""
    moments, by_t0, by_tau = equations.site.averages(t0, tau)
    state = _state(equations, sigma, t0, tau, moments)
    a, variance = state.a, _variance(equations, state)
    mean, q = [_excess(equations, state)], [tau * tau - variance]
    for (dA, dB, dC), dt0, dtau in ((by_t0, 1, 0), (by_tau, 0, 1)):
        da = -equations.gamma * sigma**2 * dC / (2 * a - 1)
        mean.append(a * dt0 + equations.mu * dA + (t0 - equations.capacity / (2 * a**0.5)) * da)
        q.append(2 * tau * dtau - (sigma / a) ** 2 * dB + (variance + state.rho**2) * da / a)
    return state, [mean, q]


def _rising_root(f: Callable[[float], float], start: float, top: float = math.inf) -> float:
    """Return where `f` rises through zero, by steps that double; `top` if it has not by there."""
    x, step = min(start, top), 0.5
    known = {x: f(x)}
    upward = known[x] < 0
    while (known[x] < 0) == upward:
        if upward and x == top:
            return top
        last, x = x, min(x + step, top) if upward else x - step
        known[x], step = f(x), min(2 * step, 8)
    return root_between(lambda v: known[v] if v in known else f(v), last, x, 1e-15)


def _centred(equations: Equations[float], sigma: float, A: float, tau: float) -> State[float]:
    """Return the state whose reduced mean is A; being convex, it takes Newton's steps safely."""
    site = cast(Site, equations.site)
    t0, close = float(site.inverse(np.array(A))), False
    for _ in range(1000):
        moments = site.averages(t0, tau)[0]
        if close:
            return _state(equations, sigma, t0, tau, moments)
        t0, close = t0 - (moments[0] - A) / moments[2], abs(moments[0] - A) < 1e-9 * A
    raise ConvergenceError("the field that gives a mean abundance did not converge")


def _with_mean(equations: Equations[float], sigma: float, log_A: float) -> State[float]:
    """Return the state that has this reduced mean, and satisfies the equations for q and chi."""
    A = math.exp(log_A)

    def surplus(log_tau: float) -> float:
        state = _centred(equations, sigma, A, math.exp(log_tau))
        return 2 * log_tau - math.log(_variance(equations, state))

    guess = math.hypot(equations.spread, min(sigma, 1) * A)
    return _centred(equations, sigma, A, math.exp(_rising_root(surplus, math.log(guess))))


def _needed_mu(equations: Equations[float], state: State[float]) -> float:
    return -_excess(dataclasses.replace(equations, mu=0), state) / state.moments[0]


def _uncoupled(equations: Equations[float], sigma: float) -> float | None:
    """Return ln A without interactions; None if they are too weak, or species too rare, to act."""
    if sigma > MAX_SIGMA:
        raise RefusalError(f"sigma={sigma:g} is too large: with gamma < 0 it may be {MAX_SIGMA:g}")
    A, B, _, _ = equations.site.averages(equations.capacity, equations.spread)[0]
    return None if sigma < _branch.WEAK or B < _branch.RARE else math.log(A)


@functools.lru_cache(maxsize=1024)
def _mu_at_infinity(gamma: float, sigma: float) -> float:
    """Return the mu at which the mean is infinite, and capacities and immigration negligible."""
    bare = Equations(RAMP, 0.0, 0.0, 0.0, gamma=gamma)
    return _needed_mu(bare, _with_mean(bare, sigma, 0))


def _edge(equations: Equations[float], sigma: float, start: float) -> tuple[float, float]:
    """Return the least mu that has a solution, and ln A there."""
    scale = abs(equations.capacity) + equations.spread + equations.site.width
    far = math.log(100 * _branch.FAR * scale)
    if equations.capacity >= 0:
        return _mu_at_infinity(equations.gamma, sigma), far

    def folding(log_A: float) -> float:
        state = _with_mean(equations, sigma, log_A)
        there = dataclasses.replace(equations, mu=_needed_mu(equations, state))
        (_, m_t, m_tau), (_, q_t, q_tau) = linearised(there, sigma, state.t0, state.tau)[1]
        return (m_tau * q_t - m_t * q_tau) / state.tau

    fold = _rising_root(folding, start, far)
    return _needed_mu(equations, _with_mean(equations, sigma, fold)), fold


def least_mu(equations: Equations[float], sigma: float) -> float:
    """Return the mu below which growth is unbounded."""
    sigma = max(sigma, _branch.WEAK)
    start = _uncoupled(equations, sigma)
    return -math.inf if start is None else _edge(equations, sigma, start)[0]


def solutions(equations: Equations[float], sigma: float) -> list[State[float]]:
    """Return the solution that continues from large mu, or none."""
    start = _uncoupled(equations, sigma)
    if start is None:
        return _branch.solutions(dataclasses.replace(equations, gamma=0), sigma)
    least, top = _edge(equations, sigma, start)
    if equations.mu <= least:
        return []
    log_A = _rising_root(lambda x: _excess(equations, _with_mean(equations, sigma, x)), start, top)
    return [_with_mean(equations, sigma, log_A)] if log_A < top else []
