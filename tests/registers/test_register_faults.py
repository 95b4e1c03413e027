"""Nothing is dropped or guessed silently."""

import datetime

import openpyxl
import pandas as pd
import pytest

from opbayes.errors import InputError, ModelWarning
from opbayes.registers import read_register
from opbayes.tables import limits

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.errors.ModelWarning")
COLUMNS = {"amount": "Amount", "date": "Date", "years": (2020, 2021)}


@pytest.fixture
def read(tmp_path):
    def read(*rows, header="Date;Amount", **options):
        (tmp_path / "losses.csv").write_text("\n".join([header, *rows]), encoding="utf-8")
        return read_register(tmp_path / "losses.csv", **COLUMNS | options)

    return read


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in (["Date", "Amount"], [2020, 5], [2020, 6], [2021, 7]):
        book.active.append(row)

    def read(**options):
        book.save(tmp_path / "losses.xlsx")
        return read_register(tmp_path / "losses.xlsx", **COLUMNS | options)

    return book, read


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("2020;", "blank"),
        ("2020;0.00", "zero"),
        *((f"2020;{amount}", "negative") for amount in ("-5", "(5.00)", "5-", "−5", "-€5", "€ -5")),
        *(
            (f"2020;{amount}", "unreadable")
            for amount in ("n/a", "NaN", "inf", "1e999", "5 mil", "K 5", "5%", "1,23,4")
        ),
        *((f"2020;{amount}", "unreadable") for amount in ("5-10", ">5", "12 34", "5 km", "B$5", "1e3K", "1_000")),
        ("2020;USD 5", "other-currency"),
        *((f"{date};5", "undated") for date in ("", "2020-02-30", "soon", "20200", "202", "Jan-20")),
    ],
)
def test_a_bad_row_stops_the_run_unless_it_is_skipped(read, row, kind):
    rows = ("2020;€ 7.5", "", row, "2021;EUR 9", "2021;11")
    with pytest.raises(InputError, match=rf'losses\.csv: row 4: .*skip = \["{kind}"\]'):
        read(*rows)
    with pytest.warns(ModelWarning, match=f"skipped 1 row as {kind}"):
        register = read(*rows, skip=kind)
    assert register.losses().tolist() == [7.5, 9, 11]
    amount = {"blank": None, "unreadable": None, "zero": 0, "negative": -5}.get(kind, 5)
    assert register.skipped == {kind: {"count": 1, "rows": [4], "amount": amount}}


def test_one_message_lists_every_fault(read):
    with pytest.raises(InputError, match=r"rows 2, 4: 'Amount' is negative.*row 3: 'Line' is blank"):
        read("2020;-1;a", "2020;2; ", "2020;-3;a", header="Date;Amount;Line", by="Line")


def test_a_last_row_that_lacks_a_value_is_no_footer(read):
    for last in ("5 March 2021;", ";40", "unknown;40"):
        with pytest.raises(InputError, match="row 4"):
            read("2020;5", "2020;6", last)


def test_a_currency_column(read):
    rows, header = ("2020;5;EUR", "2020;6;eur", "2021;7;USD"), "Date;Amount;Currency"
    with pytest.raises(InputError, match=r"row 4: 'Currency' shows a currency other than 'EUR'.*currency_column"):
        read(*rows, header=header)
    assert read(*rows, header=header, currency_column=False).losses().tolist() == [5, 6, 7]
    assert read(*rows, header=header, currency="USD", skip="other-currency").losses().tolist() == [7]
    with pytest.raises(InputError, match="row 5"):
        read("2020;$5", "2020;$5", "2020;6 USD", "2020;7 CAD")


def test_currencies_in_a_workbooks_formats(workbook):
    book, read = workbook
    for field, code in (("B2", "#,##0.00 [$€-407]"), ("B3", '"EUR" 0'), ("B4", "[$$-409]#,##0;[Red]-0")):
        book.active[field].number_format = code
    with pytest.raises(InputError, match="row 4: 'Amount' shows a currency other than 'EUR'"):
        read()


