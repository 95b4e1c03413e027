"""The inputs in which two banks differ."""

import dataclasses
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from opbayes.analysis.bank import PARTS, Bank, BankCell
from opbayes.analysis.content import Part
from opbayes.distributions import Distribution
from opbayes.evidence.opinions import panels_of
from opbayes.messages import counted
from opbayes.models import AveragedSeverity, Frequency, Model, Severity
from opbayes.records import Json, Record, jsonable

AnyModel = Model | AveragedSeverity
_Inputs = Mapping[str, object]
_CONVERTED = "the same statements, converted with inputs that changed, such as the rate"


@dataclass(frozen=True)
class Difference(Record):
    """One input, with None on the side that lacks it. `cell` is None for an input of the whole bank."""

    cell: str | None
    input: str
    before: Json
    after: Json
    note: str = ""


def is_same_model(old: AnyModel, new: AnyModel) -> bool:
    return not any(_differing(_model_inputs(old), _model_inputs(new)))


def of_cell(name: str, old: BankCell, new: BankCell) -> Iterator[Difference]:
    for part in PARTS:
        models = getattr(old, part), getattr(new, part)
        if None in models:
            yield from _differences(name, "", *({str(part): model and model.family} for model in models))
        else:
            for found in _differences(name, f"{part}.", *map(_model_inputs, models)):
                is_converted = found.input.endswith(".opinions") and _said(old, part) == _said(new, part) != []
                yield dataclasses.replace(found, note=_CONVERTED) if is_converted else found
    yield from _differences(name, "workshops.", _workshop_inputs(old), _workshop_inputs(new))
    yield from _differences(name, "", *({"cap": cell.cap, "insurance": cell.insurance} for cell in (old, new)))


def of_settings(old: Bank, new: Bank) -> Iterator[Difference]:
    yield from _differences(None, "capital.", dataclasses.asdict(old.capital), dataclasses.asdict(new.capital))
    keys = ("business_indicator", "euros_per_unit", "multiplier")
    stated = ({key: getattr(bank.standardised, key, None) for key in keys} for bank in (old, new))
    yield from _differences(None, "standardised.", *stated)


def _said(cell: BankCell, part: Part) -> list[dict[str, float]]:
    """The opinions in the experts' own terms, where they came from a model file."""
    return [opinion["given"] for opinion in given["opinions"]] if (given := cell.inputs.get(part)) else []


def _model_inputs(model: AnyModel) -> _Inputs:
    """The constructor's arguments, with a default spelled out where stating it would change nothing."""
    if isinstance(model, AveragedSeverity):
        families = sorted({candidate.family for candidate in model.candidates})
        return {**_model_inputs(model.stated), "tail_from": "average", "families": families, "candidates": model}
    inputs: dict[str, object] = {"family": None, **model.__getstate__(), "experts": None}
    inputs["family"] = model.family
    if isinstance(model, Frequency):
        inputs |= {"next_volume": model.next_volume, "volumes": model.volumes if (model.volumes != 1).any() else None}
    if isinstance(model, Severity):
        inputs["losses"] = np.sort(model.losses)
    for panel in panels_of(model.source_terms):
        key = f"experts{panel.suffix}"
        inputs[f"{key}.opinions"], inputs[f"{key}.shared"] = panel.opinions, panel.experts.shared
        if isinstance(spread := getattr(panel.experts, panel.law.key), np.ndarray) and np.ptp(spread) == 0:
            spread = spread.flat[0]
        inputs[f"{key}.{panel.law.key}"] = spread
    return inputs


def _workshop_inputs(cell: BankCell) -> _Inputs:
    """Each under its workshop's number, as in "1.statements"."""
    return {
        f"{number}.{key}": value
        for number, one in enumerate(cell.workshops, start=1)
        for key, value in (vars(one) | {"cv": one.cv if len(set(one.cv)) > 1 else one.cv[0]}).items()
    }


def _differing(old: _Inputs, new: _Inputs) -> Iterator[str]:
    return (key for key in {**old, **new} if not _is_same(old.get(key), new.get(key)))


def _is_same(old: object, new: object) -> bool:
    if isinstance(old, AveragedSeverity) and isinstance(new, AveragedSeverity):
        pairs = old.candidates, new.candidates
        return len(pairs[0]) == len(pairs[1]) and all(map(is_same_model, *pairs))
    if isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return np.array_equal(np.asarray(old), np.asarray(new))
    return bool(old == new)


def _differences(cell: str | None, prefix: str, old: _Inputs, new: _Inputs) -> Iterator[Difference]:
    keys = list(_differing(old, new))
    for key in keys:
        if key == "candidates" and len(keys) > 1:  # they follow from the other inputs
            continue
        before, after = old.get(key), new.get(key)
        shown = _shown(key, before), _shown(key, after)
        note = "they differ in what is not shown here" if shown[0] == shown[1] else ""
        if key == "losses":
            had, has = Counter(np.asarray(before).tolist()), Counter(np.asarray(after).tolist())
            note = f"{counted((has - had).total(), 'amount')} came, and {(had - has).total():,} went"
        yield Difference(cell, prefix + key, *shown, note)


def _shown(key: str, value: object) -> Json:
    if isinstance(value, Distribution):
        value = value.describe()
    elif isinstance(value, AveragedSeverity):
        value = [f"{model.family} from {model.tail_from:.6g}" for model in value.candidates]
    elif isinstance(value, np.ndarray) and key == "losses":
        value = {"number": value.size, "total": value.sum(), "largest": value.max() if value.size else None}
    elif isinstance(value, np.ndarray) and key == "counts":
        value = [int(count) for count in value]
    elif isinstance(value, tuple) and key.endswith(".statements"):
        value = [statement.words for statement in value]
    return jsonable(value)
