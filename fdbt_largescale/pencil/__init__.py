"""Products with a model's matrices, and shifted solves; the owner of all factorisations."""

from .base import Hermitian, Pencil, Shift, Solve, plain
from .cluster import Cluster, Shared
from .growth import Growth, find_growth
from .linearised import linearised
from .matrix import MatrixPencil
from .models import first_order, make_pencil
from .rescaling import in_good_units
from .resources import Resources

__all__ = [
    "Cluster",
    "Growth",
    "Hermitian",
    "MatrixPencil",
    "Pencil",
    "Resources",
    "Shared",
    "Shift",
    "Solve",
    "find_growth",
    "first_order",
    "in_good_units",
    "linearised",
    "make_pencil",
    "plain",
]
