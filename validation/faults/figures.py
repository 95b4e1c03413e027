"""Faults that neither the identity nor the draws see: in a law, in a quadrature, and in a printed summary."""

import dataclasses
from collections.abc import Iterator, Mapping

import numpy as np

import opbayes as ob
from opbayes.analysis import describe
from opbayes.distributions import Distribution
from opbayes.distributions.axis import log_joint
from opbayes.domains import Array
from opbayes.evidence import solution
from opbayes.inference import conjugate
from opbayes.inference.quadrature import joint, marginal
from opbayes.laws.spliced import Body
from opbayes.records import Json
from validation.faults.cases import (
    GPD,
    LOGNORMAL,
    NEGATIVE_BINOMIAL,
    PARETO,
    POISSON,
    TRUNCATED,
    Patch,
    Planted,
    alone,
    wrapping,
)


def _with_parameter_times(owner: type, hooks: tuple[str, ...], name: str, factor: float) -> Patch:
    """The hooks take the parameters last, or last but for the generator."""

    def scaled(right: Json, *args: Json) -> Array:
        return right(*({**x, name: factor * x[name]} if isinstance(x, Mapping) else x for x in args))

    return wrapping(owner, hooks, scaled)


def _times(owner: object, name: str, factor: float) -> Patch:
    return wrapping(owner, name, lambda right, *args: factor * right(*args))


def _shifted_integrand(_: object, priors: Mapping[str, Distribution], likelihood: Json, at: Json) -> Array:
    return log_joint(priors, lambda p: likelihood({**p, "sigma": 1.005 * p["sigma"]}), at)


def _cut_short(right: Json, posterior: object, priors: Mapping[str, Distribution], *args: object, main: str) -> None:
    right(posterior, {**priors, "sigma": priors["sigma"].truncate(high=1.45)}, *args, main=main)


def _map_shifted(right: Json, posterior: ob.Posterior, z: Array, any_order: bool = False) -> dict[str, Array]:
    values = right(posterior, z, any_order=any_order)
    return values if any_order or "mu" not in values else {**values, "mu": values["mu"] + 0.01 * posterior["mu"].std()}


def _map_independent(right: Json, posterior: ob.Posterior, z: Array, any_order: bool = False) -> dict[str, Array]:
    if any_order:
        return right(posterior, z, any_order=True)
    return {name: posterior[name].from_score(z[..., i]) for i, name in enumerate(posterior.order[: z.shape[-1]])}


def _swapped(right: Json, *args: object) -> conjugate.Conjugate:
    found = right(*args)
    weights = dataclasses.replace(found.weights, data=found.weights.experts, experts=found.weights.data)
    return dataclasses.replace(found, weights=weights)


def _median_printed_as_mean(right: Json, model: ob.PoissonFrequency) -> Json:
    record = right(model)
    record["parameters"]["rate"]["mean"] = record["parameters"]["rate"]["quantiles"]["0.5"]
    return record


def faults() -> Iterator[Planted]:
    pareto, negative, poisson, quadrature = (
        ob.ParetoSeverity,
        type(NEGATIVE_BINOMIAL),
        type(POISSON),
        joint.QuadraturePosterior,
    )
    spliced = PARETO.spliced(tail_from=2.5)
    for name, model, patch in (
        (
            "A Pareto's log_sf and isf at 1.1 times the index",
            PARETO,
            _with_parameter_times(pareto, ("log_sf", "isf"), "tail_index", 1.1),
        ),
        (
            "A GPD's limited moments at 1.01 times the scale",
            GPD,
            _with_parameter_times(type(GPD), ("limited_moment",), "scale", 1.01),
        ),
        ("A splice's body 1% too large in its moments", spliced, _times(Body, "limited_moment", 1.01)),
        (
            "A generating function at 1.1 times the dispersion",
            NEGATIVE_BINOMIAL,
            _with_parameter_times(negative, ("log_pgf",), "dispersion", 1.1),
        ),
        ("A count's cdf at 1.01 times the rate", POISSON, _with_parameter_times(poisson, ("count_cdf",), "rate", 1.01)),
        ("A count's variance 1% too high", NEGATIVE_BINOMIAL, _times(negative, "count_variance", 1.01)),
        ("Counts drawn at 1.1 times the rate", POISSON, _with_parameter_times(poisson, ("draw_counts",), "rate", 1.1)),
    ):
        yield Planted(name, "law", alone(model.replace), patch)
    for name, patch in (
        ("The integrand shifted by 0.5% in σ", wrapping(joint, "log_joint", _shifted_integrand)),
        ("The far tail of σ cut off", wrapping(quadrature, "__init__", _cut_short)),
        (
            "A mean 1% of an sd too high",
            wrapping(marginal.Marginal, "mean", lambda right, law: right(law) + 0.01 * law.std()),
        ),
        ("An sd 1% too high", _times(marginal.Marginal, "var", 1.01**2)),
        (
            "Quantiles 1% of an sd too high",
            wrapping(
                marginal.Marginal, "ppf", lambda right, law, q: right(law, q) + (0.01 * law.std() if np.ndim(q) else 0)
            ),
        ),
        ("Capital's μ 1% of an sd too high", wrapping(quadrature, "from_scores", _map_shifted)),
        ("Capital's μ and σ independent", wrapping(quadrature, "from_scores", _map_independent)),
    ):
        yield Planted(name, "quadrature", alone(TRUNCATED.replace), patch)
    for name, model, patch in (
        ("A rate's credibility weights swapped", POISSON, wrapping(solution, "conjugate", _swapped)),
        ("μ's credibility weights swapped", LOGNORMAL, wrapping(solution, "conjugate", _swapped)),
        ("The peak of log x taken for the mode", POISSON, wrapping(ob.GIG, "mode", lambda _, law: law.peak)),
        (
            "A quadrature's median taken for its mode",
            TRUNCATED,
            wrapping(marginal.Marginal, "mode", lambda _, law: law.median()),
        ),
        ("The approximate mode 1% too high", POISSON, _times(ob.GIG, "approximate_mode", 1.01)),
        ("The median printed as the mean", POISSON, wrapping(describe, "describe", _median_printed_as_mean)),
    ):
        yield Planted(name, "summary", alone(model.replace), patch)
