"""Right models of every family, size, prior and kind of expert, with synthetic data drawn from their own priors."""

import math

import numpy as np

import opbayes as ob
from opbayes.evidence.experts import panels
from opbayes.inference.quadrature import MOST_AXES
from opbayes.models import Model, Severity
from opbayes.records import Json

FAMILY_SHARES = {"poisson": 0.27, "pareto": 0.22, "lognormal": 0.27, "negative-binomial": 0.12, "gpd": 0.12}
YEARS = (0, 1, 3, 10, 30)
LOSSES = (0, 1, 5, 30, 300, 3000, 100_000)
MOST_GPD_LOSSES = 1000  # it has no sufficient statistics, so NUTS takes time in proportion
FUNNELS = (ob.Gamma(shape=2, scale=0.2), ob.LogNormal(mu=-1, sigma=1), ob.HalfNormal(sigma=0.5))


def draw_model(rng: np.random.Generator) -> Model:
    family = str(rng.choice(list(FAMILY_SHARES), p=list(FAMILY_SHARES.values())))
    template = _frequency(family, rng) if family in ("poisson", "negative-binomial") else _severity(family, rng)
    for share, extended in ((0.1, _with_shared_error), (0.06, _with_hierarchy), (0.12, _with_funnel)):
        template = extended(template, rng) if rng.random() < share else template
    if rng.random() < 0.25:
        template = _spliced(template, rng) if isinstance(template, Severity) else _with_trend(template, rng)
    return template.simulate({name: prior.rvs(random_state=rng) for name, prior in template.priors.items()}, rng)


def kinds(model: Model) -> list[str]:
    """The family, and what else the model has."""
    tail = model.tail if isinstance(model, Severity) else model
    has = {
        "spliced": tail is not model,
        "with a trend": "trend" in {**model.priors, **model.known},
        "with a hierarchy": model.prior.family == "hierarchical",
        "with a shared error": any(one.shared for one in panels(model.experts)),
        "with a funnel": model.priors.get(model.precision_parameter) in FUNNELS,
    }
    return [model.family, *(kind for kind in has if has[kind])]


def _with_shared_error(model: Model, rng: np.random.Generator) -> Model:
    precision: Json = {model.precision_key: _between(rng, 0.1, 0.6)}
    opinions = np.ones(rng.choice([1, 3, 20]))
    return model.replace(experts=ob.Experts(opinions, **precision, shared=_between(rng, 0.05, 0.5)))


def _with_funnel(model: Model, rng: np.random.Generator) -> Model:
    """One or two experts, whose unknown precision may be all but perfect."""
    precision: Json = {model.precision_key: FUNNELS[rng.integers(len(FUNNELS))]}
    return model.replace(experts=ob.Experts(np.ones(rng.choice([1, 2])), **precision))


def _with_hierarchy(model: Model, rng: np.random.Generator) -> Model:
    """Its peers scatter around the centre of the prior that it replaces."""
    centre, scatter = model.prior.median(), _between(rng, 0.03, 0.4) * rng.standard_normal(rng.choice([3, 8, 30]))
    if model.parameter == "rate":
        volumes = np.full(scatter.size, _between(rng, 3, 300) / centre)
        counts = rng.poisson(volumes * centre * np.exp(scatter))
        return model.replace(prior=ob.fit_rate_prior(counts, volumes, method="hierarchical").prior)
    if model.parameter == "mu":
        losses = [rng.lognormal(mu, 1, 20) for mu in centre + scatter]
        return model.replace(prior=ob.fit_mu_prior(losses, method="hierarchical").prior)
    losses = [1 + rng.pareto(index, 20) for index in centre * np.exp(scatter)]
    prior = ob.fit_tail_index_prior(losses, threshold=1, method="hierarchical").prior
    return model.replace(prior=prior.truncate(low=0.7 * centre) if rng.random() < 0.5 else prior)


def _with_trend(model: Model, rng: np.random.Generator) -> Model:
    if not model.observations.size:
        return model
    is_unknown = len(model.priors) < MOST_AXES and rng.random() < 0.7
    return model.replace(trend=ob.Normal(mean=0, sd=_between(rng, 0.01, 0.1)) if is_unknown else rng.normal(0, 0.05))


