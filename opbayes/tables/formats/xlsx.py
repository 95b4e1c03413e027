"""Excel's XML workbooks."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from opbayes.tables import limits
from opbayes.tables.currencies import read_currency
from opbayes.tables.formats.base import Format, SheetMarks
from opbayes.tables.table import UNSAVED, NoValue

_DOLLAR_FORMATS = ("5", "6", "7", "8", "42", "44")  # built in, so the file need not spell them out
_CHUNK = 1 << 22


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


class Xlsx(Format):
    def __init__(self, archive: zipfile.ZipFile) -> None:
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
