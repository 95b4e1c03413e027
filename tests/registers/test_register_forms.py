"""A file as people save it gives the same result as a clean one."""

import csv
import datetime
import io

import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from opbayes.registers import read_register

pytestmark = pytest.mark.filterwarnings("ignore::opbayes.errors.ModelWarning")

HEADER = ["Date", "Line", "Amount"]
EVENTS = [
    (datetime.date(2021, 3, 28), "Zürich Privé", 1234.5),
    (datetime.date(2019, 12, 31), "Retail Banking", 1250000.0),
    (datetime.date(2021, 1, 2), "Zürich Privé", 87.25),
    (datetime.date(2022, 7, 14), "Retail Banking", 4000.0),
    (datetime.date(2019, 5, 6), "Retail Banking", 999.99),
]
EXPECTED = {
    "Retail Banking": ([2, 0, 0, 1], [999.99, 1250000, 4000]),
    "Zürich Privé": ([0, 0, 2, 0], [87.25, 1234.5]),
}


def text(date=str, line=str, amount="{:.2f}".format, header=HEADER, before=(), after=(), **dialect):
    file = io.StringIO()
    rows = [(date(day), line(name), amount(value)) for day, name, value in EVENTS]
    csv.writer(file, **dialect).writerows([*before, header, *rows, *after])
    return file.getvalue()


def grouped(thousands, decimal, template="{}"):
    return lambda value: template.format(f"{value:,.2f}".translate({ord(","): thousands, ord("."): decimal}))


def check(source, **options):
    register = read_register(source, amount="Amount", date="Date", by="Line", years=(2019, 2022), **options)
    found = {cell: (register.counts(cell).tolist(), register.losses(cell).tolist()) for cell in register.cells}
    assert found == EXPECTED
    return register


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        (tmp_path / "losses.csv").write_bytes(content.encode(encoding))
        return tmp_path / "losses.csv"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac_roman"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("amount", [str, grouped("\xa0", ",", "{} €"), grouped("’", ".")])
def test_encodings_and_line_ends(saved, encoding, line_end, amount):
    check(saved(text(amount=amount, lineterminator=line_end), encoding))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Розничный бизнес", "cp1251"), ("Bankowość detaliczna", "cp1250"), ("個人向け銀行業務", "cp932")],
)
def test_a_code_page_is_guessed_with_a_flag_or_stated(saved, name, encoding):
    """One name is too little to tell every code page from every other, which is why the guess is flagged."""
    path = saved(f"Date,Line,Amount\n2020-01-01,{name},5\n", encoding)
    columns = {"amount": "Amount", "date": "Date", "by": "Line", "years": (2020, 2020)}
    guessed, stated = read_register(path, **columns), read_register(path, **columns, encoding=encoding)
    assert f"{guessed.cells[0]!r}; `encoding` settles it" in guessed.notes[0]
    assert (stated.cells, stated.notes) == ((name,), ())


@pytest.mark.parametrize("delimiter", ",;\t|")
@pytest.mark.parametrize(
    "amount",
    [
        grouped("", ","),
        grouped(",", "."),
        grouped(".", ","),
        grouped("'", ".", "CHF {}"),
        grouped("'", ".", "Fr.{}"),
        grouped(",", ".", " ${} "),
        grouped("\u202f", ",", "{}EUR"),
        "{:.8E}".format,
    ],
)
def test_delimiters_and_amounts(saved, delimiter, amount):
    check(saved(text(amount=amount, delimiter=delimiter)))


@pytest.mark.parametrize(
    "form",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m/%d/%y", "%y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%B %d, %Y"),
        *("%Y-%m-%dT23:59:59.5+02:00", "%d.%m.%Y 08:15", "%m/%d/%Y 1:05:00 PM", "%A, %d %B %Y", "%Y-%m"),
    ],
)
def test_dates(saved, form):
    check(saved(text(date=lambda day: day.strftime(form))))


def test_excel_day_numbers(saved):
    serials = {datetime.date(2019, 12, 31): 43830.99}
    check(saved(text(date=lambda day: serials.get(day, 43831 + (day - datetime.date(2020, 1, 1)).days))))


