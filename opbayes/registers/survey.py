"""Reading an unknown register in full, to settle the keys that its first rows cannot."""

from pathlib import Path

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import AmbiguityError, counted, quoted
from opbayes.registers.exchange import CurrencyMarks, currency_columns
from opbayes.registers.faults import SKIPS, remedies_for
from opbayes.registers.guess import Guess, guess_columns
from opbayes.registers.headers import names_event, unit_in
from opbayes.registers.keys import RegisterOptions
from opbayes.registers.ledger import build_ledger
from opbayes.registers.period import apparent_period
from opbayes.registers.register import Ledger
from opbayes.registers.rows import Rows, id_columns, read_rows, shared_ids
from opbayes.tables.currencies import main_currency, same_currency


def survey(path: Path) -> tuple[Guess, Ledger, list[str]]:
    """The keys; the register with every bad row skipped, and all currencies at par; and what would read such rows."""
    guess = guess_columns(path)
    rows, options = _read(path, guess)
    first_keys = dict(guess.keys)
    _find_events(rows, guess)
    _find_currencies(rows, guess, options.amount)
    if guess.keys != first_keys:
        rows, options = _read(path, guess)
    period = apparent_period(rows.days[rows.sound & ~rows.placeholders]) if options.date else None
    ledger = build_ledger(rows, options, period)
    if not ledger.rows["within_years"]:
        raise InputError(f"holds no loss in {quoted(options.amount)}; start from `opbayes init DIR` instead")
    return guess, ledger, remedies_for(rows.faults)


def _read(path: Path, guess: Guess) -> tuple[Rows, RegisterOptions]:
    """The rows under some reading. The keys that the user must settle are added to the doubts."""
    while True:
        skip = [kind for kind in SKIPS if kind != "duplicate"]
        options = RegisterOptions.model_construct().model_copy(update={**guess.keys, "skip": skip})
        try:
            return read_rows([path], options), options
        except AmbiguityError as error:
            guess.doubts[error.key], guess.keys[error.key] = str(error), error.choices[0]


def _find_events(rows: Rows, guess: Guess) -> None:
    """Set `event` where rows plainly share one, and otherwise suggest it."""
    table = rows.table
    ids = sorted(id_columns(table), key=lambda name: not names_event(table.columns[name].name))
    if not ids:
        return
    column, copies = table.columns[ids[0]], np.isin(table.rows, table.copies)
    shared = shared_ids(column, ~copies)
    # The number of a claim or a case may start anew each year, so its rows must also share their date.
    pairs = np.unique(np.stack([column.codes[shared], rows.days[shared]]), axis=1)
    if shared.any() and (names_event(column.name) or np.unique(pairs[0]).size == pairs.shape[1]):
        guess.keys["event"] = column.name
        guess.others["event"] = [table.columns[name].name for name in ids[1:]]
        return
    found = f"{counted(int(shared.sum()), 'row')} share an ID with another date" if shared.any() else ""
    none = (
        'only identical rows share one, and skip = ["duplicate"] leaves those out' if copies.any() else "no ID repeats"
    )
    guess.hints["event"] = column.name, f"sums the rows of each ID; {found or none}"


def _find_currencies(rows: Rows, guess: Guess, amount: str) -> None:
    table, marks = rows.table, rows.amounts.marks[amount]
    columns = [name for name in currency_columns(table) if name != amount]
    shown = CurrencyMarks.of_column(table.columns[columns[0]]) if columns else marks
    uses = shown.uses(np.abs(rows.amounts.values[amount]) > 0)
    if columns and unit_in(amount):  # the amounts are converted, and the column tells from what
        guess.keys["currency_column"] = False
    elif uses:
        main = main_currency(uses.items())
        guess.keys |= {"currency_column": table.columns[columns[0]].name} if columns else {}
        if others := [mark for mark, _ in uses.most_common() if not same_currency(mark, main)]:
            guess.keys |= {"currency": main, "exchange": dict.fromkeys(others, 1.0)}
            converted = "; if the amounts are converted already, set currency_column = false instead" * bool(columns)
            guess.doubts["exchange"] = f"what one of each is worth in {quoted(main)}{converted}"
