"""Replace a set of files in a folder, whole or not at all, and one run at a time."""

import os
import secrets
import shutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from opbayes.errors import InputError

PATIENCE = 120.0  # seconds


class Stage:
    """New files, which wait in a hidden folder until they take the place of earlier ones."""

    def __init__(self, folder: Path) -> None:
        self._new, self._old = folder / "new", folder / "old"
        self._names: list[str] = []

    def write(self, name: str, content: bytes) -> None:
        (self._new / name).parent.mkdir(parents=True, exist_ok=True)
        with (self._new / name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # some file systems report a full disk only now
        self._names.append(name)

    def swap(
        self, directory: Path, earlier: Iterable[str], *, last: str, renamed: Mapping[str, str] | None = None
    ) -> None:
        """The `earlier` files go, the `renamed` ones make way, and no other is touched. Hold the folder's lock.

        The file `last` leaves first and arrives last, so that where it is present the set is complete.
        """
        old, renamed = [name for name in earlier if (directory / name).is_file()], renamed or {}
        for name in self._names:
            if os.path.lexists(directory / name) and name not in old and name not in renamed:
                raise InputError(f"{directory / name} is not from an earlier run; move it, or choose another folder")
        moves = [(directory / name, self._old / name) for name in sorted(set(old), key=lambda name: name != last)]
        moves += [(directory / name, directory / other) for name, other in renamed.items()]
        moves += [(self._new / name, directory / name) for name in sorted(self._names, key=lambda name: name == last)]
        made = []
        with _signals_deferred():
            try:
                for source, target in moves:
                    target.parent.mkdir(parents=True, exist_ok=True)
                    os.replace(source, target)
                    made.append((source, target))
            except BaseException as error:
                self._undo(made, directory, error)
                raise
            shutil.rmtree(self._old, ignore_errors=True)

    def _undo(self, made: list[tuple[Path, Path]], directory: Path, cause: BaseException) -> None:
        """Stops at the first failure, so that `last` never returns to a mixed set."""
        try:
            for source, target in reversed(made):
                os.replace(target, source)
        except OSError as error:
            raise InputError(
                f"could not write to {directory} ({_cause(cause)}), nor put the earlier files back ({_cause(error)}). "
                f"None of them is lost: move those in {self._old} back into {directory}, over any of the same name"
            ) from None


@contextmanager
def staging(directory: Path) -> Iterator[Stage]:
    """A stage within `directory`. It is cleared away afterwards, unless it holds the only copy of an earlier file."""
    created = not os.path.lexists(directory)
    # Not `mkdtemp`: on Windows, what is moved out of its folder stays readable by the owner alone.
    folder = directory / f".opbayes-{secrets.token_hex(6)}"
    try:
        folder.mkdir(parents=True)
        yield Stage(folder)
    except OSError as error:
        raise InputError(f"could not write to {directory}: {_cause(error)}; nothing there changed") from None
    finally:
        holds_earlier_files = any(files for _, _, files in os.walk(folder / "old"))
        shutil.rmtree(folder / "new" if holds_earlier_files else folder, ignore_errors=True)
        if created:
            with suppress(OSError):
                directory.rmdir()  # succeeds only if nothing arrived


def stranded(directory: Path, name: str) -> Path | None:
    """The folder that holds the earlier files, `name` among them, if a swap was killed or could not be undone."""
    return next((file.parent for file in directory.glob(f".opbayes-*/old/{name}")), None)


def _cause(error: BaseException) -> str:
    return getattr(error, "strerror", None) or str(error) or type(error).__name__


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    handlers = {s: signal.signal(s, lambda number, _: received.append(number)) for s in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        for number in received[:1]:
            signal.raise_signal(number)


@contextmanager
def locked(directory: Path) -> Iterator[None]:
    """One process or thread at a time in a folder. A lock ends with its process, and leaves no file behind.

    Where the file system has no locks, the work goes on without one.
    """
    with ExitStack() as held:
        with suppress(OSError):
            take, busy = _lock(directory, held)
            deadline = time.monotonic() + PATIENCE
            while True:
                with suppress(busy):
                    take()
                    break
                if time.monotonic() > deadline:
                    raise InputError(f"another run has kept {directory} locked for {PATIENCE:g} s; end it, or wait")
                time.sleep(0.02)
        yield


def _lock(directory: Path, held: ExitStack) -> tuple[Callable[[], None], type[OSError]]:
    """A function that takes the lock for as long as `held` lasts, and what it raises while the lock is taken."""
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

    return take, busy
