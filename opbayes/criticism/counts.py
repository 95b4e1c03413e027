"""Posterior predictive checks of yearly counts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opbayes.criticism import laws, surprise
from opbayes.criticism.surprise import Surprise, figure
from opbayes.domains import Array
from opbayes.models import Frequency, PoissonFrequency

FEWEST_YEARS = 3
_BATCH_VALUES = 2_000_000


def predictive_checks(
    model: Frequency, years: Array, threshold: float, rng: np.random.Generator
) -> tuple[list[Surprise], list[str], list[str]]:
    """The tests, their findings, and notes on what was left out."""
    if model.counts.size < FEWEST_YEARS or not model.counts.any():
        return [], [], [f"Overdispersion and trend need {FEWEST_YEARS} years and at least one loss."]
    draws, shares = laws.posterior_draws(model, rng), model.volumes / model.volumes.sum()
    time = years - shares @ years

    def dispersion(counts: Array) -> Any:
        """Pearson's statistic per degree of freedom: the variance over the mean, allowing for volumes."""
        means = counts.sum(-1, keepdims=True) * shares
        return np.sum((counts - means) ** 2 / np.maximum(means, 1e-300), -1) / (years.size - 1)

    def trend(counts: Array) -> Any:
        """The score statistic for a log-linear trend, in Poisson standard errors."""
        return counts @ time / np.sqrt(np.maximum(counts.sum(-1), 1) * (shares @ time**2))

    def test(name: str, statistic: Callable[[Array], Any], two_sided: bool) -> Surprise:
        def replicate(size: int) -> Array:
            size = min(size, max(_BATCH_VALUES // years.size, 200))
            return statistic(model.draw_counts(model.volumes, draws(size), rng))

        return surprise.simulate(name, statistic(model.counts), replicate, threshold, two_sided=two_sided)

    scatter, slope = test("variance over mean", dispersion, False), test("trend score", trend, True)
    findings = []
    if scatter.flagged:
        remedy = "Consider a negative binomial" if isinstance(model, PoissonFrequency) else "Allow a smaller dispersion"
        findings.append(
            f"The counts are overdispersed: their variance is {figure(scatter.observed)} times their mean, where the "
            f"model expects {scatter.usual()} ({scatter.evidence()}). {remedy}; this model understates how much a "
            "year can differ from the next."
        )
    if slope.flagged:
        half = years.size // 2
        early, late = (model.counts[part].sum() / model.volumes[part].sum() for part in (np.s_[:half], np.s_[-half:]))
        span = f"{half} years" if half > 1 else "year"
        findings.append(
            f"The counts are {'rising' if slope.above else 'falling'}: the rate was {figure(early)} in the first "
            f"{span} and {figure(late)} in the last {span} ({slope.evidence()}). The model takes it as constant, and "
            f"so may {'understate' if slope.above else 'overstate'} next year's; give volumes, or use recent years."
        )
    return [scatter, slope], findings, []
