"""Opinions, from a model file's list or from a table, and their conversion to a model's parameter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opbayes.distributions import Distribution
from opbayes.domains import finite
from opbayes.errors import InputError
from opbayes.files.messages import at, listed, name_rows, quoted, suggest
from opbayes.files.parts import Part
from opbayes.files.priors import number_or_prior
from opbayes.files.schema import Opinions, Statement, parse, require_known_keys
from opbayes.files.side_table import Context, SideTable
from opbayes.files.tables.groups import label
from opbayes.files.tables.numbers import read_numbers
from opbayes.sources.basel import fold
from opbayes.sources.experts import Experts
from opbayes.sources.scenarios import Scenario, once_in

ANY_SIZE = "any"
PRECISIONS = ("cv", "sd")
_FORMS = ({"rate"}, {"tail_index"}, {"mu"}, {"once_in"}, {"above", "once_in"}, {"above", "once_in", "losses_per_year"})


@dataclass(frozen=True)
class Opinion:
    place: str
    statement: Statement

    def __post_init__(self) -> None:
        if self.given.keys() not in _FORMS:
            found = listed(f"`{key}`" for key in self.given) or "nothing"
            raise InputError(
                f"gives {found}; an opinion is one of `rate`, `tail_index`, `mu`, `once_in`, or `above` with `once_in`"
            )

    @property
    def given(self) -> dict[str, float]:
        return self.statement.model_dump(exclude_none=True, exclude={"expert", *PRECISIONS})

    @property
    def kind(self) -> str:
        return "frequency" if self.given.keys() <= {"rate", "once_in"} else "severity"


class OpinionTable(SideTable):
    section = "opinions"

    def __init__(self, spec: Opinions, context: Context) -> None:
        self._spec = spec
        self._columns = {key: name for key in Statement.model_fields if (name := getattr(spec, key))}
        if not self._columns.keys() & set().union(*_FORMS):
            raise InputError("opinions: names no column of opinions; add `once_in`, `rate`, `tail_index` or `mu`")
        super().__init__(spec, context, [*spec.by, *self._columns.values()])

    def _read(self) -> None:
        table = self.table
        fields = {key: self._values(key, name) for key, name in self._columns.items()}
        rows = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        if self._spec.above and self._spec.once_in:
            # A scenario whose amount was forgotten must not pass for a frequency.
            forgotten = table.columns[self._spec.above].blank() & ~table.columns[self._spec.once_in].blank()
            table.refuse(forgotten, self._spec.above, "is blank", f'give the amount, or "{ANY_SIZE}" for a frequency')
        self._opinions = []
        for number, row in zip(table.rows, rows, strict=True):
            with at(f"row {number}"):
                self._opinions.append(Opinion(f"{self.file}, row {number}", parse(Statement, row)))
        self._matched = [False] * len(rows)

    def _values(self, key: str, name: str) -> list[Any]:
        column = self.table.columns[name]
        if key == "expert":
            return [label(column.values[code]) or None for code in column.codes]
        empty = column.blank()
        if key == "above":
            empty |= np.array([fold(str(value)) == ANY_SIZE for value in column.values], dtype=bool)[column.codes]
        numbers = read_numbers(self.table, name, self._spec.decimal).values
        self.table.refuse(np.isnan(numbers) & ~empty, name, "is not a number")
        return [None if absent else number for absent, number in zip(empty, numbers.tolist(), strict=True)]

    def take(self, part: Part, overridden: bool) -> list[Opinion]:
        with self.at():
            found = self.rows_for(part.cell)
        rows = [row for row in ([] if found is None else found) if self._opinions[row].kind == part.kind]
        for row in rows:
            self._matched[row] = True
            self.used[row] |= not overridden
        return [self._opinions[row] for row in rows]

    def require_all_matched(self, cells: Sequence[str]) -> None:
        for group in self.groups.values():
            if stray := [row for row in group.rows if not self._matched[row]]:
                kind = self._opinions[stray[0]].kind
                remedy = f"add its {kind}" if len(stray) < group.rows.size else suggest(group.name, cells)
                with self.at():
                    raise InputError(
                        f"{name_rows(self.table.rows[stray].tolist())}: no cell {quoted(group.name)} with a {kind} "
                        f"takes this opinion; {remedy}"
                    )


def build_experts(
    part: Part, arguments: Mapping[str, Any], table: OpinionTable | None, yearly_rate: Callable[[], float]
) -> tuple[Experts | None, list[dict[str, Any]], list[str]]:
    """The part's experts, each opinion as given and as converted, and notes. `arguments` are the model's others."""
    with part.at("experts"):
        spec = part.keys.get("experts", {})
        if not isinstance(spec, Mapping):
            example = f"{{ opinions = [0.7, 0.5], {part.model.precision_key} = 0.5 }}"
            raise InputError(f"must be a table such as {example}, not {spec!r:.60}")
        require_known_keys(spec, ["opinions", *PRECISIONS])
        if spec and "opinions" not in spec and table is None:
            raise InputError("needs `opinions`; add them here, or in an [opinions] table")
        opinions, notes = table.take(part, overridden="opinions" in spec) if table else [], []
        if "opinions" in spec:
            if opinions:
                notes.append(f"Opinions given in place override {listed(opinion.place for opinion in opinions)}.")
            opinions = _listed_opinions(spec["opinions"], part.model.parameter)
        precision = {}
        for key in spec.keys() & PRECISIONS:
            with at(key):
                precision[key] = number_or_prior(spec[key])
        if not opinions:
            return None, [], notes
        records = []
        for opinion in opinions:
            with at(opinion.place):
                records.append(_convert(opinion, part, arguments, yearly_rate))
        for key in PRECISIONS:
            if any(getattr(opinion.statement, key) is not None for opinion in opinions):
                precision[key] = [_own_precision(opinion, key, precision.get(key)) for opinion in opinions]
        return Experts([record["opinion"] for record in records], **precision), records, notes


def _listed_opinions(entries: Any, parameter: str) -> list[Opinion]:
    opinions = []
    for number, entry in enumerate(entries if isinstance(entries, list) else [entries], 1):
        with at(place := f"opinion {number}"):
            keys = entry if isinstance(entry, Mapping) else {parameter: finite("an opinion", entry)}
            opinions.append(Opinion(place, parse(Statement, keys)))
    return opinions


def _own_precision(opinion: Opinion, key: str, shared: Any) -> float:
    own = getattr(opinion.statement, key)
    if own is None and not isinstance(shared, int | float):
        raise InputError(
            f"{opinion.place} has no `{key}`, while others do; give it one, or set one number in `experts`"
        )
    return shared if own is None else own


def _convert(
    opinion: Opinion, part: Part, arguments: Mapping[str, Any], yearly_rate: Callable[[], float]
) -> dict[str, Any]:
    given, parameter, using = opinion.given, part.model.parameter, {}
    if opinion.kind != part.kind or ("once_in" not in given and parameter not in given):
        remedy = "give `rate` or `once_in`" if parameter == "rate" else f"give `{parameter}`, or `above` with `once_in`"
        raise InputError(f"is no opinion on the {parameter} of a {part.model.family} {part.kind}; {remedy}")
    if parameter in given:
        value, words = given[parameter], f"{parameter} = {given[parameter]:g}"
    elif parameter == "rate":
        using = {"volume": next_volume(arguments)}
        value, words = once_in(given["once_in"], **using), f"a loss once in {_years(given)}"
    else:
        scenario = Scenario(above=given["above"], once_in=given["once_in"])
        using = {"rate": given["losses_per_year"] if "losses_per_year" in given else yearly_rate()}
        using["threshold"] = arguments.get("threshold", 0)
        for name in part.model.law_parameters[1:]:
            using[name] = law.mean() if isinstance(law := arguments[name], Distribution) else law
        value, words = (
            getattr(scenario, parameter)(**using),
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


def next_volume(arguments: Mapping[str, Any]) -> Any:
    """The volume that experts speak of."""
    if "volumes" in arguments and "next_volume" not in arguments:
        raise InputError("experts speak of next year's business, so the frequency needs `next_volume`; add it")
    return arguments.get("next_volume", 1)
