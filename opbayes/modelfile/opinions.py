"""A model's experts: opinions from a model file's list or from a table, converted to its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from opbayes.distributions import Distribution
from opbayes.distributions.axis import Axis
from opbayes.domains import finite
from opbayes.errors import InputError
from opbayes.evidence.experts import Experts, checked_shared
from opbayes.evidence.scenarios import Scenario, log_rarity, once_in
from opbayes.evidence.workshops import DEFAULT_CV, LooseWorkshop, Workshop
from opbayes.messages import at, listed, quoted, suggest
from opbayes.modelfile.parts import Part, TailStart
from opbayes.modelfile.priors import Keys, number_or_prior
from opbayes.models import FAMILIES, Severity
from opbayes.records import Json
from opbayes.registers.keys import Statement
from opbayes.registers.opinions import PRECISIONS, Opinion, OpinionTable
from opbayes.sections import parse, require_known_keys
from opbayes.tables.table import Mask

_SCORES = np.linspace(-8, 8, 161)


@dataclass
class Heard:
    """What a part's `experts` said.

    A scenario converts to an opinion on the main parameter only if the family has no other unknown. Otherwise the
    `scenarios` `are_statements`, and in no panel.
    """

    are_statements: bool
    panels: list[Experts] = field(default_factory=list)
    records: list[dict[str, Json]] = field(default_factory=list)  # each opinion of the panels, as given and converted
    scenarios: list[Workshop] = field(default_factory=list)
    without: list[Experts] = field(default_factory=list)  # the panels without any scenario


def build_experts(
    part: Part, arguments: Keys, table: OpinionTable | None, tail: TailStart | None, in_years: bool
) -> Heard:
    """`arguments` are the model's others. Only a cell with a frequency takes statements `in_years`."""
    others = [name for name in part.model.law_parameters if name != part.model.parameter]
    heard = Heard(any(isinstance(arguments.get(name), Distribution) for name in others))
    with part.at("experts"):
        main, given = part.model.parameter, part.keys.get("experts", [])
        specs = [_checked(spec, part, table) for spec in (given if isinstance(given, list) else [given])]
        stated = {spec.get("on", main) for spec in specs if "opinions" in spec}
        rows = table.take(part.cell, part.kind, lambda row: (row.on or main) in stated) if table else []
        if overridden := [row.place for row in rows if (row.on or main) in stated]:
            part.notes.append(f"Opinions given in place override {listed(overridden)}.")
        # The table's opinions on a parameter make one panel, which takes its precision from an entry without opinions.
        specs += [{"on": on} for on in dict.fromkeys(row.on or main for row in rows) if on not in stated]
        for spec in sorted(specs, key=lambda spec: spec.get("on") == "tail_share"):
            on = spec.get("on", main)
            opinions = _listed_opinions(spec["opinions"], on) if "opinions" in spec else []
            if "opinions" not in spec and on not in stated:
                opinions, stated = [row for row in rows if (row.on or main) == on], stated | {on}
            precision = _precision(spec, opinions)
            is_scenario = np.array([bool(tail) and on == main and "above" in one.given for one in opinions], dtype=bool)
            converted = []
            for opinion, is_statement in zip(opinions, is_scenario & heard.are_statements, strict=True):
                with at(opinion.place):
                    converted += [] if is_statement else [_convert(opinion, on, part, arguments, tail)]
            heard.records += [{**record, "on": on, "panel": len(heard.panels)} for record in converted]
            values, named = [record["opinion"] for record in converted], None if on == main else on
            panel = rest = [Experts(values, **precision, on=named)] if values and len(values) == len(opinions) else []
            if tail and is_scenario.any():
                workshop, kept = _apart(opinions, is_scenario, precision, part, tail, in_years)
                heard.scenarios.append(workshop)
                rest, panel = kept, kept if heard.are_statements else panel
            heard.panels += panel
            heard.without += rest
    return heard


def _apart(
    opinions: list[Opinion], is_scenario: Mask, precision: Keys, part: Part, tail: TailStart, in_years: bool
) -> tuple[Workshop, list[Experts]]:
    """A panel's scenarios as statements, and the panel of its other opinions if it has any.

    Each keeps its own precision. Where that is no number, or can no longer be estimated, it is `DEFAULT_CV`.
    """
    statements, values, key = [], [], part.model.precision_key
    for one, is_statement in zip(opinions, is_scenario, strict=True):
        said = one.given
        if not is_statement:
            values.append(said[part.model.parameter])
            continue
        with at(one.place):
            rarity: Keys = {"once_in": said["once_in"]}
            if not in_years:
                rarity = {"one_loss_in": said["once_in"] * (said.get("losses_per_year") or tail.yearly_rate())}
            statements.append(Scenario(above=said["above"], **rarity))
            if fault := LooseWorkshop(statements[-1:]).fault(part.threshold, in_years):
                raise InputError(fault)
    spread, cv = None, np.full(len(statements), DEFAULT_CV)
    if precision["cv"] is not None or precision["sd"] is not None:
        whole = Experts(np.ones(len(opinions)), **precision)
        spread = whole.spread(key) if values else whole.sd if whole.cv is None else whole.cv
    if isinstance(spread, np.ndarray):
        spread, cv = spread[~is_scenario], spread[is_scenario].clip(1e-3, 100)
    elif spread is None and len(set(values)) < 2:
        spread = np.full(len(values), DEFAULT_CV)
    workshop = LooseWorkshop(statements, cv=cv.tolist(), shared=precision["shared"])
    return workshop, [Experts.of(values, key, spread, precision["shared"])] if values else []


