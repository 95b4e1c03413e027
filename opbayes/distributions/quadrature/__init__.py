"""Posteriors of up to three unknowns, by nested adaptive quadrature."""

from opbayes.distributions.quadrature.joint import QuadraturePosterior

__all__ = ["QuadraturePosterior"]
