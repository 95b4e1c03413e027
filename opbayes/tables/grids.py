"""Delimited text, workbooks and data frames, each as rows of values."""

import hashlib
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path

import numpy as np

from opbayes.errors import InputError
from opbayes.tables import frames, limits
from opbayes.tables.delimited import DELIMITERS, Text
from opbayes.tables.merges import Merge
from opbayes.tables.table import Reading, Row
from opbayes.tables.text import find_encoding, read_bytes

HEADER_WITHIN = 100
SAMPLE = 200  # rows below the header, to tell what a column holds
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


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
        return [RawGrid(frames.frame_rows(source), {}, first_row=0)], None
    data = read_bytes(Path(source), limits.TABLE_BYTES)
    digest = hashlib.sha256(data).hexdigest()
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _workbook_grids(data), digest
    if frames.is_columnar(data):
        return [RawGrid(frames.columnar_rows(data), {}, first_row=0)], digest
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

    def rows(name: str) -> Iterator[Row]:
        return map(frames.comparable, book.rows(name))

    return [
        RawGrid(
            partial(rows, name),
            {"sheet": name, "epoch": book.epoch},
            sheet=name,
            hidden=name in book.hidden,
            merges=partial(book.merges, name),
        )
        for name in book.sheets
    ]
