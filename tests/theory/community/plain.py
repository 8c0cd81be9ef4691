"""Slow, plain solutions that share no code with the product's. Rates are Python functions."""

import itertools

import numpy as np
import scipy


def lattice(birth, death, S, top):
    """Return every state whose total is at most `top`, and its stationary probability."""
    states = [s for s in itertools.product(range(top + 1), repeat=S) if sum(s) <= top]
    index = {state: k for k, state in enumerate(states)}
    entries = []
    for k, state in enumerate(states):
        total = sum(state)
        for i, n in enumerate(state):
            for step, rate in ((1, birth), (-1, death)):
                after = (*state[:i], n + step, *state[i + 1 :])
                if after in index:
                    entries += [(index[after], k, rate(n, total)), (k, k, -rate(n, total))]
    rows, columns, rates = zip(*entries, strict=True)
    generator = scipy.sparse.csc_array((rates, (rows, columns)))
    law = np.append(
        1, scipy.sparse.linalg.spsolve(generator[1:, 1:], -generator[1:, [0]].toarray())
    )
    return np.array(states), law / law.sum()


def closure(birth, death, S, top):
    """Return the product closure's W(n, J) and its imbalance, by the damped iteration."""
    n, total = np.indices((top + 1, top + 1))
    possible = n <= total
    births, deaths = np.zeros((2, top + 1, top + 1))
    for table, rate in ((births, birth), (deaths, death)):
        table[possible] = list(map(rate, n[possible], total[possible]))
    f, g = 1 / np.arange(1.0, top + 2), np.ones(top + 1)

    def fluxes():
        h = f
        for _ in range(S - 2):
            h = np.convolve(h, f)[: top + 1]
        W = f[n] * h[total - n] * g[total] * possible
        return W / W.sum(), (W * births)[:-1, :-1], (W * deaths)[1:, 1:]

    for _ in range(2000):
        _, up, down = fluxes()
        g[1:] *= np.cumprod(up.sum(axis=0) / down.sum(axis=0))
        W, up, down = fluxes()
        change = up.sum(axis=1) / down.sum(axis=1)
        f[1:] *= np.cumprod(change**0.6)
        if np.abs(change - 1).max() < 1e-11:
            return W, np.abs(up - down).sum() / (up + down).sum()
    raise AssertionError("the plain closure did not settle")
