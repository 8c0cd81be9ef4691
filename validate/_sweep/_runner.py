"""Handing a sweep's points to an executor."""

import concurrent.futures
import contextlib
import itertools
import queue
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import xarray as xr

from sim._progress import progress_bar
from sim._provenance import cores, resolve_seed
from theory._errors import ConvergenceError
from theory._parameters import whole
from validate._sweep._job import FAILURE, Job, Row
from validate._sweep._results import Results
from validate._sweep._store import keeping

IN_FLIGHT = 4096
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")
} | {"VECLIB_MAXIMUM_THREADS": "1"}


@contextlib.contextmanager
def _local(workers: int) -> Iterator[Any]:
    """Yield a process pool that needs no ``if __name__ == "__main__"`` in the user's script."""
    import loky

    # Workers of a parent that was killed leave once they have been idle for this long.
    pool = loky.ProcessPoolExecutor(workers, timeout=10, env=ONE_THREAD)
    try:
        yield pool
    except BaseException:
        pool.shutdown(kill_workers=True)
        raise
    pool.shutdown()


def _submit(
    job: Job, results: Results, todo: list[int], pool: Any, size: int
) -> Iterator[tuple[int, Row]]:
    """Hand out tasks of `size` points, and yield each point as its task finishes."""
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, list[int]] = {}
    waiting = (todo[first : first + size] for first in range(0, len(todo), size))
    try:
        while True:
            # Top up in small steps, so that points are stored while others are being handed out.
            for indices in itertools.islice(waiting, min(IN_FLIGHT - len(running), 16)):
                future = pool.submit(job.each, [results.point(index) for index in indices])
                running[future] = indices
                future.add_done_callback(finished.put)
            if not running:
                return
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=0.05)
                while True:
                    yield from zip(running.pop(future), future.result(), strict=True)
                    future = finished.get_nowait()
    except concurrent.futures.BrokenExecutor as error:
        raise ConvergenceError(
            f"a worker died ({type(error).__name__}); with store=, the same call resumes the sweep"
        ) from error
    finally:
        for future in running:
            future.cancel()


def run(
    job: Job,
    grid: Mapping[str, Any],
    store: Any,
    executor: Any,
    rng: Any,
    workers: int | None,
    progress: bool | None,
) -> xr.Dataset:
    """Compute the points that are not yet in the store, and return all of them."""
    if executor is not None and workers is not None:
        raise ValueError("workers counts local processes, so it does not go with an executor")
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures executor or a Dask client")
    workers = whole().check("workers", cores() if workers is None else workers)
    results = Results(job, grid)
    if rng is not None or job.by == "theory":
        results.seed = resolve_seed(0 if rng is None else rng)
    with contextlib.ExitStack() as stack:
        keep = None if store is None else stack.enter_context(keeping(results, store))
        results.seed = resolve_seed(results.seed)
        todo = [index for index in range(results.size) if index not in results.rows]
        if executor is None and min(workers, len(todo)) > 1:
            executor = stack.enter_context(_local(min(workers, len(todo))))
        if executor is None:
            points = ((index, job(*results.point(index))) for index in todo)
        else:
            # Quick points travel together, unless a store must keep each as it finishes.
            size = min(len(todo) // 200 + 1, 16) if store is None and job.by == "theory" else 1
            points = _submit(job, results, todo, executor, size)  # type: ignore[assignment]
        stack.callback(points.close)
        bar = stack.enter_context(progress_bar(progress, results.size, initial=len(results.rows)))
        for index, row in points:
            results.rows[index] = row
            if keep is not None:
                keep(index, row)
            bar.update()
    if all(row[FAILURE] for row in results.rows.values()):
        warnings.warn(f"every point of the sweep failed: {results.rows[0][FAILURE]}", stacklevel=3)
    return results.dataset()
