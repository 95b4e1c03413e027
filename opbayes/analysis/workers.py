"""Worker processes on this machine."""

from __future__ import annotations

import gc
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent import futures
from contextlib import suppress
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import loky

Value = TypeVar("Value")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
