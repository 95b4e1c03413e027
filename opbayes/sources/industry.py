"""Priors from industry data: each bank's parameter is one draw from the prior."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from opbayes.distributions import Gamma, Normal
from opbayes.domains import Array, count_array, positive, positive_array, require_each
from opbayes.errors import InputError
from opbayes.records import Record
from opbayes.sources.spread import Estimate, by_moments, gamma_by_likelihood, normal_by_likelihood

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["likelihood", "moments"]
METHODS = ("likelihood", "moments")
MINIMUM_BANKS = 3


@dataclass(frozen=True)
class IndustryFit(Record):
    """A fitted `prior`, with the estimates and standard errors of its parameters, mean and sd.

    Standard errors come from the observed information for the likelihood, and from the jackknife over banks for
    moments. `banks_left_out` had too few losses to say anything.
    """

    prior: Gamma | Normal = field(repr=False)
    parameter: str
    method: str
    banks: int
    banks_left_out: int
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    warnings: tuple[str, ...]

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"estimate": self.estimates, "standard_error": self.standard_errors})

    def _headline(self) -> str:
        return " ".join((f"Prior of {self.parameter} from {self.banks} banks, by {self.method}.", *self.warnings))


def fit_rate_prior(
    counts: Any, volumes: Any = None, *, banks: Any = None, method: Method = "likelihood"
) -> IndustryFit:
    """The Gamma prior of a Poisson rate per unit of volume.

    Each entry is one bank, or, with the labels `banks`, one year of a bank. Volumes default to 1.
    """
    _require_method(method)
    counts = count_array("counts", counts)
    volumes = np.ones(counts.size) if volumes is None else positive_array("volumes", volumes)
    _require_one_each("volumes", volumes.size, counts.size)
    if banks is not None:
        codes = _bank_codes(banks, counts.size)
        counts, volumes = np.bincount(codes, counts), np.bincount(codes, volumes)
    _require_banks(counts.size)
    if not counts.any():
        raise InputError("no bank has a loss, so the industry data give no prior for the rate; state one by hand")
    if method == "likelihood":
        estimate = gamma_by_likelihood(counts, volumes)
    else:
        estimate = by_moments(counts / volumes, counts / volumes**2)
    return _result("rate", method, estimate, counts.size, 0)


def fit_tail_index_prior(
    losses: Any, *, threshold: float, banks: Any = None, method: Method = "likelihood"
) -> IndustryFit:
    """The Gamma prior of a Pareto tail index.

    `losses` holds a list for each bank, or is one list with the labels `banks`. None may lie below `threshold`.
    """
    _require_method(method)
    threshold = positive("threshold", threshold)
    amounts, codes, total = _losses_by_bank(losses, banks)
    require_each("losses", amounts, amounts >= threshold, f"must be at least the threshold {threshold:g}", "remove it")
    counts, logs = np.bincount(codes, minlength=total), np.bincount(codes, np.log(amounts / threshold), total)
    fewest = 1 if method == "likelihood" else 3  # a bank's estimate has no variance with fewer than 3
    usable = (counts >= fewest) & (logs > 0)
    _require_banks(int(usable.sum()), f" with {fewest} or more losses above the threshold")
    sizes, sums = counts[usable].astype(np.float64), logs[usable].astype(np.float64)
    if method == "likelihood":
        estimate = gamma_by_likelihood(sizes, sums)
    else:
        unbiased = (sizes - 1) / sums
        estimate = by_moments(unbiased, unbiased**2 / (sizes - 1))
    return _result("tail_index", method, estimate, sizes.size, total - sizes.size)


def fit_mu_prior(
    losses: Any, *, sigma: float | None = None, banks: Any = None, method: Method = "likelihood"
) -> IndustryFit:
    """The normal prior of a lognormal μ, from losses recorded without a threshold.

    `losses` is as in `fit_tail_index_prior`. `sigma` defaults to the pooled sd of log losses within banks.
    """
    _require_method(method)
    amounts, codes, total = _losses_by_bank(losses, banks)
    present, codes = np.unique(codes, return_inverse=True)
    _require_banks(present.size, " with a loss")
    counts, logs = np.bincount(codes), np.log(amounts)
    means = np.bincount(codes, logs) / counts
    if sigma is None:
        within = float(np.sum((logs - means[codes]) ** 2))
        if within < 1e-20:
            raise InputError("no bank has two different losses, so sigma cannot be estimated; add losses or give sigma")
        sigma = math.sqrt(within / (logs.size - present.size))
    noise = positive("sigma", sigma) ** 2 / counts
    fit: Callable[[Array, Array], Estimate | None] = normal_by_likelihood if method == "likelihood" else by_moments
    return _result("mu", method, fit(means, noise), present.size, total - present.size)


def _result(parameter: str, method: str, estimate: Estimate | None, banks: int, left_out: int) -> IndustryFit:
    if estimate is None:
        raise InputError(
            f"the {banks} banks differ in {parameter} no more than chance explains, so the fitted prior would have "
            "no width and ignore the bank's own data; state the prior by hand, with a width that you can defend"
        )
    mean, variance, sd = estimate.mean, estimate.variance, math.sqrt(estimate.variance)
    # Each quantity, with its gradient in (mean, variance).
    quantities = {"mean": (mean, (1, 0.0)), "sd": (sd, (0, 0.5 / sd))}
    prior: Gamma | Normal
    if parameter == "mu":
        prior = Normal(mean=mean, sd=sd)
    else:
        shape, scale = mean**2 / variance, variance / mean
        prior = Gamma(shape=shape, scale=scale)
        gradients: Any = (2 * shape / mean, -shape / variance), (-scale / mean, 1 / mean)
        quantities = {"shape": (shape, gradients[0]), "scale": (scale, gradients[1]), **quantities}
    errors = {
        name: math.sqrt(max(np.array(slope) @ estimate.covariance @ np.array(slope), 0))
        for name, (_, slope) in quantities.items()
    }
    warnings = []
    if errors["sd"] > sd / 2:
        warnings.append(
            f"The spread between the {banks} banks is poorly determined (sd {sd:.3g} ± {errors['sd']:.2g}), "
            "so the prior may be too narrow."
        )
    estimates = {name: value for name, (value, _) in quantities.items()}
    return IndustryFit(prior, parameter, method, banks, left_out, estimates, errors, tuple(warnings))


def _require_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f'the method must be "likelihood" or "moments", not {method!r}')


def _require_banks(banks: int, condition: str = "") -> None:
    if banks < MINIMUM_BANKS:
        raise InputError(
            f"an industry prior needs at least {MINIMUM_BANKS} banks{condition}, but the data have {banks}; "
            "add banks, or state the prior by hand"
        )


def _require_one_each(name: str, found: int, expected: int) -> None:
    if found != expected:
        raise InputError(f"{name} has {found} entries for {expected} observations; give one for each")


def _bank_codes(banks: Any, size: int) -> Any:
    index: dict[str, int] = {}
    codes = np.array([index.setdefault(str(bank), len(index)) for bank in np.ravel(banks).tolist()], dtype=np.intp)
    _require_one_each("banks", codes.size, size)
    if missing := [index[text] for text in ("", "None", "nan", "<NA>") if text in index]:
        entry = np.isin(codes, missing).argmax() + 1
        raise InputError(f"entry {entry} of banks is missing; name its bank or remove the observation")
    return codes


def _losses_by_bank(losses: Any, banks: Any) -> tuple[Array, Any, int]:
    """All losses, the index of each one's bank, and the number of banks."""
    if banks is not None:
        amounts = positive_array("losses", losses)
        codes = _bank_codes(banks, amounts.size)
        return amounts, codes, int(codes.max(initial=-1)) + 1
    groups = list(losses.values() if isinstance(losses, Mapping) else losses if isinstance(losses, Iterable) else [0])
    if any(np.ndim(group) == 0 for group in groups):
        raise InputError("losses must hold a list for each bank; for one flat list, give each loss's bank in `banks`")
    arrays = [positive_array(f"the losses of bank {number}", group) for number, group in enumerate(groups, 1)]
    codes = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])
    return np.concatenate([np.empty(0), *arrays]), codes, len(arrays)
