"""A model's inputs and posterior, as the results record holds them."""

from typing import Any

import numpy as np

from opbayes.distributions import GIG, Distribution
from opbayes.distributions.posterior import SUMMARY_LEVELS
from opbayes.models import Frequency, Model, Severity, estimators
from opbayes.models.curves import source_curves

_PATH_POINTS = {1: 40, 2: 6, 3: 3}  # by number of unknowns, since each stage is two fits


def describe(model: Model) -> dict[str, Any]:
    posterior = model.solution.posterior
    solution = model.solution.conjugate
    record: dict[str, Any] = {
        "family": model.family,
        "method": posterior.method,
        "parameter": model.parameter,
        "priors": {name: law.describe() for name, law in model.priors.items()},
        "known": model.known,
        "data": _data(model),
        "experts": _experts(model),
        "parameters": {
            name: _summary(posterior[name], solution is not None)
            for name in sorted(posterior, key=lambda name: name != model.parameter)
        },
        "log_marginal_likelihood": posterior.log_marginal_likelihood,
        "credibility_weights": solution and solution.weights,
        "warnings": model.warnings,
    }
    if solution and isinstance(solution.law, GIG):
        record["parameters"][model.parameter]["approximate_mode"] = model.approximate_mode()
    return record


def illustrate(model: Model) -> dict[str, Any]:
    """The curves that the report draws."""
    points = _PATH_POINTS[len(model.priors)] if model.solution.conjugate or len(model.priors) > 1 else 10
    stages = estimators.stages(model.observations.size, points)
    return {
        "sources": source_curves(model),
        "estimator_path": {"observations": stages, **estimators.path(model, points)},
    }


def _summary(law: Any, closed_form: bool) -> dict[str, Any]:
    quantiles = dict(zip(map(str, SUMMARY_LEVELS), law.ppf(SUMMARY_LEVELS), strict=True))
    summary = {"mean": law.mean(), "sd": law.std(), "mode": law.mode(), "quantiles": quantiles}
    return summary | {"law": law.describe()} if closed_form else summary


def _data(model: Model) -> dict[str, Any]:
    if isinstance(model, Frequency):
        counts = [int(count) for count in model.counts]
        return {"size": len(counts), "counts": counts, "volumes": model.volumes, "next_volume": model.next_volume}
    assert isinstance(model, Severity)
    measures: dict[str, Any] = {"smallest": np.min, "median": np.median, "largest": np.max, "total": np.sum}
    figures = {key: measure(model.losses) if model.losses.size else None for key, measure in measures.items()}
    return {"size": model.losses.size, "threshold": model.threshold, **figures}


def _experts(model: Model) -> dict[str, Any] | None:
    if model.experts is None:
        return None
    spread = model.experts.spread(model.precision_key)
    unknown = isinstance(spread, Distribution)
    return {
        "opinions": model.opinions,
        "measure": model.precision_key,
        "precision": "unknown" if unknown else "estimated" if model.experts.estimated else "stated",
        "spread": None if unknown else spread,
    }
