"""Numbers, laws, names and assumptions as the report words them."""

import math
import re
from collections.abc import Collection, Mapping

import numpy as np

from opbayes.analysis import lookup
from opbayes.analysis.content import JsonDict, Number
from opbayes.analysis.remarks import printable
from opbayes.figures import Figure, error_shows

_FAMILIES = {
    "poisson": "Poisson",
    "pareto": "Pareto",
    "gpd": "Generalised Pareto",
    "gig": "GIG",
    "negative-binomial": "Negative binomial",
    "inverse-gamma": "Inverse Gamma",
}
_VARIANCES = {
    "poisson": ", and so is its variance",
    "negative-binomial": ", and its variance is mean + mean² / dispersion",
}


def visible(text: str) -> str:
    return printable(text, keep="\t\n")


def number(value: Number | None, digits: int = 4) -> str:
    """Significant digits, with no whole digit rounded away. None is a figure that does not apply."""
    if value is None:
        return "–"
    if math.isinf(value := float(value)):
        return "infinite" if value > 0 else "−infinite"
    rounded = float(f"{value:.{digits}g}") + 0.0
    text = f"{value:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e15 else f"{rounded:,.{digits}g}"
    return text.replace("-", "−")


def with_error(value: Number | None, error: Number | None, digits: int = 4) -> str:
    """The error stands beside the value where it touches the printed digits."""
    return number(value, digits) + (f" ± {number(error, 1)}" if error_shows(value, error, digits) else "")


def shown(figure: Figure | None) -> str:
    if figure is None:
        return number(None)
    error = None if figure.own_error else figure.error
    return percent(figure.value) if figure.form == "share" else with_error(figure.value, error)


def rough(value: Number | None) -> str:
    """For a figure that is right to about 1%, and so has no fifth digit."""
    return number(None if value is None else float(f"{float(value):.4g}"))


def fixed(value: Number | None, decimals: int) -> str:
    if value is None or math.isinf(float(value)):
        return number(value)
    return f"{float(value):z,.{decimals}f}".replace("-", "−")


def percent(share: Number | None, signed: bool = False) -> str:
    if share is None or math.isinf(value := float(share)):
        return number(share)
    if abs(value) >= 100:
        return f"× {number(1 + value, 2)}"
    return f"{value:{'+' if signed and abs(value) >= 5e-4 else '-'}z,.1%}".replace("-", "−")


def tick(value: float, digits: int) -> str:
    value = float(f"{value:.{digits}g}")
    if value and not 1e-4 <= abs(value) < 1e6:
        return np.format_float_scientific(value, trim="-", exp_digits=1).replace("+", "").replace("-", "−")
    return f"{value:,.15g}".replace("-", "−")


def level(value: float) -> str:
    return f"{100 * value:.10g}%"


def smallest(row: JsonDict) -> str:
    """The smallest error that a check would have shown, in its unit."""
    if row["smallest"] is None:
        return "–"
    if math.isinf(size := float(row["smallest"])):
        return "none would"
    if size == 0:
        return "any"
    if row["unit"] == "relative":
        return f"{number(100 * size, 2)}%" if size >= 1e-4 else f"1 in {number(float(f'{1 / size:.2g}'))}"
    return number(size, 2) + " posterior sd" * (row["unit"] == "posterior sd")


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def sentence(text: str, parameters: Collection[str] = ()) -> str:
    """With a capital and a full stop. A parameter's name keeps its spelling."""
    first = re.split(r"\W", text, maxsplit=1)[0]
    start = text[:1] if first in parameters or "_" in first else text[:1].upper()
    return start + text[1:] + ("" if text.endswith((".", ":")) else ".")


def spoken(name: str) -> str:
    return name.replace("_", " ")


def family(name: str, short: bool = False) -> str:
    return "GPD" if short and name == "gpd" else _FAMILIES.get(name, name.capitalize())


def law(described: JsonDict) -> str:
    values = {
        key: number(value) if isinstance(value, int | float) else _stated(value)
        for key, value in described.items()
        if key != "family"
    }
    bounds = (
        {} if described["family"] == "uniform" else {key: values.pop(key) for key in ("low", "high") if key in values}
    )
    text = f"{family(str(described['family']))}({', '.join(f'{key} {value}' for key, value in values.items())})"
    return text + "".join(f", {'above' if key == 'low' else 'below'} {value}" for key, value in bounds.items())


