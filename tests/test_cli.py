"""The command, run as users run it."""

import json
import os
import signal
import subprocess
import sys
import time

import pytest

from tests.examples import ROOT

COMMAND = [sys.executable, "-m", "opbayes"]
PAPER = ROOT / "models" / "paper.toml"


def run(*arguments, cwd=None, **environment):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], cwd=cwd, capture_output=True, text=True, env=os.environ | environment
    )


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_init_validate_report(tmp_path):
    assert run("init", "bank", cwd=tmp_path).stdout.endswith("opbayes validate bank/model.toml --out bank/results\n")
    done = run("validate", "bank/model.toml", "--seed", 7, cwd=tmp_path)
    assert done.returncode == 0
    assert "Verdict: pass" in done.stdout
    assert all(line.startswith("Checking: ") for line in done.stderr.splitlines())
    out = tmp_path / "model-results"
    results, page = strict((out / "results.json").read_text()), (out / "report.html").read_text()
    assert (results["format"], results["verdict"], results["seed"]) == (1, "pass", 7)
    assert set(results["hashes"]) == {"model.toml", "losses.csv"}
    assert {"opbayes", "pymc", "nutpie"} <= set(results["versions"])

    (out / "report.html").unlink()
    assert run("report", out).returncode == 0
    assert (out / "report.html").read_text() == page

    model = tmp_path / "bank" / "model.toml"
    model.write_text(model.read_text().replace("family", "famly", 1))
    refused = run("validate", "bank/model.toml", cwd=tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert all(word in refused.stderr for word in ("model.toml", "famly", "family"))
    assert "Traceback" not in refused.stderr
    assert strict((out / "results.json").read_text()) == results


def test_fit_prints_json_alone_and_imports_no_sampler(tmp_path):
    done = run("fit", PAPER, "--json", "--out", tmp_path, PYTHONPROFILEIMPORTTIME="1")
    results = strict(done.stdout)
    assert results == strict((tmp_path / "results.json").read_text())
    assert "8.54" in (tmp_path / "report.html").read_text()
    cell = results["cells"]["example"]
    assert cell["frequency"]["parameters"]["rate"]["mean"] == pytest.approx(0.6422083404)
    assert cell["capital"]["var"] == results["total"]["sum_of_vars"] == pytest.approx(8.54376, rel=2e-4)
    assert cell["capital"]["mean"] == "inf"
    assert "verdict" not in results
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"pymc", "pytensor", "arviz", "matplotlib"}


def test_a_run_too_short_to_judge_exits_with_1(tmp_path):
    done = run("validate", PAPER, "--draws", 5, "--json", "--out", tmp_path)
    assert (done.returncode, strict(done.stdout)["verdict"]) == (1, "inconclusive")


def test_users_text_stays_text_in_the_terminal(tmp_path):
    text = (
        PAPER.read_text()
        .replace("cells.example", 'cells."[red]x\\u001b[2J:smile:ü"')
        .replace("The paper's examples", "[/b]")
    )
    (tmp_path / "odd.toml").write_text(text, encoding="utf-8")
    done = run("fit", tmp_path / "odd.toml", PYTHONIOENCODING="ascii")
    assert done.returncode == 0
    assert "[/b]" in done.stdout
    assert "[red]x\\x1b[2J:smile:" in done.stdout
    assert "\x1b" not in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "absent.toml"], "absent.toml"),
        (["init", "bank", "--wide-priors"], "--from FILE"),
        (["report", "."], "results.json"),
        (["validate", PAPER, "--out", PAPER], "not a folder"),
        (["fit", PAPER, "--workers", 2, "--scheduler", "127.0.0.1:1"], "not both"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    done = run(*arguments, cwd=tmp_path)
    assert done.returncode == 2
    assert message in done.stderr
    assert "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_ctrl_c_stops_the_workers_and_leaves_no_output(tmp_path):
    arguments = ["validate", PAPER, "--calibrate", 20_000, "--workers", 2]
    options = {"cwd": tmp_path, "stderr": subprocess.PIPE, "text": True, "start_new_session": True}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **options) as process:
        assert process.stderr.readline().startswith("Checking")
        time.sleep(1)
        os.killpg(process.pid, signal.SIGINT)
        rest = process.communicate(timeout=120)[1]  # returns only once every worker has closed the pipe
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert not list(tmp_path.iterdir())
