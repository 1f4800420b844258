"""Non-normal models, poles on the axis and degenerate models get right answers."""

import json

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
import scipy.sparse as sparse
from hard_systems import HARD, outcome
from pymor.models.iosys import LTIModel, SecondOrderModel

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
FIRST_MODE = np.pi / 2 * np.sqrt(2.1e7 / 0.785)


@pytest.mark.parametrize("kind", range(len(HARD)), ids=[make.__name__ for make in HARD])
def test_a_sample_of_each_kind(kind):
    """``make bench-hard`` draws 2,000."""
    outcomes = [outcome(seed) for seed in range(kind, 2 * len(HARD), len(HARD))]
    assert outcomes.count("refused") <= 1


def test_a_pole_at_zero_that_other_units_hide():
    assert outcome(900) == "answered"


def plain(A, B, C):
    return LTIModel.from_matrices(*(np.array(x, float, ndmin=2) for x in (A, B, C)))


def lags():
    rates, unit = np.linspace(1, 2, 30), np.eye(30)
    fom = plain(4.5 * np.eye(30, k=-1) - np.diag(rates), unit[:, :1], unit[-1])
    return fom, np.linspace(0, 1, 401), lambda s: np.prod(4.5 / (s + rates), axis=1) / 4.5


def companion():
    rates, unit = np.geomspace(1e-6, 1e-2, 12), np.eye(12)
    A = np.vstack([unit[1:], -np.poly(-rates)[:0:-1]])
    w = np.append(0, np.geomspace(1e-8, 1e-2, 300))
    return (
        plain(A, unit[:, -1:], rates.prod() * unit[0]),
        w,
        lambda s: np.prod(rates / (s + rates), axis=1),
    )


def fractions(poles, w):
    fom = plain(np.diag(poles), np.ones((len(poles), 1)), np.ones(len(poles)))
    return fom, w, lambda s: np.sum(1 / (s - poles), axis=1)


W = np.linspace(0, 1, 101)
CLOSED_FORMS = {
    "lags in series": lags(),
    "companion form": companion(),
    "slow poles": fractions(-np.logspace(-12, 0, 49), np.geomspace(1e-3, 1, 200)),
    "mostly unstable": fractions(np.array([1.0, 2, -3]), W),
    "no stable part": (plain(np.diag([1, -1]), [[1], [0]], [1, 0]), W, lambda s: 1 / (s - 1)),
    "double integrator": (plain(np.eye(2, k=1), [[0], [1]], [1, 0]), 0.1 + 10 * W, lambda s: s**-2),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_closed_forms(name):
    fom, w, response = CLOSED_FORMS[name]
    result, exact = fdbt.reduce_band(fom, (w[0], w[-1]), rtol=1e-4), response(1j * w[:, None])
    error, peak = abs(ref.response(result.rom, w).ravel() - exact.ravel()).max(), abs(exact).max()
    assert error <= min(1e-4 * peak, 1.05 * result.error + 1e-12 * peak)


def test_a_slow_stable_pole_is_stable():
    reductor = fdbt.IntervalFDBTReductor(CLOSED_FORMS["slow poles"][0], (0, 1))
    assert reductor.reduce(40).poles().real.max() < 0 and not len(reductor.kept_poles)


def rod(is_fixed, zeta=0.0, loss=0.0, n=200):
    """Of steel, forced at its tip."""
    stretch = sparse.eye(n, n + 1, k=1, format="csc") - sparse.eye(n, n + 1, format="csc")
    K = (2.1e7 * n * stretch.T @ stretch).tocsc()[is_fixed:, is_fixed:]
    M = sparse.diags(K.diagonal() * 0.785 / (4.2e7 * n**2), format="csc")
    D, tip = zeta / 5 * (9 * FIRST_MODE * M + K / FIRST_MODE), np.eye(M.shape[0])[:, -1:]
    return SecondOrderModel.from_matrices(M, D, K * (1 + 1j * loss) if loss else K, tip, tip.T)


def solved(fom, w):
    M, D, K = (getattr(fom, name).matrix.toarray() for name in "MEK")
    states = [la.solve(K + 1j * x * D - x**2 * M, fom.B.matrix) for x in w]
    return (fom.Cp.matrix @ np.array(states)).ravel()


@pytest.mark.parametrize("is_fixed, zeta", [(1, 0.0), (0, 0.0), (0, 0.01)])
def test_an_unbounded_gain_makes_rtol_pointwise(is_fixed, zeta):
    fom, high = rod(is_fixed, zeta), 10.5 * FIRST_MODE
    with pytest.warns(fdbt.FDBTWarning, match="unbounded in the band"):
        result = fdbt.reduce_band(fom, (0, high), rtol=1e-3)
    w = high * np.linspace(0.013, 0.987, 60)
    assert result.is_pointwise
    assert ref.response(result.rom, w).ravel() == pytest.approx(solved(fom, w), rel=1e-3, abs=0)
    modes = np.sqrt(abs(la.eigvalsh(fom.K.matrix.toarray(), fom.M.matrix.toarray())))
    misses = abs(modes[modes < high, None] - abs(result.rom.poles())).min(axis=1)
    assert misses.max() < 1e-4 * high


def test_more_than_twenty_undamped_modes():
    result = fdbt.reduce_band(rod(1), (0, 60 * FIRST_MODE), rtol=1e-3)
    assert np.sum(abs(result.rom.poles()) < 60 * FIRST_MODE) == 2 * 30


@pytest.mark.parametrize("fom, low", [(rod(1, loss=0.02), 0), (rod(0, zeta=1e-3), 0.1)])
def test_poles_outside_the_band_do_not_spoil_it(fom, low):
    w = FIRST_MODE * np.linspace(low, 10, 150)
    tol = 1e-3 * abs(exact := solved(fom, w)).max()
    rom = fdbt.IntervalFDBTReductor(fom, (w[0], w[-1])).reduce(tol=tol)
    assert abs(ref.response(rom, w).ravel() - exact).max() <= tol and rom.order <= 30


def test_the_default_epsilon_on_a_stiff_beam():
    n = 300
    ends = np.array([n, 1, n, 1])
    stiffness = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    mass = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    places = (2 * np.arange(n)[:, None] + np.arange(4)).ravel()
    gather = sparse.csc_array((np.tile(ends, n), (np.arange(4 * n), places)))[:, 2:]
    K, M = (
        (gather.T @ sparse.kron(sparse.eye(n), x) @ gather).tocsc()
        for x in (175.0 * n * stiffness, 0.785 / 420 / n**3 * mass)
    )
    tip = np.eye(2 * n)[:, [-2]]
    fom = SecondOrderModel.from_matrices(M, 0.5 * M + 1e-5 * K, K, tip, tip.T)
    rom = fdbt.SFFDBTReductor(fom).reduce(6)
    assert ref.response(rom, [0.0]).item() == pytest.approx(1 / (3 * 175), rel=1e-4)


def test_a_tolerance_that_rounding_decides_is_an_error():
    with pytest.raises(fdbt.NotConvergedError, match="cannot decide"):
        fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), rtol=1e-16)


