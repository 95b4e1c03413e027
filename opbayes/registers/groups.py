"""Sorting a table's rows into cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opbayes.basel import BUSINESS_LINES, EVENT_TYPES, SEPARATOR, basel_name, cell_key
from opbayes.messages import listed, nearest, quoted
from opbayes.names import fold, tidy
from opbayes.tables import limits
from opbayes.tables.table import Mask, Table

Key = tuple[str, ...]


@dataclass(frozen=True)
class RowGroup:
    name: str
    rows: NDArray[np.intp]  # positions in the table, ascending


def label(value: object) -> str:
    """A value as a name. A workbook holds the code 103 as 103.0."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else tidy(str(value))


def group_rows(table: Table, by: Sequence[str], keep: Mask | None = None) -> dict[Key, RowGroup]:
    """The kept rows by cell, sorted by name. Without `by` there is one group, with the empty key."""
    keep = np.ones(table.rows.size, dtype=bool) if keep is None else keep
    rows = np.flatnonzero(keep)
    if not by:
        return {(): RowGroup("", rows)}
    names, codes = [""], np.zeros(rows.size, dtype=np.intp)
    for column in by:
        table.refuse(keep & table.columns[column].missing(), column, "is blank")
        parts, part_codes = _spellings(table, column, rows)
        pairs = codes * len(parts) + part_codes
        _require_few(len(parts))
        occurs = np.bincount(pairs) > 0
        present, codes = np.flatnonzero(occurs), np.cumsum(occurs)[pairs] - 1
        _require_few(present.size)
        names = [names[code // len(parts)] + SEPARATOR + parts[code % len(parts)] for code in present.tolist()]
    members = np.split(rows[np.argsort(codes.astype(np.uint16), kind="stable")], np.cumsum(np.bincount(codes))[:-1])
    groups: dict[Key, RowGroup] = {}
    for joined, member in zip(names, members, strict=False):
        name = joined.removeprefix(SEPARATOR)
        if earlier := groups.get(cell_key(name)):
            name, member = earlier.name, np.union1d(earlier.rows, member)
        groups[cell_key(name)] = RowGroup(name, member)
    return dict(sorted(groups.items()))


def _require_few(cells: int) -> None:
    limits.require_at_most(limits.CELLS, cells, "cells", "check that `by` names categories and not, say, an event's ID")


def _spellings(table: Table, name: str, rows: NDArray[np.intp]) -> tuple[list[str], NDArray[np.intp]]:
    """The distinct names in a column, each in its most usual spelling, and each row's index into them."""
    column = table.columns[name]
    uses = np.bincount(column.codes[rows], minlength=len(column.values))
    if (distinct := np.count_nonzero(uses)) > 10 * limits.CELLS:
        _require_few(int(distinct))
    spellings: dict[Key, Counter[str]] = {}
    keys = {}
    for index in np.flatnonzero(uses).tolist():
        text = label(column.values[index])
        official = basel_name(text)
        keys[index] = cell_key(text)
        spelling = official if official and fold(official) == fold(text) else text
        spellings.setdefault(keys[index], Counter())[spelling] += int(uses[index])
    order = {key: position for position, key in enumerate(spellings)}
    codes = np.zeros(len(column.values), dtype=np.intp)
    codes[list(keys)] = [order[key] for key in keys.values()]
    names = [counter.most_common(1)[0][0] for counter in spellings.values()]
    encoding = table.reading.get("encoding", "utf-8")
    if table.reading.get("encoding_guessed") and (foreign := [text for text in names if not text.isascii()]):
        table.notes.append(f"read as {encoding}, which spells {listed(map(quoted, foreign), 3)}; `encoding` settles it")
    strangers = [text for text in names if not basel_name(text)]
    if strangers and 2 * len(strangers) <= len(names):
        table.notes.append(
            f"{quoted(column.name)} holds Basel names, and also {listed(map(_with_hint, strangers))}, kept apart"
        )
    return names, codes[column.codes[rows]]


def _with_hint(text: str) -> str:
    match = nearest(text, BUSINESS_LINES + EVENT_TYPES, cutoff=0.8)
    return quoted(text) + (f" (is it {quoted(match)}?)" if match else "")
