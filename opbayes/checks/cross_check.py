"""The cross-check: the identity, the draws and the sampler's health, in one verdict."""

from __future__ import annotations

import dataclasses
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from opbayes import domains
from opbayes.checks.claim import Claim
from opbayes.checks.comparison import Detectable, Row, compare
from opbayes.checks.health import FEWEST_DRAWS, Health, check_health
from opbayes.checks.identity import Identity, check_identity
from opbayes.checks.pictures import picture
from opbayes.checks.verdicts import FALSE_ALARM, Verdict
from opbayes.errors import InputError, NumericalError
from opbayes.models import Model
from opbayes.records import Record
from opbayes.sampling.runs import Run
from opbayes.sampling.twins import Twin

if TYPE_CHECKING:
    import pandas as pd

DRAWS, CHAINS = 10_000, 4
TUNING = ((1000, 0.9), (2000, 0.97), (3000, 0.995), (4000, 0.9995))
"""Warm-up length and target acceptance of the first run and of each retry."""
_MOST_EXTENSION = 16


@dataclass(frozen=True)
class Attempt:
    """One run of NUTS, and what was wrong with it."""

    draws: int
    target_accept: float
    problems: tuple[str, ...]


@dataclass(frozen=True, repr=False)
class CrossCheck(Record):
    """A row fails where |z| exceeds `z_limit`. `untested` names the moments that the tail is too heavy to test."""

    verdict: Verdict
    reason: str
    identity: Identity
    false_alarm: float
    seed: int | None
    health: Health | None = None
    attempts: tuple[Attempt, ...] = ()
    rows: tuple[Row, ...] = ()
    z_limit: float | None = None
    detectable: dict[str, Detectable] = field(default_factory=dict)
    untested: tuple[str, ...] = ()
    plots: dict[str, Any] = field(default_factory=dict, compare=False)
    run: Run | None = field(default=None, repr=False, compare=False)

    @property
    def draws(self) -> Any:
        """The draws that were compared, in ArviZ's container; None if NUTS could not run."""
        return self.run and self.run.to_arviz()

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        columns = [column.name for column in dataclasses.fields(Row)]
        table = pd.DataFrame([dataclasses.astuple(row) for row in self.rows], columns=columns)
        return table.assign(within_limit=table["z"].abs() <= (self.z_limit or 0)).set_index(["parameter", "statistic"])

    def _headline(self) -> str:
        return f"Cross-check: {self.verdict}. {self.reason[0].upper()}{self.reason[1:]}."

    def __repr__(self) -> str:
        return f"CrossCheck(verdict={self.verdict!r}, reason={self.reason!r})"

    def __str__(self) -> str:
        table = self.to_pandas().to_string(float_format="{:.6g}".format) if self.rows else ""
        return f"{self._headline()}\n{table}".rstrip()


def cross_check(
    model: Any,
    *,
    posterior: Mapping[str, Any] | None = None,
    draws: Any = DRAWS,
    chains: int = CHAINS,
    seed: int | None = None,
    false_alarm: float = FALSE_ALARM,
) -> CrossCheck:
    """Hold a model's PyMC twin against its posterior.

    model: an opbayes model; or any `pm.Model`, given `posterior`; or None, given `posterior` and draws.
    posterior: to check in place of the model's own: a `Posterior`, or opbayes or frozen SciPy laws by name.
    draws: how many a chain; or draws from elsewhere, as an ArviZ container or (chain, draw) arrays by name.
    false_alarm: the most that the chance of failing a right model may be.
    """
    false_alarm = domains.probability("false_alarm", false_alarm)
    if posterior is None and not isinstance(model, Model):
        raise InputError("cross_check needs an opbayes model, or a posterior to hold the PyMC model or draws against")
    claim = Claim.of(model.posterior if posterior is None else posterior)
    brought = not isinstance(draws, Real)
    if model is None and not brought:
        raise InputError("without a model there is nothing to sample; give draws")
    sampler, identity = _identity(model, claim)
    if brought:
        run = Run.of(draws)
        claim.require_known(run.scalars(), "the draws have")
        record = CrossCheck("inconclusive", "", identity, false_alarm, None)
        return _judge(record, run, check_health(run, list(claim.marginals)), claim)
    seed = secrets.randbits(32) if seed is None else domains.whole("seed", seed)
    record = CrossCheck("inconclusive", "", identity, false_alarm, seed)
    assert sampler is not None
    try:
        run, health, attempts = _sample(sampler, claim, draws, chains, seed, retry=identity.verdict != "fail")
    except NumericalError as error:
        if identity.verdict == "fail":
            return dataclasses.replace(record, verdict="fail", reason=identity.reason)
        return dataclasses.replace(record, reason=str(error))
    return _judge(dataclasses.replace(record, attempts=attempts), run, health, claim)


