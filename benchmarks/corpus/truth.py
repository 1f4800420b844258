"""The true error of a reduced model, from solves that owe nothing to the package.

SciPy's sparse LU is refined with residuals in ``longdouble``. Where that is plain double, as on
Windows and on Apple's processors, the figures for the ill-conditioned models are less accurate.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import LinearDelayModel, SecondOrderModel
from scipy.sparse.linalg import splu

from fdbt_largescale import FrequencyDependentModel

MOST_REFINEMENTS = 12
CONVERGED, USABLE = 1e-12, 1e-5
"""Relative corrections: where refinement stops, and beyond which a point counts as a pole."""
UNSOLVED = 1e-3
"""The relative residual from which a point counts as a pole as well."""
SOLVED_STATES = 6e5
"""The number of frequencies times the order, which limits the work on one model."""
FEWEST_FREQUENCIES, MOST_FREQUENCIES = 10, 160


def _power(exponent: int, s: complex) -> np.clongdouble:
    return np.clongdouble(s) ** exponent


class ExactResponse:
    """G(jω) of a pyMOR model, for its matrices as they are stored."""

    def __init__(self, model: Any) -> None:
        def matrix(operator: Any) -> sparse.csc_array:
            return sparse.csc_array(to_matrix(operator, "csc"))

        self._functions = [partial(_power, k) for k in range(3)]
        if isinstance(model, FrequencyDependentModel):
            self.terms, self._functions = model.matrices, model.functions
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
        self._known: dict[float, np.ndarray] = {}

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        """Return an array [frequency, output, input], which is NaN at a pole."""
        for omega in set(frequencies) - set(self._known):
            self._known[omega] = self._solve(1j * omega)
        return np.array([self._known[omega] for omega in frequencies])

    def _solve(self, s: complex) -> np.ndarray:
        factors = [function(s) for function in self._functions]
        Z = sparse.csc_array(sum(x * complex(f) for x, f in zip(self.terms, factors, strict=False)))
        units = sparse.diags_array(1 / np.sqrt(np.maximum(abs(Z).sum(axis=1), 1e-300)))
        try:
            factor = splu(sparse.csc_array(units @ Z @ units))
        except RuntimeError:
            return np.full(self._D.shape, np.nan)
        powers = np.clongdouble(s) ** np.arange(3)
        states, residual = np.zeros(self._B.shape, np.clongdouble), self._B
        observed, last = sparse.vstack(self._outputs), np.inf
        for _ in range(MOST_REFINEMENTS):
            step = units @ factor.solve(units @ residual.astype(complex))
            states += step
            change = np.abs(observed @ step).max() / (np.abs(observed @ states).max() or 1.0)
            terms = zip(self._extended, factors, strict=False)
            residual = self._B - sum(f * (Z @ states) for Z, f in terms)
            if not CONVERGED < change < last / 2:
                break
            last = change
        # At a pole that the outputs do not see they settle, though the equation has no solution.
        is_solved = np.abs(units @ residual).max() < UNSOLVED * np.abs(units @ self._B).max()
        seen = sum(power * (C @ states) for C, power in zip(self._outputs, powers, strict=False))
        return (seen + self._D).astype(complex) * (1 if is_solved and change < USABLE else np.nan)

    def poles(self) -> np.ndarray:
        """Return the finite poles of a small model."""
        *lower, last = (term.toarray() for term in self.terms)
        if len(lower) == 2:
            eye = np.eye(len(last))
            lower, last = [np.block([[0 * eye, -eye], lower])], la.block_diag(eye, last)
        with np.errstate(all="ignore"):
            poles = la.eigvals(-lower[0], last)
        return poles[np.isfinite(poles)]


def true_error(
    full: ExactResponse, rom: Any, band: tuple[float, float], hole: float, is_pointwise: bool
) -> tuple[float, float]:
    """Return the largest error that samples show, and the same in relation to the gain.

    The samples are an even and a logarithmic grid, the reduced model's sharpest resonances, and
    a search around the worst of them. None is nearer than ``hole`` to a pole on the axis.
    """
    reduced, (low, high) = ExactResponse(rom), band
    order = full.terms[0].shape[0]
    count = int(np.clip(SOLVED_STATES / order, FEWEST_FREQUENCIES, MOST_FREQUENCIES))
    poles = reduced.poles()
    inside = poles[(low - hole <= poles.imag) & (poles.imag <= high + hole)]
    sharpest = inside[np.argsort(np.abs(inside.real))][: count // 4]
    on_axis = np.append(inside.imag[np.abs(inside.real) < hole], [0.0] * bool(hole))

    def sample(frequencies: np.ndarray) -> np.ndarray:
        distances = np.abs(frequencies[:, None] - on_axis).min(axis=1, initial=np.inf)
        w = frequencies[(distances >= hole) & (low <= frequencies) & (frequencies <= high)]
        if not len(w):
            return np.zeros((3, 0))
        values, errors = full(w), full(w) - reduced(w)
        is_regular = np.isfinite(values).all(axis=(1, 2))
        errors = np.nan_to_num(errors, nan=1e300)
        gains, errors = (la.norm(x[is_regular], 2, axis=(1, 2)) for x in (values, errors))
        return np.array([w[is_regular], errors, gains])

    logarithmic = np.geomspace(low if low > 0 else 1e-7 * high, high, count // 4)
    found = sample(np.unique([*np.linspace(low, high, count // 2), *logarithmic, *sharpest.imag]))
    if len(inside):  # A sharp resonance peaks beside its pole, by up to its width.
        pole = inside[np.abs(inside.imag - found[0, found[2].argmax()]).argmin()]
        found = np.hstack([found, sample(pole.imag + pole.real * np.linspace(-1, 1, count // 20))])
    for _ in range(count // 30):
        w, errors, gains = found[:, np.argsort(found[0])]
        worst = np.argmax(errors / gains if is_pointwise else errors)
        neighbours = w[np.clip([worst - 1, worst + 1], 0, len(w) - 1)]
        found = np.hstack([found, sample((w[worst] + neighbours) / 2)])
    _, errors, gains = found
    relative = (errors / gains).max() if is_pointwise else errors.max() / gains.max()
    return float(errors.max()), float(relative)
