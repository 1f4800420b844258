"""Sets of files with one matrix each, the names of other programs, and lists of nodes."""

import numpy as np
import pytest
import reference as ref
import scipy.io
from fem_files import market, written
from matrices import assert_holds
from single_files import WRITERS, by, petsc

from fdbt_largescale import FDBTWarning, InvalidModelError, load_model, save_model
from fdbt_largescale.files.fem import read_nodes
from fdbt_largescale.files.formats import read_single

K = 2.5 * np.eye(6) - 1.25 * (np.eye(6, k=1) + np.eye(6, k=-1))
E, B, C = np.diag(np.arange(1.5, 7)), 0.5 * np.eye(6, 1, -1), np.eye(1, 6, 3) - 2 * np.eye(1, 6)
MODEL = {"A": -K, "B": B, "C": C, "D": np.array([[0.25]]), "E": E}
COMSOLS = {"K": "Kc", "D": "Dc", "B": "Lc", "M": None}
RESPONSE = C @ np.linalg.solve(K + 3j * E, B)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", WRITERS)
def test_each_format_gives_the_same_model(tmp_path, form):
    suffix, write = WRITERS[form]
    model = MODEL | {"D": np.zeros((1, 1))}
    files = {f"{role}.{suffix}": write(model[role]) for role in "ABCE"}
    if form == "pandas without index":  # Above a single row, the heading would give a warning.
        files["C.csv"] = WRITERS["CSV"][1](C)
    written(tmp_path, files)
    for path in tmp_path, tmp_path / f"A.{suffix}", tmp_path / f"B.{suffix}":
        assert_holds(load_model(path), model)


def test_files_with_any_names_and_in_mixed_formats(tmp_path):
    forms = {"A": "CSR", "B": "semicolons", "C": "MATLAB", "D": "savetxt", "E": "PETSc"}
    names = {role: f"file{k}.{WRITERS[x][0]}" for k, (role, x) in enumerate(forms.items())}
    written(tmp_path, {names[role]: WRITERS[x][1](MODEL[role]) for role, x in forms.items()})
    assert_holds(load_model(tmp_path, names=names), MODEL)
    assert_holds(load_model(tmp_path / names["A"], names=names), MODEL)


@pytest.mark.parametrize("form", ["CSR", "MATLAB", "semicolons", "PETSc"])
def test_a_structure_in_two_files_takes_ports(tmp_path, form):
    suffix, write = WRITERS[form]
    path = written(tmp_path, {f"stiffness.{suffix}": write(K), f"mass.{suffix}": write(E)})
    model = load_model(path, ports=["2"], rayleigh=(0.1, 0))
    assert np.isclose(ref.response(model, [1]).item(), np.linalg.inv(K + (0.1j - 1) * E)[1, 1])


def test_the_name_may_come_first_and_a_list_may_state_its_size(tmp_path):
    files = {f"{role}_rod.txt": WRITERS["entries"][1](MODEL[role]) for role in "ABCDE"}
    written(tmp_path, files | {"A_rod.txt": "6 6 16\n" + files["A_rod.txt"]})
    for path in tmp_path, tmp_path / "E_rod.txt":
        assert_holds(load_model(path), MODEL)


@pytest.mark.filterwarnings("ignore:the file has no C")
def test_a_file_has_only_the_role_that_it_is_named_for(tmp_path):
    matrices = {"M.csv": E, "C.csv": K / 9, "K.csv": K, "F.csv": B}
    written(tmp_path, {name: WRITERS["CSV"][1](x) for name, x in matrices.items()})
    assert load_model(tmp_path, names={"D": "C.csv", "B": "F.csv"}).dim_output == 1


@pytest.mark.parametrize(
    "text, warning",
    [("1,1,0.5\n" * 6, "not as a full 6×3"), ("".join(f"{k} 0 2\n" for k in range(6)), "from 1")],
)
def test_a_doubtful_list_of_entries_gets_a_warning(tmp_path, text, warning):
    written(tmp_path, {"A.npy": by(np.save)(-K), "B.txt": text, "C.npy": by(np.save)(C)})
    with pytest.warns(FDBTWarning, match=warning):
        load_model(tmp_path)


