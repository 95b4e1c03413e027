"""From priors and a log likelihood to a `Posterior`: by formula, by quadrature, or by weighted points."""

from opbayes.inference.posterior import Posterior

__all__ = ["Posterior"]
