"""Workshops from tables: one statement a row, or one separate risk a row."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from opbayes.basel import cell_key
from opbayes.errors import InputError
from opbayes.evidence.scenarios import Scenario
from opbayes.evidence.workshops import DEFAULT_CV, Workshop
from opbayes.messages import at, listed, quoted, suggest
from opbayes.names import fold
from opbayes.records import Json
from opbayes.registers.keys import Scenarios, TableFile, Workshops
from opbayes.registers.opinions import ANY_SIZE, column_values
from opbayes.registers.side_table import Context, SideTable
from opbayes.sections import require_keys
from opbayes.tables.layout import Request


class StatementTable(SideTable):
    """Each row has statements, and perhaps the `workshop` that made them, their `cv` and its `shared` error."""

    def __init__(self, spec: Workshops | Scenarios, context: Context) -> None:
        self.spec = spec
        self._keys = spec.model_dump(exclude_none=True, exclude={*TableFile.model_fields, "name"})
        super().__init__(spec, context, Request([name for name in self._keys.values() if isinstance(name, str)]))

    def _statements(self, row: Mapping[str, Json]) -> list[Scenario]:
        raise NotImplementedError

    def _read(self) -> None:
        table, size = self.table, self.table.rows.size
        if not size:
            raise InputError("has no rows; add them, or remove the table")
        columns = {
            key: column_values(table, key, name, self.spec.decimal) if isinstance(name, str) else [name] * size
            for key, name in self._keys.items()
        }
        self.rows: list[dict[str, Json]] = []
        for index, number in enumerate(table.rows):
            row: dict[str, Json] = {key: values[index] for key, values in columns.items() if values[index] is not None}
            if "above" in columns and not table.columns[self._keys["above"]].blank()[index]:
                row.setdefault("above", ANY_SIZE)
            with at(table.name([number])):
                one = Workshop(self._statements(row), cv=row.get("cv", DEFAULT_CV), shared=row.get("shared"))
            self.rows.append(row | {"alone": one})

    def workshops(self, cell: str, threshold: float | None, has_frequency: bool) -> list[Workshop]:
        """The cell's rows that name the same workshop, or none, make one."""
        by_name: dict[str, list[int]] = {}
        with self.at():
            for index in [] if (rows := self.rows_for(cell)) is None else rows.tolist():
                by_name.setdefault(fold(self.rows[index].get("workshop", "")), []).append(index)
                self.used[index] = True
            found = []
            for indices in by_name.values():
                with at(f"{self.table.name(self.table.rows[indices])}, for cell {quoted(cell)}"):
                    found.append(_joined([self.rows[index] for index in indices]))
                    if fault := found[-1].fault(threshold, has_frequency):
                        raise InputError(fault)
        return found

    def require_all_matched(self, cells: Sequence[str]) -> None:
        for group in self.groups.values():
            if not self.used[group.rows].all():
                with self.at(), at(self.table.name(self.table.rows[group.rows])):
                    raise InputError(f"no cell {quoted(group.name)} takes this; {suggest(group.name, cells)}")


def _joined(rows: Sequence[Mapping[str, Json]]) -> Workshop:
    if len(shared := sorted({row["shared"] for row in rows if "shared" in row})) > 1:
        raise InputError(f"a workshop has one `shared` error, not {listed(shared)}; keep one, or name two workshops")
    return Workshop(
        [one for row in rows for one in row["alone"].statements],
        cv=[cv for row in rows for cv in row["alone"].cv],
        shared=shared[0] if shared else None,
        name=rows[0].get("workshop"),
    )


class WorkshopTable(StatementTable):
    section = "workshops"

    def _statements(self, row: Mapping[str, Json]) -> list[Scenario]:
        keys = {key: row[key] for key in ("above", "once_in", "one_loss_in", "typical") if key in row}
        if "up_to" in row:
            if keys.get("above", ANY_SIZE) == ANY_SIZE:
                raise InputError("`up_to` ends a bucket, which needs the amount where it starts in `above`; add it")
            keys["between"] = keys.pop("above"), row["up_to"]
        return [Scenario(**keys)]


class ScenarioTable(StatementTable):
    section = "scenarios"

    def __init__(self, spec: Scenarios, context: Context) -> None:
        super().__init__(spec.model_copy(update={"by": [spec.name]}), context)
        for group in self.groups.values():
            if group.rows.size > 1:
                with self.at(), at(self.table.name(self.table.rows[group.rows])):
                    raise InputError(f"all are named {quoted(group.name)}; give each risk one row and its own name")

    def rows_for(self, cell: str) -> NDArray[np.intp] | None:
        """A risk is one cell, and serves no other."""
        return group.rows if (group := self.groups.get(cell_key(cell))) else None

    def _statements(self, row: Mapping[str, Json]) -> list[Scenario]:
        require_keys(row, ["once_in", "typical", "worst"])
        rarity = {key: row[f"worst_{key}"] for key in ("once_in", "one_loss_in") if f"worst_{key}" in row}
        if len(rarity) != 1:
            raise InputError("must say how rare the worst loss is by one of `worst_once_in` and `worst_one_loss_in`")
        often, typical = Scenario(above="any", once_in=row["once_in"]), Scenario(typical=row["typical"])
        with at("worst"):
            worst = Scenario(above=row["worst"], **rarity)
        if row["worst"] <= row["typical"]:
            raise InputError("the worst loss must exceed the typical one; check that both are in the same unit")
        if worst.rarity / (often.rarity if worst.once_in else 1) <= typical.rarity:
            raise InputError(
                f'"{worst.words}" is no rarer than a loss above the typical one, which is every second loss; revise it'
            )
        return [often, typical, worst]
