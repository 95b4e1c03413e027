"""The model file: its schema, its way to a Bank, drafts and the starter."""

from opbayes.modelfile.draft import draft_model
from opbayes.modelfile.loading import load_model
from opbayes.modelfile.starter import write_starter

__all__ = ["draft_model", "load_model", "write_starter"]
