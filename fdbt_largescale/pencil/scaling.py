"""Diagonal scaling that undoes a poor choice of units for states and equations.

Mostly the entries of the matrices show good units, and ``equilibrate`` finds them. Otherwise
``in_good_units`` takes them from solves. Projection mixes the states, so it errs by ε ‖y‖ ‖Z‖ ‖x‖
for the states x and the dual states y. In a cascade or a companion form x can grow by many decades
from state to state while y falls, although the response y Z x is well determined. Units in which
each |xᵢ| equals |yᵢ| make that figure least.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..backends.floating import EPS, EQUAL, TINY
from ..errors import SingularShiftError
from .base import Solve

if TYPE_CHECKING:
    from .matrix import MatrixPencil

TOLERATED_RATIO = 16.0
MAX_SWEEPS = 400
BALANCED, DAMPING = 1e-3, 0.35
"""The logarithm of the ratio at which balancing ends, and the exponent of a step. All states move
at once, so the usual 1/2 would oscillate.
"""
HARMLESS = EQUAL
"""The relative rounding up to which the units are left as they are."""
WORTHWHILE = 100.0
"""The factor by which new units have to reduce it."""
PASSES = 8
PERTURBATION = EQUAL
"""Added to the ports, so that a state that is not driven, or not seen, still gets a size."""
POINTS = 12
RATIO, LEVEL = 3.0, 0.05
"""Towards zero, samples lie this factor apart, until the gain is within this share of that at zero.
"""


def pole_rates(sizes: list[csr_array], symmetric: bool) -> tuple[float, float]:
    """Return a typical and a largest magnitude of the poles, from the moduli of the terms of Z."""
    typical, fastest = _ratios(sizes[0], sizes[-1], symmetric)
    if len(sizes) == 2:
        return typical, fastest
    overdamped = _ratios(sizes[1], sizes[2], symmetric)[1] if sizes[1].count_nonzero() else 0.0
    return typical**0.5, max(fastest**0.5, overdamped)


def _ratios(A: csr_array, E: csr_array, symmetric: bool) -> tuple[float, float]:
    """Return the median and the largest ratio of row sums, unaffected by a similarity scaling."""
    stiffness, mass = (_mirrored(X, symmetric).sum(axis=1) for X in (A, E))
    dynamic = (stiffness > 0) & (mass > 0)
    if not dynamic.any():
        rate = float(A.sum() / E.sum()) if A.count_nonzero() and E.count_nonzero() else 1
        return rate, rate
    rates = stiffness[dynamic] / mass[dynamic]
    return float(np.median(rates)), float(rates.max())


def equilibrate(
    sizes: csr_array,
    symmetric: bool,
    similarity: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Return row and column factors for a pencil whose entries have these sizes.

    They are powers of two, so that scaling changes no digit of any entry.

    A congruence comes first, and keeps symmetry and passivity. A similarity does not, so unless one
    is given, it follows only if rows and columns are far out of balance. All ones ask for a
    congruence alone.
    """
    congruence = _congruence(_mirrored(sizes, symmetric))
    if similarity is not None and (similarity == 1).all():
        return congruence, congruence
    if similarity is None:
        similarity = np.ones(len(congruence))
        if not symmetric:
            weights = np.repeat(congruence, np.diff(sizes.indptr)) * congruence[sizes.indices]
            scaled = csr_array((sizes.data * weights, sizes.indices, sizes.indptr), sizes.shape)
            similarity = _balance(_within_loops(scaled))
    rows, columns = congruence / similarity, congruence * similarity
    if not symmetric:
        rows, columns = _level(sizes, rows, columns)
    return _powers_of_two(rows), _powers_of_two(columns)


def _powers_of_two(factors: np.ndarray) -> np.ndarray:
    return 2.0 ** np.round(np.log2(factors))


def _within_loops(sizes: csr_array) -> csr_array:
    """Return the matrix without its one-way couplings, which balancing would drive to zero."""
    count, labels = connected_components(sizes, connection="strong")
    if count == 1:
        return sizes
    inside = np.repeat(labels, np.diff(sizes.indptr)) == labels[sizes.indices]
    return csr_array((sizes.data * inside, sizes.indices, sizes.indptr), sizes.shape)


