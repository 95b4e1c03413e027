"""A mixture of heavy-tailed laws to draw importance samples from, fitted to weighted points."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from opbayes.domains import Array

SLOTS = 32
"""Each component takes whole runs of a Sobol sequence, of this part of it. A run is evenly spread by itself."""

_EM_STEPS = 8


@dataclass(frozen=True)
class Proposal:
    """Component k is centres[k] + roots[k] @ independent Student t variables with 4 degrees of freedom."""

    shares: Array
    centres: Array
    roots: Array

    @classmethod
    def fitted(cls, t: Array, weights: Array, count: int, share: float = 1.0) -> Proposal:
        """By EM steps from `count` groups (Cappé and others 2008). Each starts as half of the widest before it."""
        owned, dimensions = weights[None], t.shape[1]
        for step in range(count + _EM_STEPS * (count > 1)):
            shares = owned.sum(axis=1)
            centres = owned @ t / shares[:, None]
            offsets = t - centres[:, None]
            covariances = (offsets * owned[..., None]).swapaxes(1, 2) @ offsets / shares[:, None, None]
            # One point's worth of the groups' mean variance keeps a small group from collapsing.
            blend = ((owned**2).sum(axis=1) / shares**2)[:, None, None] + 1e-9
            covariances += blend * np.diag(shares @ covariances.diagonal(axis1=1, axis2=2) + 1e-30)
            roots = np.linalg.cholesky(covariances)
            if step < count - 1:
                units = np.sqrt(weights @ (t - weights @ t) ** 2) + 1e-15
                sizes, directions = np.linalg.eigh(covariances / np.outer(units, units))
                widest = np.argmax(shares * sizes[:, -1])
                half = owned[widest] * special.expit(20 * offsets[widest] / units @ directions[widest, :, -1])
                owned = np.vstack([np.delete(owned, widest, axis=0), half, owned[widest] - half])
            elif count > 1:
                owned = weights * special.softmax(cls(shares, centres, 0.8 * roots).log_densities(t), axis=0)
            owned = owned[owned.sum(axis=1) > 1e-4]
        # Every group gets a slot, however light. Wide tails cost little in few dimensions.
        slots = 1 + np.diff(np.round(np.append(0, np.cumsum(shares / shares.sum())) * (share * SLOTS - shares.size)))
        return cls(slots / SLOTS, centres, min(0.8 + 1.6 / dimensions, 1.2) * roots)

    def __add__(self, other: Proposal) -> Proposal:
        return Proposal(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def at(self, uniforms: Array) -> Array:
        """Points by replicate, point and dimension. Those past the components' shares stay uniform."""
        t, ends = uniforms.copy(), np.round(np.append(0, np.cumsum(self.shares)) * uniforms.shape[1]).astype(int)
        for start, stop, centre, root in zip(ends, ends[1:], self.centres, self.roots, strict=False):
            t[:, start:stop] = centre + _student(uniforms[:, start:stop]) @ root.T
        return t

    def log_densities(self, t: Array) -> Array:
        """log(share × density), by component and point."""
        found = []
        for share, centre, root in zip(self.shares, self.centres, self.roots, strict=True):
            height = math.log(share) + t.shape[1] * math.log(3 / 8) - np.log(root.diagonal()).sum()
            found.append(height - 2.5 * np.log1p(((t - centre) @ np.linalg.inv(root).T) ** 2 / 4).sum(axis=1))
        return np.array(found)


def _student(p: Array) -> Array:
    """The quantile of t with 4 degrees of freedom, in closed form (Shaw 2006)."""
    root = 2 * np.sqrt(p * (1 - p))
    return np.copysign(2 * np.sqrt(np.maximum(np.cos(np.arccos(root) / 3) / root - 1, 0)), p - 0.5)
