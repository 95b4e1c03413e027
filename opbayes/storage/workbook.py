"""results.xlsx: the results as a workbook."""

from __future__ import annotations

import datetime
import io
import math
from typing import TYPE_CHECKING

from opbayes.analysis.results import Results
from opbayes.storage.sheets import Row, Value, sheets

if TYPE_CHECKING:
    from xlsxwriter import Workbook

_LONGEST_TEXT = 32_767 // 2  # a cell's limit is in UTF-16 units, of which a character can take two
_WIDEST_COLUMN = 90


def workbook_bytes(results: Results) -> bytes:
    """Numbers are numbers, and an infinite one is the text "infinite". No text is read as a formula or a link."""
    from xlsxwriter import Workbook

    stream = io.BytesIO()
    with Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"created": datetime.datetime(2000, 1, 1)})  # so that equal results give equal bytes
        for name, rows in sheets(results.content).items():
            if rows:
                _write(book, name, rows)
    return stream.getvalue()


def _write(book: Workbook, name: str, rows: list[Row]) -> None:
    sheet = book.add_worksheet(name)
    heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True, "valign": "bottom"})
    # The text format and its quote prefix keep "=1+1" text also after someone edits the cell.
    text = book.add_format({"num_format": "@", "quote_prefix": True, "text_wrap": True, "valign": "top"})
    plain, large = (book.add_format({"num_format": form, "valign": "top"}) for form in ("General", "#,##0"))
    headers = list(dict.fromkeys(header for row in rows for header in row))
    for column, header in enumerate(headers):
        sheet.write_string(0, column, header, heading)
        values = [_shown(row.get(header)) for row in rows]
        for number, value in enumerate(values, start=1):
            if isinstance(value, str):
                sheet.write_string(number, column, value, text)
            elif value is not None:
                sheet.write_number(number, column, value, large if 1e4 <= abs(value) < 1e15 else plain)
        longest = max([12, *(len(value) for value in values if isinstance(value, str))])
        sheet.set_column(column, column, min(longest + 3, _WIDEST_COLUMN))
    sheet.freeze_panes(1, 0)
    sheet.autofilter(0, 0, len(rows), len(headers) - 1)


def _shown(value: Value) -> str | float | None:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        value = value.encode(errors="backslashreplace").decode()  # XML cannot hold half of a surrogate pair
        return (value if len(value) <= _LONGEST_TEXT else value[: _LONGEST_TEXT - 1] + "…") or None
    if value is not None and math.isinf(value):
        return "infinite" if value > 0 else "minus infinite"
    return value
