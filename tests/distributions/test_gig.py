import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

import opbayes as ob
from opbayes.testing import assert_draws_match

EXACT = {"rel": 1e-9, "abs": 0}
CORNERS = list(itertools.product([-1e7, -300.5, -1.0, 0.3, 1e7], [1e-8, 1e9], [1e-8, 1e9]))


@pytest.mark.parametrize("index", range(12))
def test_reference_values(reference, index):
    case = reference("gig")[index]
    law = ob.GIG(nu=case["nu"], omega=case["omega"], phi=case["phi"])
    assert (law.log_normalizer(), law.mean(), law.std()) == pytest.approx(
        (case["log_normalizer"], case["mean"], case["sd"]), **EXACT
    )
    levels, values = np.array(list(case["quantiles"]), dtype=float), list(case["quantiles"].values())
    assert law.ppf(levels) == pytest.approx(values, **EXACT)
    assert law.cdf(values) == pytest.approx(levels, **EXACT)
    assert law.sf(values) == pytest.approx(1 - levels, **EXACT)


class Precise:
    """The GIG by Gauss-Legendre quadrature in log x, at 40 digits."""

    def __init__(self, nu, omega, phi):
        self.nu, self.omega, self.phi = nu, omega, phi = mp.mpf(nu), mp.mpf(omega), mp.mpf(phi)
        with mp.workdps(90):
            peak = (nu + 1 + mp.sqrt((nu + 1) ** 2 + 4 * omega * phi)) / (2 * omega)
        centre, step = mp.log(peak), min(2 / mp.sqrt(omega * peak + phi / peak), 1)
        self.centre, self.top, self.edges = centre, self.log_kernel(centre), [centre]
        while self.log_kernel(self.edges[-1]) > self.top - 90:
            self.edges.append(self.edges[-1] + step)
        while self.log_kernel(self.edges[0]) > self.top - 90:
            self.edges.insert(0, self.edges[0] - step)
        self.area = self.integral(0)

    def log_kernel(self, t):
        return (self.nu + 1) * t - self.omega * mp.exp(t) - self.phi * mp.exp(-t)

    def integral(self, power, low=-mp.inf, high=mp.inf):
        edges = sorted({min(max(edge, low), high) for edge in self.edges})
        top = self.top + power * self.centre  # mp.quad stops on an absolute error
        kernel = lambda t: mp.exp(self.log_kernel(t) + power * t - top)  # noqa: E731
        return mp.exp(power * self.centre) * mp.quad(kernel, edges, method="gauss-legendre", maxdegree=4)


@pytest.mark.parametrize(("nu", "omega", "phi"), CORNERS)
def test_corners_of_the_range_against_mpmath(nu, omega, phi):
    law = ob.GIG(nu=nu, omega=omega, phi=phi)
    with mp.workdps(40):
        exact = Precise(nu, omega, phi)
        mean, second, root = (exact.integral(power) / exact.area for power in (1, 2, -0.5))
        low, high = float(law.ppf(1e-9)), float(law.isf(1e-9))
        log_normalizer = exact.top + mp.log(exact.area)
        expected = [
            log_normalizer,
            mean,
            mp.sqrt(second - mean**2),
            root,
            exact.integral(0, high=mp.log(low)) / exact.area,
            exact.integral(0, low=mp.log(high)) / exact.area,
            mp.exp(exact.log_kernel(mp.log(high)) - log_normalizer) / high,
        ]
    found = [law.log_normalizer(), law.mean(), law.std(), law.moment(-0.5), law.cdf(low), law.sf(high), law.pdf(high)]
    assert found == pytest.approx([float(value) for value in expected], **EXACT)
    assert found[4:6] == pytest.approx([1e-9, 1e-9], **EXACT)


@pytest.mark.parametrize(
    ("law", "peer"),
    [
        (ob.GIG(nu=2.5, omega=3, phi=0), stats.gamma(3.5, scale=1 / 3)),
        (ob.GIG(nu=-0.9, omega=3, phi=0), stats.gamma(0.1, scale=1 / 3)),
        (ob.GIG(nu=-4.5, omega=0, phi=2), stats.invgamma(3.5, scale=2)),
    ],
)
def test_limits(law, peer):
    levels = np.array([1e-12, 0.01, 0.5, 0.9])
    assert law.ppf(levels) == pytest.approx(peer.ppf(levels), **EXACT)
    assert (law.mean(), law.var(), law.moment(3)) == pytest.approx((peer.mean(), peer.var(), peer.moment(3)), **EXACT)


def test_divergent_moments_are_infinite():
    law = ob.InverseGamma(shape=1.5, scale=1)
    assert (law.mean(), law.var(), ob.Gamma(shape=1, scale=1).moment(-1)) == (pytest.approx(2), math.inf, math.inf)


def test_mode_is_the_peak_and_its_approximation_is_not_halved():
    for nu in (-400, 400):
        law = ob.GIG(nu=nu, omega=20, phi=30)
        assert law.logpdf(law.mode()) > law.logpdf(law.mode() * np.array([0.99999, 1.00001])).max()
        assert law.approximate_mode() == pytest.approx(law.mode(), rel=5e-3)


@pytest.mark.parametrize(
    ("nu", "omega", "phi"), [(8.4, 21.8, 2.8), (-1, 1e-8, 1e-8), (-1.5, 1e-6, 1e-8), (1e7, 1e9, 1e-8)]
)
def test_draws_follow_the_law(nu, omega, phi):
    law = ob.GIG(nu=nu, omega=omega, phi=phi)
    draws = law.rvs((4, 5000), random_state=0)
    assert_draws_match({"x": draws}, {"x": law})
    assert law.rvs(100, random_state=0) == pytest.approx(draws[0, :100], **EXACT)  # exact inversion against the spline


@pytest.mark.parametrize(
    ("nu", "omega", "phi", "message"),
    [
        (-1, 1, 0, "improper"),
        (-1, 0, 1, "improper"),
        (1, 0, 0, "improper"),
        (1, -1, 1, "omega"),
        (math.nan, 1, 1, "nu"),
    ],
)
def test_invalid_parameters(nu, omega, phi, message):
    with pytest.raises(ob.InputError, match=message):
        ob.GIG(nu=nu, omega=omega, phi=phi)
