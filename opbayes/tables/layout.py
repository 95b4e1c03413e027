"""Finding the header and the footer of a table, and keeping the columns that are wanted."""

import os
import re
from array import array
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, islice
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, listed, name_rows, nearest, quoted, suggest
from opbayes.names import fold
from opbayes.tables.dates import looks_like_date
from opbayes.tables.grids import Grid, file_grids, frame_grid
from opbayes.tables.table import Column, Table, is_blank

HEADER_WITHIN = 100
_TOTAL_WORD = (
    r"(?:(?:grand|sub)[ -]?)?(?:total[se]?|totaal|totalt|sum|summa|suma|somme)"
    r"|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|insgesamt|total général|i alt"
)
_TOTAL = re.compile(rf"\W*(?:{_TOTAL_WORD})(?: (?:losses|amount|\d{{4}}|\(.*\)))?\W*", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"\b(?:{_TOTAL_WORD})\b", re.IGNORECASE)


def read_table(
    source: Any,
    wanted: Sequence[str],
    *,
    optional: Sequence[str] = (),
    dated: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    expected: Iterable[str] = (),
) -> Table:
    """Read the `wanted` columns, and those of the `optional` ones that exist, from a path or a DataFrame.

    The first wanted column tells data from totals. If it is `dated`, any mention of a total in it ends the table.
    """
    if isinstance(source, str | os.PathLike):
        grids, digest = file_grids(Path(source), sheet, encoding, [*wanted, *expected])
    elif hasattr(source, "columns") and hasattr(source, "iloc"):
        grids, digest = [frame_grid(source)], None
    else:
        raise InputError(f"must be a path or a pandas DataFrame, not a {type(source).__name__}")
    grid, header_index, header = _find_header(grids, wanted)
    folded = [fold(str(name)) for name in header]
    names = [*wanted, *(name for name in optional if fold(name) in folded)]
    places = {name: _place(name, header, folded) for name in names}
    table = _read_rows(grid, header_index, header, places, dated)
    table.sha256 = digest
    for name, column in table.columns.items():
        garbled = np.array([isinstance(value, str) and "\ufffd" in value for value in column.values], dtype=bool)
        table.refuse(garbled[column.codes], name, "holds a character in another encoding", "type it again")
    return table


def top_rows(grid: Grid) -> list[Sequence[Any]]:
    """The rows in which a header is sought. A wrong delimiter can make nonsense of quotes, which ends the search."""
    rows: list[Sequence[Any]] = []
    try:
        for row in islice(grid.rows(), HEADER_WITHIN):
            rows.append(row)
    except InputError:
        if "delimiter" not in grid.reading:
            raise
    return rows


def _find_header(grids: list[Grid], wanted: Sequence[str]) -> tuple[Grid, int, Sequence[Any]]:
    keys = {fold(name) for name in wanted}
    found, closest, closest_score = [], [], (0, 0)
    for grid in grids:
        for index, row in enumerate(top_rows(grid)):
            names = [value for value in row if isinstance(value, str) and re.search(r"[^\W\d]", value)]
            matched = len(keys & {fold(str(value)) for value in row})
            if matched == len(keys):
                found.append((grid, index, row))
                break
            if (matched, len(names)) > closest_score:
                closest, closest_score = names, (matched, len(names))
    if len(found) > 1 and "sheet" in found[0][0].reading:
        sheets = [grid.reading["sheet"] for grid, _, _ in found]
        message = f"the sheets {listed(map(quoted, sheets))} all have these columns; choose one with `sheet`"
        raise AmbiguityError(message, "sheet", sheets)
    if found:
        return found[0]
    if not closest:
        raise InputError(f"has no header; add a row that names the columns {listed(map(quoted, wanted))}")
    missing = next(name for name in wanted if fold(name) not in map(fold, closest))
    others = [name for name in closest if fold(name) not in keys]
    remedy = suggest(missing, others) if others else "add it"
    if not nearest(missing, others) and not closest_score[0]:
        remedy = f"name the columns in one of its first {HEADER_WITHIN} rows, or {remedy}"
    raise InputError(f"has no column {quoted(missing)}; {remedy}")


def _place(name: str, header: Sequence[Any], folded: list[str]) -> int:
    places = [place for place, key in enumerate(folded) if key == fold(name)]
    if len(places) > 1 and len(places := [place for place in places if header[place] == name]) != 1:
        raise InputError(f"has more than one column named {quoted(name)}; rename or remove the others")
    return places[0]


