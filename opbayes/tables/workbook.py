"""Workbooks. calamine reads the values, and a reader for each format what calamine leaves out."""

import io
import posixpath
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import chain, product, repeat
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from opbayes.errors import InputError
from opbayes.tables import limits
from opbayes.tables.currencies import Money, read_currency
from opbayes.tables.table import UNSAVED, Merge, NoValue, Row, comparable

_DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, OSError, RuntimeError, KeyError)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_DOLLAR_FORMATS = ("5", "6", "7", "8", "42", "44")  # built in, so the file need not spell them out
_CHUNK = 1 << 22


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


@dataclass
class SheetMarks:
    """`fields` holds, by row and column from 0, what stands in place of a value, or the currency that goes with it."""

    fields: dict[tuple[int, int], NoValue | str] = field(default_factory=dict)
    merges: list[Merge] = field(default_factory=list)  # only where calamine has none


@dataclass
class Format:
    """What calamine does not tell of a workbook: its epoch, its errors, and the currencies that its formats show."""

    epoch: int = 1900
    sheets: dict[str, SheetMarks] = field(default_factory=dict)

    def marks(self, sheet: str) -> SheetMarks:
        return self.sheets.get(sheet, SheetMarks())


class Workbook:
    def __init__(self, data: bytes) -> None:
        with _readable():
            archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
            if archive:
                size = sum(member.file_size for member in archive.infolist())
                limits.require_at_most(limits.UNPACKED_WORKBOOK_BYTES, size, "bytes when unpacked", "save it as CSV")
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
            self._format = _zipped(archive) if archive else _xls(data)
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
                yield comparable(row)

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


def _zipped(archive: zipfile.ZipFile) -> Format:
    members = archive.namelist()
    return _Xlsx(archive) if "xl/workbook.xml" in members else _ods(archive) if "content.xml" in members else Format()


