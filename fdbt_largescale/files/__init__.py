"""Model files. Nothing in a file is ever unpickled or evaluated."""

from .conversion import as_model, to_state_space
from .fem import MissingPortsError
from .loading import Loaded, load, load_model, load_with_notes, source_files
from .saving import output_files, save_model
from .simulators import check_fit, export_kind

__all__ = [
    "Loaded",
    "MissingPortsError",
    "as_model",
    "check_fit",
    "export_kind",
    "load",
    "load_model",
    "load_with_notes",
    "output_files",
    "save_model",
    "source_files",
    "to_state_space",
]
