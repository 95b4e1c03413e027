"""Reading columns of numbers, with one decimal mark for them all."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, quoted
from opbayes.tables.number_forms import Number, read_number
from opbayes.tables.table import Codes, Column, Mask, Table

EITHER = "either"  # the decimal mark where each value shows its own
_SCALE_IN_NAME = re.compile(
    r"000|\b(?:k|m|mn|mio|bn|tsd|thousands?|millions?)\b|\b[tkm](?:eur|usd|chf|gbp|€)", re.IGNORECASE
)


@dataclass(frozen=True)
class Numbers:
    """A column's rows, read with a decimal point and with a decimal comma; NaN where they cannot be so read."""

    point: Array
    comma: Array
    units: list[tuple[str, str]]  # the distinct pairs of a currency and a scale, each "" where a value names none
    unit_codes: Codes

    def take(self, keep: Mask) -> "Numbers":
        return replace(self, point=self.point[keep], comma=self.comma[keep], unit_codes=self.unit_codes[keep])

    def values(self, decimal: str) -> Array:
        return self.point if decimal == "." else self.comma if decimal == "," else np.fmax(self.point, self.comma)

    def scaled(self, *words: str) -> Mask:
        """The rows that name one of these scales, or any scale."""
        return np.array([scale in words if words else bool(scale) for _, scale in self.units])[self.unit_codes]


def sum_by(codes: Codes, values: Array) -> Array:
    return np.bincount(codes, values).astype(float)


def parse_numbers(column: Column, read: Callable[[object], Number] = read_number) -> Numbers:
    plain, has_point = column.plain
    point, comma = plain.copy(), np.where(has_point, np.nan, plain)
    units, codes = {("", ""): 0}, np.zeros(len(column.values), dtype=np.intp)
    indices, others = column.others
    for index, number in zip(indices.tolist(), map(read, others), strict=True):
        point[index], comma[index], codes[index] = *number[:2], units.setdefault(number[2:], len(units))
    point, comma = (np.where(np.isfinite(values), values, np.nan)[column.codes] for values in (point, comma))
    return Numbers(point, comma, list(units), codes[column.codes])


def read_numbers(table: Table, name: str, decimal: str | None, *, scales: bool = False) -> Array:
    """NaN where blank or unreadable. Without `scales`, "6m" is unreadable, since it could be six months."""
    numbers = parse_numbers(table.columns[name])
    values = numbers.values(decimal or decimal_mark(table, {name: numbers}))
    return np.where(unclear_scales(table, name, numbers, values) if scales else numbers.scaled(), np.nan, values)


def require_numbers(table: Table, name: str, decimal: str | None, *, scales: bool = False) -> Array:
    values = read_numbers(table, name, decimal, scales=scales)
    table.refuse(table.columns[name].blank(), name, "is blank", "fill it in or remove the row")
    table.refuse(np.isnan(values), name, "is not a number")
    return values


def unclear_scales(table: Table, name: str, numbers: Numbers, values: Array) -> Mask:
    """The rows with M in a column that also has MM, where M may be a thousand. Other doubts are flagged."""
    scaled, sizes = numbers.scaled() & ~np.isnan(values), np.abs(values)
    bare = ~scaled & (sizes > 0)
    if scaled.any() and bare.any():
        far_apart = 1000 * np.median(sizes[bare]) < sizes[scaled].min()
        if far_apart or _SCALE_IN_NAME.search(table.columns[name].name):
            problem = table.describe(scaled, name, "names a scale and was multiplied out")
            table.alerts.append(f"{problem}, while other rows name none; check that those are in single units")
    return numbers.scaled("m") & numbers.scaled("mm").any()


def decimal_mark(table: Table, columns: Mapping[str, Numbers]) -> str:
    """The mark that the values show: ".", "," or EITHER."""
    only_point = {name: np.isnan(each.comma) & ~np.isnan(each.point) for name, each in columns.items()}
    only_comma = {name: np.isnan(each.point) & ~np.isnan(each.comma) for name, each in columns.items()}
    differs = {name: np.abs(each.point - each.comma) > 0 for name, each in columns.items()}
    points, commas = (sum(map(np.count_nonzero, rows.values())) for rows in (only_point, only_comma))
    doubtful = next((name for name, rows in differs.items() if rows.any()), None)
    if points and commas:
        odd, mark, usual = (only_point, "point", "comma") if points < commas else (only_comma, "comma", "point")
        name = next(name for name, rows in odd.items() if rows.any())
        mixed = f"{table.describe(odd[name], name, f'has a decimal {mark}')}, where other rows have a decimal {usual}"
        if doubtful is None:
            table.alerts.append(f"{mixed}; each value has one reading, and was read so")
            return EITHER
        raise InputError(
            f"{mixed}, so {table.columns[doubtful].first(differs[doubtful])} could be either; "
            "write them alike, or set `decimal` so that the others count as unreadable"
        )
    if commas or points or doubtful is None:
        return "," if commas else "."
    return _doubtful_mark(table, doubtful, columns[doubtful], differs[doubtful])


def _doubtful_mark(table: Table, name: str, numbers: Numbers, differs: Mask) -> str:
    column, row = table.columns[name], differs.argmax()
    point, comma = numbers.point[row], numbers.comma[row]
    # Three decimals throughout is how a comma-separated file holds amounts in thousands or millions.
    smaller = np.abs(numbers.point) < np.abs(numbers.comma)
    if table.reading.get("delimiter") == "," and smaller[~np.isnan(numbers.point)].all():
        table.notes.append(
            f"{quoted(column.name)} was read with a decimal point, so {column.first(differs)} is {point:.15g} "
            f"and not {comma:.15g}; `decimal` settles it"
        )
        return "."
    raise AmbiguityError(
        f"{table.name(table.rows[[row]])}: {column.first(differs)} in {quoted(column.name)} is {point:.15g} with a "
        f"decimal point and {comma:.15g} with a decimal comma",
        'set decimal = "." or ","',
        "decimal",
        (".", ","),
    )
