"""Computing a sweep's points somewhere, so that one which kills its worker spoils no other."""

import collections
import concurrent.futures
import contextlib
import itertools
import queue
import sys
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor, Future

from theory._numerics.errors import ConvergenceError
from validate._sweep._job import FAILURE, Job, Outcome, Point

# The flat indices of some points, and what came of them.
Finished = tuple[list[int], Outcome]
Locate = Callable[[int], Point]

IN_FLIGHT = 4096
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "BLIS")
} | {"VECLIB_MAXIMUM_THREADS": "1"}
DIED = "this point killed its worker, by a crash, an exit or running out of memory"
FILES_PER_WORKER = 10


def _died(index: int) -> Finished:
    return [index], Outcome([{FAILURE: DIED}], None)


def _tasks(todo: list[int], size: int) -> Iterator[list[int]]:
    return (todo[first : first + size] for first in range(0, len(todo), size))


def here(job: Job, locate: Locate, todo: list[int]) -> Generator[Finished]:
    """Compute the points in this process."""
    for index in todo:
        yield [index], job.each([locate(index)])


class _Worker:
    """A local process that is replaced when it dies.

    Each is a pool of its own, because a death in a shared pool ends all of its workers and does
    not say whose task caused it. loky's need no ``if __name__ == "__main__"`` in a script.
    """

    def __init__(self) -> None:
        import loky

        # Workers of a parent that was killed leave once they have been idle for this long.
        self.pool = loky.ProcessPoolExecutor(1, timeout=10, env=ONE_THREAD)
        self.started = self.pool.submit(int)

    def submit(self, job: Job, points: list[Point]) -> Future[Outcome]:
        try:
            return self.pool.submit(job.each, points)
        except concurrent.futures.BrokenExecutor as error:
            failed: Future[Outcome] = Future()
            failed.set_exception(error)
            return failed

    def check_death(self, error: BaseException) -> None:
        """Raise unless `error` is a death that a point may have caused."""
        from loky.process_executor import TerminatedWorkerError

        if not isinstance(error, concurrent.futures.BrokenExecutor):
            raise error
        if not isinstance(error, TerminatedWorkerError) or self.started.exception():
            raise ConvergenceError(
                "a worker could not start, or could not load the model or the measure: "
                "workers=1 stays in this process"
            ) from error


def _allow_files(count: int) -> None:
    """Raise the soft limit on open files, which is too low for a large machine's workers."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if 0 <= soft < count:
            with contextlib.suppress(ValueError, OSError):
                resource.setrlimit(
                    resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard)
                )


def in_processes(
    job: Job,
    locate: Locate,
    todo: list[int],
    size: int,
    workers: int,
    meanwhile: Callable[[], object] = int,
) -> Generator[Finished]:
    """Compute the points in local processes, in tasks of `size`; call `meanwhile` as they start."""
    _allow_files(FILES_PER_WORKER * workers + 200)
    waiting = collections.deque(_tasks(todo, size))
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    running: dict[Future[Outcome], tuple[_Worker, list[int]]] = {}
    alive: list[_Worker] = []
    suspects: set[int] = set()

    def hand_out(worker: _Worker | None) -> None:
        if waiting:
            if worker is None:
                alive.append(worker := _Worker())
            indices = waiting.popleft()
            future = worker.submit(job, [locate(index) for index in indices])
            running[future] = worker, indices
            future.add_done_callback(finished.put)

    try:
        for _ in range(workers):
            hand_out(None)
        meanwhile()
        while running:
            try:
                # A timeout, because an endless wait cannot be interrupted on Windows.
                future = finished.get(timeout=0.1)
            except queue.Empty:
                continue
            worker, indices = running.pop(future)
            if (error := future.exception()) is None:
                hand_out(worker)
                yield indices, future.result()
                continue
            worker.check_death(error)
            alive.remove(worker)
            worker.pool.shutdown()
            if indices[0] in suspects:
                yield _died(indices[0])
            else:
                # The death may have had another cause, so each point gets a try of its own.
                suspects.update(indices)
                waiting.extendleft([index] for index in reversed(indices))
            hand_out(None)
    finally:
        # Workers take a while to leave, so all are told before any is waited for.
        with concurrent.futures.ThreadPoolExecutor(len(alive) or 1) as closing:
            for worker in alive:
                closing.submit(worker.pool.shutdown, kill_workers=bool(running))


def _is_killed_worker(error: BaseException | None) -> bool:
    """Tell whether Dask gave up on a task because its workers kept dying."""
    dask = sys.modules.get("distributed")
    return dask is not None and isinstance(error, dask.KilledWorker)


def _one_round(
    job: Job, locate: Locate, todo: list[int], size: int, executor: Executor
) -> Generator[Finished, None, list[int]]:
    """Yield each task as it finishes, and return the points that were lost with a worker."""
    finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
    running: dict[Future[Outcome], list[int]] = {}
    lost: list[int] = []
    waiting = _tasks(todo, size)
    try:
        while True:
            # Top up in small steps, so that points are stored while others are being handed out.
            for indices in itertools.islice(waiting, min(IN_FLIGHT - len(running), 16)):
                future = executor.submit(job.each, [locate(index) for index in indices])
                running[future] = indices
                future.add_done_callback(finished.put)
            if not running:
                return sorted(lost)
            with contextlib.suppress(queue.Empty):
                future = finished.get(timeout=0.05)
                while True:
                    indices = running.pop(future)
                    if _is_killed_worker(future.exception()):
                        lost += indices
                    else:
                        yield indices, future.result()
                    future = finished.get_nowait()
    finally:
        for future in running:
            future.cancel()


def on_executor(
    job: Job, locate: Locate, todo: list[int], size: int, executor: Executor
) -> Generator[Finished]:
    """Compute the points on the user's executor, in tasks of `size`.

    Dask also blames the tasks that shared a worker with a killer, so the lost points are tried
    again in halves. Only one that is lost on its own has failed.
    """
    lost = yield from _one_round(job, locate, todo, size, executor)
    if lost and len(todo) == 1:
        yield _died(lost[0])
    elif lost:
        middle = len(lost) // 2
        for half in (lost[:middle], lost[middle:]):
            yield from on_executor(job, locate, half, 1, executor)
