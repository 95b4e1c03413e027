"""Amounts with a scale or inside text, and the dates of other systems."""

import pytest

from opbayes.errors import InputError


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        *((text, 12_500) for text in ("12.5K", "12,5 k", "12,5 TEUR", "TEUR 12,5", "12,5 T€", "€12.5k", "12,5 Tsd. €")),
        *((text, 1_450_000) for text in ("1.45M", "$1.45MM", "1,45 Mio.", "EUR 1.45 million", "1.45 €m", "1,45 MSEK")),
        *((text, 2e9) for text in ("2 bn", "2B", "2 Mrd. EUR", "USD 2 billion", "200 crore")),
        ("8.2M", 8_200_000),  # 8.2 × 10⁶ is not exactly that
    ],
)
def test_scales(table, text, amount):
    assert table("Date;Amount", f"2020;{text}").losses().tolist() == [amount]


def test_doubtful_scales(table):
    with pytest.raises(InputError, match=r"row 2: .*Is M a thousand or a million"):
        table("Date;Amount", "2020;500M", "2020;2MM")
    assert "single units" in table("Date;TEUR", "2020;50", "2020;2 Tsd", amount="TEUR").notes[0]
    assert "single units" in table("Date;Amount", "2020;1.2M", "2020;3.4").notes[0]
    assert table("Date;Amount", "2020;1.2M", "2020;8500").notes == ()


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("Order 2021-14 of 3 May: penalty of $12,500.", 12_500),
        ("Fined $1.45 million, under section 8(i), for 3,000 accounts", 1_450_000),
        ("Penalty ($500) - settled", 500),
        ("Penalty - $500", 500),
        ("In 2021 USD 500 was lost", 500),
        ("In 2021 $500 was lost", 500),
        ("500 USD 2021 settlement", 500),
        ("Amende de 12 500 $ en 2021", 12_500),
        ("About 2.5 million dollars, in 4 payments", 2_500_000),
        ("US$3.5bn to the state", 3.5e9),
        ("Paid $700 for 5 pen drives", 700),
        ("750", 750),
        *((text, None) for text in ("$500 and $600", "$5-10 million", "5 to 10 million USD", "$5 mil", "$2 trillion")),
        *((text, None) for text in ("2 million customers", "Order 17", "$5xx")),
    ],
)
def test_sums_in_text(table, text, amount):
    register = table("Date;Amount", "2020;$0.25", f"2021;{text}", amount_in_text=True, skip="unreadable")
    assert register.losses().tolist()[1:] == ([amount] if amount else [])


@pytest.mark.parametrize(
    "forms",
    [
        ("31DEC2020:23:59:59", "01JAN2021:00:00:00.000"),
        ("31DEC20", "1JAN21:8:00:00"),
        ("31-DEC-20 11.59.59.000000 PM", "2021-01-01-00.00.00.000000"),
        ("20201231235959", "20210101"),
        ("Dec-20", "Okt 21"),
        ("202012", "202101"),
        ("2020M12", "2021-01"),
        ("FY20", "FY 2021-22"),
        ("2020/21", "2021-2022"),
        ("FY20/21 Q4", "H1 2021"),
        ("3 de dezembro de 2020", "5 maj 2021"),
    ],
)
def test_dates(table, forms):
    register = table("Date;Amount", f"{forms[0]};5", f"{forms[1]};6")
    assert (register.counts().tolist(), register.notes) == ([1, 1], ())


def test_short_dates_that_could_be_something_else(table):
    assert "read as a month and a year" in table("Date;Amount", "2020-01-05;5", "2020-01-06;5", "Jan-21;6").notes[0]
    for odd in ("202101", "2020/23", "21-Feb"):
        with pytest.raises(InputError, match="row 4"):
            table("Date;Amount", "2020-01-05;5", "2020-01-06;5", f"{odd};6")


@pytest.mark.parametrize("day", ["1900-01-01", "30.12.1899", "01JAN1960", "2999-12-31", "01-Jan-70", "1970"])
def test_placeholders(table, day):
    assert "amounts of 60 may be missing" in table("Date;Amount", "2020-05-13;5", f"{day};60").notes[0]


def test_a_real_first_of_january_1980_is_no_placeholder(table):
    assert table("Date;Amount", "1980-01-01;5", "1980-05-13;6", years=(1980, 1980)).notes == ()