def _level(
    sizes: csr_array, rows: np.ndarray, columns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Scale rows and columns apart, if couplings that go one way only have left huge entries."""
    if max((rows * (sizes @ columns)).max(), (columns * (rows @ sizes)).max()) < TOLERATED_RATIO:
        return rows, columns
    for _ in range(20):
        sums = rows * (sizes @ columns)
        rows = rows / np.sqrt(np.where(sums > 0, sums, 1.0))
        sums = columns * (rows @ sizes)
        columns = columns / np.sqrt(np.where(sums > 0, sums, 1.0))
    return rows, columns


def _mirrored(sizes: csr_array, symmetric: bool) -> csr_array:
    """Return √(kᵢⱼ kⱼᵢ), which no similarity scaling changes."""
    if symmetric:
        return sizes
    roots = sizes.sqrt()
    return csr_array(roots.multiply(roots.T))


def _congruence(mirrored: csr_array) -> np.ndarray:
    """Return powers of two that bring all row sums near 1 (Ruiz's iteration)."""
    diagonal = mirrored.diagonal()
    factors = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    for _ in range(50):
        sums = factors * (mirrored @ factors)
        sums[sums == 0] = 1
        factors /= np.sqrt(sums)
        if sums.max() < 2 * sums.min():
            break
    return _powers_of_two(factors)


def _balance(sizes: csr_array) -> np.ndarray:
    """Return Osborne's balancing of row against column sums, on all states at once and damped."""
    transposed = sizes.T.tocsr()
    factors = np.ones(sizes.shape[0])
    for sweep in range(MAX_SWEEPS):
        rows, columns = sizes @ factors / factors, transposed @ (1 / factors) * factors
        ratios = np.divide(rows, columns, out=np.ones_like(rows), where=rows * columns > 0)
        if np.abs(np.log(ratios)).max() < (BALANCED if sweep else np.log(TOLERATED_RATIO)):
            break
        factors *= ratios**DAMPING
    return factors


class Sample(NamedTuple):
    """The sizes of the states, of the dual states and of the response at one point."""

    point: complex
    states: np.ndarray
    duals: np.ndarray
    gain: float

    def rounding(self, pencil: "MatrixPencil") -> float:
        """Return what the rounding of a projection does to the response."""
        lengths = np.linalg.norm(self.states) * np.linalg.norm(self.duals)
        return float(lengths * pencil.rounding(np.abs(self.point)))

    def least_rounding(self, pencil: "MatrixPencil") -> float:
        """Return the part of that which no choice of units would change."""
        terms = (self.duals @ (abs(term.entries) @ self.states) for term in pencil.terms)
        return float(EPS * np.polyval(list(terms)[::-1], abs(self.point)))


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def in_good_units(
    pencil: "MatrixPencil",
    rebuilt: Callable[[np.ndarray], "MatrixPencil"],
    band: tuple[float, float],
    probes: Callable[[], Sequence[complex]],
) -> "MatrixPencil":
    """Return the pencil, or one ``rebuilt`` with a better similarity.

    The ``probes`` give shifts that will be factorised anyway, so most models pay a few solves.
    """
    is_reciprocal = pencil.is_collocated and (pencil.is_symmetric or pencil.is_dissipative)
    if is_reciprocal or not _is_suspect(pencil, band, probes()):
        return pencil
    has_integrator = not _at(pencil, 0.0, 0.0)
    best, least, latest, rounding, peak = pencil, np.inf, pencil, np.inf, np.inf
    for _ in range(PASSES):
        if not (samples := _sweep(latest, *band, has_integrator)):
            break
        if has_integrator:
            samples = _in_relation_to_the_gain(samples)
        earlier_rounding, earlier_peak = rounding, peak
        peak = max(TINY**0.5, *(x.gain for x in samples))
        rounding = max(x.rounding(latest) for x in samples) / peak
        # In a long cascade the perturbation sets the gain at first; each pass removes some decades.
        has_settled = rounding > earlier_rounding / 2 and peak > earlier_peak / 2
        if rounding < least / (WORTHWHILE if best is pencil else 2) or latest is pencil:
            best, least = latest, rounding
        elif best is not pencil or has_settled:
            break
        states = np.max([x.states for x in samples], axis=0)
        duals = np.max([x.duals for x in samples], axis=0)
        columns, rows = latest.scales
        similarity = np.sqrt(states * columns) / np.sqrt(duals * rows)
        if least <= HARMLESS / WORTHWHILE or not np.isfinite(np.log(similarity)).all():
            break
        latest = rebuilt(latest.unordered(similarity / np.median(similarity)))
    return best


def _in_relation_to_the_gain(samples: list[Sample]) -> list[Sample]:
    """Return the samples, scaled up by as much as the gain has fallen from its peak.

    With a pole at zero, errors count in relation to the gain at each frequency. Only the fall of a
    double pole is undone, since no units serve a cascade's pass band and its stop band at once.
    """
    top, scaled = max(samples, key=lambda x: x.gain), []
    for point, states, duals, gain in samples:
        fall = min(top.gain / (gain + TINY), abs(point / top.point) ** 2)
        root = np.sqrt(max(fall, 1.0))
        scaled.append(Sample(point, root * states, root * duals, root**2 * gain))
    return scaled


def _is_suspect(
    pencil: "MatrixPencil", band: tuple[float, float], probes: Sequence[complex]
) -> bool:
    is_natural = pencil.is_symmetric or pencil.is_dissipative
    samples = _sampled(pencil, [pencil.cheapest_shift(probe) for probe in probes], probes)
    peak = max((x.gain for x in samples), default=0.0) if is_natural else 0.0
    if not is_natural:
        # Couplings that go one way amplify at any resonance, and all others may at slow poles.
        pattern, slowest = _pattern(pencil), float(np.clip(0.0, *band))
        strong, weak = (connected_components(pattern, connection=x)[0] for x in ("strong", "weak"))
        if strong > weak or not (edge := _at(pencil, slowest, slowest)):
            return True
        samples += edge
    return any(
        not x.rounding(pencil) <= HARMLESS * max(x.gain, peak)
        and not x.rounding(pencil) <= WORTHWHILE**2 * x.least_rounding(pencil)
        for x in samples
    )


def _pattern(pencil: "MatrixPencil") -> csr_array:
    first, *others = (abs(term.entries) for term in pencil.terms)
    return sum(others, first) != 0


def _sampled(pencil: "MatrixPencil", shifts: Sequence, points: Sequence[complex]) -> list[Sample]:
    """Return samples for one mixture of inputs and one of outputs; none if a shift is a pole."""
    rng = np.random.default_rng(0)
    b, c = (x @ rng.uniform(1, 2, (x.shape[1], 1)) for x in (pencil.B, pencil.C_adjoint))
    perturbation = PERTURBATION * rng.uniform(1, 2, b.shape)
    sides = [(x + perturbation * np.abs(x).max(), dual) for x, dual in ((b, False), (c, True))]
    with suppress(SingularShiftError):
        solved = pencil.solve([Solve(shift, *side) for shift in shifts for side in sides])
        columns = [column for block in solved for column in block.T]
        return [
            Sample(point, np.abs(x), np.abs(y), float(abs(np.vdot(c, x))))
            for point, x, y in zip(points, columns[::2], columns[1::2], strict=True)
        ]
    return []


def _at(pencil: "MatrixPencil", frequency: float, width: float) -> list[Sample]:
    """Return one sample that stands for this width of the band, unless it is a pole."""
    point = complex(abs(width) / 10, frequency) if frequency else 0.0
    with pencil.briefly_factorised([point]):
        samples = _sampled(pencil, [point], [point])
    return [x for x in samples if np.isfinite(x.rounding(pencil))]


def _sweep(pencil: "MatrixPencil", low: float, high: float, has_integrator: bool) -> list[Sample]:
    """Return samples just beside the band, down to where the response levels off.

    In other units, rounding may hide a pole at zero. A sample there would be nothing but rounding.
    """

    def at(frequency: float, width: float) -> list[Sample]:
        return [] if has_integrator and not frequency else _at(pencil, frequency, width)

    samples: list[Sample]
    if low < 0:
        frequencies, samples = np.linspace(low, high, POINTS), []
    elif low > 0:
        frequencies, samples = np.geomspace(low, high, POINTS), []
    else:
        samples = at(0.0, 0.0)
        frequencies = high / RATIO ** np.arange(3 * POINTS if samples else POINTS)
    widths = np.abs(np.gradient(frequencies))
    for frequency, width in zip(frequencies, widths, strict=True):
        samples += at(frequency, width)
        if low <= 0 and samples[1:] and _is_level(samples[0], samples[-1]):
            break
    return samples


def _is_level(first: Sample, last: Sample) -> bool:
    return not first.point and abs(last.gain - first.gain) < LEVEL * first.gain
