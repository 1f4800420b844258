"""Seeded models that are not normal, not passive or not damped, and their true errors.

Most of them also have a sharp resonance that is coupled so weakly that residuals hardly show it.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel
from scipy.sparse.linalg import spsolve

from .corpus.truth import ExactResponse, beside, outside

CONFIRMED = 4
"""The worst samples, at which the error is computed again in extended precision."""


class Problem(NamedTuple):
    fom: Any
    band: tuple[float, float]
    rtol: float


def _grid(random: np.random.Generator, rows: int, columns: int) -> sparse.csc_array:
    """Return the Laplacian of a grid with random weights, held at its edges."""

    def differences(count: int) -> sparse.dia_array:
        return sparse.eye_array(count + 1, count) - sparse.eye_array(count + 1, count, k=-1)

    down = sparse.kron(differences(rows), sparse.eye_array(columns))
    edges = sparse.vstack([down, sparse.kron(sparse.eye_array(rows), differences(columns))])
    weights = sparse.diags_array(random.uniform(0.5, 2, edges.shape[0]))
    return sparse.csc_array(edges.T @ weights @ edges)


def _couplings(random: np.random.Generator, order: int, count: int) -> sparse.coo_array:
    places = tuple(random.integers(order, size=(2, count)))
    return sparse.coo_array((random.standard_normal(count), places), (order, order))


def _ports(random: np.random.Generator, order: int) -> tuple[np.ndarray, np.ndarray]:
    inputs, outputs = (random.choice(order, random.integers(1, 3), replace=False) for _ in "BC")
    return np.eye(order)[:, inputs], np.eye(order)[outputs]


def with_hidden_resonance(
    K: Any, B: np.ndarray, C: np.ndarray, omega: float, quality: float, height: float
) -> LTIModel:
    """Return C (sI + K)⁻¹ B with a resonance that stands this share of the gain above the rest."""
    Z = sparse.csc_array(K) + 1j * omega * sparse.eye_array(len(B), format="csc")
    states, duals = spsolve(Z, B[:, 0] + 0j), spsolve(sparse.csc_array(Z.T), C[0] + 0j)
    place = np.argsort(np.abs(states * duals))[-3]
    share = height * abs(C[0] @ states) / abs(states[place] * duals[place])
    K = sparse.block_diag([K, [[omega / quality, omega], [-omega, 0]]]).tolil()
    K[place, -2] = np.sqrt(share * omega / quality)
    K[-2, place] = -K[place, -2]
    return LTIModel.from_matrices(
        -K.tocsc(), np.pad(B, [(0, 2), (0, 0)]), np.pad(C, [(0, 0), (0, 2)])
    )


def amplifying_flow(random: np.random.Generator) -> tuple[Any, float]:
    """Convection, with growth in a part of the domain."""
    order, speed = int(random.integers(100, 160)), random.uniform(0.1, 0.6)
    K = sparse.diags_array([-1 - speed, 2, speed - 1], offsets=[-1, 0, 1], shape=(order, order))
    growth = random.uniform(0, 4) * speed / 30 * (abs(np.arange(order) - order / 2) < 15)
    return K - sparse.diags_array(growth), random.uniform(0.03, 0.3)


def controlled_sources(random: np.random.Generator) -> tuple[Any, float]:
    """An RC grid with sources that may make it unstable."""
    K = _grid(random, *random.integers(10, 14, 2))
    return K + 4 * _couplings(random, K.shape[0], 12), 10 ** random.uniform(-1, 1)


def lossless_line(random: np.random.Generator) -> tuple[Any, float]:
    """An LC ladder with gyrators, and a resistor in half of the cases."""
    order = 2 * int(random.integers(50, 80))
    upper = sparse.diags_array(random.uniform(0.7, 1.4, order - 1), offsets=1)
    upper = upper + 0.1 * _couplings(random, order, 3)
    load = sparse.coo_array(([random.integers(2)], ([0], [0])), (order, order))
    return upper - upper.T + load, random.uniform(0.05, 0.3)


def rotating_membrane(random: np.random.Generator) -> tuple[Any, float]:
    """An undamped structure with gyroscopic forces, and circulatory ones in half of the cases."""
    K = _grid(random, *random.integers(8, 11, 2))
    order = K.shape[0]
    shift = sparse.eye_array(order, k=1)
    K = K + 0.1 * random.integers(2) * _couplings(random, order, 4)
    M = sparse.diags_array(random.uniform(0.5, 2, order))
    terms = (sparse.csc_array(x) for x in (M, random.uniform(0, 0.3) * (shift - shift.T), K))
    return SecondOrderModel.from_matrices(*terms, *_ports(random, order)), random.uniform(0.5, 0.9)


KINDS = amplifying_flow, controlled_sources, lossless_line, rotating_membrane


def random_problem(seed: int) -> Problem:
    """Return a model of the kind that the seed selects, with a band and a tolerance."""
    random = np.random.default_rng(seed)
    fom, top = KINDS[seed % len(KINDS)](random)
    band = (0.0 if random.random() < 0.7 else top / 3), top
    if sparse.issparse(fom):
        B, C = _ports(random, fom.shape[0])
        if KINDS[seed % len(KINDS)] is amplifying_flow:  # Upstream, a sensor would see nothing.
            B, C = np.eye(len(B), 1, -10), np.eye(1, len(B), len(B) - 10)
        quality, height = 10 ** random.uniform((3, -3), (9, 0))
        height *= random.random() < 0.8
        omega = random.uniform(*band) if height else 10 * top
        fom = with_hidden_resonance(fom, B, C, omega, quality, height)
    return Problem(fom, band, 10 ** random.uniform(-5, -2))


def _schur_form(model: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return A, B, C and D, in coordinates in which A is triangular."""
    lti = model.to_lti() if isinstance(model, SecondOrderModel) else model
    A, B, C, D, E = (x.toarray() if sparse.issparse(x) else x for x in lti.to_abcde_matrices())
    A, B = (A, B) if E is None else (la.solve(E, A), la.solve(E, B))
    T, U = la.rsf2csf(*la.schur(A)) if np.isrealobj(A) else la.schur(A)
    return T, U.conj().T @ B, C @ U, 0 if D is None else D


