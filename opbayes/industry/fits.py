"""Priors from industry data: each bank's parameter is one draw from the prior."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opbayes.distributions import Distribution, Gamma, Normal
from opbayes.domains import Array, count_array, positive, positive_array, require_each
from opbayes.errors import InputError
from opbayes.industry.hierarchical import hierarchical_prior
from opbayes.industry.peers import MuPeers, Peers, RatePeers, TailPeers
from opbayes.industry.spread import FEWEST_BANKS, Estimate, by_moments, gamma_by_likelihood, normal_by_likelihood
from opbayes.records import Json, Record, jsonable

if TYPE_CHECKING:
    import pandas as pd

Method = Literal["likelihood", "moments", "hierarchical"]
METHODS = ("likelihood", "moments")  # those that fit one Gamma or normal
USE_HIERARCHY = 'use the method "hierarchical"'
_FEWEST_FOR_HIERARCHY = 2
LossesByBank = ArrayLike | Iterable[ArrayLike] | Mapping[str, ArrayLike]


@dataclass(frozen=True)
class IndustryFit(Record):
    """A `prior`, with the estimates and standard errors of its parameters, mean and sd.

    Standard errors come from the observed information for the likelihood, and from the jackknife over banks for
    moments. A hierarchy gives the posterior means and sds of the industry's mean and spread, given these banks and
    the priors `hyperpriors`. `banks_left_out` had too few losses to say anything.
    """

    prior: Distribution = field(repr=False)
    parameter: str
    method: str
    banks: int
    banks_left_out: int
    estimates: dict[str, float]
    standard_errors: dict[str, float]
    warnings: tuple[str, ...]
    hyperpriors: dict[str, Distribution] = field(default_factory=dict, repr=False)

    def to_dict(self) -> dict[str, Json]:
        described = {name: law.describe() for name, law in self.hyperpriors.items()}
        return super().to_dict() | ({"hyperpriors": jsonable(described)} if described else {})

    def to_pandas(self) -> pd.DataFrame:
        import pandas as pd

        return pd.DataFrame({"estimate": self.estimates, "standard_error": self.standard_errors})

    def _headline(self) -> str:
        how = "as a hierarchy" if self.hyperpriors else f"by {self.method}"
        return " ".join((f"Prior of {self.parameter} from {self.banks} banks, {how}.", *self.warnings))


def fit_rate_prior(
    counts: ArrayLike,
    volumes: ArrayLike | None = None,
    *,
    banks: ArrayLike | None = None,
    method: Method = "likelihood",
    mean: Distribution | None = None,
    cv: Distribution | None = None,
) -> IndustryFit:
    """The prior of a Poisson rate per unit of volume: a Gamma, or for a hierarchy a mixture of them.

    Each entry is one bank, or, with the labels `banks`, one year of a bank. Volumes default to 1.
    `mean` and `cv` replace a hierarchy's default priors on the mean and cv across banks.
    """
    _require_method(method, mean=mean, cv=cv)
    events = count_array("counts", counts)
    exposures = np.ones(events.size) if volumes is None else positive_array("volumes", volumes)
    require_one_each("volumes", exposures.size, events.size)
    if banks is not None:
        codes = bank_codes(banks, events.size)
        events, exposures = bank_sums(codes, events), bank_sums(codes, exposures)
    _require_banks(method, events.size)
    if method == "hierarchical":
        return _hierarchy("rate", RatePeers(events, exposures), mean, cv, 0)
    if not events.any():
        raise InputError(
            f"no bank has a loss, so no prior for the rate can be fitted; {USE_HIERARCHY}, or state one by hand"
        )
    if method == "likelihood":
        estimate = gamma_by_likelihood(events, exposures)
    else:
        estimate = by_moments(events / exposures, events / exposures**2)
    return _result("rate", method, estimate, events.size, 0)


def fit_tail_index_prior(
    losses: LossesByBank,
    *,
    threshold: float,
    banks: ArrayLike | None = None,
    method: Method = "likelihood",
    mean: Distribution | None = None,
    cv: Distribution | None = None,
) -> IndustryFit:
    """The prior of a tail index, with the banks' losses taken as Pareto. The rest is as in `fit_rate_prior`.

    `losses` holds a list for each bank, or is one list with the labels `banks`. None may lie below `threshold`.
    """
    _require_method(method, mean=mean, cv=cv)
    threshold = positive("threshold", threshold)
    amounts, codes, total = losses_by_bank(losses, banks)
    require_each("losses", amounts, amounts >= threshold, f"must be at least the threshold {threshold:g}", "remove it")
    counts, logs = bank_sums(codes, np.ones(codes.size), total), bank_sums(codes, np.log(amounts / threshold), total)
    fewest = 3 if method == "moments" else 1  # a bank's estimate has no variance with fewer than 3
    usable = (counts >= fewest) & (logs > 0)
    sizes, sums = counts[usable], logs[usable]
    _require_banks(method, total, sizes.size, f" with {fewest} or more losses above the threshold")
    if method == "hierarchical":
        return _hierarchy("tail_index", TailPeers(sizes, sums), mean, cv, total - sizes.size)
    if method == "likelihood":
        estimate = gamma_by_likelihood(sizes, sums)
    else:
        unbiased = (sizes - 1) / sums
        estimate = by_moments(unbiased, unbiased**2 / (sizes - 1))
    return _result("tail_index", method, estimate, sizes.size, total - sizes.size)


def fit_mu_prior(
    losses: LossesByBank,
    *,
    sigma: float | None = None,
    banks: ArrayLike | None = None,
    method: Method = "likelihood",
    mean: Distribution | None = None,
    sd: Distribution | None = None,
) -> IndustryFit:
    """The prior of a lognormal μ, from losses recorded without a threshold: a normal, or a hierarchy's mixture.

    `losses` is as in `fit_tail_index_prior`. `sigma` defaults to the pooled sd of log losses within banks.
    `mean` and `sd` replace a hierarchy's default priors on the mean and sd across banks.
    """
    _require_method(method, mean=mean, sd=sd)
    amounts, codes, total = losses_by_bank(losses, banks)
    present, codes = np.unique(codes, return_inverse=True)
    _require_banks(method, total, present.size, " with a loss")
    counts, logs = np.bincount(codes), np.log(amounts)
    means = bank_sums(codes, logs) / counts
    if sigma is None:
        within = float(np.sum((logs - means[codes]) ** 2))
        if within < 1e-20:
            raise InputError("no bank has two different losses, so sigma cannot be estimated; add losses or give sigma")
        sigma = math.sqrt(within / (logs.size - present.size))
    noise = positive("sigma", sigma) ** 2 / counts
    if method == "hierarchical":
        return _hierarchy("mu", MuPeers(means, noise), mean, sd, total - present.size)
    fit: Callable[[Array, Array], Estimate | None] = normal_by_likelihood if method == "likelihood" else by_moments
    return _result("mu", method, fit(means, noise), present.size, total - present.size)


def _hierarchy(
    parameter: str, peers: Peers, mean: Distribution | None, spread: Distribution | None, left_out: int
) -> IndustryFit:
    prior = hierarchical_prior(peers, mean, spread)
    estimates, errors = prior.hierarchy.moments()
    hyperpriors = {"mean": prior.hierarchy.mean, peers.spread_key: prior.hierarchy.spread}
    return IndustryFit(prior, parameter, "hierarchical", len(peers), left_out, estimates, errors, (), hyperpriors)


def _result(parameter: str, method: str, estimate: Estimate | None, banks: int, left_out: int) -> IndustryFit:
    if estimate is None:
        raise InputError(
            f"the {banks} banks differ in {parameter} no more than chance explains, so the fitted prior would have "
            "no width and ignore the bank's own data; "
            f"{USE_HIERARCHY}, or state the prior by hand, with a width that you can defend"
        )
    mean, variance, sd = estimate.mean, estimate.variance, math.sqrt(estimate.variance)
    # Each quantity, with its gradient in (mean, variance).
    quantities: dict[str, tuple[float, tuple[float, float]]] = {"mean": (mean, (1, 0.0)), "sd": (sd, (0, 0.5 / sd))}
    prior: Gamma | Normal
    if parameter == "mu":
        prior = Normal(mean=mean, sd=sd)
    else:
        shape, scale = mean**2 / variance, variance / mean
        prior = Gamma(shape=shape, scale=scale)
        gradients = (2 * shape / mean, -shape / variance), (-scale / mean, 1 / mean)
        quantities = {"shape": (shape, gradients[0]), "scale": (scale, gradients[1]), **quantities}
    errors = {
        name: math.sqrt(max(np.array(slope) @ estimate.covariance @ np.array(slope), 0))
        for name, (_, slope) in quantities.items()
    }
    warnings = []
    if errors["sd"] > sd / 2:
        warnings.append(
            f"The spread between the {banks} banks is poorly determined (sd {sd:.3g} ± {errors['sd']:.2g}), "
            'so the prior may be too narrow; the method "hierarchical" allows for that.'
        )
    estimates = {name: value for name, (value, _) in quantities.items()}
    return IndustryFit(prior, parameter, method, banks, left_out, estimates, errors, tuple(warnings))


def _require_method(method: str, **hyperpriors: Distribution | None) -> None:
    if method not in (*METHODS, "hierarchical"):
        raise InputError(f'the method must be "likelihood", "moments" or "hierarchical", not {method!r}')
    if method != "hierarchical" and (given := [name for name, law in hyperpriors.items() if law is not None]):
        raise InputError(f"only a hierarchy has a prior on the industry's {given[0]}; {USE_HIERARCHY}, or leave it out")


def _require_banks(method: str, banks: int, usable: int | None = None, condition: str = "") -> None:
    """A hierarchy can count a bank that is not `usable`, as one that says nothing."""
    usable = banks if usable is None else usable
    if method != "hierarchical" and usable < FEWEST_BANKS:
        raise InputError(
            f"an industry prior needs at least {FEWEST_BANKS} banks{condition}, but the data have {usable}; "
            f"add banks, {USE_HIERARCHY}, which needs {_FEWEST_FOR_HIERARCHY}, or state the prior by hand"
        )
    if banks < _FEWEST_FOR_HIERARCHY or not usable:
        wanted = f"a bank{condition}" if banks >= _FEWEST_FOR_HIERARCHY else f"at least {_FEWEST_FOR_HIERARCHY} banks"
        raise InputError(
            f"a hierarchical prior needs {wanted}, but the data have {banks if usable else 'none'}; "
            "add banks, or state the prior by hand"
        )


def bank_sums(codes: NDArray[np.intp], values: Array, banks: int = 0) -> Array:
    return np.bincount(codes, values, banks).astype(np.float64)


def require_one_each(name: str, found: int, expected: int) -> None:
    if found != expected:
        raise InputError(f"{name} has {found} entries for {expected} observations; give one for each")


def bank_codes(banks: ArrayLike, size: int) -> NDArray[np.intp]:
    index: dict[str, int] = {}
    codes = np.array([index.setdefault(str(bank), len(index)) for bank in np.ravel(banks).tolist()], dtype=np.intp)
    require_one_each("banks", codes.size, size)
    if missing := [index[text] for text in ("", "None", "nan", "<NA>") if text in index]:
        entry = np.isin(codes, missing).argmax() + 1
        raise InputError(f"entry {entry} of banks is missing; name its bank or remove the observation")
    return codes


def losses_by_bank(losses: LossesByBank, banks: ArrayLike | None) -> tuple[Array, NDArray[np.intp], int]:
    """All losses, the index of each one's bank, and the number of banks."""
    if banks is not None:
        amounts = positive_array("losses", losses)
        codes = bank_codes(banks, amounts.size)
        return amounts, codes, int(codes.max(initial=-1)) + 1
    groups = list(losses.values() if isinstance(losses, Mapping) else losses if isinstance(losses, Iterable) else [0])
    if any(np.ndim(group) == 0 for group in groups):
        raise InputError("losses must hold a list for each bank; for one flat list, give each loss's bank in `banks`")
    arrays = [positive_array(f"the losses of bank {number}", group) for number, group in enumerate(groups, 1)]
    codes = np.repeat(np.arange(len(arrays)), [array.size for array in arrays])
    return np.concatenate([np.empty(0), *arrays]), codes, len(arrays)
