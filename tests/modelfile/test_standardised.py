"""The standardised approach, from synthetic registers whose loss components are worked by hand."""

import dataclasses
import math

import pytest

import opbayes as ob
from opbayes.capital import standardised
from opbayes.checks.capital.standardised import check_standardised

CELL = """
[cells.all.frequency]
family = "poisson"
prior = { family = "gamma", mean = 2, cv = 0.5 }
%s
[cells.all.severity]
family = "pareto"
threshold = %g
prior = { family = "gamma", mean = 2, cv = 0.3, low = 1.1 }
"""
SECTION = "business_indicator = 12000\neuros_per_unit = 1e6"
DATED = 'date = "Date"\nyears = [2015, 2024]'


def yearly(amount, years=range(2015, 2025)):
    return [(f"y{year}", f"{year}-06-15", amount, 0, 0) for year in years]


@pytest.fixture
def load(tmp_path):
    def load(rows=None, keys=DATED, section=SECTION, threshold=0.02, unit=""):
        text = f'unit = "{unit}"\n[standardised]\n{section}\n'
        if rows is not None:
            lines = ["ID,Date,Amount,Recovered,Insured", *(",".join(map(str, row)) for row in rows)]
            (tmp_path / "losses.csv").write_text("\n".join(lines))
            text += f'[losses]\nfile = "losses.csv"\namount = "Amount"\ndecimal = "."\n{keys}\n'
        (tmp_path / "model.toml").write_text(
            text + CELL % ("" if rows and "date" in keys else "counts = [1]", threshold)
        )
        return ob.load_model(tmp_path / "model.toml")

    return load


def computed(bank):
    found = bank.standardised.compute()
    assert check_standardised(found, bank.standardised).verdict == "pass"
    return found


def test_the_reference_values(load, reference):
    expected = reference("extensions")["standardised"]
    found = ob.fit(load(yearly(150)))["standardised"]
    example = expected["indicator 12bn, loss component 2.25bn"]
    assert [found[key] for key in ("bic", "loss_component", "multiplier", "capital", "rwa")] == pytest.approx(
        [1e3 * example["bic"], 2250, example["multiplier"], 1e3 * example["capital"], 12.5e3 * example["capital"]], 1e-5
    )
    large = load(section="business_indicator = 35\neuros_per_unit = 1e9")
    assert computed(large).bic == pytest.approx(expected["bic of 35bn euros"])
    for ratio, multiplier in expected["multiplier by LC/BIC"].items():
        bank = load(yearly(float(ratio) * 1770 / 15 or 0.001))
        assert computed(bank).multiplier == pytest.approx(multiplier, abs=1e-6)


def test_which_rows_count(load):
    rows = [
        *yearly(100, range(2012, 2025)),  # the first three years are not among the last ten
        ("spans", "2014-03-01", 50, 0, 0),
        ("spans", "2015-03-01", 7, 0, 0),  # counts in its own year
        ("small within", "2014-03-01", 50, 0, 0),
        ("small within", "2016-03-01", 0.019, 0, 0),
        ("reaches", "2017-03-01", 0.013, 0, 0),
        ("reaches", "2018-03-01", 0.007, 0, 0),  # below the cell's threshold too
        ("netted", "2019-03-01", 30, 4, 6),
        ("insured", "2020-03-01", 5, 0, 4.99),
        ("part year", "2025-02-01", 900, 0, 0),
    ]
    keys = (
        'date = "Date"\nperiod = [2012-01-01, 2025-06-30]\nevent = "ID"\nrecoveries = "Recovered"\n'
        'insurance_recoveries = "Insured"\ninflation = 0.05\ncollected_from = 0'
    )
    found = computed(load(rows, keys, threshold=10))
    assert (found.years, found.events, found.warnings) == (tuple(range(2015, 2025)), 13, ())
    assert found.yearly_losses == pytest.approx([107, 100, 100.013, 100.007, 120, 100, 100, 100, 100, 100])
    assert found.loss_component == pytest.approx(1.5 * 1027.02)


def test_five_years_suffice_and_an_empty_one_counts(load):
    found = computed(load(yearly(100, range(2021, 2025)), 'date = "Date"\nyears = [2020, 2024]'))
    assert found.loss_component == pytest.approx(1200)
    assert found.multiplier == pytest.approx(math.log(math.e - 1 + (1200 / 1770) ** 0.8))