class _Scan:
    """One pass over the rows below the header, a batch at a time, so that unwanted columns are never held."""

    def __init__(self, rows: Iterator[Sequence[Any]], width: int, places: Sequence[int]) -> None:
        self.values: list[dict[Any, int]] = [defaultdict(count().__next__) for _ in places]
        self.codes = [array("q") for _ in places]
        self.tail: deque[tuple[int, Sequence[Any]]] = deque(maxlen=HEADER_WITHIN)
        self.blank: list[int] = []
        self.totals: list[int] = []
        self.overlong: list[int] = []
        self.only_padding = True  # whether all fields beyond the header's are empty
        self.size = 0
        while batch := list(islice(rows, 500)):
            if set(map(len, batch)) != {width}:
                batch = [self._fit(row, position, width) for position, row in enumerate(batch, self.size)]
            for place, index, codes in zip(places, self.values, self.codes, strict=True):
                codes.extend(map(index.__getitem__, map(itemgetter(place), batch)))
            for position, row in enumerate(batch, self.size):
                if is_blank(row[places[0]]):
                    if all(map(is_blank, row)):
                        self.blank.append(position)
                        continue
                    if any(map(_is_subtotal, row)):
                        self.totals.append(position)
                self.tail.append((position, row))
            self.size += len(batch)

    def _fit(self, row: Sequence[Any], position: int, width: int) -> Sequence[Any]:
        if len(row) > width:
            self.overlong.append(position)
            self.only_padding &= all(map(is_blank, row[width:]))
        return [*row, *[""] * (width - len(row))]


def _read_rows(grid: Grid, header_index: int, header: Sequence[Any], places: dict[str, int], dated: bool) -> Table:
    header_row, key_place = grid.first_row + header_index, next(iter(places.values()))
    scan = _Scan(islice(grid.rows(), header_index + 1, None), len(header), list(places.values()))
    columns = {
        name: Column(str(header[place]).strip(), list(index), np.asarray(codes, dtype=np.intp))
        for (name, place), index, codes in zip(places.items(), scan.values, scan.codes, strict=True)
    }
    positions, offset = np.arange(scan.size), header_row + 1
    table = Table(columns, positions + offset, {**grid.reading, "header_row": header_row}, None, len(scan.blank))
    key = columns[next(iter(places))]
    footer = np.array([_is_total(value) or value == header[key_place] for value in key.values], dtype=bool)[key.codes]
    footer[scan.totals + _closing_rows(scan.tail, key_place, dated)] = True
    table.footer_rows = table.rows[footer].tolist()
    table.remove(footer | np.isin(positions, scan.blank))
    if inside := [number for number in table.footer_rows if table.rows.size and number < table.rows[-1]]:
        table.notes.append(f"{name_rows(inside)} inside the table: left out as a total or a repeated header")
    # A delimiter at the end of every row is harmless. One too many in some rows shifts their values.
    shifted = table.rows[np.isin(table.rows - offset, scan.overlong)]
    if shifted.size and (not scan.only_padding or shifted.size < table.rows.size):
        raise InputError(
            f"{name_rows(shifted.tolist())}: more fields than the header's {len(header)}; "
            f"put quotes around values that hold a {quoted(grid.reading.get('delimiter'))}, or name every column"
        )
    return table


def _is_total(value: Any) -> bool:
    return isinstance(value, str) and bool(_TOTAL.fullmatch(value.strip()))


def _is_subtotal(value: Any) -> bool:
    """Excel's own subtotals read "Retail Banking Total"."""
    return _is_total(value) or (isinstance(value, str) and value.endswith((" Total", " Ergebnis")))


def _closing_rows(tail: Sequence[tuple[int, Sequence[Any]]], key_place: int, dated: bool) -> list[int]:
    """The remarks and totals that end a table. `key_place` is the column that a data row always fills."""
    closing = []
    for number, row in reversed(tail):
        filled = [value for value in row if not is_blank(value)]
        key = row[key_place]
        is_text = isinstance(key, str) and not looks_like_date(key)
        remark = len(filled) == 1 and isinstance(filled[0], str) and re.search(r"[^\W\d]{4}|^\W+$", filled[0])
        if not (is_text and (remark or _is_total(key) or (dated and _MENTIONS_TOTAL.search(key)))):
            break
        closing.append(number)
    return closing
