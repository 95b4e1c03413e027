"""The data rows of one sheet or file: below its header, and without blank rows, totals and remarks."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import name_rows, quoted
from opbayes.names import fold
from opbayes.tables.date_forms import looks_like_date
from opbayes.tables.header import Header
from opbayes.tables.labels import is_certain_total, is_subtotal, is_total, mentions_total
from opbayes.tables.merges import unmerged
from opbayes.tables.scan import Scan, scan_rows
from opbayes.tables.table import Table, is_missing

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
class TablePart:
    table: Table
    scan: Scan
    first: int  # the number of the row below the header


def read_part(header: Header, request: Request) -> TablePart:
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
        table.notes.append(f"{name_rows(inside)} inside the table: left out as a total or a repeated header")
    if continued:
        rows = name_rows(position + first for position in continued)
        table.notes.append(f"{rows}: merged with the {quoted(request.money[0])} above, which counts once")
    # A delimiter at the end of every row is harmless. One too many in some rows shifts their values.
    shifted = table.rows[np.isin(table.rows - first, scan.overlong)]
    if shifted.size and (not scan.only_padding or shifted.size < table.rows.size):
        raise InputError(
            f"{table.name(shifted)}: more fields than the header's {len(header.names)}; "
            f"put quotes around values that hold a {quoted(grid.reading.get('delimiter'))}, or name every column"
        )
    return TablePart(table, scan, first)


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
        return scan_rows(unmerged(rows, merges, header.names, start, money, continued), header.names, places)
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
