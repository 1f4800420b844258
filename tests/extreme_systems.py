"""Seeded models with sharp resonances, poles at zero and many decades, and their truth.

The truth is computed with sixty digits, for the full and the reduced matrices as they are stored.
"""

import warnings
from typing import NamedTuple

import flint
import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from hard_systems import decades
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import LTIModel, SecondOrderModel

import fdbt_largescale as fdbt
from benchmarks.corpus.elements import BEAM_MASS, BEAM_STIFFNESS, beam_matrix
from benchmarks.corpus.truth import beside, directional_errors, outside

BITS = 200


class Case(NamedTuple):
    fom: object
    top: float
    """A frequency beyond the dynamics that make the model hard."""
    is_passive: bool = True


def units(rng, size, most=3):
    return np.eye(size)[:, rng.choice(size, rng.integers(1, min(most, size) + 1), replace=False)]


def structure(rng, K, M, rigid, damped=1.0):
    """Damp a structure by mass or stiffness, so that one of its modes has a Q of 1e2 to 1e7."""
    modes = np.sqrt(np.abs(la.eigvalsh(K, M)))[rigid:]
    omega, Q = modes[rng.integers(min(len(modes), 6))], decades(rng, 2, 7)
    D = (M * omega if rng.integers(2) else K / omega) / Q * damped
    B, is_collocated = units(rng, len(K)), rng.random() < 0.75
    C = B.T if is_collocated else units(rng, len(K)).T
    fom = SecondOrderModel.from_matrices(*map(sparse.csc_array, (M, D, K)), B, C)
    return Case(fom, omega * rng.uniform(1.05, 2), is_collocated)


def beam(rng):
    """A cantilever, or a free beam."""
    lengths = rng.uniform(0.7, 1.3, rng.integers(3, 14)) * decades(rng, -2, 0)
    K = beam_matrix(BEAM_STIFFNESS, lengths, 175 / lengths**3).toarray()
    M = beam_matrix(BEAM_MASS, lengths, 0.785 * lengths / 420).toarray()
    if rng.random() < 0.3:
        return structure(rng, K, M, rigid=2)
    return structure(rng, K[2:, 2:], M[2:, 2:], rigid=0)


def chain(rng):
    """Masses on springs, held or free, and sometimes undamped. Some springs are very soft."""
    size, is_held = rng.integers(3, 26), rng.integers(2)
    springs = rng.uniform(0.5, 2, size) * decades(rng, 0, 8)
    springs[rng.integers(size)] *= decades(rng, -8, 0) if rng.integers(2) else 1
    springs[0] *= is_held
    strains = np.eye(size) - np.eye(size, k=-1)
    K, M = strains.T * springs @ strains, np.diag(decades(rng, -1, 1, size))
    return structure(rng, K, M, rigid=1 - is_held, damped=rng.random() < 0.8)


def network(K, E, B, top):
    matrices = sparse.csc_array(-K), B, B.T, None, sparse.csc_array(E)
    return Case(LTIModel.from_matrices(*matrices), top)


def ladder(rng):
    """An LC ladder whose coils have a Q of 1e2 to 1e7. It floats, leaks or has a load."""
    nodes, omega, ohms = rng.integers(2, 13), decades(rng, 3, 10), decades(rng, 0, 3)
    N = np.eye(nodes, nodes - 1) - np.eye(nodes, nodes - 1, -1)
    G = np.zeros((nodes, nodes))
    G[-1, -1] = rng.choice([0, decades(rng, -11, -5), 1]) / ohms
    K = np.block([[G, N], [-N.T, ohms / decades(rng, 2, 7) * np.eye(nodes - 1)]])
    storage = np.repeat([1 / ohms, ohms], [nodes, nodes - 1]) * rng.uniform(0.5, 2, len(K)) / omega
    B = np.pad(units(rng, nodes), ((0, nodes - 1), (0, 0)))
    return network(K, np.diag(storage), B, omega * rng.uniform(0.3, 2))


