"""Run independent tasks on any executor, so that one task's failure leaves the others whole."""

from __future__ import annotations

import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from opbayes.errors import InputError, ModelWarning, NumericalError

Key = TypeVar("Key")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Failure:
    """Stands in for the result of a task that raised, or whose worker died."""

    message: str

    @classmethod
    def of(cls, error: BaseException) -> Failure:
        ours = isinstance(error, InputError | NumericalError)
        return cls(str(error) if ours else f"{type(error).__name__}: {error}")


class _Blas:
    """Holds BLAS to one thread while any task of this process runs."""

    def __init__(self) -> None:
        self._lock, self._tasks = threading.Lock(), 0
        self._libraries: Any = None
        self._limit: Any = None

    @contextmanager
    def one_thread(self) -> Iterator[None]:
        with self._lock:
            if self._libraries is None:  # only before the first task: the scan can deadlock with an import
                from threadpoolctl import ThreadpoolController

                self._libraries = ThreadpoolController()
            if self._tasks == 0:
                self._limit = self._libraries.limit(limits=1)
            self._tasks += 1
        try:
            yield
        finally:
            with self._lock:
                self._tasks -= 1
                if self._tasks == 0:
                    self._limit.restore_original_limits()


_BLAS = _Blas()


def guarded(task: Callable[[], Any]) -> Any:
    """One BLAS thread, since sums round differently on more; warnings are already in the record."""
    try:
        with _BLAS.one_thread(), warnings.catch_warnings():
            warnings.simplefilter("ignore", ModelWarning)
            return task()
    except Exception as error:
        return Failure.of(error)


def run_tasks(
    tasks: Mapping[Key, Callable[[], Any]], executor: futures.Executor, on_done: Callable[[], None]
) -> dict[Key, Any]:
    """Each task's result or `Failure`."""
    results: dict[Key, Any] = {}
    if isinstance(executor, ThisProcess):  # one by one, so that progress shows
        for key, task in tasks.items():
            results[key] = guarded(task)
            on_done()
        return results
    pending = {executor.submit(guarded, task): key for key, task in tasks.items()}
    try:
        for future in futures.as_completed(pending):
            results[pending[future]] = _outcome(future, executor, tasks[pending[future]])
            on_done()
    finally:
        if not isinstance(executor, LocalCores):  # that one is about to be killed whole
            for future in pending:
                future.cancel()
    return results


def _outcome(future: futures.Future[Any], executor: futures.Executor, task: Callable[[], Any]) -> Any:
    try:
        try:
            return future.result()
        except futures.BrokenExecutor:
            if not isinstance(executor, LocalCores):
                raise
            # A dying worker takes every unfinished task with it. Run alone, only the culprit fails again.
            return executor.submit(guarded, task).result()
    except Exception as error:
        return Failure.of(error)


class ThisProcess(futures.Executor):
    """Does each task as it is submitted."""

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future[Any]:
        future: futures.Future[Any] = futures.Future()
        future.set_result(fn(*args, **kwargs))
        return future


class LocalCores(futures.Executor):
    """Worker processes that need no `__main__` guard, are replaced when one dies, and stop at once."""

    def __init__(self, workers: int) -> None:
        self._workers = workers
        self._pool: Any = None

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future[Any]:
        import loky

        if self._pool is not None:
            try:
                return self._pool.submit(fn, *args, **kwargs)
            except futures.BrokenExecutor:
                self.shutdown()
        self._pool = loky.ProcessPoolExecutor(self._workers, initializer=_leave_interrupts_to_parent, env=_ONE_THREAD)
        return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _leave_interrupts_to_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def local_cores(workers: int) -> futures.Executor:
    return LocalCores(workers) if workers > 1 else ThisProcess()


@contextmanager
def dask_cluster(address: str) -> Iterator[futures.Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a Dask cluster needs the package's dask extra; install opbayes[dask]") from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise InputError(f"the Dask scheduler at {address} has no worker; start one with `dask worker`") from None
        yield client.get_executor(pure=False)
