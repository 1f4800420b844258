"""Products with a model's matrices, and shifted solves; the owner of all factorisations."""

from .base import SINGULAR, Hermitian, Pencil, Shift, Solve, plain
from .cluster import Cluster, Shared
from .growth import Growth, find_growth
from .linearised import linearised
from .matrix import MatrixPencil
from .models import first_order, make_pencil, require_room_for_ports
from .rescaling import in_good_units
from .resources import Resources
from .static import Static, require_static, static_solution

__all__ = [
    "SINGULAR",
    "Cluster",
    "Growth",
    "Hermitian",
    "MatrixPencil",
    "Pencil",
    "Resources",
    "Shared",
    "Shift",
    "Solve",
    "Static",
    "find_growth",
    "first_order",
    "in_good_units",
    "linearised",
    "make_pencil",
    "plain",
    "require_room_for_ports",
    "require_static",
    "static_solution",
]
