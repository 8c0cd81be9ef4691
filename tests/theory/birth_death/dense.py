"""A finite chain as a dense matrix in mpmath, for checks by another route."""

import mpmath
import sympy as sp

mp = mpmath.mp.clone()
mp.dps = 45


def generator(chain):
    size = int(chain.top) + 1
    Q = mp.zeros(size)
    for k in range(size):
        for rate, to in ((chain.birth, k + 1), (chain.death, k - 1)):
            if 0 <= to < size:
                Q[k, to] = mp.mpf(str(sp.N(rate.subs(chain.n, k), 50)))
                Q[k, k] -= Q[k, to]
    return Q


def block(Q, states):
    """Minus the generator on some of the states."""
    return mp.matrix([[-Q[i, j] for j in states] for i in states])
