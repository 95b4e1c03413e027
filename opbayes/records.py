"""What every result record shares: strict JSON, a table, and display in a notebook."""

from __future__ import annotations

import dataclasses
import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeAlias, cast

import numpy as np

from opbayes.errors import NumericalError

if TYPE_CHECKING:
    import pandas as pd
    from _typeshed import DataclassInstance

Json: TypeAlias = Any
"""Plain data, as `json` reads it."""


def jsonable(value: object, path: str = "result") -> Json:
    """Plain Python data for strict JSON. Infinity becomes "inf" or "-inf", which `float` reads; NaN is an error."""
    if type(value) is str or (type(value) is float and math.isfinite(value)):  # most values, and soonest told
        return value
    if isinstance(value, Record):
        return jsonable(value.to_dict(), path)
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = _shown_fields(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): jsonable(item, f"{path}.{key}") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item, path) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        if math.isnan(value):
            raise NumericalError(f"{path} is not a number")
        return str(value)
    return value


def _shown_fields(record: object) -> dict[str, object]:
    fields = dataclasses.fields(cast("DataclassInstance", record))
    return {field.name: getattr(record, field.name) for field in fields if field.repr}


class Layout(NamedTuple):
    """How a record becomes a table: its fields `rows` hold records of one `kind`, or else each field is a column.

    `sparse` leaves out the columns that no row fills.
    """

    by: tuple[str, ...]
    rows: tuple[str, ...] = ()
    kind: type | None = None
    without: tuple[str, ...] = ()
    sparse: bool = False


class Record:
    """Base of the frozen dataclasses that hold results. Fields with `repr=False` stay out of JSON and tables."""

    _layout: ClassVar[Layout | None] = None

    def to_dict(self) -> dict[str, Json]:
        return jsonable(_shown_fields(self), type(self).__name__)

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        if (layout := self._layout) is None:
            return pd.Series(_shown_fields(self), name="value", dtype=object).to_frame()
        if layout.kind is None:
            return pd.DataFrame(_shown_fields(self)).set_index(list(layout.by))
        rows = [_shown_fields(row) for name in layout.rows for row in getattr(self, name)]
        shown = [
            field.name for field in dataclasses.fields(layout.kind) if field.repr and field.name not in layout.without
        ]
        table = pd.DataFrame(rows, columns=shown).set_index(list(layout.by))
        return table.dropna(axis="columns", how="all") if layout.sparse else table

    def _headline(self) -> str:
        return type(self).__name__

    def _repr_html_(self) -> str:
        table = self.to_pandas().to_html(float_format="{:.6g}".format, na_rep="")
        return f"<p><strong>{html.escape(self._headline())}</strong></p>{table}"
