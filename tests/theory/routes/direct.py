"""Stationary laws straight from the rates, with no code of the product's."""

import functools
import itertools
import math
import types

import mpmath
import numpy as np
import scipy
import sympy as sp

from tests.theory.routes.generated import n, x

STATES = 90


def chain_law(birth, death, top):
    """Return the law; None if there is none, and NotImplemented if it is too long to sum."""
    weights, births = [sp.S.One], []
    while len(weights) <= STATES:
        k = len(weights) - 1
        births.append(birth.xreplace({n: sp.S(k)}) if k < top else sp.S.Zero)
        if births[-1] == 0 and k:
            break
        down = death.xreplace({n: sp.S(k + 1)})
        if not all(rate.is_positive and rate.is_finite for rate in (births[-1], down)):
            return None
        weights.append(weights[-1] * births[-1] / down)
    else:
        far = sp.lambdify(n, birth / death.subs(n, n + 1), "mpmath")(mpmath.mpf(10**9))
        if weights[-1] > 1.01 * weights[-2] and birth.is_rational_function(n):
            return None if far > 1.01 else NotImplemented
        if weights[-1] * STATES**3 > 1e-15 * weights[1] or weights[-1] > 0.8 * weights[-2]:
            return NotImplemented
        if not 0 < far < 0.99:
            return NotImplemented
    total = sum(weights)
    p = [w / total for w in weights]
    mean = sum(k * q for k, q in enumerate(p))
    flux = [up * q for up, q in zip(births, p, strict=False)]

    def passage(start, end):
        if start == end:
            return 1 / (flux[start] + (flux[start - 1] if start else 0))
        if start < end:
            return sum(sum(p[: y + 1]) / flux[y] for y in range(start, end))
        return sum(sum(p[y + 1 :]) / flux[y] for y in range(end, start))

    variance = sum((k - mean) ** 2 * q for k, q in enumerate(p))
    return types.SimpleNamespace(p=p, mean=mean, variance=variance, passage=passage)


def _coordinate(ctx, low, high, t):
    """Return x and dx/dt for a t that runs over the whole line."""
    if low == -sp.oo and high == sp.oo:
        return ctx.sinh(t), ctx.cosh(t)
    if low == -sp.oo or high == sp.oo:
        end, side = (low, 1) if high == sp.oo else (high, -1)
        return float(end) + side * ctx.exp(side * t), ctx.exp(side * t)
    share = 1 / (1 + ctx.exp(-t))
    return float(low) + float(high - low) * share, float(high - low) * share * (1 - share)


def diffusion_law(drift, variance, support):
    """Return the law, from an ODE for its potential and moments; None if there is none."""
    rates = sp.lambdify(x, [drift, variance], "mpmath")

    @functools.cache
    def at(t):
        with mpmath.workdps(70):
            place, jacobian = _coordinate(mpmath.mp, *support, mpmath.mpf(t))
            push, noise = rates(place)
            return (
                float(place),
                float(2 * push / noise * jacobian),
                float(mpmath.log(jacobian / noise)),
            )

    def slopes(t, state):
        place, rise, log = at(t)
        return [rise, *(math.exp(min(state[0] + log, 600)) * place ** np.arange(3))]

    def far(t, state):
        level = state[0] + at(t)[2]
        return (level + 2 * abs(t) + 90) * (200 - level)

    far.terminal = True
    moments, paths = [0.0] * 3, []
    for side, end in zip((-1, 1), support, strict=True):
        path = scipy.integrate.solve_ivp(
            slopes, (0, 50 * side), np.zeros(4), "DOP853", rtol=1e-12, atol=1e-13, events=far,
            dense_output=True, max_step=1,
        )  # fmt: skip
        t, state = path.t[-1], path.y[:, -1]
        decay = -side * at(t)[1] - (at(t)[2] - at(t - side)[2])
        if decay < 1e-6:
            return None
        for k, edge in enumerate(slopes(t, state)[1:]):
            rate = decay - k * bool(end.is_infinite)
            tail = float(edge / rate) if rate > 1e-6 else side**k * math.inf
            moments[k] += float(side * state[k + 1]) + tail
        paths.append(path.sol)
    total, first, second = moments
    mean = first / total
    spread = second / total - mean**2 if math.isfinite(mean) else abs(mean)
    points = {}
    for t in (-0.7, 0.4):
        place = R(at(t)[0])
        exact = scipy.optimize.brentq(
            lambda s, place=place: at(s)[0] - float(place), t - 0.3, t + 0.3, xtol=1e-15
        )
        points[place] = math.exp(paths[t > 0](exact)[0]) / float(variance.subs(x, place)) / total
    return types.SimpleNamespace(pdf=points, mean=mean, variance=spread)


def R(value):
    return sp.Rational(f"{value:.2f}")


def substituted(expr, values):
    """Return a formula's value by plain substitution, with its sums written out term by term."""

    @functools.cache
    def written_out(part):
        if isinstance(part, sp.Sum | sp.Product):
            k, low, high = part.limits[-1]
            term = part.func(part.function, *part.limits[:-1]) if part.limits[1:] else part.function
            states = range(low, min(high, STATES) + 1)
            terms = (term_at(term, k, state) for state in states)
            if isinstance(part, sp.Sum):
                return sp.Add(*terms)
            factors = list(itertools.takewhile(bool, terms))
            return sp.Mul(*factors) * int(len(factors) == len(states))
        if isinstance(part, sp.Integral):
            y, low, high = part.limits[0]
            f = sp.lambdify(y, part.function, "math")
            return sp.Float(
                scipy.integrate.quad(f, low, high, epsabs=1e-12, epsrel=1e-12, limit=200)[0]
            )
        if not part.has(sp.Sum, sp.Product, sp.Integral):
            return part
        return part.func(*map(written_out, part.args))

    @functools.cache
    def term_at(term, k, state):
        value = written_out(term.xreplace({k: sp.S(state)}))
        return value if value.is_Rational else sp.expand(value.evalf(25))

    by_name = {str(name): value for name, value in values.items()}
    filled = expr.subs({s: by_name[s.name] for s in expr.free_symbols})
    if filled.has(sp.nan, sp.zoo):
        return math.nan
    roots = {r: r.evalf(30) for r in filled.atoms(sp.Function) if type(r).__name__ == "PolyRoot"}
    return complex(written_out(filled.xreplace(roots)).evalf(20))
