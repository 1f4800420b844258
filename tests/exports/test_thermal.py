"""Foster and Cauer networks have positive elements, and the model's impedance."""

import numpy as np
import pytest
from pymor.models.iosys import LTIModel
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def ladder(R, C):
    differences = np.eye(len(R)) - np.eye(len(R), k=1)
    B = np.eye(len(R), 1)
    return LTIModel.from_matrices(-differences.T / R @ differences, B, B.T, E=np.diag(C))


def table(model, folder, form):
    fdbt.save_model(model, folder / "z.csv", form=form)
    return np.loadtxt(folder / "z.csv", delimiter=",", skiprows=1, ndmin=2).T


@pytest.mark.parametrize("seed", range(6))
def test_a_ladder_over_many_decades_comes_back(tmp_path, seed):
    rng = np.random.default_rng(seed)
    R, C = rng.uniform(0.5, 2, 12), np.geomspace(1e-7, 1e2, 12) * rng.uniform(0.7, 1.4, 12)
    C[0] *= seed % 2  # Every other ladder begins with a resistor, and has a singular E.
    assert table(ladder(R, C), tmp_path, "cauer") == pytest.approx(
        np.array([R, C]), rel=1e-5, abs=0
    )


def test_equal_poles_share_a_stage_and_hidden_ones_have_none(tmp_path):
    B = np.array([[1.0], [2], [3], [0]])
    model = LTIModel.from_matrices(-np.diag([1.0, 10, 10, 5]), B, B.T)
    expected = np.array([[1.3, 1], [1 / 13, 1], [0.1, 1]])
    assert table(model, tmp_path, "foster") == pytest.approx(expected)


@needs_ngspice
@pytest.mark.parametrize("form", ["foster", "cauer"])
def test_the_network_matches_the_full_part_in_ngspice(tmp_path, form):
    cells = (f"R{k} n{k} n{k + 1} 0.01\nC{k} n{k} 0 {1e-5 * 1.2**k}\n" for k in range(80))
    part = f".subckt part n0\n{''.join(cells)}Rfilm n80 0 0.5\n.ends\n"
    (tmp_path / "full.sp").write_text(part)
    line = (
        f"reduce {tmp_path}/full.sp --band 0 1e7 --rtol 1e-4 --form {form} -q -o {tmp_path}/z.cir"
    )
    assert main(line.split()) == 0
    export = (tmp_path / "z.cir").read_text()
    deck = f"{part}{export}X1 a part\nX2 b 0 z\nI1 0 a ac 1\nI2 0 b ac 1"
    _, values = ngspice(tmp_path, deck, "ac dec 5 1e-5 1e6", ["v(a)", "v(b)"])
    assert values[:, 1] == pytest.approx(values[:, 0], rel=1e-4)
    elements = [float(x.split()[3]) for x in export.splitlines() if x[0] in "RC"]
    assert min(elements) > 0 and len(elements) < 80


ONES = np.ones((2, 1))
UNFIT = {
    "are negative": (-np.diag([1.0, 2]), ONES, np.array([[1.0, -1]])),
    "complex poles": (np.array([[-1.0, 5], [-5, -1]]), ONES, ONES.T),
    "no path to the reference": (-np.diag([0.0, 2]), ONES, ONES.T),
    "has one port": (-np.eye(2), np.eye(2), np.eye(2)),
}


@pytest.mark.parametrize("cause", UNFIT)
def test_any_other_model_is_refused(tmp_path, cause):
    with pytest.raises(fdbt.InvalidModelError, match=cause):
        fdbt.save_model(LTIModel.from_matrices(*UNFIT[cause]), tmp_path / "z.cir", form="cauer")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name, form", [("z.csv", None), ("z.mat", "cauer"), ("z.cir", "ladder")])
def test_the_form_has_to_fit_the_name(tmp_path, name, form):
    with pytest.raises(fdbt.FDBTError, match="form"):
        fdbt.save_model(ladder(np.ones(2), np.ones(2)), tmp_path / name, form=form)
