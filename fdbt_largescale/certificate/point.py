"""The error at a single frequency, where one solve on the full model leaves only rounding."""

from functools import cached_property

import numpy as np

from ..backends.floating import LAST_DIGITS
from ..dense.kernels import gains
from ..dense.system import System
from ..pencil.base import Pencil, Solve
from ..pencil.blocks import inner, norms
from ..surrogate.goal import AbsoluteNorm
from ..surrogate.rounding import SAFETY
from .certifier import error_at
from .coercivity import coercivity

REDUCED_ROUNDING = 1e-6
"""Rounding in a reduced model grows with its condition, so it is taken as a share of the error."""


class PointCertificate:
    """The full model's response at one frequency, with its ``rounding``."""

    def __init__(self, pencil: Pencil, omega: float) -> None:
        self._pencil, self._omega, self.points = pencil, omega, np.array([1j * omega])
        [weights] = pencil.output_weights(self.points)
        outputs = pencil.C_adjoint @ (weights if weights.imag.any() else weights.real)
        requests = Solve(1j * omega, pencil.B), Solve(1j * omega, outputs, True)
        with pencil.briefly_factorised([1j * omega]):
            x, y = map(pencil.refined, requests, pencil.solve(requests))
        self.values = (inner([outputs], x) + pencil.D)[None]
        self.peak = float(gains(self.values)[0])
        lengths = np.linalg.norm(norms(x)) * np.linalg.norm(norms(y))
        [rounding] = pencil.rounding(np.abs(self.points)) * lengths
        self.rounding = SAFETY * float(rounding + LAST_DIGITS * self.peak)

    @cached_property
    def is_proved(self) -> bool:
        """Only in the classes of the band's proof is it known that the solve is well-posed."""
        return coercivity(self._pencil, self._omega, self._omega, None) is not None

    def error(self, rom: System) -> float:
        """Return the error of a reduced model."""
        return error_at(self.values, rom, self.points.imag, AbsoluteNorm())

    def bound(self, rom: System) -> float:
        """Return that error with all rounding."""
        return self.error(rom) * (1 + REDUCED_ROUNDING) + self.rounding
