import hashlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import opbayes as ob
from opbayes.report import render
from tests.analysis.banks import CELL, Raising
from tests.examples import FREQUENCY
from tests.storage.folders import contents, rates

FORMAT_1 = Path(__file__).parent / "format_1"  # written by the first release; never edit it


def test_round_trip_with_awkward_names(results, tmp_path):
    import arviz as az

    loaded = ob.load_results(ob.save_results(results, tmp_path / "out"))
    assert loaded == results
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    for name, cell in results["cells"].items():
        opened = az.from_netcdf(tmp_path / "out" / cell["frequency"]["draws_file"])
        assert opened.observed_data["counts"].values.tolist() == FREQUENCY.counts.tolist()
        for draws in (opened, loaded.draws(name, "frequency")):
            assert np.array_equal(draws.posterior["rate"], results.draws(name, "frequency").posterior["rate"])


def test_a_rerun_replaces_only_its_own_files(results, tmp_path):
    ob.save_results(results, tmp_path, report="old page")
    (tmp_path / "draws" / "mine.nc").write_text("mine")
    ob.save_results(ob.fit(ob.Bank({"a": CELL})), tmp_path)
    assert set(contents(tmp_path)) == {"results.json", "draws", "draws/mine.nc"}


@pytest.mark.parametrize("name", ["results.json", "report.html"])
def test_someone_elses_file_is_never_replaced(results, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(ob.InputError, match="choose another folder"):
        ob.save_results(results, tmp_path, report="page")
    assert contents(tmp_path) == {name: b"{}"}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "not the JSON"),
        (lambda text: text.replace('"format":1', '"format":2'), "upgrade"),
        (lambda text: text.replace('"draws/001', '"../001'), "not the name of a file of draws"),
    ],
)
def test_damaged_results_are_refused(results, tmp_path, damage, message):
    (tmp_path / "results.json").write_text(damage(results.to_json()))
    with pytest.raises(ob.InputError, match=message):
        ob.load_results(tmp_path)


def test_format_1_opens_whole():
    loaded = ob.load_results(FORMAT_1)
    assert dict(loaded) == json.loads((FORMAT_1 / "results.json").read_text())
    assert loaded["cells"]["example"]["capital"]["var"] == pytest.approx(8.54376, rel=2e-4)
    assert loaded.draws("example", "severity").posterior["tail_index"].mean() == pytest.approx(3.9028, abs=0.1)
    assert "8.54" in render(loaded)


def test_loaded_results_keep_their_own_draws(results, rerun, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = ob.load_results(ob.save_results(results, "out"))
    after = ob.load_results(ob.save_results(rerun, "out"))
    monkeypatch.chdir(tmp_path / "out")
    assert rates(before) == rates(results) != rates(rerun) == rates(after)


@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(file.read_bytes()[:500])])
def test_damaged_draws_matter_only_to_who_asks_for_them(tmp_path, damage):
    shutil.copytree(FORMAT_1, tmp_path / "out")
    damage(tmp_path / "out" / "draws" / "001-example-frequency.nc")
    loaded = ob.load_results(tmp_path / "out")
    assert loaded.draws("example", "severity").posterior["tail_index"].size
    with pytest.raises(ob.InputError, match=r"frequency\.nc is missing or damaged"):
        loaded.draws("example", "frequency")


@pytest.mark.parametrize("earlier_report", [None, "our page"])
def test_a_report_that_we_did_not_write_is_never_lost(results, tmp_path, earlier_report):
    ob.save_results(results, tmp_path, report=earlier_report)
    (tmp_path / "report.html").write_text("mine")
    with pytest.warns(UserWarning, match="may describe other results"):
        ob.save_results(results, tmp_path)
    assert (tmp_path / "report.html").read_text() == "mine"
    with pytest.warns(UserWarning, match="report-kept-1.html"):
        ob.save_results(results, tmp_path, report="new page")
    ob.save_results(results, tmp_path, report="newer page")
    pages = {file.name: file.read_text() for file in tmp_path.glob("*.html")}
    assert pages == {"report.html": "newer page", "report-kept-1.html": "mine"}


@pytest.mark.parametrize("receipt", ["[]", "{", '{"files": 3}', '{"files": {"notes.txt": "HASH"}, "origin": null}'])
def test_a_damaged_receipt_vouches_for_no_file(results, tmp_path, receipt):
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / ".opbayes.json").write_text(receipt.replace("HASH", hashlib.sha256(b"mine").hexdigest()))
    assert ob.load_results(ob.save_results(results, tmp_path)) == results
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_an_unfinished_run_replaces_no_finished_work(results, tmp_path):
    cut_short = ob.Results({**results, "cut_short": "the scheduler died"}, results.runs)
    empty = ob.fit(ob.Bank({"a": ob.BankCell(Raising(FREQUENCY.prior))}))
    assert ob.save_results(cut_short, tmp_path) == tmp_path
    before = contents(ob.save_results(results, tmp_path, report="page"))
    for run, folder in ((empty, "unfinished"), (cut_short, "unfinished"), (cut_short, "unfinished-2")):
        with pytest.warns(UserWarning, match="earlier results .* are untouched"):
            assert ob.save_results(run, tmp_path) == tmp_path / folder
        assert ob.load_results(tmp_path / folder) == run
    assert rates(ob.load_results(tmp_path / "unfinished")) == rates(results)
    assert before.items() < contents(tmp_path).items()
