"""Routes to the model's results that share no code with the product."""

import itertools

import mpmath
import numpy as np

from theory import PresenceAbsence


def paper(mu_c, **values):
    return PresenceAbsence(**{"S": 20, "mu_K": 100, "mu_c": mu_c} | values)


def all_states(S):
    return np.array(list(itertools.product((0, 1), repeat=S)))


def precise(digits):
    ctx = mpmath.mp.clone()
    ctx.dps = digits
    return ctx


def balance(K, c, lam, omega, digits):
    """Solve the master equation by plain LU, with enough digits to survive its cancellation."""
    ctx, states = precise(digits), list(map(tuple, all_states(len(K))))
    K, c = [ctx.mpf(str(v)) for v in K], [[ctx.mpf(str(v)) for v in row] for row in c]
    flow = ctx.zeros(len(states))
    for (a, s), i in itertools.product(enumerate(states), range(len(K))):
        capacity = K[i] - sum(K[j] * c[i][j] * s[j] for j in range(len(K)))
        rate = ctx.exp(-capacity / ctx.mpf(str(omega))) if s[i] else ctx.mpf(str(lam))
        flow[states.index((*s[:i], 1 - s[i], *s[i + 1 :])), a] += rate
        flow[a, a] -= rate
    flow[0, :] = 1
    return list(ctx.lu_solve(flow, [1] + [0] * (len(states) - 1)))


def sampled(model, draws, seed=0):
    """Return which species of each random community pass each test, by the definitions."""
    rng, S, m = np.random.default_rng(seed), model.S, model.occupancy()
    c, K = np.full((draws, S, S), model.mu_c / S), np.full((draws, S), model.mu_K)
    if model.sigma_c:
        c = rng.gamma(model.mu_c**2 / S / model.sigma_c**2, model.sigma_c**2 / model.mu_c, c.shape)
    if model.sigma_K:
        centre = np.log(model.mu_K**2 / np.hypot(model.mu_K, model.sigma_K))
        K = rng.lognormal(centre, np.log1p((model.sigma_K / model.mu_K) ** 2) ** 0.5, K.shape)
    effects = c * (1 - np.eye(S)) * K[:, None, :]
    first, second = effects.sum(axis=2), (effects**2).sum(axis=2)
    return first < K, m * first + m * (1 - m) * second / (2 * model.mu_K) > K
