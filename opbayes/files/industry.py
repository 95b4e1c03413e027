"""The tables of industry counts and losses, and a cell's prior from them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from opbayes.errors import InputError
from opbayes.files.amounts import Fault, currency_columns, read_amounts, settle_faults
from opbayes.files.messages import quoted
from opbayes.files.schema import IndustryCounts, IndustryLosses
from opbayes.files.side_table import Context, SideTable
from opbayes.files.tables.groups import label
from opbayes.files.tables.numbers import require_numbers
from opbayes.files.tables.table import Mask, Table
from opbayes.sources.basel import fold
from opbayes.sources.industry import IndustryFit, fit_mu_prior, fit_rate_prior, fit_tail_index_prior

_BY_HAND = "state the cell's prior by hand"
# Flag a smallest loss that would lie this improbably far above the threshold.
_IMPROBABLE_GAP = 1e-6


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

    def fit(self, cell: str, family: str, keys: Mapping[str, Any], method: Any) -> tuple[IndustryFit, list[str]]:
        with self.at():
            rows = self.require_rows(cell, _BY_HAND)
            fit = fit_rate_prior(self._counts[rows], self._volumes[rows], banks=self._banks[rows], method=method)
        self.used[rows] = True
        if bool(self._spec.volume) == ("volumes" in keys or "next_volume" in keys):
            return fit, []
        if self._spec.volume:
            return fit, ["The industry's rate is per unit of volume, and the cell has no volumes, so it counts as 1."]
        return fit, ["The industry's rate is per bank and year, but the cell's is per unit of volume."]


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

    def fit(self, cell: str, family: str, keys: Mapping[str, Any], method: Any) -> tuple[IndustryFit, list[str]]:
        threshold = max(keys.get("threshold", 0), self._spec.threshold)
        if family != "pareto" and (family != "lognormal" or threshold > 0):
            raise InputError(
                f"industry losses give a prior for a Pareto, or for a lognormal where neither the cell nor the table "
                f"has a threshold, and not for this {quoted(family)} severity; {_BY_HAND}"
            )
        with self.at():
            rows = self.require_rows(cell, _BY_HAND)
            self._below[rows[self._amounts[rows] < threshold]] = True
            rows = rows[self._amounts[rows] >= threshold]
            self.used[rows] = True
            amounts, banks = self._amounts[rows], self._banks[rows]
            if family == "lognormal":
                return fit_mu_prior(amounts, banks=banks, method=method), []
            fit = fit_tail_index_prior(amounts, threshold=threshold, banks=banks, method=method)
        # Under a Pareto law, the gap below the smallest loss takes this share of all log excesses.
        logs = np.log(amounts / threshold)
        if (1 - min(logs.size * logs.min() / logs.sum(), 1)) ** (logs.size - 1) > _IMPROBABLE_GAP:
            return fit, []
        return fit, [
            f"The smallest industry loss, {amounts.min():g}, lies far above the threshold {threshold:g}, which biases "
            "the tail index; if the industry reports only larger losses, set `threshold` in [industry.losses]."
        ]

    def account(self) -> dict[str, Any]:
        below = self._below & ~self.used
        counts = {"used": self.used, "below_threshold": below, "unused": self._sound & ~self.used & ~below}
        counts["skipped"] = ~self._sound
        return self.table.account(**{kind: int(rows.sum()) for kind, rows in counts.items()}) | {
            "skipped": self._skipped
        }
