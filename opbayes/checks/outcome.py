"""The record of a cross-check, and its verdict in words."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from opbayes.audit import Judgement
from opbayes.checks.attempts import Attempt
from opbayes.checks.comparison import Detectable, DrawsComparison
from opbayes.checks.dependence import LOG_DENSITY, RANK_CORRELATION
from opbayes.checks.health import Health
from opbayes.checks.identity import Identity
from opbayes.checks.pictures import Picture
from opbayes.checks.rows import Statistic
from opbayes.messages import listed
from opbayes.records import Record
from opbayes.sampling.runs import Run
from opbayes.verdicts import NAMED, Verdict

if TYPE_CHECKING:
    import arviz as az
    import pandas as pd

_MOST_PRINTED = 60


@dataclass(frozen=True, repr=False)
class CrossCheck(Judgement):
    """A row fails where |z| exceeds `z_limit`.

    untested: the moments that the tail is too heavy to test, and any dependence of which nothing was claimed.
    fallback: why NUTS ran through nutpie's public route, if it did.
    """

    _title = "Cross-check"

    identity: Identity
    false_alarm: float
    seed: int | None
    health: Health | None = None
    attempts: tuple[Attempt, ...] = ()
    rows: tuple[Statistic, ...] = ()
    z_limit: float | None = None
    detectable: dict[str, Detectable] = field(default_factory=dict)
    untested: tuple[str, ...] = ()
    plots: dict[str, Picture] = field(default_factory=dict, compare=False)
    run: Run | None = field(default=None, repr=False, compare=False)
    fallback: str | None = None

    @property
    def draws(self) -> az.InferenceData | None:
        """The draws that were compared, in ArviZ's container; None if the sampler could not run."""
        return self.run and self.run.to_arviz()

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        table = pd.DataFrame(map(vars, self.rows), columns=[column.name for column in dataclasses.fields(Statistic)])
        return table.assign(within_limit=table["z"].abs() <= (self.z_limit or 0)).set_index(["parameter", "statistic"])

    def _shortened(self) -> CrossCheck:
        """With a long table cut down to the worst statistic of each of the worst few elements."""
        if len(self.rows) <= _MOST_PRINTED:
            return self
        reason = f"{self.reason}. The worst rows follow, and to_pandas() has all {len(self.rows):,}"
        return dataclasses.replace(self, reason=reason, rows=tuple(_worst_first(self.rows)[:NAMED]))

    def __str__(self) -> str:
        if (short := self._shortened()) is not self:
            return str(short)
        table = self.to_pandas().to_string(float_format="{:.6g}".format) if self.rows else ""
        return "\n".join(filter(None, [self._headline(), self.fallback, table]))

    def _repr_html_(self) -> str:
        return Record._repr_html_(self._shortened())


def judge(identity: Identity, health: Health, comparison: DrawsComparison, caveats: list[str]) -> tuple[Verdict, str]:
    """`caveats` say what a pass does not cover."""
    if identity.verdict == "fail":
        return "fail", identity.reason
    if comparison.impossible:
        more = len(comparison.impossible) - 1
        return "fail", comparison.impossible[0] + (f" (and {more:,} more such findings)" if more else "")
    if not health.healthy:
        return "inconclusive", f"the draws cannot be trusted: {'; '.join(health.problems)}"
    limit, worst = comparison.z_limit, _worst_first(comparison.rows)
    if beyond := [row for row in worst if not abs(row.z) <= limit]:
        # An element that is wrong spoils every pair that it is in.
        if any(row.statistic != RANK_CORRELATION and not row.parameter.startswith(LOG_DENSITY) for row in beyond):
            beyond = [row for row in beyond if row.statistic != RANK_CORRELATION]
        beyond.sort(key=lambda row: row.parameter.startswith(LOG_DENSITY))  # it says least about the cause
        names = (f"({row.parameter})" if row.statistic == RANK_CORRELATION else row.parameter for row in beyond[1:])
        row, others = beyond[0], listed(names, NAMED - 1)
        return "fail", (
            f"the {row.statistic} of {row.parameter} is {row.draws:.6g} in the draws and {row.posterior:.6g} in the "
            f"posterior, {abs(row.z):.1f} standard errors apart (the limit is {limit:.1f})"
        ) + (f"; also beyond the limit: {others}" if others else "")
    if identity.verdict == "inconclusive":
        return "inconclusive", identity.reason
    passed = (
        f"{'the identity holds, and ' if identity.verdict == 'pass' else ''}{comparison.statistics:,} statistics of "
        f"the draws are within {abs(worst[0].z):.1f} standard errors (the limit is {limit:.1f})"
    )
    if shifts := [entry.in_sds for entry in comparison.detectable.values()]:
        passed += f"; they could have shown a shift of {max(shifts):.2g} posterior sds"
    return "pass", ". ".join([passed, *caveats])


def _worst_first(rows: Iterable[Statistic]) -> list[Statistic]:
    """Each parameter's worst row. A score that is not a number counts as the worst."""
    worst: dict[str, Statistic] = {}
    for row in sorted(rows, key=lambda row: (row.z == row.z, -abs(row.z))):
        worst.setdefault(row.parameter, row)
    return list(worst.values())
