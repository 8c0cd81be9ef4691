"""The island model's exact jump process, at a constant cost per event.

``who`` lists the S mainland species and then the species of every individual. An immigrant
copies a uniform entry of the first part, and a birth one of the second. A death is proposed for
a uniform individual at the rate of a species of abundance ``bound``, which none exceeds, and is
accepted in proportion to its true rate. The clock advances by the mean waiting time, which
leaves every stationary average exact.

What makes it fast: the thresholds for each total are tabulated as integers, no branch depends on
the kind of event, and the next event is chosen before this one is written to memory.
"""

import numpy as np
from numba import float64 as real
from numba import int64 as signed
from numba import uint64 as index

from sim._compile.jit import inline, kernel
from sim._random.bits import below, fill_bits, pick

BLOCK = 1024  # steps per refill of random bits
WINDOW = 512  # totals in the table
IMMIGRATE, BREED, DIE, DIE_OWN, WAIT, WAIT_SQUARE = range(0, 6 * WINDOW, WINDOW)
TABLE = 6 * WINDOW + 1
# The slots of the integer state.
TOTAL, PRESENT, BOUND, LOW, NEXT, BLOCKS = range(6)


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


@inline
def _propose(bits: np.ndarray, k: int, table: np.ndarray, S: int, low: int, row: int) -> tuple:
    """Return step k's uniform number, the entry of ``who`` that it picks, and +1 or -1."""
    u = signed(bits[index(k + BLOCK)] >> index(2))
    outside = u < table[index(IMMIGRATE + row)]
    among = pick(outside, index(S), index(low + row))
    entry = pick(outside, index(0), index(S)) + below(bits[index(k)], among)
    return u, entry, pick(u < table[index(BREED + row)], 1, -1)


@kernel(fastmath={"contract"})
def _steps(
    state: np.ndarray,
    bits: np.ndarray,
    table: np.ndarray,
    who: np.ndarray,
    n: np.ndarray,
    crossings: np.ndarray,
    richness: np.ndarray,
    end: int,
    t: float,
    limit: float,
    waited: float,
) -> tuple:
    """Step up to `end`, the time `limit`, or the edge of the table; t - waited is the last event.

    ``crossings[m]`` gains +t or -t when a species steps up from m or down to m.
    """
    waits, S = table.view(np.float64), len(n)
    low, bound, present, k = state[LOW], state[BOUND], state[PRESENT], state[NEXT]
    row, first, rejected, square = state[TOTAL] - low, k, 0, 0.0
    # An event's statistics are written during the next one, when their addresses are known.
    crossed, stamp, founded = 1, 0.0, 0
    u, entry, change = _propose(bits, k, table, S, low, row)
    while k < end:
        top = index(S + low + row)
        species, last = who[entry], who[top - index(1)]
        before, wait = signed(n[species]), waits[index(WAIT + row)]
        if t + wait > limit:
            break
        k += 1
        t += wait
        waited += wait
        square += waits[index(WAIT_SQUARE + row)]
        if u >= table[index(DIE + row)] + before * table[index(DIE_OWN + row)]:
            rejected += 1
            u, entry, change = _propose(bits, k, table, S, low, row)
            continue
        row += change
        following = _propose(bits, k, table, S, low, row)
        crossings[index(crossed)] += stamp
        present += founded
        richness[index(present)] += waited
        who[entry] = pick(change > 0, species, last)
        who[top] = species
        n[species] = before + change
        crossed, stamp, waited = min(before, before + change), real(change) * t, 0.0
        founded = pick(crossed == 0, change, 0)
        u, entry, change = following
        if crossed >= bound or index(row - 1) >= index(WINDOW - 2):
            break
    crossings[index(crossed)] += stamp
    state[TOTAL], state[PRESENT], state[NEXT] = low + row, present + founded, k
    return k - first - rejected, t, waited, square, crossed >= bound


@kernel
def advance(
    state: np.ndarray,
    streams: np.ndarray,
    bits: np.ndarray,
    table: np.ndarray,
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
    S, done, t, waited = len(n), 0, -paid, -paid
    square = -paid * real(state[TOTAL]) ** 2
    while done < events:
        total, bound, low = state[TOTAL], state[BOUND], state[LOW]
        if S + total + 2 * WINDOW > len(who) or bound + 2 * margin + 4 > len(crossings):
            break
        if state[NEXT] == BLOCK:
            fill_bits(streams, bits[: 2 * BLOCK])
            state[NEXT], state[BLOCKS] = 0, state[BLOCKS] + 1
            if state[BLOCKS] % max(16, S // 64) == 0 and n.max() < bound - 2 * margin:
                bound = n.max() + margin
        if (low > 0 and total <= low) or total >= low + WINDOW - 1:
            low = max(total - WINDOW // 2, 0)
        if bound != state[BOUND] or low != state[LOW] or table[-1] == 0:
            state[BOUND], state[LOW], table[-1] = bound, low, 1
            _tabulate(table, rates, S, low, bound)
        first = state[NEXT]
        count, t, waited, more, exceeded = _steps(
            state, bits, table, who, n, crossings, richness,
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
