"""Tables whose columns have names and types: pandas, polars, Arrow and Parquet. Their rows count from 1."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, cast

from opbayes.errors import InputError
from opbayes.tables import limits
from opbayes.tables.table import Row

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow as pa

_BATCH = 10_000
_PARQUET, _FEATHER = b"PAR1", b"ARROW1\0\0"


def frame_rows(frame: object) -> Callable[[], Iterator[Row]]:
    if hasattr(frame, "iloc") and hasattr(type(frame), "columns"):
        return _pandas_rows(cast("pd.DataFrame", frame))
    if hasattr(frame, "iloc") or not (hasattr(frame, "__arrow_c_stream__") or hasattr(frame, "to_arrow")):
        hint = "; call its collect() first" if hasattr(frame, "collect") else ""
        raise InputError(f"must be a path, or a pandas, polars or Arrow table, not a {type(frame).__name__}{hint}")
    import pyarrow as pa

    with _readable():
        table = pa.table(frame.to_arrow() if hasattr(frame, "to_arrow") else frame)
    limits.require_few_rows(table.num_rows)
    return partial(_arrow_rows, table.column_names, partial(table.to_batches, _BATCH))


def is_columnar(data: bytes) -> bool:
    return data.startswith(_FEATHER) or (data.startswith(_PARQUET) and b"\0" in data[:100])


def columnar_rows(data: bytes) -> Callable[[], Iterator[Row]]:
    import pyarrow as pa
    from pyarrow import parquet

    with _readable():
        if data.startswith(_FEATHER):
            return frame_rows(pa.ipc.open_file(pa.BufferReader(data)).read_all())
        file = parquet.ParquetFile(pa.BufferReader(data))
    limits.require_few_rows(file.metadata.num_rows)
    return partial(_arrow_rows, file.schema_arrow.names, partial(file.iter_batches, _BATCH))


def comparable(row: Row) -> list[object]:
    """Booleans would pass for 0 and 1, and lists cannot be compared, so both become text."""
    return [str(value) if isinstance(value, bool) or value.__hash__ is None else value for value in row]


def _pandas_rows(frame: pd.DataFrame) -> Callable[[], Iterator[Row]]:
    """Named index levels are columns too."""
    limits.require_few_rows(len(frame))
    if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(levels)

    def rows() -> Iterator[Row]:
        yield [str(name) for name in frame.columns]
        for start in range(0, len(frame), _BATCH):
            part = frame.iloc[start : start + _BATCH]
            yield from map(comparable, part.astype(object).where(part.notna(), "").to_numpy().tolist())

    return rows


def _arrow_rows(names: list[str], batches: Callable[[], Iterator[pa.RecordBatch]]) -> Iterator[Row]:
    yield names
    with _readable():
        for batch in batches():
            yield from zip(*(comparable(list(map(_or_blank, column.to_pylist()))) for column in batch), strict=True)


def _or_blank(value: object) -> object:
    return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value


@contextmanager
def _readable() -> Iterator[None]:
    import pyarrow as pa

    try:
        yield
    except (pa.ArrowException, OSError, OverflowError, TypeError) as error:
        raise InputError(f"is not a readable Parquet or Arrow table ({error!s:.100}); export it again") from None
