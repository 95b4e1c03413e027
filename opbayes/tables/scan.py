"""One pass over the rows below the header, which keeps the wanted columns and notes the rows that are not data."""

from array import array
from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count, islice
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray

from opbayes.names import fold
from opbayes.tables.table import Codes, Column, Row, is_blank, is_missing
from opbayes.tables.totals import hints_at_total, is_subtotal, may_be_total

TAIL = 100  # closing remarks lie within so many rows of the end
_BATCH = 500
Fingerprints = Callable[[Codes], NDArray[np.int64]]  # equal for rows that are equal in every field


@dataclass
class Scan:
    """Rows are known by their position below the header. `places[0]` is the column that a data row always fills."""

    header: Row
    places: Sequence[int]
    size: int = 0
    columns: list[Column] = field(default_factory=list)  # for each of `places`
    blank: list[int] = field(default_factory=list)
    totals: list[int] = field(default_factory=list)  # labelled so, and without the key
    labels: dict[int, tuple[int, str]] = field(default_factory=dict)  # of rows that have the key, and may be totals
    tail: deque[tuple[int, Row]] = field(default_factory=lambda: deque(maxlen=TAIL))
    overlong: list[int] = field(default_factory=list)
    only_padding: bool = True  # whether all fields beyond the header's are empty
    fingerprints: Fingerprints = np.asarray

    def inspect(self, position: int, row: Row) -> bool:
        """Note a row that is blank or may be a total, and return whether it is blank."""
        if is_blank(row[self.places[0]]):
            if all(map(is_missing, row)):  # formulas are often filled down beyond the data
                self.blank.append(position)
                return True
            if any(map(is_subtotal, row)):
                self.totals.append(position)
        if found := [(place, str(value)) for place, value in enumerate(row) if may_be_total(value)]:
            self.labels[position] = min(found, key=lambda item: len(item[1]))
        return False

    def named_places(self) -> list[int]:
        """The places in the order of their names, in which sheets agree however they order their columns."""
        return sorted(range(len(self.header)), key=lambda place: fold(str(self.header[place])))


def scan_rows(rows: Iterator[Row], header: Row, places: Sequence[int]) -> Scan:
    """A batch at a time, so that unwanted columns are never held."""
    scan, width = Scan(header, places), len(header)
    values: list[dict[object, int]] = [defaultdict(count().__next__) for _ in places]
    codes, hashes = [array("q") for _ in places], array("q")
    in_order = itemgetter(*scan.named_places())
    while batch := list(islice(rows, _BATCH)):
        if set(map(len, batch)) != {width}:
            batch = [_fit(scan, position, row) for position, row in enumerate(batch, scan.size)]
        for place, index, column in zip(places, values, codes, strict=True):
            column.extend(map(index.__getitem__, map(itemgetter(place), batch)))
        hashes.extend(map(hash, map(in_order, batch)))
        hinted = hints_at_total("\n".join([value for row in batch for value in row if isinstance(value, str)]))
        for position, row in enumerate(batch, scan.size):
            if not ((hinted or is_blank(row[places[0]])) and scan.inspect(position, row)):
                scan.tail.append((position, row))
        scan.size += len(batch)
    scan.columns = [
        Column(str(header[place]).strip(), list(index), np.asarray(each, dtype=np.intp))
        for place, index, each in zip(places, values, codes, strict=True)
    ]
    scan.fingerprints = np.asarray(hashes, dtype=np.int64).take
    return scan


def _fit(scan: Scan, position: int, row: Row) -> Row:
    width = len(scan.header)
    if len(row) > width:
        scan.overlong.append(position)
        scan.only_padding &= all(map(is_blank, row[width:]))
    return [*row[:width], *[""] * (width - len(row))]
