"""What a model file makes of a register, and what a draft makes of one."""

import datetime
import json
import math
import shutil
import tomllib
from pathlib import Path

import openpyxl
import pytest

from opbayes.errors import InputError
from opbayes.modelfile import draft_model, load_model
from opbayes.modelfile.cells import cell_data
from opbayes.models import FAMILIES, ParetoSeverity
from opbayes.registers.keys import RegisterOptions, Statement
from opbayes.registers.ledger import load_register
from opbayes.registers.opinions import Opinion
from opbayes.sections import parse

FILES = Path(__file__).parents[1] / "registers" / "files"
FREQUENCY = 'family = "poisson"\nprior = { family = "gamma", shape = 2, scale = 3 }\n'
SEVERITY = 'family = "pareto"\nthreshold = 22\nprior = { family = "gamma", shape = 4, scale = 0.5 }\n'
TABLE = '[losses]\nfile = "losses.csv"\namount = "Amount"\n'
DATED = TABLE + 'date = "Date"\nyears = [2020, 2021]\n'


@pytest.fixture
def load(tmp_path):
    def load(text, **tables):
        for name, content in tables.items():
            (tmp_path / f"{name}.csv").write_text(content)
        (tmp_path / "model.toml").write_text(text)
        return load_model(tmp_path / "model.toml")

    return load


def test_money_is_reconciled_from_the_files_to_the_models(load):
    keys = 'by = "Line"\nsign = -1\nskip = "undated"\nrecoveries = "Back"\nexchange = { USD = { 2020 = 0.5 } }\n'
    keys += "inflation = { 2020 = 100, 2021 = 110 }\ncollected_from = 20\n"
    cells = f"[cells.a.severity]\n{SEVERITY}[cells.b.severity]\n{SEVERITY}losses = [30]\n"
    header = "Date,Line,Amount,Back,Ccy\n"
    first = "2020,a,-200,20,USD\n2021,a,-21,,EUR\n,a,-900,,EUR\n2019,a,-40,,EUR\n"
    second = "2021,a,-10,15,EUR\n2021,b,-50,,EUR\n2021,c,-60,,EUR\n"
    text = DATED.replace('"losses.csv"', '["losses.csv", "more.csv"]') + keys + cells
    bank = load("placeholder_priors = true\n" + text, losses=header + first, more=header + second)
    table = bank.inputs["tables"]["losses"]
    money = table["reconciliation"]
    assert (money["file_total"], money["used"]) == (-1281, pytest.approx(99))
    assert {step["step"]: step["change"] for step in money["steps"]} == pytest.approx(
        {"sign": 2562, "skipped": -900, "outside_years": -40, "exchange": -100, "recoveries": -25, "recovered": 5}
        | {"inflation": 9, "no_cell": -60, "overridden": -50, "below_threshold": -21}
    )
    assert money["steps"][-1]["total"] == pytest.approx(bank.cells["a"].severity.losses.sum())
    assert sum(table["rows"].values()) == 2 * table["rows"]["total"] == 14
    assert list(bank.hashes) == ["model.toml", "losses.csv", "more.csv"]
    assert "placeholders" in bank.notes[0] and "`skip` leaves out" in bank.notes[1]
    assert bank.notes[: len(bank.inputs["warnings"])] == tuple(bank.inputs["warnings"])
    json.dumps(bank.inputs, allow_nan=False)
    with pytest.raises(InputError, match=r"cells\.a\.severity\.threshold: .*lowest valid threshold is 22$"):
        load(text.replace("threshold = 22", "threshold = 20", 1))


def test_without_dates_a_frequency_needs_its_counts(load):
    text = f"{TABLE}[cells.a.severity]\n{SEVERITY}"
    assert load(text, losses="Amount\n30\n5\n").cells["a"].severity.losses.tolist() == [30]
    with pytest.raises(InputError, match="`counts` in place"):
        load(f"{text}[cells.a.frequency]\n{FREQUENCY}")
    assert load(f"{text}[cells.a.frequency]\n{FREQUENCY}counts = [3]").cells["a"].frequency.counts.tolist() == [3]


