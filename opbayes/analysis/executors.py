"""Run independent tasks on local cores or any executor. A failure, of a task or of the executor, spares the rest."""

from __future__ import annotations

import gc
import itertools
import os
import pickle
import queue
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self, TypeVar

from opbayes.analysis.cluster import Cluster, watcher
from opbayes.errors import InputError, ModelWarning, NumericalError

if TYPE_CHECKING:
    import loky
    from threadpoolctl import ThreadpoolController

Key = TypeVar("Key")
Value = TypeVar("Value")
Progress = Callable[[int, int], None]
"""Called with the number of tasks done, and of all tasks."""
QUIET_SECONDS = 2.0  # without a finished task, before a cluster is asked how it is
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a task that raised, or whose worker died."""

    message: str

    @classmethod
    def of(cls, error: BaseException) -> Self:
        if isinstance(error, InputError | NumericalError):
            return cls(str(error))
        return cls(": ".join(filter(None, (type(error).__name__, str(error)))))


class Unfinished(Failure):
    """Stands in for a task that the executor never finished, through no fault of the task."""


class _Blas:
    """Holds BLAS to one thread while any task of this process runs."""

    def __init__(self) -> None:
        self._lock, self._tasks, self._limit = threading.Lock(), 0, ExitStack()
        self._libraries: ThreadpoolController | None = None

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:  # only before the first task: the scan can deadlock with an import
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController()
            if self._tasks == 0:
                self._limit.enter_context(self._libraries.limit(limits=1))
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if self._tasks == 0:
                    self._limit.close()


_BLAS = _Blas()


def guarded(task: Callable[[], Value]) -> Value | Failure:
    """One BLAS thread, since sums round differently on more; warnings are already in the record."""
    try:
        with _BLAS.one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return task()
    except Exception as error:
        return Failure.of(error)


def run_with_progress(
    tasks: Mapping[Key, Callable[[], Value]], executor: futures.Executor | None, workers: int, progress: Progress | None
) -> dict[Key, Value | Failure]:
    """`run_tasks` on the executor, or without one on that many local `workers`."""
    counter = itertools.count()

    def tick() -> None:
        if progress is not None:
            progress(next(counter), len(tasks))

    tick()
    with nullcontext(executor) if executor else local_cores(min(workers, len(tasks))) as chosen:
        return run_tasks(tasks, chosen, tick)


def run_tasks(
    tasks: Mapping[Key, Callable[[], Value]], executor: futures.Executor, on_done: Callable[[], None]
) -> dict[Key, Value | Failure]:
    """Each task's result or `Failure`. Where the executor is lost, those that remain are `Unfinished`."""
    results: dict[Key, Value | Failure] = {}
    if isinstance(executor, ThisProcess):  # one by one, so that progress shows
        for key, task in tasks.items():
            results[key] = guarded(task)
            on_done()
        return results
    pending: dict[futures.Future[Value | Failure], Key] = {}
    # Unlike `as_completed`, callbacks also hear of a future that is cancelled by an executor's shutdown.
    ended: queue.SimpleQueue[futures.Future[Value | Failure]] = queue.SimpleQueue()
    watch = watcher(executor)
    try:
        for key, task in tasks.items():
            pending[future := _submit(executor, task)] = key
            future.add_done_callback(ended.put)
        while pending:
            try:
                future = ended.get(timeout=QUIET_SECONDS)
            except queue.Empty:
                if (cause := watch()) and ended.empty():
                    return results | dict.fromkeys(pending.values(), Unfinished(cause))
                continue
            key = pending.pop(future)
            results[key] = _outcome(future, executor, tasks[key])
            if not isinstance(results[key], Unfinished):
                on_done()
    finally:
        if not isinstance(executor, LocalCores | Cluster):  # closing one of those ends its tasks
            for future in pending:
                future.cancel()
    return results


def _submit(executor: futures.Executor, task: Callable[[], Value]) -> futures.Future[Value | Failure]:
    """A task that the executor refuses ends at once, with the cause."""
    refused: futures.Future[Value | Failure] = futures.Future()
    try:
        return executor.submit(guarded, task)
    except (TypeError, pickle.PicklingError) as error:
        refused.set_result(Failure.of(error))
    except Exception as error:
        refused.set_result(_dropped(executor, f"the executor took no more tasks ({Failure.of(error).message})"))
    return refused


def _outcome(
    future: futures.Future[Value | Failure], executor: futures.Executor, task: Callable[[], Value]
) -> Value | Failure:
    try:
        try:
            return future.result()
        except futures.BrokenExecutor as error:
            if not isinstance(executor, LocalCores):
                return Unfinished(f"the executor broke ({Failure.of(error).message})")
            # A dying worker takes every unfinished task with it. Run alone, only the culprit fails again.
            return _submit(executor, task).result()
    except futures.CancelledError:
        return _dropped(executor, "the executor cancelled the tasks, as Dask's does when it loses its scheduler")
    except Exception as error:
        return Failure.of(error)


def _dropped(executor: futures.Executor, seen: str) -> Unfinished:
    return Unfinished(executor.why_dropped() if isinstance(executor, Cluster) else seen)


class ThisProcess(futures.Executor):
    """Does each task as it is submitted."""

    def submit(self, fn: Callable[..., Value], /, *args: object, **kwargs: object) -> futures.Future[Value]:
        future: futures.Future[Value] = futures.Future()
        future.set_result(fn(*args, **kwargs))
        return future


def available_cores() -> int:
    """Those that this process may use, within its container's quota."""
    import loky

    return loky.cpu_count()


def local_cores(workers: int) -> futures.Executor:
    return LocalCores(workers) if workers > 1 else ThisProcess()


class LocalCores(futures.Executor):
    """Worker processes that need no `__main__` guard, are replaced when one dies, and stop at once."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool: loky.ProcessPoolExecutor | None = None

    def submit(self, fn: Callable[..., Value], /, *args: object, **kwargs: object) -> futures.Future[Value]:
        import loky

        if self._pool is not None:
            try:
                return self._pool.submit(fn, *args, **kwargs)
            except futures.BrokenExecutor:
                self.shutdown()
        self._pool = loky.ProcessPoolExecutor(
            self._workers, initializer=_start_worker, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def collect_garbage_less_often() -> None:
    """For a process of our own. Each full collection goes through all of PyMC's objects."""
    gc.set_threshold(10_000)


def _start_worker(parent: int) -> None:
    collect_garbage_less_often()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops the workers
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    """Ends this process, even in the middle of a task, once its parent is gone."""
    import psutil

    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.5)
    os._exit(1)
