"""A model's inputs and posterior, as the results record holds them."""

import numpy as np

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import PastYears
from opbayes.analysis.content import models as content
from opbayes.capital import Cell
from opbayes.criticism.past_years import past_years as yearly_totals
from opbayes.distributions import GIG, Distribution
from opbayes.distributions.posterior import SUMMARY_LEVELS
from opbayes.models import Frequency, Model, Severity, estimators
from opbayes.models.curves import source_curves
from opbayes.models.splice import SplicedSeverity
from opbayes.records import jsonable

_PATH_POINTS = {1: 40, 2: 6, 3: 3}  # by number of unknowns, since each stage is two fits


def describe(model: Model) -> content.Model:
    posterior = model.solution.posterior
    solution = model.solution.conjugate
    record: content.Model = {
        "family": model.family,
        "method": posterior.method,
        "parameter": model.parameter,
        "declared": _declared(model),
        "priors": {name: law.describe() for name, law in model.priors.items()},
        "known": model.known,
        "data": _data(model),
        "experts": _experts(model),
        "parameters": {
            name: _marginal(posterior[name], posterior.method == "closed form")
            for name in sorted(posterior, key=lambda name: name != model.parameter)
        },
        "log_marginal_likelihood": posterior.log_marginal_likelihood,
        "credibility_weights": solution.weights.to_dict() if solution else None,
        "warnings": list(model.warnings),
    }
    if solution and isinstance(solution.law, GIG):
        record["parameters"][model.parameter]["approximate_mode"] = model.approximate_mode()
    record["parameters"] |= {name: _marginal(law, False) for name, law in model.industry_posterior.items()}
    if peers := model.among_peers():
        record["peers"] = jsonable(peers)
    return jsonable(record, model.family)


def sources(model: Model) -> content.Sources:
    return jsonable(source_curves(model), "sources")


def estimator_path(model: Model, points: int | None = None) -> content.EstimatorPath:
    """At about `points` stages; by default at as many as the report can afford."""
    if points is None:
        unknowns = len((model.tail if isinstance(model, Severity) else model).priors)
        points = _PATH_POINTS.get(unknowns, 3) if model.solution.conjugate or unknowns > 1 else 10
    stages = estimators.stages(model.observations.size, points)
    return jsonable({"observations": stages, **estimators.path(model, points)}, "estimator_path")


def past_years(cell: BankCell) -> PastYears | None:
    """Only where counts and losses both came from a register, since only then is the year of each loss known."""
    given = cell.inputs.get("severity")
    if not (cell.frequency and cell.severity and cell.years and given and given["data"] == "table"):
        return None
    return jsonable(yearly_totals(Cell(cell.frequency, cell.severity), cell.years))


def _declared(model: Model) -> dict[str, content.Declared]:
    roles: dict[str, content.Role] = dict.fromkeys(model.law_parameters, "law")
    roles |= {model.parameter: "main", model.precision_parameter: "precision"}
    return {
        name: {"domain": parameter.domain, "role": roles.get(name, "other")}
        for name, parameter in model.declared.items()
        if name in model.priors or name in model.known
    }


def _marginal(law: Distribution, closed_form: bool) -> content.Marginal:
    quantiles = dict(zip(map(str, SUMMARY_LEVELS), np.asarray(law.ppf(SUMMARY_LEVELS)), strict=True))
    marginal: content.Marginal = {"mean": law.mean(), "sd": law.std(), "mode": law.mode(), "quantiles": quantiles}
    if closed_form:
        marginal["law"] = law.describe()
    return marginal


def _data(model: Model) -> content.Counts | content.Losses:
    if isinstance(model, Frequency):
        counts, volumes = [int(count) for count in model.counts], model.volumes.tolist()
        years: content.Counts = {
            "size": len(counts),
            "counts": counts,
            "volumes": volumes,
            "next_volume": model.next_volume,
        }
        if (model.midpoints != 0.5).any():
            years["midpoints"] = model.midpoints.tolist()
        return years
    assert isinstance(model, Severity)
    losses = model.losses
    data: content.Losses = {
        "size": losses.size,
        "threshold": model.threshold,
        "smallest": losses.min() if losses.size else None,
        "median": float(np.median(losses)) if losses.size else None,
        "largest": losses.max() if losses.size else None,
        "total": losses.sum() if losses.size else None,
    }
    if isinstance(model, SplicedSeverity):
        data |= {"tail_from": model.tail_from, "tail_size": model.tail.losses.size}
        data |= {"body_mean": model.body.mean(), "body_standard_error": model.body.standard_error()}
    return data


def _experts(model: Model) -> content.Experts | None:
    if model.experts is None:
        return None
    spread = model.experts.spread(model.precision_key)
    spreads = None if isinstance(spread, Distribution) else spread.tolist()
    return {
        "opinions": model.opinions.tolist(),
        "measure": model.precision_key,
        "precision": "unknown" if spreads is None else "estimated" if model.experts.estimated else "stated",
        "spread": spreads,
        "shared": model.experts.shared,
    }
