"""The list of individuals for the island's rates, which need no tile.

Every immigration and birth is accepted, and a death's chance is linear in the abundance.
"""

import numpy as np
from numba import float64 as real
from numba import int64 as signed

from sim._compile.jit import kernel
from sim.community._individuals import (
    BLOCK,
    BOUND,
    BREED,
    DIE,
    DIE_OWN,
    IMMIGRATE,
    LOW,
    NEXT,
    PRESENT,
    TOTAL,
    WAIT,
    WAIT_SQUARE,
    WINDOW,
    refill,
    steps,
)


@kernel
def _tabulate(table: np.ndarray, rates: np.ndarray, S: int, low: int, bound: int) -> None:
    mu, r_plus, r_minus, own, shared = rates
    waits = table.view(np.float64)
    for row in range(WINDOW):
        J = real(low + row)
        births = S * mu + r_plus * J
        others = births + J * (r_minus + shared * J)
        wait = 1 / (others + J * own * bound)
        scale = wait * 2.0**62
        table[IMMIGRATE + row] = signed(S * mu * scale) if J else 2**62
        table[BREED + row] = signed(births * scale) if J else 2**62
        table[DIE + row] = signed(others * scale) if J else 2**62
        table[DIE_OWN + row] = signed(J * own * scale)
        waits[WAIT + row], waits[WAIT_SQUARE + row] = wait, wait * J * J


@kernel
def advance(
    workspace: tuple,
    rates: np.ndarray,
    margin: int,
    who: np.ndarray,
    n: np.ndarray,
    crossings: np.ndarray,
    richness: np.ndarray,
    events: int,
    limit: float,
    paid: float,
) -> tuple:
    """Run for `events`, to the time `limit`, or until `who` or `crossings` may overflow.

    `paid` is the part of the present wait that the last call already counted. Returns the
    events, the time, the time integral of the squared total, and the new `paid`.
    """
    state, streams, bits, table = workspace
    S, done, t, waited = len(n), 0, -paid, -paid
    square = -paid * real(state[TOTAL]) ** 2
    while done < events:
        total, bound, low = state[TOTAL], state[BOUND], state[LOW]
        if S + total + 2 * WINDOW > len(who) or bound + 2 * margin + 4 > len(crossings):
            break
        if refill(state, streams, bits, S) and n.max() < bound - 2 * margin:
            bound = n.max() + margin
        if (low > 0 and total <= low) or total >= low + WINDOW - 1:
            low = max(total - WINDOW // 2, 0)
        if bound != state[BOUND] or low != state[LOW] or table[-1] == 0:
            state[BOUND], state[LOW], table[-1] = bound, low, 1
            _tabulate(table, rates, S, low, bound)
        first = state[NEXT]
        count, t, waited, more, exceeded = steps(
            state, bits, table, None, None, who, n, crossings, richness,
            min(BLOCK, first + events - done), t, limit, waited,
        )  # fmt: skip
        done, square = done + count, square + more
        if exceeded:
            state[BOUND], table[-1] = bound + margin, 0
        if state[NEXT] == first:
            # The limit falls inside the present wait.
            richness[state[PRESENT]] += waited + (limit - t)
            return done, limit, square + (limit - t) * real(total) ** 2, limit - t
    if t < 0:
        return 0, 0.0, 0.0, paid
    richness[state[PRESENT]] += waited
    return done, t, square, 0.0