@pytest.mark.parametrize("variable", [{"mass": E}, {"M": E.diagonal()}, {"dt": 0.1}])
def test_what_looks_like_a_missing_part_gets_a_warning(tmp_path, variable):
    np.savez(path := tmp_path / "model.npz", A=-K, B=B, C=C, **variable)
    with pytest.warns(FDBTWarning, match=f"{min(variable)} is not used"):
        load_model(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stem", ["", "rod_"])
def test_a_file_that_looks_like_a_missing_part_gets_a_warning(tmp_path, stem):
    matrices = {"A": -K, "B": B, "C": C, "mass": E}
    written(tmp_path, {f"{stem}{x}.csv": WRITERS["CSV"][1](matrices[x]) for x in matrices})
    with pytest.warns(FDBTWarning, match=f"{stem}mass.csv is not used"):
        load_model(tmp_path)
    assert load_model(tmp_path, names={"E": None}).order == 6
    model = load_model(tmp_path, names={"E": f"{stem}mass.csv"})
    assert np.allclose(ref.response(model, [3]), RESPONSE)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("ports", [{}, {"ports": ["2"]}])
def test_structural_damping_is_used_or_named(tmp_path, ports):
    np.savez(path := tmp_path / "model.npz", M=E, D=E / 7, K=K, H=K / 9, B=2 * B, C=2 * B.T)
    with pytest.warns(FDBTWarning, match="H is not used"):
        load_model(path, **ports)
    for name, H in (None, 0), ("H", K / 9):
        model = load_model(path, names={"H": name}, **ports)
        exact = np.linalg.inv(K + 1j * (H + E / 7) - E)[1, 1]
        assert np.isclose(ref.response(model, [1]).item(), exact)
    with pytest.raises(InvalidModelError, match="no file or matrix 'G'"):
        load_model(path, names={"H": "G"}, **ports)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["npy of a vector", "CSV", "CSR", "PETSc", "OP4"])
def test_a_lumped_mass_may_be_a_vector(tmp_path, form):
    (suffix, write), npy = WRITERS[form], by(np.save)
    files = {"K.npy": npy(K), "B.npy": npy(2 * B), "C.npy": npy(2 * B.T)}
    written(tmp_path, files | {f"M.{suffix}": write(E.diagonal()[:, None])})
    exact = np.linalg.inv(K + (0.1j - 1) * E)[1, 1]
    for ports in None, ["2"]:
        model = load_model(tmp_path, ports=ports, rayleigh=(0.1, 0))
        assert np.isclose(ref.response(model, [1]).item(), exact)


def test_a_vector_is_the_diagonal_of_e_only_if_it_is_named(tmp_path):
    np.savez(path := tmp_path / "model.npz", A=-K, B=B, C=C, E=E.diagonal())
    with pytest.raises(InvalidModelError, match="if it is the diagonal"):
        load_model(path)
    assert np.allclose(ref.response(load_model(path, names={"E": "E"}), [3]), RESPONSE)


def test_an_h_beside_an_export_gets_a_warning(tmp_path):
    path = written(tmp_path, {"K.mtx": market(K), "M.mtx": market(E), "H.mtx": market(K / 9)})
    with pytest.warns(FDBTWarning, match="H.mtx is not used"):
        load_model(path, ports=["2"], rayleigh=(0.1, 0))
    model = load_model(path, ports=["2"], names={"H": "H.mtx"})
    assert np.isclose(ref.response(model, [1]).item(), np.linalg.inv(K + 1j * K / 9 - E)[1, 1])


def test_a_saved_set_and_a_whole_model_ignore_the_files_beside_them(tmp_path):
    save_model((-K, B, C), tmp_path / "rom.mtx")
    save_model((-2 * K, B, C), tmp_path / "rom_A.mat")
    written(tmp_path, {"rom_M.txt": "my notes", "rom_B.csv": "1\n"})
    assert np.array_equal(ref.matrices(load_model(tmp_path / "rom.mtx"))[0], -K)
    assert np.array_equal(ref.matrices(load_model(tmp_path / "rom_A.mat"))[0], -2 * K)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("1.234,5;2\n-3;4\n", [[1234.5, 2], [-3, 4]]),
        ('"1,234.5",2\n-3,4\n', [[1234.5, 2], [-3, 4]]),
        ("1 234,5;\u22122\n3;4\n", [[1234.5, -2], [3, 4]]),
        ("0\n1,5\n0\n", [[0], [1.5], [0]]),
        ("1,0\n0,1\n", [[1, 0], [0, 1]]),
        ("(1+2j),0\n3-4i,1D2\n", [[1 + 2j, 0], [3 - 4j, 100]]),
        ("a,b,remark\n-,m,\n1,-2,ok\n3,4,\n", [[1, -2], [3, 4]]),
        ('"V1" "V2"\n"1" 0.5 1\n', [[0.5, 1]]),
        ("Title\n;;\n;1;2\n;3;4\n", [[1, 2], [3, 4]]),
    ],
)
def test_the_numbers_of_spreadsheets(tmp_path, text, expected):
    assert read_single(written(tmp_path, {"x.csv": text}))[0].values.tolist() == expected


