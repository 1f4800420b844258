"""What users are told about the limits of a bound."""

from ..errors import warn
from ..surrogate import SampledSurrogate

NOTABLE = 1e-3
"""The share of the band from which even an interval around an unseen pole is worth a warning."""


def warn_of_exclusions(sampled: SampledSurrogate) -> None:
    """Warn if errors have become pointwise unasked, or if they leave out part of the band."""
    notes, widest = [], sampled.excluded.radii.max(initial=0.0)
    if sampled.band.pointwise is None and sampled.scaling is not None:
        notes.append(
            "the gain is unbounded in the band, or nearly so, and therefore rtol refers to the "
            "gain at each frequency, as with pointwise=True"
        )
    if widest and (sampled.is_unbounded or widest > NOTABLE * sampled.band.scale):
        notes.append(f"no figure holds within {widest:.2g} rad/s of a pole on the axis")
    if notes:
        warn("; ".join(notes))


def advice(sampled: SampledSurrogate, tol: float) -> str:
    """Return why a tolerance has been missed, and the way out."""
    cause = f"Rounding alone may change the response by {sampled.noise:.2g}"
    if sampled.noise > tol / 2:
        cause += ", so double precision cannot decide whether the tolerance is met"
    elif (sensitivity := sampled.sensitivity()[1]) > tol:
        cause += f", and the last digit of the model's entries by {sensitivity:.2g}"
    if sampled.is_unbounded and sampled.scaling is None:
        return f"{cause}. The gain is unbounded: give reduce_band an rtol, or leave the pole out"
    return f"{cause}. Loosen the tolerance or narrow the band"
