"""Seeded heat and RC models with a span of time, and step responses by dense linear algebra."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
import systems
from pymor.models.iosys import LTIModel

import fdbt_largescale as fdbt


def _laplacian(n, ends, weights):
    incidence = np.eye(n)[ends[:, 0]] - np.eye(n)[ends[:, 1]]
    return incidence.T * weights @ incidence


def diffusion(rng, n):
    """K and E of a tree or a mesh with values over up to four decades, and whether it floats."""
    width, decades = rng.choice([1, 3, 12]), rng.uniform(0, 2)

    def values(count):
        return 10 ** rng.uniform(-decades, decades, count)

    nodes = np.arange(1, n)
    ends = np.c_[nodes, np.maximum(nodes - rng.integers(1, width + 1, n - 1), 0)]
    if rng.random() < 0.5:
        ends = np.vstack([ends, np.c_[nodes[width:], nodes[:-width]]])
    K, floats = _laplacian(n, ends, values(len(ends))), rng.random() < 0.2
    if not floats:
        K[[0, n // 2], [0, n // 2]] += values(2)
    masses, kind = values(n), rng.choice(["lumped", "consistent", "coupled", "singular", "hidden"])
    if kind == "consistent":
        return K, np.abs(_laplacian(n, ends, values(len(ends)))) + np.diag(masses / 10), floats
    if kind in ("singular", "hidden"):
        masses[rng.random(n) < 0.4] = 0
    pairs = rng.permutation(n)[: 0 if kind == "lumped" else 2 * (n // 8)].reshape(-1, 2)
    E = np.diag(masses) + _laplacian(n, pairs, values(len(pairs)))
    # Uneven units hide the null vectors of the floating capacitors from the pattern.
    units = rng.uniform(0.5, 2, n) if kind == "hidden" else np.ones(n)
    return units * K * units[:, None], units * E * units[:, None], floats


def without_null_space(E, K, B, C, D):
    """A, B, C and D with E = I, for a symmetric E and an index of at most 1."""
    roots = np.sqrt(np.where(E.diagonal() > 0, E.diagonal(), 1.0))
    masses, axes = np.linalg.eigh(E / roots / roots[:, None])
    axes = axes / roots[:, None]
    stores = masses > 1e-13 * masses.max()
    V, N = axes[:, stores] / np.sqrt(masses[stores]), axes[:, ~stores]
    instant = N @ np.linalg.solve(N.T @ K @ N, N.T)
    B, C, D, K = B - K @ instant @ B, C - C @ instant @ K, D + C @ instant @ B, K - K @ instant @ K
    return -V.T @ K @ V, V.T @ B, C @ V, D


def standard_matrices(model):
    lti = model.to_lti() if hasattr(model, "M") else model
    A, B, C, D, E = (x.toarray() if sparse.issparse(x) else x for x in lti.to_abcde_matrices())
    D = np.zeros((len(C), B.shape[1])) if D is None else D
    if E is None:
        return A, B, C, D
    if np.allclose(E, E.T, 1e-14, 0) and np.allclose(A, A.T, 1e-14, 0):
        return without_null_space(E, -A, B, C, D)
    return np.linalg.solve(E, A), np.linalg.solve(E, B), C, D


def by_exponentials(matrices, times, rise_time=0.0):
    """The response to a step or a ramp, by one matrix exponential for each time."""
    A, B, C, D = matrices
    (n, m), values = B.shape, []

    def evolved(state, level, slope, t):
        # The input is in a unit that keeps the norm of the matrix down.
        M, unit = np.eye(n + 2 * m, k=m), np.abs(B).max() * t or 1.0
        M[:n] = np.hstack([A * t, B * (t / unit), 0 * B])
        start = np.vstack([state, unit * level * np.eye(m), unit * slope * t * np.eye(m)])
        return (la.expm(M) @ start)[:n]

    risen = evolved(0 * B, 0, 1 / rise_time, rise_time) if rise_time else 0 * B
    for t in times:
        if t < rise_time:
            values.append(C @ evolved(0 * B, 0, 1 / rise_time, t) + D * t / rise_time)
        else:
            values.append(C @ evolved(risen, 1, 0, t - rise_time) + D)
    return np.array(values)


def by_modes(matrices, times, rise_time=0.0):
    """The same from eigenvalues, which is quick enough for thousands of times."""
    A, B, C, D = matrices
    is_symmetric = np.abs(A - A.T).max() <= 1e-13 * np.abs(A).max()
    poles, vectors = np.linalg.eigh(A) if is_symmetric else la.eig(A)
    poles, t = np.where(poles == 0, -1e-100, poles), np.asarray(times)[:, None]
    factors, u = np.expm1(poles * t) / poles, np.ones(len(t))
    if rise_time:
        rising, u = np.minimum(t, rise_time), np.minimum(t[:, 0] / rise_time, 1)
        z, after = poles * rising, poles * (t - rising)
        with np.errstate(all="ignore"):
            quotient = np.where(abs(z) < 1e-4, 1 / 2 + z / 6 + z**2 / 24, (np.expm1(z) - z) / z**2)
        factors = rising**2 / rise_time * quotient * np.exp(after) + np.expm1(after) / poles
    residues = (C @ vectors).T[:, :, None] * np.linalg.solve(vectors, B)[:, None]
    return np.tensordot(factors, residues, 1).real + u[:, None, None] * D


def sizes(values):
    return np.linalg.norm(values, 2, axis=(1, 2))


def outside(times, excluded):
    return ~np.any([(a <= times) & (times <= b) for a, b in [(-1, -1), *excluded]], axis=0)


class Verdict(NamedTuple):
    result: object
    error: float
    over_tolerance: float
    """The largest true error, as a share of what is allowed."""
    variation: float
    """The total variation of the step response's error."""


