"""Each row's currency, and its rate into the reporting currency."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.messages import listed, quoted
from opbayes.registers.faults import Fault
from opbayes.registers.groups import label
from opbayes.registers.headers import holds_currencies, is_usual_currency
from opbayes.registers.keys import AmountOptions, ByYear
from opbayes.sections import key_path
from opbayes.tables.currencies import as_currency, main_currency, same_currency
from opbayes.tables.numbers import Numbers
from opbayes.tables.table import Codes, Column, Mask, Table, is_missing

_CONVERTED = "If the amounts are already converted to one currency, set currency_column = false"


@dataclass(frozen=True)
class CurrencyMarks:
    """The currency that each row shows, as an index into `names`; "" where it shows none."""

    names: list[str]
    codes: Codes

    @classmethod
    def of_numbers(cls, numbers: Numbers) -> "CurrencyMarks":
        return cls([currency for currency, _ in numbers.units], numbers.unit_codes)

    @classmethod
    def of_column(cls, column: Column) -> "CurrencyMarks":
        return cls(["" if is_missing(value) else as_currency(label(value)) for value in column.values], column.codes)

    def among(self, names: set[str]) -> Mask:
        return np.array([name in names for name in self.names], dtype=bool)[self.codes]

    def uses(self, rows: Mask) -> Counter[str]:
        uses: Counter[str] = Counter()
        if any(self.names):
            codes, firsts, counts = np.unique(self.codes[rows], return_index=True, return_counts=True)
            for index in np.argsort(firsts):  # the first to occur wins a tie
                uses[self.names[codes[index]]] += int(counts[index])
        del uses[""]
        return uses

    def merged(self, other: "CurrencyMarks") -> tuple["CurrencyMarks", Mask]:
        """These marks, made out by the other's where they are absent or vaguer; and the rows where the two clash."""
        if not any(self.names):
            return other, np.zeros(self.codes.size, dtype=bool)
        pairs, codes = np.unique(self.codes * len(other.names) + other.codes, return_inverse=True)
        both = [(self.names[pair // len(other.names)], other.names[pair % len(other.names)]) for pair in pairs]
        clash = [bool(a and b) and not same_currency(a, b) for a, b in both]
        names = [a if clashes else max(a, b, key=len) for (a, b), clashes in zip(both, clash, strict=True)]
        return CurrencyMarks(names, codes), np.array(clash, dtype=bool)[codes]


@dataclass(frozen=True)
class Exchange:
    main: str | None
    rates: Mapping[str, float | ByYear]

    def is_main(self, mark: str) -> bool:
        return mark not in self.rates and (not mark or (self.main is not None and same_currency(mark, self.main)))

    def key(self, mark: str) -> str | None:
        """The entry of `exchange` that converts a mark. A shared sign such as $ must fit just one."""
        keys = [mark] if mark in self.rates else [key for key in self.rates if same_currency(mark, key)]
        return keys[0] if len(keys) == 1 and not self.is_main(mark) else None

    def unknown(self, marks: CurrencyMarks) -> Mask:
        return marks.among({name for name in marks.names if not (self.is_main(name) or self.key(name))})

    def factors(self, table: Table, marks: CurrencyMarks, years: NDArray[np.int64], needed: Mask) -> Array:
        """Each row's rate at its own year. One that is missing is an error where `needed`, and otherwise NaN."""
        factors = np.ones(years.size)
        for key, rate in self.rates.items():
            rows = marks.among({name for name in marks.names if self.key(name) == key})
            if not isinstance(rate, dict):
                factors[rows] = rate
                continue
            present, codes = np.unique(years[rows], return_inverse=True)
            factors[rows] = np.array([rate.get(year, np.nan) for year in present.tolist()])[codes]
            if (lacking := rows & needed & np.isnan(factors)).any():
                raise InputError(
                    f"{table.name(table.rows[lacking])}: `exchange` has no rate for {quoted(key)} in "
                    f"{listed(np.unique(years[lacking]))}; add it"
                )
        return factors


def currency_columns(table: Table) -> list[str]:
    """The columns that seem to give each row's currency."""
    samples = {name: column.pick(column.codes[:200]) for name, column in table.columns.items()}
    return [
        name
        for name, column in table.columns.items()
        if holds_currencies(column.name, [value for value in samples[name] if not is_missing(value)])
    ]


def read_currencies(
    table: Table, options: AmountOptions, numbers: Mapping[str, Numbers], losses: Mask
) -> tuple[Exchange, dict[str, CurrencyMarks], list[Fault]]:
    """The rates, the currency of each of the columns `numbers`, and the rows in a currency that has no rate."""
    found = [name for name in currency_columns(table) if name not in numbers and options.currency_column is None]
    columns = [name for name in found if is_usual_currency(table.columns[name].name)]
    if isinstance(options.currency_column, str):
        columns = [options.currency_column]
    elif options.exchange and not columns and len(found) == 1:
        columns = found
        table.notes.append(f"{quoted(table.columns[found[0]].name)} was taken for the `currency_column`")
    shown = {name: CurrencyMarks.of_column(table.columns[name]) for name in columns}
    shown[options.amount] = CurrencyMarks.of_numbers(numbers[options.amount])
    uses = sum((shown[name].uses(losses) for name in (options.amount, *columns)), Counter[str]())
    exchange = _exchange(options, uses)
    of_row, faults = shown[options.amount], []
    for name in columns:
        of_row, clash = of_row.merged(shown[name])
        faults.append(Fault("other-currency", clash, name, "and the amount show different currencies", _CONVERTED))
    marks = {
        name: CurrencyMarks.of_numbers(each).merged(of_row)[0] for name, each in numbers.items() if name not in shown
    }
    unknown = exchange.unknown(of_row)
    for name, own in (shown | marks).items():
        if (rows := exchange.unknown(own) & (unknown if name in shown else ~unknown)).any():
            remedy = _add_rates(own.uses(rows))
            if name in columns:
                remedy += f". {_CONVERTED}"
            problem = f"shows a currency other than {quoted(exchange.main or 'those of exchange')}"
            faults.insert(0, Fault("other-currency", rows, name, problem, remedy))
    _flag_unused_rates(table, exchange, of_row, columns)
    for name in found if not columns else ():
        _flag_unseen(table, name, exchange.main, losses & of_row.among({""}))
    return exchange, {options.amount: of_row, **marks}, faults


def _exchange(options: AmountOptions, uses: Counter[str]) -> Exchange:
    """The reporting currency is the stated one, or one with the rate 1, or that of most rows that have no rate."""
    rates = dict(options.exchange)
    plain = [(mark, count) for mark, count in uses.items() if not any(same_currency(mark, key) for key in rates)]
    at_par = [key for key, rate in rates.items() if rate == 1]
    main = as_currency(options.currency) if options.currency else at_par[0] if at_par else None
    if main is None and plain:
        main = main_currency(plain)
    if main and rates.pop(main, 1) != 1:
        raise InputError(f"`exchange` converts into `currency`, so {quoted(main)} itself takes no rate; remove it")
    return Exchange(main, rates)


def _add_rates(uses: Counter[str]) -> str:
    example = key_path(uses.most_common(1)[0][0][:20])
    return f"To convert them, give each currency its rate, as in exchange = {{ {example} = ... }}"


def _flag_unused_rates(table: Table, exchange: Exchange, marks: CurrencyMarks, columns: Sequence[str]) -> None:
    if not exchange.rates or not table.rows.size:
        return
    if not any(map(exchange.key, marks.uses(np.ones(table.rows.size, dtype=bool)))):
        table.alerts.append("`exchange` converts no row, since none shows one of its currencies; set `currency_column`")
    elif columns and (unmarked := marks.among({""})).any():
        table.alerts.append(f"{table.describe(unmarked, columns[0], 'is blank')}, so the amount was not converted")


def _flag_unseen(table: Table, name: str, main: str | None, rows: Mask) -> None:
    """Such a column does not stop the run: it may tell of the original currency of amounts that are converted."""
    marks = CurrencyMarks.of_column(table.columns[name])
    if not (uses := marks.uses(rows)):
        return
    main = main or main_currency(uses.items())
    if (others := rows & marks.among({mark for mark in uses if not same_currency(mark, main)})).any():
        table.alerts.append(
            f"{table.describe(others, name, f'shows a currency other than {quoted(main)}')}, and the amounts were "
            "added as they stand. To convert them, name it as `currency_column` and give `exchange`; "
            "if they are converted already, set currency_column = false"
        )
