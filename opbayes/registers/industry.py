"""The tables of industry counts and losses."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from opbayes.domains import Array
from opbayes.names import fold
from opbayes.registers.amounts import read_amounts, size_faults
from opbayes.registers.faults import Fault, copies, settle_faults
from opbayes.registers.groups import label
from opbayes.registers.headers import holds_currencies
from opbayes.registers.keys import IndustryCounts, IndustryLosses
from opbayes.registers.side_table import Context, SideTable
from opbayes.tables.layout import Request
from opbayes.tables.numbers import require_numbers
from opbayes.tables.table import Codes, Mask, Table

BY_HAND = "state the cell's prior by hand"


def _banks(table: Table, name: str) -> Codes:
    """A number for each row's bank, however its name is spelt."""
    column = table.columns[name]
    return np.unique([fold(label(value)) for value in column.values], return_inverse=True)[1][column.codes]


class CountTable(SideTable):
    section = "industry.counts"

    def __init__(self, spec: IndustryCounts, context: Context) -> None:
        self._spec = spec
        super().__init__(
            spec, context, Request([spec.bank, spec.count, *filter(None, [spec.volume])], money=[spec.count])
        )

    def _read(self) -> None:
        spec, table = self._spec, self.table
        table.refuse(table.columns[spec.bank].missing(), spec.bank, "is blank")
        self._banks = _banks(table, spec.bank)
        self._counts = require_numbers(table, spec.count, spec.decimal)
        table.refuse((self._counts < 0) | (self._counts % 1 != 0), spec.count, "is not a whole number, 0 or more")
        self._volumes = np.ones(table.rows.size)
        if spec.volume:
            self._volumes = require_numbers(table, spec.volume, spec.decimal, scales=True)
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
        columns = [name for name in (spec.bank, spec.amount, spec.currency_column) if isinstance(name, str)]

        def also(name: str, sample: Sequence[object]) -> bool:
            return spec.currency_column is None and holds_currencies(name, sample)

        super().__init__(spec, context, Request(columns, money=[spec.amount], also=also))

    def _read(self) -> Mask:
        spec, table = self._spec, self.table
        spec.require_flat_rates()
        amounts = read_amounts(table, spec)
        self._banks = _banks(table, spec.bank)
        faults = [*size_faults(table, spec, amounts), *amounts.faults]
        faults += [Fault("unassigned", table.columns[key].missing(), key, "is blank") for key in (spec.bank, *spec.by)]
        if "duplicate" in spec.skip:
            faults.append(copies(table, spec.amount))
        self._sound, self.skipped = settle_faults(table, faults, spec.skip, amounts.values[spec.amount])
        self._amounts = amounts.converted(table, spec.amount, np.zeros_like(table.rows), self._sound)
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

    def _fates(self) -> dict[str, Mask]:
        below = self._below & ~self.used
        unused = self._sound & ~self.used & ~below
        return {"used": self.used, "below_threshold": below, "unused": unused, "skipped": ~self._sound}