def _checked(spec: object, part: Part, table: OpinionTable | None) -> Mapping[str, Json]:
    if not isinstance(spec, Mapping):
        example = f"{{ opinions = [0.7, 0.5], {part.model.precision_key} = 0.5 }}"
        raise InputError(f"must be a table such as {example}, or a list of such tables, not {spec!r:.60}")
    require_known_keys(spec, ["on", "opinions", *PRECISIONS, "shared"])
    if spec and "opinions" not in spec and table is None:
        raise InputError("needs `opinions`; add them here, or in an [opinions] table")
    names = [*part.model.law_parameters, "trend" if part.kind == "frequency" else "tail_share"]
    if (on := spec.get("on", names[0])) not in names:
        raise InputError(
            f"on: a {part.model.family} {part.kind} has no parameter {quoted(on)}; {suggest(str(on), names)}"
        )
    return spec


def _precision(spec: Mapping[str, Json], opinions: list[Opinion]) -> dict[str, Json]:
    precision: dict[str, Json] = {}
    for key in PRECISIONS:
        with at(key):
            precision[key] = number_or_prior(spec[key]) if key in spec else None
        if any(getattr(opinion.statement, key) is not None for opinion in opinions):
            precision[key] = [_own_precision(opinion, key, precision[key]) for opinion in opinions]
    with at("shared"):
        return precision | {"shared": checked_shared(spec.get("shared"))}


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


def _convert(opinion: Opinion, parameter: str, part: Part, arguments: Keys, tail: TailStart | None) -> dict[str, Json]:
    given, using, main = opinion.given, {}, part.model.parameter
    if opinion.on in (*part.model.law_parameters, "trend", "tail_share") and opinion.on != parameter:
        raise InputError(
            f'is an opinion on {opinion.on}, among those on {parameter}; list it apart, with on = "{opinion.on}"'
        )
    if "once_in" in given and parameter != main:
        raise InputError(
            f"a statement in years becomes an opinion on {main}, and not on {parameter}; give `{parameter}`"
        )
    if parameter not in (*part.model.law_parameters, "trend", "tail_share"):  # a row of the table
        parameter = main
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
        rate = given["losses_per_year"] if "losses_per_year" in given else tail.yearly_rate()
        using = {"rate": rate * tail.share, "threshold": tail.start}
        using |= {name: arguments[name] for name in part.model.law_parameters if name != parameter}
        value = _scenario_opinion(scenario, part.model, arguments["prior"], using)
        words = f"a loss above {scenario.above:,.12g} once in {_years(given)}"
    return {
        "expert": opinion.statement.expert,
        "given": given,
        "words": words,
        "opinion": value,
        "converted_with": using,
    }


def _scenario_opinion(
    scenario: Scenario, family: type[Severity], prior: Distribution, using: Mapping[str, float]
) -> float:
    """A scenario as an opinion on the main parameter of any severity.

    `using` has the yearly `rate` of losses from the `threshold` up, and the family's other parameters.
    """
    if family in FAMILIES.values():
        return float(getattr(scenario, family.parameter)(**using))
    from scipy.optimize import brentq

    others = {name: using[name] for name in family.law_parameters if name != family.parameter}
    model = family(prior, threshold=using["threshold"], experts=None, **others)
    surprise = log_rarity(scenario, using["rate"], using["threshold"])
    axis = Axis(*model.declared[model.parameter].bounds)

    def gap(t: float) -> float:
        with np.errstate(all="ignore"):
            return (
                float(model.log_sf(scenario.band[0], {**others, model.parameter: axis.value(np.array(t))})) + surprise
            )

    low, high = axis.coordinate(prior.from_score([-1, 1]))
    grid = np.clip((low + high) / 2 + (high - low) / 2 * np.sinh(_SCORES / 2), -axis.limit, axis.limit)
    gaps = np.array([gap(t) for t in grid])
    crossings = np.flatnonzero((gaps[:-1] > 0) & (gaps[1:] <= 0) | (gaps[:-1] <= 0) & (gaps[1:] > 0))
    if crossings.size != 1:
        raise InputError(
            f"{'several values' if crossings.size else 'no plausible value'} of {model.parameter} would give this "
            f"scenario; give the opinion as `{model.parameter}`"
        )
    return float(axis.value(np.array(brentq(gap, *grid[crossings[0] : crossings[0] + 2]))))


def _years(given: Mapping[str, float]) -> str:
    return "a year" if given["once_in"] == 1 else f"{given['once_in']:g} years"


def next_volume(arguments: Keys) -> float:
    """The volume that experts speak of."""
    if "volumes" in arguments and "next_volume" not in arguments:
        raise InputError("experts speak of next year's business, so the frequency needs `next_volume`; add it")
    return arguments.get("next_volume", 1)
