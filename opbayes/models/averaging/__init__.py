"""Averaging over families and thresholds, after Northrop, Attalides and Jonathan (2017)."""

from opbayes.models.averaging.average import AveragedSeverity

__all__ = ["AveragedSeverity"]
