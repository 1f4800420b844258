"""Dense linear algebra for projected and reduced models; never sees the full one."""

from .axis import AxisPoles, nilpotent, on_the_axis
from .balancing import Balancing
from .band import WIDE, Response, WeightedBand
from .blocks import uncoupled
from .descriptor import Descriptor
from .excluded import ExcludedIntervals
from .fitting import mirrored, moved, refitted, state_map
from .parts import Parts
from .passivity import Violation, violations
from .pointwise import PointwiseScaling
from .sampling import Peak, quadrature
from .spectral import GAP, SpectralForm, below_a_gap
from .statespace import StateSpace, gains
from .structured import Structured, hermitian_part
from .time import Band, TimeBase, Tustin
from .triangular import cholesky_factor, compressed