def tree(rng):
    """An RC tree or a thermal network whose time constants span up to fifteen decades."""
    size, span, rate = rng.integers(4, 28), rng.uniform(3, 15), decades(rng, 0, 10)
    parents = np.arange(size - 1) - rng.integers(0, 3, size - 1)
    edges = np.eye(size)[1:] - np.eye(size)[np.maximum(parents, 0)]
    # The slow nodes have large capacities, or hang on weak links, or both.
    slowness, share = np.sort(rng.uniform(0, span, size)), rng.choice([0, 0.5, 1])
    K = edges.T * 10 ** (-share * slowness[1:]) @ edges
    K[-1, -1] *= rng.choice([1, 1 + decades(rng, -9, 0)])
    E = np.diag(10 ** ((1 - share) * slowness) / rate)
    return network(K, E, units(rng, size), rate * decades(rng, -2, 0.5))


def plant(rng):
    """An integrator or two, slow lags and a sharp resonance, coupled one way as in a process."""
    span, top = rng.uniform(2, 12), decades(rng, -2, 6)
    rates = top * decades(rng, -span, 0.5, rng.integers(2, 16))
    omega, Q = top * rng.uniform(0.1, 0.9), decades(rng, 2, 7)
    resonator = [[0, omega], [-omega, -omega / Q]]
    A = la.block_diag(np.diag(-np.sort(rates)), resonator, np.zeros((rng.integers(1, 3),) * 2))
    sizes = np.maximum(np.abs(A).max(axis=1), rates.min())
    A += np.diag(sizes[1:] * rng.random(len(A) - 1) * (A.diagonal(1) == 0), -1)
    B = sizes[:, None] * rng.standard_normal((len(A), rng.integers(1, 3)))
    C = rng.standard_normal((rng.integers(1, 3), len(A)))
    return Case(LTIModel.from_matrices(A, B, C), top, is_passive=False)


def low_pass(rng):
    """A lossy line from one end to the other, whose gain falls by many decades in the band."""
    size, rate = rng.integers(4, 28), decades(rng, 0, 9)
    edges = np.eye(size) - np.eye(size, k=1)
    K, E = edges.T * rng.uniform(0.5, 2, size) @ edges, np.eye(size) / rate
    fom = LTIModel.from_matrices(-K, np.eye(size, 1), np.eye(1, size, size - 1), E=E)
    return Case(fom, rate * decades(rng, -1.5, 0.7), is_passive=False)


KINDS = [beam, chain, ladder, tree, plant, low_pass]


def dense(model):
    """Return the terms of Z(s), and B, C and D."""
    names = ("K E M B Cp D" if hasattr(model, "M") else "A E B C D").split()
    *terms, B, C, D = (to_matrix(getattr(model, name), "dense") for name in names)
    return terms if hasattr(model, "M") else [-terms[0], terms[1]], B, C, D


def roots(terms, rates):
    """Return the s at which the polynomial is singular, each from a shift of about its size."""
    found = []
    for rate in rates:
        *lower, last = (term * rate**k for k, term in enumerate(terms))
        scales = np.abs([*lower, last]).max(axis=(0, 2))[:, None] ** -0.5
        *lower, last = (scales * term * scales.T for term in (*lower, last))
        if len(lower) == 2:
            eye = np.eye(len(last))
            lower, last = [np.block([[0 * eye, -eye], lower])], la.block_diag(eye, last)
        with np.errstate(all="ignore"):
            try:
                values = la.eigvals(-lower[0], last)
            except la.LinAlgError:  # The complex QZ iteration takes other shifts.
                values = la.eigvals(-lower[0] + 0j, last)
        found.append(rate * values[(abs(values) > 1e-3) & (abs(values) < 1e3)])
    return np.concatenate(found)


