"""An FMU is valid, and both of its modes give the step response."""

import zipfile

import numpy as np
import pytest
from pymor.models.iosys import LTIModel
from scipy.linalg import block_diag, expm

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

fmpy = pytest.importorskip("fmpy")


def stepped(path, mode, inputs, stop, **options):
    """The times, and the outputs as columns."""
    names = [
        x.name for x in fmpy.read_model_description(path).modelVariables if x.causality == "input"
    ]
    rows = fmpy.simulate_fmu(
        path,
        fmi_type=mode,
        stop_time=stop,
        output_interval=stop / 20,
        start_values=dict(zip(names, inputs, strict=True)),
        **options,
    )
    return rows["time"], np.column_stack([rows[name] for name in rows.dtype.names[1:]])


def test_both_modes_give_the_step_response_of_a_stiff_model(tmp_path):
    rng = np.random.default_rng(0)
    # It has an oscillation, a Jordan block, an integrator, and a pole far beyond the steps.
    A = block_diag([[-0.1, 3], [-3, -0.1]], [[-1, 1], [0, -1]], 0, -1e7)
    B, C, D = rng.normal(size=(6, 2)), rng.normal(size=(3, 6)), rng.normal(size=(3, 2))
    B[5] *= 1e7
    E = np.diag(rng.uniform(1, 2, 6))
    fdbt.save_model(LTIModel.from_matrices(E @ A, E @ B, C, D, E), path := tmp_path / "test.fmu")
    u = np.array([1.0, -2.0])
    whole = np.block([[A[:5, :5], B[:5] @ u[:, None]], [np.zeros((1, 6))]])
    for mode, error in ("CoSimulation", 1e-8), ("ModelExchange", 1e-6):
        times, outputs = stepped(path, mode, u, 10.0, relative_tolerance=1e-9)
        states = [[*expm(whole * t)[:5, 5], (t > 0) * B[5] @ u / 1e7] for t in times]
        exact = states @ C.T + D @ u
        assert times[-1] == 10 and abs(outputs - exact).max() < error * abs(exact).max()


def test_the_command_line_names_the_ports_and_the_bound(tmp_path):
    lines = ['.subckt part a<"&1> b', 'R1 a<"&1> m 1', "C1 m 0 1", "R2 m b 2", "R3 b 0 4", ".ends"]
    (tmp_path / "part.sp").write_text("\n".join(lines))
    path = tmp_path / '1 <"*&;.fmu'
    options = ["--band", "0", "100", "--rtol", "1e-6", "-q", "-o", str(path)]
    assert main(["reduce", str(tmp_path / "part.sp"), *options]) == 0
    description = fmpy.read_model_description(path)
    assert "bound = " in description.description
    assert [x.name for x in description.modelVariables[:4]] == [
        "u_a___1_",
        "u_b",
        "y_a___1_",
        "y_b",
    ]
    times, outputs = stepped(path, "CoSimulation", [1, 0], 30.0)
    assert outputs[:, 0] == pytest.approx(1 + 6 * (1 - np.exp(-times / 6)), rel=1e-6)


def test_without_a_compiler_the_source_remains(tmp_path, monkeypatch):
    monkeypatch.setenv("CC", str(tmp_path / "no compiler"))
    with pytest.warns(fdbt.FDBTWarning, match="only its C source"):
        fdbt.save_model(fdbt.gallery.ladder(5), tmp_path / "a.fmu")
    names = zipfile.ZipFile(tmp_path / "a.fmu").namelist()
    assert names == ["modelDescription.xml", "sources/fmu.c", "sources/model.h"]


def test_a_response_that_grows_is_refused(tmp_path):
    (tmp_path / "a.sp").write_text(".subckt coil a\nL1 a b 1\nR1 b 0 1\n.ends\n")
    with pytest.raises(fdbt.InvalidModelError, match="derivatives of its inputs"):
        fdbt.save_model(tmp_path / "a.sp", tmp_path / "a.fmu")
