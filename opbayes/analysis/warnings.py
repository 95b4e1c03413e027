"""Plain signs that a cell's capital is wrong, which need no sampling. `fit` gives them too."""

import math
from collections.abc import Iterator

import numpy as np

from opbayes.analysis.bank import BankCell
from opbayes.analysis.content import JsonDict
from opbayes.capital.cover.terms import cap_warning
from opbayes.evidence.workshops import Workshop, above_cap
from opbayes.messages import figure, listed
from opbayes.models import Model, SplicedSeverity

# A posterior sits on a bound where its density there is near its peak, and several times the prior's. The second
# condition spares a prior that itself peaks at the bound, and that the other sources do not contradict.
_OF_THE_PEAK, _OVER_THE_PRIOR = 0.8, 3.0
# The factors from which a scenario's conversion is far from the model, and opinions on one rate from each other.
_FAR, _FAR_APART = 3.0, 10.0


def find(cell: BankCell, record: JsonDict) -> dict[str, str]:
    """The warnings on a cell, by their kind."""
    found = {
        "past_years": _past_years(cell, record["capital"]) if "capital" in record else "",
        "cap": cap_warning(cell.cap, cell.severity),
        "bound": " ".join(text for model in cell.models.values() for text in _bounds(model)),
        "converted": _converted(cell, record),
        "above_cap": above_cap((*cell.workshops, *(cell.converted.workshops if cell.converted else ())), cell.cap),
        "separate_risks": _separate_risks(cell),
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


def _converted(cell: BankCell, record: JsonDict) -> str:
    if cell.converted is None or not (reason := next(_misconversions(cell, record), "")):
        return ""
    key, severity = cell.inputs.get("key", "cells.NAME"), cell.converted.without
    lines = [line for one in cell.converted.workshops for line in _as_toml(one, key, severity.threshold)]
    remedy = "Take the scenarios out of `experts` or [opinions], and put this at the end of the model file:"
    return "\n".join([f"{reason} {remedy}", *lines])


def _misconversions(cell: BankCell, record: JsonDict) -> Iterator[str]:
    if cell.frequency and (volume := record.get("capital", {}).get("next_volume")):
        severity = cell.models["severity"]
        share = severity.mean_share() if isinstance(severity, SplicedSeverity) else 1
        rate = cell.frequency.posterior["rate"].mean() * volume * share
        for one in _opinions(cell, "severity"):
            if (used := one["converted_with"].get("rate")) and not 1 / _FAR < used / rate < _FAR:
                yield (
                    f'The scenario "{one["words"]}" became an opinion at {_amount(used)} losses a year, where the '
                    f"model has {_amount(rate)}, so it no longer says what was said."
                )
    for one in record.get("statements", ()):
        said, after, (low, high) = one["said"], float(one["after"]), sorted(map(float, one["after_range"]))
        if one["converted"] and not low <= said <= high and not 1 / _FAR < after / said < _FAR:
            yield (
                f'The scenario "{one["words"]}" became an opinion on one parameter, and the model then has such a '
                f"loss once in {_amount(after)} {one['unit']}."
            )


def _as_toml(workshop: Workshop, key: str, threshold: float) -> Iterator[str]:
    """Statements that contradict each other cannot be one workshop's, so each is then its own."""
    pairs = list(zip(workshop.statements, workshop.cv, strict=True))
    for group in [[pair] for pair in pairs] if Workshop(workshop.statements).fault(threshold, True) else [pairs]:
        said = (", ".join(f"{name} = {x:.15g}" for name, x in one.given().items()) for one, _ in group)
        spreads = [cv for _, cv in group]
        yield f"[[{key}.workshops]]"
        yield f"cv = {spreads if len(set(spreads)) > 1 else spreads[0]}"
        yield from [f"shared = {workshop.shared}"] if workshop.shared else []
        yield f"statements = [{', '.join(f'{{ {one} }}' for one in said)}]"


def _separate_risks(cell: BankCell) -> str:
    said = [one for one in _opinions(cell, "frequency") if "once_in" in one["given"]]
    years = sorted(one["given"]["once_in"] for one in said)
    if len({one["expert"] or place for place, one in enumerate(said)}) < 2 or years[-1] < _FAR_APART * years[0]:
        return ""
    return (
        f"The experts say once in {listed(map(figure, years))} years. These are weighed as opinions on one rate, but "
        f"lie so far apart that they may be separate risks, which add up to {_amount(sum(1 / x for x in years))} "
        "losses a year. If so, give each risk a cell of its own, or a row of a [scenarios] table."
    )


def _opinions(cell: BankCell, part: str) -> list[JsonDict]:
    """As a model file gave them."""
    return list((cell.inputs.get(part) or {}).get("opinions", ()))


def _amount(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= value < 1e15 else f"{value:.4g}"
