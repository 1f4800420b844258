"""Dense linear algebra for projected and reduced models; never sees the full one."""

from .balancing import Balancing
from .descriptor import Descriptor, SpectralForm
from .fitting import mirrored, refitted
from .sampling import band_samples, find_peak, fine_samples, quadrature
from .statespace import StateSpace, gains
from .triangular import compressed

__all__ = [
    "Balancing",
    "Descriptor",
    "SpectralForm",
    "StateSpace",
    "band_samples",
    "compressed",
    "find_peak",
    "fine_samples",
    "gains",
    "mirrored",
    "quadrature",
    "refitted",
]
