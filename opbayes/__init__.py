"""Bayesian operational risk from three sources: internal losses, industry data and expert opinions."""

from opbayes.distributions import GIG, Gamma, HalfNormal, InverseGamma, LogNormal, Normal, Uniform
from opbayes.errors import InputError, ModelWarning, NumericalError
from opbayes.models import GPDSeverity, LognormalSeverity, NegativeBinomialFrequency, ParetoSeverity, PoissonFrequency
from opbayes.sources.experts import Experts
from opbayes.version import __version__
from opbayes.checks.cross_check import cross_check
from opbayes.checks.calibration import calibrate
