"""The model files that we ship, write or draft."""

import datetime
import runpy
import tomllib
from pathlib import Path

import openpyxl
import pytest

import opbayes as ob
from opbayes.basel import BASEL_CELLS
from opbayes.errors import InputError
from opbayes.modelfile import draft_model, load_model, write_starter

MODELS = Path(__file__).parents[2] / "models"


def test_the_papers_examples(reference):
    frequency, severity = reference("paper")["frequency"], reference("paper")["severity"]
    cell = load_model(MODELS / "paper.toml").cells["example"]
    assert (cell.frequency.counts.tolist(), cell.severity.losses.tolist()) == (frequency["counts"], severity["losses"])
    assert cell.frequency.posterior["rate"].mean() == pytest.approx(frequency["expert_0.7"]["three_sources"][-1])
    assert cell.severity.posterior["tail_index"].mean() == pytest.approx(severity["expert_3.5"]["three_sources"][-1])
    means = [
        cell.frequency.posterior["rate"].mean() for cell in load_model(MODELS / "paper_opinions.toml").cells.values()
    ]
    paths = [
        frequency["expert_0.7"]["three_sources"],
        *map(frequency["expert_0.4"].get, ("three_sources", "without_experts")),
    ]
    assert means == pytest.approx([path[-1] for path in paths])


def test_the_danish_files(shared_data, reference):
    expected = reference("posteriors")
    assert (
        load_model(shared_data / "danish.toml").cells["fire"].frequency.counts.tolist()
        == expected["data/danish.toml"]["counts"]
    )
    large = load_model(shared_data / "danish_extended.toml").cells["large"]
    assert (
        large.frequency.counts.sum()
        == large.severity.losses.size
        == expected["data/danish_extended.toml"]["large"]["losses"]
    )


def test_the_bank_has_every_cell_and_a_realistic_spread():
    bank = load_model(MODELS / "bank" / "bank.toml")
    assert (tuple(bank.cells), bank.notes) == (BASEL_CELLS, ())
    sizes = sorted(cell.severity.losses.size for cell in bank.cells.values())
    assert sizes[5] == 0 and sizes[-3] > 300
    assert sum(sizes) == bank.inputs["tables"]["losses"]["rows"]["used"]


@pytest.mark.slow
def test_the_hierarchical_bank_passes_in_a_stated_cell_and_a_default_one():
    cells = load_model(MODELS / "bank" / "hierarchical.toml").cells
    names = "Trading & Sales / Internal Fraud", "Retail Banking / Internal Fraud"
    assert ob.validate(ob.Bank({name: cells[name] for name in names})).verdict == "pass"


def test_the_banks_tables_are_what_its_script_writes(tmp_path):
    runpy.run_path(str(MODELS / "bank" / "make_data.py"))["main"](tmp_path)
    written, shipped = (
        {path.name: path.read_text() for path in folder.glob("*.csv")} for folder in (tmp_path, MODELS / "bank")
    )
    assert len(written) == 5
    assert [name for name in written | shipped if written.get(name) != shipped.get(name)] == []


def test_the_starter_loads_without_a_note(tmp_path):
    bank = load_model(write_starter(tmp_path / "new" / "folder"))
    assert bank.notes == ()
    assert [cell.severity.losses.size > 10 for cell in bank.cells.values()] == [True, True]


@pytest.mark.parametrize("name", ["model.toml", "losses.csv"])
def test_the_starter_replaces_nothing_and_leaves_nothing_behind(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} already exists"):
        write_starter(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def stated(draft):
    draft.write_text(draft.read_text("utf-8").replace('mean = "?", cv = "?"', "mean = 2, cv = 0.5"), "utf-8")
    return draft


def test_a_draft_loads_once_its_priors_are_stated(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Cover"])
    sheet = book.create_sheet('The "log"')
    sheet.append(["Loss register", datetime.date(2024, 1, 1)])
    sheet.append(["Event ID", "Booked", "Occurred", "Unit", "Kind", "Recovery", "Gross loss"])
    for number in range(12):
        day = datetime.date(2018 + number % 4, 3, 1)
        sheet.append([40000 + number, day, day, ["RB", "AM"][number % 2], "External fraud", 0, 20_345 + number])
    book.save(tmp_path / "losses.xlsx")
    draft = draft_model(tmp_path / "losses.xlsx", tmp_path / "out")
    assert tomllib.loads(draft.read_text("utf-8"))["losses"] == {
        "file": "../losses.xlsx",
        "sheet": 'The "log"',
        "amount": "Gross loss",
        "date": "Occurred",
        "by": ["Unit", "Kind"],
        "years": [2018, 2021],
    }
    with pytest.raises(InputError, match=r"defaults\.frequency\.prior\.mean.*not stated yet"):
        load_model(draft)
    bank = load_model(stated(draft))
    assert {name: cell.severity.losses.size for name, cell in bank.cells.items()} == {
        "AM / External Fraud": 6,
        "RB / External Fraud": 6,
    }
    with pytest.raises(InputError, match="already exists"):
        draft_model(tmp_path / "losses.xlsx", tmp_path / "out")


def test_a_draft_leaves_ambiguities_and_bad_rows_to_its_user(tmp_path):
    (tmp_path / "losses.csv").write_text("Jahr;Betrag\n2019;n/a\n2020;1.500\n2021;2.250\n2021;3.000\n")
    draft = stated(draft_model(tmp_path / "losses.csv", tmp_path))
    with pytest.raises(InputError, match=r"losses\.decimal: not stated yet"):
        load_model(draft)
    draft.write_text(draft.read_text().replace('decimal = "?"', 'decimal = ","').replace("# skip", "skip"))
    assert load_model(draft).cells["all"].severity.losses.tolist() == [1500, 2250, 3000]


@pytest.mark.parametrize(
    ("file", "amount", "cells"),
    [
        ("danish_fire", "Loss", 1),
        ("norwegian_fire", "Loss", 1),
        ("secura_re", "Loss", 1),
        ("french_business_interruption", "ClaimCost", 1),
        ("italian_motor_large", "UltimateCost", 1),
        ("opvar_events", "Gross_Loss_Amount", 23),
    ],
)
def test_drafts_of_the_public_tables_use_every_row(shared_data, tmp_path, file, amount, cells):
    draft = stated(draft_model(shared_data / f"{file}.csv", tmp_path))
    assert tomllib.loads(draft.read_text())["losses"]["amount"] == amount
    bank = load_model(draft)
    assert len(bank.cells) == cells
    assert (
        bank.inputs["tables"]["losses"]["rows"]["used"]
        == len((shared_data / f"{file}.csv").read_text().splitlines()) - 1
    )
