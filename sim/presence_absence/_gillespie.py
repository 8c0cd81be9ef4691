"""Gillespie's direct method, with rates relative to the largest so that none overflows."""

import math

import numpy as np

from sim._compile.jit import kernel
from sim._driver.jumps import note_jump

# An event this many nats slower than the fastest is rarer than a random float can select.
NEGLIGIBLE = 45.0


@kernel
def advance(
    rng: np.random.Generator,
    effects: np.ndarray,
    factors: np.ndarray,
    log_arrivals: np.ndarray,
    omega: float,
    mu_K: float,
    capacity: np.ndarray,
    order: np.ndarray,
    n: int,
    sums: np.ndarray,
    log: np.ndarray,
    events: int,
    limit: float,
) -> tuple:
    """Run for `events` or to the time `limit`; return the events, the time, n and ln(last rate).

    The first `n` of `order` are present. ``effects[j, i]`` is what species j takes from the
    effective `capacity` of i. The rows of `sums` gain the time with each species present, the
    time at each richness, and the integral of ``exp(-capacity/mu_K)``. ``factors[0, j]`` and
    ``factors[1, j]`` scale that integrand when j leaves and arrives; without them the integral
    is kept as its logarithm.
    """
    S = len(capacity)
    present, integrand, cumulative = np.zeros(S), np.zeros(S), np.zeros(S + 1)
    for k in range(S):
        present[order[k]] = k < n
        integrand[k] = math.exp(-capacity[k] / mu_K)
    done, t, top, inverse = 0, 0.0, 0.0, 1 / omega
    while done < events:
        lowest = math.inf
        for k in range(n):
            lowest = min(lowest, capacity[order[k]])
        fastest = -lowest * inverse
        top = max(fastest, log_arrivals[n])
        total = 0.0
        if fastest - top > -NEGLIGIBLE:
            for k in range(n):
                relative = (lowest - capacity[order[k]]) * inverse + (fastest - top)
                if relative > -NEGLIGIBLE:
                    total += math.exp(relative)
                cumulative[k] = total
        extinctions = total
        if log_arrivals[n] - top > -NEGLIGIBLE:
            total += math.exp(log_arrivals[n] - top)

        # A wait may be too short to move the clock; the event happens all the same.
        scaled = rng.standard_exponential() / total
        wait = scaled * math.exp(min(-top, 700.0))
        stopped = t + wait >= limit
        wait = limit - t if stopped else wait
        t += wait
        sums[1, n] += wait
        if len(factors):
            for i in range(S):
                sums[0, i] += wait * present[i]
                sums[2, i] += wait * integrand[i]
        else:
            log_wait = math.log(wait) if stopped else math.log(scaled) - top
            for i in range(S):
                sums[0, i] += wait * present[i]
                sums[2, i] = np.logaddexp(sums[2, i], log_wait - capacity[i] / mu_K)
        if stopped:
            return done, limit, n, top

        u = rng.random() * total
        arrives = int(u >= extinctions and n < S)
        if arrives:
            slot, edge = n + int(rng.random() * (S - n)), n
        else:
            slot, edge = 0, n - 1
            for k in range(n - 1):
                slot += cumulative[k] <= u
        species, change = order[slot], 2 * arrives - 1
        note_jump(log, done, t, species, change)
        order[slot], order[edge] = order[edge], species
        present[species], n, done = arrives, n + change, done + 1
        for i in range(S):
            capacity[i] -= change * effects[species, i]
        if len(factors):
            for i in range(S):
                integrand[i] *= factors[arrives, species, i]
    return done, t, n, top
