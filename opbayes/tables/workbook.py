"""Workbooks. calamine reads the values; sizes, the epoch and currency formats come from the archive itself."""

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook

from opbayes.errors import InputError
from opbayes.tables import limits
from opbayes.tables.currencies import Money, read_currency

_DOLLAR_FORMATS = ("5", "6", "7", "8", "42", "44")  # built in, so the file need not spell them out
_CHUNK = 1 << 22


@contextmanager
def _readable() -> Iterator[None]:
    try:
        yield
    except (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, OSError, RuntimeError, KeyError):
        raise InputError("is not a readable workbook; remove any password, and save it again as .xlsx or CSV") from None


class Workbook:
    def __init__(self, data: bytes) -> None:
        self.epoch = 1900
        self._members: dict[str, str] = {}  # of an .xlsx archive, by sheet name
        self._currencies: dict[bytes, str] = {}  # by style, where styles differ in currency
        self._loaded: tuple[str, Any, dict[int, dict[int, str]]] | None = None
        with _readable():
            if data.startswith(b"PK"):
                self._archive = zipfile.ZipFile(io.BytesIO(data))
                size = sum(member.file_size for member in self._archive.infolist())
                limits.require_at_most(limits.UNPACKED_WORKBOOK_BYTES, size, "bytes when unpacked", "save it as CSV")
                if "xl/workbook.xml" in self._archive.namelist():
                    self._inspect()
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.sheets: list[str] = self._book.sheet_names

    def rows(self, name: str) -> Iterator[list[Any]]:
        if self._loaded is None or self._loaded[0] != name:
            self._loaded = None  # one sheet in memory at a time
            with _readable():
                self._require_small(name)
                self._loaded = name, self._book.get_sheet_by_name(name), self._formatted_currencies(name)
        sheet: Any = self._loaded[1]
        currencies = self._loaded[2]
        # calamine keeps empty rows above the data, and drops empty columns to the left of it.
        for number, row in enumerate(sheet.iter_rows() if sheet.height else (), 1):
            for column, currency in currencies.get(number, {}).items():
                if 0 <= (place := column - 1 - sheet.start[1]) < len(row) and type(row[place]) in (int, float):
                    row[place] = Money(row[place], currency)
            yield row

    def _elements(self, member: str, path: str) -> list[ElementTree.Element]:
        if member not in self._archive.namelist():
            return []
        return ElementTree.fromstring(self._archive.read(member)).findall(path)

    def _inspect(self) -> None:
        if any(item.get("date1904") in ("1", "true") for item in self._elements("xl/workbook.xml", "{*}workbookPr")):
            self.epoch = 1904
        links = {link.get("Id"): link.get("Target", "") for link in self._elements("xl/_rels/workbook.xml.rels", "*")}
        for sheet in self._elements("xl/workbook.xml", "{*}sheets/*"):
            link = next((value for key, value in sheet.items() if key.endswith("}id")), None)
            self._members[sheet.get("name", "")] = posixpath.join("xl", links[link]).lstrip("/")
        formats: dict[Any, str | None] = dict.fromkeys(_DOLLAR_FORMATS, "$")
        for item in self._elements("xl/styles.xml", "{*}numFmts/*"):
            formats[item.get("numFmtId")] = _format_currency(item.get("formatCode", ""))
        styles = [formats.get(style.get("numFmtId")) for style in self._elements("xl/styles.xml", "{*}cellXfs/*")]
        if len(set(styles) - {None}) > 1:
            self._currencies = {b"%d" % index: currency for index, currency in enumerate(styles) if currency}

    def _require_small(self, name: str) -> None:
        if name in self._members:
            with self._archive.open(self._members[name]) as file:
                extent = re.search(rb'dimension ref="\w+:([A-Z]+)(\d+)"', file.read(1 << 16))
            if extent:
                corner = (extent[1] + extent[2]).decode()
                remedy = f"delete the empty rows and columns up to {corner}, or save the sheet as CSV"
                area = _column_number(extent[1]) * int(extent[2])
                limits.require_at_most(limits.SHEET_AREA, area, "fields in a sheet", remedy)

    def _formatted_currencies(self, name: str) -> dict[int, dict[int, str]]:
        """The currency that each field's format shows, by row and column."""
        found: dict[int, dict[int, str]] = {}
        if self._currencies:
            styled = re.compile(rb'<(?:\w+:)?c(?=[^>]* s="(%s)")[^>]* r="([A-Z]+)(\d+)"' % b"|".join(self._currencies))
            with self._archive.open(self._members[name]) as file:
                overlap = b""
                while chunk := file.read(_CHUNK):
                    for style, column, row in styled.findall(overlap + chunk):
                        found.setdefault(int(row), {})[_column_number(column)] = self._currencies[style]
                    overlap = chunk[-200:]
        return found


def _format_currency(code: str) -> str | None:
    """The currency in a number format such as `#,##0.00 [$€-407]` or `"CHF" 0`."""
    code = re.sub(r"\[\$([^\]-]*)[^\]]*\]", r" \1 ", code)
    words = re.findall(r"[^\s\d#?.,;:()+*_@%/-]+", re.sub(r'\[[^\]]*\]|_.|["\\]', "", code))
    return next(filter(None, map(read_currency, words)), None)


def _column_number(letters: bytes) -> int:
    return sum(26**place * (letter - 64) for place, letter in enumerate(reversed(letters)))
