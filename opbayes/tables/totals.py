"""Rows that are totals, known by the words that they call themselves and by what they add up to."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from opbayes.domains import Array
from opbayes.messages import quoted
from opbayes.tables.date_forms import looks_like_date
from opbayes.tables.numbers import Numbers, sum_by
from opbayes.tables.table import PART, Codes, Mask, Table, is_blank

FEW_ROWS = 10  # among so few, a row can be the sum of the others by chance
_NESTED = 60  # a total may span so many subtotals
_ROUNDING = 1e-4
_WORD = (
    r"(?:(?:grand|sub|sous)[ -]?)?(?:total[se]?|totaal|totalt|sum|summa|suma|somme)"
    r"|(?:gesamt|zwischen)?summe|gesamt(?:ergebnis)?|insgesamt|total général|i alt"
)
MENTION = rf"(?i)\b(?:{_WORD}|ergebnis)\b"  # also for Arrow, so without look-arounds
_HINTS = ("tota", "sum", "somme", "gesamt", "ergebnis", "i alt")  # one is part of every mention
_MENTION = re.compile(rf"\b(?:{_WORD})\b", re.IGNORECASE)
_TOTAL = re.compile(rf"\W*(?:{_WORD})(?: (?:losses|amount|\d{{4}}|\(.*\)))?\W*", re.IGNORECASE)
_LOOSE = re.compile(rf"\W*(?:{_WORD})\b.*|.*\b(?:{_WORD}|ergebnis)\W*", re.IGNORECASE)
_CERTAIN = re.compile(
    rf"\W*(?:(?:grand|sub|sous)[ -]?total[se]?|(?:gesamt|zwischen)summe|gesamtergebnis|total général"
    rf"|(?:{_WORD})(?: for)? \d{{4}}|\d{{4}} (?:{_WORD}|ergebnis))\W*",
    re.IGNORECASE,
)


def is_total(value: object) -> bool:
    """Whether `value` is the bare word, which could also be a company or a place."""
    return isinstance(value, str) and bool(_TOTAL.fullmatch(value.strip()))


def is_subtotal(value: object) -> bool:
    """Excel's own subtotals read "Retail Banking Total"."""
    return is_total(value) or (isinstance(value, str) and value.endswith((" Total", " Ergebnis")))


def is_certain_total(value: object) -> bool:
    return isinstance(value, str) and bool(_CERTAIN.fullmatch(value.strip()))


def may_be_total(value: object) -> bool:
    """Whether `value` is short, and starts or ends with such a word."""
    return isinstance(value, str) and len(value) <= 80 and bool(_LOOSE.fullmatch(value.strip()))


def mentions_total(text: str) -> bool:
    return bool(_MENTION.search(text))


def hints_at_total(text: str) -> bool:
    """A fast test that rules out most text."""
    text = text.lower()
    return any(hint in text for hint in _HINTS)


