"""The certificate against dense solves: which models are proved, and that no bound is false."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel
from pymor.reductors.h2 import IRKAReductor
from systems import PROVED, UNPROVED, first_ports, random_system

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.certificate.certifier import Certifier
from fdbt_largescale.certificate.coercivity import coercivity, residual_bound
from fdbt_largescale.dense.band import Band
from fdbt_largescale.dense.system import System
from fdbt_largescale.surrogate.builder import Refinement
from fdbt_largescale.surrogate.goal import Goal
from fdbt_largescale.surrogate.surrogate import Surrogate
from fdbt_largescale.transforms.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
MODELS = PROVED | UNPROVED
seeds = st.integers(0, 10**6)


def band_for(kind, seed):
    """Half of them leave out zero; all do for a model with a pole there."""
    low, width = np.random.default_rng(seed).uniform(0.05, 0.6, 2)
    low = low if seed % 2 or kind in ("floating", "free-free") else 0.0
    return low, low + width


@pytest.mark.parametrize("kind", PROVED)
def test_the_residual_bound_holds_from_the_first_round_on(kind):
    fom, band = PROVED[kind](len(kind)), band_for(kind, len(kind))
    workspace = Workspace(fom, None, band[1], None)
    builder, G = workspace.builder, ref.dense(fom)
    surrogate = builder.surrogate(Goal(Band.between(*band, workspace.pencil.is_real)))
    found = coercivity(workspace.pencil, *band, builder.space.terms)
    w = ref.fine_grid([G], *band, 100)
    w = w[:: max(len(w) // 40, 1)]
    full = G(w)
    for _ in range(2):
        bounds = residual_bound(surrogate, found)
        error = ref.norms(full - surrogate.projection.model.response(1j * w)).max()
        assert error <= bounds.max() + 4 * surrogate.rounding
        surrogate = builder.refined(surrogate, Refinement())


@pytest.mark.parametrize("kind", PROVED)
@pytest.mark.parametrize("seed", range(2))
def test_alpha_is_below_the_least_singular_value(kind, seed):
    band = band_for(kind, seed)
    workspace = Workspace(PROVED[kind](seed), None, band[1], None)
    pencil, builder = workspace.pencil, workspace.builder
    builder.surrogate(Goal(Band.between(*band, pencil.is_real)))
    found = coercivity(pencil, *band, builder.space.terms)
    root = la.inv(la.cholesky(pencil.matrices.hermitian(found.shift).entries.toarray(), lower=True))
    w = np.append(np.linspace(*band, 7), band[0] + 1e-6)
    least = [la.svdvals(root @ pencil.matrices.at(1j * x)[0] @ ref.H(root))[-1] for x in w]
    assert (found.alpha(w) > 0).all() and (found.alpha(w) <= np.array(least) * (1 + 1e-9)).all()


@pytest.mark.parametrize("kind", MODELS)
@settings(max_examples=2)
@given(seeds, st.sampled_from([1e-2, 1e-4, 1e-6]))
def test_no_bound_is_below_the_error_and_none_is_loose(kind, seed, rtol):
    fom, band = MODELS[kind](seed), band_for(kind, seed)
    result = fdbt.reduce_band(fom, band, rtol=rtol)
    error = ref.largest_error(ref.dense(fom), ref.dense(result.rom), *band)
    assert error <= result.bound <= result.tol
    assert result.bound <= 1.3 * error + 1e-3 * result.tol
    assert result.is_proved == (kind in PROVED)


def test_a_model_from_another_program_is_certified():
    fom, band = gallery.convection_diffusion(400), (0, 300)
    rom = IRKAReductor(fom).reduce(4)
    measured = fdbt.band_error(fom, rom, band)
    error = ref.largest_error(ref.dense(fom), ref.dense(rom), *band)
    assert measured.is_proved and error <= measured.bound <= 1.01 * error


def test_an_indefinite_part_that_no_port_reaches_denies_the_proof():
    A, B, C, _, E = ref.matrices(gallery.heat_2d(100))
    hidden = la.block_diag(A, [[-1, 3], [3, -1]]), np.pad(B, ((0, 2), (0, 0)))
    fom = LTIModel.from_matrices(
        *hidden, np.pad(C, ((0, 0), (0, 2))), E=la.block_diag(E, np.eye(2))
    )
    assert not fdbt.reduce_band(fom, (0, 100), rtol=1e-3).is_proved


@pytest.mark.parametrize("backend", ["banded", "superlu", "colamd"])
def test_the_proof_does_not_depend_on_the_back_end(backend):
    fom = gallery.steel_bracket(8)
    solver = fdbt.Solver(backend=backend)
    assert fdbt.reduce_band(fom, gallery.band_of_modes(fom), rtol=1e-3, solver=solver).is_proved


def test_each_reductor_says_whether_its_bound_is_proved():
    heat, general = gallery.heat_2d(400), random_system(0)
    for reductor, is_proved in {
        fdbt.IntervalFDBTReductor(heat, (0, 100)): True,
        fdbt.IntervalFDBTReductor(heat, (0, 100), solver="adi"): True,
        fdbt.SFFDBTReductor(heat, 10, 100): True,
        fdbt.IntervalFDBTReductor(general, (0, 1)): False,
        fdbt.StandardBTReductor(heat): False,
        fdbt.FrequencyLimitedBTReductor(heat, (0, 100)): False,
    }.items():
        reductor.reduce(3)
        assert reductor.is_proved is is_proved


def test_a_loose_theorem_costs_no_states():
    fom, band = gallery.ladder(201), (0, 0.5)
    reductor = fdbt.IntervalFDBTReductor(fom, band)
    rom = reductor.reduce(tol=0.06)
    error = ref.largest_error(ref.dense(fom), ref.dense(rom), *band)
    assert error <= reductor.error_bound() <= min(0.06, 1.1 * error)
    assert rom.order <= 51 and reductor.error_envelope(0) > 50 * error


def test_a_solve_exposes_a_surrogate_that_only_seems_converged(monkeypatch):
    monkeypatch.setattr(Surrogate, "estimate", 0.0)
    fom, band = gallery.ladder(401), (0, 0.2)
    builder = Workspace(fom, None, 0.2, None).builder
    checked = Certifier(builder, Goal(Band.between(*band, True))).within(1e-4, 1.0)
    w = np.linspace(*band, 400)
    errors = ref.modal_response(ref.dense(fom), w) - checked.surrogate.form.response(1j * w)
    assert ref.norms(errors).max() <= 1e-4


@given(seeds, st.floats(-9, -1))
def test_no_peak_slips_between_the_samples(seed, sharpness):
    rng = np.random.default_rng(seed)
    poles = 1j * rng.uniform(-1, 3, 60) - 10 ** rng.uniform(sharpness, 0, 60)
    B, C = rng.standard_normal((60, 2)) * poles.real[:, None], rng.standard_normal((3, 60))
    G = ref.Dense(np.diag(poles), B, C, np.zeros((3, 2)))
    peak = Band.between(0, 2, real=False).distance(System.standard(*G))
    largest = ref.norms(ref.modal_response(G, ref.fine_grid([G], 0, 2))).max()
    assert largest <= peak.ceiling <= 1.001 * peak.value <= 1.01 * largest


def test_rounding_in_the_reduced_model_itself_is_covered():
    fom, w = gallery.heat_2d(400), np.linspace(0, 100, 200)
    A, B, C, D = ref.dense(fdbt.IntervalFDBTReductor(fom, (0, 100)).reduce(12))
    U, _, Vh = la.svd(np.random.default_rng(0).standard_normal((12, 12)))
    T = U * np.geomspace(1, 1e7, 12) @ Vh
    rom = LTIModel.from_matrices(T @ A @ la.inv(T), T @ B, C @ la.inv(T), D)
    error = ref.norms(ref.response(fom, w) - ref.response(rom, w)).max()
    assert error <= fdbt.band_error(fom, rom, (0, 100)).bound


@pytest.mark.parametrize("ports, rtol", [(9, 1e-2), (2, 1e-4)])
def test_a_spurious_pole_on_the_axis_hides_no_part_of_the_band(public, ports, rtol):
    """This circuit peaks at zero, which is where its projections grow such poles."""
    fom, w = first_ports(public("MNA_1"), ports), np.append(0, np.geomspace(1e3, 1e11, 17))
    result = fdbt.reduce_band(fom, (0, 1e11), rtol=rtol)
    full = ref.response(fom, w)
    assert ref.norms(full - ref.response(result.rom, w)).max() <= result.bound
    assert result.tol == pytest.approx(rtol * ref.norms(full).max(), rel=0.01)
