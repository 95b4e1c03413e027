"""results.xlsx, read back by a library that did not write it."""

import io
import subprocess
import sys
import zipfile

import openpyxl
import pytest

import opbayes as ob
from opbayes.storage.workbook import workbook_bytes
from tests.conftest import ROOT


def sheets(results):
    book = openpyxl.load_workbook(io.BytesIO(workbook_bytes(results)))
    tables = {sheet.title: list(sheet.values) for sheet in book}
    return {name: [dict(zip(head, row, strict=True)) for row in rows] for name, (head, *rows) in tables.items()}


def test_numbers_are_numbers(validated):
    found, (name, cell) = sheets(validated), next(iter(validated["cells"].items()))
    summary = {row["Item"]: row["Value"] for row in found["Summary"]}
    assert summary["Sum of the cells' VaRs"] == pytest.approx(validated["total"]["sum_of_vars"], rel=1e-15)
    assert summary["Verdict on the computation"] == "pass"
    capital, rate = found["Capital"][0], found["Parameters"][0]
    assert (capital["Cell"], capital["Mean"]) == (name, "infinite")
    assert capital["VaR"] == pytest.approx(cell["capital"]["var"], rel=1e-15)
    assert rate["97.5% quantile"] == pytest.approx(cell["frequency"]["parameters"]["rate"]["quantiles"]["0.975"])
    assert {"Cell": name, "Kind": "finding", "Text": cell["criticism"]["findings"][0]} in found["Findings"]
    assert {(row["Part"], row["Kind"]) for row in found["Checks"]} >= {
        ("capital", "check"),
        ("severity", "calibration"),
    }


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-2+3", "@SUM(A1)", "{=1+1}", "https://example.org", "007", "<r>a & b</r>", "inf"]
)
def test_users_text_stays_text(record, text):
    record["title"], record["notes"], record["cells"] = text, [text], {text: record["cells"]["Sizes only"]}
    data = workbook_bytes(ob.Results(record))
    book = openpyxl.load_workbook(io.BytesIO(data))
    for place in (book["Summary"]["B2"], book["Parameters"]["A2"], book["Findings"]["C2"]):
        assert (place.value, place.data_type, place.hyperlink) == (text, "s", None)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        assert not any(b"<f>" in archive.read(name) or b"<f " in archive.read(name) for name in archive.namelist())


def test_text_that_a_cell_cannot_hold(record):
    record["notes"] = ["bell \x07 half \ud800", "long" * 10_000]
    odd, long = (row["Text"] for row in sheets(ob.Results(record))["Findings"][:2])
    assert odd == r"bell _x0007_ half \ud800" and long.endswith("…")  # _x0007_ is the format's own escape


def test_results_of_the_first_release():
    results = ob.load_results(ROOT / "tests" / "storage" / "format_1")
    assert list(sheets(results)) == ["Summary", "Parameters", "Capital", "Checks", "Findings", "Opinions"]
    assert workbook_bytes(results) == workbook_bytes(results)


def test_the_writer_is_imported_only_to_write():
    code = "import sys, opbayes.storage.workbook; assert 'xlsxwriter' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