def find_totals(table: Table, amounts: Numbers, by: Sequence[str]) -> Mask:
    """The totals that look like data rows, which are flagged. A total may cover one value of the key or of `by`."""
    groups = [*by, *filter(None, [table.key])]
    totals = _labelled_totals(table, amounts, groups) if table.labels else np.zeros(table.rows.size, dtype=bool)
    for part in range(len(table.parts) or 1):
        rows = np.flatnonzero(~totals & (table.rows // PART == part))
        if rows.size >= 3 and _ends_in_total(table, amounts, rows):
            totals[rows[-1]] = True
    return totals


def _best_readings(amounts: Numbers) -> list[Array]:
    """The decimal mark is not chosen yet. Where one reads rows that the other does not, each value has its own."""
    if (np.isnan(amounts.point) == np.isnan(amounts.comma)).all():
        return [amounts.point, amounts.comma]
    first, second = sorted((amounts.point, amounts.comma), key=lambda values: np.isnan(values).sum())
    return [np.where(np.isnan(first), second, first)]


def _ends_in_total(table: Table, amounts: Numbers, rows: Codes) -> bool:
    """A last row that is the sum of the others is a total, unless it could be a data row and be so by chance."""
    last, key = rows[-1], table.key
    value = table.columns[key].values[table.columns[key].codes[last]] if key else None
    dated = value is not None and looks_like_date(value)
    like_data = dated or key is None or not (table.dated or is_blank(value))
    tolerance = 1e-6 if like_data else _ROUNDING
    if not any(_agree(np.nansum(each[rows[:-1]]), each[last], tolerance) for each in _best_readings(amounts)):
        return False
    is_sum = not like_data or rows.size > FEW_ROWS
    if like_data:
        fate = "left out as a total" if is_sum else "kept as a loss; remove it if it is a total"
        has = " has a date, but" if dated else ""
        table.alerts.append(f"{table.name(table.rows[[last]])}{has} is the sum of the rows above it; it was {fate}")
    return is_sum


def _labelled_totals(table: Table, amounts: Numbers, groups: Sequence[str]) -> Mask:
    """A label alone is not enough: Total is also a company, and "total loss" a kind of damage."""
    labelled = np.isin(table.rows, list(table.labels))
    labels = [table.labels[row] for row in table.rows[labelled].tolist()]
    places = np.full(table.rows.size, -1)
    certain, bare = np.zeros((2, table.rows.size), dtype=bool)
    places[labelled] = [place for place, _ in labels]
    certain[labelled] = [is_certain_total(text) for _, text in labels]
    bare[labelled] = [is_total(text) for _, text in labels]
    bare |= certain
    totals, doubtful = certain.copy(), bare.copy()
    for place in np.unique(places[labelled]):
        own = places == place
        terms = np.zeros(table.rows.size, dtype=np.intp)
        for others in (labelled, own, bare):
            for values in _best_readings(amounts):
                terms[others] = np.maximum(terms[others], _terms(table, values, others, groups))
        for rows, share, least in ((own & bare, 0.5, 2), (own & ~bare, 0.8, 3)):
            if rows.any() and (terms[rows] > 0).mean() >= share:
                proven = terms[rows].max() >= least or (terms[rows] > 1).sum() > 1
                totals |= rows & (terms > 0) & proven
                doubtful |= rows & (terms > 1)
    for rows, flags, fate in (
        (totals, table.notes, "and left out"),
        (doubtful & ~totals, table.alerts, "but kept as data, since the sums do not prove it; remove what is a total"),
    ):
        if rows.any():
            label = quoted(table.labels[table.rows[rows][0]][1])
            flags.append(f"{table.name(table.rows[rows])}: labelled as a total ({label}), {fate}")
    return totals


def _terms(table: Table, values: Array, labelled: Mask, groups: Sequence[str]) -> Codes:
    """For each labelled row, the number of other rows of which it is the sum; 0 if there are none."""
    data = np.where(labelled, 0, np.nan_to_num(values))
    sums, sizes = (_sums(table, terms, labelled, groups) for terms in (data, (data != 0).astype(float)))
    most = np.zeros(np.count_nonzero(labelled))
    for total, size in zip(sums, sizes, strict=True):
        most = np.maximum(most, size * _agree(total, values[labelled], _ROUNDING))
    return most.astype(np.intp)


def _sums(table: Table, terms: Array, labelled: Mask, groups: Sequence[str]) -> Iterator[Array]:
    """What each labelled row might add up: a run of rows above or below it, or the rows that share a value with it."""
    running = np.cumsum(terms)
    at_label = running[labelled]
    yield np.diff(at_label, append=running[-1])
    for back in range(1, min(_NESTED, at_label.size) + 1):
        yield at_label - np.concatenate([np.zeros(back), at_label[:-back]])
    yield from (at_label, np.full(at_label.size, running[-1]))
    for codes in (table.rows // PART, *(table.columns[name].codes for name in groups)):
        yield sum_by(codes, terms)[codes[labelled]]


def _agree(total: Array | float, stated: Array, tolerance: float) -> Mask:
    return (stated != 0) & (np.abs(total - stated) <= tolerance * np.abs(stated))
