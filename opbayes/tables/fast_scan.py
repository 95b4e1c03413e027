"""The scan of a large text file by Arrow. It gives what `scan_rows` gives, or declines."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from opbayes.tables.arrow_texts import POOL, Texts, may_match, text_column, with_plain_line_ends
from opbayes.tables.delimited import Text
from opbayes.tables.labels import MENTION
from opbayes.tables.scan import TAIL, Scan
from opbayes.tables.table import Codes, Row

_LINE_END = re.compile(rb"\r\n?|\n")
_UNUSUAL = f'{MENTION}|["\r\n]'
_SPACED_QUOTE = re.compile(' +"')


def scan_text(text: Text, header_index: int, header: Row, places: Sequence[int], money: Sequence[int]) -> Scan | None:
    """None where rows differ in length, or their quotes need a closer look."""
    data = text.data if text.encoding == "utf-8" and text.data.isascii() else _in_utf8(text)
    _, header_lines = next(islice(text.rows_and_lines(), header_index, None))
    end = next(islice(_LINE_END.finditer(data), header_lines - 1, None), None)
    table = _parse(data, end.end(), text.delimiter, len(header)) if end else None
    if table is None:
        return None
    columns = {place: text_column(str(header[place]).strip(), table.column(place), place in money) for place in places}
    unusual = np.zeros(table.num_rows, dtype=bool)
    for place, texts in enumerate(table.columns):
        distinct = columns[place].values if place in columns else None
        if may_match([distinct.texts] if isinstance(distinct, Texts) else texts.chunks, _UNUSUAL):
            unusual |= np.asarray(pc.match_substring_regex(texts, _UNUSUAL))
    rows = (row for _, row in _rows(table, np.flatnonzero(unusual), trim=False))
    # Unlike Python's reader, Arrow takes a quote after a space for text.
    if any(text.swallows_rows(row) or any(map(_SPACED_QUOTE.match, row)) for row in rows):
        return None
    scan = Scan(header, places, table.num_rows, [columns[place] for place in places])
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
            memory_pool=POOL,
        )
    except pa.ArrowInvalid:
        return None


def _rows(table: pa.Table, positions: Codes, trim: bool = True) -> Iterator[tuple[int, tuple[str, ...]]]:
    """The rows at ascending positions. Taking them from the whole table would first copy it."""
    start = 0
    for batch in table.to_batches():
        first, last = np.searchsorted(positions, [start, start + batch.num_rows])
        if first < last:
            taken = (with_plain_line_ends(each) for each in batch.take(positions[first:last] - start))
            columns = [(pc.ascii_ltrim(each, " ") if trim else each).to_pylist() for each in taken]
            yield from zip(positions[first:last].tolist(), zip(*columns, strict=True), strict=True)
        start += batch.num_rows
