import copy
import dataclasses
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import opbayes as ob
from opbayes.report import render
from tests.conftest import ROOT
from tests.report.samples import HOSTILE, Page, terminal


def test_the_first_screen_gives_verdict_capital_and_findings(validated):
    page = Page(render(validated))
    assert "Pass" in page.text("verdict") and "all 25 checks passed" in page.text("verdict")
    assert f"{validated['total']['sum_of_vars']:.4g}" in page.text("capital")
    assert "leaves out 2 cells" in page.text("capital")
    findings = [text for cell in validated["cells"].values() for text in cell["criticism"]["findings"]]
    assert f"{len(findings)} findings" in page.text("findings")
    assert "counts are rising" in page.text("summary") and all(text in page.text("summary") for text in findings)


def test_a_cell_has_every_part(validated):
    text = Page(render(validated)).text("cell-1")
    for part in (
        *("271 losses in 6 years, 2019 to 2024", "estimated from their scatter", "Real experts are correlated"),
        *("Experts (weight", "Estimates as data arrive", "At the posterior means", "With the floor", "QQ plot"),
        *("forecast from those before", "Negative binomial", "without the largest loss", "Density of tail index"),
        *("ECDF difference", "Chain ranks", "standard errors (z)", "R-hat", "Calibration", "simulated years"),
    ):
        assert part in text


def test_thresholds_come_from_the_record(record):
    record["thresholds"]["max_rhat"] = 1.0789
    assert "≤ 1.0789" in Page(render(ob.Results(record))).text("cell-1")


def test_users_text_stays_text(record):
    record["notes"].append("right\u202eleft \x1b[31m \ud800")
    html = render(ob.Results(record))
    page = Page(html)
    assert not {"script", "img"} & {tag for tag, _ in page.elements}
    assert all(HOSTILE in page.text(name) for name in ("top", "summary", "overview", "cell-1", "reproduce"))
    assert r"right\u202eleft \x1b[31m \ud800" in page.text("summary")
    html.encode()


def test_nothing_is_loaded_and_every_link_leads_somewhere(validated):
    html = render(validated)
    page = Page(html)
    ids = page.values("id")
    assert len(ids) == len(set(ids))
    assert set(page.values("href")) <= {"data:,", *(f"#{name}" for name in ids)}
    assert {f"#cell-{n}" for n in (1, 2, 3, 4)} <= set(page.values("href"))
    assert not page.values("src") and not re.search(r"url\(|@import|://", html)
    assert not re.search(r"\b(nan|inf|None\b(?![. ]))\b", page.text() + "".join(page.values("d")))


def test_saved_results_give_the_same_page(validated, tmp_path):
    assert render(ob.load_results(ob.save_results(validated, tmp_path / "out"))) == render(validated)


def test_an_executor_gives_the_same_page(record):
    record["cells"] = {f"cell {n}": record["cells"]["Trading / Empty"] for n in range(101)}
    with ThreadPoolExecutor(2) as executor:
        assert render(ob.Results(record), executor) == render(ob.Results(record))


def test_results_of_fit_claim_no_check(bank):
    page = Page(render(ob.fit(bank)))
    assert "Not checked" in page.text("verdict") and "Not checked" in page.text("findings")
    assert "pass" not in page.text().lower() and "Next year's loss" in page.text("cell-1")
    assert "opbayes.fit(bank)" in page.text("reproduce")


def test_a_cell_that_could_not_be_computed(bank, monkeypatch):
    def broken(*arguments):
        raise ob.NumericalError("no <b>luck</b>")

    monkeypatch.setattr("opbayes.analysis.cells.summarise", broken)
    page = Page(render(ob.validate(bank, draws=5, executor=ThreadPoolExecutor(1))))
    assert "Inconclusive" in page.text("verdict") and "2 cells could not be computed" in page.text("verdict")
    assert "There is no total" in page.text("capital")
    assert "no <b>luck</b>" in page.text("summary") and "no <b>luck</b>" in page.text("cell-1")
    assert "5 draws a chain are too few" in page.text("cell-3")


