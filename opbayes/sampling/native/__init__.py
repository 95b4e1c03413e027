"""Machine code for NUTS, straight from a PyMC model's graph.

nutpie's own route, through Numba, takes many seconds a model, and a direct translation to LLVM about one. The density
and its gradient are still PyMC's. A graph outside the translated subset raises `Unsupported`.
"""

from opbayes.sampling.native.compiled import Bound, NativeModel
from opbayes.sampling.native.scalars import Unsupported

__all__ = ["Bound", "NativeModel", "Unsupported"]