@pytest.mark.parametrize(
    ("arguments", "reason", "loss_component"),
    [
        ({}, "no register", None),
        ({"rows": yearly(9), "keys": ""}, "no register of dated losses", None),
        ({"rows": yearly(9), "keys": 'date = "Date"\nperiod = [2020-02-01, 2024-12-31]'}, "4 whole years", None),
        ({"rows": yearly(9), "keys": 'date = "Date"\nperiod = [2024-02-01, 2024-12-31]'}, "0 whole years", None),
        ({"rows": yearly(9), "section": f"{SECTION}\nmultiplier = 1"}, "supervisor", 135),
        ({"rows": yearly(9), "section": SECTION.replace("12000", "1000")}, "at most €1bn", 135),
    ],
)
def test_why_the_multiplier_is_one(load, arguments, reason, loss_component):
    found = computed(load(**arguments))
    assert (found.multiplier, found.capital, found.loss_component) == (1, found.bic, pytest.approx(loss_component))
    assert reason in found.reason


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ({"keys": f"{DATED}\ncollected_from = 0.05", "threshold": 0.05}, "starts at 0.05, above the €20,000"),
        ({"threshold": 1}, "seems to start at 9, above the €20,000"),
        ({"unit": "thousand EUR"}, "but euros_per_unit is 1,000,000"),
        ({"rows": yearly(0.01), "threshold": 0.01}, "no event reaches"),
        ({"keys": f"{DATED}\ncollected_from = 0.02", "threshold": 1, "unit": "EUR millions"}, None),
        ({"rows": [*yearly(9), ("small", "2020-01-05", 0.01, 0, 0)], "threshold": 1, "unit": "million USD"}, None),
    ],
)
def test_warnings(load, arguments, warning):
    notes = [note for note in load(**{"rows": yearly(9), **arguments}).notes if note.startswith("Standardised")]
    assert [warning in note for note in notes] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ("business_indicator = 12000", "needs `euros_per_unit`"),
        (SECTION.replace("12000", "-1"), "business_indicator must be above 0"),
        (SECTION.replace("12000", "12e9"), "which no bank has"),
        (SECTION.replace("1e6", '"million"'), "euros_per_unit must be a finite number"),
        (f"{SECTION}\nmultiplier = 1.2", 'multiplier must be "losses", or 1'),
        (f"{SECTION}\nmultiplier = true", 'multiplier must be "losses", or 1'),
        (f"{SECTION}\nmultiplyer = 1", "did you mean 'multiplier'"),
    ],
)
def test_bad_input(load, section, message):
    with pytest.raises(ob.InputError, match=f"model.toml: standardised: .*{message}"):
        load(section=section)


@pytest.mark.parametrize(
    ("constant", "wrong", "figure"),
    [
        ("BUCKETS", ((0, 1e9, 0.15), (1e9, math.inf, 0.15)), "Business indicator component"),
        ("SMALLEST_EVENT", 100_000, "Loss component"),
        ("MOST_YEARS", 9, "Loss component"),
        ("FEWEST_YEARS", 11, "Loss component"),
        ("EXPONENT", 0.8001, "Internal loss multiplier"),
        ("RWA_FACTOR", 12, "Risk-weighted assets"),
    ],
)
def test_the_check_fails_on_a_planted_fault(load, monkeypatch, constant, wrong, figure):
    approach = load([*yearly(150), ("small", "2015-01-05", 0.05, 0, 0)]).standardised
    monkeypatch.setattr(standardised, constant, wrong)
    check = check_standardised(approach.compute(), approach)
    assert (check.verdict, check.reason.partition(":")[0]) == ("fail", figure)


@pytest.mark.slow
def test_a_wrong_figure_fails_validate(load, monkeypatch):
    bank = load(yearly(150))
    wrong = dataclasses.replace(bank.standardised.compute(), capital=1900)
    monkeypatch.setattr(standardised.Standardised, "compute", lambda _: wrong)
    results = ob.validate(bank)
    assert results["cells"]["all"]["verdict"] != "fail"
    assert (results["verdict"], results["standardised"]["check"]["verdict"]) == ("fail", "fail")
