"""A model's experts: opinions from a model file's list or from a table, converted to its parameter."""

from collections.abc import Callable, Mapping

from opbayes.distributions import Distribution
from opbayes.domains import finite
from opbayes.errors import InputError
from opbayes.messages import at, listed
from opbayes.modelfile.parts import Part
from opbayes.modelfile.priors import Keys, number_or_prior
from opbayes.modelfile.scenarios import scenario_opinion
from opbayes.modelfile.tails import Tail
from opbayes.models import Severity
from opbayes.records import Json
from opbayes.registers.keys import Statement
from opbayes.registers.opinions import PRECISIONS, Opinion, OpinionTable
from opbayes.sections import parse, require_known_keys
from opbayes.sources.experts import Experts, checked_shared
from opbayes.sources.scenarios import Scenario, once_in


def build_experts(
    part: Part,
    arguments: Keys,
    table: OpinionTable | None,
    yearly_rate: Callable[[], float],
    tail: Tail | None,
) -> tuple[Experts | None, list[dict[str, Json]], list[str]]:
    """The part's experts, each opinion as given and as converted, and notes. `arguments` are the model's others."""
    with part.at("experts"):
        spec = part.keys.get("experts", {})
        if not isinstance(spec, Mapping):
            example = f"{{ opinions = [0.7, 0.5], {part.model.precision_key} = 0.5 }}"
            raise InputError(f"must be a table such as {example}, not {spec!r:.60}")
        require_known_keys(spec, ["opinions", *PRECISIONS, "shared"])
        if spec and "opinions" not in spec and table is None:
            raise InputError("needs `opinions`; add them here, or in an [opinions] table")
        opinions, notes = table.take(part.cell, part.kind, overridden="opinions" in spec) if table else [], []
        if "opinions" in spec:
            if opinions:
                notes.append(f"Opinions given in place override {listed(opinion.place for opinion in opinions)}.")
            opinions = _listed_opinions(spec["opinions"], part.model.parameter)
        precision = {}
        for key in spec.keys() & PRECISIONS:
            with at(key):
                precision[key] = number_or_prior(spec[key])
        with at("shared"):
            shared = checked_shared(spec.get("shared"))
        if not opinions:
            return None, [], notes
        records = []
        for opinion in opinions:
            with at(opinion.place):
                records.append(_convert(opinion, part, arguments, yearly_rate, tail))
        for key in PRECISIONS:
            if any(getattr(opinion.statement, key) is not None for opinion in opinions):
                precision[key] = [_own_precision(opinion, key, precision.get(key)) for opinion in opinions]
        return Experts([record["opinion"] for record in records], **precision, shared=shared), records, notes


def _listed_opinions(entries: object, parameter: str) -> list[Opinion]:
    opinions = []
    for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
        with at(place := f"opinion {number}"):
            keys = entry if isinstance(entry, Mapping) else {parameter: finite("an opinion", entry)}
            opinions.append(Opinion(place, parse(Statement, keys)))
    return opinions


def _own_precision(opinion: Opinion, key: str, default: object) -> float:
    if (own := getattr(opinion.statement, key)) is not None:
        return own
    if not isinstance(default, int | float):
        raise InputError(
            f"{opinion.place} has no `{key}`, while others do; give it one, or set one number in `experts`"
        )
    return default


def _convert(
    opinion: Opinion, part: Part, arguments: Keys, yearly_rate: Callable[[], float], tail: Tail | None
) -> dict[str, Json]:
    given, parameter, using = opinion.given, part.model.parameter, {}
    if opinion.kind != part.kind or ("once_in" not in given and parameter not in given):
        remedy = "give `rate` or `once_in`" if parameter == "rate" else f"give `{parameter}`, or `above` with `once_in`"
        raise InputError(f"is no opinion on the {parameter} of a {part.model.family} {part.kind}; {remedy}")
    if parameter in given:
        value, words = given[parameter], f"{parameter} = {given[parameter]:g}"
    elif tail is None:
        using = {"volume": next_volume(arguments)}
        value, words = once_in(given["once_in"], **using), f"a loss once in {_years(given)}"
    else:
        assert issubclass(part.model, Severity)
        scenario = Scenario(above=given["above"], once_in=given["once_in"])
        rate = given["losses_per_year"] if "losses_per_year" in given else yearly_rate()
        using = {"rate": rate * tail.share, "threshold": tail.start}
        for name in (name for name in part.model.law_parameters if name != parameter):
            using[name] = law.mean() if isinstance(law := arguments[name], Distribution) else law
        value, words = (
            scenario_opinion(scenario, part.model, arguments["prior"], using),
            f"a loss above {scenario.above:,.12g} once in {_years(given)}",
        )
    return {
        "expert": opinion.statement.expert,
        "given": given,
        "words": words,
        "opinion": value,
        "converted_with": using,
    }


def _years(given: Mapping[str, float]) -> str:
    return "a year" if given["once_in"] == 1 else f"{given['once_in']:g} years"


def next_volume(arguments: Keys) -> float:
    """The volume that experts speak of."""
    if "volumes" in arguments and "next_volume" not in arguments:
        raise InputError("experts speak of next year's business, so the frequency needs `next_volume`; add it")
    return arguments.get("next_volume", 1)