@pytest.mark.parametrize(
    "content, message",
    [
        ("1,5\n2,25\n", "line 1: 1,5 may be one number or two"),
        ("1,234;2\n3;4\n", "1,234 may have a decimal mark"),
        ("1.234;2\n3;4\n", "1.234 may have a decimal mark"),
        ("1,5;2.5\n3;4\n", "both 1,5 and 2.5"),
        ("-1,,2\n3,4,5\n", "line 1 has 2 values"),
        ("-1,2O\n3,4\n", "line 1: '2O' is no number"),
        ("-1,2\n3,4\nend of data\n", "line 3 has 1 values"),
        ("#REF!,2\n3,-4\n", "line 1: '#REF!' is no number"),
        (",2,3\n4,5,6\n", "line 1 has 2 values"),
        ("row,col,value\n0,0,1.5\n", "counted from 1"),
        ("A =\n 1.0e+03 *\n -1 2\n 3 4\n", "line 2 has a factor"),
        ("A = [1 2\n 3];", "line 2 has 1 values"),
        ("\nA = [1 - 2; 3 4 pi];", "line 2"),
        ("A = [];", "no row of numbers"),
        ("12.5%,1.5\n-,2.5\n", "'12.5%' is no number"),
        (petsc(K) + petsc(B), "several objects"),
        (petsc(K)[:-8], "truncated"),
        ("# Created by Octave 8.4.0\n# name: A\n", r"save\('-v7'"),
    ],
    ids=lambda x: str(x)[:12],
)
def test_what_is_ambiguous_or_wrong_is_named(tmp_path, content, message):
    with pytest.raises(InvalidModelError, match=message):
        read_single(written(tmp_path, {"x.dat": content}))


def test_a_matrix_in_brackets_is_never_a_list_of_entries(tmp_path):
    text = "A = [1, 2 ... a remark\n  3; 4 5 -6e0  % another\n 7 8 9;\n]\n"
    matrix = read_single(written(tmp_path, {"x.m": text}))[0]
    assert matrix.tolist() == [[1, 2, 3], [4, 5, -6], [7, 8, 9]]


def test_a_complex_matrix_of_petsc(tmp_path):
    matrix = read_single(written(tmp_path, {"x": petsc(K + 1j * E)}))[0]
    assert np.array_equal(matrix.toarray(), K + 1j * E)


@pytest.mark.parametrize(
    "variables, names, warning",
    [
        ({"G": K, "C": E, "B": B, "L": C.T}, {}, None),
        ({"K": K, "D": E, "B": B, "C": C}, {"M": None}, None),
        ({"K": K, "D": E, "B": B, "C": C}, {}, "first order"),
        ({"K": K, "D": E, "E": 0 * E, "L": B, "C": C}, {}, "COMSOL"),
        ({"s": {"K": E, "L": B, "N": C, "Kc": K, "Dc": E, "Lc": B, "C": C}}, {}, "COMSOL"),
        ({"s": {"Kc": K, "Dc": E, "Lc": B, "C": C}}, COMSOLS, None),
    ],
)
def test_the_names_of_other_programs(tmp_path, recwarn, variables, names, warning):
    scipy.io.savemat(path := tmp_path / "model.mat", variables)
    assert np.allclose(ref.response(load_model(path, names=names), [3]), RESPONSE)
    assert [warning in str(x.message) for x in recwarn] == [True] * bool(warning)


@pytest.mark.filterwarnings("ignore:the file has no C")
def test_comsols_e_is_the_mass_and_its_constraints_are_not_ignored(tmp_path):
    scipy.io.savemat(path := tmp_path / "model.mat", own := {"K": K, "D": K / 9, "E": E, "L": B})
    exact = B.T @ np.linalg.solve(K + 1j * K / 9 - E, B)
    for ports, factor in (None, 1), (["2"], 4):
        with pytest.warns(FDBTWarning, match="E is the mass.* L the load"):
            assert np.allclose(ref.response(load_model(path, ports=ports), [1]), factor * exact)
    scipy.io.savemat(path, own | {"N": C})
    with pytest.raises(InvalidModelError, match="Kc, Dc, Ec and Lc"):
        load_model(path)


