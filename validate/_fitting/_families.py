"""Each family's parameters, in coordinates where its limits are the faces of a box."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import expit

from theory._numerics.types import Floats
from validate._fitting import _counts, _densities
from validate._fitting._sample import Sample
from validate._fitting._special import Array

_FAR = float(np.log(1e8))  # a shape this far out stands for its limit
_POISSON, _POWER_LAW = "a Poisson law", "a pure power law"


@dataclass(frozen=True)
class Axis:
    """A search coordinate, and the parameter that it stands for.

    `faces` names the law reached at the lower (0) or upper (1) end, where the optimum can lie.
    `limits` are the parameter's values at the two ends. An end in `attained` is the limit
    itself, and not a stand-in for it.
    """

    name: str
    box: tuple[float, float]
    faces: dict[int, str] = field(default_factory=dict)
    value: Callable[..., Floats] = np.exp
    limits: tuple[float, float] = (0.0, np.inf)
    attained: tuple[int, ...] = ()
    derived: Callable[[Array], Array] | None = None  # of all coordinates, in place of this one
    regular: bool = True  # False for an end of the support


@dataclass(frozen=True, eq=False)
class Family:
    """A likelihood, set up for one sample. Points have one row for each parameter set."""

    axes: Sequence[Axis]
    starts: Array
    law: Callable[..., _densities.Law] | None = None
    pmf: Callable[..., Array] | None = None
    bounded: bool = False  # no count exceeds the sample's total
    noise: float = 0  # the numerical error of a log-probability, where it is not negligible

    def logp(self, points: Array, x: Array, sample: Sample) -> Array:
        """Return the log-probability or log-density of each of `x`, at each point."""
        columns = points.T[:, :, None]
        if self.pmf is not None:
            return self.pmf(*columns, x, sample.lower)
        assert self.law is not None
        form = _counts.poisson_mixture if sample.discrete else _densities.log_pdf
        return form(self.law(*columns), x, sample.lower)

    def log_tail(self, point: Array, logs: Array) -> Array:
        """Return the log of a density's mass above each ``exp(logs)``, before truncation."""
        assert self.law is not None
        law = self.law(*point[:, None, None])
        return law.log_tail(logs - law.centre)[0]

    def coordinate(self, index: int, points: Array) -> Array:
        """Return the coordinate of a reported parameter."""
        derived = self.axes[index].derived
        return points[..., index] if derived is None else derived(points)


def _scales(sample: Sample) -> Array:
    """Return the logs of the harmonic, geometric, plain and size-biased mean abundances."""
    x = sample.values
    mean = sample.mean(x)
    plain = np.log([1 / sample.mean(1 / x), mean, sample.mean(x * x) / mean])
    return np.insert(plain, 1, sample.mean(np.log(x)))


def _span(sample: Sample, below: float, above: float) -> tuple[float, float]:
    return np.log(sample.values[0]) - below, np.log(sample.values[-1]) + above


