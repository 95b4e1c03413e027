"""OpenDocument spreadsheets."""

import zipfile
from itertools import product
from xml.etree import ElementTree

from opbayes.tables import limits
from opbayes.tables.formats.base import Format, SheetMarks
from opbayes.tables.merges import Merge
from opbayes.tables.table import UNSAVED, NoValue

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


class Ods(Format):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._marks: dict[str, SheetMarks] = {}
        marks, number = SheetMarks(), 0
        with archive.open("content.xml") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag == f"{_TABLE}table-row":
                    rows = range(number, number := number + _count(element, "rows-repeated"))
                    _mark_row(marks, element, rows)
                    element.clear()
                elif element.tag == f"{_TABLE}table":
                    self._marks[element.get(f"{_TABLE}name", "")], marks, number = marks, SheetMarks(), 0
                elif element.tag == f"{_TABLE}null-date" and element.get(f"{_TABLE}date-value", "")[:4] == "1904":
                    self.epoch = 1904

    def marks(self, sheet: str) -> SheetMarks:
        return self._marks.get(sheet, SheetMarks())


def _mark_row(marks: SheetMarks, row: ElementTree.Element, rows: range) -> None:
    place = 0
    for cell in row:
        places = range(place, place := place + _count(cell, "columns-repeated"))
        kinds = [value for key, value in cell.items() if key.endswith("}value-type")]
        if "error" in kinds or (not kinds and not len(cell) and cell.get(f"{_TABLE}formula")):
            limits.require_at_most(limits.SHEET_AREA, len(rows) * len(places), "errors in a sheet", "delete them")
            mark = NoValue("".join(cell.itertext())) if kinds else UNSAVED
            marks.fields.update(dict.fromkeys(product(rows, places), mark))
        height, width = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if height * width > 1 and len(cell):
            marks.merges += [Merge(top, places[0], top + height - 1, places[0] + width - 1) for top in rows]


def _count(element: ElementTree.Element, what: str) -> int:
    text = element.get(f"{_TABLE}number-{what}", "1")
    return max(int(text), 1) if text.isdecimal() else 1
