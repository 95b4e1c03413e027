"""The layout of one sheet or file: where its header is, and which rows below it are blank, totals or remarks."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, listed, nearest, quoted, suggest
from opbayes.names import fold
from opbayes.sections import toml_string
from opbayes.tables.date_forms import looks_like_date
from opbayes.tables.grids import HEADER_WITHIN, RawGrid
from opbayes.tables.scan import Fingerprints, Scan, scan_rows
from opbayes.tables.table import Merge, Row, Table, is_blank, is_missing
from opbayes.tables.totals import is_certain_total, is_subtotal, is_total, mentions_total

_LETTERS = re.compile(r"[A-Za-z]{3}")
FAST_FROM = 2 * 10**6  # bytes of text; below this, importing Arrow costs more than it saves


@dataclass(frozen=True)
class Request:
    """The columns to read. The first `wanted` one, which a data row always fills, tells data from totals."""

    wanted: Sequence[str]
    dated: bool = False  # whether that one holds dates, so that any mention of a total in it ends the table
    money: Sequence[str] = ()  # those whose values add up, the main one first
    also: Callable[[str, Sequence[object]], bool] = lambda name, sample: False  # picks more, kept by folded name


@dataclass(frozen=True)
class Header:
    grid: RawGrid
    index: int  # among the grid's rows
    names: Row

    def place(self, name: str) -> int:
        places = [place for place, own in enumerate(self.names) if fold(str(own)) == fold(name)]
        if len(places) > 1 and len(places := [place for place in places if self.names[place] == name]) != 1:
            raise InputError(f"has more than one column named {quoted(name)}; rename or remove the others")
        return places[0]

    def sample(self, place: int) -> list[object]:
        """The first values below a name."""
        return [
            row[place] for row in self.grid.top[self.index + 1 :] if place < len(row) and not is_missing(row[place])
        ]


def find_header(grids: Sequence[RawGrid], wanted: Sequence[str]) -> Header:
    """The row, and the delimiter or sheet, that hold the wanted names."""
    found = [header for grid in grids if (header := _header(grid, grid.top, wanted))] or [
        header for grid in grids if (header := _header(grid, _filled_down(grid.top, grid.merges()), wanted))
    ]
    if not found:
        raise InputError(_what_is_missing(grids, wanted))
    if len(sheets := [header.grid for header in found if header.grid.sheet is not None]) > 1:
        raise _several_sheets(sheets)
    # A header of one name holds no delimiter, so the rows must tell.
    fitting = (h for h in found if len(h.names) > 1 or all(len(row) <= 1 for row in h.grid.top[h.index :]))
    return next(fitting, found[0])


def _header(grid: RawGrid, rows: Sequence[Row], wanted: Sequence[str]) -> Header | None:
    keys = set(map(fold, wanted))
    headers = (Header(grid, index, row) for index, row in enumerate(rows[:HEADER_WITHIN]) if keys <= _keys(row))
    return next(headers, None)


def _keys(row: Row) -> set[str]:
    return {fold(str(value)) for value in row}


def _several_sheets(grids: Sequence[RawGrid]) -> AmbiguityError:
    names = [str(grid.sheet) for grid in grids]
    shown = listed(quoted(grid.sheet) + " (hidden)" * grid.hidden for grid in grids)
    remedy = "choose one with `sheet`"
    if len(visible := [toml_string(str(grid.sheet)) for grid in grids if not grid.hidden]) > 1:
        remedy += f", or read them as one table with sheet = [{', '.join(visible)}]"
    return AmbiguityError(f"the sheets {shown} all have these columns", remedy, "sheet", names)


def _what_is_missing(grids: Sequence[RawGrid], wanted: Sequence[str]) -> str:
    keys = set(map(fold, wanted))
    rows = [row for grid in grids for row in grid.top[:HEADER_WITHIN]]
    nearest_row = max(rows, key=lambda row: (len(keys & _keys(row)), len(_words(row))), default=())
    if not (names := _words(nearest_row)):
        return f"has no header; add a row that names the columns {listed(map(quoted, wanted))}"
    missing = next(name for name in wanted if fold(name) not in _keys(nearest_row))
    others = [name for name in names if fold(name) not in keys]
    remedy = suggest(missing, others) if others else "add it"
    if not nearest(missing, others) and not keys & _keys(nearest_row):
        remedy = f"name the columns in one of its first {HEADER_WITHIN} rows, or {remedy}"
    return f"has no column {quoted(missing)}; {remedy}"


def _words(row: Row) -> list[str]:
    return [value for value in row if isinstance(value, str) and re.search(r"[^\W\d]", value)]


def read_part(header: Header, request: Request) -> tuple[Table, Fingerprints]:
    """The data rows, and a way to compare them by their numbers."""
    grid, places = header.grid, _places(header, request)
    continued: list[int] = []
    scan = _scan(header, list(places.values()), [places[name] for name in request.money], continued)
    columns = dict(zip(places, scan.columns, strict=True))
    first = grid.first_row + header.index + 1
    table = Table(columns, np.arange(scan.size) + first, {**grid.reading, "header_row": first - 1})
    table.key, table.dated = None if request.wanted[0] in request.money else request.wanted[0], request.dated
    table.labels = {position + first: label for position, label in scan.labels.items()}
    table.blank_rows = len(scan.blank)
    key, key_name = request.wanted[0], header.names[scan.places[0]]
    footer = columns[key].where(lambda value: value == key_name or _labels_total(value, request.dated))
    footer[scan.totals + _closing_rows(scan, request.dated, key in request.money)] = True
    table.remove_footers(footer)
    table.remove(np.isin(table.rows - first, scan.blank))
    if inside := [number for number in table.footer_rows if table.rows.size and number < table.rows[-1]]:
        table.notes.append(f"{table.name(inside)} inside the table: left out as a total or a repeated header")
    if continued:
        rows = table.name([position + first for position in continued])
        table.notes.append(f"{rows}: merged with the {quoted(request.money[0])} above, which counts once")
    # A delimiter at the end of every row is harmless. One too many in some rows shifts their values.
    shifted = table.rows[np.isin(table.rows - first, scan.overlong)]
    if shifted.size and (not scan.only_padding or shifted.size < table.rows.size):
        raise InputError(
            f"{table.name(shifted)}: more fields than the header's {len(header.names)}; "
            f"put quotes around values that hold a {quoted(grid.reading.get('delimiter'))}, or name every column"
        )
    return table, lambda rows: scan.fingerprints(rows - first)


def _places(header: Header, request: Request) -> dict[str, int]:
    places = {name: header.place(name) for name in request.wanted}
    for place, name in enumerate(map(str, header.names)):
        if place not in places.values() and request.also(name, header.sample(place)):
            places.setdefault(fold(name), place)
    return places


def _scan(header: Header, places: Sequence[int], money: Sequence[int], continued: list[int]) -> Scan:
    grid, start = header.grid, header.index + 1
    if grid.text and len(grid.text.data) >= FAST_FROM:
        from opbayes.tables.fast_scan import scan_text

        if scan := scan_text(grid.text, header.index, header.names, places, money):
            return scan
    rows = islice(grid.rows(), start, None)
    if merges := grid.merges():
        return scan_rows(_unmerged(rows, merges, header.names, start, money, continued), header.names, places)
    return scan_rows(rows, header.names, places)


def _labels_total(key: object, dated: bool) -> bool:
    if not isinstance(key, str) or not _LETTERS.search(key):
        return False
    return is_total(key) or (dated and (is_subtotal(key) or is_certain_total(key)))


def _closing_rows(scan: Scan, dated: bool, key_is_money: bool) -> list[int]:
    """The remarks and totals that end a table."""
    closing = []
    for position, row in reversed(scan.tail):
        filled = [value for value in row if not is_missing(value)]
        key = row[scan.places[0]]
        if not isinstance(key, str) or looks_like_date(key):
            break
        remark = len(filled) == 1 and isinstance(filled[0], str) and re.search(r"[^\W\d]{4}|^\W+$", filled[0])
        if key_is_money and re.search(r"\d", key):  # an amount in words is no remark
            break
        if not (remark or is_total(key) or (dated and mentions_total(key))):
            break
        closing.append(position)
    return closing


def _filled_down(rows: Sequence[Row], merges: Iterable[Merge]) -> list[Row]:
    """`rows` with each merged value in all its rows, as a header of two rows needs."""
    filled = [list(row) for row in rows]
    for top, left, bottom, _ in merges:
        for row in filled[top + 1 : bottom + 1]:
            row[left : left + 1] = filled[top][left : left + 1]
    return list(filled)


def _unmerged(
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