def _sharpest(sample: Sample) -> float:
    """Return the log of a shape so large that a law's own spread no longer shows."""
    if sample.discrete:
        return float(np.log(1e7 * max(sample.values[len(sample.values) // 2], 10)))
    return _FAR + max(_matched(sample), 0.0)


def _matched(sample: Sample) -> float:
    """Return the log of the shape that gives about the observed spread."""
    logs = np.log(sample.values)
    return -float(np.log(max(sample.mean((logs - sample.mean(logs)) ** 2), 1e-24)))


def _faces(sample: Sample, truncated: dict[int, str], counted: dict[int, str]) -> dict[int, str]:
    return (truncated if sample.lower else {}) | (counted if sample.discrete else {})


def _grid(place: Callable[..., Sequence[float]], *choices: Iterable[float]) -> Array:
    return np.array([place(*chosen) for chosen in itertools.product(*choices)])


def _shapes(sample: Sample, axis: Axis) -> list[float]:
    """Return a few starting values of a shape, and those of its faces."""
    matched = _matched(sample)
    return [-1.0, max(matched, 0) + 0.7, max(matched, 0) + 3, *(axis.box[s] for s in axis.faces)]


def _beta(sample: Sample, faces: dict[int, str]) -> Axis:
    return Axis("beta", (-_FAR, _sharpest(sample)), faces, lambda z: 1 + np.exp(z), (1.0, np.inf))


def _alpha(sample: Sample) -> Axis:
    # Counts near their limit only as alpha^(2 - beta), so they need more room.
    box = _span(sample, (12.5 if sample.discrete else 2.5) * _FAR, _sharpest(sample) + _FAR)
    return Axis("alpha", box, _faces(sample, {0: _POWER_LAW}, {}))


def _lognormal(sample: Sample) -> Family:
    middle, spread = _scales(sample)[1], -_matched(sample) / 2
    edge = np.log(sample.lower) if sample.lower else -np.inf
    mu = Axis("mu", (-40, 10), value=lambda z: middle + np.sinh(z), limits=(-np.inf, np.inf))
    faces = _faces(sample, {1: _POWER_LAW}, {0: _POISSON})
    sigma = Axis("sigma", (-_sharpest(sample) / 2, _FAR / 2 + max(spread, 0)), faces)

    def law(z: Array, log_sigma: Array) -> _densities.Law:
        mean, width = mu.value(z), np.exp(log_sigma)
        centre = np.maximum(mean, edge)
        if sample.discrete:  # counts can come from a narrow law that lies wholly below the edge
            centre = np.where(width > 1, centre, mean)
        return _densities.Lognormal(centre, width, (centre - mean) / width)

    starts = [(0, spread), (0, spread + 0.5), (0, spread - 1)]
    if sample.discrete:
        starts.append((np.arcsinh(_scales(sample)[2] - middle), sigma.box[0]))
    if sample.lower:
        # Far below the data the law is a power, with exponent mu / sigma^2.
        slope = 1 / (middle - edge + (1.3 if sample.discrete else 0))
        for z in (spread + 1, sigma.box[1]):
            starts.append((np.arcsinh(-slope * np.exp(2 * z)), z))
    return Family([mu, sigma], np.array(starts), law)


def _gamma(sample: Sample) -> Family:
    faces = _faces(sample, {0: "a law like exp(-n/scale)/n"}, {})
    shape = Axis("shape", (-_FAR, _sharpest(sample)), faces)
    scale = Axis("scale", _span(sample, shape.box[1] + _FAR, 3 * _FAR))
    starts = _grid(
        lambda k, t: (k, t - np.logaddexp(k, 0)), _shapes(sample, shape), _scales(sample)
    )
    return Family([shape, scale], starts, lambda k, s: _densities.Gamma(k + s, np.exp(k)))


def _inverse_gamma(sample: Sample) -> Family:
    alpha, beta = _alpha(sample), _beta(sample, _faces(sample, {}, {1: _POISSON}))
    starts = _grid(lambda q, t: (t + q, q), _shapes(sample, beta), _scales(sample)[:3])
    if alpha.faces:
        starts = np.r_[starts, [(alpha.box[0], q) for q in (-2, -0.5, 1)]]
    return Family([alpha, beta], starts, lambda a, q: _densities.InverseGamma(a - q, np.exp(q)))


def _beta_prime(sample: Sample) -> Family:
    alpha = _alpha(sample)
    beta = _beta(sample, {1: "the negative binomial" if sample.discrete else "the gamma law"})
    faces = _faces(sample, {0: "a law whose rare end falls as 1/n"}, {})
    shape = Axis("shape", (-_FAR, _sharpest(sample)), faces | {1: "the inverse gamma"})
    starts = _grid(
        lambda q, p, t: (t + q - np.logaddexp(-p, 0), q, p),
        _shapes(sample, beta),
        _shapes(sample, shape),
        _scales(sample)[[0, 2, 3]],
    )
    if alpha.faces:
        starts = np.r_[starts, [(alpha.box[0], q, 0) for q in (-2, -0.5, 1)]]
    return Family(
        [alpha, beta, shape],
        starts,
        lambda a, q, p: _densities.BetaPrime(a - q, np.exp(p), np.exp(q)),
    )


def weibull(sample: Sample) -> Family:
    """Return the stretched exponential, which only the verdict fits, as a rival to a power law."""
    # Below these shapes it is hardly to be told from a power law, and above them from a gamma.
    axes = [Axis("shape", (np.log(0.15), 0)), Axis("scale", _span(sample, _FAR, 5))]
    starts = _grid(lambda *z: z, (-1.5, -1, -0.3), _scales(sample))
    return Family(axes, starts, lambda k, s: _densities.Weibull(s, np.exp(k)))


def _pareto(sample: Sample) -> Family:
    least = sample.lower or sample.values[0]
    edge, beta = np.log(least), _beta(sample, {})
    best = -np.log(sample.mean(np.log(sample.values / least)))
    if sample.lower:
        return Family(
            [beta], np.array([[best]]), lambda q: _densities.Pareto(edge + 0 * q, np.exp(q))
        )
    scale = Axis(
        "scale", (-460, 0), {}, lambda z: least * np.exp(z), (0.0, least), (1,), regular=False
    )
    return Family(
        [beta, scale], np.array([[best, 0]]), lambda q, s: _densities.Pareto(edge + s, np.exp(q))
    )


def _power_law(sample: Sample) -> Family:
    def pmf(z: Array, n: Array, lower: float) -> Array:
        return _counts.power_law(1 + np.exp(z), n, lower)

    near = -np.log(sample.mean(np.log(sample.values / (sample.lower - 0.5))))
    return Family([_beta(sample, {})], np.array([[near]]), pmf=pmf)


def _log_series(sample: Sample) -> Family:
    def pmf(z: Array, n: Array, lower: float) -> Array:
        return _counts.log_series(np.exp(z), sample.total, n, lower)

    alpha = Axis("alpha", (-2 * _FAR, np.log(sample.total) + _FAR))
    return Family([alpha], np.log(sample.total) - _scales(sample)[1:, None], pmf=pmf)


def _negative_binomial(sample: Sample) -> Family:
    def pmf(size: Array, mean: Array, n: Array, lower: float) -> Array:
        return _counts.negative_binomial(np.exp(size), np.exp(mean), n, lower)

    size = Axis("size", (-_FAR, _sharpest(sample)), {0: "the log-series", 1: _POISSON})
    mu = Axis("mu", (-2 * _FAR, _span(sample, 0, _FAR)[1]))
    starts = _grid(
        lambda k, t: (k, t - np.logaddexp(-k, 0)), _shapes(sample, size), _scales(sample)
    )
    return Family([size, mu], starts, pmf=pmf)


def _kummer(sample: Sample) -> Family:
    def natural(a: Array, b: Array, typical: Array) -> tuple[Array, Array, Array]:
        return np.exp(a), np.expm1(b), np.exp(typical)

    def pmf(a: Array, b: Array, typical: Array, n: Array, lower: float) -> Array:
        return _counts.kummer(*natural(a, b, typical), n, lower)

    scales = _scales(sample)
    a = Axis(
        "a", (-_FAR, _sharpest(sample)), {0: "no immigration", 1: "immigration without births"}
    )
    faces = {0: "no deaths but from self-limitation", 1: "the negative binomial"}
    b = Axis("b", (0, _FAR + 2 * np.log(sample.values[-1])), faces, np.expm1, attained=(0,))
    c = Axis(
        "c",
        (-_FAR, _span(sample, 0, _FAR)[1]),
        derived=lambda z: np.log(_counts.kummer_c(*natural(*z.T))),
    )
    crowding = [*b.box, scales[3] + 0.5, 1.5 * scales[3] + 1, 2 * scales[3] + 1.5]
    starts = _grid(lambda *z: z, _shapes(sample, a), crowding, scales[2:])
    return Family([a, b, c], starts, pmf=pmf)


def _volkov(sample: Sample) -> Family:
    total = sample.total

    def pmf(theta: Array, odds: Array, n: Array, lower: float) -> Array:
        return _counts.volkov(np.exp(theta), (total - 1) * np.exp(odds), total, n, lower)

    size, fisher = np.log(total), np.log(total) - _scales(sample)[3]
    faces = {0: "a metacommunity with every share as likely in logs", 1: "Ewens's sampling law"}
    theta = Axis("theta", (-_FAR, _FAR + max(fisher, 0)), faces)
    m = Axis("m", (-_FAR - size, _FAR), {1: "no dispersal limitation"}, expit, (0.0, 1.0))
    starts = [(fisher + step, odds) for step in (-1, 1) for odds in (_FAR, 0)]
    for step in (0, 2, 5):
        odds = fisher + step - size
        starts += [(z, odds) for z in (*theta.box, fisher, fisher + 2)]
    return Family([theta, m], np.array(starts), pmf=pmf, bounded=True, noise=1e-7)


Builder = Callable[[Sample], Family]
COUNTS: dict[str, Builder] = {
    "log-series": _log_series,
    "poisson-lognormal": _lognormal,
    "negative-binomial": _negative_binomial,
    "volkov": _volkov,
    "kummer": _kummer,
    "inverse-gamma": _inverse_gamma,
    "beta-prime": _beta_prime,
    "power-law": _power_law,
}
DENSITIES: dict[str, Builder] = {
    "inverse-gamma": _inverse_gamma,
    "beta-prime": _beta_prime,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "pareto": _pareto,
    "power-law": _pareto,
}
