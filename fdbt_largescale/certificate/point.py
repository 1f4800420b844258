"""The error at a single frequency, where one solve on the full model leaves only rounding."""

from functools import cached_property

import numpy as np

from ..pencil import Pencil, Solve
from ..pencil.blocks import inner, norms
from ..small import Descriptor, Response, gains
from ..surrogate import SAFETY
from .band import error_at
from .coercivity import coercivity


class PointCertificate:
    """Offers what :class:`Certificate` does, without a surrogate."""

    def __init__(self, pencil: Pencil, omega: float) -> None:
        self._pencil, self._omega, self.points = pencil, omega, np.array([1j * omega])
        [weights], is_passing = (
            pencil.output_weights(self.points),
            not pencil.is_factorised(1j * omega),
        )
        outputs = pencil.C_adjoint @ (weights if weights.imag.any() else weights.real)
        requests = Solve(1j * omega, pencil.B), Solve(1j * omega, outputs, True)
        x, y = map(pencil.refined, requests, pencil.solve(requests))
        pencil.release([1j * omega] * is_passing)
        self.values = (inner([outputs], x) + pencil.D)[None]
        self.peak = float(gains(self.values)[0])
        lengths = np.linalg.norm(norms(x)) * np.linalg.norm(norms(y))
        self.gap = SAFETY * float(
            pencil.rounding(np.abs(self.points))[0] * lengths + 1e-15 * self.peak
        )

    @cached_property
    def is_proved(self) -> bool:
        """Only in the classes of the band's proof is it known that the solve is well-posed."""
        return coercivity(self._pencil, self._omega, self._omega, None) is not None

    def allowance(self, model: Response, figure: float, share: float) -> float:
        return self.gap + SAFETY * float(gains(self.values - model.response(self.points))[0])

    def advice(self, tol: float) -> str:
        return f"Rounding alone may change the response by {self.gap:.2g}. Loosen the tolerance"

    def spot_check(self, rom: Descriptor) -> float:
        return error_at(self.values, rom, self.points)

    def bound(self, rom: Descriptor) -> float:
        """Rounding in a reduced model grows with its condition, so it is taken as a share."""
        return self.spot_check(rom) * (1 + 1e-6) + self.gap
