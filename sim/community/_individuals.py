"""An exact jump process on a list of individuals, at a constant cost per event.

``who`` lists the S mainland species and then the species of every individual. An immigrant
copies a uniform entry of the first part, and a birth one of the second; a death removes one. Each
is proposed at a rate that depends on the total alone, and that no species between the abundances
``floor`` and ``bound`` exceeds, and is accepted in proportion to its true rate. The clock advances
by the mean waiting time, which leaves every stationary average exact.

What makes it fast: the thresholds for each total are tabulated as integers, no branch depends on
the kind of event, and the next event is chosen before this one is written to memory.
"""

import numpy as np
from numba import float64 as real
from numba import int64 as signed
from numba import uint64 as index

from sim._compile.calls import call
from sim._compile.jit import inline, kernel
from sim._random.bits import below, fill_bits, pick, streams

BLOCK = 1024  # steps per refill of random bits
WINDOW = 512  # totals in the table
# The table's parts. A uniform number below IMMIGRATE proposes that, one below BREED a birth, and
# any other a death. For each of these three kinds, UNIT and ORIGIN turn it into a rate.
IMMIGRATE, BREED, DIE, DIE_OWN, WAIT, WAIT_SQUARE, UNIT = range(0, 7 * WINDOW, WINDOW)
ORIGIN = UNIT + 3 * WINDOW
TABLE = ORIGIN + 3 * WINDOW + 1
# The slots of the integer state.
TOTAL, PRESENT, FLOOR, BOUND, LOW, NEXT, BLOCKS, SUSPECT = range(8)


def roster(n: np.ndarray) -> np.ndarray:
    """Return ``who`` for these abundances."""
    species = np.arange(len(n), dtype=np.uint32)
    return np.append(species, np.repeat(species, n))


def workspace(generator: np.random.Generator, n: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the integer state, the random streams, their bits, and a table yet to be filled."""
    state = np.zeros(SUSPECT + 1, np.int64)
    state[[TOTAL, PRESENT, NEXT]] = n.sum(), np.count_nonzero(n), BLOCK
    return state, streams(generator), np.zeros(2 * BLOCK + 1, np.uint64), np.zeros(TABLE, np.int64)


@inline
def refill(state: np.ndarray, streams: np.ndarray, bits: np.ndarray, S: int) -> bool:
    """Draw new bits once they are used up, and tell whether a look at all species is due."""
    if state[NEXT] < BLOCK:
        return False
    fill_bits(streams, bits[: 2 * BLOCK])
    state[NEXT], state[BLOCKS] = 0, state[BLOCKS] + 1
    return state[BLOCKS] % max(16, S // 64) == 0


@inline
def _propose(bits: np.ndarray, k: int, table: np.ndarray, S: int, low: int, row: int) -> tuple:
    """Return step k's uniform number, the entry of ``who`` that it picks, and +1 or -1."""
    u = signed(bits[index(k + BLOCK)] >> index(2))
    outside = u < table[index(IMMIGRATE + row)]
    among = pick(outside, index(S), index(low + row))
    entry = pick(outside, index(0), index(S)) + below(bits[index(k)], among)
    return u, entry, pick(u < table[index(BREED + row)], 1, -1)


@inline
def _needed(reals: np.ndarray, u: int, kind: int, row: int) -> float:
    """Return the rate that an entry of ``who`` must exceed for the proposal to be accepted."""
    at = kind * WINDOW + row
    return real(u) * reals[index(UNIT + at)] - reals[index(ORIGIN + at)]


@kernel(fastmath={"contract"})
def steps(
    state: np.ndarray,
    bits: np.ndarray,
    table: np.ndarray,
    tile: np.ndarray | None,
    functions: tuple | None,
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

    An entry's true rate is ``tile[row, kind, abundance]``, or comes from compiled `functions`.
    With neither, the rates are the island's, and DIE and DIE_OWN decide. Each case is compiled on
    its own. Returns the events, t, waited, the time integral of the squared total, and whether a
    species has left its range.
    """
    reals, S = table.view(np.float64), len(n)
    # The island has no floor, and a constant costs it nothing.
    floor = 0 if tile is None and functions is None else state[FLOOR]
    low, span, present, k = state[LOW], index(state[BOUND] - floor), state[PRESENT], state[NEXT]
    row, first, rejected, square = state[TOTAL] - low, k, 0, 0.0
    # An event's statistics are written during the next one, when their addresses are known.
    crossed, stamp, founded = max(floor, 1), 0.0, 0
    u, entry, change = _propose(bits, k, table, S, low, row)
    while k < end:
        top = index(S + low + row)
        species, last = who[entry], who[top - index(1)]
        before, wait = signed(n[species]), reals[index(WAIT + row)]
        if t + wait > limit:
            break
        k += 1
        t += wait
        waited += wait
        square += reals[index(WAIT_SQUARE + row)]
        kind = signed(entry >= index(S)) + signed(change < 0)
        if tile is not None:
            refused = _needed(reals, u, kind, row) >= tile[index(row), index(kind), index(before)]
        elif functions is not None:
            birth, death, values, most, most_total, immigration = functions
            arrival, values[0] = immigration[index(row)], low + row
            rate = call(pick(change > 0, birth, death), before, values) if before else arrival
            rate = pick((change > 0) & ((before >= most) | (low + row >= most_total)), 0.0, rate)
            if not ((rate > 0) | ((rate == 0) & (change > 0))):
                state[SUSPECT], rejected = before, rejected + 1
                break
            rate -= pick(kind == 1, arrival, 0.0)
            refused = _needed(reals, u, kind, row) * pick(kind > 0, real(before), 1.0) >= rate
        else:
            refused = u >= table[index(DIE + row)] + before * table[index(DIE_OWN + row)]
        if refused:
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
        if index(crossed - floor) >= span or index(row - 1) >= index(WINDOW - 2):
            break
    crossings[index(crossed)] += stamp
    state[TOTAL], state[PRESENT], state[NEXT] = low + row, present + founded, k
    return k - first - rejected, t, waited, square, index(crossed - floor) >= span
