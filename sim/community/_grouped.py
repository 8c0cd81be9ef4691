"""The exact jump process for any rates, with species grouped by abundance.

``order`` lists the species by abundance, and those with m or more begin at ``first[m]``, so any
range of abundances is a slice, and an event is one swap. A group is drawn by its size times a
proven bound on its members' rates, then a member, which jumps in proportion to its true rates.
The cost depends on the number of groups, and not on S. Waiting times are real.
"""

import math

import numpy as np
from numba import uint64 as index

from sim._compile.expressions import call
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


@inline
def _weigh(first: np.ndarray, edges: np.ndarray, ceiling: np.ndarray, ends: np.ndarray) -> int:
    """Add up the groups' bounds in `ends`, and return the number of groups that it takes."""
    group, start, weight = 0, first[1], 0.0
    while start < first[-1] and weight < math.inf:
        end = first[index(min(edges[index(group + 1)], len(first) - 1))]
        weight += pick(end > start, (end - start) * ceiling[index(group)], 0.0)
        group, start = group + 1, end
        ends[index(group)] = weight
    return group


@kernel
def advance(
    rng: np.random.Generator,
    functions: tuple,
    caps: tuple,
    grid: tuple,
    immigration: np.ndarray,
    low: int,
    order: np.ndarray,
    first: np.ndarray,
    n: np.ndarray,
    crossings: np.ndarray,
    richness: np.ndarray,
    passages: np.ndarray,
    clocks: np.ndarray,
    sums: np.ndarray,
    log: np.ndarray,
    events: int,
    limit: float,
) -> tuple:
    """Run for `events`, to the time `limit`, or until something needs the caller.

    ``immigration[J - low]`` is an absent species' birth rate. Returns the events, the time, the
    time integral of the squared total, why it stopped, and the abundance at fault.
    """
    (birth, death, values), (most, most_total), (totals, edges, ceilings) = functions, caps, grid
    S, J, running = len(n), np.int64(n.sum()), clocks.sum(axis=1)
    row, ends = np.searchsorted(totals, J, "right") - 1, np.zeros(len(edges))
    groups, stale, debt = 0, True, 0
    done, t, square = 0, 0.0, 0.0
    while done < events and 0 <= J - low < len(immigration):
        if stale:
            groups, stale = _weigh(first, edges, ceilings[row], ends), False
        absent, residents = np.int64(first[1]), ends[index(groups)]
        arrival = immigration[index(J - low)] if absent else 0.0
        rate = residents + absent * arrival
        if not 0 < rate < math.inf:
            worst = n[order[first[edges[groups - 1]]]] if residents == math.inf else 0
            return done, t, square, LOOSE if worst else SUSPECT, worst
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
            place, before, change = min(np.int64((u - residents) / arrival), absent - 1), 0, 1
            species, stale = order[index(place)], True
        else:
            group = 0
            for k in range(1, groups):
                group += ends[index(k)] <= u
            ceiling, lowest, beyond = ceilings[row, group], edges[group], edges[group + 1]
            share = (u - ends[index(group)]) / ceiling
            place = first[index(lowest)] + np.int64(share)
            if place >= first[index(min(beyond, len(first) - 1))]:
                continue
            species, u = order[index(place)], (share - np.int64(share)) * ceiling
            before, values[0] = np.int64(n[species]), J
            up = call(birth, before, values) if before < most and most_total > J else 0.0
            down = call(death, before, values)
            if not (down > 0 and up >= -TRACE * down and up + down <= ceiling):
                return done, t, square, SUSPECT, before
            if u >= up + down:
                debt += 1
                if debt > PATIENCE:
                    return done, t, square, LOOSE, before
                continue
            change, debt = pick(u < down, -1, 1), max(debt - 2, 0)
            stale = not lowest <= before + change < beyond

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
