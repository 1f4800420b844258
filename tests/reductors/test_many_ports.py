"""Models with far more outputs than inputs, or the other way round, against direct solves."""

import pickle
import tracemalloc
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sparse
import systems
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from scipy.sparse.linalg import splu

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.models.assembly import assemble, port_columns
from fdbt_largescale.reductors import wide

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BAND = 0.02, 0.15
KINDS = {
    "heat": partial(systems.diffusion, n=400),
    "floating": partial(systems.diffusion, grounded=False, n=400),
    "flow": partial(systems.diffusion, flow=0.7, n=300),
    "damper": partial(systems.structure, damper=3.0, n=200),
    "velocities": partial(systems.structure, velocities=True, n=200),
    "loss factor": partial(systems.structure, a=0.01, b=0.05, loss=1e-4, n=200),
    "general": partial(systems.random_system, n=200, is_sparse=True, mass=True),
    "complex": partial(systems.random_system, n=150, is_sparse=True, is_complex=True),
}
WITHOUT_PROOF = "general", "complex"


def with_ports(model, inputs, outputs, seed=0):
    """The model with sparse, random ports, and a feedthrough."""
    rng, order = np.random.default_rng(seed), model.order

    def draw(count):
        return sparse.random_array((count, order), density=3 / order, rng=rng) + sparse.eye_array(
            count, order, k=int(rng.integers(20))
        )

    matrices = {"B": draw(inputs).T, "D": 0.1 * rng.standard_normal((outputs, inputs))}
    if isinstance(model, SecondOrderModel):
        has_velocities = port_columns(model.Cv).any()
        matrices |= {"Cp": draw(outputs), "Cv": draw(outputs) * has_velocities}
    else:
        matrices["C"] = draw(outputs)
    return model.with_(**{name: NumpyMatrixOperator(x) for name, x in matrices.items()})


def states(model, omega):
    s = np.exp(1j * omega * model.sampling_time) if model.sampling_time else 1j * omega
    if isinstance(model, SecondOrderModel):
        Z = sum(s**k * assemble(x).entries for k, x in enumerate((model.K, model.E, model.M)))
    else:
        Z = s * assemble(model.E).entries - assemble(model.A).entries
    return splu(sparse.csc_array(Z)).solve(port_columns(model.B) + 0j), s


def response(model, omega):
    x, s = states(model, omega)
    if isinstance(model, SecondOrderModel):
        C = assemble(model.Cp).entries + s * assemble(model.Cv).entries
    else:
        C = assemble(model.C).entries
    return C @ x + port_columns(model.D)


def errors_and_gains(fom, rom, band, count=25):
    w = np.linspace(*band, count)
    full, small = (np.array([response(model, x) for x in w]) for model in (fom, rom))
    return (np.linalg.norm(x, 2, axis=(1, 2)) for x in (full - small, full))


def assert_holds(fom, result, band, rtol):
    errors, gains = errors_and_gains(fom, result.rom, band)
    assert errors.max() <= result.bound
    assert errors.max() <= 1.05 * result.error
    if result.is_pointwise:
        assert (errors <= rtol * gains).all()
    else:
        assert result.bound <= result.tol


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ports", [(1, 20), (70, 2)], ids=str)
def test_the_bound_holds_and_is_proved_as_with_few_ports(kind, ports):
    fom = with_ports(KINDS[kind](sum(ports)), *ports)
    result = fdbt.reduce_band(fom, BAND, rtol=1e-3)
    assert (result.rom.dim_input, result.rom.dim_output) == ports
    assert result.is_proved == (kind not in WITHOUT_PROOF)
    assert_holds(fom, result, BAND, 1e-3)