def judged(seed, n=None):
    """Reduce the model with this seed, and measure the true error."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(100, 260))
    K, E, floats = diffusion(rng, n)
    seconds, (inputs, outputs) = 10 ** rng.uniform(-12, 3), rng.integers(1, 4, 2)
    B, C = np.eye(n)[:, rng.choice(n, inputs, False)], np.eye(n)[rng.choice(n, outputs, False)]
    is_collocated = rng.random() < 0.5
    C = B.T if is_collocated else C + (rng.random() < 0.3) * rng.standard_normal(C.shape) / n
    fom = LTIModel.from_matrices(sparse.csc_array(-K), B, C, E=sparse.csc_array(E * seconds))
    # The reference works in units of the model's own time scale.
    full = without_null_space(E, K, B, C, np.zeros((len(C), inputs)))
    rates = np.sort(np.abs(la.eigvalsh(full[0])))[int(floats) :]
    marks = np.sort(np.exp(rng.uniform(np.log(0.1 / rates[-1]), np.log(3 / rates[0]), 3)))
    first = 0.0 if rng.random() < 0.5 else marks[0]
    last = np.inf if rng.random() < 0.5 and not floats else max(10 * marks[2], 0.1 / rates[0])
    rise, rtol = rng.choice([0, 0, marks[rng.integers(3)]]), 10 ** rng.uniform(-6, -1.5)
    options = {
        "pointwise": rng.random() < 0.4,
        "keep_structure": is_collocated and rng.random() < 0.5,
    }
    with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
        span = first * seconds, last * seconds
        result = fdbt.reduce_transient(fom, span, rtol=rtol, rise_time=rise * seconds, **options)

    A, B, C, D = standard_matrices(result.rom)
    reduced, end = (A * seconds, B * seconds, C, D), min(last, 1e3 / rates[0] + rise)
    delays = np.geomspace(1e-6 / rates[-1], end, 1500)
    ends = [x * (1 + np.linspace(-0.3, 0.3, 200)) for x in (first, rise, end)]
    every = np.unique(np.clip(np.concatenate([[0, first], delays, rise + delays, *ends]), 0, end))
    times = every[every >= first]
    values = by_modes(full, times, rise)
    errors = sizes(values - by_modes(reduced, times, rise))
    worst = times[[errors.argmax()]]
    # At late times the exponentials of a stiff model round more than its modes do.
    [error] = sizes(by_exponentials(full, worst, rise) - by_exponentials(reduced, worst, rise))
    error = min(error, errors.max())
    units = sizes(values) if options["pointwise"] else np.full(len(times), sizes(values).max())
    counts = outside(times * seconds, result.excluded) & (
        times > 0 if options["pointwise"] else True
    )
    over = (errors[counts] / units[counts]).max(initial=0.0) / rtol
    steps = np.diff(by_modes(full, every) - by_modes(reduced, every), axis=0, prepend=0)
    return Verdict(result, error, over, sizes(steps).sum())


def general_model(rng):
    """A structure, a passive network, or a model that is neither symmetric nor normal."""
    seed, kind = int(rng.integers(2**30)), rng.integers(6)
    if kind == 0:
        return systems.random_system(seed, 100, *rng.integers(1, 3, 2), mass=True, feedthrough=True)
    if kind == 1:
        return systems.diffusion(seed, flow=rng.uniform(0.1, 3), n=120)
    if kind == 2:
        return fdbt.gallery.ladder(2 * int(rng.integers(30, 70)) + 1, 10 ** rng.uniform(-2, -0.5))
    a, b = 10 ** rng.uniform(-3, -1, 2) * (rng.random(2) < 0.7)
    oddities = {"velocities": kind == 4, "gyroscopic": 0.05 * (kind == 5)}
    return systems.structure(seed, a, b, grounded=rng.random() < 0.8, n=70, **oddities)


def judged_in_general(seed):
    """The same for a model without a proof."""
    rng = np.random.default_rng(seed)
    fom, last = general_model(rng), 10 ** rng.uniform(1, 2.5)
    first, rise = last * 10 ** rng.uniform(-2.5, -0.5, 2) * (rng.random(2) < 0.5)
    rtol, pointwise = 10 ** rng.uniform(-5, -1.5), rng.random() < 0.3
    keeps_structure = hasattr(fom, "M") and rng.random() < 0.4 and _is_symmetric(fom.E.matrix)
    options = {"rise_time": rise, "pointwise": pointwise, "keep_structure": keeps_structure}
    with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
        result = fdbt.reduce_transient(fom, (first, last), rtol=rtol, **options)
    times = np.linspace(first, last, 3001)
    values, reduced = (by_steps(standard_matrices(x), times, rise) for x in (fom, result.rom))
    errors = sizes(values - reduced)
    units = sizes(values) if pointwise else np.full(len(times), sizes(values).max())
    counts = outside(times, result.excluded) & (units > 0)
    return Verdict(result, errors.max(), (errors[counts] / units[counts]).max() / rtol, np.nan)


def _is_symmetric(matrix):
    return not (matrix != matrix.T).nnz


def by_steps(matrices, times, rise_time=0.0):
    """The response at evenly spaced times, from a few exponentials. It needs no modes."""
    A, B, C, D = matrices
    (n, m), values = B.shape, []
    M = np.eye(n + 2 * m, k=m)
    M[:n] = np.hstack([A, B, 0 * B])
    risen = np.eye(n + 2 * m, m, -n)
    if rise_time:
        risen[:n] = la.expm(rise_time * M)[:n, n + m :] / rise_time
    step, rising = la.expm((times[1] - times[0]) * M), np.eye(n + 2 * m, m, -n - m)
    for part, start in (
        (times[times < rise_time], rising),
        (times[times >= rise_time] - rise_time, risen),
    ):
        if len(part):
            states = la.expm(part[0] * M) @ start / (rise_time if start is rising else 1)
        for _ in part:
            values.append(np.hstack([C, D]) @ states[: n + m])
            states = step @ states
    return np.array(values)
