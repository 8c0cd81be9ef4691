"""Distances between two distributions, and how much of one a run's own noise explains."""

from typing import TypeAlias, cast

import numpy as np
import scipy
from numpy.typing import ArrayLike

from sim._runs.empirical import Batched, Histogram
from sim._runs.estimates import CONFIDENCE, multiplier
from theory._core.parameters import choose
from theory._distributions.base import Continuous, Discrete, Distribution, numbers
from theory._distributions.tables import MAX_STATES, from_probabilities
from theory._numerics.errors import RefusalError
from theory._numerics.precision import Precise
from validate._sampling import cell_masses

# Levels whose quantiles resolve the body of a continuous law and both of its tails.
_LEVELS = scipy.special.expit(np.linspace(-23, 23, 461))


# A distribution, or the probabilities of 0, 1, 2, ...
Law: TypeAlias = Distribution[float | Precise] | ArrayLike
_Float64: TypeAlias = Discrete[float] | Continuous[float]


def _law(name: str, value: Law) -> _Float64:
    """Return a distribution in float64, or an array of probabilities as one."""
    if isinstance(value, Discrete | Continuous):
        return value._float64()
    if hasattr(value, "sad"):
        raise ValueError(f"{name} is a {type(value).__name__}, not a law: pass its sad()")
    if hasattr(value, "cdf"):
        raise ValueError(
            f"{name} is not one of nichelab's laws: for a law of counts, pass its probabilities, "
            "as in law.pmf(range(1000))"
        )
    array = numbers(name, value)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all() or (array < 0).any():
        raise ValueError(f"{name} must be a distribution, or a vector of probabilities >= 0")
    if abs(array.sum() - 1) > 1e-3:
        raise ValueError(f"{name} sums to {array.sum():.6g}, not 1: it must hold probabilities")
    return from_probabilities(array)


def _pair(p: Law, q: Law) -> tuple[_Float64, _Float64]:
    p, q = _law("p", p), _law("q", q)
    if isinstance(p, Discrete) != isinstance(q, Discrete):
        raise ValueError(
            "one of p and q is discrete and the other continuous: they have no distance"
        )
    return p, q


def _states(count: int) -> np.ndarray:
    if count > MAX_STATES:
        raise RefusalError(
            f"this distance needs over {MAX_STATES:,} states, the longest table allowed"
        )
    return np.arange(count)


def _cuts(p: _Float64, q: _Float64) -> np.ndarray:
    """Return the points at which two continuous laws are compared."""
    edges = [law._cuts() for law in (p, q) if isinstance(law, Histogram)]
    if not edges:
        return np.unique(np.append(p.ppf(_LEVELS), q.ppf(_LEVELS)))
    return edges[0] if len(edges) == 1 else np.union1d(*edges)


def ks(p: Law, q: Law) -> float:
    r"""Return the Kolmogorov-Smirnov distance: the largest gap between two cumulative laws.

    It measures how much two distributions differ in their bulk, and hardly sees their tails.

    Parameters
    ----------
    p, q : distribution or array_like
        Laws from `theory` or from a run, or the probabilities of 0, 1, 2, ... A law is zero
        outside its support. A run's histogram is compared at the edges of its bins.

    Returns
    -------
    float
        The distance, from 0 for equal laws to 1.

    Raises
    ------
    ValueError
        If one law is discrete and the other continuous, or an array does not sum to 1.

    See Also
    --------
    compare : Set the distance from a run beside that run's own noise.

    Notes
    -----
    .. math:: \max_x \, \lvert P(X \le x) - Q(X \le x) \rvert

    Examples
    --------
    >>> import validate
    >>> validate.ks([0.5, 0.5], [0.25, 0.25, 0.5])
    0.5
    """
    return _ks(*_pair(p, q))


def _ks(p: _Float64, q: _Float64) -> float:
    def gap(x: np.ndarray) -> np.ndarray:
        return np.abs(p.cdf(x) - q.cdf(x))

    if isinstance(p, Discrete) and isinstance(q, Discrete):
        # Once either law is complete, the gap only closes.
        return float(gap(_states(min(p._extent(), q._extent()))).max())
    x = _cuts(p, q)
    for _ in range(0 if isinstance(p, Histogram) or isinstance(q, Histogram) else 4):
        best = int(gap(x).argmax())
        x = np.append(np.linspace(x[max(best - 1, 0)], x[min(best + 1, len(x) - 1)], 41), x[best])
        x.sort()
    return float(gap(x).max(initial=0))


def _log_masses(law: _Float64, cuts: np.ndarray) -> np.ndarray:
    """Return the log-probability of each cell that `cuts` makes of the whole line."""
    if isinstance(law, Discrete):
        return np.append(law.logpmf(cuts), law.logsf(cuts[-1]))
    with np.errstate(divide="ignore"):
        return np.log(cell_masses(law, cuts))


