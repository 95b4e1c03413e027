"""Rows become events, and their money the last year's reporting currency."""

import datetime
from collections import defaultdict

import numpy as np
import pandas as pd
import pytest

from opbayes.errors import InputError, ModelWarning
from opbayes.registers.keys import RegisterOptions
from opbayes.registers.ledger import load_register
from opbayes.sections import parse


def steps(register):
    return {step["step"]: step["change"] for step in register.reconciliation["steps"]}


def test_an_event_takes_its_earliest_date_and_its_largest_rows_cell(table):
    rows = (
        "a;2021-03-01;Loans;70",
        "a;2020-12-01;Cards;40",
        " A ;2021-05-01;;-10",
        "b;2019-12-31;Cards;5",
        "b;2020;Cards;9",
    )
    register = table("ID;Date;Line;Amount", *rows, event="ID", by="Line")
    assert (register.losses("Loans", threshold=100).tolist(), register.counts("Loans").tolist()) == ([100], [1, 0])
    assert register.accounting("Loans")["used"] == 3
    assert (register.losses("Cards").size, register.rows["outside_years"]) == (0, 2)


def test_an_event_that_nets_to_nothing_is_recovered(table):
    rows = ("a;2020;0.1;", "a;2020;0.2;", "a;2021;-0.3;", "b;2020;50;60", "c;2020;9;-", "c;2021;;2", "d;2020;4;")
    register = table("ID;Date;Amount;Back", *rows, event="ID", recoveries="Back")
    assert register.losses().tolist() == [7, 4]
    assert (register.rows["recovered"], register.rows["within_years"], register.rows["total"]) == (4, 3, 7)
    assert steps(register) == pytest.approx({"recoveries": -62, "recovered": 10})
    assert "2 events counted as recovered" in register.notes[0]


def test_a_recovery_needs_no_amount_only_if_its_event_has_one(table):
    with pytest.raises(InputError, match="row 2: 'Amount' is blank"):
        table("ID;Date;Amount;Back", "a;2020;;5", "b;2020;9;", event="ID", recoveries="Back")


def test_a_sum_reaches_a_threshold_that_rounding_would_miss(table):
    assert 0.7 + 0.2 + 0.1 < 1
    register = table("ID;Date;Amount", "a;2020;0.7", "a;2020;0.2", "a;2020;0.1", event="ID")
    assert register.losses(threshold=1).tolist() == [1]


@pytest.mark.parametrize("none", ["", "n/a", "-", "#N/A", "0", "1.23457E+15"])
def test_rows_without_an_id_are_not_one_event(table, none):
    register = table("ID;Date;Amount", f"{none};2020;5", f"{none};2020;6", "a;2020;7", event="ID")
    assert (sorted(register.losses()), "holds no ID" in register.notes[0]) == ([5, 6, 7], True)


def test_a_placeholder_does_not_date_its_event(table):
    register = table("ID;Date;Amount", "a;1900-01-01;5", "a;2021-02-03;6", event="ID")
    assert (register.counts().tolist(), register.losses().tolist()) == ([0, 1], [11])


@pytest.mark.parametrize(
    ("name", "flagged"),
    [
        *(
            (name, True)
            for name in ("Event ID", "IncidentNo", "loss_event_ref", "ID", "Schadennummer", "N° de sinistre")
        ),
        *((name, False) for name in ("Policy ID", "Event type ID", "Internal_BL_ID", "Event code")),
    ],
)
def test_only_an_events_id_is_flagged_for_repeating(table, name, flagged):
    assert bool(table(f"{name};Date;Amount", "7;2020;5", "7;2021;6").notes) == flagged


def test_rows_are_copies_only_if_every_field_agrees(table):
    rows = ("2020;5;Leeds", "2020;5;York", "2020;5;Leeds")
    assert table("Date;Amount;Branch", *rows, skip="duplicate").skipped["duplicate"]["rows"] == [4]


@pytest.mark.parametrize(("amount", "back", "sign"), [(100, 30, 1), (100, -30, 1), (-100, 30, -1), (-100, -30, -1)])
def test_a_recovery_lowers_the_loss_whatever_its_sign(table, amount, back, sign):
    register = table("Date;Amount;Back", f"2020;{amount};{back}", recoveries="Back", sign=sign)
    assert register.losses().tolist() == [70]


def test_bad_recoveries_and_forgotten_keys(table):
    with pytest.raises(InputError, match="row 2: 'Back' is not a number"):
        table("Date;Amount;Back", "2020;5;some", "2020;6;", recoveries="Back")
    with pytest.raises(InputError, match=r'row 3: .* is negative.*set event = "Event no".*drops 1 of 3 rows'):
        table("Event no;Date;Amount", "a;2020;5", "a;2020;-5", "b;2020;6")
    with pytest.raises(InputError, match=r"no event nets to a loss.*sign = -1"):
        table("ID;Date;Amount", "a;2020;-5", event="ID")


