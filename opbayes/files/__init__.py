"""Model files, the tables that they name, and saved results."""

from opbayes.files.draft import draft_model
from opbayes.files.model_file import load_model
from opbayes.files.register import Register, read_register
from opbayes.files.starter import write_starter

__all__ = ["Register", "draft_model", "load_model", "read_register", "write_starter"]
