"""Running any model's simulator: seeds, threads, batches, recording and interruption."""

import concurrent.futures
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar, Unpack, cast, overload

import numpy as np

from sim._driver.ensemble import Ensemble, EnsembleSimulator
from sim._driver.machine import memory
from sim._driver.options import Options
from sim._driver.plan import (
    BATCHES,
    COPIES,
    Plan,
    check_pace,
    check_recording,
    make_plan,
    threads_that_fit,
    too_large,
)
from sim._driver.progress import progress_bar
from sim._driver.recorder import Recorder, even_records
from sim._driver.scheme import Simulator
from sim._runs.provenance import resolve_seed, versions
from sim._runs.run import Run
from theory._core.model import Model
from theory._core.parameters import Seed
from theory._core.registry import counterpart, options_of
from theory._numerics.types import Floats

if TYPE_CHECKING:
    from sim.birth_death._simulator import BirthDeathRun
    from sim.community._run import CommunityRun
    from sim.diffusion._simulator import DiffusionRun
    from sim.island._run import IslandRun
    from sim.presence_absence._run import PresenceAbsenceRun
    from sim.random_lv._run import RandomLVRun
    from sim.time_averaged._run import TimeAveragedRun
    from theory.birth_death import BirthDeath
    from theory.community import Community
    from theory.diffusion import Diffusion
    from theory.island import Island
    from theory.presence_absence import PresenceAbsence
    from theory.random_lv import RandomLV
    from theory.time_averaged import TimeAveragedNeutral

# A run's pace is judged after so many advances and events: a second or two, past any quick start.
PACE_ADVANCES, PACE_EVENTS = 40, 100_000
Arrays = dict[str, np.ndarray]
Report = Callable[[float], None]
T = TypeVar("T")


class _StoppedError(Exception):
    """Ends a replicate whose run has failed or been interrupted."""


def _stack(parts: Sequence[Floats]) -> np.ndarray:
    """Stack arrays, padding with zeros those that had not yet grown to the full size."""
    arrays = [np.asarray(part) for part in parts]
    shape = np.max([array.shape for array in arrays], axis=0).astype(int)
    result = np.zeros((len(arrays), *shape), np.result_type(*{a.dtype for a in arrays}))
    for row, array in enumerate(arrays):
        result[row, ...][tuple(map(slice, array.shape))] = array
    return result


def _replicate(
    scheme: Simulator, plan: Plan, seed: np.random.SeedSequence, report: Report
) -> tuple[Arrays, Arrays]:
    """Run one replicate, and return its sums stacked by batch, and its extras."""
    process = scheme.start(np.random.default_rng(seed), plan.interval is not None)
    events, time, advances = 0, 0.0, 0

    def run_to(goal: float, recorder: Recorder | None) -> None:
        nonlocal events, time, advances
        reached = goal * (1 - 1e-13 * plan.timed)
        while (time if plan.timed else events) < reached and not process.absorbed:
            if plan.timed:
                done = process.advance(math.inf, goal - time)
            else:
                stop = min(goal, recorder.next_stop()) if recorder else goal
                done = process.advance(stop - events, math.inf)
            start = events if scheme.dt else time
            events, time, advances = events + done[0], time + done[1], advances + 1
            if recorder:
                recorder.collect(start, events if scheme.dt else time)
            if plan.timed and advances >= PACE_ADVANCES and events >= PACE_EVENTS:
                check_pace(plan, events, time)
            report(done[plan.timed])

    if plan.interval is not None:
        span = plan.length if plan.timed or scheme.dt else plan.length / scheme.rate
        check_recording(plan, span / plan.interval * process.state().size)
    run_to(plan.burn_in, None)
    process.harvest()
    events, time, advances, batches = 0, 0.0, 0, []
    recorder = None if plan.interval is None else Recorder(process, plan, plan.interval)
    for batch in range(1, BATCHES + 1):
        before = events, time
        goal = plan.length * batch / BATCHES if plan.timed else plan.length * batch // BATCHES
        run_to(goal, recorder)
        batches.append(process.harvest() | {"events": events - before[0], "time": time - before[1]})
    if process.absorbed:
        report(plan.length - (time if plan.timed else events))
    recorded = {"trajectory": recorder.trajectory()} if recorder else {}
    return _stacked(batches), process.extras() | {"final": process.state()} | recorded


def _in_threads(
    work: Callable[[int], T], indices: range, threads: int, stop: threading.Event
) -> list[T]:
    results, waiting, lock = {}, iter(indices), threading.Lock()

    def serve() -> None:
        while True:
            with lock:
                index = next(waiting, None)
            if index is None:
                return
            results[index] = work(index)

    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        try:
            pending = {pool.submit(serve) for _ in range(threads)}
            while pending:
                # A timeout, because an endless wait cannot be interrupted on Windows.
                done, pending = concurrent.futures.wait(pending, 0.1, "FIRST_EXCEPTION")
                for future in done:
                    future.result()
        finally:
            stop.set()
    return [results[index] for index in indices]