def test_exchange_is_at_the_rows_own_year(table):
    rows = ("a;2020;100;usd", "a;2021;100;USD", "b;2020;£10;", "c;2021;7;EUR", "d;2015;1;USD", "e;2021;$50;USD")
    rates = {"USD": {2020: 0.8, 2021: 0.9}, "GBP": 1.2}
    register = table("ID;Date;Amount;Ccy", *rows, event="ID", exchange=rates, currency="EUR")
    assert register.losses().tolist() == pytest.approx([170, 12, 7, 45])
    with pytest.raises(InputError, match="rows 3, 7: `exchange` has no rate for 'USD' in 2021"):
        table("ID;Date;Amount;Ccy", *rows, exchange=rates | {"USD": {2020: 0.8}})
    with pytest.raises(InputError, match=r"row 4: .*exchange = \{ GBP"):
        table("ID;Date;Amount;Ccy", *rows, exchange={"USD": 0.8}, currency="EUR")
    with pytest.raises(InputError, match="show different currencies"):
        table("Date;Amount;Ccy", "2020;£10;USD", exchange=rates, currency="EUR")
    with pytest.raises(InputError, match="shows a currency other than 'EUR'"):
        table("Date;Amount", "2020;$10", exchange={"USD": 0.8, "CAD": 0.6}, currency="EUR")
    assert "converts no row" in table("Date;Amount", "2020;10", exchange=rates).notes[0]


@pytest.mark.parametrize(
    ("name", "values", "flagged"),
    [
        *((name, ("EUR", "JPY"), True) for name in ("Transaction Ccy", "Belegwährung", "Waluta", "Unit")),
        ("Monnaie", ("Euro", "Yen"), True),
        ("Country", ("FR", "KR"), False),
        ("Amount in local currency", ("5", "700"), False),
        ("Valuta", ("01.02.2020", "03.04.2020"), False),
        ("Loss currency", ("EUR", "€"), False),
    ],
)
def test_currency_columns_under_other_names(table, name, values, flagged):
    rows = (f"Date;Amount;{name}", f"2020;5;{values[0]}", f"2020;6;{values[0]}", f"2021;700;{values[1]}")
    notes = table(*rows).notes
    assert "row 4" in notes[0] and "`currency_column` and give `exchange`" in notes[0] if flagged else notes == ()
    if flagged:
        assert table(*rows, exchange={values[1]: 0.01}).losses().tolist() == [5, 6, 7]


def test_inflation_raises_the_lowest_threshold(table):
    rows = ("Date;Amount", "2019;100", "2020;100", "2021;120")
    register = table(*rows, years=(2019, 2021), inflation=0.1, collected_from=100)
    assert register.losses(threshold=121).tolist() == pytest.approx([121])
    with pytest.raises(InputError, match=r"the lowest valid threshold is 121$"):
        register.counts(threshold=120)
    with pytest.warns(ModelWarning, match="complete only from 121"):
        assert register.losses().tolist() == pytest.approx([121, 110, 120])
    deflated = table(*rows, years=(2019, 2021), inflation={2019: 90, 2020: 60, 2021: 80}, collected_from=100)
    with pytest.raises(InputError, match=r"in 2020 .* is 133\.3334$"):
        deflated.losses(threshold=133)


def test_the_norwegian_losses_in_2012_prices(shared_data, read_any):
    frame = pd.read_csv(shared_data / "norwegian_fire.csv")
    index = (frame.Loss / frame.Loss2012).groupby(frame.Year).first()
    keys = {"amount": "Loss", "date": "Year", "years": (1972, 1992), "inflation": index, "collected_from": 500}
    register = read_any(shared_data / "norwegian_fire.csv", **keys)
    with pytest.raises(InputError, match=r"lowest valid threshold is 2169\.2"):
        register.losses(threshold=500)
    large = frame[frame.Loss2012 * index[1992] >= 2170]
    assert register.losses(threshold=2170) / index[1992] == pytest.approx(large.Loss2012.to_numpy(), rel=1e-9)
    assert register.counts(threshold=2170).tolist() == large.groupby("Year").size().tolist()


def test_part_years_and_fiscal_years(table):
    days = ("2020-02-29", "2020-03-01", "2021-03-31", "2021-04-01", "2021-06", "2021-07-01")
    rows = ("Date;Amount", *(f"{day};{number}" for number, day in enumerate(days, 1)))
    register = table(*rows, period=("2020-03-01", datetime.date(2021, 6, 30)))
    assert (register.counts().tolist(), register.shares) == ([1, 3], pytest.approx((306 / 366, 181 / 365)))
    register = table(*rows, period=("2020-03-01", "2021-06-30"), year_starts=4)
    assert (register.years, register.counts().tolist()) == ((2019, 2020, 2021), [1, 1, 2])
    assert register.shares == pytest.approx((31 / 366, 1, 91 / 365))
    assert table(*rows, year_starts=4).counts().tolist() == [1, 3]
    fiscal = table("Date;Amount", "2003/04;1", "2004/05;2", years=(2003, 2004), year_starts=7)
    assert fiscal.counts().tolist() == [1, 1]


