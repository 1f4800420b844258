"""The surrogate: the full model seen through a basis."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..pencil import EPS, Growth, Pencil
from ..pencil.blocks import Block, inner
from ..small import Descriptor, SpectralForm, Structured, WeightedBand
from .accurate import Projection
from .basis import GalerkinSpace
from .directions import dominant, mixture

PROBES = 4
"""The residuals that are formed in full, to measure all others by."""


@dataclass(frozen=True, eq=False)
class Surrogate:
    """A small stand-in for the full model, in first-order form."""

    model: Descriptor
    space: GalerkinSpace
    growth: Growth | None
    right: np.ndarray | None = None
    """The right basis in the coordinates of ``space``; None if they are the same."""
    is_final: bool = False
    """The last round found nothing to add."""
    lyapunov_residual: float = 0.0
    projection: Projection | None = None
    """For a Galerkin projection, the model in the form of the full one."""
    measured_above: float = np.inf
    """The share of the gain above which an estimate of rounding gives way to a measurement."""
    _forms: dict[tuple[bool, bool], SpectralForm] = field(default_factory=dict, repr=False)

    @property
    def pencil(self) -> Pencil:
        return self.space.pencil

    @property
    def size(self) -> int:
        """The order in the form of the full model."""
        return len(self.model.A) // self.pencil.degree

    @property
    def columns(self) -> int:
        """The number of columns of ``space`` that this surrogate has been made from."""
        return self.size if self.right is None else len(self.right)

    @property
    def norms(self) -> list[float]:
        """The sizes of the terms, which set the level of rounding."""
        return self.pencil.norms if self.projection is None else self.projection.norms

    @property
    def mass_unit(self) -> float:
        return _mass_unit(self.pencil, self.norms)

    @property
    def is_exact(self) -> bool:
        """The basis spans the whole state space."""
        return False

    @property
    def is_complete(self) -> bool:
        return self.is_exact or self.is_final

    def form(self, band: WeightedBand, dual: bool = False) -> SpectralForm:
        """The spectral form, or that of the adjoint system."""
        key = band.is_real, dual
        if key not in self._forms:
            symmetric = self.pencil.is_diffusive and self.right is None
            self._forms[key] = (
                self.form(band).adjoint()
                if dual
                else SpectralForm.of(self.model, band.expansion_point, symmetric)
            )
        return self._forms[key]

    def in_basis(self, states: np.ndarray) -> np.ndarray:
        """Return the coordinates in ``space`` of the surrogate's states or displacements."""
        return states if self.right is None else np.tensordot(self.right, states, 1)

    def lift(self, states: np.ndarray) -> Block:
        """The full states, in first-order form, for these small ones."""
        halves = [self.space.lift(self.in_basis(x)) for x in np.vsplit(states, self.pencil.degree)]
        return np.vstack(halves) if halves[1:] else halves[0]

    def lift_duals(self, duals: np.ndarray) -> Block | None:
        """The same for dual states, if the basis tests the equations as well."""
        if self.projection is None:
            return None
        if (pencil := self.pencil).degree == 2:
            duals = duals * np.repeat([pencil.scale, 1 / self.mass_unit], self.size)[:, None]
        return self.lift(duals)

    def gram(self, states: np.ndarray, dual: bool) -> np.ndarray:
        """Inner products in the model's own coordinates; a dual state y enters as Eᴴy."""
        pencil, block = self.pencil, self.lift(states)
        gram = pencil.gram(pencil.apply_E(block, adjoint=True) if dual else block, dual)
        return gram if np.iscomplexobj(states) or not pencil.is_real else gram.real

    def residuals(self, band: WeightedBand, points: np.ndarray) -> np.ndarray:
        """The product of the relative residuals of the primal and the dual shifted system."""
        return np.full(len(points), self.lyapunov_residual)

    def full_states(
        self, band: WeightedBand, point: complex, dual: bool, largest: bool = False
    ) -> Block:
        """Return the approximation of Z(s)⁻¹ B, or of Z(s)⁻ᴴ C(s)ᴴ; or only its largest column."""
        [states] = self.observed(band, np.array([point]), dual, np.eye(self.size), False)
        states = self.in_basis(states)
        return self.space.lift(
            states[:, [np.linalg.norm(states, axis=0).argmax()]] if largest else states
        )

    def observed(
        self, band: WeightedBand, points: np.ndarray, dual: bool, rows: np.ndarray, mixed: bool
    ) -> np.ndarray:
        """Return ``rows`` times the coordinates of Z(s)⁻¹ B, or of Z(s)⁻ᴴ C(s)ᴴ, at each point.

        If ``mixed``, a few combinations of the ports stand for all.
        """
        form = self.form(band, dual)
        mix = mixture(form.model.B.shape[1]) if mixed else np.eye(form.model.B.shape[1])
        if dual and self.pencil.degree == 2:
            rows = np.hstack([0 * rows, rows / self.mass_unit])
        return form.transfer(points.conj() if dual else points, mix, rows)


