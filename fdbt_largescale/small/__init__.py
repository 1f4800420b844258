"""Dense linear algebra for projected and reduced models; never sees the full one."""

from .balancing import Balancing
from .descriptor import Descriptor
from .fitting import mirrored, refitted, state_map
from .focus import Focus, Response
from .parts import Parts, beyond_axis, near_any
from .sampling import Peak, quadrature
from .spectral import SpectralForm
from .statespace import StateSpace, gains
from .triangular import cholesky_factor, compressed

__all__ = [
    "Balancing",
    "Descriptor",
    "Focus",
    "Parts",
    "Peak",
    "Response",
    "SpectralForm",
    "StateSpace",
    "beyond_axis",
    "cholesky_factor",
    "compressed",
    "gains",
    "mirrored",
    "near_any",
    "quadrature",
    "refitted",
    "state_map",
]
