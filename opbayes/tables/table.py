"""A table in memory: the wanted columns of its data rows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.errors import InputError
from opbayes.messages import name_rows, quoted

ROWS_SHOWN = 100
Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Column:
    """Each distinct value once, so that it is parsed once, and each row's index into them."""

    name: str
    values: list[Any]
    codes: NDArray[np.intp]
    parsed: dict[str, Any] = field(default_factory=dict)  # a cache for the parsers

    def take(self, keep: Mask) -> "Column":
        present, codes = np.unique(self.codes[keep], return_inverse=True)
        return Column(self.name, [self.values[index] for index in present.tolist()], codes)

    def blank(self) -> Mask:
        return np.array([is_blank(value) for value in self.values], dtype=bool)[self.codes]

    def first(self, where: Mask) -> str:
        return quoted(self.values[self.codes[where.argmax()]])


@dataclass
class Table:
    """The wanted columns of the data rows. Rows are numbered as a spreadsheet numbers them."""

    columns: dict[str, Column]
    rows: NDArray[np.int64]
    reading: dict[str, Any]
    sha256: str | None
    blank_rows: int
    footer_rows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def remove(self, rows: Mask) -> None:
        if rows.any():
            self.columns = {name: column.take(~rows) for name, column in self.columns.items()}
            self.rows = self.rows[~rows]

    def refuse(self, bad: Mask, column: str, problem: str, remedy: str = "correct the file") -> None:
        if bad.any():
            raise InputError(f"{self.describe(bad, column, problem)}; {remedy}")

    def describe(self, bad: Mask, column: str, problem: str) -> str:
        example = self.columns[column].first(bad)
        shown = f" ({'first ' * int(bad.sum() > 1)}{example})" if example.strip("' ") else ""
        return f"{name_rows(self.rows[bad].tolist())}: {quoted(self.columns[column].name)} {problem}{shown}"

    def account(self, **counts: int) -> dict[str, Any]:
        """How the table was read, and what became of every row below the header."""
        counts |= {"footer": len(self.footer_rows), "blank": self.blank_rows}
        return {
            "reading": self.reading,
            "rows": {"total": sum(counts.values()), **counts},
            "footer_rows": self.footer_rows[:ROWS_SHOWN],
        }


def is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip(" \t\n\xa0\ufeff\x1a")
