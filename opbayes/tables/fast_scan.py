"""The scan of a large text file by Arrow. It gives what `scan_rows` gives, or declines."""

import codecs
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from opbayes.tables.delimited import Text
from opbayes.tables.labels import MENTION
from opbayes.tables.scan import TAIL, Scan
from opbayes.tables.table import Codes, Mask, Row, is_blank

_BATCH = 10_000


def scan_text(text: Text, header_index: int, header: Row, places: Sequence[int]) -> Scan | None:
    """None where rows differ in length, or their quotes need a closer look."""
    body = _body(text, header_index)
    table = _parse(body, text.delimiter, len(header))
    if table is None:
        return None
    if b'"' in body and any(text.swallows_rows(row) for _, row in _rows(table, _matching(table, "\n"))):
        return None
    scan = Scan(header, places, size=table.num_rows)
    for place in places:
        encoded = pc.dictionary_encode(pc.ascii_ltrim(table.column(place), " ")).combine_chunks()
        scan.columns.append((encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.intp)))
    keys, codes = scan.columns[0]
    keyless = np.fromiter(map(is_blank, keys), dtype=bool)[codes]
    for position, row in _rows(table, keyless | _matching(table, MENTION)):
        scan.inspect(position, row)
    scan.tail.extend(_rows(table, np.delete(np.arange(scan.size), scan.blank)[-TAIL:]))
    in_order = table.select(scan.named_places())

    def fingerprints(positions: Codes) -> NDArray[np.int64]:
        return np.array([hash(row if len(row) > 1 else row[0]) for _, row in _rows(in_order, positions)], np.int64)

    scan.fingerprints = fingerprints
    return scan


def _body(text: Text, header_index: int) -> bytes:
    """The lines below the header, in UTF-8 and with one kind of line end."""
    data = text.data
    if not data.isascii() or codecs.lookup(text.encoding).name != "utf-8":
        data = data.decode(text.encoding, errors="replace").encode()
    lines = io.BytesIO(data.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in data else data)
    _, last = next(islice(text.rows_and_lines(), header_index, None))
    for _ in range(last):
        lines.readline()
    return lines.read()


def _parse(body: bytes, delimiter: str, width: int) -> pa.Table | None:
    # Unlike Python's reader, Arrow takes a quote after a space for text.
    if b' "' in body and re.search(rb'(?:^|[\n%b]) +"' % re.escape(delimiter.encode()), body):
        return None
    names = [str(place) for place in range(width)]
    try:
        return csv.read_csv(
            pa.BufferReader(body),
            csv.ReadOptions(column_names=names, use_threads=False),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None


def _matching(table: pa.Table, pattern: str) -> Mask:
    """The rows with `pattern` in some field. A column's text is first searched as a whole, which is far faster."""
    found = np.zeros(table.num_rows, dtype=bool)
    unbounded = pattern.replace(r"\b", "")
    for column in table.columns:
        start = 0
        for chunk in column.chunks:
            whole = pa.array([chunk.buffers()[2].to_pybytes()], pa.binary())
            if pc.match_substring_regex(whole, unbounded)[0].as_py():
                found[start : start + len(chunk)] |= np.asarray(pc.match_substring_regex(chunk, pattern))
            start += len(chunk)
    return found


def _rows(table: pa.Table, which: Mask | Codes) -> Iterator[tuple[int, tuple[str, ...]]]:
    positions = np.flatnonzero(which) if which.dtype == bool else which
    batches = table.take(positions).to_batches(_BATCH) if positions.size else []
    columns = ([pc.ascii_ltrim(column, " ").to_pylist() for column in batch] for batch in batches)
    return zip(positions.tolist(), (row for batch in columns for row in zip(*batch, strict=True)), strict=True)
