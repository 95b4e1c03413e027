"""The tables of industry counts and losses."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.names import fold
from opbayes.registers.amounts import Fault, currency_columns, read_amounts, settle_faults
from opbayes.registers.groups import label
from opbayes.registers.keys import IndustryCounts, IndustryLosses
from opbayes.registers.side_table import Context, SideTable
from opbayes.tables.numbers import require_numbers
from opbayes.tables.table import Mask, Table

BY_HAND = "state the cell's prior by hand"


def _banks(table: Table, name: str) -> Any:
    """A number for each row's bank, however its name is spelt."""
    column = table.columns[name]
    return np.unique([fold(label(value)) for value in column.values], return_inverse=True)[1][column.codes]


class CountTable(SideTable):
    section = "industry.counts"

    def __init__(self, spec: IndustryCounts, context: Context) -> None:
        self._spec = spec
        super().__init__(spec, context, [spec.bank, spec.count, *filter(None, [spec.volume])])

    def _read(self) -> None:
        spec, table = self._spec, self.table
        table.refuse(table.columns[spec.bank].blank(), spec.bank, "is blank")
        self._banks = _banks(table, spec.bank)
        self._counts = require_numbers(table, spec.count, spec.decimal)
        table.refuse((self._counts < 0) | (self._counts % 1 != 0), spec.count, "is not a whole number, 0 or more")
        self._volumes = np.ones(table.rows.size)
        if spec.volume:
            self._volumes = require_numbers(table, spec.volume, spec.decimal)
            table.refuse(self._volumes <= 0, spec.volume, "is not above 0")

    @property
    def has_volumes(self) -> bool:
        return bool(self._spec.volume)

    def take(self, cell: str) -> tuple[Array, Array, NDArray[np.intp]]:
        """The counts of the cell's rows, their volumes, and a number for each row's bank."""
        rows = self.require_rows(cell, BY_HAND)
        self.used[rows] = True
        return self._counts[rows], self._volumes[rows], self._banks[rows]


class LossTable(SideTable):
    section = "industry.losses"

    def __init__(self, spec: IndustryLosses, context: Context) -> None:
        self._spec = spec
        wanted, optional = currency_columns(spec.currency_column)
        self._currency_columns = wanted + optional
        super().__init__(spec, context, [spec.bank, spec.amount, *wanted], optional=optional)

    def _read(self) -> Mask:
        spec, table = self._spec, self.table
        self._banks = _banks(table, spec.bank)
        self._amounts, faults = read_amounts(
            table, spec.amount, decimal=spec.decimal, currency=spec.currency, columns=self._currency_columns
        )
        faults += [Fault("unassigned", table.columns[name].blank(), name, "is blank") for name in (spec.bank, *spec.by)]
        self._sound, self._skipped = settle_faults(table, faults, spec.skip)
        self._below = np.zeros(table.rows.size, dtype=bool)
        return self._sound

    @property
    def threshold(self) -> float:
        return self._spec.threshold

    def take(self, cell: str, threshold: float) -> tuple[Array, NDArray[np.intp]]:
        """The cell's losses at or above `threshold`, and a number for each one's bank."""
        rows = self.require_rows(cell, BY_HAND)
        self._below[rows[self._amounts[rows] < threshold]] = True
        rows = rows[self._amounts[rows] >= threshold]
        self.used[rows] = True
        return self._amounts[rows], self._banks[rows]

    def account(self) -> dict[str, Any]:
        below = self._below & ~self.used
        counts = {"used": self.used, "below_threshold": below, "unused": self._sound & ~self.used & ~below}
        counts["skipped"] = ~self._sound
        return self.table.account(**{kind: int(rows.sum()) for kind, rows in counts.items()}) | {
            "skipped": self._skipped
        }