def test_a_folder_of_the_suitesparse_collection(tmp_path):
    files = {"rod": -K, "rod_B": B, "rod_b": 7 * B, "rod_C": C, "rod_E": E}
    written(tmp_path, {f"{name}.mtx": market(x) for name, x in files.items()})
    for path in tmp_path, tmp_path / "rod.mtx", tmp_path / "rod_E.mtx":
        assert np.allclose(ref.response(load_model(path), [3]), RESPONSE)
    written(tmp_path, {"rod.mtx": market(K), "rod_M.mtx": market(E), "rod_E.mtx": market(K)})
    exact = C @ np.linalg.solve(K + 3j * K - 9 * E, B)
    assert np.allclose(ref.response(load_model(tmp_path), [3]), exact)


def test_the_table_of_nodes_names_its_export(tmp_path):
    files = {"Job.dof": "7.3\n", "Job.sti": "1 1 4\n", "Job.mas": "1 1 1\n"}
    model = load_model(written(tmp_path, files), ports=["7.3"], rayleigh=(1, 0))
    assert ref.response(model, [0]).item() == 0.25


def test_a_range_may_have_gaps_but_a_listed_node_has_to_be_there(tmp_path):
    diagonal = "1 1 4\n2 2 5\n3 3 8\n"
    files = {"job.dof": "7.3\n9.3\n20.3\n", "job.sti": diagonal, "job.mas": diagonal}
    path = written(tmp_path, files | {"a.set": "6 THRU 10", "b.set": "7 8 9", "c.set": "10-12"})
    with pytest.warns(FDBTWarning, match="3 of the nodes"):
        model = load_model(path, ports=["a.set"], rayleigh=(1, 0))
    assert np.allclose(ref.response(model, [0])[0], np.diag([1 / 4, 1 / 5]))
    for name, node in ("b.set", 8), ("c.set", 10):
        with pytest.raises(InvalidModelError, match=f"{node}.1 is held or not in the model"):
            load_model(path, ports=[name], rayleigh=(1, 0))


NODES = "11.* 13.* 15.*"
LISTS = {
    "11\n13\n15": NODES,
    "Nodes of the bolted face\n\nNode\n11\n\n13\n15\n": NODES,
    '"11";"13";\n;;\n"15";;\n': NODES,
    "11.0\n1.300000e+01\n15.00\n": NODES,
    "11,0;\n13,0;\n15,0;\n": NODES,
    "[11, 13, 15]": NODES,
    "11 THRU 15 BY 2": NODES,
    "SET 4 = 11,\n  13 THRU 14": "11.* 13.* 14.*",
    "SET1,10,11,THRU,12\n+A,15": "11.* 12.* 15.*",
    "*NSET, NSET=FACE, GENERATE\n11, 13, 2\n*Nset, nset=tip\n15,\n": NODES,
    "Node Number\tX Location (mm)\n11\t1\n13\t2.5\n15\t3\n": NODES,
    " NODE  X  Y\n 11 1. 2.\n 13 1. 2.\n NODE  X  Y\n 15 0. 0.\n": NODES,
    ",node\n0,11\n1,13\n2,15\n": NODES,
    '"","x"\n"1",11\n"2",13\n"3",15\n': NODES,
    "11,13\n15,17\n": "11.* 13.* 15.* 17.*",
    "11,3\n13,3\n": "11.3 13.3",
    "11;UZ\n13;ux\n": "11.uz 13.ux",
    "11 13\n15 13\n": "11.1 11.3 15.1 15.3",
    "node,dof\n11,3\n13,2\n": "11.3 13.2",
    '"11,3"\n"13,2"\n': "11.3 13.2",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", LISTS, ids=lambda text: text[:16])
def test_lists_of_nodes(text):
    assert read_nodes(text, "list") == LISTS[text].split()


@pytest.mark.parametrize(
    "text, message",
    [
        ("11,3\n13,2\n", "two nodes, or a node and its direction"),
        ("1,234\n1,235\n", "two nodes, or a node and its direction"),
        ("Node list\n11 13\n15 17\n", "may hold nodes too"),
        ("node\n#N/A\n13\n", "line 2"),
        ("11,1,3\n12,1,3\n", "this is a table"),
        ("1,11\n2,12\n3,13\n", "this is a table"),
        ("1l\n13\n", "line 1"),
        ("ASET1,123,11,13\n15\n", "line 1"),
        ("15 THRU 11", "must rise"),
        ("1 THRU 999999999", "1000000 nodes"),
    ],
)
def test_a_doubtful_list_of_nodes_is_refused(text, message):
    with pytest.raises(InvalidModelError, match=message):
        read_nodes(text, "list")
