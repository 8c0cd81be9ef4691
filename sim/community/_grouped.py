"""The exact jump process for any rates, with species grouped by abundance.

``order`` lists the species by abundance, and those with m or more begin at ``first[m]``, so any
range of abundances is a slice, and an event is one swap. A group is drawn by its size times a
proven bound on its members' rates, then a member, which jumps in proportion to its true rates.
The cost depends on the number of groups, and not on S. Waiting times are real.
"""

import math

import numpy as np
from numba import uint64 as index

from sim._compile.calls import call
from sim._compile.jit import inline, kernel
from sim._driver.jumps import note_jump
from sim._random.bits import pick
from sim.community._passages import note_arrival, note_wait

# Why the kernel stopped: at a limit or an array's end, or at a state that needs a look.
PAUSED, LOOSE, SUSPECT = range(3)
# A bound is too loose once rejections outnumber twice the events by this many.
PATIENCE = 2000
# Rounding can leave this share of the death rate where the birth rate is exactly zero.
TRACE = 1e-9
# In place of a bound: each abundance in this cell is a group, with its true rates.
EXACT = -1.0


@inline
def _rates(functions: tuple, n: np.int64, J: np.int64) -> tuple:
    birth, death, values, most, most_total = functions
    values[0] = J
    up = call(birth, n, values) if n < most and most_total > J else 0.0
    return up, call(death, n, values)


@kernel
def advance(
    rng: np.random.Generator,
    functions: tuple,
    grid: tuple,
    immigration: np.ndarray,
    low: int,
    order: np.ndarray,
    first: np.ndarray,
    n: np.ndarray,
    crossings: np.ndarray,
    richness: np.ndarray,
    timing: tuple,
    log: np.ndarray,
    events: int,
    limit: float,
) -> tuple:
    """Run for `events`, to the time `limit`, or until something needs the caller.

    ``immigration[J - low]`` is an absent species' birth rate. Returns the events, the time, the
    time integral of the squared total, why it stopped, and the abundance at fault.
    """
    (totals, edges, ceilings), (passages, clocks, sums) = grid, timing
    S, J, running = len(n), np.int64(n.sum()), clocks.sum(axis=1)
    row = np.searchsorted(totals, J, "right") - 1
    # For each group: the sum of the bounds before it, its place in `order`, its bound, its cell.
    size = min(S, len(first)) + 2
    ends, places, bounds = np.zeros(size), np.zeros(size, np.int64), np.zeros(size)
    cells, groups, stale, exact, debt = np.zeros(size, np.int64), 0, True, False, 0
    done, t, square = 0, 0.0, 0.0
    while done < events and 0 <= J - low < len(immigration):
        absent = np.int64(first[1])
        if stale:
            groups, cell, start, weight, stale, exact = 0, 0, absent, 0.0, False, False
            while start < S:
                end = first[index(min(edges[index(cell + 1)], len(first) - 1))]
                bound, whole = pick(end > start, ceilings[index(row), index(cell)], 0.0), True
                if not 0 <= bound < math.inf:
                    least = np.int64(n[order[start]])
                    if bound != EXACT:
                        return done, t, square, LOOSE, least
                    up, down = _rates(functions, least, J)
                    if not (down > 0 and -TRACE * down <= up < math.inf - down):
                        return done, t, square, SUSPECT, least
                    whole, end = first[least + 1] == end, first[least + 1]
                    bound, exact = up + down, True
                weight += (end - start) * bound
                at = index(groups)
                ends[at + index(1)], places[at], bounds[at], cells[at] = weight, start, bound, cell
                groups, cell, start = groups + (end > start), cell + whole, end
            places[index(groups)] = S
        residents = ends[index(groups)]
        arrival = immigration[index(J - low)] if absent else 0.0
        rate = residents + absent * arrival
        if not 0 < rate < math.inf:
            return done, t, square, SUSPECT, 0
        wait = rng.standard_exponential() / rate
        stopped = t + wait >= limit
        wait = limit - t if stopped else wait
        t, square = t + wait, square + wait * J * J
        richness[index(S - absent)] += wait
        note_wait(sums, running, wait)
        if stopped:
            return done, limit, square, PAUSED, 0

        # One uniform number picks the group, then the member, then the event.
        u = rng.random() * rate
        if u >= residents:
            if arrival == 0:
                continue
            place = min(np.int64((u - residents) / arrival), absent - 1)
            species, before, change, stale = order[index(place)], np.int64(0), 1, True
        else:
            group = 0
            for k in range(1, groups):
                group += ends[index(k)] <= u
            ceiling, cell = bounds[index(group)], cells[index(group)]
            share = (u - ends[index(group)]) / ceiling
            place = places[index(group)] + np.int64(share)
            if place >= places[index(group + 1)]:
                continue
            species, u = order[index(place)], (share - np.int64(share)) * ceiling
            before = np.int64(n[species])
            up, down = _rates(functions, before, J)
            if not (down > 0 and up >= -TRACE * down and up + down <= ceiling):
                return done, t, square, SUSPECT, before
            if u >= up + down:
                debt += 1
                if debt > PATIENCE:
                    return done, t, square, LOOSE, before
                continue
            change, debt = pick(u < down, -1, 1), max(debt - 2, 0)
            stale = exact or not edges[index(cell)] <= before + change < edges[index(cell + 1)]

        crossed = min(before, before + change)
        border = first[index(crossed + 1)] - (change > 0)
        order[index(place)], order[index(border)] = order[index(border)], species
        first[index(crossed + 1)] -= change
        n[species] = before + change
        crossings[index(crossed)] += change * t
        note_jump(log, done, t, species, change)
        note_arrival(passages, clocks, sums, running, species, before + change)
        J, done = J + change, done + 1
        if crossed + 3 >= len(first) or totals[-1] <= J or crossed + 1 >= edges[-1]:
            break
        if not totals[index(row)] <= J < totals[index(row + 1)]:
            row, stale = row + change, True
    return done, t, square, PAUSED, 0
