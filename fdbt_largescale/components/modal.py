"""A component with two symmetric matrices, on the static shapes and some Ritz vectors.

An RC network, and a structure with proportional damping, has Z(s) = c(s) (K - z(s) M). Let the
Ritz vectors V of the interior have VᵀKV = I and VᵀMV = diag(μ), and let F = MΨ be the inertia loads
of the static shapes on the interior. The projection has the admittance

    Ŷ / c = Kₚ - z Mₚ - z² Fᵀ V (I - z μ)⁻¹ Vᵀ F.

One eigenvalue problem, with the ports free, gives its inverse as a sum over modes. So no frequency
takes work that is cubic in the ports.

The full component has Y - Ŷ = -c z² Rᵀ S⁻¹ R, where R is the interior's residual and S is the Schur
complement of K - zM beyond V. Both are taken in the norm of K. By Heinz's inequality, the error in
every direction is at most ‖(Y - Ŷ) Ŷ⁻¹‖, and so at most

    |c z²| ‖R‖ ‖R Ŷ⁻¹‖ / α,    where ‖S⁻¹‖ ≤ 1 / α.

An RC network has α = 1. A structure gets α from a count of its modes, as in certificate/modes.py.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg as la

from ..backends.floating import TINY
from ..backends.products import mixed_product
from ..dense.zeros import FARTHEST_ZERO

POWER_STEPS = 3


class Proportions(NamedTuple):
    """Z(s) = (1 + j loss) K + s (aM + bK) + s²M; or, in first order, K + sM."""

    degree: int
    a: float = 0.0
    b: float = 0.0
    loss: float = 0.0

    @property
    def of_stiffness(self) -> list[complex]:
        """The factor of K in each term of Z(s)."""
        return [1 + 1j * self.loss if self.loss else 1.0, self.b, 0.0][: self.degree + 1]

    @property
    def of_mass(self) -> list[complex]:
        """The same for M."""
        return [0.0, self.a, 1.0] if self.degree == 2 else [0.0, 1.0]

    def terms(self, K: np.ndarray, M: np.ndarray) -> list[np.ndarray]:
        """Return those of Z(s)."""
        return [k * K + m * M for k, m in zip(self.of_stiffness, self.of_mass, strict=True)]

    def at(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return c and z."""
        c, m = (np.polyval(x[::-1], 1j * frequencies) for x in (self.of_stiffness, self.of_mass))
        return c, -m / c

    def roots(self, stiffnesses: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """Return the values of s at which modes with these stiffnesses and masses resonate."""
        terms = zip(*self.terms(stiffnesses, masses)[::-1], strict=True)
        return np.concatenate([np.zeros(0, complex), *map(np.roots, terms)])


class Count(NamedTuple):
    """The interior has this many modes with K x = λ M x and λ below the limit."""

    limit: float
    modes: int


@dataclass(frozen=True, eq=False)
class ModalComponent:
    """The projection, with all that its residual needs. It holds small matrices only."""

    proportions: Proportions
    K: np.ndarray
    """Kₚ."""
    M: np.ndarray
    mu: np.ndarray
    loads: np.ndarray
    """VᵀF."""
    gram: np.ndarray
    """NᵀK⁻¹N, where N holds F and MV without their parts along KV. The residual is N times the
    ports' displacements and the amplitudes of V."""
    count: Count | None
    """None for an RC network."""
    top: float

    @cached_property
    def free_modes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The stiffness and the mass of each mode with the ports free, and the modes."""
        K = la.block_diag(self.K, np.eye(len(self.mu)))
        M = np.block([[self.M, self.loads.T], [self.loads, np.diag(self.mu)]])
        masses, modes = la.eigh(M, K + self.top**self.proportions.degree * M)
        # A rigid mode would lose its digits in one less its share of mass.
        stiffnesses = np.einsum("ij,ij->j", modes, K @ modes)
        return stiffnesses, np.maximum(masses, 0.0), modes

    @property
    def at_the_ports(self) -> np.ndarray:
        """The rows of the free modes there."""
        return self.free_modes[2][: len(self.K)]

    def compliances(self, frequencies: np.ndarray) -> np.ndarray:
        """Return each free mode's factor in Ŷ⁻¹, as an array [frequency, mode]."""
        (stiffnesses, masses, _), (c, z) = self.free_modes, self.proportions.at(frequencies)
        return _reciprocal(c[:, None] * (stiffnesses - np.outer(z, masses)))

    def amplitudes(self, frequencies: np.ndarray) -> np.ndarray:
        """Return z / (1 - zμ), which takes VᵀF to the amplitudes of V."""
        _, z = self.proportions.at(frequencies)
        return z[:, None] * _reciprocal(1 - np.outer(z, self.mu))

    @cached_property
    def poles(self) -> np.ndarray:
        """Those of Ŷ, near the band."""
        return self._near(np.ones(len(self.mu)), self.mu)

    @cached_property
    def zeros(self) -> np.ndarray:
        """Those of Ŷ, near the band."""
        return self._near(*self.free_modes[:2])

    def _near(self, stiffnesses: np.ndarray, masses: np.ndarray) -> np.ndarray:
        is_near = stiffnesses < (FARTHEST_ZERO * self.top) ** self.proportions.degree * masses
        return self.proportions.roots(stiffnesses[is_near], masses[is_near])

    # The bound.

    @cached_property
    def _forms(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The norm of F's part in R, and the quadratic forms of the rest of R and of R Ŷ⁻¹."""
        ports, modes = len(self.K), self.free_modes[2]
        [largest] = la.eigvalsh(self.gram[:ports, :ports], subset_by_index=[ports - 1] * 2)
        held = self.gram[ports:, ports:] * (self.loads @ self.loads.T)
        free = (modes.T @ self.gram @ modes) * (self.at_the_ports.T @ self.at_the_ports)
        return float(np.sqrt(abs(largest))), held, free

    def residuals(self, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return bounds on ‖R‖ and on ‖R Ŷ⁻¹‖."""
        static, held, free = self._forms
        return (
            static + _lengths(held, self.amplitudes(frequencies)),
            _lengths(free, self.compliances(frequencies)),
        )

    @property
    def has_all_modes(self) -> bool:
        """Whether as many Ritz values lie below the limit as the interior has modes there."""
        return self.count is None or np.sum(self.count.limit * self.mu > 1) == self.count.modes

    def alpha(self, frequencies: np.ndarray) -> np.ndarray:
        """Return α, if the projection ``has_all_modes``. It is not positive where none is known."""
        if self.count is None:
            return np.ones(len(frequencies))
        limit, (_, z) = self.count.limit, self.proportions.at(frequencies)
        share = np.maximum(z.real, 0.0)[:, None] / limit
        losses = (z[:, None] * self.amplitudes(frequencies)).real
        losses -= share * limit**2 * _reciprocal(1 - limit * self.mu)
        couplings = np.abs(self.gram.diagonal()[len(self.K) :])
        return 1 - share[:, 0] - np.maximum(losses, 0.0) @ couplings

    def bound(self, frequencies: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """Return what the error of Ŷ does not exceed in any direction."""
        (c, z), (held, free) = self.proportions.at(frequencies), self.residuals(frequencies)
        return np.abs(c * z**2) * held * free / np.maximum(alpha, TINY**0.25)

    def worst_residuals(self, frequencies: np.ndarray, needs: np.ndarray, count: int) -> np.ndarray:
        """Return the combinations of N that make up most of both residuals, where the needs are."""
        ports, modes = len(self.K), self.free_modes[2]
        held, free = (np.sqrt(needs) / (x + TINY**0.25) for x in self.residuals(frequencies))
        g, d = self.amplitudes(frequencies), self.compliances(frequencies) * free[:, None]
        mean = (held**2 @ g).real[:, None] * self.loads
        g = g * held[:, None]
        by_mode = (self.at_the_ports.T @ self.at_the_ports) * (d.conj().T @ d).real
        by_vector = (self.loads @ self.loads.T) * (g.conj().T @ g).real
        covariance = np.block([[held @ held * np.eye(ports), mean.T], [mean, by_vector]])
        columns = np.random.default_rng(0).standard_normal((len(modes), min(count, len(modes))))
        for _ in range(POWER_STEPS):
            images = self.gram @ columns
            columns = np.linalg.qr(covariance @ images + modes @ (by_mode @ (modes.T @ images)))[0]
        return columns


def _reciprocal(values: np.ndarray) -> np.ndarray:
    """Return 1 / values, which is huge and finite right on a resonance."""
    return 1 / np.where(np.abs(values) > TINY**0.125, values, TINY**0.125)


def _lengths(form: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return the root of a real quadratic form, for each row."""
    return np.sqrt(np.abs(np.einsum("wi,iw->w", rows.conj(), mixed_product(form, rows.T))))
