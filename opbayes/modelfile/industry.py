"""A cell's prior from the industry's tables."""

import numpy as np

from opbayes.distributions import Distribution
from opbayes.errors import InputError
from opbayes.industry.fits import IndustryFit, fit_mu_prior, fit_rate_prior, fit_tail_index_prior
from opbayes.messages import at, quoted
from opbayes.modelfile.parts import Part
from opbayes.modelfile.priors import BOUNDS, Keys, build_prior
from opbayes.modelfile.tails import TailStart
from opbayes.registers.industry import BY_HAND, CountTable, LossTable
from opbayes.sections import require_known_keys

# Flag a smallest loss that would lie this improbably far above the threshold.
_IMPROBABLE_GAP = 1e-6


def _hyperpriors(part: Part) -> tuple[Distribution | None, Distribution | None]:
    """Any stated priors of the industry's mean and spread."""
    spec, keys, laws = part.keys["prior"], ("mean", part.model.precision_key), []
    require_known_keys(spec, ["industry", *keys, *BOUNDS])
    for key in keys:
        with at(key):
            laws.append(build_prior(spec[key]) if key in spec else None)
    return laws[0], laws[1]


def rate_prior(table: CountTable, part: Part, arguments: Keys) -> tuple[IndustryFit, list[str]]:
    """The fit, and notes on it. `arguments` are the frequency's others."""
    (mean, cv), notes = _hyperpriors(part), []
    with table.at():
        counts, volumes, banks = table.take(part.cell)
        fit = fit_rate_prior(counts, volumes, banks=banks, method=part.keys["prior"]["industry"], mean=mean, cv=cv)
    if table.has_volumes != ("volumes" in arguments or "next_volume" in arguments):
        notes.append(
            "The industry's rate is per unit of volume, and the cell has no volumes, so it counts as 1."
            if table.has_volumes
            else "The industry's rate is per bank and year, but the cell's is per unit of volume."
        )
    if "trend" in arguments:
        notes.append("The industry's counts are taken to speak of next year's rate; the trend is the bank's alone.")
    return fit, notes


def severity_prior(table: LossTable, part: Part, tail: TailStart) -> tuple[IndustryFit, list[str]]:
    """The fit, and notes on it."""
    (mean, spread), method = _hyperpriors(part), part.keys["prior"]["industry"]
    family, threshold = part.model.family, max(tail.start, table.threshold)
    _require_described(family, method, threshold, spliced=tail.start > part.keys.get("threshold", 0))
    with table.at():
        amounts, banks = table.take(part.cell, threshold)
        if family == "lognormal":
            return fit_mu_prior(amounts, banks=banks, method=method, mean=mean, sd=spread), []
        fit = fit_tail_index_prior(amounts, threshold=threshold, banks=banks, method=method, mean=mean, cv=spread)
    notes = [f"The industry's losses from {threshold:g} up are taken as Pareto."] if family == "gpd" else []
    # Under a Pareto law, the gap below the smallest loss takes this share of all log excesses.
    logs = np.log(amounts / threshold)
    if (1 - min(logs.size * logs.min() / logs.sum(), 1)) ** (logs.size - 1) > _IMPROBABLE_GAP:
        return fit, notes
    return fit, [
        *notes,
        f"The smallest industry loss, {amounts.min():g}, lies far above the threshold {threshold:g}, which biases "
        "the tail index; if the industry reports only larger losses, set `threshold` in [industry.losses].",
    ]


def _require_described(family: str, method: object, threshold: float, spliced: bool) -> None:
    """Refuse a severity on whose main parameter the industry's losses say nothing."""
    if family == "lognormal" and spliced:
        raise InputError(f"industry losses give no prior for the mu of a lognormal that starts at tail_from; {BY_HAND}")
    if family == "gpd" and method == "hierarchical" and not threshold:
        raise InputError(
            "the industry's losses are taken as Pareto, which needs a threshold above 0; "
            "give the cell `threshold` or `tail_from`, or set `threshold` in [industry.losses]"
        )
    if family == "pareto" or (family, method) == ("gpd", "hierarchical") or (family == "lognormal" and not threshold):
        return
    remedy = f'use industry = "hierarchical" for its tail index, or {BY_HAND}' if family == "gpd" else BY_HAND
    raise InputError(
        f"industry losses give a prior for a Pareto, or for a lognormal where neither the cell nor the table "
        f"has a threshold, and not for this {quoted(family)} severity; {remedy}"
    )
