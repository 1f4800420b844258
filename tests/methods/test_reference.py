"""Every method and solver against the literal dense algorithm."""

import numpy as np
import pytest
import reference as ref
import scipy.io
from numpy.testing import assert_allclose
from pymor.models.iosys import LTIModel
from systems import KINDS, random_system

import fdbt_largescale as fdbt

pytestmark = pytest.mark.filterwarnings("ignore:the reduced model is unstable")
TIGHT = [fdbt.KrylovSolver(tol=1e-9), fdbt.ADISolver(tol=1e-9)]
solvers = pytest.mark.parametrize("solver", TIGHT, ids=["krylov", "adi"])
kinds = pytest.mark.parametrize("kind", KINDS)
W = np.linspace(-3, 3, 41)


def assert_close(actual, expected, tol=1e-6):
    assert np.abs(actual - expected).max() <= tol * np.abs(expected).max()


def assert_matches(reductor, expected, r, gramians=True):
    rom = reductor.reduce(r)
    assert rom.order == r
    assert_allclose(reductor.hsv()[: r + 1], expected.hsv[: r + 1], rtol=1e-6)
    assert_close(ref.response(rom, W), expected.rom(W))
    if gramians:
        E = ref.matrices(reductor.fom)[-1]
        reach, observe = (reductor.gramian(kind).to_numpy() for kind in ("c_lr", "o_lr"))
        assert_close(reach @ ref.H(reach), expected.P)
        assert_close(ref.H(E) @ observe @ ref.H(observe) @ E, expected.Q)
    return rom


@solvers
@kinds
@pytest.mark.parametrize("band", [(-1.5, 1.5), (0.4, 1.1)])
def test_interval(solver, kind, band):
    fom = random_system(1, 30, **KINDS[kind])
    reductor = fdbt.IntervalFDBTReductor(fom, band, real=False, solver=solver)
    rom = assert_matches(reductor, ref.interval(ref.dense(fom), *band, 4), 4)
    assert np.iscomplexobj(rom.A.matrix) == (kind == "complex" or band[0] != -band[1])


@solvers
@kinds
@pytest.mark.parametrize("omega, epsilon", [(0.0, 2.0), (0.8, 0.7)])
def test_single_frequency(solver, kind, omega, epsilon):
    fom = random_system(2, 30, **KINDS[kind])
    reductor = fdbt.SFFDBTReductor(fom, omega, epsilon, solver=solver)
    rom = assert_matches(reductor, ref.single_frequency(ref.dense(fom), omega, epsilon, 3), 3)
    assert np.iscomplexobj(rom.A.matrix) == (kind == "complex" or omega != 0)


@solvers
def test_single_frequency_on_an_unstable_model(solver):
    fom = random_system(3, inputs=2, margin=-0.7)
    G = ref.dense(fom)
    poles = np.linalg.eigvals(G.A)
    limit = min(abs(pole - 2j) ** 2 / pole.real for pole in poles if pole.real > 0)
    reductor = fdbt.SFFDBTReductor(fom, 2.0, limit / 3, solver=solver)
    assert_matches(reductor, ref.single_frequency(G, 2.0, limit / 3, 3), 3)


@solvers
def test_a_basis_far_smaller_than_the_model(solver):
    fom = fdbt.gallery.convection_diffusion(400)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 3), solver=solver)
    assert_matches(reductor, ref.interval(ref.dense(fom), -3, 3, 3), 3)
    assert reductor.record.rank < 250


@solvers
@kinds
def test_standard_and_perturbation(solver, kind):
    fom = random_system(4, 30, **KINDS[kind])
    G = ref.dense(fom)
    assert_matches(fdbt.StandardBTReductor(fom, solver=solver), ref.standard(G, 4), 4)
    for rho in 0.0, 2.0:
        reductor = fdbt.SPAReductor(fom, rho, solver=solver)
        assert_matches(reductor, ref.perturbation(G, 4, rho), 4, gramians=False)


