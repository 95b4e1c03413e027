"""Finding the header and the footer of a table, and keeping the columns that are wanted."""

import os
import re
from array import array
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.errors import InputError
from opbayes.files.messages import AmbiguityError, listed, name_rows, nearest, quoted, suggest
from opbayes.files.tables.dates import looks_like_date
from opbayes.files.tables.grids import Grid, file_grids, frame_grid
from opbayes.sources.basel import fold

HEADER_WITHIN = 100
ROWS_SHOWN = 100
_TOTAL_WORD = (
    r"(?:(?:grand|sub)[ -]?)?(?:total[se]?|totaal|totalt|sum|summa|suma|somme)"
    r"|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|insgesamt|total général|i alt"
)
_TOTAL = re.compile(rf"\W*(?:{_TOTAL_WORD})(?: (?:losses|amount|\d{{4}}|\(.*\)))?\W*", re.IGNORECASE)
_MENTIONS_TOTAL = re.compile(rf"\b(?:{_TOTAL_WORD})\b", re.IGNORECASE)

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Column:
    """Each distinct value once, so that it is parsed once, and each row's index into them."""

    name: str
    values: list[Any]
    codes: NDArray[np.intp]
    parsed: dict[str, Any] = field(default_factory=dict)  # a cache for the parsers

    def take(self, keep: Mask) -> "Column":
        present, codes = np.unique(self.codes[keep], return_inverse=True)
        return Column(self.name, [self.values[index] for index in present.tolist()], codes)

    def blank(self) -> Mask:
        return np.array([is_blank(value) for value in self.values], dtype=bool)[self.codes]

    def first(self, where: Mask) -> str:
        return quoted(self.values[self.codes[where.argmax()]])


@dataclass
class Table:
    """The wanted columns of the data rows. Rows are numbered as a spreadsheet numbers them."""

    columns: dict[str, Column]
    rows: NDArray[np.int64]
    reading: dict[str, Any]
    sha256: str | None
    blank_rows: int
    footer_rows: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def move_to_footer(self, footer: Mask) -> None:
        if footer.any():
            self.footer_rows = sorted(self.footer_rows + self.rows[footer].tolist())
            self.columns = {name: column.take(~footer) for name, column in self.columns.items()}
            self.rows = self.rows[~footer]

    def refuse(self, bad: Mask, column: str, problem: str, remedy: str = "correct the file") -> None:
        if bad.any():
            raise InputError(f"{self.describe(bad, column, problem)}; {remedy}")

    def describe(self, bad: Mask, column: str, problem: str) -> str:
        example = self.columns[column].first(bad)
        shown = f" ({'first ' * int(bad.sum() > 1)}{example})" if example.strip("' ") else ""
        return f"{name_rows(self.rows[bad].tolist())}: {quoted(self.columns[column].name)} {problem}{shown}"

    def account(self, **counts: int) -> dict[str, Any]:
        """How the table was read, and what became of every row below the header."""
        counts |= {"footer": len(self.footer_rows), "blank": self.blank_rows}
        return {
            "reading": self.reading,
            "rows": {"total": sum(counts.values()), **counts},
            "footer_rows": self.footer_rows[:ROWS_SHOWN],
        }


def is_blank(value: Any) -> bool:
    return isinstance(value, str) and not value.strip(" \t\n\xa0\ufeff\x1a")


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
    table = _read_rows(grid, header_index, header, places, len(set(wanted)), dated)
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


def _read_rows(
    grid: Grid, header_index: int, header: Sequence[Any], places: dict[str, int], required: int, dated: bool
) -> Table:
    header_row, width = grid.first_row + header_index, len(header)
    stores: list[tuple[int, dict[Any, int], array]] = [(place, {}, array("q")) for place in places.values()]
    needed = list(places.values())[:required]
    numbers, totals, overlong = array("q"), [], []
    tail: deque[tuple[int, Sequence[Any]]] = deque(maxlen=HEADER_WITHIN)
    blank_rows = padded = 0
    for number, row in enumerate(islice(grid.rows(), header_index + 1, None), header_row + 1):
        if len(row) < width:
            row = [*row, *[""] * (width - len(row))]
        if any(
            row[place] == "" or (row[place].__class__ is str and row[place][0] in " \t\xa0\x1a") for place in needed
        ):
            if all(map(is_blank, row)):
                blank_rows += 1
                continue
            if is_blank(row[needed[0]]) and any(map(_is_subtotal, row)):
                totals.append(number)
        if len(row) > width:
            overlong.append(number)
            padded += all(map(is_blank, row[width:]))
        numbers.append(number)
        tail.append((number, row))
        for place, index, codes in stores:
            codes.append(index.setdefault(row[place], len(index)))

    columns = {
        name: Column(str(header[place]).strip(), list(index), np.asarray(codes, dtype=np.intp))
        for name, (place, index, codes) in zip(places, stores, strict=True)
    }
    table = Table(columns, np.asarray(numbers), {**grid.reading, "header_row": header_row}, None, blank_rows)
    footer = np.isin(table.rows, totals + _closing_rows(tail, needed[0], dated))
    first = columns[next(iter(places))]
    footer |= np.array([_is_total(value) or value == header[needed[0]] for value in first.values], bool)[first.codes]
    table.move_to_footer(footer)
    if inside := [number for number in table.footer_rows if table.rows.size and number < table.rows[-1]]:
        table.notes.append(f"{name_rows(inside)} inside the table: left out as a total or a repeated header")
    # A delimiter at the end of every row is harmless. One too many in some rows shifts their values.
    shifted = np.intersect1d(overlong, table.rows).astype(int)
    if shifted.size and (padded < len(overlong) or shifted.size < table.rows.size):
        raise InputError(
            f"{name_rows(shifted.tolist())}: more fields than the header's {width}; "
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
