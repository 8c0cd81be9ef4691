"""Samplers and likelihoods that share no code with the product."""

import numpy as np
from scipy import special, stats


def _seen(draw, size):
    """Draw Poisson counts until `size` of them are not zero."""
    found = np.empty(0)
    while found.size < size:
        counts = draw(2 * size)
        found = np.r_[found, counts[counts > 0]]
    return found[:size]


def _from_table(rng, log_weights, size):
    weights = np.exp(log_weights - log_weights.max())
    return 1 + rng.choice(weights.size, size, p=weights / weights.sum())


def _kummer(rng, size, a, b, c):
    k = np.arange(1, 20_000)
    return _from_table(rng, np.cumsum(np.log((k - 1 + a) * c / (k * (b + k)))), size)


def _volkov(rng, size, theta, m):
    """Independent beta-binomial counts, whose sum is within 2% of the total that they assume."""
    total = 100 * size
    gamma = m * (total - 1) / (1 - m)
    while True:
        x = np.exp(rng.uniform(-25, 0, rng.poisson(25 * theta)))
        x = x[rng.random(x.size) < np.exp(-theta * x)]
        counts = rng.binomial(total, rng.beta(gamma * x, gamma * (1 - x)))
        if abs(counts.sum() / total - 1) < 0.02:
            return counts[counts > 0]


def _law(family, params):
    match family, list(params.values()):
        case "lognormal" | "poisson-lognormal", [mu, sigma]:
            return stats.lognorm(sigma, scale=np.exp(mu))
        case "gamma", [shape, scale]:
            return stats.gamma(shape, scale=scale)
        case "negative-binomial", [size, mu]:
            return stats.gamma(size, scale=mu / size)
        case "inverse-gamma", [alpha, beta]:
            return stats.invgamma(beta - 1, scale=alpha)
        case "beta-prime", [alpha, beta, shape]:
            return stats.betaprime(shape, beta - 1, scale=alpha / shape)
        case "pareto", [beta, scale]:
            return stats.pareto(beta - 1, scale=scale)


def density_loglik(family, params, x, lower=0):
    law = _law(family, params)
    return law.logpdf(x).sum() - len(x) * law.logsf(lower)


# The family, whether it is of counts, and the parameters to draw from.
CASES = [
    ("lognormal", False, {"mu": 1.0, "sigma": 1.5}),
    ("gamma", False, {"shape": 0.6, "scale": 40.0}),
    ("pareto", False, {"beta": 1.8, "scale": 2.0}),
    ("inverse-gamma", False, {"alpha": 90.0, "beta": 1.6}),
    ("beta-prime", False, {"alpha": 50.0, "beta": 2.4, "shape": 0.7}),
    ("log-series", True, {"x": 0.995}),
    ("poisson-lognormal", True, {"mu": 2.0, "sigma": 1.8}),
    ("negative-binomial", True, {"size": 0.5, "mu": 30.0}),
    ("kummer", True, {"a": 0.4, "b": 60.0, "c": 80.0}),
    ("volkov", True, {"theta": 60.0, "m": 0.05}),
    ("inverse-gamma", True, {"alpha": 6.0, "beta": 1.8}),
    ("beta-prime", True, {"alpha": 40.0, "beta": 2.3, "shape": 0.8}),
]
CASE_IDS = [f"{family}, {'counts' if counts else 'density'}" for family, counts, _ in CASES]


def draw(case, size, rng):
    """Return a sample and its true parameters.

    Log-series and Volkov parameters are tied to the sample's own total.
    """
    family, discrete, params = case
    if family == "log-series":
        x = rng.logseries(params["x"], size)
        return x, {"alpha": x.sum() * (1 / params["x"] - 1)}
    if family == "volkov":
        return _volkov(rng, size, *params.values()), params
    if family == "kummer":
        return _kummer(rng, size, *params.values()), params
    law = _law(family, params)
    if not discrete:
        return law.rvs(size, random_state=rng), params
    return _seen(lambda n: rng.poisson(law.rvs(n, random_state=rng).clip(0, 1e13)), size), params


def spliced(rng, size, beta):
    """Lognormal abundances, of which those above 15 follow a power law instead."""
    x = rng.lognormal(2, 0.8, size)
    return np.where(x < 15, x, 15 * (1 + rng.pareto(beta - 1, size)))


def spliced_counts(rng, size, beta):
    """Counts of which those from 6 on follow Zipf's law, above a level body."""
    tail = _seen(lambda n: (z := rng.zipf(beta, 20 * n)) * (z >= 6), size)
    return np.where(rng.random(size) < 0.7, rng.integers(1, 6, size), tail)


def quad_poisson_lognormal(x):
    """Fit as one would with SciPy alone: one integral for each distinct count."""
    from math import exp, log, log1p, sqrt

    from scipy import integrate, optimize

    values, weights = np.unique(x, return_counts=True)

    def probability(n, mu, sigma):
        constant = special.gammaln(n + 1) + log(sigma * sqrt(2 * np.pi))
        centre, reach = (log(n), 9 / sqrt(n) + 25 / n) if n else (mu, 9 * sigma)

        def integrand(t):
            return exp(n * t - exp(min(t, 700)) - ((t - mu) / sigma) ** 2 / 2 - constant)

        return integrate.quad(integrand, centre - reach, centre + reach, epsabs=0, epsrel=1e-7)[0]

    def cost(z):
        mu, sigma = z[0], exp(z[1])
        seen = log1p(-probability(0, mu, sigma))
        return -weights @ [log(probability(n, mu, sigma)) - seen for n in values.tolist()]

    start = [np.log(x).mean(), log(np.log(x).std())]
    found = optimize.minimize(cost, start, method="Nelder-Mead")
    return found.x[0], exp(found.x[1]), -found.fun
