"""Random models of every kind, each with the parameters that a check should notice."""

import itertools

import numpy as np
import sympy as sp

import theory
from tests.theory.community.families import drawn

n, x, mu, K, a, b = sp.symbols("n x mu K a b")
CHAINS = [
    (mu + 2 * n, n * (1 + n / K), {"mu": (0.1, 5), "K": (3, 100)}),
    (mu + b * n, n, {"mu": (0.2, 20), "b": (0.1, 0.9)}),
    (mu + 2 * n**2 / (a + n), n * (0.5 + n / K), {"mu": (0.1, 2), "a": (1, 8), "K": (5, 30)}),
    (mu + n * sp.exp(a * (1 - n / K)), n, {"mu": (0.1, 5), "a": (0.2, 2), "K": (3, 100)}),
    (mu + K * n**2 / (a**2 + n**2), n, {"mu": (1, 5), "a": (8, 25), "K": (15, 50)}),
]
DIFFUSIONS = [
    (mu + x * (1 - x / K), b * x, {"mu": (0.02, 1), "K": (0.5, 5), "b": (0.05, 1)}),
    (mu + x * (1 - x / K), b * x**2, {"mu": (0.02, 1), "K": (0.5, 5), "b": (0.05, 1)}),
    (a * (1 - x) - b * x, x * (1 - x), {"a": (0.2, 5), "b": (0.2, 5)}),
    (mu - a * x, b * x**2, {"mu": (0.1, 5), "a": (0.3, 3), "b": (0.05, 1)}),
    (mu + a * x - x**3, b, {"mu": (0.02, 0.3), "a": (0.3, 2), "b": (0.2, 1)}),
]


def _between(rng, low, high):
    """Draw evenly; in the logarithm if the range is wide."""
    wide = low > 0 and high > 5 * low
    value = np.exp(rng.uniform(*np.log([low, high]))) if wide else rng.uniform(low, high)
    return float(f"{value:.3g}")


def _typical(kind, rng, zero=()):
    """Draw from the ranges of `theory.strategies`; each of `zero` is 0 four times in ten."""
    values = {}
    for name, domain in kind._domains().items():
        if domain.typical and name != "gamma":
            value = _between(rng, *domain.typical) * (name not in zero or rng.random() > 0.4)
            values[name] = round(value) if domain.integer else value
    return kind(**values)


def _own(kind, variable, families, rng):
    first, second, ranges = families[rng.integers(len(families))]
    values = {name: _between(rng, *span) for name, span in ranges.items()}
    return kind(first, second, variable).subs(**values)


def _random_lv(rng):
    model = _typical(theory.RandomLV, rng)
    if rng.random() < 0.25:
        return model.subs(D=0, lam=0, gamma=round(rng.uniform(-1, 1), 2))
    return model


def _community(rng):
    return [model for _, model in drawn(1, rng)][rng.integers(12)]


# How to draw each kind, and its parameters to change; None stands for all that it has.
KINDS = {
    "island": (lambda rng: _typical(theory.Island, rng), ("K", "mu", "rho", "r_plus")),
    "community": (_community, ("K", "mu", "rho", "a")),
    "birth_death": (lambda rng: _own(theory.BirthDeath, n, CHAINS, rng), None),
    "diffusion": (lambda rng: _own(theory.Diffusion, x, DIFFUSIONS, rng), None),
    "random_lv": (_random_lv, ("mu", "sigma", "D", "lam", "K", "sigma_K")),
    "time_averaged": (
        lambda rng: _typical(theory.TimeAveragedNeutral, rng, ("tau", "sigma_d")),
        ("K", "mu", "sigma_e", "sigma_d"),
    ),
    "presence_absence": (
        lambda rng: _typical(theory.PresenceAbsence, rng, ("sigma_c", "sigma_K")),
        ("mu_K", "mu_c", "lam", "omega", "sigma_c", "sigma_K"),
    ),
}


def points(kind, seed):
    """Yield models without end, each with a seed of its own."""
    for k in itertools.count():
        yield KINDS[kind][0](np.random.default_rng([seed, k])), 1000 * seed + k


def changed(kind, model, rng):
    """Yield the model with one parameter 20% higher or lower, in random order, with its name."""
    names = [name for name in KINDS[kind][1] or model.params if model.params.get(name)]
    moves = list(itertools.product(names, (0.8, 1.2)))
    for k in rng.permutation(len(moves)):
        name, factor = moves[k]
        try:
            yield name, model.subs(**{name: float(f"{model.params[name] * factor:.6g}")})
        except ValueError:
            continue
