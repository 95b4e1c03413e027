"""Machine code for NUTS, straight from a PyMC model's graph.

nutpie's own route, through Numba, takes 10 to 40 seconds a model. Our models are scalars and sums over vectors, and
for that subset of PyTensor a direct translation to LLVM takes a fraction of a second. The density and its gradient
are still PyMC's. A graph outside the subset raises `Unsupported`, and then goes through Numba.
"""

from opbayes.sampling.native.compiled import NativeModel
from opbayes.sampling.native.scalars import Unsupported

__all__ = ["NativeModel", "Unsupported"]
