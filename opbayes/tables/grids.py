"""Delimited text, workbooks and data frames, each as rows of values."""

from __future__ import annotations

import csv
import hashlib
import io
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from opbayes.errors import InputError
from opbayes.tables import limits
from opbayes.tables.table import Merge, Reading, Row, comparable
from opbayes.tables.text import find_encoding, read_bytes

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

HEADER_WITHIN = 100
SAMPLE = 200  # rows below the header, to tell what a column holds
DELIMITERS = (",", ";", "\t", "|")
_FIGURES = re.compile(r"\d[\d.,/: -]{2,}\"?")
_DATE = re.compile(r"\d+([./-])\d+\1\d+")
_BATCH = 10_000
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PARQUET, _FEATHER = b"PAR1", b"ARROW1\0\0"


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


@dataclass(frozen=True)
class RawGrid:
    """One way to read a source: with one delimiter, or from one sheet. An empty field is ""."""

    rows: Callable[[], Iterator[Row]]
    reading: Reading
    first_row: int = 1
    text: Text | None = None
    sheet: str | None = None
    hidden: bool = False
    merges: Callable[[], Sequence[Merge]] = tuple

    @cached_property
    def top(self) -> list[Row]:
        """The first rows. A wrong delimiter can make nonsense of quotes, which ends them early."""
        rows: list[Row] = []
        try:
            for row in islice(self.rows(), HEADER_WITHIN + SAMPLE):
                rows.append(row)
        except InputError:
            if self.text is None:
                raise
        return rows


def open_source(source: object, encoding: str | None, expected: Iterable[str] = ()) -> tuple[list[RawGrid], str | None]:
    """The ways to read a source, and its SHA-256 if it is a file. A file is known by its content and not its name."""
    if not isinstance(source, str | os.PathLike):
        return [RawGrid(_frame_rows(source), {}, first_row=0)], None
    data = read_bytes(Path(source), limits.TABLE_BYTES)
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook_grids(data), digest
    if _is_columnar(data):
        return [RawGrid(_columnar_rows(data), {}, first_row=0)], digest
    limits.require_few_rows(_line_ends(data) - 1)
    found = find_encoding(data, encoding, expected)
    reading: Reading = {"encoding": found, "encoding_guessed": encoding is None and not found.startswith("utf")}
    texts = [Text(data, found, mark) for mark in DELIMITERS]
    return [RawGrid(text.rows, {**reading, "delimiter": text.delimiter}, text=text) for text in texts], digest


def _line_ends(data: bytes) -> int:
    """Several times as fast as `bytes.count`."""
    codes, end = np.frombuffer(data, np.uint8), ord("\n" if b"\n" in data[:100_000] else "\r")
    return sum(int(np.count_nonzero(part == end)) for part in np.array_split(codes, 1 + codes.size // 100_000))


def _workbook_grids(data: bytes) -> list[RawGrid]:
    from opbayes.tables.workbook import Workbook

    book = Workbook(data)
    return [
        RawGrid(
            partial(book.rows, name),
            {"sheet": name, "epoch": book.epoch},
            sheet=name,
            hidden=name in book.hidden,
            merges=partial(book.merges, name),
        )
        for name in book.sheets
    ]


def _frame_rows(frame: object) -> Callable[[], Iterator[Row]]:
    """A table whose columns have names and types: pandas, polars or Arrow. Its rows count from 1."""
    if hasattr(frame, "iloc") and hasattr(type(frame), "columns"):
        return _pandas_rows(cast("pd.DataFrame", frame))
    if hasattr(frame, "iloc") or not (hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "to_arrow")):
        hint = "; call its collect() first" if hasattr(frame, "collect") else ""
        raise InputError(f"must be a path, or a pandas, polars or Arrow table, not a {type(frame).__name__}{hint}")
    import pyarrow as pa

    with _readable():
        table = pa.table(frame.to_arrow() if hasattr(frame, "to_arrow") else frame)
    limits.require_few_rows(table.num_rows)
    return partial(_arrow_rows, table.column_names, partial(table.to_batches, _BATCH))


def _is_columnar(data: bytes) -> bool:
    return data.startswith(_FEATHER) or (data.startswith(_PARQUET) and b"\0" in data[:100])


def _columnar_rows(data: bytes) -> Callable[[], Iterator[Row]]:
    import pyarrow as pa
    from pyarrow import parquet

    with _readable():
        if data.startswith(_FEATHER):
            return _frame_rows(pa.ipc.open_file(pa.BufferReader(data)).read_all())
        file = parquet.ParquetFile(pa.BufferReader(data))
    limits.require_few_rows(file.metadata.num_rows)
    return partial(_arrow_rows, file.schema_arrow.names, partial(file.iter_batches, _BATCH))


def _pandas_rows(frame: pd.DataFrame) -> Callable[[], Iterator[Row]]:
    """Named index levels are columns too."""
    limits.require_few_rows(len(frame))
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)

    def rows() -> Iterator[Row]:
        yield [str(name) for name in frame.columns]
        for start in range(0, len(frame), _BATCH):
            part = frame.iloc[start : start + _BATCH]
            yield from map(comparable, part.astype(object).where(part.notna(), "").to_numpy().tolist())

    return rows


def _arrow_rows(names: list[str], batches: Callable[[], Iterator[pa.RecordBatch]]) -> Iterator[Row]:
    yield names
    with _readable():
        for batch in batches():
            yield from zip(*(comparable(list(map(_or_blank, column.to_pylist()))) for column in batch), strict=True)


def _or_blank(value: object) -> object:
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


@contextmanager
def _readable() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, OverflowError, TypeError) as error:
        raise InputError(f"is not a readable Parquet or Arrow table ({error!s:.100}); export it again") from None