def _identity(model: Any, claim: Claim) -> tuple[Twin | None, Identity]:
    """The twin to sample, and the identity on it and on the model that it stands for."""
    if model is None:
        return None, Identity("skipped", "there is no model, only draws")
    if not isinstance(model, Model):
        own = Twin.of(model)
        return own, check_identity({"the PyMC model": own}, claim)
    claim.require_known(model.priors, "the model has")
    twins = model.statement.all_forms()
    ours = claim.joint is not None and claim.joint is vars(model).get("posterior") and not model.statement.restated
    return list(twins.values())[-1], check_identity(twins, claim, model.log_marginal_likelihood if ours else None)


def _sample(
    sampler: Twin, claim: Claim, draws: int, chains: int, seed: int, retry: bool
) -> tuple[Run, Health, tuple[Attempt, ...]]:
    """Retune or extend until the run is healthy. The comparison has no say in this, so it is made only once."""
    attempts, length = [], draws
    seeds = np.random.SeedSequence(seed).generate_state(len(TUNING))
    for (tune, target_accept), run_seed in zip(TUNING, seeds, strict=True):
        run = sampler.sample(draws=length, chains=chains, seed=int(run_seed), tune=tune, target_accept=target_accept)
        scalars = run.scalars()
        claim.require_known(scalars, "the model has")
        if not all(np.isfinite(scalars[name]).all() for name in claim.marginals):
            raise NumericalError("NUTS drew values beyond floating point; the posterior may be improper")
        health = check_health(run, [name for name in scalars if name in claim.marginals or name in sampler.unknowns])
        attempts.append(Attempt(length, target_accept, health.problems))
        if health.healthy or not retry:
            break
        if not health.divergences:
            length = min(4 * length, _MOST_EXTENSION * draws, max(4 * DRAWS, draws))
    return run, health, tuple(attempts)


def _judge(record: CrossCheck, run: Run, health: Health, claim: Claim) -> CrossCheck:
    record = dataclasses.replace(record, health=health, run=run)
    draws = run.scalars()
    if health.draws >= FEWEST_DRAWS:
        plots = {
            name: picture(name, draws[name], claim, min(health.ess_bulk, health.ess_tail)) for name in claim.marginals
        }
        record = dataclasses.replace(record, plots=plots, **vars(compare(draws, claim, record.false_alarm)))
    verdict, reason = _verdict(record, health, _impossible_draws(draws, claim))
    return dataclasses.replace(record, verdict=verdict, reason=reason)


def _impossible_draws(draws: Mapping[str, Any], claim: Claim) -> str | None:
    for name, law in claim.marginals.items():
        low, high = law.support()
        slack = 1e-12 * np.abs(draws[name])
        if count := np.count_nonzero((draws[name] + slack < low) | (draws[name] - slack > high)):
            return f"{count} draws of {name} lie outside the posterior's range, {low:g} to {high:g}"
    return None


def _verdict(record: CrossCheck, health: Health, impossible: str | None) -> tuple[Verdict, str]:
    if record.identity.verdict == "fail":
        return "fail", record.identity.reason
    if impossible:
        return "fail", impossible
    if not health.healthy:
        return "inconclusive", f"the draws cannot be trusted: {'; '.join(health.problems)}"
    row = max(record.rows, key=lambda row: abs(row.z))
    if not all(abs(row.z) <= (record.z_limit or 0) for row in record.rows):
        return "fail", (
            f"the {row.statistic} of {row.parameter} is {row.draws:.6g} in the draws and {row.posterior:.6g} in the "
            f"posterior, {abs(row.z):.1f} standard errors apart (the limit is {record.z_limit:.1f})"
        )
    if record.identity.verdict == "inconclusive":
        return "inconclusive", record.identity.reason
    identity = "the identity holds" if record.identity.verdict == "pass" else "the identity does not apply"
    return "pass", (
        f"{identity}, and {len(record.rows)} statistics of the draws are within {abs(row.z):.1f} standard errors "
        f"(the limit is {record.z_limit:.1f}); they could have shown a shift of "
        f"{max(entry.in_sds for entry in record.detectable.values()):.2g} posterior sds"
    )
