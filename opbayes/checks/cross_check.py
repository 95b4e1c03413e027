"""The cross-check: the identity, the draws and the sampler's health, in one verdict."""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Iterable
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING

from opbayes import domains
from opbayes.audit import Judgement
from opbayes.checks import subjects
from opbayes.checks.claims import Stated
from opbayes.checks.comparison import Detectable, DrawsComparison, Picture, compare
from opbayes.checks.health import CHAINS, DRAWS, FEWEST_DRAWS, Attempt, Health, check_health, sample_until_healthy
from opbayes.checks.identity import Identity
from opbayes.checks.rows import LOG_DENSITY, RANK_CORRELATION, Statistic
from opbayes.checks.subjects import UnderTest
from opbayes.errors import InputError, NumericalError
from opbayes.messages import listed
from opbayes.models import Cell, Model
from opbayes.models.joint import Joint
from opbayes.records import Record
from opbayes.sampling.runs import Run
from opbayes.verdicts import FALSE_ALARM, NAMED, Verdict

if TYPE_CHECKING:
    import arviz as az
    import pandas as pd
    import pymc as pm

__all__ = ["CHAINS", "DRAWS", "CrossCheck", "cross_check"]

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


def cross_check(
    model: Model | Cell | Joint | pm.Model | None,
    *,
    posterior: Stated | None = None,
    draws: object = None,
    chains: int = CHAINS,
    seed: int | None = None,
    false_alarm: float = FALSE_ALARM,
    independent: bool = False,
) -> CrossCheck:
    """Hold a model's PyMC twin against its posterior.

    model: an opbayes model, or a `Cell` with workshops; or any `pm.Model`, given `posterior`; or None, given
        `posterior` and draws.
    posterior: to check in place of the model's own: a `Posterior`, a `JointPosterior`, or opbayes or frozen SciPy
        laws, each under the name of a variable or an element, or under a tuple of names.
    draws: how many a chain, by default 10,000, or 2,500 with discrete unknowns; or draws from elsewhere, as an
        ArviZ container or (chain, draw, ...) arrays by name.
    false_alarm: the most that the chance of failing a right model may be.
    independent: claim that the product of the separate laws is their joint law.
    """
    false_alarm = domains.probability("false_alarm", false_alarm)
    seed = None if seed is None else domains.whole("seed", seed)
    if not isinstance(independent, bool):
        raise InputError(f"independent must be True or False, not {independent!r}")
    brought = None if draws is None or isinstance(draws, Real) else draws
    subject = subjects.prepare(model, posterior, brought, independent)
    record = CrossCheck("inconclusive", "", subject.identity, false_alarm, None)
    if isinstance(run := subject.source, Run):
        health = check_health(run, subject.claim.elements, subject.claim.continuous)
        return _judged(record, subject, run, health, seed or 0)
    seed = secrets.randbits(32) if seed is None else seed
    record, failed = dataclasses.replace(record, seed=seed), subject.identity.verdict == "fail"
    length = subject.default_draws if draws is None else domains.whole("draws", draws, minimum=1)
    try:
        run, health, attempts = sample_until_healthy(
            run, subject.claim, subject.watched, length, chains, seed, retry=not failed
        )
    except NumericalError as error:
        if failed:
            return dataclasses.replace(record, verdict="fail", reason=subject.identity.reason)
        return dataclasses.replace(record, reason=str(error))
    return _judged(dataclasses.replace(record, attempts=attempts), subject, run, health, seed)


def _judged(record: CrossCheck, subject: UnderTest, run: Run, health: Health, seed: int) -> CrossCheck:
    enough = health.draws >= FEWEST_DRAWS
    found = compare(run, subject.claim, health, record.false_alarm, seed) if enough else DrawsComparison()
    verdict, reason = _verdict(record.identity, health, found, _caveats(subject, run))
    return dataclasses.replace(
        record,
        verdict=verdict,
        reason=reason,
        health=health,
        rows=tuple(found.rows),
        z_limit=found.z_limit if enough else None,
        detectable=found.detectable,
        untested=(*found.untested, *filter(None, [subject.unclaimed_dependence])),
        plots=found.plots,
        run=run,
        fallback=run.fallback,
    )


def _caveats(subject: UnderTest, run: Run) -> list[str]:
    caveats, dependence = [], subject.unclaimed_dependence
    if subject.identity.verdict == "skipped":
        what = f"The identity and {dependence}" if dependence else "The identity"
        caveats.append(f"{what} went untested: {subject.identity.reason}")
    if run.wall and run.divergences:
        caveats.append(
            f"{run.divergences:,} divergences were allowed, since the likelihood drops to zero at the edge of the "
            f"draws of {run.wall}"
        )
    return caveats


def _verdict(
    identity: Identity, health: Health, comparison: DrawsComparison, caveats: list[str]
) -> tuple[Verdict, str]:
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
