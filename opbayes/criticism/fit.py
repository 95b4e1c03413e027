"""Does the fitted model reproduce its data? Posterior predictive checks, a QQ plot and a backtest."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from opbayes import domains
from opbayes.criticism import losses
from opbayes.criticism.backtest import Backtest, backtest
from opbayes.criticism.draws import posterior_centre, posterior_draws
from opbayes.criticism.losses import QQ
from opbayes.criticism.rivals import FEWEST_YEARS, WIDE_DISPERSION, WIDE_TREND, toml_prior
from opbayes.criticism.subject import require_model
from opbayes.domains import Array, Seed
from opbayes.errors import InputError
from opbayes.evidence import surprise
from opbayes.evidence.counts import draw_counts
from opbayes.evidence.surprise import FALSE_ALARM, Findings, Surprise, figure
from opbayes.models import AveragedSeverity, Frequency, Model, PoissonFrequency, Severity, SplicedSeverity
from opbayes.records import Layout

_BATCH_VALUES = 2_000_000


@dataclass(frozen=True, repr=False)
class Fit(Findings):
    """A frequency has a `backtest` and a severity a `qq`. `notes` name the checks that had too few data to run."""

    tests: tuple[Surprise, ...]
    backtest: Backtest | None
    qq: QQ | None
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    _layout = Layout(("name",), ("tests",), Surprise)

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
    require_model(model)
    rng, threshold = np.random.default_rng(seed), surprise.share(false_alarm, 3)
    is_spliced = isinstance(model, SplicedSeverity)
    spliced = ["The checks are of the tail, since the body is the losses themselves."] * is_spliced
    model = model.tail if isinstance(model, Severity) else model
    if isinstance(model, Model) and not model.observations.size:
        return Fit((), None, None, (f"There are no {model.observed_name} to check the fit with.",), ())
    if isinstance(model, Severity | AveragedSeverity):
        tests, findings, notes = losses.predictive_checks(model, threshold, rng)
        return Fit(tuple(tests), None, losses.qq(model, rng), (*spliced, *notes), tuple(findings))
    assert isinstance(model, Frequency)
    labels = _labels(years, model.counts.size)
    tests, findings, notes = _count_checks(model, np.array(labels, dtype=float), threshold, rng)
    forecasts, worst, missed = backtest(model, labels, threshold, rng)
    return Fit((*tests, worst), forecasts, None, tuple(notes), (*findings, *missed))


def _labels(years: Sequence[int] | None, count: int) -> tuple[int, ...]:
    if years is None:
        return tuple(range(1, count + 1))
    labels = domains.count_array("years", years)
    if labels.size != count or (np.diff(labels) <= 0).any():
        raise InputError(f"years must rise, with one for each of the {count} counts; correct them or leave them out")
    return tuple(int(year) for year in labels)


def _count_checks(
    model: Frequency, years: Array, threshold: float, rng: np.random.Generator
) -> tuple[list[Surprise], list[str], list[str]]:
    """The tests, their findings, and notes on what was left out."""
    if model.counts.size < FEWEST_YEARS or not model.counts.any():
        return [], [], [f"Overdispersion and trend need {FEWEST_YEARS} years and at least one loss."]
    trending = "trend" in model.priors or "trend" in model.known
    exposures = model.exposures(posterior_centre(model)) if trending else model.volumes
    draws, shares = posterior_draws(model, rng), exposures / exposures.sum()
    time = years - shares @ years

    def dispersion(counts: Array) -> Array:
        """Pearson's statistic per degree of freedom: the variance over the mean, allowing for volumes."""
        means = counts.sum(-1, keepdims=True) * shares
        return np.sum((counts - means) ** 2 / np.maximum(means, 1e-300), -1) / (years.size - 1)

    def trend(counts: Array) -> Array:
        """The score statistic for a log-linear trend, in Poisson standard errors."""
        return counts @ time / np.sqrt(np.maximum(counts.sum(-1), 1) * (shares @ time**2))

    def test(name: str, statistic: Callable[[Array], Array], two_sided: bool) -> Surprise:
        def replicate(size: int) -> Array:
            size = min(size, max(_BATCH_VALUES // years.size, 200))
            return statistic(draw_counts(model, model.exposures(p := draws(size)), p, rng))

        return surprise.simulate(name, float(statistic(model.counts)), replicate, threshold, two_sided=two_sided)

    scatter, slope = test("variance over mean", dispersion, False), test("trend score", trend, True)
    findings = []
    if scatter.flagged:
        remedy = "give dispersion a prior that allows smaller values"
        if isinstance(model, PoissonFrequency):
            remedy = f'set family = "negative-binomial" and dispersion = {toml_prior(WIDE_DISPERSION)}'
        findings.append(
            f"The counts are overdispersed: their variance is {figure(scatter.observed)} times their mean, where the "
            f"model expects {scatter.usual()} ({scatter.evidence()}). This model understates how much a year can "
            f"differ from the next; {remedy}."
        )
    if slope.flagged:
        half = years.size // 2
        early, late = (model.counts[part].sum() / model.volumes[part].sum() for part in (np.s_[:half], np.s_[-half:]))
        taken = "has another trend" if trending else "takes it as constant"
        span = f"{half} years" if half > 1 else "year"
        findings.append(
            f"The counts are {'rising' if slope.above else 'falling'}: the rate was {figure(early)} in the first "
            f"{span} and {figure(late)} in the last {span} ({slope.evidence()}). The model {taken}, and "
            f"so may {'understate' if slope.above else 'overstate'} next year's; give volumes, or set trend = "
            f"{toml_prior(WIDE_TREND)}."
        )
    return [scatter, slope], findings, []
