"""Writing to a terminal, where users' text must stay text."""

import io
import shlex
import sys
import time
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rich.console import Console

if TYPE_CHECKING:
    from rich.progress import Progress

_LOG_INTERVAL = 10.0  # seconds between lines of progress where standard error is not a terminal
_DIRECTION_OVERRIDES = {*map(chr, range(0x202A, 0x202F)), *map(chr, range(0x2066, 0x206A))}


def printable(text: object, keep: str = "") -> str:
    """The text with control characters spelled out, so that they cannot move the cursor or recolour anything."""
    return "".join(
        ascii(c)[1:-1]
        if (unicodedata.category(c) in ("Cc", "Cs") or c in _DIRECTION_OVERRIDES) and c not in keep
        else c
        for c in str(text)
    )


def quoted(path: Path) -> str:
    """As a shell takes it, and never mistaken for a flag."""
    return shlex.quote(f"./{path}" if str(path).startswith("-") else str(path))


def console(error: bool = False) -> Console:
    stream = sys.stderr if error else sys.stdout
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
    return Console(stderr=error, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 160)


def say(message: str, error: bool = False) -> None:
    console(error).print(printable(message, keep="\n"), soft_wrap=True)


class Meter:
    """Progress on standard error: a bar on a terminal, and elsewhere a line now and then."""

    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._logged = time.monotonic()

    def __enter__(self) -> Self:
        if sys.stderr.isatty():
            from rich.progress import Progress, TimeElapsedColumn

            columns = (*Progress.get_default_columns()[:3], TimeElapsedColumn())
            self._bar = Progress(*columns, console=console(error=True), transient=True, redirect_stdout=False)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def start(self, title: str) -> Callable[[int, int], None]:
        task = None if self._bar is None else self._bar.add_task(title, total=None)

        def advance(done: int, total: int) -> None:
            if self._bar is not None and task is not None:
                self._bar.update(task, completed=done, total=total)
            elif time.monotonic() - self._logged > _LOG_INTERVAL:
                self._logged = time.monotonic()
                say(f"{title}: {done} of {total}", error=True)

        return advance
