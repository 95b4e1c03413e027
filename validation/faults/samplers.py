"""Faults in draws that come from elsewhere."""

from collections.abc import Iterator

import numpy as np

from opbayes.domains import Array
from opbayes.records import Json
from validation.faults.cases import POISSON, TRUNCATED, Fault

SHAPE = (4, 10_000)


def ratio_of_uniforms(law: Json, size: int, rng: np.random.Generator, *, as_printed: bool) -> Array:
    """Dagpunar's GIG sampler, from Appendix A of the paper, whose step 4 prints U/V for V/U."""
    nu, beta = law.nu, 2 * np.sqrt(law.omega * law.phi)
    mode = (nu + np.hypot(nu, beta)) / beta

    def log_root_density(y: Json) -> Json:
        return nu / 2 * np.log(y / mode) - beta / 4 * (y + 1 / y - mode - 1 / mode)

    cubic = [beta / 2, -(beta * mode / 2 + nu + 2), nu * mode - beta / 2, beta * mode / 2]
    turning = np.sort(np.roots(cubic).real)[1:]
    b, a = (turning - mode) * np.exp(log_root_density(turning))
    u, v = rng.random((2, 10 * size))
    y = mode + a * (u / v if as_printed else v / u) + b * (1 - v) / u
    u, y = u[y > 0], y[y > 0]
    return y[np.log(u) <= log_root_density(y)][:size] * np.sqrt(law.phi / law.omega)


def faults() -> Iterator[Fault]:
    rng, law = np.random.default_rng(0), POISSON.posterior["rate"]
    misprinted = ratio_of_uniforms(law, SHAPE[0] * SHAPE[1], rng, as_printed=True).reshape(SHAPE)
    yield Fault("The paper's misprinted sampler", "sampler", POISSON, draws={"rate": misprinted})
    short_tail = law.truncate(high=law.isf(0.002)).rvs(SHAPE, rng)
    yield Fault("The top 0.2% never visited", "sampler", POISSON, draws={"rate": short_tail})
    apart = {name: marginal.rvs(SHAPE, rng) for name, marginal in TRUNCATED.posterior.items()}
    yield Fault("μ and σ drawn independently", "sampler", TRUNCATED, draws=apart)
