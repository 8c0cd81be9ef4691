"""The list of individuals for any rates: its proposals follow the peaks of a tile."""

import math

import numpy as np

from sim._compile.jit import inline, kernel
from sim._random.bits import pick
from sim.community._individuals import (
    BLOCK,
    BOUND,
    BREED,
    FLOOR,
    IMMIGRATE,
    LOW,
    NEXT,
    ORIGIN,
    SUSPECT,
    TOTAL,
    UNIT,
    WAIT,
    WAIT_SQUARE,
    WINDOW,
    refill,
    steps,
)

# Why the kernel stopped: at a limit or an array's end, at the tile's edge, or for lack of progress.
PAUSED, OUTSIDE, WASTEFUL = range(3)
# With more proposals than this for an event, grouping the species is faster.
MAX_PROPOSALS = 12


@kernel
def _tabulate(
    table: np.ndarray, S: int, low: int, immigration: np.ndarray, peaks: np.ndarray
) -> bool:
    """Fill the table for species within these `peaks`, and tell whether all are finite."""
    reals, rows = table.view(np.float64), peaks.shape[2]
    highest, flat = np.zeros(2 * rows), peaks.reshape(len(peaks), -1)
    for cell in range(len(flat)):
        for k in range(2 * rows):
            highest[k] = pick(flat[cell, k] > highest[k], flat[cell, k], highest[k])
    finite = True
    for row in range(WINDOW):
        J, at = float(low + row), min(row, rows - 1)
        arrivals = S * immigration[row]
        births = arrivals + J * highest[at]
        rate = births + J * highest[rows + at]
        finite &= rate < math.inf
        wait, unit, each = 1 / rate, rate * 2.0**-62, 1 / max(J, 1)
        # Without a total there is no individual to propose; without a rate, no way to get here.
        share = wait * 2.0**62 if 0 < rate < math.inf else 0.0
        table[IMMIGRATE + row] = np.int64(arrivals * share) if J else 2**62
        table[BREED + row] = np.int64(births * share) if J else 2**62
        reals[WAIT + row], reals[WAIT_SQUARE + row] = wait, wait * J * J
        reals[UNIT + row] = unit / S
        for kind, start in ((1, arrivals), (2, births)):
            reals[UNIT + kind * WINDOW + row] = unit * each
            reals[ORIGIN + kind * WINDOW + row] = start * each
    return finite


@inline
def _cells(edges: np.ndarray, least: int, largest: int) -> tuple:
    """Return the range of cells that holds these abundances, with a margin."""
    margin = 2 + int(math.sqrt(largest) / 2)
    first = np.searchsorted(edges, max(least - margin, 0), "right") - 1
    return first, np.searchsorted(edges, largest + margin, "right")


@kernel
def advance(
    workspace: tuple,
    edges: np.ndarray,
    immigration: np.ndarray,
    peaks: np.ndarray,
    tile: np.ndarray | None,
    functions: tuple | None,
    who: np.ndarray,
    n: np.ndarray,
    crossings: np.ndarray,
    richness: np.ndarray,
    events: int,
    t: float,
    limit: float,
    waited: float,
) -> tuple:
    """Run on for `events`, towards the time `limit`, or until something needs the caller.

    Returns the events, the new t and waited, the time integral of the squared total, why it
    stopped, and whether the limit falls inside the present wait.
    """
    state, streams, bits, table = workspace
    S, low, done, square, tried = len(n), state[LOW], 0, 0.0, 0
    reason, widen = PAUSED, False
    while done < events and not state[SUSPECT]:
        total = state[TOTAL]
        if (low > 0 and total <= low) or total >= low + WINDOW - 1:
            reason = OUTSIDE
            break
        if S + total + 2 * WINDOW > len(who):
            break
        if refill(state, streams, bits, S) or table[-1] == 0:
            first, last = _cells(edges, n.min(), n.max())
            if widen and last < len(edges):
                # A range that only moved would soon be left on its other side.
                first = min(first, np.searchsorted(edges, state[FLOOR]))
                last, widen = max(last, np.searchsorted(edges, state[BOUND] + 1)), False
            if last >= len(edges):
                reason = OUTSIDE
                break
            least, largest = edges[first], edges[last] - 1
            if largest + 3 > len(crossings):
                table[-1] = 0
                break
            if table[-1] == 0 or least != state[FLOOR] or largest != state[BOUND]:
                state[FLOOR], state[BOUND], table[-1] = least, largest, 1
                if not _tabulate(table, S, low, immigration, peaks[first:last]):
                    reason = WASTEFUL
                    break
        before = state[NEXT]
        count, t, waited, more, left = steps(
            state, bits, table, tile, functions, who, n, crossings, richness,
            min(BLOCK, before + events - done), t, limit, waited,
        )  # fmt: skip
        done, square = done + count, square + more
        if state[NEXT] == before:
            return done, t, waited, square, PAUSED, True
        if left:
            table[-1], widen = 0, True
        tried = max(tried + state[NEXT] - before - MAX_PROPOSALS * count, 0)
        if tried > 2 * BLOCK:
            reason = WASTEFUL
            break
    return done, t, waited, square, reason, False