def test_a_part_year_has_its_share_and_its_midpoint():
    keys = {"amount": "Amount", "date": "Date", "period": ["2021-07-02", "2023-03-14"]}
    register = load_register([FILES / "quoted-narrative.csv"], parse(RegisterOptions, keys))
    data = cell_data("all", 0, register)
    assert (data.counts.tolist(), register.bookings.whole_years) == ([2, 4, 1], (2022,))
    assert data.shares == pytest.approx([183 / 365, 1, 0.2])
    assert data.midpoints == pytest.approx([1 - 91.5 / 365, 0.5, 0.1])


def test_volumes_follow_the_fiscal_year(load):
    volumes = '[volumes]\nfile = "side.csv"\nyear = "To"\nvolume = "Size"\n'
    text = f"{DATED}year_starts = 4\n{volumes}[cells.a.frequency]\n{FREQUENCY}"
    bank = load(text, losses="Date,Amount\n2021-02-01,5\n", side="To,Size\n2021-03-31,2 bn\n2022-03-31,3 bn\n")
    assert bank.cells["a"].frequency.volumes.tolist() == [2e9, 3e9]


def test_an_opinion_may_name_the_parameter_of_a_family_added_later(monkeypatch):
    with pytest.raises(InputError, match="unknown key 'shape'"):
        parse(Statement, {"shape": 1.5})
    monkeypatch.setitem(FAMILIES, "other", type("Other", (ParetoSeverity,), {"parameter": "shape"}))
    opinion = Opinion("here", parse(Statement, {"shape": 1.5, "cv": 0.2}))
    assert (opinion.given, opinion.kind) == ({"shape": 1.5}, "severity")
    with pytest.raises(InputError, match="shape: must be a number"):
        parse(Statement, {"shape": "x"})


@pytest.fixture
def draft(tmp_path):
    def draft(source, **options):
        if isinstance(source, str):
            (tmp_path / "losses.csv").write_text(source, encoding="utf-8")
            source = tmp_path / "losses.csv"
        shutil.rmtree(tmp_path / "out", ignore_errors=True)
        path = draft_model(source, tmp_path / "out", **options)
        return path, tomllib.loads(path.read_text("utf-8"))

    return draft


@pytest.mark.parametrize(
    "name",
    [
        *("multi-row-event.csv", "year-total-rows.csv", "placeholder-1970.csv", "amount-in-text.csv", "km-suffix.csv"),
        *("all-negative.csv", "fiscal-year.csv", "date-forms.csv", "merged-amount.xlsx", "quoted-narrative.csv"),
        *("sheet-per-year.xlsx", "parquet.parquet", "no-date-column.csv", "init-wrong-amount.csv"),
    ],
)
def test_a_draft_reads_the_sample_files_rightly(draft, name):
    path, keys = draft(FILES / name)
    text = path.read_text("utf-8").replace('mean = "?", cv = "?"', "mean = 2, cv = 0.5").replace("# skip", "skip")
    path.write_text(text, "utf-8")
    (cell,) = load_model(path).cells.values()
    assert (cell.severity.losses.size, cell.severity.losses.sum()) == (12, 1_985_000)
    assert keys["losses"].get("years") == (None if name.startswith("no-date") else [2021, 2023])


@pytest.mark.parametrize(
    ("header", "amount"),
    [
        ("Net loss;Gross loss;Recovery amount", "Gross loss"),
        ("Records affected;Number of losses;Fine", "Fine"),
        ("Insured amount;Cost centre;Schadenhöhe", "Schadenhöhe"),
        ("Amount (local);Loss ratio;Amount (EUR)", "Amount (EUR)"),
        ("Reconstruction costs;Insured damages;Total damages", "Total damages"),
        ("A;B;C", "?"),
        ("Magnitude value;Deaths;Injuries", "?"),
    ],
)
def test_a_draft_takes_the_loss_or_asks(draft, header, amount):
    assert draft(f"Date;{header}\n2020-01-05;30;20;10\n")[1]["losses"]["amount"] == amount


