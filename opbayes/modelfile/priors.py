"""A model file's priors."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from opbayes.distributions import GIG, Beta, Distribution, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from opbayes.distributions.statements import Stated
from opbayes.errors import InputError
from opbayes.messages import quoted, suggest
from opbayes.records import Json
from opbayes.sections import require_known_keys

Keys = Mapping[str, Any]
"""A table of a model file, or arguments made of one."""
LAWS: dict[str, type[Distribution]] = {
    law.family: law for law in (Gamma, GIG, Normal, LogNormal, HalfNormal, InverseGamma, Uniform, Beta)
}
T = TypeVar("T")
BOUNDS = ("low", "high")
EXAMPLE = '{ family = "gamma", mean = 2, cv = 0.5 }'


def choose_family(spec: Keys, families: Mapping[str, T]) -> T:
    if "family" not in spec:
        raise InputError(f"needs the key `family`; {suggest('', families)}")
    if not isinstance(spec["family"], str) or spec["family"] not in families:
        raise InputError(f"unknown family {quoted(spec['family'])}; {suggest(str(spec['family']), families)}")
    return families[spec["family"]]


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
            return truncated(build(**{key: spec[key] for key in form}), {} if law is Uniform else spec)
    ways = "; or ".join(", ".join(f"`{key}`" for key in form) for form in forms)
    raise InputError(f"state a {law.family} prior with exactly these keys: {ways}")


def truncated(prior: Distribution, spec: Keys) -> Distribution:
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
