"""Replace a set of files in a folder, whole or not at all."""

import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from opbayes.errors import InputError


@contextmanager
def replacing(directory: Path, earlier: Iterable[str], *, last: str) -> Iterator[Path]:
    """Yields an empty folder, whose files then take the place of the `earlier` ones. No other file is touched.

    The file `last` leaves first and arrives last, so that where it is present the set is complete.
    """
    created = not directory.exists()
    try:
        directory.mkdir(parents=True, exist_ok=True)
        work = Path(tempfile.mkdtemp(prefix=".opbayes-", dir=directory))
        try:
            (work / "new").mkdir()
            yield work / "new"
            with _signals_deferred():
                _swap(directory, work, set(earlier), last)
        finally:
            shutil.rmtree(work, ignore_errors=True)
    except OSError as error:
        raise InputError(f"could not write to {directory}: {error.strerror or error}; nothing there changed") from None
    finally:
        if created:
            with suppress(OSError):
                directory.rmdir()  # succeeds only if nothing arrived


def _swap(directory: Path, work: Path, earlier: set[str], last: str) -> None:
    new = [file.relative_to(work / "new").as_posix() for file in (work / "new").rglob("*") if file.is_file()]
    for name in new:
        if os.path.lexists(directory / name) and (name not in earlier or (directory / name).is_dir()):
            raise InputError(f"{directory / name} is not from an earlier run; move it, or choose another folder")
    old = [name for name in earlier if (directory / name).is_file()]
    moves = [(directory / name, work / "old" / name) for name in sorted(old, key=lambda name: name != last)]
    moves += [(work / "new" / name, directory / name) for name in sorted(new, key=lambda name: name == last)]
    made = []
    try:
        for source, target in moves:
            target.parent.mkdir(parents=True, exist_ok=True)
            os.replace(source, target)
            made.append((source, target))
    except BaseException:
        for source, target in reversed(made):
            os.replace(target, source)
        raise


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
