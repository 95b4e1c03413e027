"""Totals, errors, merged cells, several sheets or files, and the two ways to scan text."""

import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import feather, parquet

from opbayes.errors import InputError
from opbayes.tables import layout

FILES = Path(__file__).parent / "files"


@pytest.mark.parametrize(
    "rows",
    [
        "2020;a;11 2020;a;23 2020;a_Total;34 2021;b;47 2021;b;59 2021;b_Total;106",
        "2020;Summe;34 2020;a;11 2020;a;23 2021;Summe;106 2021;b;47 2021;b;59",
        "2020;a;11 2021;b;47 2020;a;23 2021;b;59 2020;TOTAL;34 2021;TOTAL;106",
        "2020;a;11 2020;a;23 2020;Total_a;34 2021;b;47 2021;b;59 2021;Total_b;106 2021;Total;140",
        "2020;a;11 2020;a;23 2020;Subtotal;35 2021;b;47 2021;b;59",
        "2020;a;11 2020;a;23 2020_Total;;34 2021;b;47 2021;b;59",
    ],
)
def test_labelled_totals_are_left_out_and_counted(table, rows):
    rows = [row.replace("_", " ") for row in rows.split()]
    register = table("Date;Line;Amount", *rows)
    assert (register.losses().tolist(), register.rows["footer"]) == ([11, 23, 47, 59], len(rows) - 4)


def test_a_label_alone_makes_no_total(table):
    rows = ("2020;Dent;10", "2020;Dent;20", "2020;Total loss;30", "2021;Total loss;45", "2021;Total outage;17")
    register = table("Date;What;Amount", *rows)
    assert (register.losses().size, register.notes) == (5, ())
    register = table("Date;Client;Amount", "2020;Shell;10", "2020;Total;25", "2021;BP;7")
    assert (register.losses().size, "but kept as data" in register.notes[0]) == (3, True)


def test_a_register_without_dates_has_totals_and_remarks(table):
    rows = ("Case;Amount", "a;1.5K", "b;7", "c;2 million", "Total;2001507", "Exported by Risk")
    assert table(*rows, date=None, years=None).losses().tolist() == [1500, 7, 2e6]
    assert table("Amount", "1,5", "2,25", date=None, years=None).losses().tolist() == [1.5, 2.25]


def test_an_empty_register(table):
    register = table("ID;Date;Amount;Line", event="ID")
    assert (register.counts().tolist(), "it is empty" in register.notes[0]) == ([0, 0], True)


def test_errors_in_a_workbook(sheet, table):
    header = ["Date", "Amount", "Line"]
    with pytest.raises(InputError, match="row 3: 'Line' shows an error"):
        sheet(header, [2020, 5, "a"], [2020, 6, "#N/A"], by="Line")
    assert "shows an error" in table("Date;Amount;Line", "2020;5;a", "2020;6;#N/A", by="Line").notes[0]
    filled_down = sheet(header, [2020, 5, "=A2"], [None, "#N/A", "=A3"])
    assert (filled_down.losses().tolist(), filled_down.rows["blank"]) == ([5], 1)
    assert sheet(header, [2020, 5], [2020, "#DIV/0!"], skip="blank").skipped["blank"]["rows"] == [3]


