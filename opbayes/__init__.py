"""Bayesian operational risk from three sources: internal losses, industry data and expert opinions."""

import importlib
from typing import TYPE_CHECKING, Any

from opbayes.analysis import Bank, BankCell, Results, fit, validate
from opbayes.analysis.changes import compare
from opbayes.basel import BUSINESS_LINES, EVENT_TYPES
from opbayes.capital import AnnualLoss, CapitalSettings, Insurance, total
from opbayes.checks.calibration import Calibration, calibrate
from opbayes.checks.claims import JointPosterior
from opbayes.checks.cross_check import CrossCheck, cross_check
from opbayes.checks.simulator import Simulator
from opbayes.criticism import check_conflict, check_fit, check_sensitivity, compare_families, criticise, study_tail
from opbayes.distributions import GIG, Beta, Distribution, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from opbayes.errors import InputError, ModelWarning, NumericalError
from opbayes.evidence.experts import Experts
from opbayes.evidence.scenarios import Scenario, once_in
from opbayes.evidence.workshops import Workshop
from opbayes.industry.fits import IndustryFit, fit_mu_prior, fit_rate_prior, fit_tail_index_prior
from opbayes.inference import Posterior
from opbayes.laws.parameters import Parameter
from opbayes.modelfile import load_model
from opbayes.models import (
    AveragedSeverity,
    Cell,
    Frequency,
    GPDSeverity,
    LognormalSeverity,
    NegativeBinomialFrequency,
    ParetoSeverity,
    PoissonFrequency,
    Severity,
)
from opbayes.registers import Register, read_register
from opbayes.storage.opening import load_results
from opbayes.storage.saving import save_results
from opbayes.version import __version__

if TYPE_CHECKING:
    from opbayes.report import plots as plots

__all__ = [
    "BUSINESS_LINES",
    "EVENT_TYPES",
    "GIG",
    "AnnualLoss",
    "AveragedSeverity",
    "Bank",
    "BankCell",
    "Beta",
    "Calibration",
    "CapitalSettings",
    "Cell",
    "CrossCheck",
    "Distribution",
    "Experts",
    "Frequency",
    "GPDSeverity",
    "Gamma",
    "HalfNormal",
    "IndustryFit",
    "InputError",
    "Insurance",
    "InverseGamma",
    "JointPosterior",
    "LogNormal",
    "LognormalSeverity",
    "ModelWarning",
    "NegativeBinomialFrequency",
    "Normal",
    "NumericalError",
    "Parameter",
    "ParetoSeverity",
    "PoissonFrequency",
    "Posterior",
    "Register",
    "Results",
    "Scenario",
    "Severity",
    "Simulator",
    "Uniform",
    "Workshop",
    "__version__",
    "calibrate",
    "check_conflict",
    "check_fit",
    "check_sensitivity",
    "compare",
    "compare_families",
    "criticise",
    "cross_check",
    "fit",
    "fit_mu_prior",
    "fit_rate_prior",
    "fit_tail_index_prior",
    "load_model",
    "load_results",
    "once_in",
    "read_register",
    "save_results",
    "study_tail",
    "total",
    "validate",
]


def __getattr__(name: str) -> Any:
    """`plots` imports matplotlib, so it is loaded on first use."""
    if name == "plots":
        return importlib.import_module("opbayes.report.plots")
    raise AttributeError(f"module 'opbayes' has no attribute {name!r}")
