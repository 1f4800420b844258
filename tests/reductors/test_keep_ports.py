"""A component is right in every direction, and so stays right when it is connected."""

import numpy as np
import pytest
import random_components
import scipy.linalg as la
from pymor.models.iosys import LTIModel

import fdbt_largescale as fdbt
from benchmarks.corpus.circuits import from_lines
from benchmarks.corpus.components import (
    admittance,
    assembly_errors,
    cut_bracket,
    directional_errors,
    terms_of,
)
from fdbt_largescale import FDBTWarning, gallery, reduce_band

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
GHZ = 2e9 * np.pi
WIRE = ["R1 a m 100", "R2 m b 120", "C1 m 0 1f", "I1 0 a", "I2 0 b"]


def true_error(fom, rom, band):
    low, high = band
    w = np.append(np.linspace(low, high, 50)[1:], np.geomspace(low or 1e-3 * high, high, 15))
    return directional_errors(
        admittance(fom, w), admittance(rom, w, np.arange(fom.dim_input))
    ).max()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["rc", "rlc", "structure"])
def test_no_bound_is_below_the_error(kind, seed):
    rng = np.random.default_rng(seed)
    (fom, band), rtol = getattr(random_components, kind)(rng), 10 ** rng.uniform(-5, -2)
    result = reduce_band(fom, band, rtol=rtol, keep_ports=True)
    assert true_error(fom, result.rom, band) <= result.bound <= rtol
    assert np.array_equal(result.rom.B.matrix, np.eye(result.rom.order, fom.dim_input))
    assert kind == "structure" or fdbt.check_passivity(result.rom)
    # Whatever the band, the error vanishes at zero.
    w = [band[1] * (1e-12 if kind != "structure" else 1e-7)]
    full, reduced = admittance(fom, w), admittance(result.rom, w)
    assert la.norm(full - reduced) <= 1e-9 * abs(terms_of(fom)[0]).max()


def test_a_floating_net_is_proved_from_zero_and_has_no_leak():
    sections = [x for i in range(30) for x in (f"R{i} n{i} n{i + 1} 50", f"C{i} n{i} 0 2f")]
    fom = from_lines([*sections, "I1 0 n0", "I2 0 n30", "I3 0 n11"])
    result = reduce_band(fom, (0, 20 * GHZ), rtol=1e-4, keep_ports=True)
    assert result.is_proved and 3 < result.rom.order < 10
    static = -result.rom.A.matrix[:3, :3]
    assert -1 / static[2, :2] == pytest.approx([550, 950], rel=1e-12)
    assert abs(static.sum(axis=1)).max() <= 1e-15 * static.max()


ODD_CIRCUITS = {
    "ideal inductors between the ports": ["L1 a m 1n", "L2 m b 2n", "C1 m 0 1p", "R1 m 0 50"],
    "an inductor to ground": ["L1 a 0 3n", "R1 a m 5", "C1 m 0 1p", "R2 m b 5"],
    "a supply that is no port": ["V9 s 0", "R1 s m 0.1", "C1 m 0 1n", "R2 m a 1", "R3 m b 2"],
    "a choke of low resistance": ["L1 a m 1u", "R1 m b 1m", "C1 a b 1p", "R2 a b 5k", "C2 b 0 1p"],
    "no interior": ["R1 a b 5", "C1 a 0 1p"],
    "no capacitor": ["R1 a m 5", "R2 m b 7", "R3 m 0 9"],
}


@pytest.mark.parametrize("name", ODD_CIRCUITS)
def test_odd_circuits(tmp_path, name):
    (path := tmp_path / "odd.cir").write_text("\n".join(["odd", *ODD_CIRCUITS[name], ".end\n"]))
    fom = fdbt.load_model(path, ports=["a", "b"])
    result = reduce_band(fom, (0, GHZ), rtol=1e-4, keep_ports=True)
    assert true_error(fom, result.rom, (0, GHZ)) <= result.bound <= 1e-4


def test_ports_of_all_kinds_keep_their_response(tmp_path):
    lines = [x for i in range(20) for x in (f"R{i} n{i} n{i + 1} 50", f"C{i} n{i} 0 20f")]
    (path := tmp_path / "x.cir").write_text(
        "\n".join(["x", "V1 n0 0", "I1 n7 n20", *lines, ".end\n"])
    )
    for outputs in None, ["n12", "v1"]:
        fom = fdbt.load_model(path, outputs=outputs)
        rom, w = reduce_band(fom, (0, GHZ), rtol=1e-6, keep_ports=True).rom, [0, GHZ / 3, GHZ]
        full = fdbt.frequency_response(fom, w)
        assert fdbt.frequency_response(rom, w) == pytest.approx(full, rel=1e-4, abs=1e-12)
        assert rom.order < 12


