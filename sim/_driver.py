"""Running any model's simulator: seeds, threads, batches, recording and interruption."""

import concurrent.futures
import dataclasses
import math
import numbers
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sim._progress import progress_bar
from sim._provenance import cores, resolve_seed, versions
from sim._simulator import Simulator, Sums
from theory._errors import RefusalError
from theory._parameters import non_negative, positive, whole
from theory._registry import counterpart, options_of

BATCHES = 32
RECORDED = 1000
MAX_RECORDED = 100_000_000


@dataclasses.dataclass(frozen=True)
class _Plan:
    """One replicate's schedule. `length` and `burn_in` count time if `timed`, else events."""

    timed: bool
    length: float
    burn_in: float
    interval: float | None  # between recorded states: in steps if the scheme has them
    replicates: int


class _StoppedError(Exception):
    """Ends a replicate whose run has failed or been interrupted."""


def _plan(
    scheme: Simulator, events: Any, time: Any, burn_in: Any, record: Any, replicates: int
) -> _Plan:
    if (events is None) == (time is None):
        raise ValueError("give the length of the run as exactly one of events= and time=")
    timed, dt = time is not None, scheme.dt
    length = positive().check("time", time) if timed else whole(BATCHES).check("events", events)
    if burn_in is None:
        burn_in = length / 10 if timed else length // 10
    burn_in = (non_negative() if timed else whole(0)).check("burn_in", burn_in)
    interval = None
    if isinstance(record, numbers.Real) and not isinstance(record, bool):
        interval = positive().check("record", record)
    elif record is True:
        interval = (length if timed else length * (dt or 1 / scheme.rate)) / RECORDED
    elif record not in (None, False):
        raise ValueError(f"record={record!r} is not allowed: pass True, or the time between states")
    if dt is None:
        return _Plan(timed, length, burn_in, interval, replicates)
    if timed:
        length, burn_in = round(length / dt), round(burn_in / dt)
        if length < BATCHES:
            raise ValueError(f"time={time} is not allowed: it must span {BATCHES} steps of dt={dt}")
    return _Plan(False, length, burn_in, interval and max(round(interval / dt), 1), replicates)


def _stack(arrays: Sequence[Any]) -> np.ndarray:
    """Stack arrays, padding with zeros those that had not yet grown to the full size."""
    arrays = [np.asarray(array) for array in arrays]
    shape = np.max([array.shape for array in arrays], axis=0).astype(int)
    result = np.zeros((len(arrays), *shape), np.result_type(*{a.dtype for a in arrays}))
    for row, array in enumerate(arrays):
        corner: Any = (row, *map(slice, array.shape))
        result[corner] = array
    return result


def _replicate(
    scheme: Simulator, plan: _Plan, seed: np.random.SeedSequence, report: Callable[[float], None]
) -> tuple[Sums, Sums]:
    """Run one replicate, and return its sums stacked by batch, and its extras."""
    process = scheme.start(np.random.default_rng(seed), plan.interval is not None)
    events, time = 0, 0.0
    states: list[np.ndarray] = []

    def run_to(goal: float, interval: float | None) -> None:
        nonlocal events, time
        while True:
            due = math.inf if interval is None else len(states) * interval
            if (events if scheme.dt else time) >= due * (1 - 1e-12):
                states.append(process.state())
                _check_recording(len(states) * states[0].size * plan.replicates)
                continue
            if (time if plan.timed else events) >= goal * (1 - 1e-13 * plan.timed):
                return
            if scheme.dt:
                done = process.advance(min(goal, due) - events, math.inf)
            elif plan.timed:
                done = process.advance(math.inf, min(goal, due) - time)
            else:
                done = process.advance(goal - events, due - time)
            events, time = events + done[0], time + done[1]
            report(done[plan.timed])

    if plan.interval is not None:
        span = plan.length if plan.timed or scheme.dt else plan.length / scheme.rate
        _check_recording(span / plan.interval * process.state().size * plan.replicates)
    run_to(plan.burn_in, None)
    process.harvest()
    events, time, batches = 0, 0.0, []
    for batch in range(1, BATCHES + 1):
        before = events, time
        goal = plan.length * batch / BATCHES if plan.timed else plan.length * batch // BATCHES
        run_to(goal, plan.interval)
        batches.append(process.harvest() | {"events": events - before[0], "time": time - before[1]})
    sums = {name: _stack([batch[name] for batch in batches]) for name in batches[0]}
    recorded = {"trajectory": np.array(states)} if states else {}
    return sums, process.extras() | {"final": process.state()} | recorded


