"""Reading a register into each cell's losses: exchange, recoveries, the event's sum, and inflation, in that order."""

import datetime
import hashlib
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from opbayes.domains import Array
from opbayes.errors import InputError, ModelWarning
from opbayes.messages import at, counted, figure, listed
from opbayes.registers.amounts import sign_advice
from opbayes.registers.faults import nothing_left
from opbayes.registers.groups import Key, RowGroup, group_rows
from opbayes.registers.keys import ByYear, RegisterOptions
from opbayes.registers.period import Period, coverage_alerts
from opbayes.registers.register import ROUNDING, Bookings, Events, Floor, Ledger, Register, reconciled
from opbayes.registers.rows import Rows, flag_lost_cells, read_rows
from opbayes.sections import parse
from opbayes.tables.dates import Days
from opbayes.tables.numbers import sum_by
from opbayes.tables.table import Codes, Mask

_LAST = 10**9  # added to a placeholder, so that any real date of its event comes first


@dataclass(frozen=True)
class _Sums:
    """One entry for each event of the sound rows."""

    days: Days
    within: Mask
    net: Array  # 0 where its rows cancel
    rows: Codes  # their number
    leading: Codes  # the position in the table of the row that names its cell


def read_register(
    source: object,
    *,
    amount: str,
    date: str | None = None,
    years: tuple[int, int] | None = None,
    by: str | Sequence[str] = (),
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    currency: str | None = None,
    currency_column: str | bool | None = None,
    skip: str | Sequence[str] = (),
    event: str | None = None,
    recoveries: str | None = None,
    insurance_recoveries: str | None = None,
    exchange: Mapping[str, float | Mapping[int, float]] | None = None,
    inflation: float | Mapping[int, float] | None = None,
    collected_from: float | None = None,
    period: tuple[datetime.date | str, datetime.date | str] | None = None,
    year_starts: int = 1,
    sign: int = 1,
    amount_in_text: bool = False,
) -> Register:
    """Read loss events from a text file, a workbook or Parquet; a pandas, polars or Arrow table; or a list of these.

    `amount`, `date` and `by` name columns, and `years` is the first and last year of collection. The other arguments
    are the keys of a model file's `[losses]`. Each of the register's `notes` is also raised as a ModelWarning.
    """
    keys = {key: value for key, value in locals().items() if key != "source" and (value is not None or key == "amount")}
    options = parse(RegisterOptions, keys)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("the list of files is empty; name at least one")
    with at(Path(sources[0]).name if len(sources) == 1 and isinstance(sources[0], str | os.PathLike) else "the table"):
        register = load_register(sources, options).register()
    for note in register.notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return register


def load_register(sources: Sequence[object], options: RegisterOptions, expected: Iterable[str] = ()) -> Ledger:
    return build_ledger(read_rows(sources, options, expected), options, options.collection)


def build_ledger(rows: Rows, options: RegisterOptions, period: Period | None) -> Ledger:
    table, years = rows.table, period.years if period else ()
    dated = period if options.date else None
    factors = _price_factors(options.inflation, years)
    sums, bookings, changes = _sum_events(rows, options, dated)
    is_loss = sums.within & (sums.net > 0)
    _check_losses(rows, options, sums, dated)
    event_years = dated.year_of(sums.days) if dated else np.zeros_like(sums.days)
    amounts = np.where(is_loss, sums.net, 0.0)
    if options.inflation is not None:
        amounts[is_loss] *= factors[event_years[is_loss] - years[0]]
    changes["recovered"] = -sums.net[sums.within & ~is_loss].sum()
    changes["inflation"] = (amounts - sums.net)[is_loss].sum()
    fates = {"outside_years": ~sums.within}
    if options.event or options.recoveries:
        fates["recovered"] = sums.within & ~is_loss
    computed = options.event or options.recoveries or options.exchange or options.inflation
    groups, events = _group_events(rows, options.by, sums), {}
    flag_lost_cells(rows, options.by, groups)
    for key, group in groups.items():
        losses = group.rows[is_loss[group.rows]]
        losses = np.sort(sums.days[losses] * is_loss.size + losses) % is_loss.size  # by day, then in the file's order
        left_out = {fate: int(sums.rows[group.rows] @ which[group.rows]) for fate, which in fates.items()}
        events[key] = Events(
            amounts[losses], event_years[losses], sums.rows[losses], left_out, ROUNDING * bool(computed)
        )
    tally = {fate: int(sums.rows @ which) for fate, which in {"within_years": is_loss, **fates}.items()}
    written = options.sign * np.nansum(rows.amounts.values[options.amount])
    used = sum(cell.amounts.sum() for cell in events.values())
    return Ledger(
        years=years,
        cells=tuple(group.name for group in groups.values() if options.by),
        rows=table.tally(**tally, skipped=int((~rows.sound).sum())),
        skipped=rows.skipped,
        footer_rows=table.numbers(table.footer_rows),
        reading=table.reading,
        notes=(*table.alerts, *table.notes),
        sha256=_digest(table.hashes),
        _events=events,
        shares=tuple(period.shares.tolist()) if period else (),
        reconciliation=reconciled(written, changes, used),
        _floor=_lowest_threshold(options.collected_from, factors, years),
        period=dated,
        bookings=bookings,
        alerts=tuple(table.alerts),
        hashes=table.hashes,
    )


