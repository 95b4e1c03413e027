"""A home folder that cannot be written to."""

import os
import subprocess
import sys

SCRIPT = """
import os, opbayes as ob

model = ob.PoissonFrequency(ob.Gamma(shape=3, scale=1), [2, 4])
model.to_pymc()
import matplotlib.pyplot
print(ob.cross_check(model, draws=1000, seed=1).identity.verdict, os.environ["PYTENSOR_FLAGS"].split(",")[0])
"""


def run(script, home, tmp_path):
    (tmp_path / "tmp").mkdir()
    kept = {name: value for name, value in os.environ.items() if not name.startswith(("XDG_", "MPL", "NUMBA_"))}
    env = kept | {"HOME": str(home), "TMPDIR": str(tmp_path / "tmp"), "PYTENSOR_FLAGS": "floatX=float64"}
    return subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True, check=False)


def test_models_run_without_a_writable_home_and_leave_nothing(tmp_path):
    (tmp_path / "file").touch()  # not even root can make a folder in a file
    done = run(SCRIPT, tmp_path / "file" / "home", tmp_path)
    assert done.stdout.split() == ["pass", "floatX=float64"], done.stderr
    assert "Matplotlib created" not in done.stderr
    assert not list((tmp_path / "tmp").iterdir())


def test_a_writable_home_is_left_as_it_is(tmp_path):
    (home := tmp_path / "home").mkdir()
    done = run("import os; before = dict(os.environ); import opbayes; print(before == os.environ)", home, tmp_path)
    assert done.stdout.split() == ["True"], done.stderr
    assert not list(home.iterdir())