def _spliced(model: Severity, rng: np.random.Generator) -> Model:
    unit = model.threshold or math.exp(model.prior.median())
    shares: list[float | ob.Distribution | None] = [None, None, ob.Beta(a=2, b=8), ob.Uniform(low=0.05, high=0.6), 0.3]
    body = model.threshold + (2 * unit - model.threshold) * rng.uniform(0.01, 1, model.losses.size)
    return model.replace(losses=body).spliced(tail_from=2 * unit, tail_share=shares[rng.integers(len(shares))])


def _between(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _positive_prior(
    rng: np.random.Generator, mean: float, cv: float, *, may_reach_zero: bool = True
) -> ob.Distribution:
    shape = cv**-2
    choices = [
        ob.Gamma.from_mean_cv(mean=mean, cv=cv),
        ob.Gamma.from_mean_cv(mean=mean, cv=cv).truncate(low=0.7 * mean),
        ob.GIG(nu=shape / 2 - 1, omega=shape / mean, phi=shape * mean / 2),
        ob.LogNormal.from_mean_cv(mean=mean, cv=cv),
        ob.InverseGamma.from_mean_cv(mean=mean, cv=cv),
        ob.Uniform(low=mean / (1 + 2 * cv), high=mean * (1 + cv)),
        ob.HalfNormal(sigma=mean).truncate(low=0 if may_reach_zero else mean / 3),
    ]
    return choices[rng.choice(len(choices), p=[0.5, 0.12, 0.14, 0.09, 0.05, 0.05, 0.05])]


def _number_or_prior(rng: np.random.Generator, value: float, unknown: float) -> Json:
    return (
        _positive_prior(rng, value, _between(rng, 0.1, 0.5), may_reach_zero=False) if rng.random() < unknown else value
    )


def _experts(rng: np.random.Generator, key: str) -> ob.Experts | None:
    """A template: the opinions are drawn afterwards."""
    kind = rng.choice(["none", "alike", "each", "estimated", "unknown"], p=[0.25, 0.33, 0.2, 0.12, 0.1])
    spread, count = _between(rng, 0.05, 1), int(rng.choice([1, 2, 3, 10]))
    if kind == "none":
        return None
    if kind == "estimated":
        return ob.Experts(np.exp(min(spread, 0.5) * rng.standard_normal(count + 1)))
    if kind == "unknown":
        return ob.Experts(np.ones(count), **{key: _number_or_prior(rng, min(spread, 0.5), 1)})
    precision: Json = spread * rng.uniform(0.5, 1.2, count) if kind == "each" else spread
    return ob.Experts(np.ones(count), **{key: precision})


def _frequency(family: str, rng: np.random.Generator) -> Model:
    years = int(rng.choice(YEARS))
    prior = _positive_prior(rng, _between(rng, 1e-3, 1e5), _between(rng, 0.1, 1.2))
    volumes = rng.uniform(0.3, 3, years) if rng.random() < 0.5 else None
    given: dict[str, Json] = {"volumes": volumes, "experts": _experts(rng, "cv")}
    if family == "poisson":
        return ob.PoissonFrequency(prior, np.zeros(years), **given)
    dispersion = _number_or_prior(rng, _between(rng, 1, 100), 0.7)
    return ob.NegativeBinomialFrequency(prior, np.zeros(years), dispersion=dispersion, **given)


def _severity(family: str, rng: np.random.Generator) -> Model:
    size, unit = int(rng.choice(LOSSES)), _between(rng, 1e-3, 1e7)
    if family == "lognormal":
        prior = ob.Normal(mean=np.log(unit), sd=_between(rng, 0.2, 2))
        threshold = unit * np.exp(rng.uniform(-2, 3)) if rng.random() < 0.35 else 0
        return ob.LognormalSeverity(
            prior.truncate(high=np.log(unit) + 0.3) if rng.random() < 0.1 else prior,
            np.full(size, threshold or unit),
            sigma=_number_or_prior(rng, _between(rng, 0.3, 3), 0.4),
            threshold=threshold,
            experts=_experts(rng, "sd"),
        )
    index = _positive_prior(rng, _between(rng, 0.8, 5), _between(rng, 0.1, 0.5), may_reach_zero=False)
    given: dict[str, Json] = {"threshold": unit, "experts": _experts(rng, "cv")}
    if family == "pareto":
        return ob.ParetoSeverity(index, np.full(size, unit), **given)
    scale = _number_or_prior(rng, unit * _between(rng, 0.3, 3), 0.7)
    return ob.GPDSeverity(index, np.full(min(size, MOST_GPD_LOSSES), unit), scale=scale, **given)
