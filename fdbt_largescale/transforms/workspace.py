"""A user's model as the problem that is solved in its place, and the way back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from pymor.models.iosys import LTIModel

from ..arguments import Edges
from ..backends.calls import computation
from ..backends.floating import HALF_PRECISION
from ..dense.band import Band
from ..dense.kernels import gains
from ..dense.system import System
from ..errors import FDBTError, HighIndexError, InvalidModelError, UnstableModelError, warn
from ..files.conversion import as_model
from ..models.assembly import first_order, initial_state, vectors_of
from ..models.dense import simulated_like
from ..models.ports import Origin, Port, origin_of, ports_of, with_ports
from ..paper.weights import WeightedAxis, whole_axis
from ..pencil.base import Pencil
from ..pencil.factorisation import Resources
from ..pencil.growth import Growth, find_growth, no_growth
from ..pencil.matrix import MatrixPencil
from ..pencil.preparation import make_pencil
from ..pencil.scaling import in_good_units
from ..surrogate.builder import SurrogateBuilder
from ..surrogate.goal import Goal
from ..surrogate.krylov import RationalKrylov, wide_side
from ..surrogate.options import ADISolver, Solver, as_solver
from ..surrogate.problem import Problem
from ..surrogate.shifts import definite_shift, opening_shifts
from ..surrogate.surrogate import Surrogate
from .discrete import in_continuous_time, maps_for, within_nyquist
from .start import NOTABLE_MISS, FreeResponse, fitted_start, with_start_as_input
from .time import TimeBase, Tustin


@dataclass(frozen=True)
class Transformation:
    """The user's model, and the model in s that the pencil is made of."""

    fom: Any
    mu: Any
    model: Any
    """What the pencil is made of."""
    time: TimeBase
    start_weight: float = 0.0
    """Unless it is zero, the model has one more input, which stands for the initial state."""

    @classmethod
    def of(
        cls,
        fom: Any,
        mu: Any,
        band: Edges | None,
        resources: Resources,
        start_weight: float = 0.0,
        keeps_dc: bool = False,
    ) -> "Transformation":
        """Map a model to continuous time. With ``keeps_dc``, zero stays at zero for any band."""
        lti, values = first_order(fom, mu)
        model = with_start_as_input(lti, values, start_weight) if start_weight else fom
        if not (step := fom.sampling_time):
            return cls(fom, values if start_weight else mu, model, TimeBase(), start_weight)
        band = band and within_nyquist(band, step)
        maps = [Tustin(step)] if keeps_dc else maps_for(band, step)
        model, time = in_continuous_time(
            model if start_weight else lti, values, band, maps, resources
        )
        return cls(fom, values, model, time, start_weight)

    def serves(self, band: Edges | None) -> bool:
        """Return whether the map to continuous time suits this band as well."""
        if not isinstance(time := self.time, Tustin):
            return True
        maps = maps_for(band and within_nyquist(band, time.sampling_time), time.sampling_time)
        is_suited = any((x.sign, x.side) == (time.sign, time.side) for x in maps)
        return is_suited and (len(maps) == 1 or time.reach < np.inf)

    @property
    def has_output_states(self) -> bool:
        """Whether states for the outputs were appended, since a pole was mapped to infinity."""
        return bool(self.time.sampling_time) and self.model.order > self.lti.order

    @property
    def lti(self) -> LTIModel:
        return first_order(self.fom, self.mu)[0]

    def own_states(self, vectors: Any) -> Any:
        """Return the vectors without the states that the map has added."""
        if not self.has_output_states:
            return vectors
        return vectors_of(self.lti.solution_space, vectors.to_numpy()[: self.lti.order])

    def own_gramian(self, factor: Any, dual: bool) -> Any:
        """Return the factor of the user's Gramian. The two models have the same P and Eᴴ Q E."""
        if not isinstance(time := self.time, Tustin):
            return factor
        if self.has_output_states:
            raise UnstableModelError(
                f"the model has a pole at or near z = {-time.sign}, so it has no usable Gramian"
            )
        if not dual:
            return factor
        seen = self.model.E.apply_adjoint(factor, mu=self.mu)
        return self.lti.E.apply_inverse_adjoint(seen, mu=self.mu)


