"""The surrogate as G(s) = kept(s) + s L + rest(s), for a reduction in a band.

The kept poles and L are the full model's, and every reduced model takes them over. The rest only
has to be right in the band, so its poles are never looked at: they may be spurious, or infinite.
"""

from dataclasses import dataclass

import numpy as np

from ..errors import NotConvergedError
from ..methods import Truncation, expansion_point, snapshot_truncation
from ..small import Parts, SpectralForm, StateSpace, WeightedBand, gains
from ..surrogate import INSEPARABLE, SampledSurrogate, kept_apart

FAR = 1e7
"""With a singular E, poles this many scales away may be infinite ones that rounding has moved."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    band: WeightedBand
    kept: StateSpace
    linear: tuple[np.ndarray, np.ndarray]
    """The factors of L."""
    rest: SpectralForm
    """The rest plus s L."""
    leaks: int
    """How many of the kept poles are stable, and kept only because they are too slow to be mixed
    with the others."""
    has_regular_E: bool

    @classmethod
    def of(
        cls, sampled: SampledSurrogate, sparing: bool, keeps_dc: bool = False
    ) -> "Decomposition":
        """If ``sparing``, no pole is kept but those on the axis in the band."""
        axis, surrogate, growth = sampled.axis_poles, sampled.surrogate, sampled.surrogate.growth
        kept = sampled.confirmed & (axis.in_range if sparing else sampled.special_poles(False))
        # No fit could stand in for a pole in the band that the response shows, confirmed or not.
        kept |= axis.in_range & sampled.is_unbounded
        leaks = sampled.slow_poles & ~axis.beyond & (sampled.is_unbounded or keeps_dc)
        leaks &= surrogate.pencil.degree == 1
        try:
            part, rest = kept_apart(sampled, kept | leaks)
        except np.linalg.LinAlgError:
            raise NotConvergedError(INSEPARABLE) from None
        zero = np.zeros(sampled.form.model.D.shape)
        linear = zero[:, :0], zero[:0]
        if growth is not None and growth.linear is not None:
            linear = growth.factors(growth.linear)
        return cls(sampled.band, part, linear, rest, int(leaks.sum()), growth is None)

    def reducible(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the response of the rest."""
        points = 1j * frequencies
        return self.rest.response(points) - points[:, None, None] * np.matmul(*self.linear)

    def reducible_static(self, gain: np.ndarray) -> np.ndarray:
        """Return what the rest must give at zero, if the whole is to give this."""
        zero = np.zeros(1)
        # Beside the gain of a leak, the difference would have no digits left.
        return (self.reducible(zero) if self.leaks else gain - self.kept.response(zero))[0]

    def truncation(self, frequencies: np.ndarray, scales: np.ndarray, tol: float) -> Truncation:
        """Return the frequency-limited truncation of the rest, from samples at the frequencies."""
        rho, (left, right) = expansion_point(self.band), self.linear
        system = self.rest.reciprocal(rho)
        if rank := len(right):  # s L = ρ L + L / z
            system += StateSpace(np.zeros((rank, rank)), right, -left, -rho * left @ right)
        return snapshot_truncation(self._with(system), self.band, rho, frequencies, scales, tol)

    def finite_part(self, frequencies: np.ndarray, stable: bool) -> Parts | None:
        """Return the rest in standard form, for the methods that need one; None if that fails.

        Infinite poles, and unstable ones if it is to be ``stable``, give way to a constant. How
        good that is shows when a method's model is measured.
        """
        poles = self.rest.poles
        chosen = (np.abs(poles) < FAR * self.band.scale) | self.has_regular_E
        try:
            part, _ = self.rest.split(chosen & ((poles.real < 0) | (not stable)))
            system, *_ = part.standard_form()
            wanted = self.reducible(frequencies)
            differences = wanted - system.response(1j * frequencies)
        except np.linalg.LinAlgError:
            return None
        sizes = gains(wanted)
        weights = 1 / np.maximum(sizes, np.median(sizes) or 1.0) ** 2
        D = np.average(differences, axis=0, weights=weights)
        return self._with(system.with_ports(D=D.real if self.band.is_real else D))

    def _with(self, dynamic: StateSpace) -> Parts:
        return Parts(dynamic, self.kept, self.linear, np.zeros(dynamic.D.shape), self.leaks)


def least_error(sampled: SampledSurrogate, order: int, accuracy: float) -> float:
    """Return, to this accuracy, the error against the surrogate that no model of an order beats."""
    frequencies, parts = sampled.fine_samples(), Decomposition.of(sampled, sparing=True)
    truncation = parts.truncation(frequencies, sampled.scales_at(frequencies), accuracy)
    return float(truncation.balancing.hsv[max(order - truncation.kept, 0) :].max(initial=0.0))
