"""The mean-field occupancy of Eq. A4, and the fluctuations around it."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import overload

import numpy as np
import scipy

from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise, converged, exact, to_mp
from theory._numerics.roots import refine, root_between
from theory._numerics.types import Context, Mpf, Real
from theory.presence_absence._rates import Parameters, exact_row, quenched, traits

APPROXIMATIONS = ("paper", "corrected")
FORMS = ("gaussian", "bernoulli", "full")
MAX_STIFFNESS = 1e280


def stiffness(model: Parameters) -> tuple[Fraction, Fraction]:
    """Return ``mu_K/omega`` and ``mu_c mu_K/omega``, the only way that these three act."""
    gain = exact(model.mu_K) / exact(model.omega)
    loss = gain * exact(model.mu_c)
    if max(gain, abs(loss)) > MAX_STIFFNESS:
        raise RefusalError(
            f"mu_K/omega or mu_c mu_K/omega is beyond {MAX_STIFFNESS:g}: use a larger omega"
        )
    return gain, loss


def _folded(model: Parameters) -> tuple[int, Fraction, Fraction]:
    """Write Eq. A4 for the smaller of m and 1 - m, whose log-odds y are negative.

    It is ``y + loss expit(y) = level + sign ln(lam)``, and the log-odds of m are ``sign y``.
    """
    gain, loss = stiffness(model)
    if loss < 0:
        raise RefusalError(
            "the mean field is for competition, and the mean of c is negative: "
            "use method='exact', or simulate"
        )
    if float(gain - loss / 2) + math.log(model.lam) > 0:
        return -1, loss - gain, loss
    return 1, gain, loss


@overload
def log_odds(model: Parameters, ctx: None = None) -> float: ...
@overload
def log_odds(model: Parameters, ctx: Context) -> Mpf: ...
def log_odds(model: Parameters, ctx: Context | None = None) -> Real:
    """Return ``ln(m/(1 - m))`` as a float, or as a number of `ctx`."""
    sign, level, loss = _folded(model)
    a, b = float(level) + sign * math.log(model.lam), float(loss)

    def excess(y: float) -> float:
        return float(y - a + b * scipy.special.expit(y))

    y = min(a, 1.0)
    if a > -800 and excess(y) > 0:
        low = min(a, -math.log(b + 1)) - 2
        y = root_between(excess, low, y, 1e-16)
    elif a <= -800:
        y = a
    if ctx is None:
        return sign * y
    height, slope = to_mp(ctx, level) + sign * ctx.log(to_mp(ctx, model.lam)), to_mp(ctx, loss)

    def step(y: Mpf) -> Mpf:
        p = 1 / (1 + ctx.exp(-y))
        return (y - height + slope * p) / (1 + slope * p * (1 - p))

    return sign * refine(ctx, step, y, "the mean-field occupancy", newton=True, spare=4, unit=1)


@overload
def shares(model: Parameters, ctx: None = None) -> tuple[float, float]: ...
@overload
def shares(model: Parameters, ctx: Context) -> tuple[Mpf, Mpf]: ...
def shares(model: Parameters, ctx: Context | None = None) -> tuple[Real, Real]:
    """Return m and 1 - m, each with all its digits."""
    if ctx is None:
        odds = log_odds(model)
        return float(scipy.special.expit(odds)), float(scipy.special.expit(-odds))
    x = log_odds(model, ctx)
    return 1 / (1 + ctx.exp(-x)), 1 / (1 + ctx.exp(x))


def square_ratio(model: Parameters, approximation: str) -> Fraction:
    """Return r in ``sum_j x_j^2 ~ r sum_j x_j``, where ``x_j = c_ij K_j/mu_K``.

    Only Appendix B uses B3. Appendix C takes the ratio of the means, as the corrected form does.
    """
    mu_c, cv = exact(model.mu_c), exact(model.sigma_K) / exact(model.mu_K)
    if not mu_c or (approximation == "paper" and not cv):
        return mu_c
    return (mu_c / model.S + exact(model.sigma_c) ** 2 / mu_c) * (1 + cv**2)


def threshold(model: Parameters, approximation: str, ctx: Context) -> Mpf:
    """Return Delta, the number of species above the mean that makes the regime noisy."""
    m, rest = shares(model, ctx)
    return to_mp(ctx, model.S * square_ratio(model, approximation) / 2) * m * rest


def kappa_of(K: np.ndarray, c: np.ndarray, mu_K: float, odds: float, form: str) -> np.ndarray:
    """Return kappa_i for an array of communities, where m has the log-odds `odds`."""
    with np.errstate(over="ignore", invalid="ignore"):
        x = c * (K / mu_K)[..., None, :]
        m, rest = scipy.special.expit([odds, -odds])
        if form == "gaussian":
            x = m * x + m * rest / 2 * x * x
        elif form == "bernoulli":
            log_m, log_rest = scipy.special.log_expit([odds, -odds])
            small = np.log1p(m * np.expm1(x.clip(-1, 1)))
            x = np.where(np.abs(x) < 1, small, np.logaddexp(log_rest, log_m + x))
        result = K - mu_K * x.sum(axis=-1)
    if not np.isfinite(result).all():
        raise RefusalError("kappa is beyond float64 for these K and c: pass dps=")
    return result


def _precise_kappa(
    model: Parameters, rows: Iterable[int], form: str, dps: int
) -> tuple[Precise, ...]:
    scale, table = exact(model.mu_K), [exact_row(model, i) for i in rows]

    def compute(ctx: Context) -> tuple[Mpf, ...]:
        if form == "full":
            return tuple(to_mp(ctx, own - sum(effects)) for own, effects in table)
        m, rest = shares(model, ctx)

        def term(effect: Fraction) -> Mpf:
            x = to_mp(ctx, effect / scale)
            if form == "gaussian":
                return m * x + m * rest * x * x / 2
            return ctx.log1p(m * ctx.expm1(x)) if x > -1 else ctx.log(rest + m * ctx.exp(x))

        terms = {effect: term(effect) for effect in {e for _, row in table for e in row}}
        return tuple(
            to_mp(ctx, own) - to_mp(ctx, scale) * ctx.fsum(terms[e] for e in effects)
            for own, effects in table
        )

    return converged(compute, dps, "kappa")


def kappa(model: Parameters, form: str, dps: int | None) -> np.ndarray:
    """Return kappa_i of each species of one community."""
    if quenched(model):
        raise RefusalError(
            "kappa_i belongs to one community, and this model's traits are random: "
            "use model.draw(rng=...).kappa()"
        )
    K, c = traits(model)
    # Equal rows have equal values, which spares a large uniform community most of the work.
    uniform = np.ptp(K) == 0 and not model._exact_arrays
    rows = np.column_stack([K, np.sort(c, axis=1) if uniform else np.arange(model.S)])
    _, first, copies = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    if dps is not None:
        return np.array(_precise_kappa(model, first, form, dps), dtype=object)[copies.ravel()]
    result = kappa_of(K, c, model.mu_K, 0 if form == "full" else log_odds(model), form)[first]
    # The sign of kappa decides the regime, so it must not be left to cancellation.
    close = np.abs(result) < 1e-4 * (K + np.abs(c.clip(max=0)) @ K)[first]
    if close.any():
        result[close] = _precise_kappa(model, first[close], form, 17)
    return result[copies.ravel()]
