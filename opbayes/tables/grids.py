"""Delimited text, workbooks and DataFrames, each as rows of values."""

import csv
import hashlib
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from opbayes.errors import InputError
from opbayes.messages import quoted, suggest
from opbayes.names import fold
from opbayes.tables import limits
from opbayes.tables.text import find_encoding, read_bytes

DELIMITERS = (",", ";", "\t", "|")
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_FIGURES = re.compile(r"\d[\d.,/: -]{2,}\"?")
_FEWER_ROWS = "leave out the years or the small losses that the model does not use"


@dataclass(frozen=True)
class Grid:
    """One way to read a source: with one delimiter, or from one sheet. An empty field is ""."""

    rows: Callable[[], Iterator[Sequence[Any]]]
    reading: dict[str, Any]
    first_row: int = 1


def file_grids(
    path: Path, sheet: str | None, encoding: str | None, expected: Iterable[str] = ()
) -> tuple[list[Grid], str]:
    """The ways to read a file, which is known by its content and not its name, and the file's SHA-256."""
    data = read_bytes(path, limits.TABLE_BYTES)
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook_grids(data, sheet), digest
    if sheet is not None:
        raise InputError("is not a workbook, so it has no sheets; remove `sheet`")
    line_ends = max(data.count(b"\n"), data.count(b"\r"))
    limits.require_at_most(limits.ROWS, line_ends - 1, "rows", _FEWER_ROWS)
    found = find_encoding(data, encoding, expected)
    reading = {"encoding": found, "encoding_guessed": encoding is None and not found.startswith("utf")}
    return [Grid(partial(_text_rows, data, found, mark), {**reading, "delimiter": mark}) for mark in DELIMITERS], digest


def frame_grid(frame: Any) -> Grid:
    """A DataFrame, whose rows count from 1. Named index levels are columns too."""
    limits.require_at_most(limits.ROWS, len(frame), "rows", _FEWER_ROWS)
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)

    def rows() -> Iterator[Sequence[Any]]:
        yield [str(name) for name in frame.columns]
        for start in range(0, len(frame), 10_000):
            part = frame.iloc[start : start + 10_000]
            yield from map(_plain, part.astype(object).where(part.notna(), "").to_numpy().tolist())

    return Grid(rows, {}, first_row=0)


def _plain(row: Sequence[Any]) -> list[Any]:
    """Booleans would pass for 0 and 1, and lists cannot be compared, so both become text."""
    return [str(value) if isinstance(value, bool) or value.__hash__ is None else value for value in row]


def _text_rows(data: bytes, encoding: str, delimiter: str) -> Iterator[Sequence[Any]]:
    lines = io.TextIOWrapper(io.BytesIO(data), encoding=encoding, errors="replace", newline=None)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for row in reader:
            # A quote left open takes the rows after it into one field.
            if reader.line_num > line + 1 and _holds_rows(row, delimiter):
                raise csv.Error
            line = reader.line_num
            yield row
    except csv.Error:
        raise InputError(
            f'line {line + 1} opens a quote (") that takes in the rows after it; close the quote or remove it'
        ) from None


def _holds_rows(row: Sequence[str], delimiter: str) -> bool:
    """Whether a field's later lines look like rows: as many fields as the row has, and one a number or a date."""
    lines = (line.split(delimiter) for field in row for line in field.split("\n")[1:])
    return any(len(parts) >= max(len(row), 2) and any(map(_FIGURES.fullmatch, parts)) for parts in lines)


def _workbook_grids(data: bytes, sheet: str | None) -> list[Grid]:
    from opbayes.tables.workbook import Workbook

    workbook = Workbook(data)
    names = [name for name in workbook.sheets if sheet is None or fold(name) == fold(sheet)]
    if sheet is not None and not names:
        raise InputError(f"has no sheet {quoted(sheet)}; {suggest(sheet, workbook.sheets)}")

    def rows(name: str) -> Iterator[Sequence[Any]]:
        return map(_plain, workbook.rows(name))

    return [Grid(partial(rows, name), {"sheet": name, "epoch": workbook.epoch}) for name in names]
