"""How accurate a surrogate has to be for a tolerance or for an order, and growing it that far."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arguments import Edges, positive_number
from ..certificate.surrogate import CheckedSurrogate, check_surrogate
from ..dense.band import Band
from ..surrogate.exclusion import RESOLUTION
from ..surrogate.loop import Refinement, grow
from ..surrogate.run import Run
from ..surrogate.sampled import SampledSurrogate
from ..surrogate.unstable import PoleSearch
from .refit import TYPICAL_EXCESS, least_error

SURROGATE_SHARE = 0.02
"""Of the tolerance, what the surrogate's own error may use up."""
AMPLE = 1e-8
"""The relative error below which a given order does not drive the surrogate on."""
LATITUDE = 10
"""With no tolerance to keep, the surrogate may have this many times its usual share."""


class Tolerance(NamedTuple):
    """Both are to be met; one that is not given is infinite."""

    absolute: float = np.inf
    relative: float = np.inf

    @classmethod
    def of(cls, tol: float | None, rtol: float | None) -> "Tolerance":
        """Check the user's arguments."""
        given = {"tol": tol, "rtol": rtol}.items()
        return cls(*(np.inf if x is None else positive_number(name, x) for name, x in given))

    @property
    def is_given(self) -> bool:
        return min(self) < np.inf

    def band(self, bands: Iterable[Edges], real: bool, pointwise: bool) -> Band:
        """Return the union of the bands, with errors measured as this tolerance needs them."""
        band = replace(Band.union(bands, real), pointwise=pointwise or None)
        if not self.is_given:
            return band
        if self.relative == np.inf:
            cap = RESOLUTION * self.absolute / band.resolution
            return replace(band, clearance=0.0, pointwise=False, cap=cap)
        resolution, cap = RESOLUTION * self.relative, self.absolute / self.relative
        return replace(band, clearance=0.0, resolution=resolution, cap=cap)

    def at(self, sampled: SampledSurrogate, exactly: bool = True) -> float:
        """Return it in the unit of these samples, with the peak gain exact or from the grid."""
        if sampled.scaling is not None:
            return self.relative
        if self.relative == np.inf:
            return self.absolute
        peak = sampled.peak if exactly else sampled.gains.max()
        return min(self.absolute, self.relative * peak)

    def left_by(self, checked: CheckedSurrogate) -> float:
        """Return what is left of the tolerance for the reduced model.

        The surrogate's full share is always set aside, so that the order does not depend on how far
        the last round has overshot.
        """
        tol = self.at(checked.sampled)
        return tol - max(checked.error, SURROGATE_SHARE * tol)


def surrogate_for_tolerance(
    run: Run,
    band: Band,
    tolerance: Tolerance,
    search: PoleSearch | None = None,
    counts_modes: bool = False,
) -> CheckedSurrogate:
    """Grow a surrogate that errs by a small share of the tolerance, and has the poles to keep.

    Without ``counts_modes``, the caller has to certify its model, as ``check_surrogate`` explains.
    """

    def error_function(sampled: SampledSurrogate) -> Refinement | CheckedSurrogate:
        tol = tolerance.at(sampled, exactly=False)
        checked = check_surrogate(sampled, tol, SURROGATE_SHARE, counts_modes=counts_modes)
        return _with_all_poles(checked, search)

    return grow(run, band, error_function)


def surrogate_for_order(
    run: Run, band: Band, order: int, search: PoleSearch | None, prove: bool
) -> CheckedSurrogate:
    """Grow a surrogate that is accurate beside the error that this order will have."""
    reference = np.inf

    def error_function(sampled: SampledSurrogate) -> Refinement | CheckedSurrogate:
        nonlocal reference
        # The singular values are computed only when the surrogate may be good enough.
        if sampled.estimate <= SURROGATE_SHARE * reference + sampled.noise:
            least = least_error(sampled, order, sampled.estimate)
            gain = np.median(sampled.gains) if sampled.is_unbounded else sampled.gains.max()
            reference = LATITUDE * max(TYPICAL_EXCESS * least, AMPLE * gain)
        checked = check_surrogate(sampled, reference, SURROGATE_SHARE, prove, counts_modes=False)
        return _with_all_poles(checked, search)

    return grow(run, band, error_function)


def _with_all_poles(
    checked: Refinement | CheckedSurrogate, search: PoleSearch | None
) -> Refinement | CheckedSurrogate:
    if isinstance(checked, Refinement) or search is None:
        return checked
    sampled = checked.sampled
    chosen = sampled.axis_poles.to_keep(stable=False) & ~sampled.resonances
    shifts = search.shifts(
        sampled.form.poles[chosen], sampled.ritz_residuals[chosen], sampled.earlier_poles
    )
    return Refinement(shifts=shifts) if shifts else checked
