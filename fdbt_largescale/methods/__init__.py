"""Small system in, smaller system out: one file per method, and the search among them."""

from .base import Method, Truncation
from .congruence import Samples, congruence, driven, has_static_gain
from .interval import Interval
from .limited import Limited, ModifiedLimited
from .perturbation import Perturbation
from .ranking import Ranking, energy_matrix, energy_norms, has_real_basis
from .search import DEFAULT_METHOD, Approximation, Target, smallest
from .selection import alternatives, runners_up, select
from .single_frequency import SingleFrequency, epsilon_limit
from .snapshots import expansion_point, snapshot_truncation, with_fewer_states
from .weighted import Weighted
