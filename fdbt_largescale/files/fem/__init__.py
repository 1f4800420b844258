"""Mass, damping and stiffness matrices as FEM programs export them.

The readers for Nastran and Harwell-Boeing are our own, because pyNastran needs NumPy 1, and SciPy's
reader takes no symmetric matrix.
"""

from .ansys import is_full_file, read_full, read_mapping
from .dmig import is_dmig, read_dmig
from .entries import Entries, labels
from .family import family, mapping_of, matrix_file, roles_by_name, stiffness_file
from .harwell import is_harwell, read_harwell
from .nodes import FAULTY_CELL, read_nodes
from .op4 import is_binary_op4, is_text_op4, read_binary_op4, read_text_op4
from .structure import MissingPortsError, StructureOptions, structure_matrices
from .triplets import is_triplets, read_triplets
