"""The figures of the results, in one list for a cell and one for the bank.

The terminal, the report, the workbook, `to_xarray` and the coverage table all read these lists. To add a figure, put
its value in the results, and its key and label here. Its error, if it has one, goes beside it as `<key>_error`.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from opbayes.records import Json

Output = Literal["terminal", "report", "workbook", "xarray", "coverage"]


@dataclass(frozen=True)
class Figure:
    """One printed number. The lists say what it is called, and `read` fills in the last four fields.

    key: its place in the results, as in "total.independent"; for a cell's figure, from the cell.
    label: may hold {level}, and a copula's {family}, or {Family} with its capital letter.
    terminal, report, workbook, xarray, coverage: its label there, where that differs. "" leaves it out.
    own_error: its error is always printed, in a place of its own. A table has one such figure. Any other error is
        printed beside its value, where it touches the printed digits.
    form: a "rough" amount has no fifth digit, and a "share" is printed in per cent.
    optional: it is left out where it is null, and not shown as a dash.
    level: that of the capital to which it belongs, if any.
    check: the one that covers it, if any.
    """

    key: str
    label: str
    terminal: str | None = None
    report: str | None = None
    workbook: str | None = None
    xarray: str | None = None
    coverage: str | None = None
    own_error: bool = False
    form: Literal["amount", "rough", "share"] = "amount"
    optional: bool = False
    level: float | None = None
    value: float | None = None
    error: float | None = None
    check: str | None = None

    @property
    def table(self) -> str:
        """The table that shows it: "insurance", "study", "standardised", or else "capital"."""
        first = self.key.partition(".")[0]
        return "insurance" if ".net." in self.key else first if first in ("study", "standardised") else "capital"

    def read(self, record: Mapping[str, Json], output: Output) -> Figure | None:
        """With its value, and its label in that output. None where the record lacks it, or the output leaves it out."""
        default = self.key.removeprefix("capital.").replace(".", "_") if output == "xarray" else self.label
        label = default if getattr(self, output) is None else getattr(self, output)
        *steps, name = self.key.split(".")
        holder, level = record, None
        for step in steps:
            holder = holder.get(step) or {}
            level = holder.get("level", level)
        if not label or name not in holder or (holder[name] is None and (self.optional or output == "coverage")):
            return None
        value, error = as_number(holder[name]), as_number(holder.get(f"{name}_error"))
        if error is None and name == "var" and "interval" in holder and value is not None and math.isfinite(value):
            error = max(abs(float(end) - value) for end in holder["interval"])  # a simulated VaR
        family = holder.get("family", "")
        label = label.format(level=f"{100 * (level or 0):.10g}%", family=family, Family=family.replace("gau", "Gau"))
        return replace(self, label=label, level=level, value=value, error=error, check=_check(record, self.key))


# Labels come in the order of the fields: the workbook's, which is the default, the terminal's, and the report's.
# A `_group` is a row of the coverage table alone: a chart, or what the `_member`s after it print.
_group = partial(Figure, terminal="", report="", workbook="", xarray="")
_member = partial(Figure, coverage="")

_PAID, _RECOGNISED = "Expected payment in a year", "Recognised, with the relief held to 20% as in Basel II"
_MODEL = (
    ("log_marginal_likelihood", "Log marginal likelihood"),
    ("credibility_weights", "Credibility weights"),
    ("sources", "The chart of the three sources"),
    ("other_sources", "The charts of the sources of other parameters"),
    ("estimator_path", "The estimators as observations arrive"),
)
_STUDY = (
    _member("study.stated_var", "VaR with the stated tail", "Stated"),
    _member("study.averaged_var", "VaR with the averaged tail", "Averaged", "With the averaged tail", form="rough"),
    _member("study.low", "Candidates' VaRs, weighted 5% quantile", "5%", "", form="rough"),
    _member("study.high", "Candidates' VaRs, weighted 95% quantile", "95%", "", form="rough"),
)
CELL = (
    *(_group(f"{part}.{key}", label) for part in ("frequency", "severity") for key, label in _MODEL),
    _group("statements", "What the model says of each statement"),
    _group("how_often", "The chart of how often a loss exceeds each amount"),
    Figure("capital.var", "VaR", report="{level} VaR, with parameter uncertainty", own_error=True),
    Figure("capital.var_at_posterior_means", "VaR at the posterior means", "At means"),
    Figure("capital.mean", "Mean", "", xarray="expected_loss", coverage="Mean annual loss"),
    Figure("capital.expected_shortfall", "Expected shortfall", "Shortfall"),
    Figure("capital.probability_of_loss", "Probability of a loss", "", "", ""),
    _member("share", "Share of the sum of VaRs", "Share", "", form="share"),
    _group("capital.unfloored", "Capital without the floor"),
    _member("capital.unfloored.var", "VaR without the floor", "", ""),
    _member("capital.cap", "Cap on one loss", "", "", optional=True),
    _group("capital.exceedance", "The exceedance curve"),
    _group("capital.net", "Capital after insurance"),
    _member("capital.net.var", "VaR after insurance", "Net", own_error=True),
    _member("capital.net.expected_payment", "Expected insurance payment", "Paid a year", _PAID),
    _group("capital.past_years", "The range of past years' totals"),
    _group("study.candidates", "The tail study's scores, weights and candidates' VaRs"),
    _group("study.averaged_var", "The tail study's averaged VaR"),
    *_STUDY,
    _group("statements", "What the model says of each statement"),
    _group("how_often", "How often a loss exceeds each amount"),
    _group("criticism", "Criticism and sensitivity"),
)
BANK = (
    _group("total.sum_of_vars", "Sum of the VaRs"),
    _member("total.sum_of_vars", "Sum of the cells' VaRs", report="Perfect (the sum of VaRs)"),
    _group("total.independent", "Total of independent cells"),
    _member("total.independent", "VaR of independent cells", "Independent cells", "None"),
    _group("total.copula", "Total under the copula"),
    _member("total.copula.var", "VaR under the {family} copula", "{Family} copula", "{Family} copula"),
    _group("total.best", "Best total"),
    _member("total.best", "VaR under the best dependence", "Best dependence", "The best possible"),
    _group("total.worst", "Worst total"),
    _member("total.worst", "VaR under the worst dependence", "Worst dependence", "The worst possible"),
    _group("total.shares", "The cells' shares"),
    _group("total.diversification", "Diversification"),
    _group("total.net", "The totals after insurance"),
    _member("total.net.sum_of_vars", "Sum of the VaRs after insurance", "Net", "After insurance", own_error=True),
    _member("total.net.recognised", "Recognised, with the relief held to 20%", "", _RECOGNISED),
    _member("total.net.expected_payment", "Expected insurance payment in a year", "Paid a year", _PAID),
    _group("total.contributions", "The cells' contributions"),
    _group("standardised", "The standardised approach"),
    _member("standardised.business_indicator", "Business indicator", "", workbook=""),
    _member("standardised.bic", "Business indicator component", "", "Its component (BIC)"),
    _member("standardised.loss_component", "Loss component", "", "Loss component: 15 × the mean yearly loss"),
    _member("standardised.multiplier", "Multiplier", "", "Internal loss multiplier"),
    _member("standardised.capital", "Capital", "", "Capital: BIC × the multiplier"),
    _member("standardised.rwa", "Risk-weighted assets", ""),
    _group("study", "The tail study's sums"),
    *_STUDY,
)


def of_cell(cell: Mapping[str, Json], output: Output, table: str = "", share: float | None = None) -> list[Figure]:
    """The figures that an output shows of a cell: all, or one table's. `share` is the cell's, of the sum of VaRs."""
    return _found(CELL, {**cell, "share": share}, output, table)


def of_bank(results: Mapping[str, Json], output: Output, table: str = "") -> list[Figure]:
    """The same, of the figures that belong to no one cell."""
    return _found(BANK, results, output, table)


def error_shows(value: Json, error: Json, digits: int) -> bool:
    """Whether the error reaches half a unit of the last printed digit. No whole digit is rounded away in print."""
    if value is None or not error or math.isinf(size := abs(float(value))):
        return False
    return size == 0 or float(error) >= 0.5 * min(10.0 ** (math.floor(math.log10(size)) + 1 - digits), 1)


def ranged(median: Json, ends: Iterable[Json]) -> str:
    """How rare something is, as in "2,350 (200 to 1.2e+18)"."""
    rounded = (float(f"{float(value):.3g}") for value in (median, *ends))
    texts = ("infinite" if math.isinf(x) else f"{x:,.7g}" if x < 1e7 else f"{x:.2g}" for x in rounded)
    return "{} ({} to {})".format(*texts)


def saving(results: Mapping[str, Json], total: Figure) -> float | None:
    """How far one of the bank's totals lies below the sum of the VaRs, as a share of that sum."""
    return as_number(results["total"]["diversification"].get(total.key.split(".")[1]))


def _found(listed: Iterable[Figure], record: Mapping[str, Json], output: Output, table: str) -> list[Figure]:
    return [found for figure in listed if table in ("", figure.table) and (found := figure.read(record, output))]


def as_number(value: Json) -> float | None:
    """Reads the results' "inf" too. None for null, a chart or a group."""
    return None if value is None or isinstance(value, Mapping | list) else float(value)


def _check(record: Mapping[str, Json], key: str) -> str | None:
    """From the coverage table: the figure's own rows, or else those of its group."""
    while key:
        if checks := [row["check"] for row in record.get("coverage", ()) if row["key"] == key]:
            return checks[0] if all(checks) else None
        key = key.rpartition(".")[0]
    return None
