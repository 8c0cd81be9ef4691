"""A run's schedule, and the limits on its size."""

import dataclasses
import math
import numbers
import os

import numpy as np

from sim._driver.machine import cores, memory
from sim._driver.scheme import Simulator
from theory._core.parameters import non_negative, positive, whole
from theory._numerics.errors import RefusalError

BATCHES = 32
# An ensemble runs in so many groups. A run without burn-in is one if it has over MANY replicates,
# or records at least SEVERAL; any smaller one may be meant for its time averages.
GROUPS, SEVERAL, MANY = 64, 16, 100
# A run that expects to lose over so many replicates early does not settle.
FEW = 3
# Rounding must not cost the recorded state at the very end.
SLACK = 1 + 1e-12
RECORDED = 1000
MAX_RECORDED = 100_000_000
# Months of work for the fastest kernel.
MAX_EVENTS = 10**15
MAX_TIME = 1e140
MAX_REPLICATES = 1_000_000
MAX_THREADS = 4096
# The sums are held once by the replicates, once stacked, and once more by an observable.
COPIES = 3


@dataclasses.dataclass(frozen=True)
class Plan:
    """One replicate's schedule. `length` and `burn_in` count time if `timed`, else events."""

    timed: bool
    length: float
    burn_in: float
    interval: float | None  # between recorded states: in steps if the scheme has them
    replicates: int
    grouped: bool = False  # an ensemble in time, which counts no steps


def _at_most(name: str, value: float, limit: float, unit: str) -> None:
    if value > limit:
        shown = f"{limit:,}" if limit < 1e9 else f"{limit:g}"
        raise RefusalError(f"{name}={value:.10g} is too large: the limit is {shown} {unit}")


def _interval(record: object, duration: float) -> float | None:
    """Return the time between recorded states, in a run of about this `duration`."""
    if record is None or isinstance(record, bool | np.bool_):
        return duration / RECORDED if record else None
    if not isinstance(record, numbers.Real):
        raise ValueError(
            f"record={record!r:.60} is not allowed: pass True, or the time between states"
        )
    return positive().check("record", record)


def steps_in(name: str, time: float, dt: float) -> int:
    """Return the steps that `time` takes, or refuse too many."""
    if time / dt > MAX_EVENTS:
        raise RefusalError(
            f"{name}={time:g} takes too many steps of dt={dt:g}: the limit is {MAX_EVENTS:g} steps"
        )
    return round(time / dt)


def make_plan(
    scheme: Simulator,
    events: float | None,
    time: float | None,
    burn_in: float | None,
    record: object,
    replicates: int | None,
) -> Plan:
    """Check the arguments of `sim.simulate` that set the size of a run."""
    count = whole().check(
        "replicates", scheme.default_replicates if replicates is None else replicates
    )
    _at_most("replicates", count, MAX_REPLICATES, "in a run")
    if (events is None) == (time is None):
        raise ValueError("give the length of the run as exactly one of events= and time=")
    timed, dt = time is not None, scheme.dt
    length = positive().check("time", time) if timed else whole(BATCHES).check("events", events)
    if burn_in is None:
        # The one trial may have survived by luck, where several of these replicates will not.
        transient = scheme.transient or (count > FEW and count * scheme.early_risk() > FEW)
        burn_in = 0 if transient else length / 10 if timed else length // 10
    discarded = (non_negative() if timed else whole(0)).check("burn_in", burn_in)
    limit = (MAX_TIME, "units of time") if timed else (MAX_EVENTS, "events in a replicate")
    _at_most("time" if timed else "events", length, *limit)
    _at_most("burn_in", discarded, *limit)
    interval = _interval(record, length if timed else length * (dt or 1 / scheme.rate))
    crowd = count > MANY or (interval is not None and count >= SEVERAL)
    if scheme.groups and timed and not discarded and (crowd or scheme.transient):
        return Plan(timed, length, discarded, interval, count, grouped=True)
    if scheme.transient and timed:
        scheme.prepare(length, grouped=False)
        dt = scheme.dt
    if dt is None:
        return Plan(timed, length, discarded, interval, count)
    if timed:
        length, discarded = steps_in("time", length, dt), steps_in("burn_in", discarded, dt)
        if length < BATCHES:
            raise ValueError(f"time={time} is not allowed: it must span {BATCHES} steps of dt={dt}")
    return Plan(
        False, length, discarded, interval and max(steps_in("record", interval, dt), 1), count
    )


def check_pace(plan: Plan, events: int, time: float) -> None:
    """Refuse a timed run that, at its pace so far, would pass the limit on events."""
    if events * max(plan.length, plan.burn_in) > MAX_EVENTS * time:
        name = "time" if plan.length >= plan.burn_in else "burn_in"
        raise RefusalError(
            f"{name}={max(plan.length, plan.burn_in):g} is too long, as {events:,} events took a "
            f"time of {time:.3g}: the limit is {MAX_EVENTS:g} events in a replicate"
        )


def check_recording(plan: Plan, numbers: float) -> None:
    """Refuse a record of so many `numbers` in each replicate."""
    if numbers * plan.replicates > MAX_RECORDED:
        raise RefusalError(
            f"the record would hold over {MAX_RECORDED:,} numbers: give record= a longer interval"
            + ", or give the length of the run as time=" * (not plan.timed)
        )


def too_large(needed: float, available: float) -> RefusalError:
    """Return the refusal of a run that does not fit in memory."""
    need = f"about {needed / 1e9:,.1f} GB of memory" if needed < math.inf else "more memory"
    limit = f"{available / 1e9:,.1f} GB" if available < math.inf else "what the system grants"
    return RefusalError(
        f"this run needs {need}, and the limit here is {limit}: "
        "use fewer replicates, fewer species or a shorter record"
    )


def threads_that_fit(scheme: Simulator, plan: Plan, threads: int | None) -> int:
    """Return how many replicates to run at once, or refuse a run too large for the memory."""
    if threads is not None:
        _at_most("threads", threads := whole().check("threads", threads), MAX_THREADS, "in a run")
    # Python's own objects for a replicate take a few kB.
    kept = plan.replicates * (COPIES * 8 * BATCHES * scheme.batch_numbers + 4000)
    if plan.grouped:
        numbers = 5 + (plan.length / plan.interval + 1 if plan.interval else 0)
        check_recording(plan, numbers - 6)
        kept = 8 * (plan.replicates * numbers + COPIES * GROUPS * scheme.batch_numbers)
    available = memory()
    if kept + scheme.working_bytes > available:
        raise too_large(kept + scheme.working_bytes, available)
    if plan.replicates == 1:
        return 1
    wanted = cores() if threads is None else min(threads, os.cpu_count() or threads)
    return int(min(wanted, plan.replicates, (available - kept) / scheme.working_bytes))