def _response(form: tuple, points: np.ndarray) -> np.ndarray:
    T, B, C, D = form
    states = np.zeros((len(T), len(points), B.shape[1]), complex)
    for row in reversed(range(len(T))):
        load = B[row] + np.tensordot(T[row, row + 1 :], states[row + 1 :], 1)
        states[row] = load / (points - T[row, row])[:, None]
    return np.tensordot(C, states, 1).swapaxes(0, 1) + D


def true_error(fom: Any, result: Any, band: tuple[float, float]) -> tuple[float, float]:
    """Return the largest error, also relative to the gain, on a grid through all resonances."""
    forms = [_schur_form(model) for model in (fom, result.rom)]
    poles = np.concatenate([np.diag(form[0]) for form in forms])
    around = poles.imag + poles.real * np.array([[-2], [-1], [-0.4], [0], [0.4], [1], [2]])
    w = np.concatenate([np.linspace(*band, 200), around.ravel(), beside(result.excluded)])
    w = outside(np.unique(w[(band[0] <= w) & (w <= band[1])]), result.excluded)
    full, reduced = (_response(form, 1j * w) for form in forms)
    errors, gains = (np.linalg.norm(x, 2, axis=(1, 2)) for x in (full - reduced, full))
    shares = errors / (gains if result.is_pointwise else gains.max())
    worst = np.union1d(np.argsort(errors)[-CONFIRMED:], np.argsort(shares)[-CONFIRMED:])
    exact, _ = ExactResponse(fom).errors(ExactResponse(result.rom), w[worst])
    return np.nanmax(exact), np.nanmax(exact * shares[worst] / errors[worst])
