"""A scenario as an opinion on the main parameter of any severity."""

from collections.abc import Mapping

import numpy as np

from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis
from opbayes.errors import InputError
from opbayes.evidence.scenarios import Scenario, log_rarity
from opbayes.models import FAMILIES, Severity

_SCORES = np.linspace(-8, 8, 161)


def scenario_opinion(
    scenario: Scenario, family: type[Severity], prior: Distribution, using: Mapping[str, float]
) -> float:
    """`using` has the yearly `rate` of losses from the `threshold` up, and the family's other parameters."""
    if family in FAMILIES.values():
        return float(getattr(scenario, family.parameter)(**using))
    from scipy.optimize import brentq

    others = {name: using[name] for name in family.law_parameters if name != family.parameter}
    model, surprise = (
        family(prior, threshold=using["threshold"], experts=None, **others),
        log_rarity(scenario, using["rate"], using["threshold"]),
    )
    axis = Axis(*model.declared[model.parameter].bounds)

    def gap(t: float) -> float:
        with np.errstate(all="ignore"):
            return float(model.log_sf(scenario.above, {**others, model.parameter: axis.value(np.array(t))})) + surprise

    low, high = axis.coordinate(prior.from_score([-1, 1]))
    grid = np.clip((low + high) / 2 + (high - low) / 2 * np.sinh(_SCORES / 2), -axis.limit, axis.limit)
    gaps = np.array([gap(t) for t in grid])
    crossings = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] <= 0) | (gaps[:-1] <= 0) & (gaps[1:] > 0))
    if crossings.size != 1:
        raise InputError(
            f"{'several values' if crossings.size else 'no plausible value'} of {model.parameter} would give this "
            f"scenario; give the opinion as `{model.parameter}`"
        )
    return float(axis.value(np.array(brentq(gap, *grid[crossings[0] : crossings[0] + 2]))))