@kinds
@pytest.mark.parametrize(
    "reductor, algorithm, solver",
    [
        (fdbt.FrequencyLimitedBTReductor, ref.limited, TIGHT[0]),
        (fdbt.FrequencyLimitedBTReductor, ref.limited, TIGHT[1]),
        (fdbt.ModifiedFrequencyLimitedBTReductor, ref.modified_limited, TIGHT[0]),
    ],
)
def test_frequency_limited(kind, reductor, algorithm, solver):
    fom = random_system(5, 30, **KINDS[kind])
    bands = [(0.5, 2.0)] + [(-2.0, -0.5)] * (kind != "complex")
    expected = algorithm(ref.dense(fom), bands, 3)
    rom = assert_matches(reductor(fom, bands[0], solver=solver), expected, 3)
    assert np.iscomplexobj(rom.A.matrix) == (kind == "complex")


@solvers
@kinds
def test_frequency_weighted(solver, kind):
    fom = random_system(6, 30, **KINDS[kind])
    before = random_system(7, 3, inputs=2, outputs=fom.dim_input, feedthrough=True)
    after = random_system(8, 2, inputs=fom.dim_output, mass=True)
    reductor = fdbt.FrequencyWeightedBTReductor(fom, before, after, solver=solver)
    assert_matches(reductor, ref.weighted(*map(ref.dense, (fom, before, after)), 3), 3)


def test_a_scalar_weight_applies_to_every_port():
    fom, one, two = random_system(6, inputs=2, outputs=2), np.eye(1), np.eye(2)
    reductor = fdbt.FrequencyWeightedBTReductor(fom, LTIModel.from_matrices(-one, one, one))
    none = ref.Dense(two[:0, :0], two[:0], two[:, :0], two)
    assert_matches(
        reductor, ref.weighted(ref.dense(fom), ref.Dense(-two, two, two, 0 * two), none, 3), 3
    )
    assert reductor.preserves_stability


def test_a_complex_flow_model(model_folder):
    rng = np.random.default_rng(0)
    A = scipy.io.loadmat(model_folder / "Orr-Som.mat")["A"]
    fom = LTIModel.from_matrices(A, rng.standard_normal((100, 2)), rng.standard_normal((2, 100)))
    assert_matches(
        fdbt.IntervalFDBTReductor(fom, (-1, 1)), ref.interval(ref.dense(fom), -1, 1, 10), 10
    )


@pytest.mark.parametrize(
    "name, edge, r",
    [
        ("build", 8, 10),
        ("pde", 300, 2),
        ("CDplayer", 100, 10),
        ("CDplayer", 1e4, 20),
        ("heat-cont", 1, 4),
        ("iss", 3, 20),
        ("beam", 1, 12),
        ("ladder", 0.5, 51),
    ],
)
def test_defaults_are_within_a_tenth_of_the_reference(request, name, edge, r):
    fom = fdbt.gallery.ladder() if name == "ladder" else request.getfixturevalue("public")(name)
    G = ref.dense(fom)
    expected = ref.largest_error(G, ref.interval(G, -edge, edge, r).rom, 0, edge)
    for solver in "auto", "adi":
        rom = ref.dense(fdbt.IntervalFDBTReductor(fom, (0, edge), solver=solver).reduce(r))
        assert ref.largest_error(G, rom, 0, edge) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize("name", ["build", "pde", "CDplayer", "heat-cont", "iss", "beam"])
def test_standard_truncation_gives_the_stored_singular_values(public, model_folder, name):
    stored = np.sort(scipy.io.loadmat(model_folder / f"{name}.mat")["hsv"].ravel())[::-1]
    count = min(int(np.sum(stored > 1e-7 * stored[0])), 40)
    reductor = fdbt.StandardBTReductor(public(name), solver=fdbt.KrylovSolver(tol=1e-5))
    reductor.reduce(count)
    assert_allclose(reductor.hsv()[:count], stored[:count], rtol=1e-3)
