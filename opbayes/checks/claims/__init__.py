"""The posterior under test, whether ours or one that the user brings."""

from opbayes.checks.claims.claim import Claim, ClaimedLaw
from opbayes.checks.claims.sampled import JointPosterior
from opbayes.checks.claims.stated import Stated, read_laws

__all__ = ["Claim", "ClaimedLaw", "JointPosterior", "Stated", "read_laws"]