@dataclass(frozen=True, eq=False)
class GalerkinSurrogate(Surrogate):
    """Vᴴ Z(s) V: a congruence, which keeps symmetry, definiteness and the order of the equation."""

    has_duals: bool = True
    """Whether the basis has been grown for the outputs as well."""

    @classmethod
    def of(
        cls, projection: Projection, space: GalerkinSpace, growth: Growth | None, **flags: Any
    ) -> "GalerkinSurrogate":
        pencil = space.pencil
        model = projection.model.descriptor(pencil.scale, _mass_unit(pencil, projection.norms))
        return cls(model, space, growth, projection.W, projection=projection, **flags)

    @property
    def is_exact(self) -> bool:
        return self.columns >= self.pencil.order

    def states(
        self, band: WeightedBand, points: np.ndarray, dual: bool, mix: np.ndarray
    ) -> np.ndarray:
        """The own coordinates of Z(s)⁻¹ B, or of Z(s)⁻ᴴ C(s)ᴴ, as an array [row, point, column]."""
        states = self.form(band, dual).states(points.conj() if dual else points, mix)
        states = np.nan_to_num(states, posinf=0, neginf=0)
        return states[-self.size :] / self.mass_unit if dual else states[: self.size]

    def residual_coordinates(
        self, band: WeightedBand, points: np.ndarray, dual: bool, mix: np.ndarray
    ) -> np.ndarray:
        """The residuals of one side on [ports, Z₀V, Z₁V, ...], as an array [row, point, column]."""
        shifts = points.conj() if dual else points
        states = self.in_basis(self.states(band, points, dual, mix))
        ports = (
            self.pencil.output_weights(points) @ mix if dual else np.tile(mix, (len(points), 1, 1))
        )
        terms = [-states * shifts[:, None] ** power for power in range(self.pencil.degree + 1)]
        return np.concatenate([ports.swapaxes(0, 1), *terms])

    def assembled(self, coordinates: np.ndarray, dual: bool) -> tuple[Block, np.ndarray]:
        """The long vectors with such coordinates, and the size of the rounding in each."""
        pencil = self.pencil
        ports = pencil.ports(dual)
        weights, stack = np.vsplit(coordinates, [ports.shape[1]])
        block, sizes = ports @ weights, pencil.port_norms[dual] @ np.abs(weights)
        parts, count = np.vsplit(stack, pencil.degree + 1), stack.shape[1]
        states = self.space.lift(np.hstack(parts))
        for power, part in enumerate(parts):
            own = slice(power * count, (power + 1) * count)
            block = block + pencil.apply(power, states[:, own], dual)
            sizes = sizes + pencil.norms[power] * np.linalg.norm(part, axis=0)
        return block, EPS * sizes

    def seen_residuals(
        self,
        band: WeightedBand,
        points: np.ndarray,
        dual: bool,
        rows: Sequence[np.ndarray],
        mixed: bool,
    ) -> np.ndarray:
        """F R(s) at each point, given F times the ports, and F Zᵢ V (or F Zᵢᴴ V) for each i."""
        ports, *terms = rows
        stacked = np.vstack(terms) if self.right is None else np.vstack(terms) @ self.right
        seen = self.observed(band, points, dual, stacked, mixed)
        given = ports @ self.pencil.output_weights(points) if dual else ports
        residuals = given @ mixture(given.shape[-1]) if mixed else given
        shifts = (points.conj() if dual else points)[:, None, None]
        with np.errstate(invalid="ignore"):
            for power, part in enumerate(np.split(seen, len(terms), axis=1)):
                residuals = residuals - shifts**power * part
        return residuals

    def residuals(self, band: WeightedBand, points: np.ndarray) -> np.ndarray:
        if self.is_exact:
            return np.zeros(len(points))
        primal = self._relative_residuals(band, points, False)
        if self.has_duals:
            return primal * self._relative_residuals(band, points, True)
        return primal**2 if self.pencil.is_self_dual else primal

    def _relative_residuals(self, band: WeightedBand, points: np.ndarray, dual: bool) -> np.ndarray:
        """Residuals lie near a space of a few dimensions, so some of them serve to measure all.

        A random sketch would make the poles depend on the order of the states.
        """
        pencil, ports = self.pencil, self.pencil.ports(dual)
        mix = mixture(len(pencil.D) if dual else ports.shape[1])
        chosen = points[np.linspace(0, len(points) - 1, 8 * PROBES).round().astype(int)]
        coordinates = self.residual_coordinates(band, chosen, dual, mix)
        groups = coordinates.reshape(len(coordinates), PROBES, -1)
        if pencil.is_real:
            groups = np.concatenate([groups.real, groups.imag], axis=2)
        block, noise = self.assembled(groups @ mixture(groups.shape[2], 1)[:, 0], dual)
        probe = block @ dominant(block, noise, unit=True)
        if not probe.shape[1]:
            return np.zeros(len(points))
        keys = [(power, not dual) for power in range(pencil.degree + 1)]
        products = self.space.products(probe, keys)
        rows = [inner([probe], ports), *(product[: self.columns].conj().T for product in products)]
        sizes = np.linalg.norm(self.seen_residuals(band, points, dual, rows, True), axis=(1, 2))
        weights = np.abs(pencil.output_weights(points)).sum(axis=2) if dual else np.ones((1, 1))
        return sizes / np.maximum(np.linalg.norm(weights * pencil.port_norms[dual], axis=1), 1e-300)


def structured_form(space: GalerkinSpace, ports: np.ndarray | None = None) -> Structured:
    """Return the model on this basis, in the form of the full one. ``ports`` is Vᴴ [B Cᴴ]."""
    pencil = space.pencil
    ports = inner(space.panels, pencil.B, pencil.C_adjoint) if ports is None else ports
    B, C_adjoint = np.hsplit(ports, [pencil.B.shape[1]])
    # One complex term makes all products complex in type.
    B, C, *terms = (x if x.imag.any() else x.real for x in (B, C_adjoint.conj().T, *space.terms))
    return Structured(terms, B, C, pencil.D)


def _mass_unit(pencil: Pencil, norms: list[float]) -> float:
    """What the equation of motion is divided by, so that the small E is near the identity."""
    return (pencil.degree == 2 and pencil.scale * norms[2]) or 1.0