@pytest.mark.parametrize("ports", [(1, 100), (100, 1)], ids=str)
def test_a_pointwise_tolerance_and_the_static_gain(ports):
    fom, band = with_ports(systems.diffusion(1, n=300), *ports), (0, 1)
    result = fdbt.reduce_band(fom, band, rtol=1e-3, pointwise=True, exact_dc=True)
    assert_holds(fom, result, band, 1e-3)
    static = response(fom, 0.0)
    assert np.linalg.norm(response(result.rom, 0.0) - static) < 1e-9 * np.linalg.norm(static)


@pytest.mark.parametrize("ports", [(1, 100), (100, 1)], ids=str)
def test_in_discrete_time(ports):
    fom = with_ports(systems.diffusion(2, n=200).to_discrete(0.5), *ports)
    assert_holds(fom, fdbt.reduce_band(fom, BAND, rtol=1e-3), BAND, 1e-3)


def test_a_structure_stays_one_and_an_order_is_kept():
    fom = with_ports(systems.structure(3, n=200), 1, 100)
    result = fdbt.reduce_band(fom, BAND, order=12, keep_structure=True)
    assert isinstance(result.rom, SecondOrderModel) and result.rom.order <= 12
    errors, _ = errors_and_gains(fom, result.rom, BAND)
    assert errors.max() <= result.bound < 1.25 * result.error


def test_an_unstable_pole_is_kept_by_a_one_sided_basis():
    fom = with_ports(systems.with_extra_poles(systems.random_system(4, n=150), 0.3), 1, 20)
    poles = fdbt.reduce_band(fom, BAND, rtol=1e-3).rom.poles()
    assert poles[poles.real > 0] == pytest.approx([0.3])


def test_a_tolerance_near_rounding_keeps_its_proof():
    fom = with_ports(systems.diffusion(5, n=400), 1, 20)
    result = fdbt.reduce_band(fom, BAND, rtol=1e-9)
    assert result.is_proved
    assert_holds(fom, result, BAND, 1e-9)


def test_the_columns_go_with_the_smaller_side():
    def columns(outputs):
        records = []
        fom = with_ports(gallery.heat_2d(2500), 1, outputs)
        fdbt.reduce_band(fom, (0, 100), rtol=1e-3, solver=fdbt.Solver(progress=records.append))
        return records[-1].rank

    assert columns(60) < 60


def test_the_identity_as_c_is_never_dense_and_gives_the_whole_field():
    heat = gallery.heat_2d(3600)
    fom = LTIModel.from_matrices(heat.A.matrix, heat.B.matrix, sparse.eye_array(heat.order))
    tracemalloc.start()
    result = fdbt.reduce_band(fom, (0, 100), rtol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * heat.order**2 / 2
    assert result.is_proved and result.least_order <= result.rom.order
    errors, _ = errors_and_gains(fom, result.rom, (0, 100), count=5)
    assert errors.max() <= result.bound <= result.tol
    assert all(row.rom.dim_output == heat.order for row in result.candidates if row.rom)


def test_the_probes_catch_directions_that_have_been_missed(monkeypatch):
    directions, widths = wide._directions, []

    def too_few_at_first(*arguments):
        Q = directions(*arguments)
        widths.append(Q.shape[1] if widths else 3)
        return Q[:, : widths[-1]]

    monkeypatch.setattr(wide, "_directions", too_few_at_first)
    fom = with_ports(systems.diffusion(6, n=300), 1, 100)
    assert_holds(fom, fdbt.reduce_band(fom, BAND, rtol=1e-4), BAND, 1e-4)
    assert len(widths) == 2


@pytest.mark.parametrize("inputs", [20, 100])
def test_the_states_for_many_inputs_come_from_a_basis_of_their_own(inputs):
    fom = with_ports(systems.diffusion(7, n=300), inputs, 1)
    result = pickle.loads(pickle.dumps(fdbt.reduce_band(fom, BAND, rtol=1e-4)))
    exact, _ = states(fom, 0.1)
    assert np.linalg.norm(result.full_states(0.1) - exact) < 0.02 * np.linalg.norm(exact)
    assert result.V.shape == (fom.order, result.rom.order)
