"""How often right models fail, or are inconclusive, at default settings.

python -m validation.false_alarms --models 2000 --bank-runs 60
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import special

import opbayes as ob
from opbayes.analysis import executors
from validation.right_models import draw_model

BANK = Path(__file__).parent.parent / "models" / "bank" / "bank.toml"
Z_LEVELS = (2.0, 3.0, 3.5, 4.0)


@dataclass(frozen=True)
class Trial:
    index: int
    family: str
    verdict: str
    reason: str
    attempts: int
    z: tuple[float, ...]


def trial(seed: int, index: int) -> Trial:
    rng = np.random.default_rng([seed, index])
    model = draw_model(rng)
    try:
        check = ob.cross_check(model, seed=int(rng.integers(2**32)))
    except ob.NumericalError as error:
        return Trial(index, model.family, "inconclusive", str(error), 0, ())
    z = tuple(row.z for row in check.rows) if check.verdict != "inconclusive" else ()
    return Trial(index, model.family, check.verdict, check.reason, len(check.attempts), z)


def run_trials(count: int, seed: int, workers: int) -> list[Trial]:
    tasks = {index: partial(trial, seed, index) for index in range(count)}
    with executors.local_cores(workers) as executor:
        done = executors.run_tasks(tasks, executor, lambda: None)
    return [
        Trial(index, "error", "inconclusive", found.message, 0, ()) if isinstance(found, executors.Failure) else found
        for index, found in sorted(done.items())
    ]


def report_trials(trials: Sequence[Trial]) -> str:
    lines = ["| Family | Models | Failed | Inconclusive | Retuned or extended |", "|---|--:|--:|--:|--:|"]
    for family in (*sorted({t.family for t in trials}), "all"):
        group = [t for t in trials if family in (t.family, "all")]
        verdicts, retried = Counter(t.verdict for t in group), sum(t.attempts > 1 for t in group)
        lines.append(f"| {family} | {len(group)} | {verdicts['fail']} | {verdicts['inconclusive']} | {retried} |")
    lines += ["", *(f"- model {t.index} ({t.family}), {t.verdict}: {t.reason}" for t in trials if t.verdict != "pass")]
    return "\n".join([*lines, _report_scores([z for t in trials for z in t.z])])


def _report_scores(scores: Sequence[float]) -> str:
    """A rate of 1 in 1,000 cannot be seen in the verdicts alone, but heavy tails would show in the scores."""
    z = np.abs(scores)
    counts = (f"{np.sum(z > limit)} beyond {limit:g} ({2 * special.ndtr(-limit) * z.size:.1f})" for limit in Z_LEVELS)
    return f"\n{z.size} scores, the largest {z.max():.2f}; with the normal law's count in brackets: {', '.join(counts)}"


def report_bank(runs: int, seed: int, workers: int) -> str:
    bank, verdicts, lines, scores = ob.load_model(BANK), Counter[str | None](), [], []
    with executors.local_cores(workers) as executor:
        for run_seed in range(seed, seed + runs):
            results = ob.validate(bank, seed=run_seed, executor=executor)
            verdicts[results.verdict] += 1
            for name, cell in results["cells"].items():
                checks = [cell[part]["check"] for part in ("frequency", "severity", "capital") if part in cell]
                scores += [row["z"] for check in checks for row in check.get("rows", ())]
                reasons = [check["reason"] for check in checks if check["verdict"] != "pass"]
                lines += [f"- seed {run_seed}, {name}: {text}" for text in filter(None, [*reasons, cell.get("error")])]
    return "\n".join([f"{runs} runs of the bank: {dict(verdicts)}", *lines, _report_scores(scores)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--bank-runs", type=int, default=60)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=executors.available_cores())
    options = parser.parse_args()
    if options.models:
        print(report_trials(run_trials(options.models, options.seed, options.workers)))
    if options.bank_runs:
        print(report_bank(options.bank_runs, options.seed, options.workers))


if __name__ == "__main__":
    main()