def test_an_order_counts_the_ports():
    fom, band = gallery.power_grid(12, 3), (0, 50 * GHZ)
    results = [reduce_band(fom, band, order=order, keep_ports=True) for order in (3, 5, 8)]
    assert [x.rom.order for x in results] == [3, 5, 8]
    assert results[0].bound > results[1].bound > results[2].bound
    assert all(true_error(fom, x.rom, band) <= x.bound for x in results)


def test_two_halves_join_to_the_whole_and_the_free_one_keeps_its_rigid_modes():
    bracket = cut_bracket(10)
    band = 0, bracket.frequencies[-2:].mean()
    roms = [reduce_band(half, band, rtol=3e-4, keep_ports=True).rom for half in bracket.halves]
    terms, w = [[x.toarray() for x in terms_of(rom)] for rom in roms], bracket.frequencies[:-1]
    frequencies, response = assembly_errors(
        bracket, terms, w, fdbt.frequency_response(bracket.whole, w)
    )
    assert frequencies < 1e-4 and response < 1e-2
    (K, _, M), free = terms[1], bracket.halves[1]
    squares = la.eigh(K, M, eigvals_only=True)
    assert abs(squares[:3]).max() < 1e-10 * squares[3]
    sideways = np.zeros(len(K))
    sideways[: bracket.cut : 2] = sideways[bracket.cut + 1] = 1
    assert sideways @ M @ sideways == pytest.approx(free.M.matrix.sum() / 2, rel=1e-12)


def test_an_undamped_structure_has_the_natural_frequencies_of_the_band():
    fom = gallery.steel_bracket(10)
    band = gallery.band_of_modes(fom)
    fom = fom.with_(E=fom.E.with_(matrix=0 * fom.E.matrix))
    rom = reduce_band(fom, band, rtol=1e-3, keep_ports=True).rom
    full, reduced = (la.eigh(K.toarray(), M.toarray())[0] for K, _, M in map(terms_of, (fom, rom)))
    assert reduced[:5] == pytest.approx(full[:5], rel=1e-5) and rom.order < 25


def test_a_lost_direction_is_a_warning_here_and_at_the_export(tmp_path):
    with pytest.warns(FDBTWarning, match="lost a direction.*keep_ports"):
        rom = reduce_band(from_lines(WIRE), (0, GHZ), rtol=1e-3, keep_structure=True).rom
    fdbt.save_model(rom, tmp_path / "rom.mat")
    with pytest.warns(FDBTWarning, match="lost a direction.*keep_ports"):
        fdbt.save_model(fdbt.load_model(tmp_path / "rom.mat"), tmp_path / "rom.cir")


def test_no_such_warning_comes_if_all_directions_are_there(recwarn):
    reduce_band(gallery.power_grid(12, 3), (0, 5 * GHZ), rtol=1e-3, keep_structure=True)
    assert not [x for x in recwarn if "direction" in str(x.message)]


UNFIT = {
    "not negative semidefinite": lambda: from_lines([*WIRE, "R9 m 0 -10"]),
    "short or a constraint": lambda: from_lines([*WIRE, "R9 a b 0"]),
    "spread over 200 states": lambda: LTIModel.from_matrices(
        -np.eye(200), np.ones((200, 1)), np.ones((1, 200))
    ),
    "discrete time": lambda: LTIModel.from_matrices(*[np.eye(2) / 2] * 3, sampling_time=1e-12),
}


@pytest.mark.parametrize("cause", UNFIT)
def test_an_unfit_model_is_refused_with_the_cause(cause):
    with pytest.raises(fdbt.InvalidModelError, match=f"keep_ports needs.*{cause}"):
        reduce_band(UNFIT[cause](), (0, GHZ), rtol=1e-3, keep_ports=True)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"tol": 1.0}, "relative errors"),
        ({"order": 1}, "ports alone take 2"),
        ({"rtol": 1e-3, "solver": fdbt.Solver(memory_gb=1e-5)}, "one by one"),
    ],
)
def test_unfit_options_are_refused(options, cause):
    with pytest.raises(fdbt.FDBTError, match=cause):
        reduce_band(from_lines(WIRE), (0, GHZ), keep_ports=True, **options)
