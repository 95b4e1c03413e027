"""Families compared on the same data, by the marginal likelihood of the data given the opinions."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from opbayes import domains
from opbayes.criticism import laws, surprise
from opbayes.criticism.surprise import FALSE_ALARM, Findings
from opbayes.distributions import LogNormal, Normal
from opbayes.errors import InputError, NumericalError
from opbayes.models import (
    Frequency,
    GPDSeverity,
    LognormalSeverity,
    Model,
    NegativeBinomialFrequency,
    ParetoSeverity,
    PoissonFrequency,
    Severity,
)
from opbayes.records import Record

if TYPE_CHECKING:
    import pandas as pd

FEWEST_YEARS, FEWEST_LOSSES = 3, 20
MOST_LOSSES = 20_000  # for the default rivals, since a GPD has no sufficient statistic
DISPERSION_PRIOR = LogNormal(mu=math.log(10), sigma=1.5)
TAIL_INDEX_PRIOR = LogNormal(mu=math.log(2), sigma=0.75)
SIGMA_PRIOR = LogNormal(mu=math.log(1.5), sigma=0.5)
_SPOKEN = {"poisson": "Poisson", "negative-binomial": "negative binomial", "pareto": "Pareto", "gpd": "GPD"}


@dataclass(frozen=True)
class Candidate(Record):
    """`log_evidence` is log p(data | opinions). A positive `log_bayes_factor` favours this model over the first."""

    name: str
    family: str
    priors: dict[str, dict[str, Any]]
    uses_opinions: bool
    log_evidence: float
    log_bayes_factor: float


@dataclass(frozen=True, repr=False)
class FamilyComparison(Findings):
    """The first candidate is the model under review. A rival is a finding from a log Bayes factor of `threshold`."""

    candidates: tuple[Candidate, ...]
    best: str
    threshold: float
    notes: tuple[str, ...]
    findings: tuple[str, ...]

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame(map(dataclasses.asdict, self.candidates)).set_index("name").drop(columns="priors")

    def _headline(self) -> str:
        return " ".join(["Families on the same data.", *self.notes])


def compare_families(
    model: Model, rivals: Mapping[str, Model] | None = None, *, false_alarm: float = FALSE_ALARM
) -> FamilyComparison:
    """Compare a model with named `rivals`; by default with the other families, under wide priors.

    Data from a right model give a rival a Bayes factor above 1/α with probability at most α, whatever the rival.
    """
    surprise.require_model(model)
    domains.probability("false_alarm", false_alarm)
    given, notes = rivals is not None, []
    if given:
        _require_comparable(model, rivals)
    elif isinstance(model, Severity) and model.losses.size > MOST_LOSSES:
        notes.append(f"The comparison uses a random {MOST_LOSSES:,} of the {model.losses.size:,} losses.")
        model = model.replace(losses=np.random.default_rng(0).choice(model.losses, MOST_LOSSES, replace=False))
    own = _log_evidence(model)
    candidates = [_candidate(model.family, model, own, own)]
    rivals = rivals or default_rivals(model)
    if not rivals:
        years = f"{FEWEST_YEARS} years and " * isinstance(model, Frequency)
        notes.append(f"Comparing families needs {years}{FEWEST_LOSSES} losses.")
    for name, rival in rivals.items():
        try:
            candidates.append(_candidate(name, rival, _log_evidence(rival), own))
        except NumericalError as error:
            if given:
                raise
            notes.append(f"The {name} family is left out: {error}.")
    threshold = math.log(max(len(rivals), 1) / false_alarm)
    best, findings = max(candidates, key=lambda candidate: candidate.log_evidence), []
    if len(candidates) > 1 and isinstance(model, Severity) and _coarsely_rounded(model):
        notes.append("So many losses are tied that their density means little; this comparison raises no finding.")
    elif best.log_bayes_factor >= threshold:
        rival_name = f"The model {best.name!r}" if given else f"A {_SPOKEN.get(best.name, best.name)}"
        family = _SPOKEN.get(model.family, model.family)
        findings.append(
            f"{rival_name} predicts the {model.observed_name} better than this {family} "
            f"model, by a Bayes factor of {_factor(best.log_bayes_factor)}. Compare the capital under both."
        )
    return FamilyComparison(tuple(candidates), best.name, threshold, tuple(notes), tuple(findings))


def default_rivals(model: Model) -> dict[str, Model]:
    """The other families. They keep the prior and the opinions where they can. No prior reads the data."""
    if isinstance(model, Frequency):
        if model.counts.size < FEWEST_YEARS or model.counts.sum() < FEWEST_LOSSES:
            return {}
        shared: dict[str, Any] = {"counts": model.counts, "volumes": model.volumes, "experts": model.experts}
        rivals: list[Model] = [
            PoissonFrequency(model.prior, **shared),
            NegativeBinomialFrequency(model.prior, **shared, dispersion=DISPERSION_PRIOR),
        ]
    else:
        assert isinstance(model, Severity)
        rivals = _severity_rivals(model) if model.losses.size >= FEWEST_LOSSES else []
    return {rival.family: rival for rival in rivals if rival.family != model.family}


def _severity_rivals(model: Severity) -> list[Model]:
    medians = {**model.known, **{name: law.median() for name, law in model.priors.items()}}
    with np.errstate(over="ignore", divide="ignore"):
        typical = float(model.isf(np.array(0.5), laws.drawable(model, medians)))
        log_typical, log_excess = np.clip(np.log([typical, max(typical - model.threshold, 0)]), -100, 100).tolist()
    data: dict[str, Any] = {"losses": model.losses, "threshold": model.threshold}
    tail: dict[str, Any] = {"prior": TAIL_INDEX_PRIOR}
    if model.parameter == "tail_index":
        tail = {"prior": model.prior, "experts": model.experts}
    return [
        *([ParetoSeverity(**tail, **data)] if model.threshold else []),
        GPDSeverity(**tail, **data, scale=LogNormal(mu=log_excess, sigma=1.5)),
        LognormalSeverity(Normal(mean=log_typical, sd=3), **data, sigma=SIGMA_PRIOR),
    ]


def _log_evidence(model: Model) -> float:
    if not model.observations.size:
        return 0.0
    return model.log_marginal_likelihood - (laws.before_data(model).log_marginal_likelihood if model.experts else 0)


def _candidate(name: str, model: Model, evidence: float, own: float) -> Candidate:
    priors = {parameter: law.describe() for parameter, law in model.priors.items()}
    return Candidate(name, model.family, priors, bool(model.experts), evidence, evidence - own)


def _require_comparable(model: Model, rivals: Any) -> None:
    if not isinstance(rivals, Mapping) or not rivals:
        raise InputError('rivals must map names to models, such as {"gpd": other_model}; or leave it out')
    for name, rival in rivals.items():
        surprise.require_model(rival)
        if name == model.family:
            raise InputError(f"the model under review is listed as {name!r}; give its rival another name")
        if isinstance(model, Severity):
            same = isinstance(rival, Severity) and rival.threshold == model.threshold
            same = same and np.array_equal(np.sort(model.losses), np.sort(rival.observations))
        else:
            same = isinstance(rival, Frequency) and np.array_equal(model.observations, rival.counts)
        if not same:
            data = "losses and threshold" if isinstance(model, Severity) else "counts"
            raise InputError(
                f"{name!r} describes other data, so its likelihood does not compare; give it the same {data}"
            )


def _coarsely_rounded(model: Severity) -> bool:
    """Whether one amount holds more of the losses than sampling noise could hide."""
    return bool(np.unique(model.losses, return_counts=True)[1].max(initial=0) > math.sqrt(model.losses.size))


def _factor(log_factor: float) -> str:
    if log_factor > math.log(1e9):
        return "more than a billion"
    return surprise.figure(float(f"{math.exp(log_factor):.2g}"))
