"""Running a sweep: where its points are computed, and what is kept of them."""

import concurrent.futures
import contextlib
import functools
import importlib.metadata
import multiprocessing
import os
import warnings
from collections.abc import Generator, Iterable, Mapping
from typing import TYPE_CHECKING, cast

from sim._driver.machine import cores
from sim._driver.progress import progress_bar
from sim._runs.files import PathLike
from sim._runs.provenance import resolve_seed, versions
from theory._core.parameters import Seed, whole
from theory._numerics.errors import RefusalError
from theory._numerics.types import Number
from validate._netcdf import misnamed
from validate._sweep._dispatch import DIED, Finished, here, in_processes, on_executor
from validate._sweep._job import FAILURE, Job
from validate._sweep._results import Results

if TYPE_CHECKING:
    from concurrent.futures import Executor

    import xarray as xr
    from distributed import Client

    from validate._sweep._store import Store

# The limit on local processes is the larger of these.
MAX_WORKERS, WORKERS_PER_CORE = 64, 4
# Enough for the workers to finish at about the same time.
TASKS_PER_WORKER = 25


def _check_release(worker: str, release: object) -> None:
    ours = versions()["nichelab"]
    if isinstance(release, str) and "unknown" not in (release, ours) and release != ours:
        raise ValueError(
            f"{worker} has nichelab {release}, and this process has {ours}: "
            "install the same release on every worker"
        )


def _as_executor(executor: object) -> concurrent.futures.Executor | None:
    if hasattr(executor, "get_executor") and hasattr(executor, "run"):
        # Another release may not even unpickle a task, so ask with the standard library alone.
        found = executor.run(importlib.metadata.version, "nichelab", on_error="return")
        for address, release in found.items():
            _check_release(f"the Dask worker {address}", release)
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures executor or a Dask client")
    return cast("concurrent.futures.Executor | None", executor)


def _check_workers(workers: object, points: int) -> int:
    count = whole().check("workers", workers)
    limit = max(MAX_WORKERS, WORKERS_PER_CORE * (os.cpu_count() or 1))
    if min(count, points) > limit:
        raise RefusalError(
            f"workers={count:.10g} is too many: the limit on this machine is {limit}. "
            "For a cluster, pass executor="
        )
    return count


def _why_no_process(job: Job) -> str | None:
    """Return what keeps `job` from running in another local process, if anything."""
    from loky.backend.reduction import dumps

    if multiprocessing.current_process().daemon:
        return "a daemonic process cannot start workers"
    try:
        dumps(job)
    except Exception as error:  # pickling runs the user's code
        return f"the measure or the options cannot be sent to a worker ({error})"
    return None


def _locally(
    job: Job, results: Results, size: int, workers: int | None, crashed: bool
) -> Generator[Finished]:
    """Compute the missing points here. `crashed` says that the last try ended in a kill."""
    todo = results.missing()
    count = min(workers or cores(), len(todo))
    if count == 0 or (workers == 1 and not crashed):
        yield from here(job, results.point, todo)
    elif obstacle := _why_no_process(job):
        if count > 1:
            raise ValueError(f"{obstacle}: pass workers=1")
        yield from here(job, results.point, todo)
    elif workers == 1:
        # The first missing point was running at the kill, and may have caused it.
        yield from in_processes(job, results.point, todo[:1], 1, 1)
        guilty = results.rows[todo[0]][FAILURE] == DIED
        yield from _locally(job, results, size, None if guilty else 1, False)
    else:
        # The dataset's library loads while the workers start.
        load = functools.partial(importlib.import_module, "xarray")
        yield from in_processes(job, results.point, todo, size, count, meanwhile=load)


def _elsewhere(
    job: Job, results: Results, size: int, executor: concurrent.futures.Executor
) -> Generator[Finished]:
    try:
        yield from on_executor(job, results.point, results.missing(), size, executor)
    except concurrent.futures.BrokenExecutor as error:
        todo = results.missing()
        warnings.warn(
            f"the executor broke ({type(error).__name__}), so local processes compute the "
            f"remaining {len(todo):,} points",
            stacklevel=5,
        )
        count = min(getattr(executor, "_max_workers", None) or cores(), cores())
        yield from in_processes(job, results.point, todo, size, count)


def _collect(
    tasks: Generator[Finished], results: Results, store: "Store | None", progress: bool | None
) -> None:
    bar = progress_bar(progress, results.size, initial=len(results.rows))
    with contextlib.closing(tasks), bar:
        for indices, (rows, environment) in tasks:
            new = environment is not None and environment not in results.versions
            if new and environment:
                _check_release("a worker", environment["nichelab"])
                results.versions.append(environment)
            for index, row in zip(indices, rows, strict=True):
                if store is not None:
                    store.check_names(row)
                results.rows[index] = row
                if store is not None:
                    store.keep(index, row)
                bar.update()
            if new and store is not None:
                # The journal has no place for versions.
                store.write()


def _keeping(
    results: Results, path: PathLike | None
) -> "contextlib.AbstractContextManager[Store | None]":
    if path is None:
        return contextlib.nullcontext()
    from validate._sweep._store import keeping

    return keeping(results, path)


def _task_size(results: Results, workers: int | None, local: bool) -> int:
    """Return how many quick points travel together."""
    if not local:
        return min(results.size // 200 + 1, 16)
    size = min(results.size // (TASKS_PER_WORKER * (workers or cores())) + 1, 64)
    # The points of a row may share work, which two workers would each have to do.
    return size - size % results.shape[-1] or size


def run(
    job: Job,
    grid: Mapping[str, Iterable[Number]],
    path: PathLike | None,
    executor: "Executor | Client | None",
    rng: Seed,
    workers: int | None,
    progress: bool | None,
) -> "xr.Dataset":
    """Compute the points that are not yet in the store at `path`, and return all of them."""
    if executor is not None and workers is not None:
        raise ValueError("workers counts local processes, so it does not go with an executor")
    results = Results(job, grid)
    workers = None if workers is None else _check_workers(workers, results.size)
    executor = _as_executor(executor)
    if rng is not None or job.by == "theory":
        results.seed = resolve_seed(0 if rng is None else rng)
    try:
        with _keeping(results, path) as store:
            results.seed = resolve_seed(results.seed)
            # A store must keep each point as it finishes.
            quick = path is None and job.by == "theory"
            size = _task_size(results, workers, executor is None) if quick else 1
            if executor is None:
                tasks = _locally(job, results, size, workers, store is not None and store.crashed)
            else:
                tasks = _elsewhere(job, results, size, executor)
            _collect(tasks, results, store, progress)
    except OSError as error:
        error.dataset = results.dataset()  # type: ignore[attr-defined]
        error.add_note(f"This error's .dataset holds the {len(results.rows):,} finished points.")
        raise
    if path is not None and (warning := misnamed(path)):
        warnings.warn(warning, stacklevel=3)
    if all(row[FAILURE] for row in results.rows.values()):
        warnings.warn(f"every point of the sweep failed: {results.rows[0][FAILURE]}", stacklevel=3)
    if doubts := [row["warnings"] for row in results.rows.values() if row.get("warnings")]:
        warnings.warn(
            f"theory is in doubt at {len(doubts):,} of {results.size:,} points, which the variable "
            f"'warnings' marks; at one of them, {doubts[0]}",
            stacklevel=3,
        )
    return results.dataset()
