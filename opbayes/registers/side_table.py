"""What the tables of volumes, opinions and industry data share: finding a cell's rows, and accounting for all."""

import os
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path, PureWindowsPath

import numpy as np
from numpy.typing import NDArray

from opbayes.analysis.content import JsonDict
from opbayes.basel import basel_name, cell_key
from opbayes.errors import InputError
from opbayes.messages import at, listed, nearest, quoted
from opbayes.names import fold
from opbayes.registers.groups import group_rows
from opbayes.registers.keys import TableFile
from opbayes.tables.layout import Request
from opbayes.tables.reading import read_table
from opbayes.tables.table import Mask


@dataclass(frozen=True)
class Context:
    """What a table needs to know of the model file that names it."""

    folder: Path
    names: Sequence[str]  # the cells that the model file names
    by: Sequence[str]  # the columns of the register that name a cell

    def paths(self, files: Sequence[str]) -> list[Path]:
        return [self._path(file) for file in files]

    def _path(self, file: str) -> Path:
        if "\0" in file:
            raise InputError("the file's name holds a null character; correct `file`")
        path = self.folder / file
        return path if os.path.exists(path) else self.folder / file.replace("\\", "/")

    def expected(self) -> Iterable[str]:
        return [part for name in self.names for part in name.split(" / ")]


def shown_name(file: str) -> str:
    """A file as results name it: never by an absolute path."""
    path = PureWindowsPath(file)  # this flavour splits at either slash
    return path.name if path.anchor or ".." in path.parts else path.as_posix()


class SideTable:
    section: str

    def __init__(self, spec: TableFile, context: Context, request: Request) -> None:
        self.files, self._by, self._context = spec.file, spec.by, context
        self.file = ", ".join(map(shown_name, spec.file))
        self.skipped: dict[str, JsonDict] = {}
        with self.at():
            self.table = read_table(
                context.paths(spec.file),
                replace(request, wanted=[*request.wanted, *spec.by]),
                sheets=spec.sheet,
                encoding=spec.encoding,
                expected=context.expected(),
            )
            sound = self._read()
            self.groups = group_rows(self.table, spec.by, sound)
        self.used = np.zeros(self.table.rows.size, dtype=bool)

    def _read(self) -> Mask | None:
        """Parse the columns, and return the rows to keep if that is not all."""
        raise NotImplementedError

    def at(self) -> AbstractContextManager[None]:
        return at(f"{self.section}: {', '.join(self.files)}")

    def rows_for(self, cell: str) -> NDArray[np.intp] | None:
        """The cell's rows. A table by business line alone serves every cell of that line."""
        key = cell_key(cell)
        if key in self.groups:
            return self.groups[key].rows
        parts, columns = set(key), [fold(name) for name in self._context.by]
        if len(key) == len(columns) and all(fold(name) in columns for name in self._by):
            # Codes such as "2" can occur in several columns, so they count only in their own.
            parts = {key[columns.index(fold(name))] for name in self._by} | set(filter(basel_name, key))
        matches = [group for other, group in self.groups.items() if len(other) < len(key) and parts.issuperset(other)]
        if len(matches) > 1:
            names = listed(quoted(group.name) for group in matches)
            raise InputError(f"the rows of {names} all match cell {quoted(cell)}; name its columns as in [losses]")
        return matches[0].rows if matches else None

    def require_rows(self, cell: str, remedy: str) -> NDArray[np.intp]:
        if (rows := self.rows_for(cell)) is None:
            similar = nearest(cell, (group.name for group in self.groups.values()), cutoff=0.8)
            hint = f" (the nearest is {quoted(similar)})" if similar else ""
            raise InputError(f"has no rows for cell {quoted(cell)}{hint}; add them, or {remedy}")
        return rows

    def account(self) -> JsonDict:
        table = self.table
        return {
            "file": self.file,
            "reading": table.reading,
            "rows": table.tally(**{fate: int(rows.sum()) for fate, rows in self._fates().items()}),
            "skipped": self.skipped,
            "footer_rows": table.numbers(table.footer_rows),
        }

    def _fates(self) -> dict[str, Mask]:
        return {"used": self.used, "unused": ~self.used}
