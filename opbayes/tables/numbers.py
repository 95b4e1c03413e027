"""Reading a column of numbers, with one decimal mark for the whole column."""

import math
import re
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, quoted
from opbayes.tables.currencies import Money, read_currency
from opbayes.tables.table import Column, Table


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\1\d{{3}})*"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if group == "," else ""
    return re.compile(
        rf"(?:(?:\d+|{grouped}{lakhs})(?:[{decimal}](?:\d*|--?))?|[{decimal}]\d+)(?:[eE][-+]?\d+)?", re.ASCII
    )


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_PLAIN = re.compile(r"\d+\.(?:\d\d?|\d{4,})", re.ASCII)
_AFFIXES = re.compile(r"(\D*?)([.,]?\d(?:.*\d)?(?:[.,]--?|[.,])?)(\D*)")
_TYPOGRAPHY = str.maketrans("\xa0\u202f\u2009’‘´ʼ−–—", "   ''''---")
_TYPOGRAPHY |= {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # full-width forms
_TYPOGRAPHY |= dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"), 0x20)
_ORNATE = re.compile("[" + "".join(map(chr, _TYPOGRAPHY)) + "]")
_UNREADABLE = (math.nan, math.nan, "")


@dataclass(frozen=True)
class Numbers:
    values: Array  # one for each row; NaN where blank or unreadable
    currencies: NDArray[np.object_]  # "" where the value names none
    decimal: str


def read_numbers(table: Table, name: str, decimal: str | None = None) -> Numbers:
    (point, comma), currencies = all_readings(table.columns[name])
    decimal = decimal or _decimal_mark(table, name, point, comma)
    return Numbers(point if decimal == "." else comma, currencies, decimal)


def all_readings(column: Column) -> tuple[Array, NDArray[np.object_]]:
    """`readings` for every row: the two rows of numbers, and the currencies."""
    if "numbers" not in column.parsed:
        numbers = np.empty((2, len(column.values)))
        currencies = np.empty(len(column.values), dtype=object)
        point, comma = numbers
        for index, value in enumerate(column.values):
            point[index], comma[index], currencies[index] = readings(value)
        column.parsed["numbers"] = np.where(np.isfinite(numbers), numbers, np.nan), currencies
    numbers, currencies = column.parsed["numbers"]
    return numbers[:, column.codes], currencies[column.codes]


def require_numbers(table: Table, name: str, decimal: str | None) -> Array:
    values = read_numbers(table, name, decimal).values
    table.refuse(table.columns[name].blank(), name, "is blank", "fill it in or remove the row")
    table.refuse(np.isnan(values), name, "is not a number")
    return values


def readings(value: Any) -> tuple[float, float, str]:
    """`value` with a decimal point and with a decimal comma, each NaN where it cannot be so read, and its currency."""
    if isinstance(value, float):
        return value, value, ""
    if isinstance(value, Money):
        return value.amount, value.amount, value.currency
    if not isinstance(value, str):
        return (float(value), float(value), "") if isinstance(value, Real | Decimal) else _UNREADABLE
    if _PLAIN.fullmatch(value):
        return float(value), math.nan, ""
    if not (match := _AFFIXES.fullmatch(value if value.isascii() else _ORNATE.sub(_plainly, value))):
        return _UNREADABLE
    before, digits, after = match.groups()
    if digits[0] == "." and before[-1:].isalpha():  # the full stop of "Fr.500"
        digits = digits[1:]
    sign, currency = _read_affixes(before, after)
    bare = digits.rstrip("-").replace("'", "").replace(" ", "")
    return (
        sign * float(bare.replace(",", "")) if _POINT.fullmatch(digits) else math.nan,
        sign * float(bare.replace(".", "").replace(",", ".")) if _COMMA.fullmatch(digits) else math.nan,
        currency,
    )


def _plainly(match: re.Match[str]) -> str:
    return match[0].translate(_TYPOGRAPHY)


@lru_cache(maxsize=1024)
def _read_affixes(before: str, after: str) -> tuple[float, str]:
    """The sign and the currency around a number. The sign is NaN if there is anything else."""
    signs = "".join(character for character in before + after if character in "+-()")
    marks = {read_currency(text) for affix in (before.lstrip("' "), after) if (text := affix.strip("+-() \t\n"))}
    if signs not in ("", "+", "-", "()") or None in marks:
        return math.nan, ""
    return -1 if signs in ("-", "()") else 1, max(map(str, marks), key=len, default="")


def _decimal_mark(table: Table, name: str, point: Array, comma: Array) -> str:
    column = table.columns[name]
    only_point, only_comma = np.isnan(comma) & ~np.isnan(point), np.isnan(point) & ~np.isnan(comma)
    if only_point.any() and only_comma.any():
        odd, mark, usual = (only_comma, "comma", "point")
        if only_point.sum() < only_comma.sum():
            odd, mark, usual = (only_point, "point", "comma")
        raise InputError(
            f"{table.describe(odd, name, f'has a decimal {mark}')}, where other rows have a decimal {usual}; "
            "write them alike, or set `decimal` so that the others count as unreadable"
        )
    if only_point.any() or only_comma.any():
        return "." if only_point.any() else ","
    readable = ~np.isnan(point)
    differs = readable & (point != comma)
    if not differs.any():
        return "."
    row = differs.argmax()
    # Three decimals throughout is how a comma-separated file holds amounts in thousands or millions.
    if table.reading.get("delimiter") == "," and (point < comma)[readable].all():
        table.notes.append(
            f"{quoted(column.name)} was read with a decimal point, so {column.first(differs)} is {point[row]:.15g} "
            f"and not {comma[row]:.15g}; `decimal` settles it"
        )
        return "."
    raise AmbiguityError(
        f"row {table.rows[row]}: {column.first(differs)} in {quoted(column.name)} is {point[row]:.15g} with a decimal "
        f'point and {comma[row]:.15g} with a decimal comma; set decimal = "." or ","',
        "decimal",
        (".", ","),
    )
