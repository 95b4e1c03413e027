"""The money of a loss table: its amounts and recoveries, with their sign and currency."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.messages import quoted
from opbayes.registers.exchange import CurrencyMarks, Exchange, read_currencies
from opbayes.registers.faults import Fault, Skip, missing_values
from opbayes.registers.keys import AmountOptions
from opbayes.tables.number_forms import read_number, sum_in_text
from opbayes.tables.numbers import Numbers, decimal_mark, parse_numbers, unclear_scales
from opbayes.tables.table import Codes, Mask, Table, is_blank
from opbayes.tables.totals import find_totals

_ASK_ABOUT_M = "Is M a thousand or a million? Write it as K or as MM"
_TRIED = 200  # unreadable values, to see whether a key would read them


@dataclass(frozen=True)
class Amounts:
    """By column and row, in the row's own currency. A loss and a recovery are positive, and NaN is unreadable."""

    values: dict[str, Array]
    marks: dict[str, CurrencyMarks]
    exchange: Exchange
    faults: list[Fault]

    def converted(self, table: Table, name: str | None, years: NDArray[np.int64], needed: Mask) -> Array:
        """A column in the reporting currency, where a blank is 0. Rows that are not `needed` may lack their rate."""
        if name is None:
            return np.zeros(years.size)
        values = np.nan_to_num(self.values[name])
        factors = self.exchange.factors(table, self.marks[name], years, needed & (values != 0))
        return np.where(values == 0, 0, values * factors)


def read_amounts(table: Table, options: AmountOptions, *, recoveries: Sequence[str] = ()) -> Amounts:
    """Also removes the totals from the table, since only their amounts can prove them so."""
    read = sum_in_text if options.amount_in_text else read_number
    numbers = {name: parse_numbers(table.columns[name], read) for name in (options.amount, *recoveries)}
    if (totals := find_totals(table, numbers[options.amount], options.by)).any():
        table.remove_footers(totals)
        numbers = {name: each.take(~totals) for name, each in numbers.items()}
    decimal = options.decimal or decimal_mark(table, numbers)
    values, faults = {}, []
    for name, each in numbers.items():
        found = each.values(decimal)
        unclear = unclear_scales(table, name, each, found)
        values[name] = np.where(unclear, np.nan, found)
        faults.append(Fault("unreadable", unclear, name, "has an M, while other rows have MM", _ASK_ABOUT_M))
        values[name] *= options.sign if name == options.amount else _direction(table, name, found, options.sign)
        faults += _unreadable(table, name, each, np.isnan(found), options)
    exchange, marks, foreign = read_currencies(table, options, numbers, values[options.amount] > 0)
    table.reading |= {"decimal": decimal, "currency": exchange.main}
    return Amounts(values, marks, exchange, faults + foreign)


def size_faults(
    table: Table, options: AmountOptions, amounts: Amounts, events: Codes | None = None, advice: str = ""
) -> list[Fault]:
    """The amounts that are blank, zero or negative. Among `events`, each row's own, such a row can be a booking."""
    name = options.amount
    values, blank = amounts.values[name], table.columns[name].blank()
    recoveries = {other: each for other, each in amounts.values.items() if other != name}
    if events is not None:
        recovers = np.any([np.zeros_like(blank), *(np.abs(each) > 0 for each in recoveries.values())], axis=0)
        has_amount = np.bincount(events, np.abs(values) > 0)[events] > 0
        return [
            Fault("blank", blank & ~(recovers & has_amount), name, "is blank"),
            Fault("zero", (values == 0) & ~has_amount, name, "is zero"),
        ]
    negative = "is negative" if options.sign == 1 else "is positive, which under sign = -1 is a gain"
    return [
        Fault("blank", blank, name, "is blank"),
        Fault("zero", values == 0, name, "is zero"),
        Fault("negative", values < 0, name, negative, sign_advice(values, options.sign) or advice),
        *(Fault("negative", each < 0, other, "reverses a recovery", advice) for other, each in recoveries.items()),
    ]


def sign_advice(values: Array, sign: int) -> str:
    if np.count_nonzero(values < 0) <= np.count_nonzero(values > 0):
        return ""
    return (
        "If losses are booked as negative, set sign = -1" if sign == 1 else "Most amounts are positive; remove `sign`"
    )


def _direction(table: Table, name: str, recoveries: Array, sign: int) -> int:
    """Some ledgers book a recovery as the opposite of a loss, and some as its size."""
    if np.count_nonzero(recoveries < 0) <= np.count_nonzero(recoveries > 0):
        return 1
    if sign == 1:
        table.notes.append(
            f"{quoted(table.columns[name].name)} is mostly negative, and was read as reducing the losses"
        )
    return -1


def _unreadable(table: Table, name: str, numbers: Numbers, unread: Mask, options: AmountOptions) -> list[Fault]:
    column = table.columns[name]
    if not unread.any():
        return []
    # A workbook's error shows no amount, so skipping blank amounts covers it.
    as_blank = name == options.amount and "blank" in options.skip and "unreadable" not in options.skip
    kind: Skip = "blank" if as_blank else "unreadable"
    faults = missing_values(table, name, kind)
    unread = unread & ~column.missing()
    if name != options.amount:
        unread &= ~column.where(lambda value: isinstance(value, str) and is_blank(value.strip().strip("-–—")))
    other_mark = unread & ~(np.isnan(numbers.point) & np.isnan(numbers.comma))
    faults.append(Fault("unreadable", other_mark, name, "has the other decimal mark", "Correct or remove `decimal`"))
    unread &= ~other_mark
    if options.amount_in_text:
        return [*faults, Fault("unreadable", unread, name, "does not hold exactly one sum of money with its currency")]
    in_text = any(sum_in_text(value).readable for value in column.pick(column.codes[unread][:_TRIED]))
    remedy = "To take the sum of money out of the text, set amount_in_text = true" if in_text else ""
    return [*faults, Fault("unreadable", unread, name, "is not a number", remedy)]
