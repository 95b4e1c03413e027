"""The amounts of a loss table, and the rows that cannot be used."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Literal, get_args

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import counted, name_rows, quoted
from opbayes.registers.groups import label
from opbayes.tables.currencies import main_currency, read_currency, same_currency
from opbayes.tables.numbers import read_numbers
from opbayes.tables.table import ROWS_SHOWN, Mask, Table

Skip = Literal["blank", "unreadable", "zero", "negative", "other-currency", "undated", "unassigned"]
SKIPS = get_args(Skip)
CURRENCY_COLUMNS = ("currency", "ccy", "currency code", "currency_code", "währung", "devise", "valuta", "moneda")


@dataclass(frozen=True)
class Fault:
    kind: Skip
    rows: Mask
    column: str
    problem: str


def currency_columns(stated: str | bool | None) -> tuple[list[str], list[str]]:
    """The wanted and the optional columns that give a row's currency."""
    return ([stated], []) if isinstance(stated, str) else ([], [] if stated is False else list(CURRENCY_COLUMNS))


def read_amounts(
    table: Table, name: str, *, decimal: str | None, currency: str | None, columns: Sequence[str]
) -> tuple[Array, list[Fault]]:
    """The amounts and their faults. `columns` are those that may give a row's currency."""
    numbers = read_numbers(table, name, decimal)
    amounts, blank = numbers.values, table.columns[name].blank()
    faults = [
        Fault("blank", blank, name, "is blank"),
        Fault("unreadable", np.isnan(amounts) & ~blank, name, "is not a number"),
        Fault("zero", amounts == 0, name, "is zero"),
        Fault("negative", amounts < 0, name, "is negative"),
    ]
    marks = {name: numbers.currencies}
    for column in (column for column in columns if column in table.columns):
        texts = [_currency(label(value)) for value in table.columns[column].values]
        marks[column] = np.array(texts, dtype=object)[table.columns[column].codes]
    uses = Counter(filter(None, chain.from_iterable(values[amounts > 0].tolist() for values in marks.values())))
    main = _currency(currency) if currency else main_currency(uses.items()) if uses else None
    table.reading |= {"decimal": numbers.decimal, "currency": main}
    others = {mark for mark in uses if main and not same_currency(mark, main)}
    for column, values in marks.items() if others else ():
        problem = f"shows a currency other than {quoted(main)}"
        faults.append(Fault("other-currency", np.array([mark in others for mark in values]), column, problem))
    return amounts, faults


def _currency(text: str) -> str:
    return read_currency(text) or text.upper()


def settle_faults(table: Table, faults: Sequence[Fault], skip: Collection[str]) -> tuple[Mask, dict[str, dict]]:
    """The sound rows, and the skipped ones by kind. One error lists every fault that `skip` does not allow."""
    sound = np.ones(table.rows.size, dtype=bool)
    skipped: dict[str, list[int]] = {}
    refused: list[Fault] = []
    for fault in sorted(faults, key=lambda fault: fault.kind not in skip):
        if (rows := fault.rows & sound).any():
            sound &= ~rows
            if fault.kind in skip:
                skipped.setdefault(fault.kind, []).extend(table.rows[rows].tolist())
            else:
                refused.append(Fault(fault.kind, rows, fault.column, fault.problem))
    if refused:
        raise InputError(_refusal(table, refused, skip))
    table.notes += [
        f"skipped {counted(len(rows), 'row')} as {kind} ({name_rows(rows)})" for kind, rows in skipped.items()
    ]
    return sound, {kind: {"count": len(rows), "rows": rows[:ROWS_SHOWN]} for kind, rows in skipped.items()}


def _refusal(table: Table, refused: Sequence[Fault], skip: Collection[str]) -> str:
    kinds = dict.fromkeys([*skip, *(fault.kind for fault in refused)])
    problems = "; ".join(table.describe(fault.rows, fault.column, fault.problem) for fault in refused)
    remedy = "Correct these rows, or leave them out with skip = [" + ", ".join(f'"{kind}"' for kind in kinds) + "]"
    if any(fault.kind == "other-currency" and fault.column in CURRENCY_COLUMNS for fault in refused):
        remedy += ". If the amounts are already converted to one currency, set currency_column = false"
    return f"{problems}. {remedy}"
