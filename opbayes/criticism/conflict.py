"""Conflict between the sources: how surprising the data, and each opinion, are given the other two."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np

from opbayes.criticism.subject import require_model
from opbayes.domains import Seed
from opbayes.errors import NumericalError
from opbayes.evidence import surprise
from opbayes.evidence.solution import marginal
from opbayes.evidence.surprise import FALSE_ALARM, Findings, Surprise
from opbayes.evidence.term import Others, Term
from opbayes.models import AveragedSeverity, Model
from opbayes.records import Layout


@dataclass(frozen=True, repr=False)
class Conflict(Findings):
    """`data` against the prior and the experts; each of the `opinions` against the prior and the data."""

    data: tuple[Surprise, ...]
    opinions: tuple[Surprise, ...]
    findings: tuple[str, ...]

    _layout = Layout(("name",), ("data", "opinions"), Surprise)

    def _headline(self) -> str:
        return "Conflict between the sources"


def check_conflict(model: Model | AveragedSeverity, *, false_alarm: float = FALSE_ALARM, seed: Seed = None) -> Conflict:
    """Test each source against the predictive law of the other two. A right model is flagged at most `false_alarm`."""
    return conflict(holder_of_sources(model), false_alarm, np.random.default_rng(seed))


def holder_of_sources(model: Model | AveragedSeverity) -> Model:
    """Of an average, the weightiest candidate with the stated prior: the stated model itself may have no weight."""
    stated = require_model(model)
    if not isinstance(model, AveragedSeverity):
        return stated
    alike = [entry for entry in model.scored if entry.weight and entry.model.prior == stated.prior]
    return max(alike, key=lambda entry: entry.weight).model if alike else stated


def conflict(model: Model, false_alarm: float, rng: np.random.Generator) -> Conflict:
    """The sources share the false alarms equally, and so do the terms of each."""
    tested = [term for term in model.source_terms if term.is_tested]
    sizes, findings = Counter(term.source for term in tested), []
    each, tests = surprise.share(false_alarm, len(sizes)), {"data": list[Surprise](), "experts": list[Surprise]()}
    for term in tested:
        try:
            found, sentences = term.conflict(_others(model, term), each / sizes[term.source], rng)
        except NumericalError as error:
            found, sentences = [], [f"The {term.name} could not be tested against the other sources: {error}."]
        tests[term.source] += found
        findings += sentences
    if findings:
        findings[-1] = " ".join([findings[-1], *dict.fromkeys(term.caveat for term in tested if term.caveat)])
    return Conflict(tuple(tests["data"]), tuple(tests["experts"]), tuple(findings))


def _others(model: Model, term: Term) -> Others:
    rest = [other for other in model.source_terms if other is not term]
    names = dict.fromkeys(f"the {other.name}" for other in rest if other.size and other.source != term.source)
    expect = f"{' and '.join(['the prior', *names])}: {'they expect' if names else 'it expects'}"
    return Others(partial(marginal, priors=model.priors, terms=rest), model.known, expect)