def test_a_failed_check_is_on_the_first_screen(bank, record):
    cell = record["cells"]["Sizes only"]
    wrong = ob.cross_check(bank.cells["Sizes only"].severity, posterior={"tail_index": ob.Gamma(shape=50, scale=0.05)})
    cell["severity"]["check"], cell["verdict"], record["verdict"] = wrong.to_dict(), "fail", "fail"
    page = Page(render(ob.Results(record)))
    assert "Fail" in page.text("verdict") and "1 failed" in page.text("verdict")
    assert f"The severity check failed: {wrong.reason}" in page.text("summary")
    assert "✗ mean" in page.text("cell-4") and "✗ fail" in page.text("overview")


def test_a_wrong_total_fails_the_run(bank, monkeypatch):
    def wrong(*arguments):
        found = ob.total(*arguments)
        return dataclasses.replace(found, independent=found.independent + 1)

    monkeypatch.setattr("opbayes.analysis.assemble.total", wrong)
    results = ob.validate(ob.Bank({"one": bank.cells["Retail / Empty"]}), draws=1000)
    assert (results.verdict, results["cells"]["one"]["verdict"]) == ("fail", "pass")
    for text in (Page(render(results)).text("summary"), terminal(results)):
        assert "The check of the totals failed: for the independent total" in text


def test_the_page_says_which_figures_no_check_covers(validated):
    page, rows = Page(render(validated)), next(iter(validated["cells"].values()))["coverage"]
    assert f"{sum(not row['check'] for row in rows)} of {len(rows)} have none" in page.text("cell-1")
    assert "Criticism and sensitivity not covered" in page.text("cell-1")
    assert "Worst case not covered" in page.text("method")


@pytest.mark.parametrize("target", ["check_figures", "check_inputs"])
def test_each_kind_of_check_sets_the_verdict(bank, monkeypatch, target):
    failed = {"verdict": "fail", "reason": "a planted fault", "covers": []}
    monkeypatch.setattr(f"opbayes.analysis.cells.{target}", lambda *_, **__: failed)
    results = ob.validate(ob.Bank({"one": bank.cells["Sizes only"]}), draws=1000)
    assert results.verdict == "fail" and "failed: a planted fault" in Page(render(results)).text("summary")


def test_infinite_capital(bank):
    cell = ob.Cell(
        ob.PoissonFrequency(ob.Gamma(shape=2, scale=1)), ob.ParetoSeverity(ob.Gamma(shape=0.5, scale=1), threshold=1)
    )
    page = Page(render(ob.validate(ob.Bank({"wild": cell, "again": cell}), draws=500)))
    assert "infinite" in page.text("capital")


def test_a_basel_bank_has_its_matrix_and_stays_small(record):
    first = next(iter(record["cells"].values()))
    record["cells"] = {}
    for line in reversed(ob.BUSINESS_LINES):
        for event in ob.EVENT_TYPES:
            cell = record["cells"][f"{line}, {event}"] = copy.copy(first)
            cell["inputs"] = {"business_line": line, "event_type": event}
    html = render(ob.Results(record))
    rows = re.findall(r'<tr><th scope="row">([^<]*)</th>\s*<td class="shade-\d"><a href="#(cell-\d+)"', html)
    assert [(name.replace("&amp;", "&"), anchor) for name, anchor in rows] == [
        (line, f"cell-{50 - 7 * n}") for n, line in enumerate(ob.BUSINESS_LINES)
    ]
    assert len(html.encode()) < 15e6


def test_the_page_ends_with_what_reproduces_the_run():
    results = ob.validate(ob.load_model(ROOT / "models" / "paper.toml"), seed=7, draws=1000)
    text = Page(render(results)).text("reproduce")
    assert "opbayes validate paper.toml --seed 7 --draws 1000" in text
    assert results["hashes"]["paper.toml"] in text and f"pymc {results['versions']['pymc']}" in text


def test_the_danish_report_passes_and_says_what_is_wrong(shared_data):
    page = Page(render(ob.validate(ob.load_model(shared_data / "danish.toml"))))
    assert "Pass" in page.text("verdict") and "2,167 rows: 2,167 used" in page.text("cell-1")
    assert "counts are overdispersed" in page.text("summary") and "counts are rising" in page.text("summary")


def test_the_page_needs_neither_pymc_nor_matplotlib(validated, tmp_path):
    (tmp_path / "results.json").write_text(validated.to_json())
    code = (
        "import sys, opbayes, opbayes.report; opbayes.report.render(opbayes.load_results(sys.argv[1]));"
        "assert not {'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path], check=True)


def test_other_input_is_refused():
    with pytest.raises(ob.InputError, match="results of fit"):
        render("results.json")
