"""What a cross-check is asked about: one of our models, any PyMC model, or draws alone."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING

from opbayes.checks.claims import Claim, Stated, read_laws
from opbayes.checks.health import DRAWS, Sampler
from opbayes.checks.identity import Identity, Reduced, check_identity, check_twins
from opbayes.checks.workshops import joint_identity
from opbayes.errors import InputError
from opbayes.messages import listed, quoted
from opbayes.models import Cell, Model, joint_twin
from opbayes.models.joint import Joint
from opbayes.sampling.any_model import AnyModel
from opbayes.sampling.elements import Element, Variables, axis_labels
from opbayes.sampling.runs import Run
from opbayes.verdicts import NAMED

if TYPE_CHECKING:
    import pymc as pm

STEPPED_DRAWS = 2500
"""A chain's default length under PyMC's step methods, which run in Python."""


@dataclass(frozen=True)
class UnderTest:
    """`source` gives the draws. `unknowns` are the elements of the model's free variables, if there is a model."""

    claim: Claim
    identity: Identity
    source: Run | Sampler
    unknowns: list[Element]
    default_draws: int = DRAWS

    @property
    def watched(self) -> list[Element]:
        """The elements whose draws must be healthy."""
        return list(dict.fromkeys([*self.claim.elements, *self.unknowns]))

    @property
    def unclaimed_dependence(self) -> str | None:
        entries = self.claim.entries
        if len(entries) == 1 or len(self.claim.covering(self.unknowns)) == 1:
            return None
        return f"the dependence between {listed((' with '.join(entry.names) for entry in entries), NAMED)}"


def prepare(
    model: Model | Cell | Joint | pm.Model | None, posterior: Stated | None, draws: object, independent: bool
) -> UnderTest:
    """Read the posterior and any draws from elsewhere, and run the identity."""
    refuse_average(model, "cross_check")
    if isinstance(model, Cell | Joint):
        if posterior is not None or draws is not None:
            raise InputError("a cell is checked against its own posterior and draws; leave out posterior and draws")
        return _joint(model.joint if isinstance(model, Cell) else model)
    if posterior is None:
        if not isinstance(model, Model):
            raise InputError(
                "cross_check needs an opbayes model, or a posterior to hold the PyMC model or draws against"
            )
        posterior = model.posterior
    if isinstance(model, Model):
        subject = _own_model(model, posterior, draws, independent)
    elif model is not None:
        subject = _any_model(AnyModel(model), posterior, draws, independent)
    elif draws is not None:
        subject = _draws_alone(posterior, draws)
    else:
        raise InputError("without a model there is nothing to sample; give draws")
    claim, covering = subject.claim, subject.claim.covering(subject.unknowns)
    if independent or (covering and subject.identity.verdict == "pass"):  # the product is claimed, or proved
        return dataclasses.replace(subject, claim=claim.joined(covering or claim.entries))
    return subject


def refuse_average(model: object, check: str) -> None:
    if not isinstance(model, Model) and hasattr(model, "candidates"):
        raise InputError(
            f"an {type(model).__name__} has no twin and no prior to simulate from, so {check} cannot take it; "
            "check each of its .candidates"
        )


def _own_model(model: Model, posterior: Stated, draws: object, independent: bool) -> UnderTest:
    statement = model.statement
    twin, is_own = statement.sampler(), posterior is vars(model).get("posterior") and not statement.restated
    variables = twin.variables
    variables = dataclasses.replace(variables, shapes={name: variables.shapes[name] for name in twin.names})
    # Beside its own posterior, a model reports the marginals of an industry's mean and spread.
    further = read_laws(model.industry_posterior) if is_own and draws is None and model.industry_posterior else {}
    claim = Claim.of(read_laws(posterior) | further, variables)
    unknowns = [element for name in twin.names if name in model.priors for element in variables.elements(name)]
    source = twin.run if draws is None else _aligned(Run.of(draws, variables.shapes), variables, claim)
    evidence = model.log_marginal_likelihood if is_own else None
    if evidence is not None and (industry := statement.industry):
        evidence += industry.log_evidence_in_twin
    twins = {label: Reduced.from_twin(form, statement) for label, form in statement.all_forms().items()}
    return UnderTest(claim, check_twins(twins, posterior, evidence, independent), source, unknowns)


def _joint(joint: Joint) -> UnderTest:
    twin, posterior = joint_twin.sampler(joint), joint.posterior
    unknowns = [element for name in twin.names for element in twin.variables.elements(name)]
    return UnderTest(
        Claim.of(read_laws(posterior), twin.variables), joint_identity(joint, posterior), twin.run, unknowns
    )


def _any_model(model: AnyModel, posterior: Stated, draws: object, independent: bool) -> UnderTest:
    variables, source = model.variables, model.run
    run = None if draws is None else Run.of(draws, variables.shapes)
    if run is not None:
        variables = Variables({**run.variables.shapes, **variables.shapes}, {**run.labels, **variables.labels})
    claim = Claim.of(read_laws(posterior), variables)
    return UnderTest(
        claim,
        check_identity("the PyMC model", model.twin, variables, claim, independent),
        source if run is None else model.with_wall(_aligned(run, variables, claim)),
        model.unknowns,
        STEPPED_DRAWS if model.discrete else DRAWS,
    )


def _draws_alone(posterior: Stated, draws: object) -> UnderTest:
    laws = read_laws(posterior)
    shapes = {
        name: shape
        for names, law in laws.items()
        if len(names) == len(law.shapes)
        for name, shape in zip(names, law.shapes, strict=True)
    }
    run = Run.of(draws, shapes)
    return UnderTest(Claim.of(laws, run.variables), Identity("skipped", "there is no model, only draws"), run, [])


def _aligned(run: Run, variables: Variables, claim: Claim) -> Run:
    """Draws from elsewhere, once each claimed variable is known to be laid out as in the model."""
    theirs, values = run.variables, dict(run.values)
    for name in dict.fromkeys(element.variable for element in claim.elements):
        ((elements, shape),) = theirs.select([name]).values()
        if shape != variables.shapes[name]:
            if len(elements) != 1 or len(variables.elements(name)) != 1:
                raise InputError(
                    f"{quoted(name)} has the shape {variables.shapes[name]} in the model, and {shape} in the draws; "
                    "give them as (chain, draw, ...)"
                )
            values[name] = values[name].reshape(*values[name].shape[:2], *variables.shapes[name])
        for drawn, stated in zip(theirs.axes(name), variables.axes(name), strict=False):
            if drawn != stated and set(drawn) == set(stated) and drawn != axis_labels(None, len(drawn)):
                raise InputError(
                    f"the labels of {quoted(name)} are in one order in the model, and another in the draws"
                )
    return dataclasses.replace(run, values=values)
