"""A table in memory: the wanted columns of its data rows."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import listed, quoted

ROWS_SHOWN = 100
PART = 1 << 32  # a row's ID is its number, plus this much for each sheet or file before its own
Mask = NDArray[np.bool_]
Codes = NDArray[np.intp]
RowIds = NDArray[np.int64]
Row = Sequence[object]
Reading = dict[str, str | int | None]

# Digits with at most a decimal point, except "1.234", which could be a thousand times as much. Arrow reads this too.
PLAIN = r"[0-9]+|[0-9]+\.(?:[0-9][0-9]?|[0-9]{4,})|(?:0|[0-9]{4,})\.[0-9]{3}"
_PLAIN = re.compile(PLAIN)
_ERROR_TEXT = re.compile(r"#(?:N/?[AVD]|[^\W\d]{3,}[!?]|DIV/0!|##+)|Err:\d+")


@dataclass(frozen=True, slots=True)
class NoValue:
    """A workbook's field that is not empty and yet holds no value: an error, or a formula never calculated."""

    shown: str

    def __str__(self) -> str:
        return self.shown


UNSAVED = NoValue("=...")


class Merge(NamedTuple):
    """Merged cells. A workbook holds their value in the top left one alone, which need not lie under the header.

    Rows and columns count from 0, and include both ends.
    """

    top: int
    left: int
    bottom: int
    right: int


@dataclass
class Column:
    """Each distinct value once, so that it is parsed once, and each row's index into them. Amounts may repeat."""

    name: str
    values: Sequence[object]
    codes: Codes

    @cached_property
    def plain(self) -> tuple[Array, Mask]:
        """Each value if it is a plain number and otherwise NaN, and whether it is written with a point.

        Such values need no closer look, and are most of a column of amounts.
        """
        numbers = np.fromiter(map(_plain_number, self.values), dtype=float, count=len(self.values))
        return numbers, np.array([type(value) is str and "." in value for value in self.values], dtype=bool)

    @cached_property
    def others(self) -> tuple[Codes, list[object]]:
        """The values that are not plain numbers, after their indices."""
        indices = np.flatnonzero(np.isnan(self.plain[0]))
        return indices, self.pick(indices)

    def pick(self, indices: Codes) -> list[object]:
        return [self.values[index] for index in indices.tolist()]

    def where(self, test: Callable[[object], object]) -> Mask:
        """The rows that pass a test which no plain number passes."""
        indices, values = self.others
        passed = np.zeros(len(self.values), dtype=bool)
        passed[indices] = list(map(bool, map(test, values)))
        return passed[self.codes] if passed.any() else np.zeros(self.codes.size, dtype=bool)

    def blank(self) -> Mask:
        return self.where(is_blank)

    def missing(self) -> Mask:
        return self.where(is_missing)

    def first(self, where: Mask) -> str:
        return quoted(self.values[self.codes[where.argmax()]])


@dataclass
class Table:
    """The wanted columns of the data rows. Rows are numbered as a spreadsheet numbers them."""

    columns: dict[str, Column]
    rows: RowIds
    reading: Reading
    key: str | None = None  # a column, other than of money, that a data row always fills
    dated: bool = False  # whether that column holds dates
    parts: list[str] = field(default_factory=list)  # the names of its sheets or files, if it has several
    hashes: list[str | None] = field(default_factory=list)  # one for each source
    blank_rows: int = 0
    footer_rows: list[int] = field(default_factory=list)
    copies: list[int] = field(default_factory=list)  # rows that repeat an earlier one in every field
    labels: dict[int, tuple[int, str]] = field(default_factory=dict)  # the place and text that call a row a total
    alerts: list[str] = field(default_factory=list)  # flags that the figures may be wrong
    notes: list[str] = field(default_factory=list)  # lesser flags

    def remove(self, rows: Mask) -> None:
        if not rows.any():
            return
        for column in self.columns.values():
            column.codes = column.codes[~rows]
        self.rows = self.rows[~rows]

    def remove_footers(self, rows: Mask) -> None:
        self.footer_rows = sorted([*self.footer_rows, *self.rows[rows].tolist()])
        self.remove(rows)

    def numbers(self, ids: Sequence[int] | RowIds) -> list[int | str]:
        """The first rows among `ids`, as a user finds them."""
        first = [int(row) for row in ids[:ROWS_SHOWN]]
        return [f"{row % PART} of {quoted(self.parts[row // PART])}" if self.parts else row for row in first]

    def name(self, ids: Sequence[int] | RowIds) -> str:
        more = f" and {len(ids) - 10:,} more" if len(ids) > 10 else ""
        return f"{'row' if len(ids) == 1 else 'rows'} {listed(self.numbers(ids[:10]))}{more}"

    def refuse(self, bad: Mask, column: str, problem: str, remedy: str = "correct the file") -> None:
        if bad.any():
            raise InputError(f"{self.describe(bad, column, problem)}; {remedy}")

    def describe(self, bad: Mask, column: str, problem: str) -> str:
        example = self.columns[column].first(bad)
        shown = f" ({'first ' * int(bad.sum() > 1)}{example})" if example.strip("' =.") else ""
        return f"{self.name(self.rows[bad])}: {quoted(self.columns[column].name)} {problem}{shown}"

    def tally(self, **counts: int) -> dict[str, int]:
        """What became of every row below the header, given the `counts` of the data rows."""
        counts |= {"footer": len(self.footer_rows), "blank": self.blank_rows}
        return {"total": sum(counts.values()), **counts}


def _plain_number(value: object) -> float:
    return float(value) if type(value) is float or (type(value) is str and _PLAIN.fullmatch(value)) else math.nan


def is_blank(value: object) -> bool:
    return isinstance(value, str) and not value.strip(" \t\n\xa0\ufeff\x1a")


def is_missing(value: object) -> bool:
    return isinstance(value, NoValue) or is_blank(value)


def is_error_text(value: object) -> bool:
    """Whether `value` is a spreadsheet's error, saved as text."""
    return isinstance(value, str) and bool(_ERROR_TEXT.fullmatch(value.strip()))


def comparable(row: Row) -> list[object]:
    """Booleans would pass for 0 and 1, and lists cannot be compared, so both become text."""
    return [str(value) if isinstance(value, bool) or value.__hash__ is None else value for value in row]
