"""Reading one table from its files and sheets."""

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from opbayes.errors import InputError
from opbayes.messages import at, quoted, suggest
from opbayes.names import fold
from opbayes.tables import limits
from opbayes.tables.grids import RawGrid, open_source
from opbayes.tables.layout import Request, find_header, read_part
from opbayes.tables.scan import Fingerprints
from opbayes.tables.table import PART, Column, Reading, Table


def read_table(
    sources: Sequence[object],
    request: Request,
    *,
    sheets: Sequence[str] = (),
    encoding: str | None = None,
    expected: Iterable[str] = (),
) -> Table:
    """Paths and data frames, as one table. Names that are `expected` in a file help to find its code page."""
    parts: list[tuple[str, Table]] = []
    comparers: list[Fingerprints] = []
    hashes: list[str | None] = []
    all_sheets: list[str] = []
    for source, name in zip(sources, _names(sources), strict=True):
        with _within(name):
            grids, digest = open_source(source, encoding, [*request.wanted, *expected])
            if digest and digest in hashes:
                raise InputError("is the same as an earlier file; remove one")
            hashes.append(digest)
            all_sheets += [grid.sheet for grid in grids if grid.sheet is not None]
            for sheet, choices in _by_sheet(grids, sheets):
                with _within(sheet and f"sheet {quoted(sheet)}"):
                    part, fingerprints = read_part(find_header(choices, request.wanted), request)
                parts.append((", ".join(filter(None, [name, sheet])), part))
                comparers.append(fingerprints)
        limits.require_few_rows(sum(part.rows.size for _, part in parts))
    if sheets and not all_sheets and any(hashes):
        raise InputError("is not a workbook, so it has no sheets; remove `sheet`")
    for sheet in sheets if all_sheets else ():
        if fold(sheet) not in map(fold, all_sheets):
            raise InputError(f"has no sheet {quoted(sheet)}; {suggest(sheet, all_sheets)}")
    table = parts[0][1] if len(parts) == 1 else _joined(parts)
    table.hashes, table.copies = hashes, _copies(table, request.wanted, comparers)
    for name in request.wanted:
        garbled = table.columns[name].where(lambda value: isinstance(value, str) and "\ufffd" in value)
        table.refuse(garbled, name, "holds a character in another encoding", "type it again")
    return table


def _within(place: str) -> AbstractContextManager[None]:
    return at(place) if place else nullcontext()


def _names(sources: Sequence[object]) -> list[str]:
    """What tells the sources apart, which for a single one is nothing."""
    if len(sources) == 1:
        return [""]
    names = [Path(source).name if isinstance(source, str | os.PathLike) else "table" for source in sources]
    return [f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]


def _by_sheet(grids: list[RawGrid], sheets: Sequence[str]) -> list[tuple[str, list[RawGrid]]]:
    """Each part to read, with its name if there are several, and the grids that could hold it."""
    own = [grid.sheet for grid in grids if grid.sheet is not None]
    if not (own and sheets):
        return [("", grids)]
    chosen = [grid for sheet in sheets for grid in grids if fold(str(grid.sheet)) == fold(sheet)]
    if not chosen:
        raise InputError(f"has no sheet {quoted(sheets[0])}; {suggest(sheets[0], own)}")
    return [(str(grid.sheet) if len(sheets) > 1 else "", [grid]) for grid in chosen]


def _joined(parts: Sequence[tuple[str, Table]]) -> Table:
    tables = [table for _, table in parts]
    names = dict.fromkeys(name for table in tables for name in table.columns)
    rows = np.concatenate([table.rows + index * PART for index, table in enumerate(tables)])
    reading: Reading = {}
    for key in dict.fromkeys(key for table in tables for key in table.reading):
        found = list(dict.fromkeys(table.reading[key] for table in tables if key in table.reading))
        reading[key] = found[0] if len(found) == 1 else key == "encoding_guessed" or ", ".join(map(str, found))
    columns = {name: _joined_column(name, tables) for name in names}
    joined = Table(columns, rows, reading, tables[0].key, tables[0].dated, parts=[name for name, _ in parts])
    for index, (name, table) in enumerate(parts):
        joined.blank_rows += table.blank_rows
        joined.footer_rows += [row + index * PART for row in table.footer_rows]
        joined.labels |= {row + index * PART: label for row, label in table.labels.items()}
        joined.notes += [f"{quoted(name)}: {note}" for note in table.notes]
    return joined


def _joined_column(name: str, tables: Sequence[Table]) -> Column:
    """A column that some of the tables lack is blank in those."""
    index: dict[object, int] = {}
    codes = []
    for table in tables:
        column = table.columns.get(name) or Column(name, [""], np.zeros(table.rows.size, dtype=np.intp))
        new = np.array([index.setdefault(value, len(index)) for value in column.values], dtype=np.intp)
        codes.append(new[column.codes])
    shown = next(table.columns[name].name for table in tables if name in table.columns)
    return Column(shown, list(index), np.concatenate(codes))


def _copies(table: Table, wanted: Sequence[str], comparers: Sequence[Fingerprints]) -> list[int]:
    """The rows that repeat an earlier one. Only rows that agree in the wanted columns are compared in full."""
    same = np.zeros(table.rows.size, dtype=np.int64)
    for name in wanted:
        same = same * 1_000_000_007 + _identities(table.columns[name])
    ordered = np.sort(same)
    suspects = np.isin(same, ordered[1:][ordered[1:] == ordered[:-1]])
    rows = table.rows[suspects]
    prints = [fingerprints(rows[rows // PART == part] % PART) for part, fingerprints in enumerate(comparers)]
    firsts = np.unique(np.concatenate(prints) ^ same[suspects], return_index=True)[1]
    return np.delete(rows, firsts).tolist()


def _identities(column: Column) -> NDArray[np.int64]:
    """A number for each row, which is equal where the values are."""
    numbers = column.plain[0]
    return np.where(np.isnan(numbers), np.arange(numbers.size), numbers.view(np.int64))[column.codes]
