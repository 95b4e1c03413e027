"""Guessing which columns of an unknown register hold the amount, the date and the cell."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from opbayes.errors import InputError
from opbayes.names import fold
from opbayes.registers.amounts import CURRENCY_COLUMNS
from opbayes.registers.groups import label
from opbayes.sources.basel import BUSINESS_LINES, EVENT_TYPES, basel_name
from opbayes.tables.dates import looks_like_date
from opbayes.tables.grids import Grid, file_grids
from opbayes.tables.layout import top_rows
from opbayes.tables.numbers import readings
from opbayes.tables.table import is_blank

SAMPLE_ROWS = 2000
# Words in headers, the more telling first.
_AMOUNT = (
    "gross|brutto",
    "amount|betrag|montant|importo|importe|bedrag",
    "loss|cost|verlust|schaden|perte|value|sever",
)
_DATE = ("occur|event|ereignis|surven", "dat|fecha|day|time", "year|jahr|année|anno|año|jaar")
_IDENTIFIER = re.compile(r"(?i:(?<![^\W_])(?:id|no|nr|number|ref|code)(?![^\W_]))|[a-z]I[Dd]\b")
_LINE, _EVENT = (
    "business.?line|geschäftsfeld|^(bl|lob|line)$",
    "event.?(type|categ)|risk.?(type|categ)|^(et|cell|category|type)$",
)


@dataclass(frozen=True)
class Guess:
    sheet: str | None
    amount: str
    date: str
    by: list[str]
    others: dict[str, list[str]]  # the other candidates for each key


def guess_columns(path: Path) -> Guess:
    found = [(len(sample), guess) for grid in file_grids(path, None, None)[0] for sample, guess in _guesses(grid)]
    if not found:
        raise InputError(
            "has no header above a column of dates and a column of amounts; "
            "add one, or start from `opbayes init DIR` and name the columns by hand"
        )
    best = max(found, key=lambda item: item[0])[1]
    best.others["sheet"] = [guess.sheet for _, guess in found if guess.sheet and guess is not best]
    return best


def _guesses(grid: Grid) -> list[tuple[Sequence[Any], Guess]]:
    """The grid's sample of rows and its guess, if it has one."""
    top = top_rows(grid)
    widths = [sum(not is_blank(value) for value in row) * (not any(map(_is_figure, row))) for row in top]
    if max(widths, default=0) < 2:
        return []
    start = widths.index(max(widths)) + 1  # the header is the widest row of text
    header = [label(name) for name in top[start - 1]]
    sample = list(islice(grid.rows(), start, start + SAMPLE_ROWS))
    columns = {
        name: [row[place] for row in sample if place < len(row) and not is_blank(row[place])]
        for place, name in enumerate(header)
        if name
    }

    def mostly(name: str, test: Callable[[Any], Any]) -> bool:
        return 2 * sum(bool(test(value)) for value in columns[name]) > len(columns[name])

    plain = [name for name in columns if not _IDENTIFIER.search(name)]
    numeric = [name for name in plain if mostly(name, _is_number)]
    # Amounts such as 1500 or 45000 pass for years or day numbers, so numbers need a header that says date.
    dated = [name for name in plain if mostly(name, looks_like_date)]
    dates = sorted(
        (name for name in dated if name not in numeric or _rank(name, _DATE[1:]) < 2),
        key=lambda name: _rank(name, _DATE),
    )
    amounts = sorted((name for name in numeric if name not in dates), key=lambda name: _rank(name, _AMOUNT))
    if not (dates and amounts):
        return []
    free = [name for name in columns if name not in (*dates, *amounts[:1]) and fold(name) not in CURRENCY_COLUMNS]
    categories = [
        name for name in free if 1 < len(set(columns[name])) <= min(60, len(sample) / 2) and name not in numeric
    ]
    by = []
    for known, words in ((BUSINESS_LINES, _LINE), (EVENT_TYPES, _EVENT)):
        basel = [name for name in free if mostly(name, lambda value: basel_name(label(value)) in known)]  # noqa: B023
        by += [name for name in (*basel, *(n for n in free if re.search(words, fold(n)))) if name not in by][:1]
    others = {"amount": amounts[1:], "date": dates[1:], "by": [name for name in categories if name not in by]}
    return [(sample, Guess(grid.reading.get("sheet"), amounts[0], dates[0], by, others))]


def _is_number(value: Any) -> bool:
    return bool(np.isfinite(readings(value)[:2]).any())


def _is_figure(value: Any) -> bool:
    return _is_number(value) or looks_like_date(value)


def _rank(name: str, words: Sequence[str]) -> int:
    return next((rank for rank, pattern in enumerate(words) if re.search(pattern, fold(name))), len(words))
