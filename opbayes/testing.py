"""Assertions for test suites that hold MCMC against an analytic posterior, or a family against its contract.

A posterior is an opbayes `Posterior` or `JointPosterior`, or maps names to opbayes or frozen SciPy distributions. Each
assertion fails a right model with a probability of at most `false_alarm`, for any seed, and an inconclusive check
fails too. The seed is fixed by default, so that a suite is repeatable.
"""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from opbayes.analysis import Bank, BankCell, validate
from opbayes.analysis.executors import ThisProcess
from opbayes.checks.calibration import Calibration, calibrate
from opbayes.checks.claims import Stated
from opbayes.checks.cross_check import CrossCheck, cross_check
from opbayes.checks.simulator import Simulator
from opbayes.distributions import Gamma, Normal
from opbayes.errors import InputError, ModelWarning
from opbayes.models import Frequency, LognormalSeverity, Model, PoissonFrequency, Severity
from opbayes.models.averaging.candidates import rival
from opbayes.verdicts import FALSE_ALARM

if TYPE_CHECKING:
    import pymc as pm

__all__ = ["assert_calibrated", "assert_draws_match", "assert_family", "assert_model_matches"]

_Check = TypeVar("_Check", CrossCheck, Calibration)
_FEWEST_OBSERVATIONS = 3
_DRAWS = 4000


def assert_model_matches(
    model: Model | pm.Model,
    posterior: Stated | None = None,
    *,
    draws: int | None = None,
    seed: int = 0,
    false_alarm: float = FALSE_ALARM,
    independent: bool = False,
) -> CrossCheck:
    """Assert that a `pm.Model` has this posterior, or that an opbayes model has its own, by identity and by sampling.

    Separate entries are claims about marginals, unless `independent` claims their product as the joint law.
    """
    __tracebackhide__ = True
    return _require_pass(
        cross_check(
            model, posterior=posterior, draws=draws, seed=seed, false_alarm=false_alarm, independent=independent
        )
    )


def assert_draws_match(
    draws: object, posterior: Stated, *, false_alarm: float = FALSE_ALARM, independent: bool = False
) -> CrossCheck:
    """Assert that draws follow this posterior. They are an ArviZ container, or (chain, draw, ...) arrays by name."""
    __tracebackhide__ = True
    return _require_pass(
        cross_check(None, posterior=posterior, draws=draws, false_alarm=false_alarm, independent=independent)
    )


def assert_calibrated(
    model: Model | pm.Model | Simulator, fits: int = 200, *, seed: int = 0, false_alarm: float = FALSE_ALARM
) -> Calibration:
    """Assert that an opbayes model, a generative `pm.Model` or a `Simulator` passes simulation-based calibration."""
    __tracebackhide__ = True
    return _require_pass(calibrate(model, fits, seed=seed, false_alarm=false_alarm))


def _require_pass(check: _Check) -> _Check:
    __tracebackhide__ = True
    if check.verdict != "pass":
        raise AssertionError(str(check))
    return check


def assert_family(model: Frequency | Severity, *, fits: int = 100, seed: int = 0) -> None:
    """Assert that a family keeps the contract, on this example of it. Give it some data and proper priors.

    The example is pickled, and then put in a cell and validated with calibration over `fits` fits: its likelihood,
    its law and its capital are held against its PyMC twin. A severity is also validated spliced at its median, and a
    frequency with a trend. A right family fails with a probability of at most 1e-3.
    """
    __tracebackhide__ = True
    if not isinstance(model, Frequency | Severity):
        raise InputError(f"assert_family takes an example model of a frequency or a severity, not {model!r:.80}")
    if model.observations.size < _FEWEST_OBSERVATIONS:
        raise InputError(f"give the example at least {_FEWEST_OBSERVATIONS} {model.observed_name}")
    with warnings.catch_warnings(action="ignore", category=ModelWarning):
        problems = list(_formal_problems(model)) or list(_failed_checks(model, fits, seed))
    if problems:
        raise AssertionError("\n- ".join([f"{type(model).__name__} breaks the contract of a family:", *problems]))


def _formal_problems(model: Frequency | Severity) -> Iterator[str]:
    if not isinstance(getattr(model, "family", None), str):
        yield "it needs `family`, its name in model files"
        return
    try:
        pickle.loads(pickle.dumps(model))
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        yield f"worker processes cannot rebuild it ({error}); define it at the top level of a module"
    columns = {name: law.ppf([[0.3], [0.6]]) for name, law in model.priors.items()}
    try:
        shape = np.shape(model.pointwise_log_likelihood({**model.known, **columns}))
    except (TypeError, ValueError):
        shape = None
    if shape != (2, model.observations.size):
        yield "pointwise_log_likelihood must broadcast a column of parameter values against the row of observations"
    if isinstance(model, Severity):
        try:
            rival(model, type(model.tail), float(np.median(model.losses)))
        except (InputError, KeyError, TypeError) as error:
            yield f"wide_priors must give a valid prior for each declared parameter, or None ({error})"


def _failed_checks(model: Frequency | Severity, fits: int, seed: int) -> Iterator[str]:
    results = validate(Bank(_cells(model)), seed=seed, draws=_DRAWS, calibrate=fits, executor=ThisProcess())
    for name, cell in results["cells"].items():
        yield from (f"{name}: {problem}" for problem in _reasons(cell))


def _cells(model: Frequency | Severity) -> dict[str, BankCell]:
    if isinstance(model, Frequency):
        severity = LognormalSeverity(Normal(mean=0, sd=0.2), sigma=1)
        model = model.replace(next_volume=model.next_volume or 1)
        return {"as given": BankCell(model, severity), "with a trend": BankCell(model.replace(trend=0.1))}
    frequency, middle = PoissonFrequency(Gamma(shape=20, scale=0.25)), float(np.median(model.losses))
    spliced = {"spliced": BankCell(frequency, model.spliced(tail_from=middle))} if middle > model.threshold else {}
    return {"as given": BankCell(frequency, model), **spliced}


def _reasons(record: object) -> Iterator[str]:
    """Of every check in a record that did not pass, and of every error."""
    if isinstance(record, dict):
        if record.get("verdict", "pass") not in ("pass", "skipped") and "reason" in record:
            yield record["reason"]
            return
        if record.get("error") and "family" not in record:
            yield str(record["error"])
        record = list(record.values())
    if isinstance(record, list):
        for entry in record:
            yield from _reasons(entry)
