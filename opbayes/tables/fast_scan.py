"""The scan of a large text file by Arrow. It gives what `scan_rows` gives, or declines."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from opbayes.domains import Array
from opbayes.tables.delimited import Text
from opbayes.tables.labels import MENTION
from opbayes.tables.scan import TAIL, Scan
from opbayes.tables.table import PLAIN, Codes, Column, Mask, Row, Values

_LINE_END = re.compile(rb"\r\n?|\n")
_SPACED_QUOTE = re.compile(' +"')


class _Texts(Values):
    def __init__(self, texts: pa.StringArray) -> None:
        self._texts = texts

    def __len__(self) -> int:
        return len(self._texts)

    @overload
    def __getitem__(self, index: int) -> object: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[object]: ...
    def __getitem__(self, index: int | slice) -> object:
        return self._texts[index].to_pylist() if isinstance(index, slice) else self._texts[index].as_py()

    def __iter__(self) -> Iterator[object]:
        return iter(self._texts.to_pylist())

    def pick(self, indices: Codes) -> list[object]:
        return self._texts.take(indices).to_pylist()

    def plain_numbers(self) -> tuple[Array, Mask]:
        plain = pc.match_substring_regex(self._texts, f"^(?:{PLAIN})$")
        numbers = np.full(len(self), np.nan)
        numbers[np.asarray(plain)] = self._texts.filter(plain).cast(pa.float64())
        return numbers, np.asarray(pc.match_substring(self._texts, "."))


def scan_text(text: Text, header_index: int, header: Row, places: Sequence[int]) -> Scan | None:
    """None where rows differ in length, or their quotes need a closer look."""
    data = text.data if text.encoding == "utf-8" and text.data.isascii() else _in_utf8(text)
    _, header_lines = next(islice(text.rows_and_lines(), header_index, None))
    end = next(islice(_LINE_END.finditer(data), header_lines - 1, None), None)
    table = _parse(data, end.end(), text.delimiter, len(header)) if end else None
    if table is None:
        return None
    unusual = _matching(table, f'{MENTION}|["\r\n]')
    rows = (row for _, row in _rows(table, np.flatnonzero(unusual), trim=False))
    # Unlike Python's reader, Arrow takes a quote after a space for text.
    if any(text.swallows_rows(row) or any(map(_SPACED_QUOTE.match, row)) for row in rows):
        return None
    scan = Scan(header, places, size=table.num_rows)
    scan.columns = [_column(str(header[place]).strip(), table.column(place)) for place in places]
    for position, row in _rows(table, np.flatnonzero(scan.columns[0].blank() | unusual)):
        scan.inspect(position, row)
    last = np.arange(max(scan.size - len(scan.blank) - TAIL, 0), scan.size)
    scan.tail.extend(_rows(table, np.setdiff1d(last, scan.blank)))
    in_order = table.select(scan.named_places())

    def fingerprints(positions: Codes) -> NDArray[np.int64]:
        return np.array([hash(row if len(row) > 1 else row[0]) for _, row in _rows(in_order, positions)], np.int64)

    scan.fingerprints = fingerprints
    return scan


def _in_utf8(text: Text) -> bytes:
    return text.data.decode(text.encoding, errors="replace").encode()


def _parse(data: bytes, start: int, delimiter: str, width: int) -> pa.Table | None:
    names = [str(place) for place in range(width)]
    try:
        return csv.read_csv(
            pa.BufferReader(pa.py_buffer(data).slice(start)),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=b'"' in data, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )
    except pa.ArrowInvalid:
        return None


def _column(name: str, texts: pa.ChunkedArray) -> Column:
    if pc.any(pc.starts_with(texts, " ")).as_py():
        texts = pc.ascii_ltrim(texts, " ")
    chunks = pc.dictionary_encode(texts).chunks  # which share one dictionary
    codes = np.concatenate([np.asarray(chunk.indices) for chunk in chunks], dtype=np.intp)
    return Column(name, _Texts(_with_plain_line_ends(chunks[0].dictionary)), codes)


def _with_plain_line_ends(texts: pa.StringArray) -> pa.StringArray:
    has_returns = pc.match_substring(_as_one_text(texts), "\r")[0].as_py()
    return pc.replace_substring_regex(texts, "\r\n?", "\n") if has_returns else texts


def _matching(table: pa.Table, pattern: str) -> Mask:
    """The rows with `pattern` in some field. A chunk's text is first searched as a whole, which is far faster."""
    found = np.zeros(table.num_rows, dtype=bool)
    for column in table.columns:
        whole = pa.chunked_array(map(_as_one_text, column.chunks), pa.binary())
        if pc.any(pc.match_substring_regex(whole, pattern.replace(r"\b", ""))).as_py():
            found |= np.asarray(pc.match_substring_regex(column, pattern))
    return found


def _as_one_text(texts: pa.StringArray) -> pa.BinaryArray:
    data = texts.buffers()[2]
    return pa.Array.from_buffers(pa.binary(), 1, [None, pa.py_buffer(np.array([0, data.size], np.int32)), data])


def _rows(table: pa.Table, positions: Codes, trim: bool = True) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The rows at ascending positions. Taking them from the whole table would first copy it."""
    start = 0
    for batch in table.to_batches():
        first, last = np.searchsorted(positions, [start, start + batch.num_rows])
        if first < last:
            taken = (_with_plain_line_ends(each) for each in batch.take(positions[first:last] - start))
            columns = [(pc.ascii_ltrim(each, " ") if trim else each).to_pylist() for each in taken]
            yield from zip(positions[first:last].tolist(), zip(*columns, strict=True), strict=True)
        start += batch.num_rows
