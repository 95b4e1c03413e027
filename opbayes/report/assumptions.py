"""What a model takes for granted beyond its priors, in words."""

from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict
from opbayes.report import words

_VARIANCES = {
    "poisson": ", and so is its variance",
    "negative-binomial": ", and its variance is mean + mean² / dispersion",
}


def assumptions(model: JsonDict, averaged: bool = False) -> list[str]:
    """`averaged` says that capital mixes the tail study's candidates, and does not rest on this severity alone."""
    losses = lookup.losses(model)
    found = _of_severity(model, losses, averaged) if losses else _of_frequency(model)
    if "midpoints" in model["data"]:
        found.append("A part year's volume is scaled by its share of the year's days.")
    found += [f"{name} is taken as exactly {words.number(value)}." for name, value in model["known"].items()]
    for number, panel in enumerate(lookup.panels(model), start=1):
        whose = f" in group {number}, on {words.spoken(panel['on'])}," if lookup.has_other_panels(model) else ""
        if panel["precision"] == "estimated":
            found.append(f"The experts' precision{whose} is estimated from their scatter, and then taken as exact.")
        if shared := panel.get("shared"):
            found.append(
                f"The opinions{whose} share an error with {'a cv' if panel['measure'] == 'cv' else 'an sd'} of "
                f"{words.number(shared)}, which more of them do not average away."
            )
    return found


def _of_frequency(model: JsonDict) -> list[str]:
    change = "the rate never changes."
    if words.has_trend(model):
        change = "the rate changes by the same factor, exp(trend), every year. The rate shown is next year's."
    if model["family"] not in _VARIANCES:
        return [f"Counts follow one {words.family(model['family'])} law. Years are independent, and {change}"]
    mean = "volume × rate" if words.has_volumes(model) else "the rate"
    count = "Next year's mean count is" if words.has_trend(model) else "A count's mean is"
    return [f"Years are independent, and {change}", f"{count} {mean}{_VARIANCES[model['family']]}."]


def _of_severity(model: JsonDict, data: JsonDict, averaged: bool) -> list[str]:
    threshold = data["threshold"]
    recorded = f"Every loss of {words.number(threshold, 6)} or more is" if threshold else "Losses of every size are"
    name = "lognormal" if model["family"] == "lognormal" else words.family(model["family"])
    found = [f"{recorded} recorded.", "Losses are independent of each other and of their number."]
    law = f"follow one {name} law in all years, also beyond the largest seen."
    if "tail_from" in data:
        found.append(f"Those of {words.number(data['tail_from'], 6)} or more {law}")
        found.append("Each smaller one is like one of those seen, and their sampling error is left out of capital.")
    else:
        found.append(f"They {law}")
    if averaged:
        found.append("This is the stated model. Capital is set by the average of the tail study's candidates.")
    return found