def _pooled(log_p: np.ndarray, log_q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge each cell that q never visited into the nearest one that it did."""
    seen = np.flatnonzero(log_q > -np.inf)
    starts = np.append(0, (seen[:-1] + seen[1:]) // 2 + 1)
    return np.logaddexp.reduceat(log_p, starts), log_q[seen]


def _divergence(log_p: np.ndarray, log_q: np.ndarray) -> float:
    kept = log_p > -np.inf
    if (log_q[kept] == -np.inf).any():
        return np.inf
    return max(float(np.exp(log_p[kept]) @ (log_p[kept] - log_q[kept])), 0.0)


def _density_divergence(p: Continuous[float], q: Continuous[float]) -> float:
    """Integrate over p's quantiles, which tames singular densities and heavy tails."""
    (low, high), (q_low, q_high) = p.ppf([0, 1]), q.ppf([0, 1])
    atom, other = float(p.cdf(low)), float(q.cdf(low))
    if low < q_low or high > q_high or (atom and (low > q_low or not other)):
        return np.inf
    t = np.linspace(-3.1, 3.1, 249)
    level = scipy.special.expit(np.pi * np.sinh(t))
    weight = (1 - atom) * np.pi * np.cosh(t) * level * (1 - level) * (t[1] - t[0])
    x = p.ppf(atom + (1 - atom) * level)
    inside = (x > max(low, np.finfo(float).tiny) if low == 0 else x > low) & (x < high)
    if weight[~inside].sum() > 1e-9:
        raise RefusalError("p holds mass nearer to an end of its support than float64 resolves")
    total = weight[inside] @ (p.logpdf(x[inside]) - q.logpdf(x[inside]))
    return max(float(total + (atom and atom * np.log(atom / other))), 0.0)


def kl(p: Law, q: Law, *, unvisited: str = "pool") -> float:
    r"""Return the Kullback-Leibler divergence of `p` from `q`.

    It says how much evidence one draw from `p` gives, on average, that it did not come from `q`.
    It is large where `q` makes rare what `p` makes common, and it depends on their order.

    Parameters
    ----------
    p, q : distribution or array_like
        Laws from `theory` or from a run, or the probabilities of 0, 1, 2, ..., as in `ks`.
    unvisited : {"pool", "infinite"}, default "pool"
        What to do where `q` comes from a run that never visited a bin. That zero reflects the
        length of the run, so ``"pool"`` merges the bin, in both laws, with the nearest visited
        one. ``"infinite"`` takes it as a true zero, as a zero in an array or a theory always is.

    Returns
    -------
    float
        The divergence in nats, that is, with natural logarithms. It is 0 for equal laws, and
        infinite if `p` has mass where `q` has none.

    Raises
    ------
    ValueError
        If one law is discrete and the other continuous, or an array does not sum to 1.

    Notes
    -----
    .. math:: \sum_n p_n \ln \frac{p_n}{q_n}

    For densities the sum is an integral, and for a run's histogram it is over the bins.

    Examples
    --------
    >>> import validate
    >>> round(validate.kl([0.5, 0.5], [0.25, 0.25, 0.5]), 6)
    0.693147
    >>> validate.kl([0.25, 0.25, 0.5], [0.5, 0.5])
    inf
    """
    choose("unvisited", unvisited, ("pool", "infinite"))
    p, q = _pair(p, q)
    if isinstance(p, Discrete):
        # Beyond a run's last state, all of p goes into one cell.
        cuts = _states(len(q._shares) if isinstance(q, Batched) else p._extent())
    elif isinstance(p, Histogram) or isinstance(q, Histogram):
        cuts = _cuts(p, q)
    else:
        return _density_divergence(p, cast(Continuous[float], q))
    log_p, log_q = _log_masses(p, cuts), _log_masses(q, cuts)
    if isinstance(q, Batched) and unvisited == "pool":
        log_p, log_q = _pooled(log_p, log_q)
    return _divergence(log_p, log_q)


def jeffreys(p: Law, q: Law, *, unvisited: str = "pool") -> float:
    """Return the Jeffreys divergence, ``kl(p, q) + kl(q, p)``.

    It is the form of `kl` that does not depend on the order of the two laws.

    Parameters
    ----------
    p, q : distribution or array_like
        Laws from `theory` or from a run, or the probabilities of 0, 1, 2, ..., as in `ks`.
    unvisited : {"pool", "infinite"}, default "pool"
        What to do with a bin that a run never visited: merge it with the nearest visited one, or
        take it as a true zero. See `kl`.

    Returns
    -------
    float
        The divergence in nats. It is 0 for equal laws, and infinite if either has mass where the
        other has none.

    Examples
    --------
    >>> import validate
    >>> p, q = [0.5, 0.5], [0.25, 0.75]
    >>> round(validate.jeffreys(p, q), 4), round(validate.jeffreys(q, p), 4)
    (0.2747, 0.2747)
    """
    return kl(p, q, unvisited=unvisited) + kl(q, p, unvisited=unvisited)


def noise_floors(law: Batched) -> tuple[float, float]:
    """Return the KS and KL distances from the truth that a run's own noise seldom exceeds.

    Its batches' deviations, recombined with normal multipliers, mimic the error of the whole
    run, with its correlations between bins and in time. No textbook p-value has those.
    """
    seen = law._shares > 0
    deviations, shares = law._deviations()[:, seen], law._shares[seen]
    draws = np.random.default_rng(0).standard_normal((2000, len(deviations)))
    # The covariance is itself estimated, which widens the tail as Student's t does.
    draws *= multiplier(max(len(deviations), 2)) / scipy.special.ndtri((1 + CONFIDENCE) / 2)
    cumulative = np.cumsum(deviations, axis=1)[:, :: len(shares) // 2000 + 1]
    gaps = np.abs(draws @ cumulative).max(axis=1)
    divergences = ((draws @ ((deviations / shares) @ deviations.T)) * draws).sum(axis=1) / 2
    return float(np.quantile(gaps, CONFIDENCE)), float(np.quantile(divergences, CONFIDENCE))