def features(model, rates, keeps_ports):
    """Return a model's poles and zeros; with ``keeps_ports`` those with fixed ports too."""
    terms, B, C, D = dense(model)
    found = [roots(terms, rates)]
    ports = min(D.shape) if keeps_ports else 1
    border = [np.block([[terms[0], -B[:, :ports]], [C[:ports], D[:ports, :ports]]])]
    found.append(roots(border + [np.pad(x, (0, ports)) for x in terms[1:]], rates))
    return np.concatenate(found)


def precise(model, w, keeps_ports):
    """Return G at each frequency, or with ``keeps_ports`` its inverse, as matrices of flint."""
    terms, *ports = dense(model)
    terms, (B, C, D) = ([flint.acb_mat(x.tolist()) for x in part] for part in (terms, ports))
    values = []
    for omega in w:
        s = flint.acb(0, omega)
        Z = sum((term * s**k for k, term in enumerate(terms[1:], 1)), terms[0])
        G = (C * Z.solve(B, algorithm="approx") + D).mid()
        values.append(G.inv(nonstop=True).mid() if keeps_ports else G)
    return values


def rounded(matrices):
    return np.array([[[complex(x) for x in row] for row in x.tolist()] for x in matrices])


def true_errors(fom, rom, w, keeps_ports=False):
    """Return the errors and the gains; with ``keeps_ports``, relative errors and ones."""
    with flint.ctx.workprec(BITS):
        full, reduced = (precise(model, w, keeps_ports) for model in (fom, rom))
        values, errors = rounded(full), rounded([x - y for x, y in zip(full, reduced, strict=True)])
    errors = np.nan_to_num(errors, nan=1e100)
    if keeps_ports:
        return directional_errors(values, errors), np.ones(len(w))
    return la.norm(errors, 2, axis=(1, 2)), la.norm(values, 2, axis=(1, 2))


def frequencies(fom, result, band):
    """Return samples at the poles and zeros of both models, and beside the excluded intervals."""
    lowest, high = band[0] or 1e-18 * band[1], band[1]
    rates = np.geomspace(lowest, high, 4)
    own = features(fom, rates, result.keeps_ports)
    points = np.append(own, features(result.rom, rates, result.keeps_ports))
    points = points[points.imag > 10 * abs(points.real)]
    near = points.imag + np.outer([-1, 0, 1], points.real)
    even = np.append(np.linspace(lowest, high, 15), np.geomspace(lowest, high, 37))
    w = np.unique(np.concatenate([even, near.ravel(), beside(result.excluded)]))
    return outside(w[(lowest <= w) & (w <= high)], result.excluded)


def drawn(seed):
    """Return a model, its band, and the options for ``reduce_band``."""
    rng = np.random.default_rng(seed)
    case = KINDS[seed % len(KINDS)](rng)
    band = rng.choice([0, case.top * decades(rng, -15, -0.3)]), case.top
    extras = [{}, {"pointwise": True}]
    if case.is_passive:
        extras += [{"keep_ports": True}, {"keep_structure": True, "pointwise": rng.random() < 0.5}]
    return case.fom, band, {"rtol": decades(rng, -6, -1.5)} | extras[rng.integers(len(extras))]


def check(fom, band, result, rtol):
    """Assert that every figure of a result holds, outside its excluded intervals."""
    w = frequencies(fom, result, band)
    errors, gains = true_errors(fom, result.rom, w, result.keeps_ports)
    relative = errors / (gains if result.is_pointwise else gains.max())
    assert errors.max() <= result.bound, f"the bound is {errors.max() / result.bound:.6g}x too low"
    # The samples may miss a little of the peak gain.
    allowed = rtol * (1 if result.is_pointwise else 1.05)
    assert relative.max() <= allowed, f"rtol is missed {relative.max() / rtol:.6g}x"


def outcome(seed):
    """Return how a drawn model is answered; a false figure or a raw exception is raised."""
    fom, band, options = drawn(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
            result = fdbt.reduce_band(fom, band, **options)
    except fdbt.FDBTError as error:
        return f"refused: {error}"
    check(fom, band, result, options["rtol"])
    return "proved" if result.is_proved else "estimated"
