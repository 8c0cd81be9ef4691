"""Values computed without the package, and slow, plain versions of its algorithms."""

import json
from pathlib import Path

import numpy as np

from theory import Island

# closures: direct sums at 120 digits; neutral: the exact law; master_equation: a sparse solve of
# the full chain, to 1e-9; simulated: 2.4e9 exact events each.
REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text())


def cases(key):
    return [(Island(**entry["params"]), entry) for entry in REFERENCE[key]]


def death(m, n, total):
    return m.r_minus + (m.r_plus - m.r_minus) * ((1 - m.rho) * n + m.rho * total) / m.K


def direct_method(m, events, rng, batches=20):
    """Gillespie's direct method on Eq. 1: the time by batch, species and abundance."""
    rng = np.random.default_rng(rng)
    rho = np.where(np.eye(m.S, dtype=bool), 1, m.rho)
    n, spent = np.full(m.S, int(m.K / m.S)), np.zeros((batches + 1, m.S, int(10 * m.K)))
    for event in range(events):
        deaths = n * (m.r_minus + (m.r_plus - m.r_minus) * (n @ rho) / m.K)
        rates = np.cumsum(np.append(m.r_plus * n + m.mu, deaths))
        spent[event * (batches + 1) // events, range(m.S), n] += rng.exponential(1 / rates[-1])
        reaction = np.searchsorted(rates, rng.random() * rates[-1])
        n[reaction % m.S] += 1 if reaction < m.S else -1
    return spent[1:]


def product_closure(m, size):
    """The product closure with W(n, J) stored whole, in extended precision."""
    n = np.arange(size, dtype=np.longdouble)
    d = death(m, n[:, None], n[None, :])
    u, v = death(m, n, m.K), np.full(size, 1.0, np.longdouble)
    lag = np.arange(size)[None, :] - np.arange(size)[:, None]
    for _ in range(300):
        f = np.cumprod(np.append(1, (m.r_plus * n[:-1] + m.mu) / (n[1:] * u[1:])))
        h = f
        for _ in range(m.S - 2):
            h = np.convolve(h, f)[:size]
        W = f[:, None] * np.where(lag >= 0, h[lag], 0) / np.cumprod(v)
        v[1:] = (n @ (W * d))[1:] / ((n * u) @ W)[1:]
        W = f[:, None] * np.where(lag >= 0, h[lag], 0) / np.cumprod(v)
        u = (W * d).sum(axis=1) / (W @ v)
    return W / W.sum()


def convolution_closure(m, size):
    """SI 23-26, literally."""
    n, weights, laws = np.arange(1, 60 * size), [], []
    for total in range(int(m.K) + 1 if m.rho == 1 else 0, size):
        law = np.cumprod(np.append(1, (m.r_plus * (n - 1) + m.mu) / (n * death(m, n, total))))
        laws.append(law[:size] / law.sum())
        summed = laws[-1]
        for _ in range(m.S - 1):
            summed = np.convolve(summed, laws[-1])[:size]
        weights.append(summed[total])
    return np.array(weights) @ np.array(laws) / sum(weights)
