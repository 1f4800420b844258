"""The proof for RLC networks, against dense solves."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from networks import GHZ, circuit, drawn

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.certificate.networks import resolvent, smoothed_bound
from fdbt_largescale.dense.band import Band
from fdbt_largescale.surrogate.builder import Refinement
from fdbt_largescale.surrogate.goal import Goal
from fdbt_largescale.transforms.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def largest_error(fom, rom, band):
    """By dense solves, on an even grid and across each resonance."""
    w = [np.linspace(*band, 100)]
    for model in fom, rom:
        A, _, _, _, E = ref.matrices(model)
        poles = la.eigvals(A, band[1] * E)
        poles = poles[np.isfinite(poles)] * band[1]
        w += [poles.imag + share * poles.real for share in (-1, -0.4, 0, 0.4, 1)]
    w = np.unique(np.clip(np.concatenate(w), *band))
    return ref.norms(ref.response(fom, w) - ref.response(rom, w)).max()


def test_kappa_is_above_the_norm_of_the_resolvent(tmp_path):
    proved = 0
    for seed in range(20):
        fom, band = drawn(tmp_path, seed)
        pencil = Workspace(fom, None, band[1], None).pencil
        if isinstance(found := resolvent(pencil, *band), str):
            continue
        K, E = (term.entries.toarray() for term in pencil.terms)
        energies, vectors = la.eigh(E)
        root = vectors * np.sqrt(energies.clip(0))
        poles = la.eigvals(-K, E)
        w = np.clip([*band, *poles[np.isfinite(poles)].imag], *band)
        norms = [la.norm(root.T @ np.linalg.solve(K + 1j * x * E, root), 2) for x in np.unique(w)]
        assert (norms <= found.kappa(np.unique(w))).all(), seed
        proved += 1
    assert proved >= 8


@pytest.mark.parametrize("outputs", [None, ["n0_7", "n1_30"]], ids=["ports", "other outputs"])
def test_the_bound_holds_from_the_first_round_on(tmp_path, outputs):
    lines = ["V1 in 0", "Rs in n0_0 20", "I1 0 n1_40", "Rt n0_40 0 80", "Ru n1_0 0 300"]
    for i in range(40):
        for k in (0, 1):
            lines += [f"R{k}_{i} n{k}_{i} m{k}_{i} 0.2", f"L{k}_{i} m{k}_{i} n{k}_{i + 1} 0.5n"]
            lines.append(f"C{k}_{i} n{k}_{i + 1} 0 {0.2 + 0.1 * k}p")
        lines.append(f"K{i} L0_{i} L1_{i} 0.3")
    fom, band = circuit(tmp_path, "\n".join(lines), outputs=outputs), (0, 4 * GHZ)
    workspace = Workspace(fom, None, band[1], None)
    builder, found = workspace.builder, resolvent(workspace.pencil, *band)
    surrogate, w = builder.surrogate(Goal(Band.between(*band, True))), np.linspace(*band, 400)
    full = fdbt.frequency_response(fom, w)
    for _ in range(12):
        bound = smoothed_bound(surrogate, found).max()
        error = ref.norms(full - surrogate.projection.model.response(1j * w)).max()
        assert error <= bound + surrogate.noise
        if bound < 1e-6 * surrogate.peak:
            return
        surrogate = builder.refined(surrogate, Refinement())
    pytest.fail("the bound has not converged")


@pytest.mark.parametrize("seed", range(8))
def test_no_bound_is_below_the_error(tmp_path, seed):
    fom, band = drawn(tmp_path, seed)
    band = max(band[0], band[1] / 100), band[1]  # Some have a pole at zero.
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert largest_error(fom, result.rom, band) <= result.bound


def test_a_bound_that_rounding_holds_up_costs_no_answer(tmp_path):
    fom, band = drawn(tmp_path, 698)
    result = fdbt.reduce_band(fom, band, rtol=1e-6)
    assert largest_error(fom, result.rom, band) <= result.bound <= result.tol


def test_rounding_at_the_far_shift_is_not_taken_for_a_high_index(tmp_path):
    fom, (_, top) = drawn(tmp_path, 405)
    band = top / 100, top
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert largest_error(fom, result.rom, band) <= result.bound


SERIES = "I1 0 a\nRa a 0 50\nCa a 0 1p\n"
TANK = ".subckt tank p\nLt p 0 4n\nCt p 0 5p\n.ends"


@pytest.mark.parametrize(
    "body, reason",
    [
        (SERIES + "R1 a b 0.1\nC1 b c 5p\nL1 c 0 4n", ""),
        (SERIES + "L1 a b 2n\nR1 b c 0.1\nL2 c d 2n\nC1 d 0 5p", ""),
        (SERIES + "L1 a b 4n\nC1 b 0 5p\nR1 b 0 10k", ""),
        ("V1 a 0\nCa a 0 1p\nR1 a b 0.1\nL1 b c 4n\nC1 c 0 5p", ""),
        (SERIES + "L0 a c 1n\nR0 c 0 5\nX1 b tank\nL9 c d 1n\nR9 d 0 1\n" + TANK, "through x1.lt "),
        (SERIES + "R1 a b 1\nL1 b 0 4n\nL2 b 0 3n", "a loop of inductors"),
        (SERIES + "R1 a b 1\nL1 b c 4n\nC1 c 0 5p\nG1 a 0 c 0 1u", "no reciprocal network"),
        (SERIES + "R1 a b 1\nL1 b c 4n\nC1 c 0 5p\nRn c 0 -1g", "not passive"),
        ("I1 0 a\nCa a 0 1p\nR1 a b 1\nL1 b c 4n\nC1 c 0 5p", "pole at or next to zero"),
    ],
    ids=[
        "a floating capacitor",
        "a resistor between inductors",
        "a leak",
        "a voltage source",
        "a lossless loop that no port sees",
        "a loop of inductors",
        "not reciprocal",
        "not passive",
        "no path for DC",
    ],
)
def test_which_networks_are_proved(tmp_path, body, reason):
    result = fdbt.reduce_band(circuit(tmp_path, body), (0, 3 * GHZ), rtol=1e-3)
    assert result.is_proved == (not reason) == ("estimate" not in str(result))
    assert reason in result.why_estimated and bool(reason) == ("prove=True" in str(result))


@pytest.mark.parametrize(
    "make, top",
    [(lambda: gallery.coupled_bus(2, 40), 5 * GHZ), (lambda: gallery.pdn(7, 2), GHZ)],
    ids=["bus", "pdn"],
)
def test_a_proved_bound_is_tight(make, top):
    result = fdbt.reduce_band(fom := make(), (0, top), rtol=1e-3)
    w = np.linspace(0, top, 200)
    errors = fdbt.frequency_response(fom, w) - fdbt.frequency_response(result.rom, w)
    assert ref.norms(errors).max() <= result.bound <= result.tol
    assert result.is_proved and result.error <= result.bound <= 1.1 * result.error


def test_a_line_that_is_lossy_throughout_is_proved_by_reciprocity():
    """Its basis lacks the dual states, so the bound from two residuals would never converge."""
    fom, band = gallery.ladder(1500, loss=0.05), (0, 0.5)
    result = fdbt.reduce_band(fom, band, rtol=1e-6, solver=fdbt.Solver(max_rank=200))
    w = np.linspace(*band, 100)
    errors = fdbt.frequency_response(fom, w) - fdbt.frequency_response(result.rom, w)
    assert result.is_proved and ref.norms(errors).max() <= result.bound
