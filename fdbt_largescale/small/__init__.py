"""Dense linear algebra for projected and reduced models; never sees the full one."""

from .axis import AxisPoles, nilpotent, on_the_axis
from .balancing import Balancing
from .descriptor import Descriptor
from .fitting import mirrored, refitted, state_map
from .focus import WIDE, Focus, Response
from .gauge import Gauge
from .holes import Holes
from .parts import Parts
from .sampling import Peak, quadrature
from .spectral import SpectralForm
from .statespace import StateSpace, gains
from .triangular import cholesky_factor, compressed

__all__ = [
    "WIDE",
    "AxisPoles",
    "Balancing",
    "Descriptor",
    "Focus",
    "Gauge",
    "Holes",
    "Parts",
    "Peak",
    "Response",
    "SpectralForm",
    "StateSpace",
    "cholesky_factor",
    "compressed",
    "gains",
    "mirrored",
    "nilpotent",
    "on_the_axis",
    "quadrature",
    "refitted",
    "state_map",
]