def _check_recording(numbers: float) -> None:
    if numbers > MAX_RECORDED:
        raise RefusalError(
            f"the record would hold over {MAX_RECORDED:,} numbers: give record= a longer interval"
        )


def _in_threads(work: Callable[[Any], Any], seeds: list[Any], threads: int, stop: Any) -> Any:
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        futures = [pool.submit(work, seed) for seed in seeds]
        try:
            pending = set(futures)
            while pending:
                # A timeout, because an endless wait cannot be interrupted on Windows.
                done, pending = concurrent.futures.wait(pending, 0.1, "FIRST_EXCEPTION")
                for future in done:
                    future.result()
            return [future.result() for future in futures]
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)


def simulate(
    model: Any,
    *,
    events: float | None = None,
    time: float | None = None,
    burn_in: float | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    record: bool | float | None = None,
    rng: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Any:
    """Simulate a model, and average over time.

    Parameters
    ----------
    model : model from `theory`
        What to simulate.
    events, time : number
        The length of each replicate after its burn-in; give one. For a scheme with a fixed time
        step, an event is a step.
    burn_in : number, optional
        What to discard first, in the same unit. By default a tenth of the length.
    replicates : int, optional
        Independent copies; a model with random traits draws them anew for each.
    threads : int, optional
        By default one per core. The result does not depend on it.
    record : bool or float, optional
        Keep the state at this interval of time, or with True about 1000 times.
    rng : int or numpy.random.Generator, optional
        The seed. The run stores the one that it used.
    progress : bool, optional
        Show a progress bar; by default only in a terminal or a notebook, once a run is slow.
    **options
        The options of this model's simulator, such as ``method`` and ``dt``.

    Returns
    -------
    Run
        With the model's observables and their standard errors.

    Examples
    --------
    >>> import theory
    >>> run = simulate(theory.Island(S=30, K=100, mu=0.1, rho=0.5), events=10**6, rng=1)
    >>> run.events
    1000000
    """
    module = counterpart("sim", model)
    known = options_of(module.simulator)
    if unknown := sorted(options.keys() - set(known)):
        raise ValueError(
            f"{unknown[0]} is not an option for {type(model).__name__}: "
            f"it takes {', '.join(known) or 'none'}"
        )
    scheme = module.simulator(model, **options)
    count = whole().check(
        "replicates", scheme.default_replicates if replicates is None else replicates
    )
    threads = min(whole().check("threads", cores() if threads is None else threads), count)
    plan = _plan(scheme, events, time, burn_in, record, count)
    seed = resolve_seed(rng)
    seeds = np.random.SeedSequence(seed).spawn(count)
    stop, lock = threading.Event(), threading.Lock()
    total = count * (plan.length + plan.burn_in)
    with progress_bar(progress, total, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def report(amount: float) -> None:
            if stop.is_set():
                raise _StoppedError
            with lock:
                bar.update(min(amount, bar.total - bar.n))

        def work(seed: np.random.SeedSequence) -> tuple[Sums, Sums]:
            return _replicate(scheme, plan, seed, report)

        pairs = list(map(work, seeds)) if threads == 1 else _in_threads(work, seeds, threads, stop)
    results = [sums | extras for sums, extras in pairs]
    if plan.interval is not None:
        shortest = min(len(result["trajectory"]) for result in results)
        results = [result | {"trajectory": result["trajectory"][:shortest]} for result in results]
    data = {name: _stack([result[name] for result in results]) for name in results[0]}
    settings = scheme.settings | {
        "events" if time is None else "time": plan.length if time is None else float(time),
        "burn_in": plan.burn_in * (scheme.dt if scheme.dt and time is not None else 1),
        "replicates": count,
        "record": plan.interval and plan.interval * (scheme.dt or 1),
    }
    return module.RUN(model, data, list(pairs[0][0]), settings, seed, versions())
