"""Dense linear algebra for projected and reduced models; never sees the full one."""

from .axis import AxisPoles, nilpotent
from .balancing import RANK_TOLERANCE, Balancing
from .band import GENERIC_SHARE, WIDE, Response, WeightedBand
from .descriptor import Descriptor
from .excluded import ExcludedIntervals
from .fitting import (
    lawson_weights,
    least_squares,
    mirrored,
    moved,
    poles_on_an_arc,
    refitted,
    with_more_poles,
)
from .mismatch import mismatch
from .modal import proportional_form
from .norms import estimated_gains, gains
from .parts import Parts
from .passivity import Violation, violations
from .pointwise import PointwiseScaling
from .sampling import Peak, quadrature
from .scaling import Scaling, directional_errors
from .spectral import GAP, INFINITE_POLE, NULL, SpectralForm, below_a_gap
from .statespace import StateSpace
from .structured import Structured, hermitian_part
from .time import Band, TimeBase, Tustin
from .triangular import cholesky_factor, compressed
