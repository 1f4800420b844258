"""The sign, the order and the scaling of the equations change neither proof nor structure."""

from functools import cache

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from scipy.linalg import solve_continuous_lyapunov

import fdbt_largescale as fdbt
from fdbt_largescale import gallery


def network_with_a_source():
    """An RC line that a voltage source drives, with the source's current as the output."""
    steps = sparse.eye_array(60, 61) - sparse.eye_array(60, 61, k=1)
    conductances = steps.T @ sparse.diags_array(np.linspace(1, 3, 60)) @ steps
    source = sparse.eye_array(61, 1)
    K = sparse.block_array([[conductances + sparse.eye_array(61) / 99, -source], [source.T, None]])
    B = np.eye(62, 1, -61)
    return LTIModel.from_matrices(
        -K.tocsc(), B, B.T, E=sparse.diags_array(1 - B[:, 0], format="csc")
    )


def heat():
    model = gallery.heat_2d(400)
    return model.with_(C=model.B.H, D=None)


MODELS = {
    "heat": (heat, (0, 100)),
    "network": (lambda: gallery.rlc_grid(300), (0, 0.3)),
    "source": (network_with_a_source, (0, 0.3)),
    "structure": (lambda: gallery.mass_spring_chain(80), (0, 0.3)),
}


def matrices_of(model):
    names = "M E K B Cp" if isinstance(model, SecondOrderModel) else "A E B C"
    return {x: sparse.csr_array(to_matrix(getattr(model, x))) for x in names.split()}


def rewritten(model, change, seed=0):
    """Return the model with its equations multiplied from the left."""
    rng, size = np.random.default_rng(seed), model.order
    factors = {
        "sign": np.full(size, -1.0),
        "unit": np.full(size, 1e3),
        "order": np.ones(size),
    }.get(change, rng.choice([-1, 1], size) * 10 ** rng.uniform(-4, 4, size))
    rows = rng.permutation(size) if change in ("order", "all") else np.arange(size)
    left = sparse.diags_array(factors).tocsr()[rows]
    new = {
        name: x.toarray() if name[0] == "C" else sparse.csc_array(left @ x)
        for name, x in matrices_of(model).items()
    }
    return type(model).from_matrices(**new | {"B": new["B"].toarray()})


@cache
def own_order(kind):
    make, band = MODELS[kind]
    return fdbt.reduce_band(make(), band, rtol=1e-4, keep_structure=True).rom.order


@pytest.mark.parametrize("change", ["sign", "unit", "order", "all"])
@pytest.mark.parametrize("kind", MODELS)
def test_the_proof_and_the_structure_stay(kind, change):
    make, band = MODELS[kind]
    other, w = rewritten(model := make(), change), np.linspace(*band, 20)
    result = fdbt.reduce_band(other, band, rtol=1e-4, keep_structure=True)
    assert result.is_proved and result.chance_of_failure is None
    assert type(result.rom) is type(model)
    errors = fdbt.frequency_response(model, w) - fdbt.frequency_response(result.rom, w)
    assert np.linalg.norm(errors, 2, axis=(1, 2)).max() <= result.bound
    assert result.rom.order <= own_order(kind) + 2


@pytest.mark.parametrize("kind", ["network", "structure"])
def test_a_part_keeps_its_ports(kind):
    make, band = MODELS[kind]
    models = make(), rewritten(make(), "scaling")
    results = [fdbt.reduce_band(x, band, rtol=1e-4, keep_ports=True) for x in models]
    first, second = (fdbt.frequency_response(x.rom, [0.1, 0.2]) for x in results)
    assert results[1].is_proved and abs(first - second).max() < 1e-3 * abs(first).max()


def test_a_standard_form_of_heat_flow_is_proved_in_time():
    K, C, B = (matrices_of(gallery.power_module(12))[x] for x in "AEB")
    inverse = sparse.diags_array(1 / C.diagonal())
    model = LTIModel.from_matrices((inverse @ K).tocsc(), (inverse @ B).toarray(), B.T.toarray())
    assert fdbt.reduce_transient(model, (1e-2, 10), rtol=1e-2).is_proved


@pytest.mark.parametrize("change", ["sign", "all"])
def test_the_gramians_are_those_of_the_users_equations(change):
    model = rewritten(gallery.heat_2d(64), change)
    A, E, _, C = (x.toarray() for x in matrices_of(model).values())
    solvers = MatrixEquationSolvers(lyapunov_lr=fdbt.KrylovLyapunovSolver())
    factor = E.T @ model.with_(matrix_equation_solvers=solvers).gramian("o_lr").to_numpy()
    exact = solve_continuous_lyapunov(np.linalg.solve(E, A).T, -C.T @ C)
    assert abs(factor @ factor.T - exact).max() < 1e-6 * abs(exact).max()


def test_a_slightly_unsymmetric_model_is_not_made_symmetric():
    A, E, B, C = matrices_of(rewritten(gallery.heat_2d(400), "scaling")).values()
    A.data *= 1 + 1e-9 * np.random.default_rng(0).standard_normal(A.nnz)
    B, C = B.toarray(), C.toarray()
    exact = C @ np.linalg.solve((1j * E - A).toarray(), B)
    ours = fdbt.frequency_response(LTIModel.from_matrices(A.tocsc(), B, C, E=E.tocsc()), [1.0])
    assert abs(ours - exact).max() < 1e-11 * abs(exact).max()


def test_a_coupling_that_is_tiny_only_in_its_units_is_kept():
    line = sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(200, 200))
    K = sparse.block_diag([line, line]) + sparse.coo_array(([-1e-15], ([200], [199])), (400, 400))
    A = -sparse.diags_array(1 / (1 + np.arange(400) % 3)) @ K
    B, C = np.eye(400, 1, -199), 1e15 * np.eye(1, 400, 200)
    result = fdbt.reduce_band((A, B, C), (0, 1), rtol=1e-3)
    exact = -C @ np.linalg.solve(A.toarray(), B)
    assert abs(fdbt.frequency_response(result.rom, [0]) - exact).item() <= result.bound
