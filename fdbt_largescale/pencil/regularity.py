"""Pencils that are singular for every s, though rounding lets them be factorised.

A magnetic vector potential without a gauge gives one. Its response is still well defined, provided
that the inputs do not drive the undetermined directions and the outputs do not see them.
"""

import numpy as np

from ..backends.floating import GENERIC
from ..errors import SingularShiftError
from .base import SINGULAR, Pencil, Solve, singular_pencil
from .blocks import norms


def is_singular(pencil: Pencil, known: complex) -> bool:
    """Return whether Z(s) is singular to rounding for every s, and the ports do not notice.

    Raises InvalidModelError if they do. The pencil has been factorised at the ``known`` shift.
    """
    if not SINGULAR < pencil.condition(known) < np.inf:
        return False
    # A regular pencil can be as ill-conditioned far above its poles, or far below, but not at both.
    for shift in GENERIC.real * pencil.scale, GENERIC.real * pencil.rate:
        with pencil.briefly_factorised([shift]):
            try:
                sides = pencil.solve([Solve(shift, pencil.ports(x), x) for x in (False, True)])
            except SingularShiftError:
                return False  # The first solve in the band will show whether the shift is to blame.
        if not pencil.condition(shift) > SINGULAR:
            return False
    # At the last of those shifts, huge states show that a port drives a null vector, or sees one.
    size = np.polyval(pencil.norms[::-1], shift)
    for states, ports in zip(sides, pencil.port_norms, strict=True):
        if (size * norms(states) > SINGULAR * ports).any():
            raise singular_pencil()
    return True
