"""The error in every direction for a wide interface, without a decomposition of Y.

The interior acts on the ports through a few orthonormal patterns Q, so every error has the form
Q Δ Qᵀ. With Y = U Σ Wᴴ, the exact norm weighs it with Qᴴ U Σ⁻¹ Uᴴ Q. By Jensen's inequality for the
square root, that is at most (Qᴴ Y⁻ᴴ Y⁻¹ Q)^½, which takes the singular values of the narrow Y⁻¹ Q.
The two are nearly equal once Q also holds the directions in which the part is softest.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends import lapack
from ..backends.floating import LAST_DIGITS, NULL
from ..backends.products import mixed_product
from ..dense.kernels import estimated_gains, gains, triangular_factor
from ..surrogate.goal import RelativeNorm
from ..surrogate.spectrum import Spectrum
from .modal import ModalComponent
from .ritz import BLOCK


class Uncertainties(NamedTuple):
    """What rounding has left in the static condensation."""

    terms: list[float]
    """The norm of the error of each condensed matrix."""
    displacement: np.ndarray
    """What has been added to the first of them on purpose. Its rank is low."""
    forces: float
    """The norm in K⁻¹ of the static forces that remain on the interior."""


class Factors(NamedTuple):
    """What is kept for one frequency, or arrays of that for several."""

    left: Any
    """The factor on the left of an error. That on the right is its transpose."""
    compliance: Any
    """‖Y⁻¹‖."""
    displaced: Any
    """What the displacement counts as."""


class WideNorm(RelativeNorm):
    """Takes an error of the small interior, whose ports are the ``patterns``, to the component's.

    The error of that interior itself is known beforehand, and counts as rounding does.
    """

    weighs_directions = True

    def __init__(
        self, part: ModalComponent, patterns: np.ndarray, uncertain: Uncertainties
    ) -> None:
        self._part, self._uncertain, self._count = part, uncertain, patterns.shape[1]
        softest = la.eigh(part.K, subset_by_index=[0, BLOCK // 2 - 1])[1]
        changes, moved = lapack.eigh(uncertain.displacement)
        moved = moved[:, np.argsort(-np.abs(changes))[: BLOCK // 2]]
        # The decomposition keeps the patterns as its first columns, but for their signs.
        frame = np.linalg.qr(np.hstack([patterns, softest, moved]))[0]
        frame[:, : self._count] = patterns
        self._shares, self._ports = part.at_the_ports.T @ frame, part.loads @ patterns
        self._displacement = frame.T @ uncertain.displacement @ frame
        self._beyond = la.norm(uncertain.displacement - frame @ self._displacement @ frame.T)
        self._known: dict[float, Factors] = {}

    def __call__(self, spectrum: Spectrum) -> "WideNorm":
        """Return this norm for any surrogate of the small interior."""
        return self

    @property
    def poles(self) -> np.ndarray:
        return self._part.zeros

    @property
    def singular_frequencies(self) -> np.ndarray:
        return np.append(super().singular_frequencies, self._part.poles.imag)

    def _factors(self, frequencies: np.ndarray) -> Factors:
        new = np.array([w for w in np.unique(frequencies) if w not in self._known])
        (c, z), part = self._part.proportions.at(new), self._part
        for w, coupling, compliances in zip(new, c * z, part.compliances(new), strict=True):
            motions = mixed_product(part.at_the_ports, compliances[:, None] * self._shares)
            squares, axes = lapack.eigh(motions.conj().T @ motions)
            # The Gram matrix shows no smaller singular value, and a larger one is safe.
            sizes = np.sqrt(np.abs(squares) + NULL * squares[-1])
            root = np.sqrt(sizes)[:, None] * axes.conj().T
            displaced = la.norm(root @ self._displacement @ root.T) + sizes[-1] * self._beyond
            left = coupling * triangular_factor(root[:, : self._count])
            self._known[w] = Factors(left, sizes[-1], displaced)
        return Factors(*map(np.array, zip(*(self._known[w] for w in frequencies), strict=True)))

    def smallest_triplets(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the smallest singular values of the symmetric Y, between their vectors."""
        compliances = self._part.compliances(points / 1j)
        motions = self._part.at_the_ports @ (compliances[:, :, None] * self._shares)
        V, sizes, _ = lapack.svd(motions, full_matrices=False)
        return V.conj(), 1 / sizes, V.conj().mT

    def scales(self, frequencies: np.ndarray) -> np.ndarray:
        c, z = self._part.proportions.at(frequencies)
        return np.abs(c * z) ** 2 * self._factors(frequencies).compliance

    @np.errstate(invalid="ignore")
    def sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        factors = self._factors(frequencies).left
        return gains(factors @ errors @ factors.mT)

    @np.errstate(invalid="ignore")
    def estimated_sizes(self, errors: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        factors = self._factors(frequencies).left
        return estimated_gains(factors @ errors @ factors.mT)

    def weighted(self, columns: np.ndarray, frequencies: np.ndarray, dual: bool) -> np.ndarray:
        factors = self._factors(frequencies).left
        return columns @ (factors.conj().mT if dual else factors.mT)

    def rounding(self, frequencies: np.ndarray) -> np.ndarray:
        part, (factors, largest, displaced) = self._part, self._factors(frequencies)
        c, z = part.proportions.at(frequencies)
        loads = np.linalg.norm(self._ports @ factors.mT, axis=2)
        states = loads / np.maximum(np.abs(1 - np.outer(z, part.mu)), LAST_DIGITS)
        of_the_interior = LAST_DIGITS * (loads * states).sum(axis=1) / np.abs(c)
        of_the_shapes = (
            2 * self._uncertain.forces * np.sqrt(largest) * np.linalg.norm(states, axis=1)
        )
        of_the_terms = np.polyval(self._uncertain.terms[::-1], np.abs(frequencies)) * largest
        projected = part.bound(frequencies, part.alpha(frequencies))
        return of_the_interior + of_the_shapes + of_the_terms + displaced + projected