def stated(given: Mapping[str, object]) -> str:
    """A table of the model file, on one line."""
    return ", ".join(f"{spoken(key)} = {_stated(value)}" for key, value in given.items() if value is not None)


def _stated(value: object) -> str:
    if isinstance(value, Mapping):
        return f"{{ {stated(value)} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_stated, value))}]"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, int | float) else "tab" if value == "\t" else str(value)


def with_unit(label: str, unit: str) -> str:
    return f"{label} ({unit})" if unit else label


def has_volumes(model: JsonDict) -> bool:
    data = lookup.counts(model)
    return data is not None and any(volume != 1 for volume in [*data["volumes"], data["next_volume"]])


def has_trend(model: JsonDict) -> bool:
    return lookup.counts(model) is not None and ("trend" in model["priors"] or bool(model["known"].get("trend")))


def model_name(model: JsonDict) -> str:
    """The family, with its trend or its splice."""
    data = lookup.losses(model)
    splice = f" from {number(data['tail_from'], 6)} up" if data and "tail_from" in data else ""
    return family(model["family"]) + splice + ", with a trend" * has_trend(model)


def method(model: JsonDict) -> str:
    return "in closed form" if model["method"] == "closed form" else f"by {model['method']}"


def axis(model: JsonDict | None, unit: str = "", parameter: str | None = None) -> str:
    """A parameter's name, with its unit where that is known."""
    name = parameter or (model["parameter"] if model else "")
    known = (model["family"] if model else "", name)  # another family may mean something else by the same name
    if model and lookup.counts(model) and name == "rate":
        rate = "Next year's rate" if has_trend(model) else "Rate"
        return f"{rate} (losses a year{' per volume' if has_volumes(model) else ''})"
    if known == ("lognormal", "mu"):
        return f"mu (log of {unit or 'the loss'})"
    if known == ("gpd", "scale"):
        return with_unit("Scale", unit)
    return "Tail index" if name == "tail_index" else spoken(name)


def assumptions(model: JsonDict, averaged: bool = False) -> list[str]:
    """What a model takes for granted beyond its priors. If `averaged`, capital mixes the tail study's candidates."""
    losses = lookup.losses(model)
    found = _of_severity(model, losses, averaged) if losses else _of_frequency(model)
    if "midpoints" in model["data"]:
        found.append("A part year's volume is scaled by its share of the year's days.")
    found += [f"{name} is taken as exactly {number(value)}." for name, value in model["known"].items()]
    for group, panel in enumerate(lookup.panels(model), start=1):
        whose = f" in group {group}, on {spoken(panel['on'])}," if lookup.has_other_panels(model) else ""
        if panel["precision"] == "estimated":
            found.append(f"The experts' precision{whose} is estimated from their scatter, and then taken as exact.")
        if shared := panel.get("shared"):
            found.append(
                f"The opinions{whose} share an error with {'a cv' if panel['measure'] == 'cv' else 'an sd'} of "
                f"{number(shared)}, which more of them do not average away."
            )
    return found


def _of_frequency(model: JsonDict) -> list[str]:
    change = "the rate never changes."
    if has_trend(model):
        change = "the rate changes by the same factor, exp(trend), every year. The rate shown is next year's."
    if model["family"] not in _VARIANCES:
        return [f"Counts follow one {family(model['family'])} law. Years are independent, and {change}"]
    mean = "volume × rate" if has_volumes(model) else "the rate"
    count = "Next year's mean count is" if has_trend(model) else "A count's mean is"
    return [f"Years are independent, and {change}", f"{count} {mean}{_VARIANCES[model['family']]}."]


def _of_severity(model: JsonDict, data: JsonDict, averaged: bool) -> list[str]:
    threshold = data["threshold"]
    recorded = f"Every loss of {number(threshold, 6)} or more is" if threshold else "Losses of every size are"
    name = "lognormal" if model["family"] == "lognormal" else family(model["family"])
    found = [f"{recorded} recorded.", "Losses are independent of each other and of their number."]
    law = f"follow one {name} law in all years, also beyond the largest seen."
    if "tail_from" in data:
        found.append(f"Those of {number(data['tail_from'], 6)} or more {law}")
        found.append("Each smaller one is like one of those seen, and their sampling error is left out of capital.")
    else:
        found.append(f"They {law}")
    if averaged:
        found.append("This is the stated model. Capital is set by the average of the tail study's candidates.")
    return found