def test_a_draft_passes_over_an_empty_amount_and_takes_none_for_a_date(draft):
    keys = draft("Year;Gross loss;Data breach cost\n2020;0;45000\n2021;;52000\n")[1]["losses"]
    assert (keys["amount"], keys["date"]) == ("Data breach cost", "Year")


def test_a_draft_finds_ids_recoveries_and_currencies(draft):
    rows = "1;2020-01-15;50;5;;EUR\n1;2021-01-15;-10;;3;EUR\n2;2021-02-15;900;;;JPY\n"
    keys = draft("Incident no;Date;Gross loss;Recovered;Insurance recoveries;Booking currency\n" + rows)[1]["losses"]
    assert keys == keys | {
        "event": "Incident no",
        "recoveries": "Recovered",
        "insurance_recoveries": "Insurance recoveries",
        "currency": "EUR",
        "currency_column": "Booking currency",
        "exchange": {"JPY": "?"},
    }
    model = draft("Claim ID;Date;Net loss (TEUR);Recovered;Insurance recoveries;Currency\n" + rows)[1]
    assert (model["unit"], model["losses"]["currency_column"]) == ("thousand EUR", False)
    assert not model["losses"].keys() & {"event", "recoveries", "exchange"}
    assert "event" not in draft(FILES / "duplicate-rows.csv")[1]["losses"]


def test_a_draft_counts_all_bad_rows_and_skips_only_a_few_itself(draft):
    rows = "Year,Loss\n" + "".join(f"2020,{number}\n" for number in range(1, 400))
    path, model = draft(rows + "2020,n/a\n" * 150, wide_priors=True)
    assert ("unreadable: 150 rows" in path.read_text(), "skip" in model["losses"]) == (True, False)
    assert draft(rows + "2020,n/a\n", wide_priors=True)[1]["losses"]["skip"] == ["unreadable"]
    path, model = draft(rows + "2020,5M\n2020,6MM\n", wide_priors=True)
    assert ("Is M a thousand" in path.read_text(), "skip" in model["losses"]) == (True, False)
    with pytest.raises(InputError, match="line 2 opens a quote"):
        draft('Year,Loss,Note\n2020,5,"a\n2021,6,b"\n')


def test_a_draft_passes_over_a_hidden_sheet_and_asks_about_versions(draft, tmp_path):
    book = openpyxl.Workbook()
    for row in (["Year", "Loss"], [2020, 5], [2021, 6]):
        book.active.append(row)
    old = book.copy_worksheet(book.active)
    old.append([2021, 7])
    for state, sheet in (("hidden", "Sheet"), ("visible", "?")):
        old.sheet_state = state
        book.save(tmp_path / "losses.xlsx")
        assert draft(tmp_path / "losses.xlsx")[1]["losses"]["sheet"] == sheet


def test_wide_priors(draft):
    days = [datetime.date(2015, 1, 2) + datetime.timedelta(11 * number) for number in range(180)]
    path, model = draft("Date,Loss\n" + "".join(f"{day},{day.toordinal()}\n" for day in days), wide_priors=True)
    assert model["losses"]["period"] == [datetime.date(2015, 1, 1), datetime.date(2020, 5, 31)]
    assert model["cells"]["all"]["frequency"]["prior"]["mu"] == pytest.approx(math.log(180 / (5 + 152 / 366)))
    assert model["defaults"]["frequency"].keys() == {"family", "dispersion", "trend"}
    assert (model["defaults"]["severity"]["tail_from"], model["placeholder_priors"]) == ("average", True)
    assert '"?"' not in path.read_text() and f"--out {path.parent.as_posix()}/results" in path.read_text()
