"""Textbook models, each with its posterior and a subtly wrong one: `python -m validation.gallery`.

The data is synthetic, but for the pumps'.
"""

from collections.abc import Callable

from validation.gallery import conjugate, discrete, linear, pumps
from validation.gallery.case import Case

CASES: dict[str, Callable[[], Case]] = {
    "Beta-binomial, with a Deterministic": conjugate.coin,
    "Poisson rates of 40 labelled groups": conjugate.groups,
    "Normal with unknown mean and variance": conjugate.normal,
    "Dirichlet-multinomial": conjugate.shares,
    "Uniform with a Pareto prior on its bound": conjugate.uniform,
    "Regression with known variance": linear.known_variance,
    "Regression with unknown variance": linear.unknown_variance,
    "Its coefficients alone, a multivariate t": linear.coefficients,
    "A Kalman filter's last state": linear.last_state,
    "Binomial with unknown size": discrete.unknown_size,
    "Labels of a known mixture": discrete.mixture_labels,
    "Poisson change point": discrete.change_point,
    "Pumps, by a hand-written Gibbs sampler": pumps.case,
}