class Restoration(NamedTuple):
    """The way back from a small model in s to one that is simulated as the full model is.

    It holds neither the full model nor a basis, so a result that keeps it stays small.
    """

    time: TimeBase
    keywords: dict[str, Any]
    ports: tuple[tuple[Port, ...], tuple[Port, ...]] | None
    origin: Origin
    free: FreeResponse | None
    """The response to the initial state, if there is one."""

    def own_matrices(self, model: System) -> System:
        """Return the model in the user's time base, and with the user's inputs only."""
        own = self.time.from_continuous(model)
        return own if self.free is None else own.with_inputs(slice(-1))

    def __call__(self, model: System) -> LTIModel:
        own = self.own_matrices(model)
        mass = None if np.array_equal(own.E, np.eye(len(own.E))) else own.E
        matrices = (np.array(matrix) for matrix in (own.A, own.B, own.C, own.D))
        start = None if self.free is None else fitted_start(own, self.time, *self.free)[0]
        rom = LTIModel.from_matrices(*matrices, mass, initial_data=start, **self.keywords)
        return rom if self.ports is None else with_ports(rom, *self.ports, self.origin)

    def warn_of_a_poor_start(self, model: System) -> None:
        """Warn if no initial state makes the model follow the full one's free response."""
        if self.free is None:
            return
        _, error = fitted_start(self.own_matrices(model), self.time, *self.free)
        if error > NOTABLE_MISS:
            warn(
                f"the reduced model follows the response to initial_data only to {error:.0%}; "
                "allow it more states, or widen the band to take in the first instants"
            )