@pytest.mark.parametrize(
    "total",
    [["Total", "", "1256321.74"], ["", "Grand total:", "1"], ["", "", "1256321.74"], ["Summe 2019-2022", "", "9"]],
)
def test_titles_blank_rows_and_totals(saved, total):
    before = [["sep=,"], ["Loss register", "", ""], ["Date", "2023-01-05"], []]
    register = check(saved(text(before=before, after=[[], total, [" ", "", ""], ["Exported by Risk Control"]])))
    assert register.rows == {"total": 9, "within_years": 5, "outside_years": 0, "skipped": 0, "footer": 2, "blank": 2}
    assert register.footer_rows == [12, 14]


def test_case_spaces_and_abbreviations(saved):
    spellings = iter(["Zürich Privé", " RETAIL  BANKING", "zürich\xa0privé ", "RB", "retail banking"])
    check(saved(text(line=lambda _: next(spellings), header=[" DATE", "line ", "amount\xa0"])))


def test_a_delimiter_that_ends_every_row_and_a_note_of_several_lines(saved):
    header, *rows = text().splitlines()
    check(saved("\n".join([header, *(row + "," for row in rows)])))
    check(saved("\n".join([header + ",Note", *(row + ',"one\nand, in 2020, two, or three"' for row in rows)])))


@pytest.mark.parametrize("mac", [False, True])
@pytest.mark.parametrize("as_dates", [True, False])
def test_workbooks(tmp_path, mac, as_dates):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904 if mac else book.epoch
    book.active.append(["Read me"])
    sheet = book.create_sheet("Events")
    rows = [(day if as_dates else (day - book.epoch.date()).days, *rest) for day, *rest in EVENTS]
    for number, row in enumerate([HEADER, *rows, ("Total", None, "=SUM(E4:E8)")], 3):
        for column, value in enumerate(row, 3):
            sheet.cell(number, column, value)
    book.save(tmp_path / "losses.xlsx")
    assert check(tmp_path / "losses.xlsx").footer_rows == [9]
    assert check(tmp_path / "losses.xlsx", sheet="events").reading["sheet"] == "Events"


def test_data_frames():
    frame = pd.DataFrame(EVENTS, columns=HEADER)
    check(frame)
    frame = frame.astype({"Date": "datetime64[ns]", "Line": "category", "Amount": "Float64"})
    check(frame.set_index("Date").tz_localize("Asia/Tokyo"))
    assert check(frame).to_pandas().loc["Zürich Privé", 2021] == 2


@pytest.mark.parametrize(
    ("file", "amount", "date", "dates"),
    [
        ("danish_fire", "Loss", "Date", "ISO8601"),
        ("norwegian_fire", "Loss2012", "Year", "%Y"),
        ("secura_re", "Loss", "Year", "%Y"),
        ("french_business_interruption", "ClaimCost", "OccurDate", "ISO8601"),
        ("italian_motor_large", "UltimateCost", "Date", "%d/%m/%Y"),
        ("opvar_events", "Gross_Loss_Amount", "First_Date_of_Event", "ISO8601"),
    ],
)
def test_public_tables_agree_with_pandas(shared_data, file, amount, date, dates):
    frame = pd.read_csv(shared_data / f"{file}.csv", dtype=str)
    frame = frame.assign(when=pd.to_datetime(frame[date], format=dates)).sort_values("when", kind="stable")
    years = frame.when.dt.year
    register = read_register(shared_data / f"{file}.csv", amount=amount, date=date, years=(years.min(), years.max()))
    assert register.losses().tolist() == list(map(float, frame[amount]))
    assert register.counts().tolist() == [(years == year).sum() for year in register.years]


def test_opvar_has_23_cells(shared_data):
    columns = {"amount": "Gross_Loss_Amount", "date": "First_Date_of_Event", "by": ["business_line", "event_type"]}
    assert len(read_register(shared_data / "opvar_events.csv", **columns, years=(2010, 2010)).cells) == 23
