"""The posterior under test, whether ours or one that the user brings."""

from opbayes.checks.claims.claim import Claim, Entry
from opbayes.checks.claims.reading import Stated, read_laws
from opbayes.checks.claims.sampled import JointPosterior

__all__ = ["Claim", "Entry", "JointPosterior", "Stated", "read_laws"]