@pytest.mark.parametrize("keys", [{"year_starts": 4}, {"period": ("2020-01-01", "2021-04-30")}])
def test_day_and_month_must_be_told_apart_where_a_year_is_cut(table, keys):
    with pytest.raises(InputError, match="is 2021-06-02 if dates are day-first and 2021-02-06 if"):
        table("Date;Amount", "02/06/2021;5", **keys)


def test_skipping_a_whole_cell_is_flagged(table):
    rows = ["Date;Line;Amount", *(f"{2020 + number % 2};a;{number}" for number in range(1, 50)), "2020;A;?", "2020;b;?"]
    assert table(*rows, by="Line", skip="unreadable").notes[0] == "`skip` leaves out every row of 'b'"


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inflation": 0.02}, "needs `collected_from`"),
        ({"inflation": 3, "collected_from": 0}, "0.03 for 3%"),
        ({"inflation": {2020: 1}, "collected_from": 0}, "no index for 2021"),
        ({"inflation": {2020: 1, 2021: 0}, "collected_from": 0}, "must be above 0"),
        ({"inflation": 0.1, "collected_from": 0, "date": None}, "needs each row's `date`"),
        ({"exchange": {"USD": {2020: 1}}, "date": None}, "needs each row's `date`"),
        ({"exchange": {"USD": -1}}, "must be above 0"),
        ({"exchange": {"USD": {"last": 1}}}, "is no year"),
        ({"exchange": {"EUR": 2}, "currency": "€"}, "takes no rate"),
        ({"period": ("2020-01-01", "2021-01-01"), "years": (2020, 2021)}, "keep one"),
        ({"period": ("2021-01-01", "2020-01-01")}, "swap them"),
        ({"period": (2020, 2021)}, "the first and the last day"),
        ({"years": None}, "needs the key `years`"),
        ({"year_starts": 13}, "from 1 to 12"),
        ({"sign": 2}, "must be 1, or -1"),
        ({"recoveries": "amount"}, "a column of its own"),
    ],
)
def test_bad_keys(table, keys, message):
    with pytest.raises(InputError, match=message):
        table("Date;Amount", "2020;5", **keys)


def test_skip_warns_above_one_in_twenty_of_the_rows_or_of_the_amount(table):
    rows = ["Date;Amount", *(f"{2020 + number % 2};{100 + number}" for number in range(38))]
    assert not any("leaves out" in note for note in table(*rows, ";1", ";2", skip="undated").notes)
    assert "3 of 41 rows (7.3%)" in table(*rows, ";1", ";2", ";3", skip="undated").notes[0]
    assert "amounts of 500 (10.0%)" in table(*rows, ";500", skip="undated").notes[0]
    with pytest.raises(InputError, match="leaves not a single loss"):
        table("Date;Amount", "1999;5", "2020;n/a", skip="unreadable")


def test_all_steps_together_agree_with_a_plain_loop():
    rng = np.random.default_rng(1)
    size, index = 600, {2019: 80, 2020: 90, 2021: 100}
    rates = {"EUR": dict.fromkeys(range(2018, 2023), 1), "USD": {year: year / 2500 for year in range(2018, 2023)}}
    columns = {
        "ID": rng.integers(1, 250, size),
        "Date": rng.integers(2018, 2023, size),
        "Ccy": rng.choice(list(rates), size),
        "Line": rng.choice(["a", "b"], size),
        "Amount": rng.normal(-100, 90, size),
        "Back": rng.choice([0, 0, 30.0], size),
        "Cover": rng.choice([0, 0, 11.0], size),
    }
    frame, events = pd.DataFrame(columns), defaultdict(list)
    booked = defaultdict(float)
    for row in frame.itertuples():
        rate = rates[row.Ccy][row.Date]
        events[row.ID].append((-row.Amount * rate, row.Back * rate, row.Date, row.Line))
        booked[row.Date] += (-row.Amount - row.Back - row.Cover) * rate
    expected = defaultdict(list)
    for rows in events.values():
        year, net = min(row[2] for row in rows), sum(row[0] - row[1] for row in rows)
        if year in index and net > 0:
            expected[max(rows)[3]].append(net * 100 / index[year])
    keys = {"amount": "Amount", "date": "Date", "by": "Line", "event": "ID", "years": (2019, 2021), "sign": -1}
    keys |= {"recoveries": "Back", "insurance_recoveries": "Cover", "exchange": {"USD": rates["USD"]}}
    ledger = load_register([frame], parse(RegisterOptions, keys | {"inflation": index, "collected_from": 0}))
    for cell, losses in expected.items():
        assert sorted(ledger.losses(cell)) == pytest.approx(sorted(losses))
    assert ledger.reconciliation["file_total"] == pytest.approx(frame.Amount.sum())
    assert ledger.reconciliation["steps"][-1]["total"] == pytest.approx(sum(map(sum, expected.values())))
    assert ledger.rows["total"] == size
    bookings = ledger.bookings
    assert {year: bookings.amounts[bookings.years == year].sum() for year in booked} == pytest.approx(booked)
    assert (np.unique(bookings.events).size, bookings.whole_years) == (len(events), (2019, 2020, 2021))
