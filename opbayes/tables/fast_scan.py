"""The scan of a large text file by Arrow. It gives what `scan_rows` gives, or declines."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray
from pyarrow import csv

from opbayes.domains import Array
from opbayes.tables.grids import Text
from opbayes.tables.scan import TAIL, Scan
from opbayes.tables.table import PLAIN, Codes, Column, Mask, Row
from opbayes.tables.totals import MENTION

_LINE_END = re.compile(rb"\r\n?|\n")
_UNUSUAL = f'{MENTION}|["\r\n]'
_SPACED_QUOTE = re.compile(' +"')
POOL = pa.system_memory_pool()  # Arrow's own keeps what it frees, which NumPy then cannot use


def scan_text(text: Text, header_index: int, header: Row, places: Sequence[int], money: Sequence[int]) -> Scan | None:
    """None where rows differ in length, or their quotes need a closer look."""
    is_ascii = text.encoding == "utf-8" and text.data.isascii()
    data = text.data if is_ascii else text.data.decode(text.encoding, errors="replace").encode()
    _, header_lines = next(islice(text.rows_and_lines(), header_index, None))
    end = next(islice(_LINE_END.finditer(data), header_lines - 1, None), None)
    table = _parse(data, end.end(), text.delimiter, len(header)) if end else None
    if table is None:
        return None
    columns = {place: _text_column(str(header[place]).strip(), table.column(place), place in money) for place in places}
    unusual = np.zeros(table.num_rows, dtype=bool)
    for place, texts in enumerate(table.columns):
        if _may_match([columns[place].values.texts] if place in columns else texts.chunks, _UNUSUAL):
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
            taken = (_with_plain_line_ends(each) for each in batch.take(positions[first:last] - start))
            columns = [(pc.ascii_ltrim(each, " ") if trim else each).to_pylist() for each in taken]
            yield from zip(positions[first:last].tolist(), zip(*columns, strict=True), strict=True)
        start += batch.num_rows


class Texts(Sequence[object]):
    """Texts that Arrow holds, which become Python objects only where they must."""

    def __init__(self, texts: pa.StringArray) -> None:
        self.texts = _with_plain_line_ends(texts)

    def __len__(self) -> int:
        return len(self.texts)

    def __getitem__(self, index: Any) -> Any:
        return self.texts[index].as_py()

    def __iter__(self) -> Iterator[object]:
        return iter(self.texts.to_pylist())


class TextColumn(Column):
    """A column whose values are worked on all at once."""

    values: Texts

    @cached_property
    def plain(self) -> tuple[Array, Mask]:
        texts = self.values.texts
        plain = pc.match_substring_regex(texts, f"^(?:{PLAIN})$")
        numbers = np.full(len(texts), np.nan)
        numbers[np.asarray(plain)] = pc.cast(pc.filter(texts, plain, memory_pool=POOL), pa.float64(), memory_pool=POOL)
        return numbers, np.asarray(pc.match_substring(texts, "."))

    def pick(self, indices: Codes) -> list[object]:
        return self.values.texts.take(indices).to_pylist()


def _text_column(name: str, texts: pa.ChunkedArray, is_money: bool) -> TextColumn:
    """Finding the distinct values is the costliest step, and is saved for plain amounts and for serial numbers."""
    if pc.any(pc.starts_with(texts, " ")).as_py():
        texts = pc.ascii_ltrim(texts, " ")
    if is_money or _ascends(texts.chunks[0]):
        column = TextColumn(name, Texts(whole := pa.concat_arrays(texts.chunks, POOL)), np.arange(len(texts)))
        if not column.others[1] if is_money else _ascends(whole):
            return column
    chunks = pc.dictionary_encode(texts, memory_pool=POOL).chunks  # which share one dictionary
    codes = np.concatenate([np.asarray(chunk.indices) for chunk in chunks], dtype=np.intp)
    return TextColumn(name, Texts(chunks[0].dictionary), codes)


def _may_match(chunks: Sequence[pa.StringArray], pattern: str) -> bool:
    """A search of all the texts run together, which is far faster than one of each."""
    whole = pa.chunked_array(map(_as_one_text, chunks), pa.binary())
    return bool(pc.any(pc.match_substring_regex(whole, pattern.replace(r"\b", ""))).as_py())


def _with_plain_line_ends(texts: pa.StringArray) -> pa.StringArray:
    return pc.replace_substring_regex(texts, "\r\n?", "\n") if _may_match([texts], "\r") else texts


def _ascends(texts: pa.StringArray) -> bool:
    """By length, and then by the alphabet, so that no two are equal."""
    growth = np.diff(pc.binary_length(texts))
    return bool(((growth > 0) | ((growth == 0) & np.asarray(pc.less(texts[:-1], texts[1:])))).all())


def _as_one_text(texts: pa.StringArray) -> pa.BinaryArray:
    data = texts.buffers()[2]
    return pa.Array.from_buffers(pa.binary(), 1, [None, pa.py_buffer(np.array([0, data.size], np.int32)), data])
