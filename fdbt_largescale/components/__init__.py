"""A model as a component: its ports' own unknowns, and an interior that can be reduced."""

from .condensation import Condensation, condensed, is_symmetric
from .interface import Interface
from .partition import Partition, partitioned
from .scaling import DirectionalScaling
