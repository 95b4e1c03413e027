"""Plain signs that a cell's capital is wrong, which need no sampling. `fit` gives them too."""

import math
from collections.abc import Iterator

import numpy as np

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.capital.cover.terms import cap_warning
from opbayes.models import Model

# A posterior sits on a bound where its density there is near its peak, and several times the prior's. The second
# condition spares a prior that itself peaks at the bound, and that the other sources do not contradict.
_OF_THE_PEAK, _OVER_THE_PRIOR = 0.8, 3.0


def find(cell: BankCell, record: JsonDict) -> dict[str, str]:
    """The warnings on a cell, by their kind."""
    found = {
        "past_years": _past_years(cell, record["capital"]) if "capital" in record else "",
        "cap": cap_warning(cell.cap, cell.severity),
        "bound": " ".join(text for model in cell.models.values() for text in _bounds(model)),
    }
    return {kind: text for kind, text in found.items() if text}


def _past_years(cell: BankCell, capital: JsonDict) -> str:
    var = float(capital["var"])
    if past := capital.get("past_years"):
        worst, year = max(zip(past["observed"], past["years"], strict=True))
        above = sum(total > var for total in past["observed"])
        seen = f"The losses of {above} of the {len(past['years'])} past years exceed the VaR of {_amount(var)}"
        seen += f"; those of {year} were {_amount(worst)}."
    else:
        worst = _worst_year_at_least(cell)
        seen = f"A past year's losses were at least {_amount(worst)}, which exceeds the VaR of {_amount(var)}."
    remedy = 'loosen the priors and their bounds, or set tail_from = "average"'
    return f"{seen} Unless the risk has fallen since, the capital is too low: {remedy}." if worst > var else ""


def _worst_year_at_least(cell: BankCell) -> float:
    """Where the year of each loss is not known."""
    assert cell.frequency and cell.severity
    losses, counts = cell.severity.losses, cell.frequency.counts
    yearly_mean = losses.sum() / counts.size if 0 < losses.size <= counts.sum() else 0
    return float(losses.max(initial=yearly_mean))


def _bounds(model: Model) -> Iterator[str]:
    for name, prior in model.priors.items():
        natural = model.declared[name].bounds if name in model.declared else prior.support()
        for key, side, bound, end in zip(("low", "high"), ("below", "above"), prior.support(), natural, strict=True):
            if bound == end or math.isinf(bound):
                continue
            law = model.solution.posterior[name]
            places = law.ppf(np.linspace(0.001, 0.999, 21))
            densities, edge = law.logpdf(places), 0 if key == "low" else -1
            near_peak = densities[edge] - densities.max() > math.log(_OF_THE_PEAK)
            at_bound = abs(places[edge] - bound) < 0.05 * np.ptp(places)
            if near_peak and at_bound and densities[edge] - prior.logpdf(places[edge]) > math.log(_OVER_THE_PRIOR):
                yield (
                    f"The posterior of {name} sits on its prior's bound {key} = {bound:g}: the other sources point "
                    f"to it or {side} it, so the bound shapes the estimate. Move the bound, or remove it."
                )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"
