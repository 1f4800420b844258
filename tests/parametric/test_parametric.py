"""Parametric models, against dense solves at values that the reduction has not seen."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.algorithms.to_matrix import to_matrix
from pymor.core.pickle import dumps
from pymor.models.iosys import LTIModel, PHLTIModel
from pymor.operators.constructions import LowRankOperator, VectorOperator
from pymor.operators.numpy import NumpyMatrixBasedOperator, NumpyMatrixOperator
from pymor.parameters.base import ParameterSpace
from pymor.parameters.functionals import ExpressionParameterFunctional as Expression
from pymor.parameters.functionals import ProjectionParameterFunctional
from systems import diffusion, random_system, structure

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.parametric import greedy
from fdbt_largescale.parametric.values import Values

P, Q = (ProjectionParameterFunctional(name) for name in "pq")
pytestmark = pytest.mark.filterwarnings("error::fdbt_largescale.FDBTWarning")


def dense(model, name, mu):
    return to_matrix(getattr(model, name).assemble(model.parameters.parse(mu)), "dense")


def response(model, mu, w):
    s = 1j * w[:, None, None]
    if isinstance(model, LTIModel):
        A, B, C, D, E = (dense(model, name, mu) for name in "ABCDE")
        return C @ np.linalg.solve(s * E - A, B[None]) + D
    M, E, K, B, Cp, Cv, D = (dense(model, name, mu) for name in [*"MEKB", "Cp", "Cv", "D"])
    return (Cp + s * Cv) @ np.linalg.solve(s**2 * M + s * E + K, B[None]) + D


def errors(fom, rom, band, mu):
    """The largest error and the largest gain."""
    full, reduced = (response(model, mu, np.linspace(*band, 150)) for model in (fom, rom))
    return (np.linalg.norm(x, 2, axis=(1, 2)).max() for x in (full - reduced, full))


def diagonal(entries):
    return NumpyMatrixOperator(sparse.diags_array(np.asarray(entries, float), format="csc"))


def rod(n=60):
    """Every matrix varies, and not linearly."""
    fom, half = diffusion(1, n=n), diagonal(np.arange(n) < n // 2)
    gain = Expression("1 + sin(p[0])**2", {"p": 1})
    D = NumpyMatrixOperator(np.ones((fom.dim_output, fom.dim_input))) * Q
    return fom.with_(A=fom.A * P - half * (0.01 * Q), E=fom.E + half * Q, B=fom.B * gain, D=D)


def flow():
    fom = diffusion(2, n=60)
    return fom.with_(A=fom.A + (diffusion(2, flow=0.01, n=60).A - fom.A) * P, C=fom.C * Q)


def network(n=30):
    """An RLC ladder in port-Hamiltonian form, with algebraic states."""
    link = np.eye(n) - np.eye(n, k=-1)
    J = NumpyMatrixOperator(sparse.csc_array(np.block([[0 * link, -link], [link.T, 0 * link]])))
    nodes, coils = np.repeat(np.eye(2), n, axis=1)
    E = diagonal(nodes * (np.arange(2 * n) % 5 > 0)) + diagonal(coils) * Q
    R = diagonal(coils) * (0.1 * P) + diagonal(0.02 * nodes)
    return PHLTIModel(J, R, NumpyMatrixOperator(np.eye(2 * n, 1)), E=E)


def frame(**kind):
    fom = structure(3, n=50, **kind)
    place = fom.solution_space.from_numpy(np.eye(50)[17] - np.eye(50)[31])
    return fom.with_(K=fom.K * Q, E=fom.E + LowRankOperator(place, np.eye(1), place) * P)


def lossy_frame():
    fom = structure(4, n=50, a=0.0, b=0.0)
    return fom.with_(K=fom.K * Expression("q[0] * (1 + 0.02j * p[0])", {"p": 1, "q": 1}))


FAMILIES = {
    "rod": (rod, (0, 0.5)),
    "flow": (flow, (0, 0.1)),
    "network": (network, (0.1, 0.4)),
    "frame": (lambda: frame(velocities=True), (0, 0.3)),
    "free frame": (lambda: frame(grounded=False), (0.1, 0.3)),
    "lossy frame": (lossy_frame, (0.1, 0.3)),
}
RANGES = {"p": (0.1, 10), "q": (0.7, 1.3)}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_tolerance_is_met_at_unseen_values(name, hasty):
    make, band = FAMILIES[name]
    result = fdbt.reduce_parametric(fom := make(), band, fom.parameters.space(RANGES), rtol=1e-3)
    assert result.rom.order < 0.6 * fom.order and result.relative_error <= 1e-3
    for mu in np.random.default_rng(5).uniform((-1, 0.7), (1, 1.3), (5, 2)):
        error, peak = errors(fom, result.rom, band, [10 ** mu[0], mu[1]])
        assert error <= 1e-3 * peak
    for check in result.training[-1], result.validation[0]:
        error, peak = errors(fom, result.rom, band, check.mu)
        assert error <= check.bound <= 1e-3 * check.peak and peak <= 1.001 * check.peak
    assert not {str(x.mu) for x in result.training} & {str(x.mu) for x in result.validation}
    if name == "network":
        assert fdbt.check_passivity(result.rom, [1e-3, 50]).is_passive


def test_pymors_thermal_block(hasty):
    fom = gallery.thermal_block(100, (2, 1))
    result = fdbt.reduce_parametric(fom, (0, 100), fom.parameters.space(0.1, 10), tol=1e-5)
    rom, V, mu = result.rom, result.V, fom.parameters.parse([0.13, 7])
    assert next(errors(fom, rom, (0, 100), mu)) <= 1e-5
    assert len(result.proved_at) == len(result.training) + 8 and "proved at" in str(result)
    for name in "AE":
        reduced = dense(rom, name, mu)
        assert np.array_equal(reduced, reduced.T)
        assert getattr(fom, name).apply2(V, V, mu) == pytest.approx(reduced, abs=1e-12)
    assert len(dumps(rom)) < len(dumps(fom.E))
    full, reduced = (model.step_resp(mu=mu) for model in (fom, rom))
    assert np.abs(full - reduced).max() < 0.01 * full.max()


def test_the_initial_state_may_depend_on_the_parameters(hasty):
    fom = gallery.thermal_block(100, (2, 1))
    state = fom.A.apply_inverse(fom.B.as_range_array(), mu=fom.parameters.parse([5, 0.3]))
    start = VectorOperator(state * -50) * ProjectionParameterFunctional("diffusion", 2, 0)
    fom = fom.with_(initial_data=start, T=0.2, time_stepper=ImplicitEulerTimeStepper(50))
    rom = fdbt.reduce_parametric(fom, (0, 300), fom.parameters.space(0.5, 2), rtol=1e-3).rom
    full, reduced = (model.output(mu=[1.7, 0.6], input=[0.0]) for model in (fom, rom))
    assert rom.dim_input == 1 and np.abs(full - reduced).max() < 0.01 * np.abs(full).max()


def test_a_miss_at_a_fresh_value_is_made_up_for(monkeypatch, hasty):
    monkeypatch.setattr(greedy, "PATIENCE", 0)
    fom = gallery.thermal_block(100, (2, 1))
    result = fdbt.reduce_parametric(fom, (0, 100), fom.parameters.space(0.1, 10), rtol=1e-3)
    assert len(result.training) > 1 and result.relative_error <= 1e-3


def test_a_model_without_an_energy_gets_a_warning(hasty):
    fom = random_system(1, 30)
    fom = fom.with_(A=fom.A - diagonal(np.arange(30) < 3) * P)
    with pytest.warns(fdbt.FDBTWarning, match="nothing ensures that the reduced one is stable"):
        rom = fdbt.reduce_parametric(fom, (0, 1), fom.parameters.space(0, 0.1), rtol=1e-3).rom
    error, peak = errors(fom, rom, (0, 1), [0.04])
    assert error <= 1e-3 * peak


def test_values_cover_the_decades_and_keep_the_constraints():
    parameters = rod().parameters
    ranges = {"p": (1e-3, 1e3), "q": (0, 1)}
    space = ParameterSpace(parameters, ranges, constraints=lambda mu: mu["q"] < 0.5)
    values = Values(parameters, space)
    drawn = [values.centre(), *values.corners(), *values.training(200), *values.random(200)]
    assert all(map(space.contains, drawn))
    assert np.histogram([np.log10(mu["p"]) for mu in drawn], range(-3, 4))[0].min() > 15


class Exponential(NumpyMatrixBasedOperator):
    def __init__(self, space):
        self.source = self.range = self.space = space
        self.parameters_own = {"p": 1}

    def _assemble(self, mu=None):
        return -np.diag(np.exp(mu["p"] * np.arange(self.source.dim)))


def undamped():
    fom = structure(0, n=30, a=0.0, b=0.0)
    return fom.with_(K=fom.K * Q)


@pytest.mark.parametrize(
    "model, changes, message",
    [
        (lambda: rod().with_(A=Exponential(rod().A.source)), {}, "A is not affine.*Exponential"),
        (lambda: diffusion(0), {}, "no parameters"),
        (lambda: rod().with_(sampling_time=1), {}, "continuous time"),
        (rod, {"rtol": None}, "needs a tolerance"),
        (rod, {"rtol": 1e-15}, "at p = .*out of reach"),
        (rod, {"parameter_space": RANGES}, "must be a ParameterSpace"),
        (rod, {"parameter_space": undamped().parameters.space(1, 2)}, "has the parameters"),
        (rod, {"parameter_space": rod().parameters.space(1, np.inf)}, "finite"),
        (rod, {"solver": fdbt.Solver(max_rank=3)}, "max_rank"),
        (undamped, {}, "at .*q = .*unbounded"),
    ],
)
def test_errors_name_the_cause(model, changes, message):
    keywords = {"parameter_space": rod().parameters.space(RANGES), "rtol": 1e-3} | changes
    with pytest.raises(fdbt.FDBTError, match=message):
        fdbt.reduce_parametric(model(), (0, 0.5), **keywords)


def test_an_output_at_every_state_is_refused_before_it_is_made_dense():
    n = 5000
    eye = NumpyMatrixOperator(sparse.eye_array(n, format="csc"))
    fom = LTIModel(-P * eye, NumpyMatrixOperator(np.ones((n, 1))), eye)
    solver = fdbt.Solver(memory_gb=0.1)
    tracemalloc.start()
    try:
        with pytest.raises(fdbt.InvalidModelError, match="fewer ports"):
            fdbt.reduce_parametric(fom, (0, 1), fom.parameters.space(1, 2), 1e-3, solver=solver)
        assert tracemalloc.get_traced_memory()[1] < n * n
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("is_negated", [False, True])
def test_a_cooled_rod_holds_pointwise_over_ten_decades_and_at_its_corners(hasty, is_negated):
    n, rng = 50, np.random.default_rng(0)
    steps = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    K, ends = NumpyMatrixOperator((1e3 * steps.T @ steps).tocsc()), np.eye(n)[:, [0, -1]]
    A = -K - diagonal(ends[:, 0]) * (1e-4 * P) - diagonal(ends[:, 1]) * (1e-4 * Q)
    E, B = diagonal(np.geomspace(1e-4, 1, n)), NumpyMatrixOperator(ends)
    rows = diagonal(-rng.uniform(1, 100, n) if is_negated else np.ones(n))
    fom, band = LTIModel(rows @ A, rows @ B, B.H, E=rows @ E), (0, 1e6)
    space = fom.parameters.space(1, 1e4)
    result = fdbt.reduce_parametric(fom, band, space, rtol=1e-3, pointwise=True)
    assert result.rom.order < n / 2 and all(x.is_proved for x in result.training)
    w = np.append(0, np.geomspace(1e-7, 1e6, 60))
    for mu in [(1, 1), (1, 1e4), (1e4, 1), (1e4, 1e4), *10 ** rng.uniform(0, 4, (6, 2))]:
        full, reduced = (response(model, list(mu), w) for model in (fom, result.rom))
        errors, gains = (np.linalg.norm(x, 2, axis=(1, 2)) for x in (full - reduced, full))
        assert (errors <= 1e-3 * gains).all()
