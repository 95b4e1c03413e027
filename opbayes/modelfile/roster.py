"""Which cells a bank has, and how the register's rows and money are shared among them."""

from collections.abc import Mapping

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.basel import BASEL_CELLS, SEPARATOR, cell_key
from opbayes.errors import InputError
from opbayes.messages import counted, listed, nearest, quoted
from opbayes.modelfile.schema import ModelFile
from opbayes.names import tidy
from opbayes.registers import reconciliation
from opbayes.registers.register import Ledger
from opbayes.tables import limits


def cell_names(model: ModelFile, register: Ledger | None) -> list[str]:
    """Basel's cells if asked for, then the model file's, then the register's if there are defaults for them."""
    named: dict[tuple[str, ...], str] = {}
    for name in model.cells:
        if not tidy(name):
            raise InputError("cells: a cell's name is blank; give it one")
        if named.setdefault(cell_key(name), name) != name:
            raise InputError(f"cells: {quoted(named[cell_key(name)])} and {quoted(name)} are one cell; merge them")
    has_defaults = model.defaults.frequency is not None or model.defaults.severity is not None
    if model.basel and not has_defaults:
        raise InputError("basel: the 56 cells need [defaults.frequency] or [defaults.severity]; add them")
    found = register.cells if register and has_defaults else ()
    if model.basel and register and register.rows["within_years"] and not any(map(_is_basel, found)):
        raise InputError("basel: no row of [losses] lies in a Basel cell; set `by` to its business line and event type")
    names = {cell_key(name): name for name in BASEL_CELLS if model.basel} | named
    for name in found:
        names.setdefault(cell_key(name), name)
    if not names:
        raise InputError("has no cells; add [cells.NAME.frequency] or [cells.NAME.severity]")
    limits.require_at_most(limits.CELLS, len(names), "cells", "split the model file")
    return list(names.values())


def roster_alerts(model: ModelFile, register: Ledger, cells: Mapping[str, BankCell]) -> list[str]:
    """Flag cells without rows and rows without cells, which is what a misspelt name leads to."""
    if not (model.losses and model.losses.by):
        return []
    notes = []
    named = set(map(cell_key, model.cells))
    unclaimed = [name for name in register.cells if cell_key(name) not in named]
    for name in model.cells:
        inputs = cells[name].inputs
        parts = filter(None, (inputs["frequency"], inputs["severity"]))
        if _tally(cells[name])["total"] or all(part["data"] != "table" for part in parts):
            continue
        # Internal and external fraud are similar names, but neither is a slip for the other.
        others = [other for other in unclaimed if not (_is_basel(name) and _is_basel(other))]
        if similar := nearest(name, others, cutoff=0.75) or _nearest_spelt_out(name, others):
            notes.append(f"cell {quoted(name)} matches no row, while {quoted(similar)} does; check the spelling")
        elif not _is_basel(name):
            notes.append(f"cell {quoted(name)} matches no row, so it counts as having had no loss")
    if left := _without_model(register, cells):
        rows = sum(_rows_of(register, name) for name in left)
        notes.append(f"{counted(rows, 'row')} in no cell of the model file: {listed(map(quoted, left))}")
    return notes


def account_for_rows(register: Ledger, cells: Mapping[str, BankCell]) -> dict[str, int]:
    """What became of every row."""
    tallies = [_tally(cells[name]) for name in _accountable(register, cells)]
    counts = {kind: sum(rows[kind] for rows in tallies) for kind in ("used", "below_threshold", "overridden")}
    counts["no_cell"] = sum(_rows_of(register, name) for name in _without_model(register, cells))
    return {"total": 0, **counts} | {kind: number for kind, number in register.rows.items() if kind != "within_years"}


def account_for_money(register: Ledger, cells: Mapping[str, BankCell], thresholds: Mapping[str, float]) -> JsonDict:
    """The register's reconciliation, carried on to what the models saw."""
    unmodelled = sum(register.events(name).amounts.sum() for name in _without_model(register, cells))
    changes, used = {"no_cell": -unmodelled, "overridden": 0.0, "below_threshold": 0.0}, 0.0
    for name in _accountable(register, cells):
        events = register.events(name)
        if _tally(cells[name])["overridden"]:
            changes["overridden"] -= events.amounts.sum()
        else:
            changes["below_threshold"] -= events.amounts[~events.at_or_above(thresholds[name])].sum()
            used += events.above(thresholds[name]).amounts.sum()
    return reconciliation.continued(register.reconciliation, changes, used)


def _accountable(register: Ledger, cells: Mapping[str, BankCell]) -> list[str]:
    """Where all cells see the whole table, a row is used if any of them uses it."""
    if register.cells:
        return list(cells)
    return [max(cells, key=lambda name: (_tally(cells[name])["used"], _tally(cells[name])["below_threshold"]))]


def _tally(cell: BankCell) -> dict[str, int]:
    return cell.inputs["rows"] or {}


def _rows_of(register: Ledger, cell: str) -> int:
    return int(register.events(cell).rows.sum())


def _without_model(register: Ledger, cells: Mapping[str, BankCell]) -> list[str]:
    keys = set(map(cell_key, cells))
    return [name for name in register.cells if cell_key(name) not in keys]


def _nearest_spelt_out(name: str, others: list[str]) -> str | None:
    """The nearest name once abbreviations are spelt out."""
    spelt = {SEPARATOR.join(cell_key(other)): other for other in others}
    return spelt.get(nearest(SEPARATOR.join(cell_key(name)), spelt, cutoff=0.75) or "")


def _is_basel(name: str) -> bool:
    return SEPARATOR.join(cell_key(name)) in BASEL_CELLS
