"""The true error of a reduced model, from solves that owe nothing to the package.

SciPy's sparse LU is refined with residuals in ``longdouble``. Where that is plain double, as on
Windows and on Apple's processors, the figures for the ill-conditioned models are less accurate.
"""

from collections.abc import Sequence
from functools import partial
from operator import matmul
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import LinearDelayModel, SecondOrderModel
from scipy.sparse.linalg import splu

from fdbt_largescale import FrequencyDependentModel

Edges = tuple[float, float]
MOST_REFINEMENTS = 12
CONVERGED, USABLE = 1e-12, 1e-5
"""Relative corrections: where refinement stops, and beyond which a point counts as a pole."""
COARSE, HEAD_BITS = 1e-9, 26
"""Where refinement stalls above this relative correction, it goes on with products whose leading
bits are summed without rounding."""
UNSOLVED = 1e-3
"""The relative residual from which a point counts as a pole as well."""
SOLVED_STATES = 6e5
"""The number of frequencies times the order, which limits the work on one model."""
FEWEST_FREQUENCIES, MOST_FREQUENCIES = 10, 160


def _power(exponent: int, s: complex) -> np.clongdouble:
    return np.clongdouble(s) ** exponent


def _head(values: np.ndarray, scales: np.ndarray) -> np.ndarray:
    unit = np.ldexp(1.0, np.frexp(scales.astype(float))[1] - HEAD_BITS)
    return np.rint(values / unit) * unit


def _split_product(term: Any, states: np.ndarray) -> np.ndarray:
    head, leading = term.tocoo(copy=True), _head(states, abs(states).max(axis=0))
    head.data = _head(head.data, abs(term).max(axis=1).toarray().ravel()[head.row])
    return head @ leading + (head @ (states - leading) + (term - head) @ states)


def _refined(Z: list[tuple[Any, Any]], B: np.ndarray, C: Any) -> np.ndarray:
    """Return C Z⁻¹ B in extended precision, or NaN at a pole. Z is a sum of factors times terms."""
    matrix = sparse.csc_array(sum(f * term for f, term in Z), dtype=complex)
    units = sparse.diags_array(1 / np.sqrt(np.maximum(abs(matrix).sum(axis=1), 1e-300)))
    try:
        factor = splu(sparse.csc_array(units @ matrix @ units))
    except RuntimeError:
        return np.full((C.shape[0], B.shape[1]), np.nan)
    states = np.zeros(B.shape, np.clongdouble)
    for product in (matmul, _split_product):
        last = np.inf
        for _ in range(MOST_REFINEMENTS):
            residual = B - sum(f * product(term, states) for f, term in Z) if states.any() else B
            step = units @ factor.solve(units @ residual.astype(complex))
            states += step
            change = np.abs(C @ step).max() / (np.abs(C @ states).max() or 1.0)
            if not CONVERGED < change < last / 2:
                break
            last = change
        if not COARSE < change < 1:
            break
    # At a pole that the outputs do not see they settle, though the equation has no solution.
    residual = B - sum(f * (term @ states) for f, term in Z)
    is_solved = np.abs(units @ residual).max() <= UNSOLVED * np.abs(units @ B).max()
    return (C @ states) * (1 if is_solved and change < USABLE else np.nan)


