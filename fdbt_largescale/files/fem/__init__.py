"""Mass, damping and stiffness matrices as FEM programs export them."""

from .ansys import is_full_file, read_full, read_mapping
from .dmig import is_dmig, read_dmig
from .entries import Entries
from .family import family, mapping_of, roles_by_name, stiffness_file
from .harwell import is_harwell, read_harwell
from .op4 import is_binary_op4, is_text_op4, read_binary_op4, read_text_op4
from .structure import MissingPortsError, StructureOptions, structure_matrices
from .triplets import is_triplets, read_triplets

__all__ = [
    "Entries",
    "MissingPortsError",
    "StructureOptions",
    "family",
    "is_binary_op4",
    "is_dmig",
    "is_full_file",
    "is_harwell",
    "is_text_op4",
    "is_triplets",
    "mapping_of",
    "read_binary_op4",
    "read_dmig",
    "read_full",
    "read_harwell",
    "read_mapping",
    "read_text_op4",
    "read_triplets",
    "roles_by_name",
    "stiffness_file",
    "structure_matrices",
]
