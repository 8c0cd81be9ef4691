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

    The simulation takes the model's rates and none of its theory, so it is an independent check.
    It first discards a *burn-in*, during which the system forgets its start. It then averages over
    time, and gives each number a standard error. A *replicate* is an independent copy of the
    simulation. An *ensemble* is many replicates from one start, with no burn-in.

    Parameters
    ----------
    model : model from `theory`
        What to simulate, with a value for every symbol.
    events, time : number
        The length of each replicate after its burn-in; give exactly one. `events` counts changes
        such as births and deaths, and is at least 32. For a scheme with a fixed time step, an
        event is a step. `time` is in the model's own unit.
    burn_in : number, optional
        What to discard first, in the same unit. By default a tenth of the length, or nothing if
        a short trial is absorbed or explodes, or several replicates will soon be absorbed. With 0,
        and with `time`, `record` and many `replicates`, a chain or a diffusion gives an ensemble:
        see its run's ``at`` and ``absorption``.
    replicates : int, optional
        The number of independent copies; a model with random traits draws them anew for each.
        The default is in the table under Notes.
    threads : int, optional
        How many replicates run at once; by default one per core. The result does not depend on it.
    record : bool or float, optional
        Keep the state at this interval of time, or with True about 1000 times, for the run's
        ``trajectory``. By default only the last state is kept. The path does not depend on the
        interval, except that a diffusion's ensemble ends a step on each.
    rng : int or numpy.random.Generator, optional
        The seed; by default a fresh one. The run stores the one that it used.
    progress : bool, optional
        Show a progress bar; by default only in a terminal or a notebook, once a run is slow.
    **options
        The options of this model's simulator. They are described under Other Parameters, and the
        table under Notes says which model takes which.

    Returns
    -------
    Run
        With the model's observables and their standard errors. Each model has its own kind of
        run, named under Notes.

    Other Parameters
    ----------------
    start : number, array_like or str, optional
        The state in which each replicate begins.

        - ``Island``: S abundances. By default they are Poisson around the deterministic fixed
          point.
        - ``Community``: S abundances. By default some species share one abundance and the rest
          are absent, in the numbers that the rates favour most.
        - ``RandomLV``: S abundances, or one for all. By default they are uniform at random up to
          a typical abundance.
        - ``TimeAveragedNeutral``: S abundances. By default all are equal, at the noiseless fixed
          point.
        - ``PresenceAbsence``: ``"empty"`` (the default), ``"full"``, ``"random"`` for each
          species with probability 1/2, or S values of 0 or 1.
        - ``BirthDeath``: a whole number, by default 1.
        - ``Diffusion``: a number, by default inside the support.

        For the last two it is also the first value of a self-consistent mean.
    method : str, optional
        The numerical scheme. For ``Island``:

        - ``"exact"`` (the default) simulates every birth, death and arrival.
        - ``"langevin"`` treats abundances as continuous. The variance of the noise per unit time
          is the sum of the rates of gain and loss (SI 6 of the paper).
        - ``"langevin-sqrt"`` does so with the variance ``r n`` at the abundance n (SI 7).
        - ``"deterministic"`` has no noise (Eq. 4).

        For ``RandomLV``:

        - ``"splitting"`` (the default) is of second order, and takes the noise's step exactly.
        - ``"milstein"`` is the paper's scheme (S104). A species that steps below zero is lost for
          good, which biases the distribution of abundances badly.
        - ``"milstein-clipped"`` sets such a species to zero, and leaves it free to return.
    dt : float or "longest", optional
        The time step. A shorter one has less bias, and takes longer.

        - ``Island``: for every method but ``"exact"``. By default about 1/50 of the fastest
          relaxation time.
        - ``RandomLV``: by default 0.05 for splitting and 0.005 otherwise, at the paper's rates;
          less where strongly antisymmetric interactions make fast cycles.
        - ``TimeAveragedNeutral``: ``"longest"`` is the longest step that keeps the bias small,
          which under weak noise is far above 1. The default is that, but at most 2.
        - ``Diffusion``: the bias is proportional to it. By default 1/200 of the time over which
          the drift and the variance change along a trial path. For an ensemble it is the longest
          step, and by default up to 1/100 of that time.
    passages : list of (int, int), optional
        For ``Community``, and ``Island`` with the method ``"exact"``: the pairs of abundances
        ``(start, end)`` whose ``passage_time`` the run should measure. By default none.
    convention : {"stratonovich", "ito"}, default "stratonovich"
        For ``TimeAveragedNeutral``: how to read white noise. Stratonovich's reading is the limit
        of a small ``tau``. Ito's is the variant of the paper's SI A, and needs ``tau=0``.

    Raises
    ------
    ValueError
        If an option is not this model's, or the length is not given exactly once.
    theory.RefusalError
        Beyond 1e15 events or steps in a replicate, a million replicates, 100 million recorded
        numbers, or the memory that this process may use.
    theory.ConvergenceError
        If the abundances grow without bound.

    See Also
    --------
    from_trajectory : Make a run from a simulation that you wrote.
    validate.compare : Check theory against a run.

    Notes
    -----
    ======================= ==================== ============================== ==================
    Model                   Run                  Options                        Default replicates
    ======================= ==================== ============================== ==================
    ``Island``              `IslandRun`          start, method, dt, passages    1
    ``Community``           `CommunityRun`       start, passages                1
    ``RandomLV``            `RandomLVRun`        start, method, dt              8, or 1
    ``TimeAveragedNeutral`` `TimeAveragedRun`    start, dt, convention          1
    ``PresenceAbsence``     `PresenceAbsenceRun` start                          30
    ``BirthDeath``          `BirthDeathRun`      start                          1, or 16
    ``Diffusion``           `DiffusionRun`       start, dt                      1, or 16
    ======================= ==================== ============================== ==================

    ``RandomLV`` takes 8 replicates if it draws its interactions or its capacities. A chain or a
    diffusion takes 16 if it has a self-consistent mean.

    Examples
    --------
    A simulated number has a standard error, and theory lies within a few of those.

    >>> import sim, theory
    >>> model = theory.Island(S=5, K=50, mu=1, rho=0.5)
    >>> run = sim.simulate(model, events=10**6, rng=1)
    >>> mean = run.sad().mean()
    >>> round(mean), abs(mean - model.sad().mean()) < 4 * mean.error
    (16, True)

    An option of the island's own: begin with one species alone.

    >>> run = sim.simulate(model, time=10, burn_in=0, record=1, start=[50, 0, 0, 0, 0], rng=1)
    >>> run.trajectory().abundance[0].tolist()
    [50, 0, 0, 0, 0]
    """
    module = counterpart("sim", model)
    known = options_of(module.simulator)
    if names := options.keys() & {"seed", "random_state"}:
        raise ValueError(f"{min(names)} is not an option: give the seed as rng=")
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