def _each_stream(
    task: Callable[[int, np.random.SeedSequence, Report], T],
    count: int,
    plan: Plan,
    seed: int,
    threads: int,
    progress: bool | None,
) -> list[T]:
    """Return the results of `count` tasks, each with its own random stream, under one bar."""
    stop, lock = threading.Event(), threading.Lock()
    total = plan.replicates * (plan.length + plan.burn_in)
    with progress_bar(progress, total, bar_format="{l_bar}{bar}| {elapsed}<{remaining}") as bar:

        def report(amount: float) -> None:
            if stop.is_set():
                raise _StoppedError
            with lock:
                bar.update(min(amount, total - bar.n))

        def work(index: int) -> T:
            return task(index, np.random.SeedSequence(seed, spawn_key=(index,)), report)

        indices = range(count)
        return (
            list(map(work, indices)) if threads == 1 else _in_threads(work, indices, threads, stop)
        )


def _stacked(results: Sequence[Mapping[str, Floats]]) -> Arrays:
    return {name: _stack([result[name] for result in results]) for name in results[0]}


def _all_replicates(
    scheme: Simulator, plan: Plan, seed: int, threads: int, progress: bool | None
) -> tuple[Arrays, list[str]]:
    """Return the data of all replicates, and the names of those that are sums by batch."""
    if plan.grouped:
        ensemble = Ensemble(cast(EnsembleSimulator, scheme), plan)
        pooled = _each_stream(ensemble.run, ensemble.groups, plan, seed, threads, progress)
        return ensemble.data() | _stacked(pooled), ["time", "events"]
    available = memory()

    def task(index: int, stream: np.random.SeedSequence, report: Report) -> tuple[Arrays, Arrays]:
        sums, extras = _replicate(scheme, plan, stream, report)
        # Only a finished replicate shows how far its histograms reach.
        size = sum(array.nbytes for array in (sums | extras).values())
        if index == 0 and plan.replicates > 1 and 2 * size * plan.replicates > available:
            raise too_large(COPIES * size * plan.replicates, available)
        return sums, extras

    pairs = _each_stream(task, plan.replicates, plan, seed, threads, progress)
    results = [sums | extras for sums, extras in pairs]
    if plan.interval is not None:
        even_records(results, plan, scheme.dt is not None)
    return _stacked(results), list(pairs[0][0])


@overload
def simulate(model: "Island", **options: Unpack[Options]) -> "IslandRun": ...
@overload
def simulate(model: "RandomLV", **options: Unpack[Options]) -> "RandomLVRun": ...
@overload
def simulate(model: "TimeAveragedNeutral", **options: Unpack[Options]) -> "TimeAveragedRun": ...
@overload
def simulate(model: "PresenceAbsence", **options: Unpack[Options]) -> "PresenceAbsenceRun": ...
@overload
def simulate(model: "BirthDeath", **options: Unpack[Options]) -> "BirthDeathRun": ...
@overload
def simulate(model: "Diffusion", **options: Unpack[Options]) -> "DiffusionRun": ...
@overload
def simulate(model: "Community", **options: Unpack[Options]) -> "CommunityRun": ...
@overload
def simulate(model: Model, **options: Unpack[Options]) -> Run: ...
def simulate(
    model: Model,
    *,
    events: float | None = None,
    time: float | None = None,
    burn_in: float | None = None,
    replicates: int | None = None,
    threads: int | None = None,
    record: bool | float | None = None,
    rng: Seed = None,
    progress: bool | None = None,
    **options: object,
) -> Run:
    """Simulate a model, and average over time or follow an ensemble in time.

    Parameters
    ----------
    model : model from `theory`
        What to simulate.
    events, time : number
        The length of each replicate after its burn-in; give one. For a scheme with a fixed time
        step, an event is a step.
    burn_in : number, optional
        What to discard first, in the same unit. By default a tenth of the length, or nothing if
        a short trial is absorbed or explodes, or several replicates will soon be absorbed. With 0,
        and with `time`, `record` and many `replicates`, a chain or a diffusion gives an ensemble:
        see its run's ``at`` and ``absorption``.
    replicates : int, optional
        Independent copies; a model with random traits draws them anew for each.
    threads : int, optional
        By default one per core. The result does not depend on it.
    record : bool or float, optional
        Keep the state at this interval of time, or with True about 1000 times. The path does
        not depend on the interval, except that a diffusion's ensemble ends a step on each.
    rng : int or numpy.random.Generator, optional
        The seed. The run stores the one that it used.
    progress : bool, optional
        Show a progress bar; by default only in a terminal or a notebook, once a run is slow.
    **options
        The options of this model's simulator, such as ``start``, ``method`` and ``dt``.

    Returns
    -------
    Run
        With the model's observables and their standard errors.

    Raises
    ------
    theory.RefusalError
        Beyond 1e15 events or steps in a replicate, a million replicates, 100 million recorded
        numbers, or the memory that this process may use.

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
    try:
        scheme = module.simulator(model, **options)
        plan = make_plan(scheme, events, time, burn_in, record, replicates)
        threads, seed = threads_that_fit(scheme, plan, threads), resolve_seed(rng)
        data, batched = _all_replicates(scheme, plan, seed, threads, progress)
    except MemoryError as error:
        # The traceback holds the arrays that filled the memory.
        error.__traceback__ = None
        raise too_large(math.inf, memory()) from None
    settings = scheme.settings | {
        "events" if time is None else "time": plan.length if time is None else float(time),
        "burn_in": plan.burn_in * (scheme.dt if scheme.dt and time is not None else 1),
        "replicates": plan.replicates,
        "record": plan.interval and plan.interval * (1 if plan.timed else scheme.dt or 1),
    }
    return module.RUN(model, data, batched, settings, seed, versions())
