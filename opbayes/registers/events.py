"""From rows to events: which rows belong together, and which seem to although nothing says so."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.messages import figure, quoted
from opbayes.registers.groups import label
from opbayes.registers.headers import holds_ids
from opbayes.sections import toml_string
from opbayes.tables.table import Codes, Column, Mask, Table, is_error_text, is_missing

# What stands for no ID, and what Excel leaves of a long one.
_NO_ID = re.compile(r"[\W_0]*|n/?a|n\.a\.|null|none|nan|tb[acd]|unknown|\d[.,]\d{1,5}e\+\d\d")


@dataclass(frozen=True)
class Events:
    """One cell's losses within the years, in date order, and the numbers of its rows that are in none of them."""

    amounts: Array
    years: NDArray[np.int64]
    rows: NDArray[np.int64]  # the number in each loss
    left_out: dict[str, int]
    rounding: float = 0  # of amounts that were computed, relative to their size

    def at_or_above(self, threshold: float) -> Mask:
        return self.amounts >= threshold * (1 - self.rounding)

    def above(self, threshold: float) -> "Events":
        kept = self.at_or_above(threshold)
        left_out = self.left_out | {"below_threshold": int(self.rows[~kept].sum())}
        return Events(np.maximum(self.amounts[kept], threshold), self.years[kept], self.rows[kept], left_out)

    def counts(self, years: tuple[int, ...]) -> NDArray[np.int64]:
        return np.bincount(self.years - years[0], minlength=len(years))

    def accounting(self) -> dict[str, int]:
        rows = {"used": int(self.rows.sum()), "below_threshold": 0, "outside_years": 0, **self.left_out}
        return {"total": sum(rows.values()), **rows}


NO_EVENTS = Events(np.empty(0), np.empty(0, dtype=np.int64), np.empty(0, dtype=np.int64), {})


def event_codes(table: Table, name: str) -> Codes:
    """A number for each row's event. A row without an ID is an event of its own."""
    column = table.columns[name]
    spellings = [_id(value) for value in column.values]
    numbers: dict[str, int] = {"": -1}
    codes = np.array([numbers.setdefault(text.casefold(), len(numbers)) for text in spellings], dtype=np.intp)
    codes = codes[column.codes]
    if len({*spellings, ""}) > len(numbers):
        table.notes.append(f"IDs in {quoted(column.name)} that differ only in upper and lower case count as one event")
    if (unnamed := codes < 0).any():
        table.alerts.append(f"{table.describe(unnamed, name, 'holds no ID')}, so each is an event of its own")
        codes[unnamed] = len(numbers) + np.arange(np.count_nonzero(unnamed))
    return codes


def _id(value: object) -> str:
    text = value.strip() if isinstance(value, str) and value.isascii() else label(value)
    return "" if is_missing(value) or is_error_text(value) or _NO_ID.fullmatch(text.casefold()) else text


def id_columns(table: Table) -> list[str]:
    return [name for name, column in table.columns.items() if holds_ids(column.name)]


def shared_ids(column: Column, rows: Mask) -> Mask:
    """Those of `rows` whose ID another of them has too."""
    repeated = np.bincount(column.codes[rows], minlength=len(column.values)) > 1
    repeated[repeated] = [bool(_id(value)) for value in column.pick(np.flatnonzero(repeated))]
    return rows & repeated[column.codes]


def flag_repeats(table: Table, sound: Mask, amounts: Array, event: str | None, ids: list[str]) -> None:
    """Flag identical rows, and rows that share one of the `ids` although no `event` sums them."""
    copies = sound & np.isin(table.rows, table.copies)
    if copies.any():
        fate = "summed into their events" if event else "counted as losses of their own"
        # Without an ID, two losses can well agree in all that the table says of them.
        (table.alerts if event or ids else table.notes).append(
            f"{table.name(table.rows[copies])}: identical to an earlier row, with amounts of "
            f'{figure(np.nansum(amounts[copies]))}, and {fate}; if they are copies, set skip = ["duplicate"]'
        )
    for name in () if event else ids:
        column = table.columns[name]
        if (shared := shared_ids(column, sound)).any():
            table.alerts.append(
                f"{table.describe(shared, name, 'repeats an ID')}, and each row "
                f"counts as a loss; if the rows of an ID are one event, set event = {toml_string(column.name)}"
            )


def leading_rows(codes: Codes, sizes: Array, assigned: Mask) -> Codes:
    """For each event, numbered from 0 without gaps, its largest row among those that name a cell."""
    order = np.lexsort((-sizes, ~assigned, codes))
    return order[np.flatnonzero(np.diff(codes[order], prepend=-1))]
