"""Model files. Nothing in a file is ever unpickled or evaluated."""

from .loading import load_model, load_with_notes, source_files
from .saving import check_fit, export_kind, output_files, save_model

__all__ = [
    "check_fit",
    "export_kind",
    "load_model",
    "load_with_notes",
    "output_files",
    "save_model",
    "source_files",
]
