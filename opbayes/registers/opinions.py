"""Opinions as experts gave them, and the table of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from opbayes.errors import InputError
from opbayes.messages import at, listed, quoted, suggest
from opbayes.models import Frequency
from opbayes.names import fold
from opbayes.registers.groups import label
from opbayes.registers.keys import Opinions, Statement, spoken_parameters
from opbayes.registers.side_table import Context, SideTable
from opbayes.sections import parse
from opbayes.tables.layout import Request
from opbayes.tables.numbers import read_numbers
from opbayes.tables.table import Table, is_missing

ANY_SIZE = "any"
PRECISIONS = ("cv", "sd")
_SCENARIOS = ({"once_in"}, {"above", "once_in"}, {"above", "once_in", "losses_per_year"})


@dataclass(frozen=True)
class Opinion:
    place: str
    statement: Statement

    def __post_init__(self) -> None:
        if self.given.keys() not in [*_SCENARIOS, *({name} for name in spoken_parameters())]:
            found = listed(f"`{key}`" for key in self.given) or "nothing"
            raise InputError(
                f"gives {found}; an opinion is one of {_parameters()}, `once_in`, or `above` with `once_in`"
            )

    @property
    def given(self) -> dict[str, float]:
        return self.statement.model_dump(exclude_none=True, exclude={"expert", *PRECISIONS})

    @property
    def on(self) -> str | None:
        """The parameter that it states. None for one in years, which becomes an opinion on the main parameter."""
        return None if "once_in" in self.given else next(iter(self.given))

    @property
    def kind(self) -> str:
        return "frequency" if self.given.keys() <= {"once_in", *spoken_parameters(Frequency)} else "severity"


def _parameters() -> str:
    return listed(f"`{name}`" for name in spoken_parameters())


def column_values(table: Table, key: str, name: str, decimal: Literal[".", ","] | None) -> list[str | float | None]:
    """The column that `key` names. A blank is None, and so is "any" in `above`."""
    column = table.columns[name]
    if key in ("expert", "workshop"):
        return [None if is_missing(value := column.values[code]) else label(value) for code in column.codes]
    empty = column.blank()
    if key == "above":
        empty = empty | np.array([fold(str(value)) == ANY_SIZE for value in column.values], dtype=bool)[column.codes]
    numbers = read_numbers(table, name, decimal, scales=key in ("above", "up_to", "typical", "worst"))
    table.refuse(np.isnan(numbers) & ~empty, name, "is not a number")
    return [None if absent else number for absent, number in zip(empty, numbers.tolist(), strict=True)]


class OpinionTable(SideTable):
    section = "opinions"

    def __init__(self, spec: Opinions, context: Context) -> None:
        self.spec = spec
        self._columns = {key: name for key in Statement.known_keys() if (name := getattr(spec, key, None))}
        if not self._columns.keys() - {"expert", *PRECISIONS}:
            raise InputError(f"opinions: names no column of opinions; add one of `once_in`, {_parameters()}")
        super().__init__(spec, context, Request([*spec.by, *self._columns.values()]))

    def _read(self) -> None:
        table = self.table
        fields = {key: column_values(table, key, name, self.spec.decimal) for key, name in self._columns.items()}
        rows = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
        if self.spec.above and self.spec.once_in:
            # A scenario whose amount was forgotten must not pass for a frequency.
            forgotten = table.columns[self.spec.above].blank() & ~table.columns[self.spec.once_in].blank()
            table.refuse(forgotten, self.spec.above, "is blank", f'give the amount, or "{ANY_SIZE}" for a frequency')
        self.opinions = []
        for number, row in zip(table.rows, rows, strict=True):
            with at(name := table.name([number])):
                self.opinions.append(Opinion(f"{self.file}, {name}", parse(Statement, row)))
        self._matched = [False] * len(rows)

    def take(self, cell: str, kind: str, is_overridden: Callable[[Opinion], bool]) -> list[Opinion]:
        with self.at():
            found = self.rows_for(cell)
        rows = [row for row in ([] if found is None else found) if self.opinions[row].kind == kind]
        for row in rows:
            self._matched[row] = True
            self.used[row] |= not is_overridden(self.opinions[row])
        return [self.opinions[row] for row in rows]

    def require_all_matched(self, cells: Sequence[str]) -> None:
        for group in self.groups.values():
            if stray := [row for row in group.rows if not self._matched[row]]:
                kind = self.opinions[stray[0]].kind
                remedy = f"add its {kind}" if len(stray) < group.rows.size else suggest(group.name, cells)
                with self.at():
                    raise InputError(
                        f"{self.table.name(self.table.rows[stray])}: no cell {quoted(group.name)} with a {kind} "
                        f"takes this opinion; {remedy}"
                    )
