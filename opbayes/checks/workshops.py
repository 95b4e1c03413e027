"""The checks of a cell's joint posterior: its twin's density, its printed figures, and the statements read back."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from inspect import getattr_static

import numpy as np

from opbayes.audit import Audit, Held, guarded
from opbayes.checks.figures.printed import Printed
from opbayes.checks.figures.weighted_points import hold_weighted_points
from opbayes.checks.identity import Identity, Reduced, check_twins
from opbayes.checks.inputs.given import RESULTS, TWIN, read_back
from opbayes.domains import Array
from opbayes.evidence.workshops import Workshop
from opbayes.inference import Posterior
from opbayes.laws.base import DensityLaw
from opbayes.models import joint_twin
from opbayes.models.joint import Joint
from opbayes.records import Json
from opbayes.sampling.twins import ScalarTwin


@dataclass(frozen=True, kw_only=True)
class _Summed(ScalarTwin):
    """The joint twin's density, part by part. Latent variables go by Bayes' rule, as in `Reduced`."""

    joint: Joint

    def log_density(self, points: Mapping[str, Array]) -> Array:
        joint, rng, alone = self.joint, np.random.default_rng(0), joint_twin.workshops_alone(self.joint)
        total = np.zeros(())
        for part, model in joint.models.items():
            own = {name: np.asarray(x) for name, x in joint.of_part(part, points).items()}
            total = total + Reduced.from_twin(model.statement.sampler(), model.statement).log_density(own)
        inside = np.isfinite(total)  # past a prior's bound, the workshops need have no density
        values = {name: np.where(inside, points[name], joint.priors[name].median()) for name in joint.priors}
        for term, part_of_twin in zip(joint.terms, joint_twin.workshop_parts(joint), strict=True):
            for name in part_of_twin.latent:
                values[name], density = term.latent(joint.of_laws(values), rng)
                total = total - density
        return total + alone.log_density({name: values[name] for name in alone.names})


def joint_identity(joint: Joint, posterior: Posterior) -> Identity:
    if joint.severity and getattr_static(joint.severity.tail, "twin_log_sf") is vars(DensityLaw)["twin_log_sf"]:
        return Identity("skipped", "the twin integrates this family's density numerically, so the draws decide")
    evidence, twin = posterior.log_marginal_likelihood, joint_twin.sampler(joint)
    for industry in filter(None, (model.statement.industry for model in joint.models.values())):
        evidence += industry.log_evidence_in_twin
    summed = _Summed(twin.program, twin.numbers, twin.names, joint=joint)
    return check_twins({"the PyMC model with the workshops": summed}, posterior, evidence)


def check_joint_figures(joint: Joint, record: Json, seed: int, false_alarm: float) -> Audit:
    """The cell's printed `parameters`, against a second importance sampling of the density that the identity holds."""
    posterior, rng = joint.posterior, np.random.default_rng(seed)
    places = {name: (part, own) for part, names in joint.names.items() for own, name in names.items()}
    printed = [
        Printed.of(name, posterior[name], record[part]["parameters"][own]) for name, (part, own) in places.items()
    ]

    def log_density(points: Mapping[str, Array]) -> Array:
        return np.asarray(posterior.logpdf(points) + posterior.log_marginal_likelihood)

    def placed(held: Held) -> Held:
        _, _, rest = held.covered.key.partition(".")
        name, _, figure = rest.partition(".")
        key = "{}.parameters.{}.{}".format(*places[name], figure) if rest else f"workshops.{held.covered.key}"
        covered = dataclasses.replace(held.covered, key=key, figure=f"{held.covered.figure}, given the workshops")
        return Held(covered, held.problem, held.doubt)

    evidence = float(record["workshops"]["log_marginal_likelihood"])
    held = map(placed, hold_weighted_points(posterior, printed, log_density, evidence, false_alarm, rng))
    return Audit.of(guarded("workshops", "The joint posterior", held), "figures agree with a second sampling")


def read_statements(given: tuple[Workshop, ...], volume: float, joint: Joint, record: Json) -> Iterator[Held]:
    """What the twin observes, against the statements as they were made."""
    numbers, start = joint_twin.workshops_alone(joint).numbers, joint.severity.tail_from if joint.severity else 0
    said = [one.once_in or one.one_loss_in or 2 for workshop in given for one in workshop.statements]
    printed = [entry["said"] for entry in record.get("statements", ()) if not entry["converted"]] or None

    def held(key: str) -> Array:
        return np.hstack([numbers.get(f"workshop_{i}_{key}", [0] * len(one.cv)) for i, one in enumerate(given, 1)])

    def hold(what: str, wanted: list[float], found: Array, in_results: list[float] | None = None) -> Held:
        places = {TWIN: found, RESULTS: in_results}
        return read_back("workshops.statements", "The workshops' statements", wanted, places, what=what)

    if len(joint.terms) != len(given):
        yield hold("the number of workshops", [len(given)], np.array([len(joint.terms)]))
        return
    yield hold("how rare each stated loss is", said, 1 / held("data") + 1 - held("in_years"), printed)
    statements = [one for workshop in given for one in workshop.statements]
    lows = [one.between[0] if one.between else one.typical or one.above for one in statements]
    highs = [one.between[1] if one.between else 0.0 for one in statements]
    for ends, key, past in ((lows, "low", "past_start"), (highs, "high", "high_past_start")):
        wanted = [x if isinstance(x, float) and x > start else 0 for x in ends]
        yield hold(f"the statements' {key} amounts in the tail", wanted, held(key) * held(past))
    yield hold("the statements' cv", [cv for workshop in given for cv in workshop.cv], held("cv"))
    yield hold("the volume that the workshops speak of", [volume] * len(given), held("volume"))
    shared = [(one.shared or 0) * any(said.once_in for said in one.statements) for one in given]
    found = np.array([numbers.get(f"workshop_{i}_shared", 0) for i in range(1, len(given) + 1)])
    yield hold("the workshops' shared errors", shared, found)
