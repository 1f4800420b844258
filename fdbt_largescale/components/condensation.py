"""Static condensation: the shapes Ψ = -Kᵢᵢ⁻¹ Kᵢₚ, and the interior system that is left.

K is the first term of Z(s), which for a circuit is -A. In the coordinates

    x = [ I  0 ] (u, ξ)
        [ Ψ  I ]

the ports no longer load the interior at zero frequency. So whatever is done to the interior, the
static behaviour stays exact, and with it a free structure's rigid modes and their mass.

If K is not Hermitian, Kᴴ has static shapes of its own, and the coordinates take the mean of both.
That leaves out the inductors' currents, whose energy at high frequency would dwarf the response
and cancel; or the imaginary part that differing loss factors give. The interior keeps those.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel

from ..backends import lapack
from ..backends.floating import EPS, TINY, ULPS
from ..dense.structured import hermitian_part
from ..errors import NoComponentError, SingularShiftError
from ..pencil.base import MOST_REFINEMENTS, SINGULAR, STABLE, Solve
from ..pencil.blocks import norms, real_span
from ..pencil.factorisation import Resources
from ..pencil.matrix import MatrixPencil
from ..pencil.preparation import make_pencil
from ..pencil.reciprocal import kinds_of_states
from ..pencil.response import BESIDE_ZERO
from ..pencil.scaling import equilibrate
from ..pencil.splitting import SplitMatrix
from ..pencil.structure import without_rounding
from ..surrogate.goal import NormOf
from .interface import Interface
from .partition import Partition

NO_FORCE = 1e-14
"""The share of the moduli that cancel in a force on the interior, below which it is rounding."""


class Condensation(NamedTuple):
    """A component after static condensation."""

    interface: Interface
    shapes: np.ndarray
    """(I, Ψ), with the interior in the ``units`` of its system."""
    units: np.ndarray
    interior: Any
    """The system G as a pyMOR model; None if the static shapes are exact at all frequencies."""
    static_states: np.ndarray | None = None
    """What the ports' coordinates leave out of Ψ. The interior's basis has to hold it."""
    norm: NormOf | None = None
    """For a wide interface, the norm of the interior's errors."""
    basis: np.ndarray | None = None
    """For a wide interface, what takes the small interior's states to those of the full one."""


def condensed(partition: Partition, rate: float, resources: Resources) -> Condensation:
    """Return the condensation of a model, which is scaled for this frequency."""
    size = partition.interface_size
    terms, units = equilibrated(partition.terms, size, rate)
    exact, dual = _static_shapes(terms, size, rate, resources)
    shapes, left_out = np.ascontiguousarray((exact + dual).real / 2), (exact - dual)[size:] / 2
    kinds = _kinds_of_states(terms, size)
    if kinds is not None:  # The mean has no currents but for rounding.
        shapes[kinds < 0] = 0
    split = [SplitMatrix(term) for term in terms]
    forces = [term.apply(shapes) for term in split]
    cancelled = [abs(term) @ abs(shapes) for term in terms]
    moduli = [abs(shapes).T @ block for block in cancelled]
    guyan = [shapes.T @ force for force in forces]
    uncertainties = [
        EPS * abs(shapes).T @ (abs(force) + term.rounded_part(shapes))
        for force, term in zip(forces, split, strict=True)
    ]
    as_computed = guyan[0]
    guyan[0] = without_gain(as_computed, ULPS * EPS * moduli[0])
    if len(terms) == 2 and is_symmetric(terms[0]):
        guyan[0] = with_exact_row_sums(guyan[0], partition.terms[0], shapes, units)

    # A term that is not symmetric acts on the ports otherwise than they act on it.
    powers = list(range(len(terms)))
    for k, term in enumerate(terms):
        if not is_symmetric(term):
            powers.append(k)
            forces.append(SplitMatrix(term.T.tocsr()).apply(shapes))
    # Each port is weighed by its own admittance at the band's edge.
    sizes = np.sum([abs(term.diagonal()) * rate**k for k, term in enumerate(guyan)], axis=0)
    weights = [rate**k / np.sqrt(np.where(sizes > 0, sizes, 1.0)) for k in powers]
    if kinds is None:
        blocks = [force[size:] for force in forces]
        B, found = _couplings(blocks, [cancelled[k][size:] for k in powers], weights)
    else:
        # Each port of the interior then drives one kind of state, so its proof can use reciprocity.
        is_voltage = kinds[size:, None] > 0
        blocks = [forces[0][size:] * is_voltage, forces[1][size:], forces[0][size:] * ~is_voltage]
        moduli_of = [cancelled[0][size:] * is_voltage, cancelled[1][size:], cancelled[0][size:]]
        B, (currents, charges, voltages) = _couplings(blocks, moduli_of, weights)
        found = [currents + voltages, charges, currents - voltages]
    right = found[: len(terms)]
    left = [block.T for block in dict(zip(powers, found, strict=True)).values()]
    interface = Interface(guyan, left, right, moduli, uncertainties, guyan[0] - as_computed)
    if not (np.any(right) and np.any(left)):
        return Condensation(interface, shapes, units, None)
    interior = as_model([term[size:, size:] for term in terms], B)
    if np.iscomplexobj(exact):
        left_out = left_out.imag
    else:  # The current of a voltage source stores nothing, and no projection sees it.
        left_out[terms[-1].diagonal()[size:] == 0] = 0
    if not (left_out.any() or np.any(right[1:])) and _are_static(exact, terms[0], size):
        # The currents of voltage sources take up all forces on the interior.
        return Condensation(interface, shapes, units, None)
    is_needed = right[0].any() and left_out.any()
    return Condensation(interface, shapes, units, interior, left_out if is_needed else None)


