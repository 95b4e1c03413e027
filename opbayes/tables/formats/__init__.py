"""What calamine does not tell of a workbook: its epoch, its errors, and the currencies that its formats show."""

from opbayes.tables.formats.base import Format, SheetMarks
from opbayes.tables.formats.ods import Ods
from opbayes.tables.formats.xls import Xls
from opbayes.tables.formats.xlsx import Xlsx

__all__ = ["Format", "Ods", "SheetMarks", "Xls", "Xlsx"]
