"""Generated models of any size, for examples, tests and benchmarks.

``n`` is the number of states; models on a mesh round it to the nearest size that fits.
"""

from .circuits import ladder, rlc_grid
from .mechanics import mass_spring_chain
from .netlists import coupled_bus, pdn, power_grid
from .packages import power_module
from .paper import example_1, example_2
from .structures import band_of_modes, steel_block, steel_bracket, with_parameters
from .transport import convection_diffusion, heat_2d, heat_3d, thermal_block

__all__ = [
    "band_of_modes",
    "convection_diffusion",
    "coupled_bus",
    "example_1",
    "example_2",
    "heat_2d",
    "heat_3d",
    "ladder",
    "mass_spring_chain",
    "pdn",
    "power_grid",
    "power_module",
    "rlc_grid",
    "steel_block",
    "steel_bracket",
    "thermal_block",
    "with_parameters",
]
