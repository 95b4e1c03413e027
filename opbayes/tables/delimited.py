"""Delimited text as rows."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from opbayes.errors import InputError

DELIMITERS = (",", ";", "\t", "|")
_FIGURES = re.compile(r"\d[\d.,/: -]{2,}\"?")
_DATE = re.compile(r"\d+([./-])\d+\1\d+")


@dataclass(frozen=True)
class Text:
    data: bytes
    encoding: str
    delimiter: str

    def rows(self) -> Iterator[list[str]]:
        return (row for row, _ in self.rows_and_lines())

    def rows_and_lines(self) -> Iterator[tuple[list[str], int]]:
        """Each row, with the line on which it ends."""
        lines = io.TextIOWrapper(io.BytesIO(self.data), encoding=self.encoding, errors="replace", newline=None)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        line = 0
        try:
            for row in reader:
                if reader.line_num > line + 1 and self.swallows_rows(row):
                    raise csv.Error
                line = reader.line_num
                yield row, line
        except csv.Error:
            raise InputError(
                f'line {line + 1} opens a quote (") that takes in the rows after it; close the quote or remove it'
            ) from None

    def swallows_rows(self, row: Sequence[str]) -> bool:
        """Whether a quote was left open: a later line of some field has the form of the row, as prose does not."""
        lines = (line.split(self.delimiter) for field in row for line in field.split("\n")[1:])
        return any(
            len(parts) >= max(len(row), 2) and any(map(_FIGURES.fullmatch, parts)) and all(map(_alike, row, parts))
            for parts in lines
        )


def _alike(own: str, other: str) -> bool:
    """Whether `other` could stand in the column of `own`."""
    if "\n" in own or not _FIGURES.fullmatch(own) or not other.strip():
        return True
    if _DATE.match(own):
        return bool(_DATE.match(other.strip()))
    return not re.search(r"[^\W\d]{4}|[^\W\d] [^\W\d]", other)
