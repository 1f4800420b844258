"""A parametric model keeps its parameters in .mat, .npz and an FMU."""

import json

import numpy as np
import pytest
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.operators.constructions import LincombOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import (
    ExpressionParameterFunctional,
    GenericParameterFunctional,
    ProjectionParameterFunctional,
)
from scipy.linalg import expm

import fdbt_largescale as fdbt
from fdbt_largescale.models.ports import ports_of

SIZES = {"h": 2, "lambda 1": 1}
VALUES = [[0.5, 2.0, 1.0], [3.0, 0.1, 0.2], [1e-2, 40.0, 7.0]]
H = ProjectionParameterFunctional("h", 2, 1)
ODD = ProjectionParameterFunctional("lambda 1")
MIXED = ExpressionParameterFunctional("2 - exp(-h[0]) + sqrt(h[1]) ** 3 / (1 + pi)", {"h": 2})


def summed(matrices, coefficients):
    return LincombOperator([NumpyMatrixOperator(x) for x in matrices], coefficients)


def model_of(kind, seed=0):
    rng = np.random.default_rng(seed)
    definite = [x @ x.T + np.eye(4) for x in rng.normal(size=(6, 4, 4))]
    B = summed(rng.normal(size=(2, 4, 2)), [1, H * ODD])
    C = summed(rng.normal(size=(2, 3, 4)), [-0.5, H + 2 * ODD])
    D = summed(rng.normal(size=(1, 3, 2)), [ODD])
    K, M = summed(definite[:2], [MIXED, H]), summed(definite[2:4], [1, ODD])
    if kind == "structure":
        return SecondOrderModel(M, summed(definite[4:5], [0.1 * H]), K, B, C, D=D)
    skew = rng.normal(size=(4, 4)) * (kind == "general")
    M = M + summed([30 * (skew - skew.T)], [H]) if kind == "general" else M
    return LTIModel(-K + summed([skew - skew.T], [1]), B, C, D, M)


def values_of(model, mu):
    return model.transfer_function.freq_resp(np.array([0, 0.7, 30]), mu=model.parameters.parse(mu))


@pytest.mark.parametrize("suffix", [".mat", ".npz"])
@pytest.mark.parametrize("kind", ["symmetric", "general", "structure"])
def test_a_saved_model_has_the_same_responses(tmp_path, kind, suffix):
    model = loaded = model_of(kind)
    for name in "first", "second":
        fdbt.save_model(loaded, path := tmp_path / f"{name}{suffix}", notes={"by": "test"})
        loaded = fdbt.load_model(path)
    assert type(loaded) is type(model) and dict(loaded.parameters) == SIZES
    for mu in VALUES:
        assert np.allclose(values_of(loaded, mu), values_of(model, mu), rtol=1e-11, atol=0)


def test_a_large_model_stays_sparse_and_keeps_its_ports(tmp_path):
    fdbt.save_model(model := fdbt.gallery.power_module(12, None), tmp_path / "module.npz")
    loaded = fdbt.load_model(tmp_path / "module.npz")
    assert all(term.sparse for term in loaded.A.operators)
    assert ports_of(loaded) == ports_of(model)
    first, second = (fdbt.frequency_response(x, [1.0], [5, 50, 500]) for x in (model, loaded))
    assert np.allclose(first, second, rtol=1e-9)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "__import__('os').mkdir('made')",
        "mu['h'][0].real",
        "mu['h'][2]",
        "mu['other'][0]",
        "exp(1, 2)",
        "(" * 300 + "1" + ")" * 300,
        "1" + "+1" * 5000,
    ],
    ids=lambda text: text[:20],
)
def test_a_file_with_anything_but_a_formula_is_refused(tmp_path, monkeypatch, text):
    monkeypatch.chdir(tmp_path)
    fdbt.save_model(model_of("symmetric"), "model.npz")
    variables = dict(np.load("model.npz"))
    content = json.loads(variables["fdbt_formulas"].item())
    content["coefficients"]["A"][0] = text
    np.savez("model.npz", **variables | {"fdbt_formulas": json.dumps(content)})
    with pytest.raises(fdbt.InvalidModelError, match="no formula"):
        fdbt.load_model("model.npz")
    assert not (tmp_path / "made").exists()


def with_a_python_function():
    model = model_of("symmetric")
    return model.with_(B=model.B * GenericParameterFunctional(lambda mu: mu["h"][0], {"h": 2}))


def test_a_python_function_is_saved_at_one_value_only(tmp_path):
    with pytest.raises(fdbt.InvalidModelError, match=r"GenericParameterFunctional.*pass mu"):
        fdbt.save_model(with_a_python_function(), path := tmp_path / "model.mat")
    assert not path.exists()
    fdbt.save_model(with_a_python_function(), path, mu=VALUES[0])
    assert not fdbt.load_model(path).parametric


@pytest.mark.parametrize("kind", ["symmetric", "general", "structure"])
def test_an_fmu_has_the_parameters(tmp_path, kind):
    fmpy = pytest.importorskip("fmpy")
    model, u = model_of(kind, seed=1), np.array([1.0, -2.0])
    fdbt.save_model(model, path := tmp_path / "model.fmu", mu=VALUES[0])
    lti = model.to_lti() if kind == "structure" else model
    for mu, mode in zip(VALUES, ["CoSimulation", "ModelExchange", "CoSimulation"], strict=True):
        settings = dict(zip(["p_h_1", "p_h_2", "p_lambda_1"], mu, strict=True))
        start = {"u_1": u[0], "u_2": u[1]} | ({} if mu is VALUES[0] else settings)
        options = {"stop_time": 2, "output_interval": 0.5, "relative_tolerance": 1e-10}
        rows = fmpy.simulate_fmu(path, fmi_type=mode, start_values=start, **options)
        A, B, C, D, E = lti.to_abcde_matrices("dense", mu=lti.parameters.parse(mu))
        whole = np.pad(np.linalg.solve(E, np.column_stack([A, B @ u])), [(0, 1), (0, 0)])
        exact = np.array([C @ expm(whole * t)[:-1, -1] + D @ u for t in rows["time"]])
        outputs = np.column_stack([rows[name] for name in rows.dtype.names[1:]])
        assert abs(outputs - exact).max() < 1e-6 * abs(exact).max()


def test_an_fmu_says_if_it_cannot_keep_the_parameters(tmp_path):
    fmpy = pytest.importorskip("fmpy")
    with pytest.warns(fdbt.FDBTWarning, match="fixed at mu"):
        fdbt.save_model(with_a_python_function(), path := tmp_path / "model.fmu", mu=VALUES[0])
    variables = fmpy.read_model_description(path).modelVariables
    assert not any(x.causality == "parameter" for x in variables)
