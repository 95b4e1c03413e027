"""The two public functions on saved results."""

from opbayes.storage.opening import load_results
from opbayes.storage.saving import save_results

__all__ = ["load_results", "save_results"]
