import warnings

import openpyxl
import pytest

from opbayes.errors import ModelWarning
from opbayes.registers import read_register


def _read(source, **options):
    keys = {"amount": "Amount", "date": "Date"} | ({} if "period" in options else {"years": (2020, 2021)})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ModelWarning)
        register = read_register(source, **keys | options)
    steps = register.reconciliation["steps"]
    closing = steps[-1]["total"] if steps else register.reconciliation["file_total"]
    assert closing == pytest.approx(register.reconciliation["used"])
    return register


@pytest.fixture
def read_any():
    """Reads a source without warnings, and checks that its money is reconciled."""
    return _read


@pytest.fixture
def table(tmp_path):
    """Reads lines of text, the header first."""

    def read(*lines, **options):
        (tmp_path / "losses.csv").write_text("\n".join(lines), encoding="utf-8")
        return _read(tmp_path / "losses.csv", **options)

    return read


@pytest.fixture
def sheet(tmp_path):
    """Reads rows of a workbook, the header first."""

    def read(*rows, merge=(), **options):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cells in merge:
            book.active.merge_cells(cells)
        book.save(tmp_path / "losses.xlsx")
        return _read(tmp_path / "losses.xlsx", **options)

    return read
