"""Posteriors of up to three unknowns, by nested adaptive quadrature."""

from opbayes.inference.quadrature.joint import MOST_AXES, QuadraturePosterior

__all__ = ["MOST_AXES", "QuadraturePosterior"]
