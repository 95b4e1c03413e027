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
from opbayes.analysis import executors, lookup
from opbayes.audit import WANTED, Audit
from opbayes.checks.figures import check_figures
from opbayes.checks.inputs import Given, check_inputs
from opbayes.verdicts import FALSE_ALARM, worst
from validation.right_models import draw_model, kinds

BANK = Path(__file__).parent.parent / "models" / "bank" / "bank.toml"
Z_LEVELS = (2.0, 3.0, 3.5, 4.0)


@dataclass(frozen=True)
class Trial:
    """`reach` is the largest error in a marginal's mean that the check of the figures could have missed, in sds."""

    index: int
    kinds: tuple[str, ...]
    verdict: str
    reason: str
    attempts: int = 0
    z: tuple[float, ...] = ()
    reach: float = 0


def trial(seed: int, index: int, sampling: bool) -> Trial:
    """Every check of one model; without `sampling`, all but the cross-check."""
    rng = np.random.default_rng([seed, index])
    model = draw_model(rng)
    first, second = (int(number) for number in rng.integers(2**32, size=2))
    try:
        figures = check_figures(model, seed=first, false_alarm=FALSE_ALARM / 2)
        inputs = check_inputs({"model": Given.of(model)}, {"model": model})
        check = ob.cross_check(model, seed=second, false_alarm=FALSE_ALARM / 2) if sampling else None
    except ob.NumericalError as error:
        return Trial(index, tuple(kinds(model)), "inconclusive", str(error))
    done: list[Audit | ob.CrossCheck] = [figures, inputs, check] if check else [figures, inputs]
    return Trial(
        index,
        tuple(kinds(model)),
        worst(one.verdict for one in done),
        "; ".join(one.reason for one in done if one.verdict != "pass"),
        len(check.attempts) if check else 0,
        tuple(row.z for row in check.rows) if check and check.verdict != "inconclusive" else (),
        max((row.smallest or 0 for row in figures.covers if row.key.endswith(".mean")), default=0),
    )


def run_trials(count: int, seed: int, workers: int, sampling: bool = True) -> list[Trial]:
    tasks = {index: partial(trial, seed, index, sampling) for index in range(count)}
    with executors.local_cores(workers) as executor:
        done = executors.run_tasks(tasks, executor, lambda: None)
    return [
        Trial(index, ("error",), "inconclusive", found.message) if isinstance(found, executors.Failure) else found
        for index, found in sorted(done.items())
    ]


def report_trials(trials: Sequence[Trial]) -> str:
    lines = ["| Models | Number | Failed | Inconclusive | Retuned or extended |", "|---|--:|--:|--:|--:|"]
    families = sorted({t.kinds[0] for t in trials})
    for kind in (*families, *sorted({kind for t in trials for kind in t.kinds[1:]}), "all"):
        group = [t for t in trials if kind in (*t.kinds, "all")]
        verdicts, retried = Counter(t.verdict for t in group), sum(t.attempts > 1 for t in group)
        lines.append(f"| {kind} | {len(group)} | {verdicts['fail']} | {verdicts['inconclusive']} | {retried} |")
    odd = (t for t in trials if t.verdict != "pass")
    lines += ["", *(f"- model {t.index} ({', '.join(t.kinds)}), {t.verdict}: {t.reason}" for t in odd)]
    reach = np.array([t.reach for t in trials])
    lines.append(
        f"Any mean {reach.max():.2g} sds off would have shown; {WANTED:g} would in {np.sum(reach <= WANTED)} models"
    )
    scores = [z for t in trials for z in t.z]
    return "\n".join([*lines, _report_scores(scores)] if scores else lines)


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
                crossed = [model["check"] for model in lookup.models(cell).values()]
                scores += [float(row["z"]) for check in crossed for row in check["rows"]]
                reasons = [check["reason"] for *_, check in lookup.checks(cell) if check["verdict"] != "pass"]
                lines += [f"- seed {run_seed}, {name}: {text}" for text in filter(None, [*reasons, cell.get("error")])]
    return "\n".join([f"{runs} runs of the bank: {dict(verdicts)}", *lines, _report_scores(scores)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--models", type=int, default=2000)
    parser.add_argument("--bank-runs", type=int, default=60)
    parser.add_argument("--without-nuts", type=int, default=2000, help="further models, for the checks that need none")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=executors.available_cores())
    options = parser.parse_args()
    if options.models:
        print(report_trials(run_trials(options.models, options.seed, options.workers)))
    if options.without_nuts:
        print(report_trials(run_trials(options.without_nuts, options.seed + 1, options.workers, sampling=False)))
    if options.bank_runs:
        print(report_bank(options.bank_runs, options.seed, options.workers))


if __name__ == "__main__":
    main()