def _xls(data: bytes) -> Format:
    """Excel's binary workbooks."""
    import xlrd

    try:
        book = xlrd.open_workbook(
            file_contents=data, logfile=io.StringIO(), ragged_rows=True, ignore_workbook_corruption=True
        )
    except Exception:  # xlrd raises whatever a damaged record leads to
        raise InputError("is not a readable workbook; save it again as .xlsx or CSV") from None
    found = Format(1904 if book.datemode else 1900)
    for sheet in book.sheets():
        marks = found.sheets[sheet.name] = SheetMarks()
        for row in range(sheet.nrows):
            for place, kind in enumerate(sheet.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    shown = xlrd.error_text_from_code.get(sheet.cell_value(row, place), "#N/A")
                    marks.fields[row, place] = NoValue(shown)
    return found


def _ods(archive: zipfile.ZipFile) -> Format:
    """OpenDocument spreadsheets."""
    found, marks, number = Format(), SheetMarks(), 0
    with archive.open("content.xml") as file:
        for _, element in ElementTree.iterparse(file):
            if element.tag == f"{_ODS}table-row":
                rows = range(number, number := number + _count(element, "rows-repeated"))
                _mark_row(marks, element, rows)
                element.clear()
            elif element.tag == f"{_ODS}table":
                found.sheets[element.get(f"{_ODS}name", "")], marks, number = marks, SheetMarks(), 0
            elif element.tag == f"{_ODS}null-date" and element.get(f"{_ODS}date-value", "")[:4] == "1904":
                found.epoch = 1904
    return found


def _mark_row(marks: SheetMarks, row: ElementTree.Element, rows: range) -> None:
    place = 0
    for cell in row:
        places = range(place, place := place + _count(cell, "columns-repeated"))
        kinds = [value for key, value in cell.items() if key.endswith("}value-type")]
        if "error" in kinds or (not kinds and not len(cell) and cell.get(f"{_ODS}formula")):
            limits.require_at_most(limits.SHEET_AREA, len(rows) * len(places), "errors in a sheet", "delete them")
            mark = NoValue("".join(cell.itertext())) if kinds else UNSAVED
            marks.fields.update(dict.fromkeys(product(rows, places), mark))
        height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if height * width > 1 and len(cell):
            marks.merges += [Merge(top, places[0], top + height - 1, places[0] + width - 1) for top in rows]


def _count(element: ElementTree.Element, what: str) -> int:
    text = element.get(f"{_ODS}number-{what}", "1")
    return max(int(text), 1) if text.isdecimal() else 1


def _cell(pattern: bytes) -> re.Pattern[bytes]:
    """`pattern` with ~ for an optional prefix, @ for the rest of a cell's opening tag, and <=> for a formula."""
    for sign, meaning in (
        (b"<=>", rb"(?:<~f\b[^>]*/>|<~f\b[^<]*</~f>)\s*"),
        (b"@", rb'[^>]* r="([A-Z]+)(\d+)"[^>]*>\s*'),
        (b"~", rb"(?:\w+:)?"),
    ):
        pattern = pattern.replace(sign, meaning)
    return re.compile(pattern)


_ERROR = _cell(rb'<~c(?=[^>]* t="e")@(?:<=>)?(?:<~v>([^<]*))?')


# A formula whose result is the empty text has the type "str" and an empty value.
_UNSAVED = _cell(rb'<~c(?![^>]* t="str")@<=>(?:<~v\s*/>|<~v></~v>)?\s*</~c>'), _cell(rb"<~c@<=></~c>")


class _Xlsx(Format):
    """Excel's XML workbooks, whose sheets are searched one at a time."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        super().__init__()
        self._archive = archive
        if any(item.get("date1904") in ("1", "true") for item in self._elements("xl/workbook.xml", "{*}workbookPr")):
            self.epoch = 1904
        links = {link.get("Id"): link.get("Target", "") for link in self._elements("xl/_rels/workbook.xml.rels", "*")}
        self._members = {}
        for sheet in self._elements("xl/workbook.xml", "{*}sheets/*"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            self._members[sheet.get("name", "")] = posixpath.join("xl", links[link]).lstrip("/")
        formats: dict[str | None, str | None] = dict.fromkeys(_DOLLAR_FORMATS, "$")
        for item in self._elements("xl/styles.xml", "{*}numFmts/*"):
            formats[item.get("numFmtId")] = _format_currency(item.get("formatCode", ""))
        styles = [formats.get(style.get("numFmtId")) for style in self._elements("xl/styles.xml", "{*}cellXfs/*")]
        differ = len(set(styles) - {None}) > 1
        self._currencies = {b"%d" % index: currency for index, currency in enumerate(styles) if currency and differ}

    def marks(self, sheet: str) -> SheetMarks:
        marks = SheetMarks()
        styled = _cell(rb'<~c(?=[^>]* s="(%s)")@' % b"|".join(self._currencies))
        for chunk in self._chunks(self._members[sheet]) if sheet in self._members else ():
            for style, column, row in styled.findall(chunk) if self._currencies else ():
                marks.fields[_field(column, row)] = self._currencies[style]
            for pattern in _UNSAVED if b"<f" in chunk or b":f" in chunk else ():
                marks.fields.update((_field(column, row), UNSAVED) for column, row in pattern.findall(chunk))
            for column, row, shown in _ERROR.findall(chunk) if b't="e"' in chunk else ():
                marks.fields[_field(column, row)] = NoValue(shown.decode(errors="replace") or "#N/A")
        return marks

    def _elements(self, member: str, path: str) -> list[ElementTree.Element]:
        if member not in self._archive.namelist():
            return []
        return ElementTree.fromstring(self._archive.read(member)).findall(path)

    def _chunks(self, member: str) -> Iterator[bytes]:
        """A sheet's XML, cut between rows."""
        with self._archive.open(member) as file:
            rest = file.read(1 << 16)
            _require_small(rest)
            while more := file.read(_CHUNK):
                chunk, _, rest = (rest + more).rpartition(b"row>")
                yield chunk
            yield rest


def _require_small(head: bytes) -> None:
    if extent := re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', head):
        remedy = f"delete the empty rows and columns up to {(extent[1] + extent[2]).decode()}, or save the sheet as CSV"
        bottom, right = _field(extent[1], extent[2])
        limits.require_at_most(limits.SHEET_AREA, (bottom + 1) * (right + 1), "fields in a sheet", remedy)


def _format_currency(code: str) -> str | None:
    """The currency in a number format such as `#,##0.00 [$€-407]` or `"CHF" 0`."""
    code = re.sub(r"\[\$([^\]-]*)[^\]]*\]", r" \1 ", code)
    words = re.findall(r"[^\s\d#?.,;:()+*_@%/-]+", re.sub(r'\[[^\]]*\]|_.|["\\]', "", code))
    return next(filter(None, map(read_currency, words)), None)


def _field(letters: bytes, row: bytes) -> tuple[int, int]:
    return int(row) - 1, sum(26**place * (letter - 64) for place, letter in enumerate(reversed(letters))) - 1
