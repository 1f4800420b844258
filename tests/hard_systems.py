"""Seeded models that defeat plain numerics, each with its response in extended precision."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel

import fdbt_largescale as fdbt
from benchmarks.corpus.truth import beside, outside


@dataclass
class Case:
    fom: object
    band: tuple
    response: object
    """From an array of points s to G, as [point, output, input]."""
    poles: np.ndarray
    """Roughly; those on the axis exactly so."""


def solved(terms, B, C, s):
    """C (Σ sⁱ Zᵢ)⁻¹ B in long double, at all points at once.

    Beside a pole at zero even that has too few digits, so there it is refined once, with products
    whose leading parts are exact.
    """
    s = s.astype(np.clongdouble)[:, None, None]
    Z = sum(term * s**power for power, term in enumerate(terms))
    states = eliminated(Z, B + 0 * s)
    if (is_slow := np.abs(s.ravel()) < 1e-3 * np.abs(s).max()).any():
        x, first = states[is_slow], terms[0].astype(np.clongdouble)
        x_head, head = leading_bits(x, axis=1), leading_bits(first, axis=1)
        residual = B - head @ x_head - (head @ (x - x_head) + (first - head) @ x)
        residual -= sum(s[is_slow] ** i * (term @ x) for i, term in enumerate(terms) if i)
        states[is_slow] += eliminated(Z[is_slow], residual)
    return (C @ states).astype(complex)


def leading_bits(values, axis):
    """Round to 26 bits of the largest entry, so that sums of products fit in long double."""
    unit = np.ldexp(np.longdouble(1), np.frexp(np.abs(values).max(axis, keepdims=True))[1] - 26)
    return (np.rint(values.real / unit) + 1j * np.rint(values.imag / unit)) * unit


def eliminated(Z, rhs):
    """Gaussian elimination with partial pivoting, for a stack of systems."""
    rows, every = np.concatenate([Z, rhs], axis=2), np.arange(len(Z))
    for k in range(n := Z.shape[1]):
        pivot = k + np.abs(rows[:, k:, k]).argmax(axis=1)
        rows[every, pivot], rows[:, k] = rows[:, k].copy(), rows[every, pivot]
        rows[:, k] /= rows[:, k, k, None].copy()
        below = k + 1 + np.flatnonzero(rows[:, k + 1 :, k].any(axis=0))
        rows[:, below, k:] -= rows[:, below, k, None] * rows[:, k, None, k:]
    for k in reversed(range(n)):
        rows[:, :k, n:] -= rows[:, :k, k, None] * rows[:, k, None, n:]
    return rows[:, :, n:]


def first_order(A, B, C, band, poles, E=None):
    mass = np.eye(len(A)) if E is None else E
    fom = LTIModel.from_matrices(A, B, C, E=E)
    return Case(fom, band, lambda s: solved([-A, mass], B, C, s), np.asarray(poles, complex))


def decades(rng, low, high, size=None):
    return 10 ** rng.uniform(low, high, size)


def band_around(rng, rate):
    high = rate * decades(rng, -0.7, 1)
    return (0.0 if rng.random() < 0.6 else high * decades(rng, -3, -0.2)), high


def pair(omega, zeta):
    return omega * (-zeta + np.array([1j, -1j]) * np.sqrt(1 - zeta**2))


def cascade(rng):
    """Lags and resonators in series, each with a gain of its own."""
    rate, spread, lags = decades(rng, -4, 6), rng.choice([0.0, 0.3, 2]), rng.choice([0, 0.6, 1])
    blocks, poles, trend = [], [], rng.uniform(-1, 1)
    for _ in range(rng.integers(2, 31 if lags == 1 else 12)):
        omega = rate * decades(rng, -spread, 0)
        zeta = decades(rng, -2, -0.1)
        is_lag = rng.random() < lags
        blocks.append([[-omega]] if is_lag else [[0, omega], [-omega, -2 * zeta * omega]])
        poles.append(np.array([-omega]) if is_lag else pair(omega, zeta))
    A, ends = la.block_diag(*blocks), np.cumsum([0, *map(len, blocks)])
    couplings = [abs(p[0]) * decades(rng, trend - 0.3, trend + 0.3) for p in poles[1:]]
    A[ends[2:] - 1, ends[:-2]] = couplings
    poles, identity = np.concatenate(poles), np.eye(len(A))

    def response(s):
        factors = rate / (s[:, None] - poles)
        shares = np.prod(np.array(couplings) / rate) * np.prod(
            [block[0][1] / rate for block in blocks if len(block) == 2]
        )
        return (shares * factors.prod(axis=1) / rate)[:, None, None]

    fom = LTIModel.from_matrices(A, identity[:, [ends[1] - 1]], identity[[ends[-2]]])
    return Case(fom, band_around(rng, rate), response, poles)


def companion(rng):
    """One of the four forms with the coefficients in the first or last row or column."""
    rate, spread, poles = decades(rng, -4, 4), rng.choice([0.2, 2, 4]), []
    while len(poles) < 2 or (len(poles) < 12 and rng.random() < 0.85):
        omega = rate * decades(rng, -spread, 0)
        poles += [-omega] if rng.random() < 0.6 else list(pair(omega, decades(rng, -1.5, -0.1)))
    n, denominator = len(poles), np.poly(poles).real
    zeros = -rate * decades(rng, -spread, 0, rng.integers(0, n) * rng.integers(2))
    numerator = np.atleast_1d(np.poly(zeros)) * rng.choice([1, denominator[-1]])
    A, B, C = np.eye(n, k=1), np.eye(n)[:, [-1]], np.zeros((1, n))
    A[-1], C[0, : len(numerator)] = -denominator[:0:-1], numerator[::-1]
    if rng.integers(2):
        A, B, C = A[::-1, ::-1].copy(), B[::-1].copy(), C[:, ::-1].copy()
    if rng.integers(2):
        A, B, C = A.T.copy(), C.T.copy(), B.T.copy()

    def response(s):
        s = s.astype(np.clongdouble)
        ratio = np.polyval(numerator, s) / np.polyval(denominator, s)
        return ratio.astype(complex)[:, None, None]

    return Case(LTIModel.from_matrices(A, B, C), band_around(rng, rate), response, np.array(poles))


def modal(rng, blocks, rate):
    """Blocks side by side with random ports, half of the time in rotated coordinates."""
    A = rate * la.block_diag(*blocks)
    poles = rate * np.concatenate([la.eigvals(np.array(block)[:2, :2]) for block in blocks])
    Q = la.qr(rng.standard_normal(A.shape))[0] if rng.integers(2) else np.eye(len(A))
    inputs, outputs = rng.integers(1, 3, 2)
    B, C = rng.standard_normal((len(A), inputs)), rng.standard_normal((outputs, len(A)))
    return first_order(Q.T @ A @ Q, B, C, band_around(rng, rate), poles)


def oscillator(omega, real=0.0):
    return np.array([[real, omega], [-omega, real]])


def jordan(block, size):
    block = np.atleast_2d(block)
    return np.kron(np.eye(size), block) + np.eye(size * len(block), k=len(block)) * abs(block).max()


def defective(rng):
    """Jordan blocks, and clusters from 1e-12 to 1e-2 wide."""
    blocks = []
    for _ in range(rng.integers(1, 4)):
        size, omega = rng.integers(2, 5), decades(rng, -1.5, 0.5)
        block = -omega if rng.integers(2) else oscillator(omega, -omega * decades(rng, -1.3, 0))
        block = jordan(block, size)
        if rng.integers(2):
            block -= np.diag(omega * decades(rng, -12, -2) * rng.random(len(block)))
        blocks.append(block)
    return modal(rng, blocks, decades(rng, -3, 6))


def on_the_axis(rng):
    """Integrators, double ones and undamped modes, beside stable poles."""
    blocks = [[[0.0]]] * rng.integers(0, 3) + [np.eye(2, k=1)] * (rng.random() < 0.3)
    blocks += [oscillator(w) for w in decades(rng, -1, 1, rng.integers(not blocks, 6))]
    blocks += [[[-w]] for w in decades(rng, -2, 1, rng.integers(0, 8))]
    return modal(rng, blocks, decades(rng, -3, 6))


def unstable(rng):
    """Most or all poles to the right of the axis."""
    sides = np.where(rng.random(rng.integers(1, 26)) < rng.choice([0.7, 1]), 1, -1)
    blocks = [
        [[side * w]] if rng.random() < 0.8 else oscillator(w, side * w * decades(rng, -1.5, 0))
        for side, w in zip(sides, decades(rng, -1, 1, len(sides)), strict=True)
    ]
    return modal(rng, blocks, decades(rng, -3, 6))


def chain(rng):
    """Masses on springs: undamped, free or with a loss factor."""
    n, rate = rng.integers(3, 70), decades(rng, -1, 4)
    springs = rng.uniform(0.5, 2, n) * (rate * n / 10) ** 2
    springs[0] *= (is_held := rng.integers(2))
    incidence = np.eye(n) - np.eye(n, k=-1)
    K, M = incidence.T * springs @ incidence, np.diag(rng.uniform(0.5, 2, n))
    omegas = np.sqrt(np.abs(la.eigvalsh(K, M))) * np.r_[is_held, np.ones(n - 1)]
    a, b, loss = np.eye(4)[rng.integers(4), :3] * decades(rng, -3, -1.3) * [rate, 1 / rate, 1]
    D, K = a * M + b * K, K * (1 + 1j * loss) if loss else K
    B = np.eye(n)[:, rng.choice(n, rng.integers(1, 3), replace=False)]
    C = B.T if rng.integers(2) else np.eye(n)[[rng.integers(n)]]
    poles = 1j * omegas - (a + b * omegas**2 + loss * omegas) / 2 * (omegas > 0)
    fom = SecondOrderModel.from_matrices(*map(sparse.csc_array, (M, D, K)), B, C)
    return Case(fom, band_around(rng, rate), lambda s: solved([K, D, M], B, C, s), poles)


def floating(rng):
    """Coupled RC wires without a path to ground, or with a leak; some nodes have no capacitor."""
    nets, length = rng.integers(1, 5), rng.integers(2, 12)
    n, ohms, farads = nets * length, decades(rng, 0, 3), decades(rng, -15, -9)
    steps = np.kron(np.eye(nets), np.diff(np.eye(length), axis=0))
    G = steps.T * decades(rng, -1, 1, len(steps)) @ steps / ohms
    G[0, 0] += (leak := (rng.random() < 0.3) * decades(rng, -9, -3)) / ohms
    grounded = rng.uniform(0.2, 2, n) * ((rng.random(n) < 0.8) | (np.arange(n) % length == 0))
    across = np.eye(n)[length:] - np.eye(n)[:-length]
    E = (np.diag(grounded) + across.T * (rng.random(len(across)) < 0.3) @ across) * farads
    B = np.eye(n)[:, rng.choice(n, min(rng.integers(1, 4), n), replace=False)]
    rate = 1 / (ohms * farads * length)
    return first_order(-G, B, B.T, band_around(rng, rate), [0, -leak * rate, -rate], E)


def rescaled(rng):
    """Any model of first order from above, with its states in units that span 20 decades."""
    case = rng.choice([cascade, companion, defective, on_the_axis, floating])(rng)
    A, B, C, _, E = case.fom.to_abcde_matrices()
    units = 2.0 ** rng.integers(-33, 34, len(A))
    A, E = (X if X is None else X * units / units[:, None] for X in (A, E))
    case.fom = LTIModel.from_matrices(A, B / units[:, None], C * units, E=E)
    return case


HARD = [cascade, companion, rescaled, defective, on_the_axis, chain, floating, unstable]


def frequencies(case, excluded):
    """A grid that resolves each resonance and comes up to the excluded intervals."""
    (low, high), poles = case.band, case.poles
    near = np.abs(poles.imag) + np.outer([-3, -1, -0.3, 0, 0.3, 1, 3], np.abs(poles.real))
    w = np.r_[np.linspace(low, high, 90), high * np.geomspace(1e-9, 1, 40), near.flat]
    w = np.unique(np.append(w, beside(excluded)))
    # Nearer to a pole at zero, even the reference would have too few digits. A rigid mode is a
    # double pole, and at a pole that no port sees the reference cannot solve at all.
    nearest = high * 1e-13 ** (1 / 2 if isinstance(case.fom, SecondOrderModel) else 1)
    is_solvable = (w > nearest) | ((w == 0) & poles.all())
    return outside(w[(low <= w) & (w <= high) & is_solvable], excluded)


def errors(case, rom, w):
    """The error and the gain at each frequency."""
    A, B, C, D, E = rom.to_abcde_matrices()
    reduced = solved([-A, np.eye(len(A)) if E is None else E], B, C, 1j * w)
    full = case.response(1j * w)
    return (la.norm(x, 2, axis=(1, 2)) for x in (full - reduced - (0 if D is None else D), full))


def check_reduce_band(case, rng):
    rtol, high = decades(rng, -6, -2), case.band[1]
    with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
        result = fdbt.reduce_band(case.fom, case.band, rtol=rtol)
    w = frequencies(case, result.excluded)
    error, gain = errors(case, result.rom, w)
    assert error.max() <= result.bound, "the bound is below the error"
    [at_zero] = la.norm(
        case.response(np.array([1e-12j * high + 1j * case.band[0]])), 2, axis=(1, 2)
    )
    peak = gain.max() if result.is_pointwise else max(gain.max(), at_zero)
    assert result.relative_error <= rtol and error.max() <= 1.01 * rtol * peak
    if result.is_pointwise:
        assert (error <= rtol * gain).all(), "the pointwise tolerance is missed"
    elif result.bound < 2 * result.error:
        assert error.max() <= 1.1 * result.error, "the error is understated"


def check_reductor(case, rng):
    make = [
        lambda: fdbt.IntervalFDBTReductor(case.fom, case.band),
        lambda: fdbt.StandardBTReductor(case.fom),
    ][int(rng.random() < 0.25)]
    reductor = make()
    with warnings.catch_warnings(action="ignore", category=fdbt.FDBTWarning):
        rom = reductor.reduce(len(reductor.kept_poles) + rng.integers(1, 9))
        error, _ = errors(case, rom, frequencies(case, reductor.excluded))
        assert error.max(initial=0) <= reductor.error_bound(), "the bound is below the error"
        measured = fdbt.band_error(case.fom, rom, case.band)
    error, _ = errors(case, rom, frequencies(case, measured.excluded))
    assert error.max(initial=0) <= measured.bound, "the measured bound is below the error"


def outcome(seed):
    """``'answered'`` or ``'refused'``; a wrong figure or a raw exception is raised."""
    rng = np.random.default_rng(seed)
    case = HARD[seed % len(HARD)](rng)
    try:
        (check_reduce_band if rng.random() < 0.7 else check_reductor)(case, rng)
    except fdbt.FDBTError:
        return "refused"
    return "answered"