def test_a_number_too_large_for_its_format(read_any, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Date", "Amount"], [2020, 1e18]):
        book.active.append(row)
    book.active["B2"].number_format = "[h]:mm:ss"
    book.save(tmp_path / "losses.xlsx")
    with pytest.raises(InputError, match=r"too large for its date or time format|is not a number"):
        read_any(tmp_path / "losses.xlsx", decimal=".")


def test_errors_and_merged_cells_in_the_other_formats(read_any, tmp_path):
    with pytest.raises(InputError, match="row 3: 'Amount' shows an error"):
        read_any(FILES / "error-row.xls")

    def cell(value, more=""):
        return f'<table:table-cell office:value-type="float" office:value="{value}" {more}><text:p/></table:table-cell>'

    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    error = '<table:table-cell office:value-type="string" office:string-value="" c:value-type="error"'
    rows = [
        text("Date") + text("Amount"),
        cell(2020, 'table:number-rows-spanned="2"') + cell(5),
        "<table:covered-table-cell/>" + cell(6),
        f'{error} table:number-columns-repeated="2"><text:p>#REF!</text:p></table:table-cell>',
    ]
    spaces = " ".join(
        f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text", "c")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "losses.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        sheet = f'<table:table table:name="L">{body}</table:table>'
        archive.writestr("content.xml", f"<office:document-content {spaces}>{sheet}</office:document-content>")
    register = read_any(tmp_path / "losses.ods", skip="unreadable")
    assert (register.losses().tolist(), register.skipped["unreadable"]["rows"]) == ([5, 6], [4])


def test_a_merged_date_serves_each_row_and_a_merged_amount_counts_once(sheet):
    rows = (["Date", "Line", "Amount"], [2020, "a", 5], [None, None, 6], [], [2021, "b", 7], [2021, "c"], ["A remark"])
    register = sheet(*rows, merge=("A2:A4", "B2:B3", "C5:C6", "A7:C7"), by="Line")
    assert {cell: register.losses(cell).tolist() for cell in register.cells} == {"a": [5, 6], "b": [7]}
    assert "row 6: merged with the 'Amount' above" in register.notes[0]


def test_merged_headers(sheet):
    assert sheet(["Date", "Amount"], [2020, 5], [2020, None, 6], merge=["B1:C1"]).losses().tolist() == [5, 6]
    rows = (["Date", "Loss"], [None, "Amount", "Net"], [2020, 5, 4])
    assert sheet(*rows, merge=["A1:A2", "B1:C1"]).losses().tolist() == [5]


def test_several_files_and_sheets_are_one_table(read_any, tmp_path):
    (old := tmp_path / "old.csv").write_text("ID,Date,Amount\na,2020,5\nb,2020,6\n,,11\n")
    (new := tmp_path / "new.csv").write_text("Amount;Date;ID\n6;2020;b\n7;2021;a\n")
    register = read_any([old, new], event="ID", skip="duplicate")
    assert register.losses().tolist() == [12, 6]
    assert (register.skipped["duplicate"]["rows"], register.footer_rows) == (["2 of 'new.csv'"], ["4 of 'old.csv'"])
    with pytest.raises(InputError, match="is the same as an earlier file"):
        read_any([old, old])
    book = openpyxl.Workbook()
    for name, rows in {"A": [["Date", "Amount"], [2021, 8]], "B": [["Title"], ["Amount", "Date"], ["?", 2021]]}.items():
        for row in rows:
            (book[name] if name in book else book.create_sheet(name)).append(row)
    book.save(path := tmp_path / "more.xlsx")
    with pytest.raises(InputError, match=r"row 3 of 'more\.xlsx, B': 'Amount' is not a number"):
        read_any([old, path], sheet=["A", "B"])
    with pytest.raises(InputError, match="has no sheet 'C'"):
        read_any(path, sheet=["A", "C"])
    with pytest.raises(InputError, match="sheet 'Sheet': has no header"):
        read_any(path, sheet=["A", "Sheet"])


def test_arrow_tables_and_files(read_any, tmp_path):
    days = pd.to_datetime(["2020-05-01", None, "2021-12-31"])
    table = pa.table({"Date": days, "Amount": [5, 6, 7.5], "Tags": [["x"], [], None]})
    parquet.write_table(table, tmp_path / "a")
    feather.write_feather(table, tmp_path / "b")
    for source in (table, table.to_batches()[0], tmp_path / "a", tmp_path / "b"):
        register = read_any(source, skip="undated")
        assert (register.losses().tolist(), register.skipped["undated"]["rows"]) == ([5, 7.5], [2])
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes()[:-9])
    with pytest.raises(InputError, match="is not a readable Parquet"):
        read_any(tmp_path / "a")


def test_polars(read_any):
    frame = pytest.importorskip("polars").DataFrame({"Date": ["2020-05-01", "2021-01-01"], "Amount": [5, 6]})
    assert read_any(frame).losses().tolist() == [5, 6]
    with pytest.raises(InputError, match="collect"):
        read_any(frame.lazy())


DATES = st.sampled_from(["2020-01-05", "2021-03-04", " 2021", "", "Total", "Date"])
AMOUNTS = st.sampled_from(["5", "10", "7.25", '"1,234.50"', "", " 5", "x"])
NOTES = st.sampled_from(
    ["a", "", "Subtotal", "Total", '"b\nc, 5"', '"b\n2020,555,c"', '"open', ' "d,e"', "é", 'f"g', "h,"]
)
LINES = st.one_of(*[st.tuples(DATES, AMOUNTS, NOTES).map(",".join)] * 3, st.just(""))


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(LINES, max_size=6), st.sampled_from(["\n", "\r\n", "\r"]), st.sampled_from(["utf-8", "utf-16", "cp1252"])
)
def test_the_fast_scan_agrees_with_the_plain_one(read_any, tmp_path, monkeypatch, lines, end, encoding):
    text = "\n".join(['"A\ntitle"', "Date,Amount,Note", "2020,5,a", *lines])
    (tmp_path / "losses.csv").write_bytes(text.replace("\n", end).encode(encoding))
    outcomes = []
    for size in (0, 10**9):
        monkeypatch.setattr(layout, "FAST_FROM", size)
        try:
            register = read_any(tmp_path / "losses.csv", skip=["blank", "undated", "unreadable", "duplicate"])
            outcomes.append((register.to_dict(), register.losses().tolist()))
        except InputError as error:
            outcomes.append(str(error))
    assert outcomes[0] == outcomes[1]


def test_the_fast_scan_takes_a_clean_file(table, monkeypatch):
    monkeypatch.setattr(layout, "FAST_FROM", 0)
    monkeypatch.setattr(layout, "scan_rows", None)
    assert table("Title", "Date;Amount", "2020;5", "", '2021;"6"', "Total;11").losses().tolist() == [5, 6]
