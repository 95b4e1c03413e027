"""A cell's workshops in its record: the parameters given them, what the model says of each statement, the checks."""

from __future__ import annotations

from opbayes.analysis import describe
from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.criticism.said import Belief, how_often, said
from opbayes.industry.hierarchical import HierarchicalPrior
from opbayes.inference.weighted_marginal import WeightedMarginal
from opbayes.models.joint import Joint, joints
from opbayes.records import jsonable


def add_workshops(record: JsonDict, cell: BankCell) -> None:
    if joint := cell.joint:
        _add_posterior(record, cell, joint)
    converted = cell.converted.workshops if cell.converted else ()
    if not (workshops := [(one, False) for one in cell.workshops] + [(one, True) for one in converted]):
        return
    if cell.frequency is None:  # converted scenarios may speak of years that the cell knows nothing of
        workshops = [pair for pair in workshops if not any(one.once_in for one in pair[0].statements)]
    before = Belief(cell.frequency, cell.converted.without if cell.converted else cell.severity, ())
    after = Belief(cell.frequency, cell.severity, tuple(cell.workshops))
    others = "the losses" if any(model.observations.size for model in cell.models.values()) else "the priors"
    record["statements"] = jsonable(said(workshops, before, after, others))
    if cell.severity and (statements := [one for workshop, _ in workshops for one in workshop.statements]):
        curve = how_often(statements, cell.severity.threshold, cell.frequency is not None, before, after)
        record["how_often"] = jsonable(curve)


def _add_posterior(record: JsonDict, cell: BankCell, joint: Joint) -> None:
    """Under an average, the severity's figures are the stated model's, and the frequency's mix all the candidates'."""
    posterior = joint.posterior
    for part, model in joint.models.items():
        laws = {own: posterior[name] for own, name in joint.names[part].items()}
        if cell.average and part == "frequency":
            weights, each = zip(*joints(cell.frequency, cell.average, joint.workshops), strict=True)
            laws = {
                k: WeightedMarginal.mixed(weights, [one.posterior[one.names[part][k]] for one in each]) for k in laws
            }
        elif isinstance(model.prior, HierarchicalPrior):
            laws |= model.prior.industry_by_points(posterior, joint.names[part][model.parameter])
        before = record[part]["before_workshops"] = record[part]["parameters"]
        record[part]["parameters"] = jsonable({name: describe.marginal(laws[name]) for name in before if name in laws})
    record["workshops"] = jsonable(
        {"method": posterior.method, "points": describe.points(posterior)}
        | {key: getattr(posterior, key) for key in ("log_marginal_likelihood", "log_marginal_likelihood_error")}
    )
