"""A register's rows, read and checked: each with its date, its money and its event."""

import re
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from opbayes.analysis.content import JsonDict
from opbayes.basel import SEPARATOR, cell_key
from opbayes.domains import Array
from opbayes.messages import figure, listed, quoted
from opbayes.registers.amounts import Amounts, read_amounts, size_faults
from opbayes.registers.faults import Fault, copies, missing_values, settle_faults
from opbayes.registers.groups import Key, label
from opbayes.registers.headers import holds_ids
from opbayes.registers.keys import RegisterOptions
from opbayes.sections import toml_string
from opbayes.tables.dates import UNREADABLE, Days, placeholders, read_dates
from opbayes.tables.layout import Request
from opbayes.tables.reading import read_table
from opbayes.tables.table import Codes, Column, Mask, Table, is_error_text, is_missing

# What stands for no ID, and what Excel leaves of a long one.
_NO_ID = re.compile(r"[\W_0]*|n/?a|n\.a\.|null|none|nan|tb[acd]|unknown|\d[.,]\d{1,5}e\+\d\d")


@dataclass(frozen=True)
class Rows:
    """Each array has an entry for every data row of `table`."""

    table: Table
    amounts: Amounts
    days: Days  # all UNREADABLE without a column of dates
    placeholders: Mask
    events: Codes | None
    assigned: Mask  # whether it names a cell
    sound: Mask
    skipped: dict[str, JsonDict]
    faults: list[Fault]


def read_rows(sources: Sequence[object], options: RegisterOptions, expected: Iterable[str] = ()) -> Rows:
    """`expected` are names that the files are likely to hold; they help to find a code page."""
    table = read_table(sources, _request(options), sheets=options.sheet, encoding=options.encoding, expected=expected)
    amounts = read_amounts(table, options, recoveries=options.recovery_columns)
    gross = amounts.values[options.amount]
    events = _event_codes(table, options.event) if options.event else None
    ids = [name for name in id_columns(table) if name not in (*options.by, *amounts.values)]
    column = toml_string(table.columns[ids[0]].name) if ids else "the column of IDs"
    advice = f"To sum reversals into their events, set event = {column}"
    days, undated = _read_days(table, options)
    assigned, unassigned = _assignments(table, options.by, events)
    faults = [*size_faults(table, options, amounts, events, advice), *amounts.faults, *undated, *unassigned]
    faults.append(copies(table, options.amount, options.skip))
    sound, skipped = settle_faults(table, faults, options.skip, gross)
    _flag_repeats(table, sound, gross, options.event, ids)
    stand_ins = sound & placeholders(np.where(sound, days, UNREADABLE))
    if options.date and stand_ins.any():
        table.alerts.append(
            f"{table.describe(stand_ins, options.date, 'looks like a placeholder for an unknown date')}, so amounts of "
            f"{figure(np.nansum(gross[stand_ins]))} may be missing from their true years; give them their dates"
        )
    return Rows(table, amounts, days, stand_ins, events, assigned, sound, skipped, faults)


def flag_lost_cells(rows: Rows, by: Sequence[str], kept: Container[Key]) -> None:
    """A cell whose every row is skipped would pass for one without a loss, or vanish."""
    left_out = ~rows.sound & rows.assigned & (next(iter(rows.amounts.values.values())) != 0)
    if not (by and left_out.any()):
        return
    columns = [rows.table.columns[name] for name in by]
    codes = np.unique([column.codes[left_out] for column in columns], axis=1)
    names = zip(*(map(label, column.pick(each)) for column, each in zip(columns, codes, strict=True)), strict=True)
    if lost := [name for name in map(SEPARATOR.join, names) if cell_key(name) not in kept]:
        rows.table.alerts.append(f"`skip` leaves out every row of {listed(map(quoted, lost))}")


def _request(options: RegisterOptions) -> Request:
    money = [options.amount, *options.recovery_columns]
    named = [options.date, *money, *options.by, options.event, options.currency_column]

    def also(name: str, sample: Sequence[object]) -> bool:
        return (not options.event and holds_ids(name)) or options.may_name_currencies(name, sample)

    return Request([name for name in named if isinstance(name, str)], options.date is not None, money, also)


def _read_days(table: Table, options: RegisterOptions) -> tuple[Days, list[Fault]]:
    period = options.collection
    if options.date is None:
        if period:
            table.notes.append("has no `date`, so all its losses are used, whatever their year")
        return np.full(table.rows.size, UNREADABLE), []
    years, counts_in = ((period.start.year, period.end.year), period.counts_in) if period else (None, None)
    days, kind, notes = read_dates(table, options.date, order=options.date_order, years=years, counts_in=counts_in)
    table.reading["dates"] = kind
    table.notes += notes
    undated = days == UNREADABLE
    form = f"a {kind} date" if kind.endswith("first") else "a date or a year"
    remedy = ""
    if undated.size and undated.all():
        remedy = "Name another column as `date`, or leave that key out to fit severities alone"
    if options.date_order and 2 * undated.sum() > undated.size:
        remedy = "Correct or remove `date_order`"
    unreadable = Fault("undated", undated, options.date, f"is not {form}", remedy)
    return days, [*missing_values(table, options.date, "undated"), unreadable]


def _assignments(table: Table, by: Sequence[str], events: Codes | None) -> tuple[Mask, list[Fault]]:
    """The rows that name a cell. One that does not is no fault if another row of its event does."""
    assigned = ~np.any([np.zeros(table.rows.size, dtype=bool), *(table.columns[name].missing() for name in by)], axis=0)
    orphans = ~assigned if events is None else np.bincount(events, assigned)[events] == 0
    faults = []
    for name in by:
        blank = Fault("unassigned", table.columns[name].blank(), name, "is blank")
        faults += [fault.among(orphans) for fault in (blank, *missing_values(table, name, "unassigned"))]
        if (errors := table.columns[name].where(is_error_text)).any():
            table.alerts.append(f"{table.describe(errors, name, 'shows an error')}, which was taken for a cell's name")
    return assigned, faults


def _event_codes(table: Table, name: str) -> Codes:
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


def _flag_repeats(table: Table, sound: Mask, amounts: Array, event: str | None, ids: list[str]) -> None:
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