NETS = "".join(
    f"I{i} 0 a{i} AC 1\nR{i} a{i} b{i} {100 + i}\nCa{i} a{i} 0 10p\nCb{i} b{i} 0 {10 + i}p\n"
    + f"Cc{i} b{i} b{i - 1} 3p\n" * bool(i)
    for i in range(25)
)
NEIGHBOUR = "I1 0 a AC 1\nR1 a 0 2k\nC1 a 0 1n\nCc a b 1n\nR2 b c 100\nC2 c 0 1n\n"
MLCC = "I1 0 a AC 1\nR1 a x 0.8\nC1 x y 2p\nR2 x y 10g\nL1 y 0 0.4n\n"
CIRCUITS = {
    "floating node": (NEIGHBOUR, (0, 1e7), {"rtol": 1e-6}, 1e5, 444.269 - 820.963j),
    "floating node, off zero": (NEIGHBOUR, (1e5, 1e7), {"rtol": 1e-6}, 1e5, 444.269 - 820.963j),
    "floating ports": (NETS, (0, 1e9), {"rtol": 1e-6}, 1e5, 31.4712 - 70228.0129j),
    "resistors": ("I1 0 a AC 1\nR1 a b 1\nR2 b 0 2\n", (0, 1e6), {"rtol": 1e-6}, 1e5, 3),
    "leaky capacitor": (MLCC, (1e6, 2e10), {"tol": 1}, 1e6, 1.43326 - 79577.469j),
}


@pytest.mark.parametrize("name", CIRCUITS)
def test_circuits(name, tmp_path):
    text, band, goal, hertz, expected = CIRCUITS[name]
    (path := tmp_path / "circuit.cir").write_text(f"title\n{text}.end\n")
    result = fdbt.reduce_band(fdbt.load_model(path), 2 * np.pi * np.array(band), **goal)
    assert ref.response(result.rom, [2 * np.pi * hertz])[0, 0, 0] == pytest.approx(expected, 2e-5)


def test_the_command_line_says_that_the_error_is_pointwise(tmp_path, capsys):
    fdbt.save_model(rod(1), model := tmp_path / "rod.mat")
    line = f"--band 0 {10 * FIRST_MODE} --rtol 1e-3 --json --plot".split()
    assert main(["reduce", str(model), *line, str(tmp_path / "rod.png")]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["is_pointwise"] and facts["relative_error"] <= 1e-3
