"""Numbers, verdicts and tables as the terminal shows them."""

import math
from collections.abc import Collection, Mapping, Sequence

from rich import box
from rich.table import Column, Table
from rich.text import Text

from opbayes.analysis.content import Number
from opbayes.figures import error_shows
from opbayes.verdicts import Verdict

_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow"}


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