def _sum_events(
    rows: Rows, options: RegisterOptions, period: Period | None
) -> tuple[_Sums, Bookings | None, dict[str, float]]:
    """The events, the rows as they were booked, and what each step so far adds to the file's total."""
    sound = np.flatnonzero(rows.sound)
    codes, days = np.arange(sound.size), rows.days[sound]
    if rows.events is not None:
        present, codes = np.unique(rows.events[sound], return_inverse=True)
        days = np.full(present.size, 2 * _LAST)
        np.minimum.at(days, codes, (rows.days + _LAST * rows.placeholders)[sound])
        days %= _LAST
    within = period.holds(days) if period else np.ones(days.size, dtype=bool)
    counting = np.zeros_like(rows.sound)
    counting[sound] = within[codes]
    row_years = period.year_of(rows.days) if period else rows.days
    if period and rows.placeholders.any():  # such a row is converted and booked in its event's year
        row_years[sound] = np.where(rows.placeholders[sound], period.year_of(days)[codes], row_years[sound])
    needed = counting | (rows.sound & period.holds(rows.days)) if period and rows.events is not None else counting
    gross, recovered, insured = (
        rows.amounts.converted(rows.table, name, row_years, needed)
        for name in (options.amount, options.recoveries, options.insurance_recoveries)
    )
    written = np.nan_to_num(rows.amounts.values[options.amount])
    net, turnover = (sum_by(codes, each[sound]) for each in (gross - recovered, np.abs(gross) + np.abs(recovered)))
    net = np.where(np.abs(net) > 1e-12 * turnover, net, 0)
    leading = sound
    if rows.events is not None:
        leading = sound[_leading_rows(codes, np.where(np.isnan(gross), written, gross)[sound], rows.assigned[sound])]
    changes = {
        "sign": (1 - options.sign) * written.sum(),
        "skipped": -written[~rows.sound].sum(),
        "outside_years": -written[rows.sound & ~counting].sum(),
        "exchange": (gross - written)[counting].sum(),
        "recoveries": -recovered[counting].sum(),
    }
    bookings = None
    if period:
        known = ~np.isnan(booked := (gross - recovered - insured)[sound])
        whole = tuple(year for year, share in zip(period.years, period.shares, strict=True) if share == 1)
        bookings = Bookings(row_years[sound][known], codes[known], booked[known], whole)
    return _Sums(days, within, net, np.bincount(codes), leading), bookings, changes


def _leading_rows(codes: Codes, sizes: Array, assigned: Mask) -> Codes:
    """For each event, numbered from 0 without gaps, its largest row among those that name a cell."""
    order = np.lexsort((-sizes, ~assigned, codes))
    return order[np.flatnonzero(np.diff(codes[order], prepend=-1))]


def _check_losses(rows: Rows, options: RegisterOptions, sums: _Sums, period: Period | None) -> None:
    """Stop or flag where few events are losses within the years."""
    table, is_loss = rows.table, sums.within & (sums.net > 0)
    gains, advice = sums.within & (sums.net < 0), sign_advice(rows.amounts.values[options.amount], options.sign)
    if advice and gains.any() and not is_loss.any():
        raise InputError(f"no event nets to a loss. {advice}")
    could_count = ~rows.sound & ((rows.days == 0) | period.holds(rows.days) if period else True)
    if could_count.any() and not is_loss.any():
        raise nothing_left(table, [fault.among(could_count) for fault in rows.faults])
    if (recovered := sums.within & ~is_loss).any():
        note = f"{counted(int(recovered.sum()), 'event')} counted as recovered and not as a loss"
        note += f" (at {table.name(np.sort(table.rows[sums.leading[recovered]]))})"
        if gains.any():
            note += f"; {gains.sum():,} net to less than nothing, by {figure(-sums.net[gains].sum())} in all"
        most = 2 * recovered.sum() > sums.within.sum()
        (table.alerts if most else table.notes).append(". ".join(filter(None, [note, advice])))
    if period:
        table.alerts += coverage_alerts(period, sums.days, "period" if options.period else "years")


def _group_events(rows: Rows, by: Sequence[str], sums: _Sums) -> dict[Key, RowGroup]:
    """The cells, each with the numbers of its events in place of rows."""
    event_at = np.full(rows.sound.size, -1)
    event_at[sums.leading] = np.arange(sums.leading.size)
    groups = group_rows(rows.table, by, event_at >= 0)
    return {key: RowGroup(group.name, np.sort(event_at[group.rows])) for key, group in groups.items()}


def _digest(hashes: Sequence[str | None]) -> str | None:
    """Of several files, the hash of their hashes."""
    if len(hashes) == 1:
        return hashes[0]
    return None if None in hashes else hashlib.sha256("".join(map(str, hashes)).encode()).hexdigest()


def _price_factors(inflation: float | ByYear | None, years: Sequence[int]) -> Array:
    """What brings each year's amounts to the last year's prices."""
    if not isinstance(inflation, dict):
        return (1.0 + (inflation or 0)) ** np.arange(len(years), dtype=float)[::-1]
    if missing := [year for year in years if year not in inflation]:
        raise InputError(f"`inflation` has no index for {listed(missing)}; add one for each year of collection")
    return inflation[years[-1]] / np.array([inflation[year] for year in years])


def _lowest_threshold(collected_from: float | None, factors: Array, years: Sequence[int]) -> Floor:
    if not collected_from:
        return Floor()
    reason = f"losses were collected from {figure(collected_from)}"
    if (most := float(factors.max(initial=1))) > 1:
        reason += f", which in {years[int(factors.argmax())]} was worth {most:.4g} times as much as in {years[-1]}"
    return Floor(collected_from * most, reason)
