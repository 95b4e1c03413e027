"""The page in headless Chromium."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

import opbayes as ob
from opbayes.report import render
from tests.report.samples import HOSTILE, Page

BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")

# The report forbids scripts, so a page around it takes the measurements.
MEASURE = """<!DOCTYPE html><iframe src="report.html" width="%d" height="800"></iframe><pre></pre><script>
onload = () => {
  const frame = frames[0], page = frame.document, box = element => element.getBoundingClientRect();
  const all = selector => [...page.querySelectorAll(selector)];
  const spills = text => {
    const [inner, outer] = [box(text), box(text.closest(".chart"))];
    const sideways = Math.max(outer.left - inner.left, inner.right - outer.right);
    return Math.max(sideways, outer.top - inner.top, inner.bottom - outer.bottom) > 16;
  };
  const found = {
    title: page.querySelector("h1").textContent,
    foreign: all("script, img").length + frame.performance.getEntriesByType("resource").length,
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    findings: box(page.querySelector(".attention.finding li")).bottom,
    summary: box(page.getElementById("summary")).bottom,
    charts: all(".chart").map(chart => box(chart).width),
    spilt: all(".chart text").filter(spills).map(text => text.textContent),
  };
  page.querySelector('.matrix a[href="#cell-2"]').click();
  found.target = box(page.getElementById("cell-2")).top;
  document.querySelector("pre").textContent = JSON.stringify(found);
};
</script>"""


def browse(folder, page, *options):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={folder / 'profile'}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [BROWSER, *flags, *options, (folder / page).as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


@pytest.fixture
def folder(validated, tmp_path):
    (tmp_path / "report.html").write_text(render(validated), encoding="utf-8")
    return tmp_path


def measure(folder, width):
    (folder / "measure.html").write_text(MEASURE % width)
    dom = browse(folder, "measure.html", "--allow-file-access-from-files", "--dump-dom")
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom).group(1)))


def test_a_crowded_first_screen_keeps_every_warning_and_stays_one_screen(record, tmp_path):
    sentence = "sentence about as long as the longer ones that a real run has, with its cause and then the remedy; " * 2
    grave = [f"Grave {n}: {sentence}" for n in range(2)]
    record["inputs"]["warnings"], record["notes"] = grave, [*grave, *(f"Note {n}: {sentence}" for n in range(20))]
    for number, cell in enumerate(record["cells"].values()):
        cell["warnings"] = {kind: f"{kind} {number} {sentence}" for kind in ("past_years", "bound")}
        cell["criticism"]["findings"] += [f"Finding {number}.{n} {sentence}" for n in range(4)]
        check = next(cell[part]["check"] for part in ("frequency", "severity") if part in cell)
        check["verdict"], check["reason"] = "fail", f"reason {number} {sentence}"
    page = render(ob.Results(record))
    first, below = Page(page).text("summary"), Page(page).text("remarks")
    assert all(text in first for text in ("Grave 0", "Grave 1", "past_years 0", "Bound 0", "reason 0", "Likewise"))
    assert "Note 19" in below and "Finding 3.3" in below
    (tmp_path / "report.html").write_text(page, encoding="utf-8")
    assert 700 < measure(tmp_path, 1280)["summary"] < 900


@pytest.mark.parametrize("width", [1280, 420])
def test_layout(folder, width):
    found = measure(folder, width)
    assert found["title"] == HOSTILE
    assert (found["foreign"], found["overflow"], found["spilt"]) == (0, 0, [])
    assert len(found["charts"]) > 30 and min(found["charts"]) > 300
    assert abs(found["target"]) < 2
    assert width < 1000 or found["findings"] < 800


@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="no pdftotext on PATH")
def test_print(folder):
    browse(folder, "report.html", "--no-pdf-header-footer", f"--print-to-pdf={folder / 'report.pdf'}")
    text = subprocess.run(["pdftotext", folder / "report.pdf", "-"], capture_output=True, encoding="utf-8", check=True)
    pages = text.stdout.split("\f")[:-1]
    assert "Pass" in pages[0] and "counts are rising" in pages[0]
    assert any(page.startswith("Sizes only") for page in pages)
    assert "Reproducing this run" in pages[-1]
    assert len(pages) < 24 and all(len(page) > 100 for page in pages)
