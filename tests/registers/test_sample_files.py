"""Unless a test says otherwise, each file holds four losses in each of 2021, 2022 and 2023."""

from pathlib import Path

import pytest

from opbayes.errors import InputError

FILES = Path(__file__).parent / "files"
LOSSES = [12500, 48000, 10200, 19000, 230000, 15500, 76000, 11800, 1450000, 33000, 21000, 58000]


@pytest.fixture
def read(read_any):
    return lambda name, **options: read_any(FILES / name, **{"years": (2021, 2023)} | options)


@pytest.mark.parametrize(
    ("name", "options", "flag"),
    [
        ("multi-row-event.csv", {"event": "Event ID"}, "row 15: identical to an earlier row"),
        ("duplicate-rows.csv", {"skip": "duplicate"}, "amounts of 1,680,000"),
        ("duplicate-rows.csv", {"skip": "duplicate", "event": "Event ID"}, "2 of 14 rows"),
        ("year-total-rows.csv", {"date": "Year"}, "rows 6, 11, 16: labelled as a total"),
        ("year-total-rows.csv", {"date": "Year", "by": "Line"}, "and left out"),
        ("currency-column-unseen.csv", {}, r"rows 6, 10: 'Loss Currency'"),
        ("currency-column-unseen.csv", {"currency_column": False}, None),
        ("placeholder-1970.csv", {}, "rows 14, 15, 16: 'Date' looks like a placeholder"),
        ("km-suffix.csv", {"skip": "zero"}, "1 of 13 rows"),
        ("amount-in-text.csv", {"amount": "Action", "amount_in_text": True}, None),
        ("all-negative.csv", {"sign": -1}, None),
        ("fiscal-year.csv", {"date": "Fiscal year"}, None),
        ("fiscal-year.csv", {"date": "Fiscal year", "year_starts": 4}, None),
        *(("date-forms.csv", {"date": name}, None) for name in ("Date", "Excel month", "Period", "Portuguese")),
        ("merged-amount.xlsx", {}, None),
        ("quoted-narrative.csv", {}, None),
        ("sheet-per-year.xlsx", {"sheet": ["2021", "2022", "2023"]}, None),
        ("parquet.parquet", {}, None),
    ],
)
def test_the_right_result(read, name, options, flag):
    register = read(name, **options)
    cell = "Cards" if "by" in options else None
    assert (register.losses(cell).tolist(), register.counts(cell).tolist()) == (LOSSES, [4, 4, 4])
    assert flag in register.notes[0] if flag else register.notes == ()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("error-row.xlsx", {}, "row 4: 'Amount' shows an error .'#REF!'"),
        ("unsaved-formulas.xlsx", {}, "rows 5, 6: 'Amount' is a formula with no saved value.*save it"),
        ("km-suffix.csv", {}, "row 14: 'Amount' is zero"),
        ("sheet-per-year.xlsx", {}, r'sheet = \["2021", "2022", "2023"\]'),
    ],
)
def test_what_stops_the_run(read, name, options, message):
    with pytest.raises(InputError, match=message):
        read(name, **options)


@pytest.mark.parametrize(
    ("name", "options", "kind", "key"),
    [
        ("amount-in-text.csv", {"amount": "Action"}, "unreadable", "amount_in_text = true"),
        ("all-negative.csv", {}, "negative", "sign = -1"),
    ],
)
def test_the_key_that_reads_the_rows_is_advised_and_skip_is_not(read, name, options, kind, key):
    with pytest.raises(InputError, match=key) as refusal:
        read(name, **options)
    assert "skip" not in str(refusal.value)
    with pytest.raises(InputError, match=f"leaves not a single loss.*{key}"):
        read(name, **options, skip=kind)


def test_repeats_are_flagged_and_kept(read):
    split, copied = read("multi-row-event.csv"), read("duplicate-rows.csv", event="Event ID")
    assert split.losses().size == 17
    assert 'set event = "Event ID"' in " ".join(split.notes)
    assert copied.losses().sum() == sum(LOSSES) + 1_680_000
    assert "rows 14, 15: identical to an earlier row" in copied.notes[0]
    assert read("duplicate-rows.csv").losses().size == 14


def test_the_other_results(read):
    assert read("epoch-1904.xls", years=(2019, 2023)).counts().tolist() == [1] * 5
    assert read("year-total-rows.csv", date="Year").rows["footer"] == 3
    mixed = read("mixed-decimal.csv")
    assert (mixed.losses().sum(), "has a decimal comma" in mixed.notes[0]) == (1_985_006, True)
    undated = read("no-date-column.csv", date=None, years=None)
    assert (undated.losses().tolist(), undated.to_pandas().loc["all", "losses"]) == (LOSSES, 12)
    with pytest.raises(InputError, match="no counts by year"):
        undated.counts()
