"""Posterior predictive checks of yearly counts."""

from collections.abc import Callable

import numpy as np

from opbayes.criticism import laws, surprise
from opbayes.criticism.rivals import WIDE_DISPERSION, WIDE_TREND, toml_prior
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
    trending = "trend" in model.priors or "trend" in model.known
    exposures = model.exposures(laws.posterior_centre(model)) if trending else model.volumes
    draws, shares = laws.posterior_draws(model, rng), exposures / exposures.sum()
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
            return statistic(laws.draw_counts(model, model.exposures(p := draws(size)), p, rng))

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
