"""What a model takes for granted beyond its priors, in words."""

from opbayes.analysis import content, reading
from opbayes.report import words

_VARIANCES = {
    "poisson": ", and so is its variance",
    "negative-binomial": ", and its variance is mean + mean² / dispersion",
}


def assumptions(model: content.Model) -> list[str]:
    losses = reading.losses(model)
    found = _of_severity(model, losses) if losses else _of_frequency(model)
    found += [f"{name} is taken as exactly {words.number(value)}." for name, value in model["known"].items()]
    if model["experts"] and model["experts"]["precision"] == "estimated":
        found.append("The experts' precision is estimated from their scatter, and then taken as exact.")
    return found


def _of_frequency(model: content.Model) -> list[str]:
    if model["family"] not in _VARIANCES:
        return [f"Years are independent, and counts follow one {words.family(model['family'])} law."]
    mean = "volume × rate" if words.has_volumes(model) else "the rate"
    return [
        "Years are independent, and the rate never changes.",
        f"A count's mean is {mean}{_VARIANCES[model['family']]}.",
    ]


def _of_severity(model: content.Model, data: content.Losses) -> list[str]:
    threshold = data["threshold"]
    recorded = f"Every loss of {words.number(threshold, 6)} or more is" if threshold else "Losses of every size are"
    name = "lognormal" if model["family"] == "lognormal" else words.family(model["family"])
    return [
        f"{recorded} recorded.",
        f"Losses are independent of each other and of their number, and follow one {name} law in all years, also "
        "beyond the largest seen.",
    ]
