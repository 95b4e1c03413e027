"""A model file's priors: stated by hand, or fitted to the industry's tables."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from opbayes.distributions import GIG, Beta, Distribution, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from opbayes.distributions.statements import Stated
from opbayes.errors import InputError
from opbayes.industry.fits import IndustryFit, fit_mu_prior, fit_rate_prior, fit_tail_index_prior
from opbayes.messages import at, quoted
from opbayes.modelfile.parts import DATA_KEYS, Part, T, TailStart, choose_family
from opbayes.modelfile.sources import Sources
from opbayes.records import Json
from opbayes.registers.side_table import BY_HAND, CountTable, LossTable
from opbayes.sections import require_known_keys

Keys = Mapping[str, Any]
"""A table of a model file, or arguments made of one."""
LAWS: dict[str, type[Distribution]] = {
    law.family: law for law in (Gamma, GIG, Normal, LogNormal, HalfNormal, InverseGamma, Uniform, Beta)
}
BOUNDS = ("low", "high")
EXAMPLE = '{ family = "gamma", mean = 2, cv = 0.5 }'
# Flag a smallest loss that would lie this improbably far above the threshold.
_IMPROBABLE_GAP = 1e-6


def build_prior(spec: object) -> Distribution:
    if not isinstance(spec, Mapping):
        raise InputError(f"must be a table such as {EXAMPLE}, not {spec!r:.60}")
    if "industry" in spec:
        raise InputError("only `prior` can come from industry data; state this one by hand")
    if "family" not in spec:
        require_known_keys(
            spec, ["family", *BOUNDS, *(key for law in LAWS.values() for form in _forms(law) for key in form)]
        )
    law = choose_family(spec, LAWS)
    forms = _forms(law)
    require_known_keys(spec, list(dict.fromkeys(["family", *(key for form in forms for key in form), *BOUNDS])))
    for form, build in forms.items():
        if set(form) == spec.keys() - {"family", *BOUNDS} | (spec.keys() & set(form)):
            return _truncated(build(**{key: spec[key] for key in form}), {} if law is Uniform else spec)
    ways = "; or ".join(", ".join(f"`{key}`" for key in form) for form in forms)
    raise InputError(f"state a {law.family} prior with exactly these keys: {ways}")


def _truncated(prior: Distribution, spec: Keys) -> Distribution:
    bounds = {key: spec[key] for key in BOUNDS if key in spec}
    return prior.truncate(**bounds) if bounds else prior


def number_or_prior(spec: T) -> T | Distribution:
    return build_prior(spec) if isinstance(spec, Mapping) else spec


def _forms(law: type[Distribution]) -> dict[tuple[str, ...], Callable[..., Distribution]]:
    """The sets of keys that state a member of `law`, each with its constructor."""
    forms: dict[tuple[str, ...], Callable[..., Distribution]] = {tuple(inspect.signature(law).parameters): law}
    if issubclass(law, Stated):
        forms["mean", "cv"] = law.from_mean_cv
        forms["mean", "between", "probability"] = law.from_interval
        forms["quantiles",] = lambda quantiles: law.from_quantiles(_levels(quantiles))
    return forms


def _levels(quantiles: Json) -> dict[float, float]:
    match quantiles:
        case [[int() | float() as lower, first], [int() | float() as upper, second]]:
            return {lower: first, upper: second}
    raise InputError("quantiles must be two pairs of a probability and a value, as in [[0.05, 0.2], [0.95, 1.5]]")


def main_prior(
    part: Part, arguments: Keys, sources: Sources, tail: TailStart | None
) -> tuple[Distribution, dict[str, Json] | None]:
    """The prior of the main parameter, and the industry's fit if it comes from one."""
    spec = part.keys["prior"]
    if not (isinstance(spec, Mapping) and "industry" in spec):
        return build_prior(spec), None
    if part.kind == "frequency" and sources.industry_counts:
        fit = _rate_prior(sources.industry_counts, part, arguments)
    elif tail and sources.industry_losses:
        fit = _severity_prior(sources.industry_losses, part, tail)
    else:
        raise InputError(f"needs the table [industry.{DATA_KEYS[part.kind]}]; add it, or state the prior by hand")
    part.notes[:0] = fit.warnings  # these come first
    return _truncated(fit.prior, spec), fit.to_dict()


def _hyperpriors(part: Part) -> tuple[Distribution | None, Distribution | None]:
    """Any stated priors of the industry's mean and spread."""
    spec, keys, laws = part.keys["prior"], ("mean", part.model.precision_key), []
    require_known_keys(spec, ["industry", *keys, *BOUNDS])
    for key in keys:
        with at(key):
            laws.append(build_prior(spec[key]) if key in spec else None)
    return laws[0], laws[1]


def _rate_prior(table: CountTable, part: Part, arguments: Keys) -> IndustryFit:
    """`arguments` are the frequency's others."""
    mean, cv = _hyperpriors(part)
    with table.at():
        counts, volumes, banks = table.take(part.cell)
        fit = fit_rate_prior(counts, volumes, banks=banks, method=part.keys["prior"]["industry"], mean=mean, cv=cv)
    if bool(table.spec.volume) != ("volumes" in arguments or "next_volume" in arguments):
        part.notes.append(
            "The industry's rate is per unit of volume, and the cell has no volumes, so it counts as 1."
            if table.spec.volume
            else "The industry's rate is per bank and year, but the cell's is per unit of volume."
        )
    if "trend" in arguments:
        part.notes.append(
            "The industry's counts are taken to speak of next year's rate; the trend is the bank's alone."
        )
    return fit


def _severity_prior(table: LossTable, part: Part, tail: TailStart) -> IndustryFit:
    (mean, spread), method = _hyperpriors(part), part.keys["prior"]["industry"]
    family, threshold = part.model.family, max(tail.start, table.spec.threshold)
    _require_described(family, method, threshold, spliced=tail.start > part.keys.get("threshold", 0))
    with table.at():
        amounts, banks = table.take(part.cell, threshold)
        if family == "lognormal":
            return fit_mu_prior(amounts, banks=banks, method=method, mean=mean, sd=spread)
        fit = fit_tail_index_prior(amounts, threshold=threshold, banks=banks, method=method, mean=mean, cv=spread)
    if family == "gpd":
        part.notes.append(f"The industry's losses from {threshold:g} up are taken as Pareto.")
    # Under a Pareto law, the gap below the smallest loss takes this share of all log excesses.
    logs = np.log(amounts / threshold)
    if not (1 - min(logs.size * logs.min() / logs.sum(), 1)) ** (logs.size - 1) > _IMPROBABLE_GAP:
        part.notes.append(
            f"The smallest industry loss, {amounts.min():g}, lies far above the threshold {threshold:g}, which biases "
            "the tail index; if the industry reports only larger losses, set `threshold` in [industry.losses]."
        )
    return fit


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
