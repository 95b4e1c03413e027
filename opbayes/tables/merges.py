"""Merged cells. A workbook holds their value in the top left one alone, which need not lie under the header."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from opbayes.tables.labels import is_subtotal
from opbayes.tables.table import Row, is_blank, is_missing


class Merge(NamedTuple):
    """Rows and columns count from 0, and include both ends."""

    top: int
    left: int
    bottom: int
    right: int


def filled_down(rows: Sequence[Row], merges: Iterable[Merge]) -> list[Row]:
    """`rows` with each merged value in all its rows, as a header of two rows needs."""
    filled = [list(row) for row in rows]
    for top, left, bottom, _ in merges:
        for row in filled[top + 1 : bottom + 1]:
            row[left : left + 1] = filled[top][left : left + 1]
    return list(filled)


def unmerged(
    rows: Iterable[Row], merges: Sequence[Merge], header: Row, start: int, money: Sequence[int], continued: list[int]
) -> Iterator[Row]:
    """The rows from number `start` on, with merged values under their header and in each of their rows.

    Values in the places `money` count once. A row that only continues the first of them comes out blank, and its
    position is added to `continued`.
    """
    named = {place for place, name in enumerate(header) if not is_blank(name)}
    wide_names = [merge for merge in merges if merge.top < start <= merge.bottom + 1 and merge.right > merge.left]
    starting = defaultdict(list)
    for merge in merges:
        starting[merge.top].append(merge)
    running: list[tuple[int, int, object]] = []  # the last row, the place and the value of merges from above
    for number, row in enumerate(map(list, rows), start):
        running = [item for item in running if item[0] >= number]
        fills = {place: value for _, place, value in running}
        for _, left, bottom, right in starting.get(number, ()):
            place = min((place for place in named if left <= place <= right), default=left)
            if place < len(row):
                row[left], row[place] = "", row[left]
                running.append((bottom, place, row[place]))
        for _, left, _, right in wide_names:
            if len(found := [value for value in row[left : right + 1] if not is_blank(value)]) == 1:
                row[left : right + 1] = found + [""] * (len(row[left : right + 1]) - 1)
        if money and not is_blank(fills.get(money[0], "")) and all(is_missing(row[place]) for place in money):
            continued.append(number - start)
            row = [""] * len(row)
        elif fills and not all(map(is_missing, row)) and not any(map(is_subtotal, row)):
            row = [value if place in money else fills.get(place, value) for place, value in enumerate(row)]
        yield row
