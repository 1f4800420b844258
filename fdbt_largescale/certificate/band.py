"""The error of any reduced model in a band: ‖G - G_r‖ ≤ ‖Ĝ - G_r‖ + ‖G - Ĝ‖ + rounding.

The first term is computed, since both models are small. The surrogate's poles show where the narrow
resonances are, which no fixed grid could. ``surrogate.py`` gives the other two terms.
"""

from collections.abc import Sequence
from dataclasses import InitVar, dataclass, fields
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..arguments import Edges
from ..dense.band import Response
from ..dense.descriptor import Descriptor
from ..dense.norms import gains
from ..dense.scaling import Scaling
from ..dense.spectral import SpectralForm
from ..dense.triangular import CHUNK
from ..surrogate.loop import Refinement
from ..surrogate.poles import PHASE_STEP
from ..surrogate.rounding import SAFETY
from ..surrogate.sampled import SampledSurrogate
from .estimate import solve_near
from .surrogate import CheckedSurrogate, check_surrogate


@dataclass(frozen=True)
class BandError:
    """The largest ‖G(jω) - G_r(jω)‖₂ in a band, as :func:`band_error` returns it.

    Examples
    --------
    >>> fdbt.BandError(value=0.5, omega=10.0, peak=2.0).relative
    0.25
    """

    value: float
    """The error, from a solve on the full model."""
    omega: float
    """The frequency at which it is largest, in rad/s."""
    peak: float
    """The largest ‖G(jω)‖₂ in the band."""
    bound: float = np.inf
    """What the error does not exceed in the band, outside the ``excluded`` intervals."""
    is_proved: bool = False
    """False if ``bound`` rests on an estimate, checked by solves. A proof is evaluated on a grid
    that resolves the poles, and takes rounding to first order; it is no interval arithmetic."""
    pointwise: float = np.nan
    """The largest error in relation to the gain at the same frequency."""
    if TYPE_CHECKING:
        excluded: Sequence[Edges] = ()
    else:
        # It is no field, so that programs which unpack the six fields keep working.
        excluded: InitVar[Sequence[Edges]] = ()
        """The intervals ``(low, high)``, in rad/s, in which none of these figures holds. They lie
        around poles and zeros that are on the imaginary axis to rounding."""

        def __post_init__(self, excluded: Sequence[Edges]) -> None:
            object.__setattr__(self, "excluded", list(excluded))

    def __repr__(self) -> str:
        names = [*(x.name for x in fields(self)), "excluded"]
        return f"BandError({', '.join(f'{name}={getattr(self, name)!r}' for name in names)})"

    @property
    def relative(self) -> float:
        """The error as a share of the peak gain."""
        if self.peak:
            return self.value / self.peak
        return np.inf if self.value else 0.0


def check_for_model(
    sampled: SampledSurrogate,
    model: Response,
    share: float,
    prove: bool = True,
    least: float = 0.0,
    tolerated: float = 0.0,
) -> Refinement | CheckedSurrogate:
    """Accept the surrogate if its own error is within a share of this model's, or of ``least``."""
    # A model with a pole on the axis errs without limit, until the surrogate has it too.
    reference = max(min(sampled.distance_on_grid(model), sampled.gains.max()), least)
    check = partial(check_surrogate, sampled, share=share, prove=prove, tolerated=tolerated)
    checked = check(reference)
    if isinstance(checked, Refinement) or checked.is_proved or not prove:
        return checked
    worst = sampled.distance(model)
    return check(worst.value, also_at=worst.omega)


def certify(
    checked: CheckedSurrogate, model: Response, matrices: Descriptor, measure: bool = False
) -> BandError:
    """Return the error and the bound of a model, given in a spectral form and as its matrices.

    With ``measure``, the error comes from a solve on the full model even where a proof needs none.
    """
    sampled = checked.sampled
    worst = sampled.distance(model)
    if measure or not checked.is_proved:
        value = measured_error(sampled, model, matrices)
    else:
        at = np.array([worst.omega])
        values = sampled.surrogate.model.response(1j * at)
        value = error_at(values, matrices, 1j * at, sampled.scaling)
    unexplained = abs(value - worst.value) - checked.error if value < np.inf else np.inf
    rounding = reduced_rounding(sampled, model, matrices)
    bound = worst.ceiling + checked.error + SAFETY * max(unexplained, rounding)
    return BandError(value, worst.omega, sampled.peak, bound, checked.is_proved)


def reduced_rounding(sampled: SampledSurrogate, model: Response, matrices: Descriptor) -> float:
    """Return what rounding in a reduced model itself adds to its error in the band.

    Distances are computed from its spectral form, and users get its matrices. The two differ by the
    rounding of an eigensolver, and whoever solves with the matrices adds some of their own.
    """
    if not len(matrices.A):
        return 0.0
    if isinstance(model, SpectralForm) and model.model is matrices:
        form = model
    else:
        form = SpectralForm.of(matrices, sampled.shift)
    poles = (
        model.poles if sampled.scaling is None else np.append(model.poles, sampled.scaling.poles)
    )
    frequencies = sampled.band.samples(poles, 2 * PHASE_STEP, excluded=sampled.excluded)
    parts = np.array_split(frequencies, 1 + len(frequencies) * matrices.B.size // CHUNK)
    found = [sampled.mismatch(form, w, model.response(1j * w)) for w in parts if len(w)]
    return float(np.hstack(found).sum(axis=0).max())


def measured_error(sampled: SampledSurrogate, model: Response, matrices: Descriptor) -> float:
    """Return a model's error by a solve on the full model, where the surrogate shows it largest."""
    at, values = solve_near(sampled, sampled.distance(model).omega)
    return error_at(values, matrices, 1j * at, sampled.scaling)


def error_at(
    full: np.ndarray, rom: Descriptor, points: np.ndarray, scaling: Scaling | None = None
) -> float:
    """Return the largest error at the points, by direct solves on the reduced model."""
    try:
        errors = full - rom.response(points)
    except np.linalg.LinAlgError:
        return np.inf  # The reduced model has a pole right there.
    return float((gains(errors) if scaling is None else scaling.sizes(errors, points.imag)).max())
