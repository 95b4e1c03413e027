"""Workbooks. calamine reads the values, and each format's own module what calamine leaves out."""

import io
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, repeat
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from opbayes.errors import InputError
from opbayes.tables import limits
from opbayes.tables.currencies import Money
from opbayes.tables.formats import Format, Ods, SheetMarks, Xls, Xlsx
from opbayes.tables.merges import Merge
from opbayes.tables.table import NoValue, Row

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, OSError, RuntimeError, KeyError)


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except _DAMAGE:
        raise InputError("is not a readable workbook; remove any password, and save it again as .xlsx or CSV") from None
    except BaseException as error:
        if not (isinstance(error, OverflowError) or type(error).__name__ == "PanicException"):  # Rust's has no import
            raise
        raise InputError("holds a number too large for its date or time format; format it as a number") from None


class Workbook:
    def __init__(self, data: bytes) -> None:
        with _readable():
            archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            if archive:
                size = sum(member.file_size for member in archive.infolist())
                limits.require_at_most(limits.UNPACKED_WORKBOOK_BYTES, size, "bytes when unpacked", "save it as CSV")
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._format = _format(archive) if archive else Xls(data)
        self.epoch = self._format.epoch
        self.sheets = self._book.sheet_names
        self.hidden = {sheet.name for sheet in self._book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
        self._loaded: dict[str, tuple[CalamineSheet, SheetMarks]] = {}

    def rows(self, name: str) -> Iterator[Row]:
        """Rows of one length, from the sheet's first row and column on."""
        sheet, marks = self._load(name)
        by_row = defaultdict(list)
        for (number, place), mark in marks.fields.items():
            by_row[number].append((place, mark))
        # calamine keeps empty rows above the values, drops empty columns to their left, and may end before a formula.
        (_, left), (bottom, right) = sheet.start or (0, 0), sheet.end or (-1, -1)
        beyond = [field for field, mark in marks.fields.items() if isinstance(mark, NoValue)]
        height, width = (1 + max(ends) for ends in zip((bottom, right), *beyond, strict=True))
        limits.require_at_most(limits.SHEET_AREA, height * width, "fields in a sheet", "save the sheet as CSV")
        values = chain(sheet.iter_rows() if sheet.height else (), repeat([]))
        with _readable():
            for number, found in zip(range(height), values, strict=False):
                row: list[object] = [*[""] * left, *found, *[""] * (width - left - len(found))]
                for place, mark in by_row.get(number, ()):
                    if isinstance(mark, NoValue):
                        row[place] = mark
                    elif place < width and isinstance(value := row[place], int | float) and type(value) is not bool:
                        row[place] = Money(value, mark)
                yield row

    def merges(self, name: str) -> list[Merge]:
        sheet, marks = self._load(name)
        return marks.merges or [Merge(*start, *end) for start, end in sheet.merged_cell_ranges or ()]

    def _load(self, name: str) -> tuple[CalamineSheet, SheetMarks]:
        if name not in self._loaded:
            self._loaded.clear()  # one sheet in memory at a time
            with _readable():
                marks = self._format.marks(name)
                self._loaded[name] = self._book.get_sheet_by_name(name), marks
        return self._loaded[name]


def _format(archive: zipfile.ZipFile) -> Format:
    members = archive.namelist()
    return Xlsx(archive) if "xl/workbook.xml" in members else Ods(archive) if "content.xml" in members else Format()
