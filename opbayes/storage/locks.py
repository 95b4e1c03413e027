"""One process or thread at a time in a folder. A lock ends with its process, and leaves no file behind."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from opbayes.errors import InputError

PATIENCE = 120.0  # seconds


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """Where the file system has no locks, the work goes on without one."""
    with ExitStack() as held:
        with suppress(OSError):
            acquire, deadline = _lock(directory, held), time.monotonic() + PATIENCE
            while not acquire():
                if time.monotonic() > deadline:
                    raise InputError(f"another run has kept {directory} locked for {PATIENCE:g} s; end it, or wait")
                time.sleep(0.02)
        yield


def _lock(directory: Path, held: ExitStack) -> Callable[[], bool]:
    """A function that tries to take the lock, which then lasts as long as `held`."""
    if sys.platform == "win32":  # which cannot lock a folder
        import filelock

        (file := directory / ".opbayes.lock").touch()  # filelock would take a read-only folder for a busy one
        lock, busy = filelock.FileLock(file, timeout=0), filelock.Timeout

        def take() -> None:
            held.enter_context(lock)
    else:
        import fcntl

        descriptor, busy = os.open(directory, os.O_RDONLY), BlockingIOError
        held.callback(os.close, descriptor)

        def take() -> None:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            held.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a forked child may share the descriptor

    def acquire() -> bool:
        try:
            take()
        except busy:
            return False
        return True

    return acquire
