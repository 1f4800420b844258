"""The error of a component, relative in every direction.

With Y = U Σ Vᴴ at each frequency, it is ‖Σ^(-1/2) Uᴴ (Y - Y_r) V Σ^(-1/2)‖. So the small resistance
between two pins counts as much as the huge impedance that they have in common.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..backends import lapack
from ..backends.floating import LAST_DIGITS, TINY, ULPS
from ..dense.band import Band, Response
from ..dense.kernels import estimated_gains, gains
from ..dense.structured import Structured
from ..dense.zeros import refined_zeros, zeros_near
from ..surrogate.goal import RelativeNorm
from ..surrogate.spectrum import Spectrum
from .interface import Interface

KEPT_GRIDS = 3
"""The factors cost an SVD at each frequency, so those of the largest grids are kept."""


def _norms(matrices: np.ndarray) -> np.ndarray:
    return np.linalg.norm(matrices, axis=(1, 2))


class Factors(NamedTuple):
    """Arrays with one entry for each frequency."""

    left: np.ndarray
    """Σ^(-1/2) Uᴴ L."""
    right: np.ndarray
    """R V Σ^(-1/2)."""
    rounding: np.ndarray
    """What the rounding of Y counts as."""


class _Remembering:
    """A small system that keeps its latest sweep."""

    def __init__(self, form: Response) -> None:
        self.form, self.poles, self.is_modal = form, form.poles, form.is_modal
        self._points, self._values = np.zeros(0), np.zeros(0)

    def response(self, points: np.ndarray) -> np.ndarray:
        if not (len(points) and np.array_equal(points, self._points)):
            self._points, self._values = points, self.form.response(points)
        return self._values


class DirectionalNorm(RelativeNorm):
    """Takes an error of the interior system G to that of the component, with Y from a surrogate."""

    weighs_directions = True

    def __init__(
        self,
        interface: Interface,
        interior: Structured | None,
        form: Response,
        shift: complex,
        band: Band,
    ) -> None:
        """The interior is given by its matrices and as a ``form``, which suit the ``shift``."""
        self._interface, self._interior, self._form = interface, interior, _Remembering(form)
        self._shift, self._band = shift, band
        self._known: dict[bytes, Factors] = {}

    def shared(self, form: Response) -> Response:
        return self._form if form is self._form.form else form

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        left, right, _ = self._factors(frequencies)
        return gains(left) * gains(right)

    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        left, right, _ = self._factors(frequencies)
        with np.errstate(invalid="ignore"):
            return gains(left @ errors @ right)

    def estimated_sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        left, right, _ = self._factors(frequencies)
        with np.errstate(invalid="ignore"):
            return estimated_gains(left @ errors @ right)

    def rounding(self, frequencies: np.ndarray) -> np.ndarray:
        return self._factors(frequencies).rounding

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        left, right, _ = self._factors(frequencies)
        return columns @ (left.conj().mT if dual else right)

    def _factors(self, frequencies: np.ndarray) -> Factors:
        if (key := frequencies.tobytes()) in self._known:
            return self._known[key]
        points, interface = 1j * frequencies, self._interface
        interior = np.nan_to_num(self._form.response(points), posinf=0.0, neginf=0.0)
        U, values, Vh = lapack.svd(interface.admittance(points, interior))
        U, values, Vh = U[:, :, : self._rank], values[:, : self._rank], Vh[:, : self._rank]
        roots = np.maximum(values, TINY**0.25)[:, None] ** -0.5
        before, after = (U * roots).conj().mT, Vh.conj().mT * roots
        L, R = interface.couplings(points)
        left, right, moduli = before @ L, R @ after, abs(interior)
        left_moduli, right_moduli = abs(before) @ abs(L), abs(R) @ abs(after)
        # To first order, rounding in the entries of L or of R leaves the other factor as it is.
        cancelled = (left_moduli @ moduli @ abs(right) + abs(left) @ moduli @ right_moduli) / 2
        rounding = LAST_DIGITS * _norms(cancelled) + interface.rounding(points, before, after)
        # No error can be related to a singular value that is itself mostly rounding.
        of_values = LAST_DIGITS * _norms(left_moduli @ moduli @ right_moduli)
        rounding += np.where(of_values < 1 / 2, 0.0, of_values)
        largest = sorted(self._known, key=len)[-KEPT_GRIDS:]
        self._known = {grid: self._known[grid] for grid in largest}
        self._known[key] = Factors(left, right, rounding)
        return self._known[key]

    def _admittance(self, points: np.ndarray) -> np.ndarray:
        return self._interface.admittance(points, self._form.response(points))

    @cached_property
    def _rank(self) -> int:
        """The rank of Y at a generic point.

        In the other directions no current flows at any frequency, as when a part lies between two
        pins and has no path to ground. A congruence keeps that, and no error is relative there.
        """
        point = np.array([self._band.expansion_point])
        U, values, Vh = lapack.svd(self._admittance(point)[0])
        sides = U.conj().T[:, None], Vh.conj()[:, :, None]
        roundings = self._interface.rounding(point.repeat(len(values)), *sides)
        return max(int(np.sum(values > ULPS * roundings)), 1)

    @cached_property
    def poles(self) -> np.ndarray:
        """The zeros of Y near the band, which are the poles of the component with free ports."""
        terms, shift = self._interface.joined(self._interior), self._shift
        is_connected = np.any(terms, axis=(0, 2))
        nothing = np.zeros((len(is_connected), 0))
        whole = Structured(terms, nothing, nothing.T, nothing[:0])
        whole = whole.projected(np.eye(len(is_connected))[:, is_connected])
        model, zeros = whole.descriptor(abs(shift)).balanced(abs(shift)), np.zeros(0, complex)
        with suppress(np.linalg.LinAlgError):  # Where Y is singular throughout, it has no dips.
            zeros = zeros_near(model.E, model.A, shift, abs(self._band.expansion_point))
        zeros = refined_zeros(zeros, self._form.poles, self._admittance, self._towards_a_zero)
        return self._band.essential_poles(zeros)

    def _towards_a_zero(self, values: np.ndarray, slopes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return Newton's steps for the least singular value, whose dip has no other width."""
        U, sizes, Vh = lapack.svd(np.nan_to_num(values))
        last = self._rank - 1
        rates = np.einsum("wi,wij,wj->w", U[:, :, last].conj(), slopes, Vh[:, last].conj())
        return -sizes[:, last] / rates, np.zeros(len(values))


def directional_norm(interface: Interface, spectrum: Spectrum) -> DirectionalNorm:
    """Return the norm for a component whose interior has this spectrum."""
    interior = spectrum.projection.structure
    return DirectionalNorm(interface, interior, spectrum.form, spectrum.shift, spectrum.band)
