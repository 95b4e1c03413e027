"""A model's inputs and posterior, as the results record holds them."""

import math

import numpy as np

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.criticism.past_years import past_years as yearly_totals
from opbayes.distributions import GIG, Distribution
from opbayes.domains import Array
from opbayes.errors import InputError
from opbayes.evidence.solution import log_likelihood
from opbayes.inference.importance import ImportancePosterior
from opbayes.inference.posterior import SUMMARY_LEVELS, factors
from opbayes.inference.weighted_marginal import WeightedMarginal
from opbayes.messages import listed
from opbayes.models import Cell, Model, estimators
from opbayes.records import jsonable

_PATH_POINTS = {1: 40, 2: 6, 3: 3}  # by number of unknowns, since each stage is two fits


def describe(model: Model) -> JsonDict:
    posterior = model.solution.posterior
    solution, terms = model.solution.conjugate, model.source_terms
    data = [term.describe() for term in terms if term.source == "data"]
    panels = [term.describe() for term in terms if term.source == "experts"]
    main_first = sorted(posterior, key=lambda name: name != model.parameter)
    record: JsonDict = {
        "family": model.family,
        "method": posterior.method,
        "parameter": model.parameter,
        "declared": _declared(model),
        "priors": {name: law.describe() for name, law in model.priors.items()},
        "known": model.known,
        "data": data[0],
        "experts": next((panel for panel in panels if panel["on"] == model.parameter), None),
        "panels": panels,
        "parameters": {name: marginal(posterior[name], posterior.method == "closed form") for name in main_first},
        "log_marginal_likelihood": posterior.log_marginal_likelihood,
        "credibility_weights": solution.weights.to_dict() if solution else None,
        "warnings": list(model.warnings),
    }
    if sampled := next((part for part in factors(posterior) if isinstance(part, ImportancePosterior)), None):
        record |= {"log_marginal_likelihood_error": posterior.log_marginal_likelihood_error, "points": points(sampled)}
    if solution and isinstance(solution.law, GIG):
        record["parameters"][model.parameter]["approximate_mode"] = model.approximate_mode()
    record["parameters"] |= {name: marginal(law) for name, law in model.industry_posterior.items()}
    if peers := model.among_peers():
        record["peers"] = jsonable(peers)
    return jsonable(record, model.family)


def points(posterior: ImportancePosterior) -> JsonDict:
    size, worth = posterior.points.weights.size, posterior.effective_size
    return {"size": size, "effective_size": worth, "pareto_k": posterior.pareto_k}


def sources(model: Model, parameter: str | None = None) -> JsonDict:
    """Each source's view of one unknown, on a grid that is densest where the posterior is.

    `prior` and `posterior` are densities. `data` and `experts` are likelihoods scaled to a peak of 1, or None. They
    hold any other unknown at its posterior median.
    """
    posterior, name = model.solution.posterior, parameter or model.parameter
    if name not in model.priors:
        raise InputError(f"parameter must be one of this model's unknowns, {listed(model.priors)}, not {name!r}")
    prior, (least, most) = model.priors[name], model.declared[name].bounds
    terms = [term for term in model.source_terms if term.size and model.declared[name] in term.parameters]
    opinions = [x for term in terms if (said := term.describe()).get("on") == name for x in said["opinions"]]
    near = posterior[name].from_score(np.linspace(-3.5, 3.5, 57))
    low, high = np.sort([*prior.ppf([0.1, 0.9]), *opinions, near[3], near[-4]])[[0, -1]]
    start = max(low - 0.15 * (high - low), -math.inf if least else low / 10)
    x = np.union1d(np.linspace(start, min(high + 0.15 * (high - low), (high + most) / 2), 60), opinions[:20])
    x = np.union1d(x, near[(near > x[0]) & (near < x[-1])])
    p = {other: posterior[other].median() for other in posterior if other != name} | {name: x}
    densities = {"prior": prior, "posterior": posterior[name]}
    curves: JsonDict = {"x": x} | {key: np.exp(np.minimum(law.logpdf(x), 700)) for key, law in densities.items()}
    for source in ("data", "experts"):
        with np.errstate(all="ignore"):
            own = [term for term in terms if term.source == source]
            curves[source] = np.exp((logs := log_likelihood(own, p)) - logs.max()) if own else None
    return jsonable(curves, "sources")


def estimator_path(model: Model, points: int | None = None) -> JsonDict:
    """At about `points` stages; by default at as many as the report can afford."""
    if points is None:
        unknowns = len(factors(model.solution.posterior)[-1])
        points = _PATH_POINTS.get(unknowns, 3) if model.solution.conjugate or unknowns > 1 else 10
    stages = estimators.stages(model.observations.size, points)
    return jsonable({"observations": stages, **estimators.path(model, points)}, "estimator_path")


def past_years(cell: BankCell) -> JsonDict | None:
    """Only where counts and losses both came from a register, since only then is the year of each loss known."""
    given = cell.inputs.get("severity")
    if not (cell.frequency and cell.severity and cell.years and given and given["data"] == "table"):
        return None
    return jsonable(yearly_totals(Cell(cell.frequency, cell.severity), cell.years))


def _declared(model: Model) -> dict[str, JsonDict]:
    roles: dict[str, str] = dict.fromkeys(model.law_parameters, "law")
    roles |= {model.parameter: "main"} | {name: "precision" for term in model.source_terms for name in term.priors}
    return {
        name: {"domain": parameter.domain, "role": roles.get(name, "other")}
        for name, parameter in model.declared.items()
        if name in model.priors or name in model.known
    }


def marginal(law: Distribution, is_closed: bool = False) -> JsonDict:
    record = _by_key(_numbers(law))
    if is_closed:
        record["law"] = law.describe()
    if isinstance(law, WeightedMarginal):
        record["errors"] = _by_key(law.error(_numbers))
    return record


def _numbers(law: Distribution) -> Array:
    return np.array([law.mean(), law.std(), law.mode(), *law.ppf(SUMMARY_LEVELS)])


def _by_key(numbers: Array) -> JsonDict:
    mean, sd, mode, *quantiles = numbers
    by_level = dict(zip(map(str, SUMMARY_LEVELS), quantiles, strict=True))
    return {"mean": mean, "sd": sd, "mode": mode, "quantiles": by_level}
