"""The rules of each FEM format, and what real exports hold besides K and M."""

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sparse
from fem_files import MAPPING, K, M, harwell, op4, triplets, written
from pymor.models.iosys import LTIModel

from fdbt_largescale import FDBTWarning, InvalidModelError, frequency_response, load_model
from fdbt_largescale.files.fem.op4 import read_text_op4

pytestmark = pytest.mark.filterwarnings("ignore:the file has no damping")
W = 3.0
UNDAMPED = np.linalg.inv(K - W**2 * M)
MASS = "DMIG,MAAX,0,6,2,0\nDMIG,MAAX,4,2,,4,2,1.\nDMIG,MAAX,8,2,,8,2,1.\n"
HEADER = "DMIG,KAAX,0,6,2,0\n"
CARDS = f"{MASS}{HEADER}DMIG,KAAX,4,2,,4,2,200.\nDMIG,KAAX,8,2,,4,2,-100.\n,8,2,100.\n"


@pytest.fixture
def response(tmp_path):
    def of(files, ports=("1", "2"), **options):
        model = load_model(written(tmp_path, files), ports=list(ports), **options)
        return pytest.approx(frequency_response(model, [W])[0], rel=1e-10)

    return of


@pytest.mark.parametrize(
    "text",
    [
        CARDS.replace("-100.\n,8,2", "-100.,,8,2"),
        CARDS + "ENDDATA\nDMIG,KAAX,4,2,,4,2,7.\n",
    ],
    ids=["a long line", "ENDDATA"],
)
def test_dmig_follows_the_rules_of_nastran(response, text):
    assert response({"part.pch": text}) == UNDAMPED


def test_a_repeated_term_of_dmig_is_an_error(response):
    with pytest.raises(InvalidModelError, match="line 8"):
        response({"part.pch": CARDS + "DMIG,KAAX,4,2,,4,2,7.\n"})


def test_one_of_two_superelements_is_chosen(response):
    files = {"two.pch": f"BEGIN SUPER=3\n{CARDS.replace('200.', '900.')}BEGIN SUPER=5\n{CARDS}"}
    with pytest.raises(InvalidModelError, match="superelements 3, 5; choose which"):
        response(files)
    assert response(files, struct="5") == UNDAMPED


def test_a_scale_factor_applies_to_numbers_without_an_exponent(response):
    head = "title\n 3 1 1 1\nRSA 2 2 3 0\n(3I4) (3I4) (2P3F10.1)\n   1   3   4\n   1   2   2\n"
    files = {"k.rsa": head + "   20000.0  -10000.0    1.0E+2\n", "m.rsa": harwell(M, False)}
    assert response(files) == UNDAMPED


@pytest.mark.filterwarnings("error:.*role")
@pytest.mark.parametrize("order", [None, "<"])
def test_placeholders_and_recovery_matrices_are_passed_over(response, order):
    others = [(name, np.zeros((1, 1))) for name in ("BAA", "K4AA", "PA", "MEF1")]
    others += [("MUG1", np.ones((3, 2))), ("MES1", np.ones((1, 2)))]
    assert response({"part.op4": op4("dense", order, others)}) == UNDAMPED


def test_a_recovery_matrix_with_ten_million_columns(response):
    def record(*numbers):
        return "".join(f"{x:8d}" for x in numbers)

    wide = 10**7
    lines = [record(wide, wide, 2, 2) + "MUG1    1P,3E23.16", record(wide, wide, 1), f"{5:23.16E}"]
    text = "\n".join([*lines, record(wide + 1, 1, 1), f"{1:23.16E}", ""])
    assert read_text_op4(text)["MUG1"].shape == (wide, wide)
    assert response({"part.op4": op4("dense") + text}) == UNDAMPED


def test_a_thermal_export_is_of_first_order(response, tmp_path):
    files = {"stiff.txt": harwell(K, True), "damp.txt": harwell(M, True)}
    table = MAPPING.replace("UZ", "TEMP").replace("ROTY", "TEMP")
    found = response(files | {"stiff.mapping": table}, ["7.temp", "9.temp"])
    assert found == np.linalg.inv(K + 1j * W * M)
    assert isinstance(load_model(tmp_path, ports=["1"]), LTIModel)
    with pytest.raises(InvalidModelError, match="no M"):
        response(files | {"stiff.mapping": MAPPING})


def test_abaqus_matrices_from_different_steps(response):
    files = {
        "j_STIF1.mtx": triplets(K),
        "j_MASS2.mtx": triplets(M),
        "j_DMPV3.mtx": triplets(K / 50),
    }
    assert response(files) == np.linalg.inv(K + 1j * W * K / 50 - W**2 * M)


def test_any_degree_of_freedom_of_ansys(response):
    files = {"stiff.txt": harwell(K, True), "mass.txt": harwell(M, True)}
    files["stiff.mapping"] = MAPPING.replace("ROTY", "MAG")
    assert response(files, ["7.uz", "9.mag"]) == UNDAMPED


def test_a_stored_load_is_an_input(response):
    files = {"stiff.txt": harwell(K, True, ("3.D0", "-2.D0")), "mass.txt": harwell(M, True)}
    assert response(files, ["load"], outputs=["1", "2"]) == UNDAMPED @ [[3], [-2]]
    with pytest.warns(FDBTWarning, match="load"):
        response(files)


PORTS = {"B": np.eye(2), "C": np.eye(2)}


@pytest.mark.parametrize(
    "main, others, expected",
    [
        (K, {"M": sparse.csc_array(M), "E": sparse.csc_array((2, 2))}, UNDAMPED),
        (-K, {"E": sparse.csc_array(2 * M)}, np.linalg.inv(K + 2j * W * M)),
    ],
    ids=["second order", "first order"],
)
def test_the_layout_of_suitesparse(tmp_path, main, others, expected):
    problem = {"A": sparse.csc_array(main), "name": "Group/part", "aux": others | PORTS}
    scipy.io.savemat(tmp_path / "part.mat", {"Problem": problem})
    response = frequency_response(load_model(tmp_path / "part.mat"), [W])[0]
    assert response == pytest.approx(expected)


def test_a_file_with_both_orders_names_the_way_out(tmp_path):
    first = {"A": -np.eye(2), "E": np.eye(2), "B": np.ones((2, 1)), "C": np.ones((1, 2))}
    scipy.io.savemat(tmp_path / "both.mat", first | {"M": M, "D": M, "K": K})
    with pytest.raises(InvalidModelError, match="first and second order, pass names="):
        load_model(tmp_path / "both.mat")


def test_an_unknown_binary_file_is_called_that(response):
    with pytest.raises(InvalidModelError, match="binary, and no format that we read"):
        response({"part.sub": np.arange(900.0).tobytes()})