class Workspace:
    """A user's model as a ``Problem``, with the builder that all calls on it share."""

    @computation()
    def __init__(
        self,
        fom: Any,
        mu: Any,
        scale: float | None,
        solver: Solver | str | None,
        band: tuple[float, float] | None = None,
        congruent: bool = False,
        weighted: bool = False,
        with_duals: bool = False,
    ) -> None:
        """The states get units that suit the ``band``; by default, that from 0 to the ``scale``.

        Both are on the axis of s. If ``congruent``, their equations get the same units, which
        keeps symmetry and passivity. If ``weighted``, the first to ask for a basis will weigh the
        whole axis.
        """
        self.solver = as_solver(solver)
        if not isinstance(fom, Transformation):
            fom = Transformation.of(fom, mu, None, self.solver)
        self.transformation: Transformation = fom
        self.fom, self.mu, self.time, model = fom.fom, fom.mu, fom.time, fom.model
        # The terms of a model in discrete time have become rounded sums, which no product can undo.
        is_rounded = bool(self.time.sampling_time)
        build: Callable[..., Any] = partial(
            make_pencil,
            model,
            self.mu,
            scale,
            self.solver,
            with_duals=with_duals,
            is_rounded=is_rounded,
        )
        self.pencil: Pencil = build(np.ones(model.order) if congruent else None)
        self._in_good_units: Workspace | None = None
        """The same model in units that suit it better, if these had to be congruent."""
        self._scale = scale if scale else self.pencil.rate
        low, high = band if band and band[0] < band[1] else (0.0, self._scale)
        own_band = Band.between(low, high, self.pencil.is_real)
        self._band = own_band if scale and self.pencil.degree == 2 else None
        if isinstance(pencil := self.pencil, MatrixPencil) and not congruent:
            first = own_band if scale else whole_axis(pencil)
            if weighted and (pencil.is_symmetric or pencil.is_dissipative):
                first = WeightedAxis(centre=first.centre, scale=first.scale, is_real=first.is_real)
            probes = partial(opening_shifts, first, pencil)
            self.pencil = in_good_units(pencil, build, (own_band.low, own_band.high), probes)

    @classmethod
    @computation()
    def of(
        cls,
        fom: Any,
        mu: Any,
        band: Edges | None,
        solver: Solver | str | None,
        *,
        span: Callable[[float, float], Edges] = lambda low, high: (low, high),
        weighted: bool = False,
        with_start: bool = False,
        keeps_dc: bool = False,
    ) -> "Workspace":
        """Return a new workspace for this band or for all frequencies, unless ``fom`` is one.

        ``span`` takes the band, on the axis of s, to the range that will be worked on. If
        ``with_start``, the response to the initial state counts as much as that to the inputs.
        """
        if isinstance(known := fom, Workspace):
            if known.transformation.serves(band) and (
                not keeps_dc or known.transformation.serves((0.0, 0.0))
            ):
                return known
            fom, mu, solver = known.fom, known.mu, known.solver

        def build(start_weight: float) -> Workspace:
            transformation = Transformation.of(
                fom, mu, band, as_solver(solver), start_weight, keeps_dc
            )
            edges = None if band is None else span(*transformation.time.band(*band))
            scale = None if edges is None else max(-edges[0], edges[1])
            return cls(transformation, mu, scale, solver, edges, weighted=weighted)

        if not with_start or (state := initial_state(fom, mu)) is None:
            return build(0.0)
        weight = build(1.0)._start_weight(band, state)
        return build(weight)

    def _start_weight(self, band: Edges | None, state: Any) -> float:
        """Return the peak of the inputs' response over that of the initial state, roughly."""
        low, high = (0.0, 0.0) if band is None else self.time.band(*band)
        own_band = (
            Band.between(low, high, self.pencil.is_real) if low < high else whole_axis(self.pencil)
        )
        values = self.builder.surrogate(Goal(own_band)).values
        own, free = (gains(part).max() for part in np.split(values, [-1], axis=2))
        outputs = self.transformation.lti.C.as_source_array(self.mu).norm().max()
        weight = float(own / max(free, HALF_PRECISION * outputs * state.norm()[0]))
        return weight if weight > 0 else 1.0

    def congruent(self) -> "Workspace":
        """Return a workspace whose projections are congruences of the model's own matrices."""
        if not isinstance(self.pencil, MatrixPencil) or np.array_equal(*self.pencil.scales):
            return self
        other = Workspace(self.transformation, self.mu, self._scale, self.solver, congruent=True)
        other._in_good_units = self
        return other

    def with_duals(self) -> "Workspace":
        """Return a workspace whose dual states cover every state of the model."""
        if self.pencil.has_all_duals:
            return self
        return Workspace(self.transformation, self.mu, self._scale, self.solver, with_duals=True)

    @property
    def may_fall_back(self) -> bool:
        """Whether the user has left the choice of the solver open."""
        return type(self.solver) is Solver

    @property
    def uses_adi(self) -> bool:
        return isinstance(self.solver, ADISolver)

    @property
    def _gain_weights(self) -> np.ndarray:
        """The input that stands for an initial state has the weight zero in the gain."""
        return 1.0 * (np.arange(self.pencil.D.shape[1]) < self.fom.dim_input)

    @cached_property
    def problem(self) -> Problem:
        """It takes solves, which a caller that needs only the pencil is spared."""
        try:
            growth = self._growth()
        except HighIndexError:
            if not isinstance(self.time, Tustin):
                raise
            raise InvalidModelError(
                f"the model has a multiple pole at z = {-self.time.sign}, and only a simple one "
                "can be kept there; move it inside the circle, or reduce the model without it"
            ) from None
        time, weights = self.time, self._gain_weights
        has_own_terms = not time.sampling_time
        return Problem(self.pencil, growth, self.solver, weights, time.as_stored, has_own_terms)

    def _growth(self) -> Growth | None:
        """Return how the response grows. A structure shows that without solves far out."""
        pencil, band = self.pencil, self._band
        if band is not None and pencil.has_bounded_response(definite_shift(band, pencil)):
            return no_growth(pencil, self._scale)
        # With a high gain, the pencil of an amplifier looks singular in any congruent units.
        pencil = (self._in_good_units or self).pencil
        return None if pencil.has_regular_E else find_growth(pencil.linearised(), self._scale)

    @cached_property
    def builder(self) -> SurrogateBuilder:
        return SurrogateBuilder(self.problem)

    def response_builder(self, needs_states: bool = False) -> SurrogateBuilder:
        """Return one for the response in a band alone, whose basis is one-sided if that pays."""
        side = wide_side(self.pencil)
        if side is None or (needs_states and not side):
            return self.builder
        return self._one_sided_builder

    @cached_property
    def _one_sided_builder(self) -> SurrogateBuilder:
        side = wide_side(self.pencil)
        return SurrogateBuilder(self.problem, partial(RationalKrylov, left_out=side))

    @cached_property
    def state_builder(self) -> SurrogateBuilder:
        """One whose basis holds the first-order states and dual states, not only the response."""
        return SurrogateBuilder(
            self.problem.linearised(), partial(RationalKrylov, needs_duals=True)
        )

    def discard_bases(self) -> None:
        """Forget the Krylov bases, but keep the pencil and its factorisations."""
        for name in "builder", "state_builder", "_one_sided_builder":
            if name in vars(self):
                getattr(self, name).start_over()

    def band(self, bands: Sequence[Edges], is_real: bool = True) -> Band:
        """Return the user's bands on the axis of s. ``is_real`` says so of any other model."""
        return Band.union([self.time.band(*x) for x in bands], self.pencil.is_real and is_real)

    def excluded(self, surrogate: Surrogate, bands: Sequence[Edges]) -> list[Edges]:
        """Return the parts of the user's bands in which this surrogate gives no figure."""
        return self.time.own_excluded(surrogate.excluded, surrogate.band.is_real, bands)

    def left_out(self, bands: Sequence[Edges]) -> list[Edges]:
        """Return the parts of the user's bands that lie beyond their images on the axis of s."""
        return [part for band in bands for part in self.time.left_out(*band)]

    def beside_an_infinite_pole(self, bands: Sequence[Edges]) -> list[Edges]:
        """Return those parts if a pole lies there, so that no figure holds in them."""
        return self.left_out(bands) if self.transformation.has_output_states else []

    def finite_poles_within(self, order: int | None) -> int:
        """Return what is left of an order after the states for growth at high frequency."""
        if order is None:
            return self.pencil.order * self.pencil.degree
        growth = self.problem.growth
        added = 0 if growth is None else self.time.states_per_growth * growth.rank
        if order <= added:
            raise FDBTError(
                f"the response grows with frequency, and that alone takes {added} states; ask for "
                f"an order of at least {added + 1}"
            )
        return order - added

    def restoration(self, surrogate: Surrogate) -> Restoration:
        """Return the way back for models that are reduced from this surrogate."""
        fom, free = self.fom, None
        if weight := self.transformation.start_weight:
            points, lti = surrogate.band.points(surrogate.fit_frequencies), self.transformation.lti
            first = lti.C.apply(initial_state(fom, self.mu), mu=self.mu).to_numpy()
            values = surrogate.form.response(points)[:, :, -1] / weight
            free = (
                self.time.own_points(points),
                np.vstack([values, first.T]),
                surrogate.band.is_real,
            )
        origin = origin_of(fom)._replace(keeps_ports=False)
        return Restoration(self.time, simulated_like(fom), ports_of(fom), origin, free)


def as_model_or_workspace(fom: Any) -> Any:
    """Return what ``as_model`` does; a workspace, which several calls may share, stays as it is."""
    return fom if isinstance(fom, Workspace) else as_model(fom)
