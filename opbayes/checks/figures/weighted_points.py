"""A posterior from weighted points, against importance sampling of the twin's density.

It takes from the posterior only where to look. The proposal, its density, the points and the integrand are its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from opbayes.audit import TOLERANCE, Covered, Held, not_covered
from opbayes.capital.simulation.weighted import Bump, draw_mixture
from opbayes.checks.figures.importance import SCRAMBLES, Gap, LogDensity
from opbayes.checks.figures.line import log_slope
from opbayes.checks.figures.printed import EVIDENCE, LEVEL_SCORES, LEVELS, Printed
from opbayes.checks.figures.several_unknowns import CHECK
from opbayes.distributions.axis import Axis
from opbayes.domains import Array
from opbayes.inference import Posterior
from opbayes.inference.points import sobol_batches
from opbayes.verdicts import SAFETY_FACTOR

_SIZE, _FEWEST_EFFECTIVE = 4096, 2000


def hold_weighted_points(
    posterior: Posterior,
    printed: Sequence[Printed],
    log_density: LogDensity,
    evidence: float,
    false_alarm: float,
    rng: np.random.Generator,
) -> Iterator[Held]:
    values, log_weights = _sample(posterior, log_density, rng)
    if not np.sum(special.softmax(log_weights) ** 2) < 1 / _FEWEST_EFFECTIVE:  # the draws of NUTS still cover the rest
        yield not_covered(*EVIDENCE, "the posterior is too irregular for a second importance sampling")
        return
    chance = false_alarm / SAFETY_FACTOR / (1 + len(printed) * (2 + LEVELS.size))
    t, weights = -special.stdtrit(SCRAMBLES - 1, chance / 2), special.softmax(log_weights, axis=1)

    areas = special.logsumexp(log_weights, axis=1) - math.log(_SIZE)
    gap = Gap.of(areas - evidence, TOLERANCE, t, posterior.log_marginal_likelihood_error)
    problem = (
        f"the log marginal likelihood is printed as {evidence:.7g}, but the twin's density gives {areas.mean():.7g}"
    )
    yield Held(Covered(*EVIDENCE, CHECK, float(gap.smallest), "absolute"), None if gap.worst is None else problem)
    for one in printed:
        x, scale = np.where(weights > 0, values[one.name], 0), one.scale(one.sd)
        errors = posterior.error(one.name, lambda law: [law.mean(), law.std(), *law.ppf(LEVELS)])
        means = (weights * x).sum(axis=1)
        sds = np.sqrt((weights * (x - means[:, None]) ** 2).sum(axis=1))
        for figure, stated, found, error in zip(("mean", "sd"), (one.mean, one.sd), (means, sds), errors, strict=False):
            if math.isinf(one.sd):
                yield one.beyond(figure, "it rests on a tail that importance sampling does not resolve")
                continue
            gap = Gap.of((found - stated) / scale, TOLERANCE, t, error / scale)
            problem = one.mismatch(figure, stated, found.mean(), scale)
            yield one.held(figure, CHECK, float(gap.smallest), None if gap.worst is None else problem)
        densities = np.exp(-(LEVEL_SCORES**2) / 2) / math.sqrt(2 * math.pi) / one.slopes(LEVEL_SCORES)
        for level, stated, density, error in zip(LEVELS, one.quantiles, densities, errors[2:], strict=True):
            gaps = (level - np.sum(weights, axis=1, where=x <= stated)) / density
            gap = Gap.of(gaps / scale, TOLERANCE, t, error / scale)
            problem = one.mismatch(f"{level:g} quantile", stated, stated + gaps.mean(), scale)
            yield one.held("quantiles", CHECK, float(gap.smallest), None if gap.worst is None else problem)
        yield one.beyond("mode", "it is read off a smoothed density, and has no second route")


def _sample(posterior: Posterior, log_density: LogDensity, rng: np.random.Generator) -> tuple[dict[str, Array], Array]:
    """Values and log weights, by scramble and point."""
    axes, draws = {name: Axis(*law.support()) for name, law in posterior.items()}, posterior.rvs(_SIZE, rng)
    with np.errstate(all="ignore"):
        near = np.array([np.clip(axis.coordinate(draws[name]), -axis.limit, axis.limit) for name, axis in axes.items()])
        bump = Bump.fitted(near, np.full(_SIZE, 1 / _SIZE))
        uniforms = next(sobol_batches(len(axes), SCRAMBLES, _SIZE, rng, SCRAMBLES * _SIZE))
        points, log_proposal = draw_mixture([bump, bump, bump.widened(1.4), bump.widened(2.5)], uniforms)
        values = {name: axis.value(t) for (name, axis), t in zip(axes.items(), points, strict=True)}
        logs = (
            log_density(values) + sum(log_slope(values[name], a.low, a.high) for name, a in axes.items()) - log_proposal
        )
    shaped = {name: x.reshape(SCRAMBLES, -1) for name, x in values.items()}
    return shaped, np.where(logs < np.inf, logs, -np.inf).reshape(SCRAMBLES, -1)
