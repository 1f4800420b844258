"""The additive decomposition of a surrogate: G(s) = kept(s) + s L + rest(s).

The kept poles and L are the full model's, and every reduced model takes them over. A reduction in a
band needs the rest to be right in the band only, so its poles may be spurious or infinite.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..backends.floating import GENERIC
from ..dense.balancing import nilpotent
from ..dense.band import Band
from ..dense.fitting import Pin, moved
from ..dense.kernels import gains
from ..dense.spectral import SpectralForm
from ..dense.system import Parts, System
from ..errors import NotConvergedError
from ..pencil.growth import Growth
from ..surrogate.basis import DEPENDENT
from ..surrogate.goal import AbsoluteNorm
from ..surrogate.rounding import SAFETY, own_rounding
from ..surrogate.surrogate import Surrogate

INSEPARABLE = (
    "the stable poles of the projected model cannot be told from the others; the model may have an "
    "index above 2, or poles that are multiple and on the imaginary axis"
)
ABOVE_THE_SCATTER = 1e3
"""The factor by which a frequency lies above the poles that rounding has moved off zero."""


@dataclass(frozen=True, eq=False)
class Decomposition:
    """It holds small matrices only, so a result that keeps it keeps no factorisation alive."""

    band: Band
    kept: System
    rest: SpectralForm
    """The rest plus s L."""
    growth: Growth | None
    slow_stable: int
    """How many kept poles are stable, and only too slow to be mixed with the others."""

    @classmethod
    def of(cls, surrogate: Surrogate, kept: np.ndarray, slow_stable: int = 0) -> "Decomposition":
        """Set apart the poles that the mask ``kept`` chooses."""
        try:
            part, rest = surrogate.form.split(kept)
            exact = _exactly_on_the_axis(surrogate, part)
        except np.linalg.LinAlgError:
            raise NotConvergedError(INSEPARABLE) from None
        return cls(surrogate.band, exact, rest, surrogate.projection.problem.growth, slow_stable)

    @cached_property
    def linear(self) -> tuple[np.ndarray, np.ndarray]:
        """Two factors of L."""
        if self.growth is None or self.growth.linear is None:
            return self.kept.D[:, :0], self.kept.D[:0]
        return self.growth.factors()

    def reducible(self, frequencies: np.ndarray) -> np.ndarray:
        """Return the response of the rest."""
        points = 1j * frequencies
        values = self.rest.response(points)
        if len(self.linear[1]):
            values -= points[:, None, None] * np.matmul(*self.linear)
        return values

    def reducible_pin(self, pin: Pin) -> Pin:
        """Return what the rest must give at a point, if the whole is to give this."""
        if pin.point == np.inf:
            return pin
        point = np.array([pin.point], complex)
        # Beside the gain of a slow pole, the difference would have no digits left.
        if self.slow_stable and not pin.point:
            return pin._replace(value=self.reducible(np.zeros(1))[0])
        fixed = self.kept.response(point)[0] + pin.point * np.matmul(*self.linear)
        return pin._replace(value=pin.value - fixed)

    def reciprocal(self, rho: complex) -> Parts:
        """Return all parts, with the rest as a function of z = 1 / (s - ρ)."""
        system, (left, right) = self.rest.reciprocal(rho), self.linear
        if rank := len(right):  # s L = ρ L + L / z
            system += System.standard(np.zeros((rank, rank)), right, -left, -rho * left @ right)
        return Parts(system, self.kept, (left, right), np.zeros(system.D.shape), self.slow_stable)


def _exactly_on_the_axis(surrogate: Surrogate, kept: SpectralForm) -> System:
    """Return the kept part with its poles on the axis exactly, where they are so to rounding."""
    spectrum, band = surrogate.spectrum, surrogate.band
    parts = kept.split(spectrum.at_zero[spectrum.places_of(kept.poles)])
    at_zero, others = (part.standard_form()[0] for part in parts)
    if (
        others.is_modal
        and (is_marginal := spectrum.marginal[spectrum.places_of(others.poles)]).any()
    ):
        others = moved(others, -others.poles.real * is_marginal)
    if not at_zero.order:
        return others
    slowest = np.abs(spectrum.poles[~spectrum.at_zero]).min(initial=band.scale)
    rate = max(slowest, ABOVE_THE_SCATTER * np.abs(at_zero.poles).max())
    point = np.array([rate * GENERIC])
    rounding = SAFETY * own_rounding(surrogate.projection, band, point, AbsoluteNorm())
    [unseen] = rounding + DEPENDENT * gains(surrogate.form.response(point))
    return nilpotent(at_zero, rate, unseen) + others
