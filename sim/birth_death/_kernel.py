"""Gillespie's method for one population, and for many in turn."""

import math

import numpy as np

from sim._compile.expressions import call
from sim._compile.jit import inline, kernel
from sim._driver.ensemble import Ledger, next_record
from sim._driver.jumps import note_jump


@kernel
def rates_at(birth: int, death: int, values: np.ndarray, n: int, top: float) -> tuple:
    """Return the birth and the death rate."""
    up = call(birth, n, values) if n < top else 0.0
    down = call(death, n, values) if n > 0 else 0.0
    # Rounding can leave a trace of a rate that is exactly zero where the chain ends.
    if 0 < n < top and abs(up) < 1e-13 * call(birth, n - 1, values):
        up = 0.0
    if n > 1 and up == 0 and abs(down) < 1e-13 * call(death, n - 1, values):
        down = 0.0
    return up, down


@inline
def _tabulate(table: np.ndarray, n: int, up: float, down: float) -> bool:
    """Enter the chance of a birth and the mean wait, unless the chain cannot move on from `n`."""
    moves = up >= 0 and down >= 0 and 0 < up + down < math.inf
    if moves:
        table[n, 0], table[n, 1] = up / (up + down), 1 / (up + down)
    return moves


@kernel
def advance(
    rng: np.random.Generator,
    birth: int,
    death: int,
    values: np.ndarray,
    top: float,
    n: int,
    table: np.ndarray,
    sad: np.ndarray,
    log: np.ndarray,
    events: int,
    limit: float,
) -> tuple:
    """Run to either limit, the table's end, or a bad rate. Each state's rates are computed once."""
    t, integral = 0.0, 0.0
    for done in range(events):
        if n >= len(sad):
            return done, t, integral, n
        if table[n, 1] == 0:
            up, down = rates_at(birth, death, values, n, top)
            if not _tabulate(table, n, up, down):
                return done, t, integral, n
        wait = min(rng.standard_exponential() * table[n, 1], limit - t)
        sad[n] += wait
        integral += wait * n
        if wait == limit - t:
            return done, limit, integral, n
        t += wait
        change = 2 * (rng.random() < table[n, 0]) - 1
        note_jump(log, done, t, 0, change)
        n += change
    return events, t, integral, n


@kernel
def advance_group(
    rng: np.random.Generator,
    birth: int,
    death: int,
    values: np.ndarray,
    top: float,
    table: np.ndarray,
    sad: np.ndarray,
    ledger: Ledger,
    index: int,
    end: float,
    interval: float,
    budget: int,
) -> int:
    """Run replicates from `index` on, and return the first unfinished one.

    It stops after a `budget` of events, at the table's end, or at a bad rate.
    """
    record, columns = ledger.record, ledger.record.shape[1]
    for k in range(index, len(ledger.state)):
        n, t, filled = ledger.state[k], ledger.clock[k], ledger.filled[k]
        due, done, finished = next_record(filled, columns, interval, end), 0, False
        while done < budget and n < len(sad):
            if table[n, 1] == 0:
                up, down = rates_at(birth, death, values, n, top)
                if not _tabulate(table, n, up, down):
                    finished = up == 0 and down == 0
                    ledger.absorbed[k] = finished
                    break
            wait = rng.standard_exponential() * table[n, 1]
            if wait >= end - t:
                sad[n] += end - t
                t, finished = end, True
                break
            sad[n] += wait
            t += wait
            while due < t:
                record[k, filled] = n
                filled += 1
                due = next_record(filled, columns, interval, end)
            n += 2 * (rng.random() < table[n, 0]) - 1
            done += 1
        ledger.state[k], ledger.clock[k], ledger.filled[k] = n, t, filled
        ledger.events[k] += done
        if not finished:
            return k
        record[k, filled:] = n
        budget -= done
    return len(ledger.state)
