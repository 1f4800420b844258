"""Generated models of any size, for examples, tests and benchmarks.

``n`` is the number of states; models on a mesh round it to the nearest size that fits.
"""

from .circuits import ladder, rlc_grid
from .mechanics import mass_spring_chain
from .paper import example_1, example_2
from .transport import convection_diffusion, heat_2d, heat_3d

__all__ = [
    "convection_diffusion",
    "example_1",
    "example_2",
    "heat_2d",
    "heat_3d",
    "ladder",
    "mass_spring_chain",
    "rlc_grid",
]
