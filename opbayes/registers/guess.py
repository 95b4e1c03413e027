"""Guessing, from its first rows, what the columns of an unknown register hold."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from opbayes.basel import BUSINESS_LINES, EVENT_TYPES, basel_name
from opbayes.errors import InputError
from opbayes.messages import listed, quoted
from opbayes.registers.groups import label
from opbayes.registers.headers import holds_currencies, holds_ids, mostly, unit_in, words
from opbayes.tables.date_forms import looks_like_date
from opbayes.tables.grids import HEADER_WITHIN, RawGrid, open_source
from opbayes.tables.number_forms import read_number, sum_in_text
from opbayes.tables.table import Row, is_blank, is_missing

SAMPLE_ROWS = 2000
Columns = dict[str, list[object]]

# Words in headers. Where there are several patterns, the more telling comes first.
_AMOUNT = (
    r"gross|\bbrut",
    r"loss|verlust|schaden|perte|perdita|pérdida|damage",
    r"cost|kosten|co[uû]t|penalt|\bfines?\b|bu(ss|ß)geld|stolen",
    r"amount|\bamt\b|betrag|montant|importo|importe|bedrag|bel[oøö]p|kwota|\bpaid|payment|incurred|settlement",
)
_VAGUE_AMOUNT = "value|valor|wert|sever|total|sum|size|impact|claim"
_RECOVERY = r"recover|recoup|recuper|récupér|recouvr|erstatt|r(ü|ue)ckfl|regress|minderung|rungsleist|salvage"
_INSURANCE = "insur|versicher|assur|assicur|seguro"
_NET = r"\bnet(to|te)?\b|after"
_NO_AMOUNT = (
    rf"{_RECOVERY}|\binsur|magnitude|injur|death|fatalit|affected|records|\b(count|number|no|n) of\b|\bcount\b|anzahl"
    r"|\b(rate|ratio|score|rating|rank|age|days|hours|duration|lat|lon|lng|zip|cent(er|re)|class|level|type)\b|%|percent"
    r"|latitude|longitude|limit|deductible|premium|revenue|turnover|income|exposure|potential|assets|threshold|stelle"
)
_DATE = (
    "oc+[ou]rr|occur|event|incident|loss|ereignis|eintritt|surven",
    "dat|fecha|day|time",
    "year|jahr|année|anno|año|jaar",
)
_DATED_NUMBERS = (
    r"date|datum|\bdata\b|fecha|day\b|time|year|jahr|année|anno|año|jaar|\b(fy|yr|ano|år)\b|period|month|monat"
)
_LATE_DATE = "updat|modif|clos|export|birth|settle|recover"
_IDENTIFIER = r"\b(id|no|nr|number|ref|code)\b"
_LINE = "business.?line|geschäftsfeld|^(bl|lob|line)$"
_EVENT_TYPE = "event.?(type|categ)|risk.?(type|categ)|^(et|cell|category|type)$"


@dataclass
class Guess:
    """Keys of `[losses]`. Those in `doubts` hold just one way to read the file, and its user must choose."""

    keys: dict[str, object]
    others: dict[str, list[str]] = field(default_factory=dict)  # the other candidates for each key
    doubts: dict[str, str] = field(default_factory=dict)
    hints: dict[str, tuple[str, str]] = field(default_factory=dict)  # keys to suggest, each with its value and reason


@dataclass(frozen=True)
class _Candidate:
    grid: RawGrid
    columns: Columns
    sample: list[Row]
    guess: Guess


def guess_columns(path: Path) -> Guess:
    grids = open_source(path, None)[0]
    if not (found := [candidate for grid in grids if (candidate := _candidate(grid))]):
        list(islice(grids[0].rows(), SAMPLE_ROWS))  # raises for a quote left open, which is then the cause
        raise InputError(
            "has no header above a column of amounts; "
            "add one, or start from `opbayes init DIR` and name the columns by hand"
        )
    best = max(found, key=_merit)
    if best.grid.sheet is not None:
        _choose_sheets(best, found)
    return best.guess


def _merit(candidate: _Candidate) -> tuple[bool, bool, int, int]:
    """A hidden sheet is an old copy or a list of choices. The right delimiter gives the most columns."""
    width = len(candidate.columns) if candidate.grid.text else 0
    return not candidate.grid.hidden, "date" in candidate.guess.keys, width, len(candidate.sample)


def _choose_sheets(best: _Candidate, found: Sequence[_Candidate]) -> None:
    """Sheets with the same columns are one table, unless they share rows and so may be versions of it."""
    alike = [each for each in found if not each.grid.hidden and each.columns.keys() == best.columns.keys()] or [best]
    names = [str(each.grid.sheet) for each in alike]
    rows = [{tuple(row) for row in each.sample if any(map(_is_figure, row))} for each in alike]
    best.guess.keys["sheet"] = names
    if len(set().union(*rows)) < sum(map(len, rows)):
        best.guess.keys["sheet"] = [best.grid.sheet]
        best.guess.doubts["sheet"] = f"{listed(map(quoted, names))} have the same columns, and share rows"
    best.guess.others["sheet"] = [str(each.grid.sheet) for each in found if each not in alike and not each.grid.hidden]


def _candidate(grid: RawGrid) -> _Candidate | None:
    top = grid.top[:HEADER_WITHIN]
    widths = [sum(not is_blank(value) for value in row) * (not any(map(_is_figure, row))) for row in top]
    if not any(widths):
        return None
    start = widths.index(max(widths)) + 1  # the header is the widest row of text
    if max(widths) == 1:  # of one column, so it is the last text above the figures
        start = next((index for index, row in enumerate(top) if any(map(_is_figure, row))), 0)
    sample = list(islice(grid.rows(), start, start + SAMPLE_ROWS) if len(grid.top) > HEADER_WITHIN else top[start:])
    names = {place: label(name) for place, name in enumerate(top[start - 1]) if start and not is_missing(name)}
    if max(widths) == 1 and mostly(sample, lambda row: sum(not is_blank(value) for value in row) > 1):
        return None
    columns = {
        name: [row[place] for row in sample if place < len(row) and not is_missing(row[place])]
        for place, name in names.items()
    }
    return _Candidate(grid, columns, sample, guess) if (guess := _guess(columns, len(sample))) else None


def _guess(columns: Columns, size: int) -> Guess | None:
    def having(test: Callable[[object], object]) -> list[str]:
        return [name for name in columns if not _is_identifier(name) and mostly(columns[name], test)]

    numeric = having(lambda value: read_number(value).readable)
    # Amounts such as 1500 or 45000 pass for years or day numbers, so numbers need a header that says date.
    dates = [name for name in having(looks_like_date) if name not in numeric or _says_date(name)]
    dates.sort(key=lambda name: (_says(name, _LATE_DATE), name in numeric, _rank(name, _DATE)))
    amounts = [name for name in numeric if name not in dates]
    in_text = [name for name in having(lambda value: sum_in_text(value).readable) if name not in numeric]
    ranks = {name: _amount_rank(name, columns[name], name in in_text, size) for name in (*amounts, *in_text)}
    if not ranks:
        return None
    amount, *others = sorted(ranks, key=ranks.__getitem__)
    guess = Guess({"amount": amount}, {"amount": [name for name in others if not _says(name, _RECOVERY)]})
    if ranks[amount][0] > 2 or (ranks[amount][0] > 0 and others and ranks[others[0]][0] == ranks[amount][0]):
        guess.doubts["amount"] = f"no header plainly names the loss; the numbers are in {listed(map(quoted, ranks))}"
    if dates:
        guess.keys["date"], guess.others["date"] = dates[0], dates[1:]
    if amount in in_text:
        guess.keys["amount_in_text"] = True
    if mostly(columns[amount], lambda value: any(each < 0 for each in read_number(value)[:2])):
        guess.keys["sign"] = -1
    _guess_recoveries(guess, [name for name in amounts if name != amount and _says(name, _RECOVERY)], columns)
    free = [name for name in columns if name not in (*dates, amount) and not holds_currencies(name, columns[name])]
    guess.keys["by"] = by = _cell_columns(free, columns)
    few = [name for name in free if 1 < len(set(columns[name])) <= min(60, size / 2) and name not in numeric]
    guess.others["by"] = [name for name in few if name not in by]
    return guess


def _amount_rank(name: str, values: Sequence[object], in_text: bool, size: int) -> tuple[int, bool, bool, bool, int]:
    """Lowest for the likeliest. First comes 0 for money, 1 for a vague word, 2 for none, 3 for another thing."""
    rank = _rank(name, _AMOUNT)
    is_money = rank < len(_AMOUNT) or unit_in(name) or mostly(values, lambda value: sum_in_text(value).currency)
    other = _says(name, _NO_AMOUNT) and not _says(name, rf"gross|{_NET}|before")
    kind = 3 if other else 0 if is_money else 1 if _says(name, _VAGUE_AMOUNT) else 2
    sparse = 10 * sum(bool(sum_in_text(value).point) for value in values) < size
    return kind, sparse, in_text, _says(name, rf"{_NET}|\b(local|orig\w*|lcy)\b"), rank


def _guess_recoveries(guess: Guess, names: Sequence[str], columns: Columns) -> None:
    """Recoveries are taken off only once: not from a net amount, and not as both a total and its parts."""
    names = [name for name in names if not _says(name, _NET) and any(read_number(v).point for v in columns[name])]
    insured = [name for name in names if _says(name, _INSURANCE) and not _says(name, r"\b(non|excl\w*|other|ohne)\b")]
    direct = sorted((name for name in names if name not in insured), key=lambda name: _says(name, "total|gesamt"))
    is_net = _says(str(guess.keys["amount"]), _NET)
    for key, found in (("recoveries", direct), ("insurance_recoveries", insured)):
        if found and not is_net:
            guess.keys[key], guess.others[key] = found[0], found[1:]
    if direct and insured and not is_net and _says(direct[0], "total|gesamt"):
        guess.doubts["recoveries"] = f"{quoted(direct[0])} may include insurance, and this key must not"


def _cell_columns(free: Sequence[str], columns: Columns) -> list[str]:
    by: list[str] = []
    for known, pattern in ((BUSINESS_LINES, _LINE), (EVENT_TYPES, _EVENT_TYPE)):
        spelt = {name: [basel_name(label(value)) for value in columns[name]] for name in free}
        basel = [name for name in free if mostly(spelt[name], known.__contains__)]
        by += [name for name in (*basel, *(name for name in free if _says(name, pattern))) if name not in by][:1]
    return by


def _says_date(name: str) -> bool:
    return _says(name, _DATED_NUMBERS) and not (unit_in(name) or _says(name, "cost|amount|betrag|gross|damages"))


def _is_identifier(name: str) -> bool:
    return holds_ids(name) or _says(name, _IDENTIFIER)


def _is_figure(value: object) -> bool:
    return read_number(value).readable or looks_like_date(value)


def _says(name: str, pattern: str) -> bool:
    return bool(re.search(pattern, words(name)))


def _rank(name: str, patterns: Sequence[str]) -> int:
    return next((rank for rank, pattern in enumerate(patterns) if _says(name, pattern)), len(patterns))
