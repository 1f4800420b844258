"""The error of a surrogate or of any reduced model, proved or estimated.

These functions read a surrogate and solve with the full model. They never change the basis, but
may return a ``Refinement``, on which the caller lets it grow.
"""

from .band import BandError, certify, check_for_model, error_at, measured_error
from .classes import why_estimated
from .messages import advice, described, excluded_in, own_intervals, warn_of_exclusions
from .point import PointCertificate
from .surrogate import CheckedSurrogate, check_surrogate
from .sweep import FEW_POINTS, Sweep, from_a_surrogate