class ExactResponse:
    """G(jω), or G(exp(jωT)), of a pyMOR model, for its matrices as they are stored."""

    def __init__(self, model: Any) -> None:
        def matrix(operator: Any) -> sparse.csc_array:
            return sparse.csc_array(to_matrix(operator, "csc"))

        self._functions = [partial(_power, k) for k in range(3)]
        if isinstance(model, FrequencyDependentModel):
            self.terms = model.matrices
            self._functions = [lambda s, f=f: f(complex(s)) for f in model.functions]
            self._B, self._D, outputs = model.B + 0j, model.D, [sparse.csc_array(model.C)]
        else:
            self._B, self._D = matrix(model.B).toarray() + 0j, matrix(model.D).toarray()
            if isinstance(model, SecondOrderModel):
                self.terms = [matrix(term) for term in (model.K, model.E, model.M)]
                outputs = [matrix(model.Cp), matrix(model.Cv)]
            else:
                self.terms, outputs = [-matrix(model.A), matrix(model.E)], [matrix(model.C)]
        if isinstance(model, LinearDelayModel):
            self.terms += [-matrix(term) for term in model.Ad]
            self._functions[2:] = [lambda s, tau=tau: np.exp(-s * tau) for tau in model.tau]
        self._outputs = [output.astype(np.clongdouble) for output in outputs]
        self._extended = [term.astype(np.clongdouble) for term in self.terms]
        self._step = model.sampling_time
        self._known: dict[float, np.ndarray] = {}

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        """Return an array [frequency, output, input], which is NaN at a pole."""
        for omega in set(frequencies) - set(self._known):
            s = np.clongdouble(1j * omega)
            self._known[omega] = self._solve(np.exp(s * self._step) if self._step else s)
        return np.array([self._known[omega] for omega in frequencies])

    def _solve(self, s: np.clongdouble) -> np.ndarray:
        factors = [function(s) for function in self._functions]
        Z = list(zip(factors, self._extended, strict=False))
        observed = sum(s**k * C for k, C in enumerate(self._outputs))
        return (_refined(Z, self._B, observed) + self._D).astype(complex)

    def poles(self) -> np.ndarray:
        """Return the finite poles of a small model."""
        *lower, last = (term.toarray() for term in self.terms)
        if len(lower) == 2:
            eye = np.eye(len(last))
            lower, last = [np.block([[0 * eye, -eye], lower])], la.block_diag(eye, last)
        with np.errstate(all="ignore"):
            poles = la.eigvals(-lower[0], last)
        poles = poles[np.isfinite(poles)]
        return np.log(poles[poles != 0] + 0j) / self._step if self._step else poles

    def errors(self, reduced: "ExactResponse", w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return another model's error and this one's gain, which are NaN at this one's poles."""
        values = self(w)
        is_regular = np.isfinite(values).all(axis=(1, 2))
        differences = np.nan_to_num(values - reduced(w), nan=1e150)
        errors, gains = (la.norm(np.nan_to_num(x), 2, axis=(1, 2)) for x in (differences, values))
        return np.where(is_regular, errors, np.nan), np.where(is_regular, gains, np.nan)


class ExactAdmittance(ExactResponse):
    """The Schur complement Y of Z(s) on the states that the inputs drive, one for each."""

    def _solve(self, s: np.clongdouble) -> np.ndarray:
        ports = abs(self._B).argmax(axis=0)
        rest = np.setdiff1d(np.arange(len(self._B)), ports)
        Z = sparse.csr_array(sum(s**k * term for k, term in enumerate(self._extended)))
        Y = Z[ports][:, ports].toarray()
        if len(rest):
            interior = [(s**k, term[rest][:, rest]) for k, term in enumerate(self._extended)]
            Y = Y - _refined(interior, Z[rest][:, ports].toarray(), Z[ports][:, rest])
        return Y

    def errors(self, reduced: ExactResponse, w: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the error that is relative in every direction, and ones as the gain."""
        values = self(w)
        is_regular = np.isfinite(values).all(axis=(1, 2))
        differences = np.nan_to_num((values - reduced(w)).astype(complex), nan=1e100)
        values = np.nan_to_num(values.astype(complex))
        errors = directional_errors(values, differences, 1e-150)
        return np.where(is_regular, errors, np.nan), np.ones(len(w))


def directional_errors(values: np.ndarray, differences: np.ndarray, least: float = 0) -> np.ndarray:
    """Return ‖Σ^(-1/2) Uᴴ Δ V Σ^(-1/2)‖ for each of the values U Σ Vᴴ and its difference Δ."""
    U, sizes, Vh = np.linalg.svd(values)
    roots = np.maximum(sizes, least)[:, None] ** -0.5
    scaled = (U * roots).conj().mT @ differences @ (Vh.conj().mT * roots)
    return np.linalg.norm(scaled, 2, axis=(1, 2))


def outside(frequencies: np.ndarray, excluded: Sequence[Edges]) -> np.ndarray:
    """Return those of the frequencies that lie in none of the closed intervals."""
    for low, high in excluded:
        frequencies = frequencies[(frequencies < low) | (frequencies > high)]
    return frequencies


def beside(excluded: Sequence[Edges]) -> np.ndarray:
    """Return frequencies just outside both ends of each interval, and further off."""
    shares = np.array([0.01, 1, 10])
    sides = [[low - shares * (high - low), high + shares * (high - low)] for low, high in excluded]
    return np.ravel(sides)


def true_error(
    full: ExactResponse, rom: Any, band: Edges, excluded: Sequence[Edges], is_pointwise: bool
) -> tuple[float, float]:
    """Return the largest error that samples show, and the same in relation to the gain.

    The samples are an even and a logarithmic grid, the reduced model's sharpest resonances, the
    ends of some ``excluded`` intervals, and a search around the worst of them.
    """
    found = sampled_errors(full, rom, band, excluded, is_pointwise)
    return largest(found, is_pointwise)


def largest(found: np.ndarray, is_pointwise: bool) -> tuple[float, float]:
    """Return the largest of the ``sampled_errors``, and the same in relation to the gain."""
    _, errors, gains = found
    relative = (errors / gains).max() if is_pointwise else errors.max() / gains.max()
    return float(errors.max()), float(relative)


def sampled_errors(
    full: ExactResponse, rom: Any, band: Edges, excluded: Sequence[Edges], is_pointwise: bool
) -> np.ndarray:
    """Return the samples of ``true_error`` as three rows: frequencies, errors and gains."""
    reduced, (low, high) = type(full)(rom), band
    order = full.terms[0].shape[0]
    count = int(np.clip(SOLVED_STATES / order, FEWEST_FREQUENCIES, MOST_FREQUENCIES))
    poles = reduced.poles()
    inside = poles[(low <= poles.imag) & (poles.imag <= high)]
    sharpest = inside[np.argsort(np.abs(inside.real))][: count // 4]

    def sample(frequencies: np.ndarray) -> np.ndarray:
        w = outside(frequencies[(low <= frequencies) & (frequencies <= high)], excluded)
        if not len(w):
            return np.zeros((3, 0))
        found = np.array([w, *full.errors(reduced, w)])
        return found[:, np.isfinite(found).all(axis=0)]

    even, rims = np.linspace(low, high, count // 2), beside(excluded[: count // 20 + 1])
    logarithmic = np.geomspace(low if low > 0 else 1e-10 * high, high, count // 4) if high else []
    found = sample(np.unique([*even, *logarithmic, *sharpest.imag, *rims]))
    if len(inside):  # A sharp resonance peaks beside its pole, by up to its width.
        pole = inside[np.abs(inside.imag - found[0, found[2].argmax()]).argmin()]
        found = np.hstack([found, sample(pole.imag + pole.real * np.linspace(-1, 1, count // 20))])
    for _ in range(count // 30):
        w, errors, gains = found[:, np.argsort(found[0])]
        worst = np.argmax(errors / gains if is_pointwise else errors)
        neighbours = w[np.clip([worst - 1, worst + 1], 0, len(w) - 1)]
        found = np.hstack([found, sample((w[worst] + neighbours) / 2)])
    return found
