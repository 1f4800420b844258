"""Products with A and E, and solves with sE - A; the owner of all factorisations."""

from .base import Pencil, Solve, plain
from .growth import Growth, find_growth
from .models import first_order, make_pencil
from .resources import Resources

__all__ = [
    "Growth",
    "Pencil",
    "Resources",
    "Solve",
    "find_growth",
    "first_order",
    "make_pencil",
    "plain",
]
