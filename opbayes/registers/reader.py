"""Reading a register from Python."""

import datetime
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path

from opbayes.errors import InputError, ModelWarning
from opbayes.messages import at
from opbayes.registers.keys import RegisterOptions
from opbayes.registers.ledger import load_register
from opbayes.registers.register import Register
from opbayes.sections import parse


def read_register(
    source: object,
    *,
    amount: str,
    date: str | None = None,
    years: tuple[int, int] | None = None,
    by: str | Sequence[str] = (),
    sheet: str | Sequence[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    currency: str | None = None,
    currency_column: str | bool | None = None,
    skip: str | Sequence[str] = (),
    event: str | None = None,
    recoveries: str | None = None,
    insurance_recoveries: str | None = None,
    exchange: Mapping[str, float | Mapping[int, float]] | None = None,
    inflation: float | Mapping[int, float] | None = None,
    collected_from: float | None = None,
    period: tuple[datetime.date | str, datetime.date | str] | None = None,
    year_starts: int = 1,
    sign: int = 1,
    amount_in_text: bool = False,
) -> Register:
    """Read loss events from a text file, a workbook or Parquet; a pandas, polars or Arrow table; or a list of these.

    `amount`, `date` and `by` name columns, and `years` is the first and last year of collection. The other arguments
    are the keys of a model file's `[losses]`. Each of the register's `notes` is also raised as a ModelWarning.
    """
    keys = {key: value for key, value in locals().items() if key != "source" and (value is not None or key == "amount")}
    options = parse(RegisterOptions, keys)
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("the list of files is empty; name at least one")
    with at(Path(sources[0]).name if len(sources) == 1 and isinstance(sources[0], str | os.PathLike) else "the table"):
        register = load_register(sources, options).register()
    for note in register.notes:
        warnings.warn(note, ModelWarning, stacklevel=2)
    return register
