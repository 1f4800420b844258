"""Products with a model's matrices, and shifted solves; the owner of all factorisations."""

from ..backends.floating import LAST_DIGITS, TINY, ULPS
from .base import (
    EPS,
    OVERHEAD,
    SINGULAR,
    Hermitian,
    Pencil,
    Shift,
    Solve,
    plain,
)
from .cluster import Cluster, Shared
from .counting import fewest_poles_in_disc
from .functions import FunctionPencil
from .growth import Growth, find_growth
from .linearised import linearised
from .matrix import MatrixPencil
from .models import first_order, make_pencil, require_room_for_ports
from .modes import lowest_modes
from .reciprocal import ReciprocalNetwork, reciprocal_network
from .rescaling import in_good_units
from .resources import GIB, Resources
from .response import refined_response
from .splitting import SPLIT_GAIN
from .static import Static, require_static, static_solution
