"""Finding the header: the row, and the delimiter or sheet, that hold the wanted names."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, listed, nearest, quoted, suggest
from opbayes.names import fold
from opbayes.sections import toml_string
from opbayes.tables.grids import HEADER_WITHIN, RawGrid
from opbayes.tables.merges import filled_down
from opbayes.tables.table import Row, is_missing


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
    found = [header for grid in grids if (header := _header(grid, grid.top, wanted))] or [
        header for grid in grids if (header := _header(grid, filled_down(grid.top, grid.merges()), wanted))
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
    shown = listed(quoted(grid.sheet) + " (hidden)" * grid.hidden for grid in grids)
    message = f"the sheets {shown} all have these columns; choose one with `sheet`"
    if len(visible := [toml_string(str(grid.sheet)) for grid in grids if not grid.hidden]) > 1:
        message += f", or read them as one table with sheet = [{', '.join(visible)}]"
    return AmbiguityError(message, "sheet", [str(grid.sheet) for grid in grids])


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
