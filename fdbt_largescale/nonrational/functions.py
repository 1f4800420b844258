"""What has to be known of a model's functions before they are used: their poles, and symmetry."""

from contextlib import suppress

import numpy as np

from ..errors import InvalidModelError
from ..models.nonrational import FrequencyDependentModel, function_fault
from .poles import UNDAMPED, aaa

SAME_VALUE, POLE_ACCURACY = 1e-12, 1e-10
NEARER, RISE = 1e-4, 100
"""A pole is confirmed if the function, at this share of the nearest sample's distance from it, has
risen by this factor."""


def require_no_poles(model: FrequencyDependentModel, w: np.ndarray) -> None:
    """Raise InvalidModelError if a function has a pole between these ascending samples."""
    top = np.abs(w).max()
    for k, values in enumerate(np.transpose([model.coefficients(1j * x) for x in w])):
        poles = aaa(w / top, values, POLE_ACCURACY)[0] * top
        for pole in poles[np.abs(poles.imag) < UNDAMPED * top].real:
            place = np.abs(w - pole).argmin()
            if w[0] < pole < w[-1]:
                near = model.coefficients(1j * (pole + NEARER * (w[place] - pole)))[k]
                if abs(near) > RISE * abs(values[place]):
                    raise function_fault(k, 1j * pole, "has a pole")


def is_real(model: FrequencyDependentModel, w: np.ndarray) -> bool:
    """Return whether the matrices are real, and each fₖ(s̄) is the conjugate of fₖ(s)."""
    if any(map(np.iscomplexobj, [*model.matrices, model.B, model.C, model.D])):
        return False
    with suppress(InvalidModelError):  # A table of measurements may have no negative frequencies.
        own, mirrored = (np.array([model.coefficients(1j * x) for x in side]) for side in (w, -w))
        return bool((np.abs(mirrored - own.conj()) <= SAME_VALUE * np.abs(own)).all())
    return False
