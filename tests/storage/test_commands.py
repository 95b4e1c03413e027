"""What the commands write and say about the folder of results. They run in this process, to be quick."""

import errno
import shutil
import tempfile
from pathlib import Path

import pytest
from typer.testing import CliRunner

import opbayes as ob
from opbayes.analysis.cells import fit_cell
from opbayes.cli.commands import app
from opbayes.storage.replace import Stage
from tests.examples import ROOT
from tests.storage.folders import contents

OUT = Path("out")


@pytest.fixture(autouse=True)
def two_models(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        Path(name).mkdir()
        Path(name, "model.toml").write_text(f"{(ROOT / 'models' / 'paper.toml').read_text()}\n# {name}\n")


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def fit(model="a"):
    return run("fit", model, "--out", OUT)


def test_a_failing_report_costs_no_results(monkeypatch):
    fit("b")
    with monkeypatch.context() as patch:
        patch.setattr("opbayes.report.render", lambda *_, **__: 1 / 0)
        done = fit()
    assert done.exit_code == 1
    assert all(words in done.stderr for words in ("report.html: ZeroDivisionError", "run: opbayes report out"))
    assert "8.54" in done.stdout
    assert ob.load_results(OUT) == ob.fit(ob.load_model("a/model.toml"))
    assert (OUT / "results.xlsx").exists()
    assert not (OUT / "report.html").exists()  # the earlier one described other results
    assert run("report", OUT).exit_code == 0
    assert "8.54" in (OUT / "report.html").read_text()


def test_results_that_find_no_room_are_saved_elsewhere(tmp_path, monkeypatch):
    def full_at_first(stage, name, content):
        monkeypatch.setattr(Stage, "write", write)
        raise OSError(errno.ENOSPC, "No space left on device")

    fit("b")
    before, write = contents(OUT), Stage.write
    monkeypatch.setattr(Stage, "write", full_at_first)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    done = fit()
    (rescued,) = tmp_path.glob("opbayes-results-*")
    assert (done.exit_code, "8.54" in done.stdout) == (2, True)
    assert all(words in done.stderr for words in ("No space left", str(rescued)))
    assert ob.load_results(rescued) == ob.fit(ob.load_model("a/model.toml"))
    assert contents(OUT) == before


def test_replacing_another_files_results_is_said_and_a_rerun_is_not(tmp_path, monkeypatch):
    assert "replace" not in fit().output
    with Path("a/model.toml").open("a") as file:
        file.write("# edited\n")
    shutil.copytree(tmp_path, moved := tmp_path.with_name(f"{tmp_path.name}-moved"))
    monkeypatch.chdir(moved)
    assert "replace" not in fit(moved / "a").output
    done = fit("b")
    assert "replaces the results of a different model file" in done.stderr
    assert "replace the results of a different model file" in done.stdout
    assert not any(str(tmp_path.parent).encode() in content for content in contents(OUT).values())


def test_results_without_a_receipt_are_compared_by_their_inputs():
    ob.save_results(ob.fit(ob.load_model("a/model.toml")), OUT)
    assert "replace" not in fit().output
    ob.save_results(ob.fit(ob.load_model("a/model.toml")), OUT)
    assert "or of another version of this one" in fit("b").stderr


def test_fit_says_when_it_replaces_checked_results():
    ob.save_results(ob.Results({**ob.fit(ob.load_model("a/model.toml")), "verdict": "pass"}), OUT)
    assert "replaces the results of validate" in fit().stderr


@pytest.mark.parametrize(
    ("name", "kept"), [("report.html", "report-kept-1.html"), ("results.xlsx", "results-kept-1.xlsx")]
)
def test_an_edited_file_is_kept(name, kept):
    fit()
    ours = (OUT / name).read_bytes()
    (OUT / name).write_text("with my remarks")
    assert kept in fit().stdout
    assert ((OUT / kept).read_text(), (OUT / name).read_bytes()) == ("with my remarks", ours)


def test_a_users_own_workbook_stays():
    OUT.mkdir()
    (OUT / "results.xlsx").write_text("mine")
    for done in (fit(), run("report", OUT)):
        assert (done.exit_code, "results.xlsx is not from an earlier run" in done.stdout) == (0, True)
    assert (OUT / "results.xlsx").read_text() == "mine"


def test_a_folder_of_the_first_release_gets_its_report_and_workbook():
    shutil.copytree(Path(__file__).parent / "format_1", OUT)
    (OUT / "report.html").write_text("a page that came without a receipt")
    assert run("report", OUT).exit_code == 0
    assert {"report.html", "report-kept-1.html", "results.xlsx"} < set(contents(OUT))


@pytest.mark.parametrize(("flags", "advice"), [([], 'Replace each "?"'), (["--wide-priors"], "placeholders")])
def test_a_draft_comes_with_the_command_to_run(flags, advice):
    run("init", "starter")
    said = run("init", "--from", "starter/losses.csv", "my bank", *flags).stdout
    assert advice in said
    assert ("Next run" in said) == bool(flags)
    assert said.endswith("opbayes validate 'my bank/model.toml' --out 'my bank/results'\n")


def test_fit_studies_the_tail_only_when_asked(monkeypatch):
    asked = []

    def watched(cell, settings, study):
        asked.append(study)
        return fit_cell(cell, settings, study=study)

    monkeypatch.setattr("opbayes.analysis.run.fit_cell", watched)
    assert [run("fit", "a", *flags).exit_code for flags in ([], ["--study"])] == [0, 0]
    assert asked == [False, True]
