"""The Galerkin projection Vᴴ Z(s) V of the full model, and its residuals.

It keeps symmetry, definiteness and the order of the equation. Its residuals are R = B - Z(s) V x,
and Cᴴ - Z(s)ᴴ V y on the dual side. With Z(s) = Σ fₖ(s) Aₖ, each is a combination of the ports and
the blocks Aₖ V. So residuals at many frequencies cost small matrices only, and a long vector is
formed just where one is needed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..backends.floating import EPS, TINY
from ..dense.band import Band
from ..dense.modal import proportional_form
from ..dense.spectral import SpectralForm
from ..dense.structured import Structured
from ..dense.system import System
from ..pencil.base import Pencil
from ..pencil.blocks import WIDE, Block
from .basis import GalerkinSpace, dominant, mixture
from .problem import Problem

FULL_RESIDUALS = 4
"""The residuals that are formed in full, to measure all others by."""
POINTS_PER_PROBE = 8


@dataclass(frozen=True, eq=False)
class Projection:
    """The full model on the basis V W, where V is the basis of the ``space``."""

    problem: Problem
    space: GalerkinSpace
    structure: Structured
    """The small model, in the form of the full one."""
    norms: list[float]
    """The size of each of its terms, which sets the level of rounding."""
    is_final: bool
    """True if the last round found nothing to add."""
    has_duals: bool
    """Whether the basis has been grown for the outputs as well."""
    has_modes: bool
    """Whether an eigensolver has added modes to the basis, which the ports need not see."""
    allows_accurate_products: bool
    measured_above: float
    """The share of the gain above which an estimate of rounding gives way to a measurement."""
    left_out: bool | None = None
    """Of a one-sided basis, the side that has had no solves; True is that of the outputs."""
    W: np.ndarray | None = None
    """It scales the basis for accurate products; None stands for the identity and ordinary ones."""
    zeroed: np.ndarray | None = None
    """The leading columns of the first term as the full model has them; here they are zero."""
    slow_states: int = 0
    """How many leading coordinates are null vectors, or nearly; those set to zero come first."""
    rate_share: float = 1.0
    """The frequency for which W is scaled, as a share of the band's."""

    @property
    def pencil(self) -> Pencil:
        return self.problem.pencil

    @cached_property
    def model(self) -> System:
        """The small model in first-order form."""
        return self.structure.descriptor(self.scale, self.mass_unit)

    @property
    def size(self) -> int:
        """The order in the form of the full model."""
        return self.structure.order

    @property
    def columns(self) -> int:
        """The number of columns of V that this projection has been made from."""
        return self.size if self.W is None else len(self.W)

    @property
    def null_states(self) -> int:
        return 0 if self.zeroed is None else self.zeroed.shape[1]

    @property
    def scale(self) -> float:
        """The frequency by which a structure's velocities are divided."""
        return self.pencil.scale * self.rate_share

    def shift(self, band: Band) -> complex:
        """Return a generic point near which the coordinates are well scaled."""
        return band.expansion_point * self.rate_share

    @property
    def mass_unit(self) -> float:
        """What the equation of motion is divided by, so that the small E is near I."""
        has_mass = self.pencil.degree == 2 and self.norms[2] > 0
        return self.scale * self.norms[2] if has_mass else 1.0

    @property
    def is_accurate(self) -> bool:
        """Whether it has been projected with accurate products."""
        return self.W is not None

    @property
    def is_exact(self) -> bool:
        """Whether the basis spans the whole state space."""
        return self.columns >= self.pencil.order

    @property
    def is_complete(self) -> bool:
        """Whether no further round could improve it."""
        return self.is_exact or self.is_final

    @cached_property
    def _forms(self) -> dict[tuple[bool, bool], SpectralForm]:
        """The spectral forms that have been asked for: real or complex, and of either side.

        A form is valid for any band. The first to ask only chooses the point at which it is scaled.
        """
        return {}

    def form(self, band: Band, dual: bool = False) -> SpectralForm:
        """Return the spectral form, or that of the adjoint system."""
        key = band.is_real, dual
        if key not in self._forms and dual:
            self._forms[key] = self.form(band).adjoint()
        elif key not in self._forms:
            self._forms[key] = self._decomposed(band)
        return self._forms[key]

    def _decomposed(self, band: Band) -> SpectralForm:
        pencil = self.pencil
        if band.is_real and pencil.is_proportionally_damped:
            form = proportional_form(self.structure, self.model, self.scale, self.mass_unit)
            if form is not None:
                return form
        is_symmetric = pencil.is_diffusive and self.W is None
        return SpectralForm.of(self.model, self.shift(band), is_symmetric)

    def in_basis(self, states: np.ndarray) -> np.ndarray:
        """Return the coordinates in ``space`` of the small model's states or displacements."""
        return states if self.W is None else np.tensordot(self.W, states, 1)

    def lift(self, states: np.ndarray) -> Block:
        """Return the full states, in first-order form, for these small ones."""
        halves = [self.space.lift(self.in_basis(x)) for x in np.vsplit(states, self.pencil.degree)]
        return np.vstack([halves[0], halves[1] * self.rate_share]) if halves[1:] else halves[0]

    def lift_duals(self, duals: np.ndarray) -> Block:
        """Return the same for dual states."""
        if self.pencil.degree == 2:
            units = self.pencil.scale, 1 / (self.mass_unit * self.rate_share)
            duals = duals * np.repeat(units, self.size)[:, None]
        return self.lift(duals)

    def gram(self, states: np.ndarray, dual: bool) -> np.ndarray:
        """Return inner products in the model's own coordinates; a dual state y enters as Eᴴy."""
        pencil, block = self.pencil, self.lift(states)
        gram = pencil.gram(pencil.apply_E(block, adjoint=True) if dual else block, dual)
        return gram if np.iscomplexobj(states) or not pencil.is_real else gram.real

    def states(
        self, band: Band, points: np.ndarray, dual: bool, mix: np.ndarray | None = None
    ) -> np.ndarray:
        """Return the coordinates of Z(s)⁻¹ B or Z(s)⁻ᴴ C(s)ᴴ, as an array [row, point, port].

        The columns of ``mix`` are combinations of the ports, which take their place.
        """
        return structured_states(
            self.form(band, dual), points, dual, self.size, self.mass_unit, mix
        )

    def summed_states(
        self, band: Band, points: np.ndarray, dual: bool, mixes: np.ndarray
    ) -> list[np.ndarray]:
        """Return the coordinates of Σ fₖ(s) x(s) g(s) over the points, for each term k.

        Here x stands for the ``states``, and g is an array [point, port, column].
        """
        points = points.conj() if dual else points
        factors = np.array(self.pencil.coefficients(points))
        sums = np.hstack(list(self.form(band, dual).summed_states(points, mixes, factors)))
        sums = sums[-self.size :] / self.mass_unit if dual else sums[: self.size]
        return np.hsplit(self.in_basis(sums), len(factors))

    def resolvent(self, band: Band, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """Return P Ẑ(s)⁻¹ Pᴴ for these rows P, as an array [point, row, column]."""
        zero = np.zeros((len(rows), len(rows)))
        probed = Structured(self.structure.terms, rows.conj().T, rows, zero)
        model = probed.descriptor(self.scale, self.mass_unit)
        return replace(self.form(band), model=model).response(points)

    def full_states(self, band: Band, point: complex, dual: bool) -> Block:
        """Return the approximation of Z(s)⁻¹ B, or of Z(s)⁻ᴴ C(s)ᴴ."""
        return self.space.lift(self.in_basis(self.states(band, np.array([point]), dual)[:, 0]))

    def observed(
        self, band: Band, points: np.ndarray, dual: bool, rows: np.ndarray, mixed: bool
    ) -> np.ndarray:
        """Return ``rows`` times the ``states``, as an array [point, row, port].

        If ``mixed``, a few combinations of the ports stand for all.
        """
        form = self.form(band, dual)
        mix = mixture(form.model.B.shape[1]) if mixed else np.eye(form.model.B.shape[1])
        if dual and self.pencil.degree == 2:
            rows = np.hstack([0 * rows, rows / self.mass_unit])
        return form.transfer(points.conj() if dual else points, mix, rows)


def structured_states(
    form: SpectralForm,
    points: np.ndarray,
    dual: bool,
    size: int,
    mass_unit: float,
    mix: np.ndarray | None = None,
) -> np.ndarray:
    """Return Z(s)⁻¹ B from the first-order form of Z, or Z(s)⁻ᴴ C(s)ᴴ from its adjoint's."""
    mix = np.eye(form.model.B.shape[1]) if mix is None else mix
    states = np.nan_to_num(form.states(points.conj() if dual else points, mix), posinf=0, neginf=0)
    return states[-size:] / mass_unit if dual else states[:size]


def structured_form(space: GalerkinSpace) -> Structured:
    """Return the model on this basis, in the form of the full one."""
    B, C_adjoint = np.hsplit(space.ports, [space.pencil.B.shape[1]])
    # One complex term makes all products complex in type.
    B, C, *terms = (x if x.imag.any() else x.real for x in (B, C_adjoint.conj().T, *space.terms))
    return Structured(terms, B, C, space.pencil.D)


def residual_products(projection: Projection, band: Band, points: np.ndarray) -> np.ndarray:
    """Return the product of the primal and the dual relative residual at each point."""
    if projection.is_exact:
        return np.zeros(len(points))
    primal = relative_residuals(projection, band, points, False)
    if projection.has_duals:
        return primal * relative_residuals(projection, band, points, True)
    return primal**2 if projection.pencil.is_self_dual else primal


def residual_coordinates(
    projection: Projection, band: Band, points: np.ndarray, dual: bool, mix: np.ndarray
) -> np.ndarray:
    """Return the residuals' coefficients on [ports, A₀V, A₁V, ...], as [row, point, column]."""
    pencil, states = (
        projection.pencil,
        projection.in_basis(projection.states(band, points, dual, mix)),
    )
    ports = pencil.output_weights(points) @ mix if dual else np.tile(mix, (len(points), 1, 1))
    coefficients = pencil.coefficients((points.conj() if dual else points)[:, None])
    return np.concatenate([ports.swapaxes(0, 1), *(-states * f for f in coefficients)])


def assembled(
    projection: Projection, coordinates: np.ndarray, dual: bool
) -> tuple[Block, np.ndarray]:
    """Return the long vectors with such coefficients, and the size of the rounding in each."""
    pencil = projection.pencil
    weights, stack = np.vsplit(coordinates, [pencil.ports(dual).shape[1]])
    block = pencil.combined_ports(dual, weights)
    sizes = pencil.port_norms[dual] @ np.abs(weights)
    parts, count = np.vsplit(stack, pencil.degree + 1), stack.shape[1]
    # One pass over the basis serves all terms, unless a term's columns make a wide block already.
    states = projection.space.lift(np.hstack(parts)) if count < WIDE else None
    for k, part in enumerate(parts):
        own = projection.space.lift(part) if states is None else states[:, k * count :][:, :count]
        image = pencil.apply(k, own, dual)
        image += block
        block = image
        sizes = sizes + pencil.norms[k] * np.linalg.norm(part, axis=0)
    return block, EPS * sizes


@np.errstate(invalid="ignore")
def projected_residuals(
    projection: Projection,
    band: Band,
    points: np.ndarray,
    dual: bool,
    rows: Sequence[np.ndarray],
    mixed: bool = False,
) -> np.ndarray:
    """Return F R(s) at each point. ``rows`` holds F times the ports, and then each F Aₖ V."""
    pencil, (ports, *terms) = projection.pencil, rows
    stacked = np.vstack(terms) if projection.W is None else np.vstack(terms) @ projection.W
    seen = np.split(projection.observed(band, points, dual, stacked, mixed), len(terms), axis=1)
    given = ports @ pencil.output_weights(points) if dual else ports
    coefficients = pencil.coefficients((points.conj() if dual else points)[:, None, None])
    residuals = (given @ mixture(given.shape[-1]) if mixed else given) - seen[0]
    for f, part in zip(coefficients[1:], seen[1:], strict=True):
        part *= f
        residuals -= part
    return residuals


def relative_residuals(
    projection: Projection, band: Band, points: np.ndarray, dual: bool
) -> np.ndarray:
    """Estimate ‖R‖ / ‖B‖ at each point.

    Residuals lie near a space of a few dimensions, so some of them serve to measure all. A random
    sketch would make the shifts depend on the order of the states.
    """
    pencil, ports = projection.pencil, projection.pencil.ports(dual)
    mix = mixture(len(pencil.D) if dual else ports.shape[1])
    chosen = np.linspace(0, len(points) - 1, POINTS_PER_PROBE * FULL_RESIDUALS).round().astype(int)
    coordinates = residual_coordinates(projection, band, points[chosen], dual, mix)
    groups = coordinates.reshape(len(coordinates), FULL_RESIDUALS, -1)
    if pencil.is_real:
        groups = np.concatenate([groups.real, groups.imag], axis=2)
    block, noise = assembled(projection, groups @ mixture(groups.shape[2], 1)[:, 0], dual)
    probe = block @ dominant(block, noise, unit=True)
    if not probe.shape[1]:
        return np.zeros(len(points))
    products = projection.space.products(probe, [(k, not dual) for k in range(pencil.degree + 1)])
    rows = [
        pencil.port_products([probe])[dual],
        *(x[: projection.columns].conj().T for x in products),
    ]
    residuals = projected_residuals(projection, band, points, dual, rows, mixed=True)
    weights = np.abs(pencil.output_weights(points)).sum(axis=2) if dual else np.ones((1, 1))
    port_sizes = np.linalg.norm(weights * pencil.port_norms[dual], axis=1)
    return np.linalg.norm(residuals, axis=(1, 2)) / np.maximum(port_sizes, TINY)
