"""The same jump process with real waiting times, for paths, passage times and a matrix rho."""

import numpy as np

from sim._compile.jit import kernel
from sim._driver.jumps import note_jump
from sim.community._passages import note_arrival, note_wait


@kernel
def advance(
    rng: np.random.Generator,
    rates: np.ndarray,
    matrix: np.ndarray,
    who: np.ndarray,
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
    """Run for `events` or to the time `limit`; the arrays must have room for that many.

    ``matrix[j, i]`` is what one individual of j adds to the death rate of i, or is empty.
    """
    mu, r_plus, r_minus, own, shared = rates
    S, J, present, largest = len(n), np.int64(n.sum()), (n > 0).sum(), np.int64(n.max())
    crowding = np.zeros(len(matrix))
    for j in range(len(matrix)):
        crowding += n[j] * matrix[j]
    running = clocks.sum(axis=1)
    done, t, square = 0, 0.0, 0.0
    while done < events:
        worst = crowding.max() if len(matrix) else own * largest + shared * J
        births = S * mu + r_plus * J
        rate = births + J * (r_minus + worst)
        wait = rng.standard_exponential() / rate
        stopped = t + wait >= limit
        wait = limit - t if stopped else wait
        t, square = t + wait, square + wait * J * J
        richness[present] += wait
        note_wait(sums, running, wait)
        if stopped:
            return done, limit, square
        u = rng.random() * rate
        entry = int(rng.random() * S) if u < S * mu or J == 0 else S + int(rng.random() * J)
        species, change = who[entry], 1 if u < births or J == 0 else -1
        if change > 0:
            who[S + J] = species
        else:
            true = crowding[species] if len(matrix) else own * n[species] + shared * J
            if u >= births + J * (r_minus + true):
                continue
            who[entry] = who[S + J - 1]
        n[species] += change
        note_jump(log, done, t, species, change)
        J, done, largest = J + change, done + 1, max(largest, n[species])
        crossed = n[species] - (change > 0)
        crossings[crossed] += change * t
        present += change * (crossed == 0)
        for i in range(len(matrix)):
            crowding[i] += change * matrix[species, i]
        if done % (4096 + S) == 0:
            largest = n.max()
        note_arrival(passages, clocks, sums, running, species, n[species])
    return done, t, square
