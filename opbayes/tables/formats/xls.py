"""Excel's binary workbooks."""

import io

from opbayes.errors import InputError
from opbayes.tables.formats.base import Format, SheetMarks
from opbayes.tables.table import NoValue


class Xls(Format):
    def __init__(self, data: bytes) -> None:
        import xlrd

        self._errors: dict[str, SheetMarks] = {}
        try:
            book = xlrd.open_workbook(
                file_contents=data, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
            )
        except Exception:  # xlrd raises whatever a damaged record leads to
            raise InputError("is not a readable workbook; save it again as .xlsx or CSV") from None
        self.epoch = 1904 if book.datemode else 1900
        for sheet in book.sheets():
            self._errors[sheet.name] = SheetMarks(
                {
                    (row, place): NoValue(xlrd.error_text_from_code.get(sheet.cell_value(row, place), "#N/A"))
                    for row in range(sheet.nrows)
                    for place, kind in enumerate(sheet.row_types(row))
                    if kind == xlrd.XL_CELL_ERROR
                }
            )

    def marks(self, sheet: str) -> SheetMarks:
        return self._errors.get(sheet, SheetMarks())