@pytest.mark.parametrize(
    ("rows", "key", "settled"),
    [
        (("2020;1,234", "2020;850"), "decimal", {".": [1234, 850], ",": [1.234, 850]}),
        (("2020;1.234",), "decimal", {".": [1.234], ",": [1234]}),
        (("20/02/21;1", "21/03/20;2"), "date_order", {"day-first": [2, 1], "year-first": [1, 2]}),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(read, rows, key, settled):
    with pytest.raises(InputError, match=f"set {key} ="):
        read(*rows)
    for choice, losses in settled.items():
        assert read(*rows, **{key: choice}).losses().tolist() == losses


def test_formats_are_decided_for_the_column(read):
    assert read("2020;1,234", "2020;5,5").losses().tolist() == [1.234, 5.5]
    assert read("02/01/2020;1", "01/02/2020;2", "01/13/2020;3").losses().tolist() == [2, 3, 1]
    with pytest.raises(InputError, match=r"row 4: 'Amount' has a decimal comma.*'1,234' could be either"):
        read("2020;1.5", "2020;2.5", "2020;3,5", "2020;1,234")
    with pytest.raises(InputError, match="row 4: 'Date' is not a day-first date"):
        read("13/01/2020;1", "14/01/2020;2", "01/15/2020;4")


def test_an_impossible_date_does_not_turn_the_column_round(read):
    with pytest.raises(InputError, match="row 2: 'Date' is not a day-first date"):
        read("31/02/21;1", *(f"{day}/03/20;5" for day in range(10, 25)))
    with pytest.raises(InputError, match="set date_order"):
        read("31/02/21;1", "20/03/20;5", "21/03/20;7")


def test_an_ambiguity_that_changes_no_estimate_is_only_flagged(read):
    assert "date_order" in read("02/01/2020;1", "01/02/2021;2").notes[0]


def test_three_decimals_in_a_comma_separated_file(read):
    register = read("2020,1.234", "2020,12.500", header="Date,Amount")
    assert register.losses().tolist() == [1.234, 12.5]
    assert "`decimal` settles it" in register.notes[0]
    with pytest.raises(InputError, match="set decimal"):
        read("2020,1.234", "2020,850", header="Date,Amount")


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("Date,Amount", ("2020,5", "2020,1,234.50"), "row 3: more fields"),
        ("Date,Amount,Note", ("2020,5,", "2020,1,234.50,"), "row 3: more fields"),
        ("Date,Amount,Note", ('2020,5,"a', "2020,6,b", '2021,7,c"', "2021,8,d"), "line 2 opens a quote"),
        ("Date,Amount,amount ,Amount", ("2020,5,6,7",), "more than one column named 'Amount'"),
        ("Date,Amout", ("2020,5",), "no column 'Amount'; did you mean 'Amout'"),
        ("", (), "has no header"),
    ],
)
def test_broken_tables(read, header, rows, message):
    with pytest.raises(InputError, match=message):
        read(*rows, header=header)


def test_totals_inside_the_table_and_dated_ones_are_flagged(read):
    register = read("2020;5", "Total 2020;5", "Date;Amount", "2021;6")
    assert (register.losses().tolist(), register.footer_rows) == ([5, 6], [3, 4])
    assert "rows 3, 4 inside the table" in register.notes[0]
    register = read(*["2020;5"] * 20, "2021-12-31;100")
    assert register.footer_rows == [22]
    assert "left out as a total" in register.notes[0]
    assert read("2020;1", "2020;2", "2021;3").losses().tolist() == [1, 2, 3]


def test_years_that_the_register_does_not_cover_are_flagged(read):
    def days(count):
        return [f"{datetime.date(2020, 1, 1) + datetime.timedelta(day)};5" for day in range(count)]

    assert read(*days(731)).notes == ()
    assert "no loss lies in 2021" in read(*days(366)).notes[0]
    assert "no loss lies after 2021-03-25" in read(*days(450)).notes[0]
    assert "its dates run from 1999 to 1999" in read("1999;5").notes[0]


def test_thresholds_and_cells(read):
    rows = ("2020;5;RB;EF", "2020;10;RB;EF", "2019;50;RB;EF", "2021;7;Retail Bankng;EF")
    register = read(*rows, header="Date;Amount;Line;Event", by=["Line", "Event"])
    expected = {"total": 3, "used": 1, "below_threshold": 1, "outside_years": 1}
    assert register.accounting("Retail Banking / External Fraud", threshold=10) == expected
    assert register.counts("Agency Services / IF").tolist() == [0, 0]
    assert "'Retail Bankng' (is it 'Retail Banking'?)" in register.notes[0]
    with pytest.raises(InputError, match="did you mean 'RB / EF'"):
        register.losses("RB / E")


def test_sheets(workbook):
    book, read = workbook
    book.copy_worksheet(book.active).title = "Old"
    with pytest.raises(InputError, match="'Sheet', 'Old' all have these columns; choose one with `sheet`"):
        read()
    with pytest.raises(InputError, match="no sheet 'Olt'; did you mean 'Old'"):
        read(sheet="Olt")


@pytest.mark.parametrize("content", [b"PK\x03\x04 cut short", b"\xd0\xcf\x11\xe0 locked", bytes(range(256)) * 9])
def test_files_that_are_no_table(tmp_path, content):
    (tmp_path / "losses.xlsx").write_bytes(content)
    with pytest.raises(InputError, match=r"losses\.xlsx: is not a"):
        read_register(tmp_path / "losses.xlsx", **COLUMNS)


@pytest.mark.parametrize("amount", [None, True, float("inf"), pd.Timestamp("2020-01-01")])
def test_a_data_frames_bad_values(amount):
    with pytest.raises(InputError, match="row 2: 'Amount'"):
        read_register(pd.DataFrame({"Date": [2020, 2020], "Amount": [1, amount]}), **COLUMNS)


@pytest.mark.parametrize("limit", ["TABLE_BYTES", "ROWS", "CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(InputError, match="above the limit of 3"):
        read(*(f"2020;5;{number}" for number in range(5)), header="Date;Amount;Line", by="Line")


def test_a_sheet_too_large_to_hold(workbook):
    book, read = workbook
    book.active["ZZ1000000"] = "stray"
    with pytest.raises(InputError, match="delete the empty rows and columns up to ZZ1000000"):
        read()