def _are_static(shapes: np.ndarray, K: sparse.csr_array, size: int) -> bool:
    """Return whether the shapes leave no force at rest, unlike where an inductor shorts a port."""
    rows = K[size:]
    return bool((norms(rows @ shapes) <= NO_FORCE * norms(abs(rows) @ abs(shapes))).all())


def _kinds_of_states(terms: list[sparse.csr_array], size: int) -> np.ndarray | None:
    """Return 1 for the voltages and -1 for the currents of an RLC network; None for any other."""
    if len(terms) != 2 or is_symmetric(terms[0]) or not is_symmetric(terms[1]):
        return None
    K, E = terms
    kinds = kinds_of_states(K + K.T, K - K.T, E, np.arange(K.shape[0]))
    return kinds if kinds is not None and (kinds[:size] > 0).all() else None


def is_symmetric(term: sparse.csr_array) -> bool:
    """Return whether a term equals its plain transpose, to rounding."""
    return not without_rounding(term - term.T, np.abs(term.diagonal())).nnz


def equilibrated(
    terms: list[sparse.csr_array], size: int, rate: float
) -> tuple[list[sparse.csr_array], np.ndarray]:
    """Return the terms with the interior scaled by powers of two, and those factors."""
    sizes = sum((abs(term) * rate**k for k, term in enumerate(terms[1:], 1)), abs(terms[0]))
    units, _ = equilibrate(sparse.csr_array(sizes), False, similarity=np.ones(sizes.shape[0]))
    units[:size] = 1
    scaling = sparse.diags_array(units)
    return [sparse.csr_array(scaling @ term @ scaling) for term in terms], units


def as_model(terms: list[sparse.csr_array], B: np.ndarray) -> Any:
    if len(terms) == 2:
        return LTIModel.from_matrices(-terms[0], B, B.T, E=terms[1])
    K, D, M = terms
    return SecondOrderModel.from_matrices(M, D, K, B, B.T)


def interior_pencil(
    terms: list[sparse.csr_array], size: int, rate: float, resources: Resources
) -> MatrixPencil:
    """Return the pencil of the states behind the first ``size``, for solves with any loads."""
    order = terms[0].shape[0] - size
    interior = as_model([term[size:, size:] for term in terms], np.ones((order, 1)))
    pencil = make_pencil(interior, None, rate, resources, np.ones(order), with_duals=True)
    assert isinstance(pencil, MatrixPencil)
    return pencil


def _static_shapes(
    terms: list[sparse.csr_array], size: int, rate: float, resources: Resources
) -> tuple[np.ndarray, np.ndarray]:
    """Return (I, Ψ), and the same for Kᴴ."""
    order = terms[0].shape[0]
    if order == size:
        return np.eye(size), np.eye(size)
    pencil = interior_pencil(terms, size, rate, resources)
    shift = _regular_shift(pencil, rate)
    shapes = _refined_shapes(terms, pencil, shift, adjoint=False)
    if is_symmetric(terms[0]):
        return shapes, shapes.conj()
    adjoints = [term.conj().T.tocsr() for term in terms]
    return shapes, _refined_shapes(adjoints, pencil, shift, adjoint=True)


