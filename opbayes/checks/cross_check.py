"""The cross-check: the identity, the draws and the sampler's health, in one verdict."""

from __future__ import annotations

import dataclasses
import secrets
from numbers import Real
from typing import TYPE_CHECKING

from opbayes import domains
from opbayes.checks import subjects
from opbayes.checks.attempts import CHAINS, DRAWS, sample_until_healthy
from opbayes.checks.claims import Stated
from opbayes.checks.comparison import DrawsComparison, compare
from opbayes.checks.health import FEWEST_DRAWS, Health, check_health
from opbayes.checks.outcome import CrossCheck, judge
from opbayes.checks.subjects import UnderTest
from opbayes.errors import InputError, NumericalError
from opbayes.models import Model
from opbayes.sampling.runs import Run
from opbayes.verdicts import FALSE_ALARM

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["CHAINS", "DRAWS", "CrossCheck", "cross_check"]


def cross_check(
    model: Model | pm.Model | None,
    *,
    posterior: Stated | None = None,
    draws: object = None,
    chains: int = CHAINS,
    seed: int | None = None,
    false_alarm: float = FALSE_ALARM,
    independent: bool = False,
) -> CrossCheck:
    """Hold a model's PyMC twin against its posterior.

    model: an opbayes model; or any `pm.Model`, given `posterior`; or None, given `posterior` and draws.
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
    verdict, reason = judge(record.identity, health, found, _caveats(subject, run))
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
