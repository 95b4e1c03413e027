"""What every result record shares: strict JSON, a table, and display in a notebook."""

from __future__ import annotations

import dataclasses
import html
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias, cast

import numpy as np

from opbayes.errors import NumericalError

if TYPE_CHECKING:
    import pandas as pd
    from _typeshed import DataclassInstance

Json: TypeAlias = Any
"""Plain data, as `json` reads it. Its shape is for the receiver to declare, as `opbayes.analysis.content` does."""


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


class Record:
    """Base of the frozen dataclasses that hold results. Fields with `repr=False` stay out of JSON and tables."""

    def to_dict(self) -> dict[str, Json]:
        return jsonable(_shown_fields(self), type(self).__name__)

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.Series(_shown_fields(self), name="value", dtype=object).to_frame()

    def _headline(self) -> str:
        return type(self).__name__

    def _repr_html_(self) -> str:
        table = self.to_pandas().to_html(float_format="{:.6g}".format, na_rep="")
        return f"<p><strong>{html.escape(self._headline())}</strong></p>{table}"
