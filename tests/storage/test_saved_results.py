import json
import os
from pathlib import Path

import numpy as np
import pytest

import opbayes as ob
from opbayes.report import render
from tests.analysis.banks import CELL
from tests.examples import FREQUENCY

FORMAT_1 = Path(__file__).parent / "format_1"  # written by the first release; never edit it


@pytest.fixture(scope="module")
def results():
    return ob.validate(ob.Bank({"../A: <b>": CELL, "../a: <b>": ob.BankCell(FREQUENCY)}), draws=2000)


def contents(folder):
    return {str(file.relative_to(folder)): file.is_file() and file.read_bytes() for file in folder.rglob("*")}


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


@pytest.mark.parametrize("failing_move", [0, 3, 8])
def test_a_failure_midway_leaves_the_earlier_results_whole(results, tmp_path, monkeypatch, failing_move):
    ob.save_results(results, tmp_path, report="old page")
    before, replace, moves = contents(tmp_path), os.replace, iter(range(100))

    def flaky(source, target):
        if next(moves) == failing_move:
            raise OSError(28, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", flaky)
    with pytest.raises(ob.InputError, match="No space left"):
        ob.save_results(results, tmp_path, report="new page")
    assert contents(tmp_path) == before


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
