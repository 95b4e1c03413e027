"""Numbers, verdicts and tables as the terminal shows them."""

import math

from rich import box
from rich.table import Column, Table
from rich.text import Text

from opbayes.analysis.content import Figure, Verdict

_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "bold yellow"}


def number(value: Figure | None, digits: int = 5) -> str:
    if value is None:
        return "-"
    if math.isinf(value := float(value)):
        return "infinite"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e13 else f"{value:.{digits}g}"


def percent(value: Figure | None) -> str:
    return "-" if value is None else f"{float(value):.1%}"


def coloured(verdict: Verdict) -> Text:
    return Text(verdict, style=_COLOURS[verdict])


def new_table(title: str, words: list[str], figures: list[str], checked: bool) -> Table:
    columns = [Column(header, overflow="fold") for header in words]
    columns += [Column(header, justify="right", overflow="fold") for header in figures]
    columns += [Column("Check", overflow="fold")] if checked else []
    return Table(*columns, title=Text(title), title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)
