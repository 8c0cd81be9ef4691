"""Random communities of many kinds, for the tests and the accuracy benchmark."""

import numpy as np
import sympy as sp

from theory import Community

n, J, mu, K, a, rho, S = sp.symbols("n J mu K a rho S")
crowd = ((1 - rho) * n + rho * J) / K
# Each family's rates, and the range of its own parameter `a`.
FAMILIES = {
    "theta-logistic": (mu + 2 * n, n * (1 + crowd**a), (0.5, 3)),
    "competition on births": (mu + (1 + a) * n / (1 + a * crowd), n, (1, 4)),
    "Ricker births": (mu + n * sp.exp(a * (1 - crowd)), n, (0.3, 1.5)),
    "Allee effect": (mu + 2 * n**2 / (n + a), n * (1 + crowd), (0.3, 3)),
    "Allee effect in the total": (mu + 2 * n * J / (J + a), n * (1 + crowd), (1, 8)),
    "rare advantage": (mu + 2 * n * (1 - a * n / J), n * (1 + J / K), (0.15, 0.9)),
    "common advantage": (mu + 2 * n * (1 + a * n / J), n * (1 + crowd), (0.05, 0.6)),
    "priority effect": (mu + 2 * n, n * (1 + (J + a * (J - n)) / K), (0.02, 0.5)),
    "enemies of the common": (mu + 2 * n, n * (1 + J / K + a * (n / J) ** 2), (0.2, 3)),
    "sites to settle": (mu / (1 + a * J / K) + 2 * n, n * (1 + crowd), (1, 20)),
    "births that stop": (mu + (1 + a) * n * sp.Max(0, 1 - crowd / 2), n, (0.5, 3)),
    "facilitation": (mu + n * (2 + a * (J - n) / (K + J - n)), n * (1 + crowd), (0.5, 3)),
}


def drawn(each, seed, species=(3, 100), capacity=(15, 150)):
    """Yield `each` communities of every family, with its name."""
    rng = np.random.default_rng(seed)

    def between(low, high):
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    for _ in range(each):
        for name, (birth, death, span) in FAMILIES.items():
            model = Community(birth, death, n, J, S)
            values = {
                "S": round(between(*species)),
                "K": between(*capacity),
                "mu": between(0.01, 2),
                "rho": round(rng.uniform(0.05, 0.95), 2),
                "a": between(*span),
            }
            yield name, model.subs({k: values[k] for k in model._parameters()})
