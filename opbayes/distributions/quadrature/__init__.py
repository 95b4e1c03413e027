"""Posteriors of up to three unknowns, by nested adaptive quadrature."""

from opbayes.distributions.quadrature.joint import MOST_UNKNOWNS, QuadraturePosterior

__all__ = ["MOST_UNKNOWNS", "QuadraturePosterior"]
