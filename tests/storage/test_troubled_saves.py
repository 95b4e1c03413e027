"""Saves that meet a full disk, a failing one, or each other."""

import errno
import itertools
import os
import stat
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

import opbayes as ob
from opbayes.storage import replace, saving
from tests.storage.folders import contents, rates

MOVES = 13  # seven files leave, and six arrive


def fail_moves(monkeypatch, fails):
    replace, moves = os.replace, itertools.count()

    def flaky(source, target):
        if fails(next(moves)):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    monkeypatch.setattr(os, "replace", flaky)


@pytest.mark.parametrize("failing", range(MOVES))
def test_a_failure_midway_leaves_the_earlier_results_whole(results, rerun, tmp_path, monkeypatch, failing):
    before = contents(ob.save_results(results, tmp_path, report="old page"))
    fail_moves(monkeypatch, lambda move: move == failing)
    with pytest.raises(ob.InputError, match=r"No space left.*nothing there changed"):
        ob.save_results(rerun, tmp_path, report="new page")
    assert contents(tmp_path) == before


@pytest.mark.parametrize("failing", [1, 6, MOVES - 1])
def test_a_failed_rollback_keeps_the_earlier_files_and_says_where(results, rerun, tmp_path, monkeypatch, failing):
    before = contents(ob.save_results(results, tmp_path, report="old page"))
    with monkeypatch.context() as patch, pytest.raises(ob.InputError, match="nor put the earlier files back") as error:
        fail_moves(patch, lambda move: move >= failing)
        ob.save_results(rerun, tmp_path, report="new page")
    (old,) = tmp_path.glob(".opbayes-*/old")
    assert str(old) in str(error.value)
    assert "nothing there changed" not in str(error.value)
    for attempt in (ob.load_results, lambda folder: ob.save_results(rerun, folder)):
        with pytest.raises(ob.InputError, match="stopped half way"):
            attempt(tmp_path)
    for file in filter(os.path.isfile, list(old.rglob("*"))):  # as the message says
        file.replace(tmp_path / file.relative_to(old))
    assert before.items() <= contents(tmp_path).items()


@pytest.mark.parametrize("other_job", ["save", "load"])
def test_nothing_gets_into_the_middle_of_a_swap(results, rerun, tmp_path, monkeypatch, other_job):
    ob.save_results(results, tmp_path)
    replace, moves, started = os.replace, itertools.count(), []
    job = {
        "save": lambda: ob.load_results(ob.save_results(results, tmp_path)),
        "load": lambda: ob.load_results(tmp_path),
    }

    def slow(source, target):
        if next(moves) == 5:  # the first of the new draws has arrived
            ended = threading.Event()
            started.append(pool.submit(job[other_job]))
            started[0].add_done_callback(lambda _: ended.set())
            ended.wait(1)  # only without a lock does it end
        replace(source, target)

    monkeypatch.setattr(os, "replace", slow)
    with ThreadPoolExecutor(1) as pool:
        ob.save_results(rerun, tmp_path)
    last = results if other_job == "save" else rerun
    for found in (started[0].result(), ob.load_results(tmp_path)):
        assert (found, rates(found)) == (last, rates(last))


def test_a_report_is_not_put_beside_another_runs_results(results, rerun, tmp_path):
    before = contents(ob.save_results(rerun, tmp_path, report="their page"))
    with pytest.raises(ob.InputError, match="another run"):
        saving.save_beside(results, tmp_path / "results.json", "report.html", b"our page")
    assert contents(tmp_path) == before


def test_a_lock_that_never_ends_is_named(results, tmp_path, monkeypatch):
    monkeypatch.setattr(replace, "PATIENCE", 0.1)
    with replace.locked(tmp_path), pytest.raises(ob.InputError, match="locked"):
        ob.save_results(results, tmp_path)


def test_the_lock_for_windows_also_shuts_others_out(tmp_path, monkeypatch):
    monkeypatch.setattr(replace, "PATIENCE", 0.1)
    monkeypatch.setattr(replace, "sys", type("System", (), {"platform": "win32"}))
    for _ in range(2):
        with replace.locked(tmp_path), pytest.raises(ob.InputError, match="locked"), replace.locked(tmp_path):
            pass


def test_a_file_system_without_locks_still_takes_results(results, tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    assert ob.load_results(ob.save_results(results, tmp_path)) == results


FILLING = """
import resource, sys, opbayes as ob
results = ob.load_results(sys.argv[1])
results = ob.Results(results, dict(results.runs))
for room in (0, 1000, 5000, 20_000, 60_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.RLIM_INFINITY))
    try:
        ob.save_results(results, sys.argv[1])
    except ob.InputError as error:
        print(error)
"""


def test_running_out_of_room_inside_the_draws_is_a_plain_error(results, tmp_path):
    before = contents(ob.save_results(results, tmp_path))
    done = subprocess.run([sys.executable, "-c", FILLING, tmp_path], capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("File too large; nothing there changed")) == (0, "", 5)
    assert contents(tmp_path) == before


def test_files_never_pass_through_a_private_folder(results, tmp_path, monkeypatch):
    """On Windows they would keep its permissions."""
    replace, modes = os.replace, set()

    def watched(source, target):
        modes.update(stat.S_IMODE(folder.stat().st_mode) for folder in source.parents if tmp_path in folder.parents)
        replace(source, target)

    monkeypatch.setattr(os, "replace", watched)
    mask = os.umask(0o022)
    try:
        ob.save_results(results, tmp_path, report="page")
    finally:
        os.umask(mask)
    assert modes == {0o755}
