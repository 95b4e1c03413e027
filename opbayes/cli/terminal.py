"""Writing to a terminal, where users' text must stay text: messages, progress, numbers, tables and lists."""

import io
import math
import shlex
import sys
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Self

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from opbayes.analysis.content import Number
from opbayes.analysis.remarks import printable
from opbayes.figures import error_shows
from opbayes.verdicts import Verdict

if TYPE_CHECKING:
    from rich.progress import Progress

_LOG_INTERVAL = 10.0  # seconds between lines of progress where standard error is not a terminal
_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow"}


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


def number(value: Number | None, digits: int = 5) -> str:
    if value is None:
        return "-"
    if math.isinf(value := float(value)):
        return "infinite"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e13 else f"{value:.{digits}g}"


def with_error(value: Number | None, error: Number | None, digits: int = 5) -> str:
    """The error stands beside the value where it touches the printed digits."""
    return number(value, digits) + (f" ± {number(error, 2)}" if error_shows(value, error, digits) else "")


def percent(value: Number | None) -> str:
    return "-" if value is None else f"{float(value):.1%}"


def coloured(verdict: Verdict) -> Text:
    return Text(verdict, style=_COLOURS[verdict])


def new_table(title: str, rows: Sequence[Mapping[str, str | Text]], words: Collection[str] = ("Cell",)) -> Table:
    """Each row maps headings to texts. The columns named in `words` are set to the left, and figures to the right."""
    headings = list(dict.fromkeys(heading for row in rows for heading in row))
    columns = (
        Column(heading, justify="left" if heading in words else "right", overflow="fold") for heading in headings
    )
    table = Table(*columns, title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)
    for row in rows:
        table.add_row(*(row.get(heading, "") for heading in headings))
    return table


def show_list(console: Console, heading: str, items: list[list[str]], most: float = math.inf, rest: str = "") -> None:
    """Each item is one line or several. `rest` names what gives the items beyond the first `most`."""
    if len(items) > most + 1:
        items = [*items[: int(most)], [f"and {len(items) - most:,} more, which {rest} give"]]
    if items:
        console.print(Text(heading, style="bold"))
        texts = ("- " + "\n    ".join(map(printable, lines)) for lines in items)
        console.print(Text("\n".join(texts) + "\n"), soft_wrap=True)
