"""Does the fitted model reproduce its data? Posterior predictive checks, a QQ plot and a backtest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from opbayes import domains
from opbayes.criticism import counts, losses, surprise
from opbayes.criticism.backtest import Backtest, backtest
from opbayes.criticism.losses import QQ
from opbayes.criticism.surprise import FALSE_ALARM, Findings, Surprise
from opbayes.domains import Seed
from opbayes.errors import InputError
from opbayes.models import AveragedSeverity, Frequency, Model, Severity, SplicedSeverity

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class Fit(Findings):
    """A frequency has a `backtest` and a severity a `qq`. `notes` name the checks that had too few data to run."""

    tests: tuple[Surprise, ...]
    backtest: Backtest | None
    qq: QQ | None
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    def to_pandas(self) -> pd.DataFrame:
        return surprise.table(self.tests)

    def _headline(self) -> str:
        return " ".join(["Fit to the data.", *self.notes])


def check_fit(
    model: Model | AveragedSeverity,
    *,
    years: Sequence[int] | None = None,
    false_alarm: float = FALSE_ALARM,
    seed: Seed = None,
) -> Fit:
    """Hold counts against the model for overdispersion, trend and each year's forecast; losses for tail and body.

    `years` label the counts, and space them for the trend. A right model is flagged at most `false_alarm`.
    """
    surprise.require_model(model)
    rng, threshold = np.random.default_rng(seed), surprise.share(false_alarm, 3)
    spliced = ["The checks are of the tail, since the body is the losses themselves."] * isinstance(
        model, SplicedSeverity
    )
    model = model.tail if isinstance(model, Severity) else model
    if isinstance(model, Model) and not model.observations.size:
        return Fit((), None, None, (f"There are no {model.observed_name} to check the fit with.",), ())
    if isinstance(model, Severity | AveragedSeverity):
        tests, findings, notes = losses.predictive_checks(model, threshold, rng)
        return Fit(tuple(tests), None, losses.qq(model, rng), (*spliced, *notes), tuple(findings))
    assert isinstance(model, Frequency)
    labels = _labels(years, model.counts.size)
    tests, findings, notes = counts.predictive_checks(model, np.array(labels, dtype=float), threshold, rng)
    forecasts, worst, missed = backtest(model, labels, threshold, rng)
    return Fit((*tests, worst), forecasts, None, tuple(notes), (*findings, *missed))


def _labels(years: Sequence[int] | None, count: int) -> tuple[int, ...]:
    if years is None:
        return tuple(range(1, count + 1))
    labels = domains.count_array("years", years)
    if labels.size != count or (np.diff(labels) <= 0).any():
        raise InputError(f"years must rise, with one for each of the {count} counts; correct them or leave them out")
    return tuple(int(year) for year in labels)