def _refined_shapes(
    terms: list[sparse.csr_array], pencil: MatrixPencil, shift: float, adjoint: bool
) -> np.ndarray:
    """Return (I, Ψ), by iterative refinement with accurate residuals.

    If the ports do not hold all of the interior, Kᵢᵢ is singular. The same iteration with a
    factorisation just beside zero then gives the limit of the shapes at low frequency.
    """
    size, units = terms[0].shape[0] - pencil.order, pencil.scales[0][:, None]

    def response_to(forces: np.ndarray) -> np.ndarray:
        [states] = pencil.solve([Solve(shift, pencil.ordered(forces) * units, adjoint)])
        return -pencil.unordered(states * units)

    couplings = [term[size:, :size].toarray() * shift**k for k, term in enumerate(terms)]
    shapes = np.vstack([np.eye(size), response_to(np.sum(couplings, axis=0))])
    stiffness, last = SplitMatrix(terms[0]), np.inf
    for count in range(2, MOST_REFINEMENTS):
        step = response_to(stiffness.apply(shapes)[size:])
        shapes[size:] += step
        if (norms(step) <= STABLE * EPS * norms(shapes)).all():
            break
        if not norms(step).max() < last / 2:
            if shift:
                # An inductor between two ports carries a current of 1/s, which each step has
                # added anew. It is a pole of the interior, and no part of a static shape.
                shapes[size:] -= count * step
            break
        last = norms(step).max()
    return shapes


def _regular_shift(pencil: MatrixPencil, rate: float) -> float:
    """Return zero if the interior is regular there, or else a point just beside it."""
    for shift in 0.0, rate * BESIDE_ZERO ** (1 / pencil.degree):
        with suppress(SingularShiftError):
            pencil.solve([Solve(shift, pencil.B)])
            if shift or pencil.condition(shift) < SINGULAR:
                return shift
        pencil.release()
    raise dependent_ports()


def dependent_ports() -> NoComponentError:
    """Return the error for a part whose interior has no solution while its ports are held."""
    return NoComponentError(
        "the ports cannot move independently, as when an ideal transformer, a short or a "
        "constraint joins two of them"
    )


def without_gain(static: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Return the static matrix without the negative eigenvalues that rounding explains."""
    units = np.sqrt(np.where(rounding.diagonal() > 0, rounding.diagonal(), 1.0))
    scaling = np.outer(units, units)
    values, vectors = lapack.eigh(hermitian_part(static.real) / scaling)
    is_rounding = (values < 0) & (-values <= np.linalg.norm(rounding / scaling, 2))
    return static - (vectors * (values * is_rounding) @ vectors.T) * scaling


def with_exact_row_sums(
    static: np.ndarray, K: sparse.csr_array, shapes: np.ndarray, units: np.ndarray
) -> np.ndarray:
    """Return an RC network's static matrix with row sums that are free of cancellation.

    They are its conductances to ground, Ψᵀ K 1, and so exactly zero for a floating net.
    """
    ones = np.ones((K.shape[0], 1))
    to_ground = SplitMatrix(K).apply(ones)
    to_ground[abs(to_ground) <= ULPS * EPS * (abs(K) @ ones)] = 0
    static = hermitian_part(static)
    static = static - np.diag(static.diagonal())
    return static + np.diag(shapes.T @ (units * to_ground.ravel()) - static.sum(axis=1))


def _couplings(
    blocks: list[np.ndarray], cancelled: list[np.ndarray], weights: list[np.ndarray]
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return a real B that spans these forces on the interior, and their coordinates in it.

    B consists of some of their columns, each times its weight. Orthogonal columns would mix strong
    forces that move little with weak ones that move much, and the responses would cancel.
    """
    parts = [real_span(block) for block in blocks]
    widths = [part.shape[1] for part in parts]
    noise = np.concatenate(list(map(np.resize, map(norms, cancelled), widths))) * NO_FORCE + TINY
    columns, factors = np.hstack(parts), np.concatenate(list(map(np.resize, weights, widths)))
    _, R, order = la.qr(columns / noise, mode="raw", pivoting=True)
    rank = int(np.sum(abs(R.diagonal()) > 1))
    chosen, R = order[:rank], np.where(abs(R) > 1, R, 0)[:rank]
    coordinates = la.solve_triangular(R[:, :rank], R)[:, np.argsort(order)]
    coordinates *= noise / (noise * factors)[chosen, None]
    found, ports = np.hsplit(coordinates, np.cumsum(widths)[:-1]), blocks[0].shape[1]
    found = [x[:, :ports] + 1j * x[:, ports:] if x.shape[1] > ports else x for x in found]
    return np.ascontiguousarray(columns[:, chosen] * factors[chosen]), found
