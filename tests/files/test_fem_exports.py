"""Exports of FEM programs give the matrices that were exported."""

import json
import re
import shutil
import subprocess
from itertools import product

import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
import scipy.sparse as sparse
from fem_files import EXPORTS, MODES, K, M, harwell, market, triplets, written
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from fdbt_largescale import FDBTWarning, InvalidModelError, frequency_response, load_model
from fdbt_largescale.cli import main


def dense(model):
    return [sparse.csc_array(getattr(model, name).matrix).toarray() for name in "MEK"]


def modes(model):
    mass, _, stiffness = dense(model)
    return np.sqrt(np.abs(la.eigvalsh(stiffness.real, mass)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXPORTS)
def test_each_format(tmp_path, name, capsys):
    files, tip = EXPORTS[name]
    model = load_model(path := written(tmp_path, files), ports=[tip], rayleigh=(0.5, 0.25))
    assert np.array_equal(dense(model), [M, 0.5 * M + 0.25 * K, K])
    assert modes(model) == pytest.approx(MODES, 1e-5)
    assert frequency_response(model, [0]).item() == pytest.approx(0.02)
    with pytest.raises(InvalidModelError, match=r"ports=\['"):
        load_model(path)
    assert main(["info", str(path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["K"]["nonzeros"] == 4


@pytest.mark.parametrize("name", [x for x in EXPORTS if x[-1] not in "<>"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: ("\n" + text.replace("\n", " \n\n")).encode("utf-8-sig"),
        str.lower,
        str.upper,
    ],
    ids=["Windows", "blank lines", "lower", "upper"],
)
def test_variants_read_the_same(tmp_path, name, change):
    files, tip = EXPORTS[name]
    path = written(tmp_path, {file: change(text) for file, text in files.items()})
    assert np.array_equal(dense(load_model(path, ports=[tip], loss_factor=0.5))[2], K * (1 + 0.5j))


def test_a_triangle_is_mirrored_unless_it_is_meant(tmp_path):
    ports = {"B.mtx": market(M[:, 1:]), "C.mtx": market(M[1:])}
    written(
        tmp_path, {"K.mtx": market(np.tril(K)), "M.mtx": market(M), "D.mtx": market(M), **ports}
    )
    with pytest.warns(FDBTWarning, match="K holds one triangle"):
        assert frequency_response(load_model(tmp_path), [0]).item() == pytest.approx(0.02)
    fdbt.save_model(load_model(tmp_path, symmetric=False), tmp_path / "kept.mat")
    assert np.array_equal(dense(load_model(tmp_path / "kept.mat"))[2], np.tril(K))


def test_names_may_be_files_and_ports_are_checked(tmp_path):
    files = {
        "one": harwell(K, True),
        "two": triplets(M),
        "three": market(2 * M),
        "b": market(M[:, :1]),
    }
    path, names = written(tmp_path, files), {"M": "two", "D": tmp_path / "three"}
    model = load_model(path, names=names, ports=["1"], outputs=["2", "1"])
    assert np.array_equal(dense(model)[1], 2 * M)
    assert frequency_response(model, [0]).ravel() == pytest.approx([0.01, 0.01])
    with pytest.warns(FDBTWarning, match="no C"):
        assert np.array_equal(load_model(path, names=names | {"B": "b"}).B.matrix, M[:, :1])
    for options, cause in (
        ({"ports": ["1"]}, "there is no M"),
        ({"names": names, "ports": ["3"]}, "not in the model"),
        ({"names": names, "ports": ["1.1"]}, "equations only"),
        ({"names": {"M": "four"}}, "no file or matrix 'four'"),
    ):
        with pytest.raises(InvalidModelError, match=cause):
            load_model(path, **options)


def test_abaqus_damping_and_a_held_port(tmp_path):
    files = EXPORTS["Abaqus input"][0] | {f"a_DMP{x}2.mtx": "3,2, 3,2, 4.\n" for x in "VS"}
    written(tmp_path, files)
    _, D, stiffness = dense(load_model(tmp_path / "a", ports=["3.2"]))
    assert D[1, 1] == stiffness[1, 1].imag == 4
    with pytest.raises(InvalidModelError, match="1.1 is held"):
        load_model(tmp_path, ports=["1.1"])


def test_our_own_dmig_reads_back(tmp_path):
    fom, w = fdbt.gallery.mass_spring_chain(30), np.linspace(0, 1, 5)
    fdbt.save_model(fom, tmp_path / "chain.pch")
    again = load_model(tmp_path / "chain.pch")
    assert frequency_response(again, w) == pytest.approx(frequency_response(fom, w), rel=1e-6)


def cantilever(step):
    """Of bricks, 8 by 2 by 1."""
    number = {place: i for i, place in enumerate(product(range(9), range(3), range(2)), 1)}
    corners = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]
    bricks = [[number[i + x, j + y, z] for x, y, z in corners] for i in range(8) for j in range(2)]
    lines = [
        "*NODE",
        *(f"{n},{0.05 * x:.3f},{0.02 * y},{0.03 * z}" for (x, y, z), n in number.items()),
    ]
    lines += ["*ELEMENT,TYPE=C3D8,ELSET=E", *(str([n, *x])[1:-1] for n, x in enumerate(bricks, 1))]
    lines += ["*BOUNDARY", *(f"{n},1,3" for n in range(1, 7)), "*MATERIAL,NAME=S", "*ELASTIC"]
    lines += ["210.e9,0.3", "*DENSITY", "7850.", "*SOLID SECTION,ELSET=E,MATERIAL=S"]
    return "\n".join([*lines, "*STEP", step, "*END STEP", ""])


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
def test_from_calculix_to_its_own_frequencies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for job, step in ("modes", "*FREQUENCY\n4"), ("bar", "*FREQUENCY,SOLVER=MATRIXSTORAGE"):
        (tmp_path / f"{job}.inp").write_text(cantilever(step))
        subprocess.run(["ccx", job], capture_output=True, timeout=60)
    rows = re.findall(r"^ +\d +\S+ +\S+ +(\S+) +\S+$", (tmp_path / "modes.dat").read_text(), re.M)
    hertz = np.array(rows[:4], float)
    line = f"reduce bar.sti --ports 54.2 54.3 --hz --damping-ratio 0.01 {hertz[0]} {hertz[3]}"
    line += f" --band 0 {1.1 * hertz[3]} --rtol 1e-4 --keep-structure -o rom.mat -q"
    assert main(line.split()) == 0
    rom = load_model("rom.mat")
    assert modes(rom)[:4] / (2 * np.pi) == pytest.approx(hertz, rel=1e-5) and rom.order < 12
    slowest = min(rom.poles(), key=abs)
    assert -slowest.real / abs(slowest) == pytest.approx(0.01, 1e-3)


@pytest.fixture
def exports(model_folder):
    if not (model_folder / "exports").is_dir():
        pytest.skip("FDBT_MODELS has no folder of exports")
    return model_folder / "exports"


def listed(path):
    rows, columns, values = np.loadtxt(path).T
    return sparse.coo_array((values, (rows.astype(int) - 1, columns.astype(int) - 1)))


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
def test_public_matrices(exports):
    for read, mass, stiffness in (
        (listed, "blockC3D8_MASS1.mtx", "blockC3D8_STIF1.mtx"),
        (scipy.io.mmread, *(f"rotorAnsys{x}MatrixSparse.txt" for x in ("Mass", "Stiffness"))),
        (scipy.io.mmread, "M_301.mtx", "K_301.mtx"),
    ):
        expected = [read(exports / name).toarray() for name in (mass, stiffness)]
        assert np.array_equal(dense(load_model(exports / mass, ports=["1"]))[::2], expected)
    model = load_model(exports / "bcsstk01.rsa", names={"M": "bcsstk01.rsa"}, ports=["1"])
    assert la.eigvalsh(dense(model)[2])[[0, -1]] == pytest.approx([3417.2676, 3.01517909e9])
    # A free component has six rigid modes.
    component = la.eigvalsh(dense(load_model(exports / "inboard_mk.op4", ports=["1"]))[2])
    assert len(component) == 32 and abs(component[:6]).max() < 1e-6 * component[6]


@pytest.mark.filterwarnings("ignore")
def test_an_ansys_full_file(exports):
    reader = pytest.importorskip("ansys.mapdl.reader", reason="the extra [ansys] is not installed")
    places, upper, _ = reader.read_binary(exports / "file.full").load_km(as_sparse=False, sort=True)
    free = upper.diagonal() != 0
    compliance = la.inv((upper + np.triu(upper, 1).T)[free][:, free])[-1, -1]
    model = load_model(exports / "file.full", ports=[f"{places[free][-1, 0]}.3"])
    assert frequency_response(model, [0]).item() == pytest.approx(compliance, rel=1e-8)


@needs_ngspice
@pytest.mark.parametrize("part, pins", [("mpsmt25", 16), ("choke", 4)])
def test_a_public_library(exports, tmp_path, part, pins):
    shutil.copy(exports / "CONN.LIB", tmp_path)
    nodes = [f"p{i}" for i in range(pins)]
    deck = f".option noopac\n.include CONN.LIB\nX1 {' '.join(nodes)} {part}\nI1 0 p0 AC 1"
    w, expected = ngspice(tmp_path, deck, "ac dec 2 100meg 3g", [f"v({x})" for x in nodes])
    response = frequency_response(load_model(exports / "CONN.LIB", subcircuit=part), w)[:, :, 0]
    assert np.abs(response - expected).max() <= 1e-8 * np.abs(expected).max()


@needs_ngspice
def test_a_public_spef_file(exports, tmp_path):
    net = (exports / "c1355.spef").read_text().split("*D_NET")[1].replace(":", "_")
    _, capacitors, resistors = (
        x.split("\n")[1:-1] for x in re.split(r"\*(?:CAP|RES|END)", net)[:3]
    )
    deck = [f"C{i} {node} 0 {value}f" for i, node, value in map(str.split, capacitors)]
    deck += [f"R{line}k" for line in resistors] + ["I1 0 n43gat AC 1", ".option noopac"]
    w, expected = ngspice(tmp_path, "\n".join(deck), "ac dec 2 1g 1t", ["v(inst_7_A)"])
    for nets in None, ["n43gat"]:
        model = load_model(exports / "c1355.spef", nets=nets, ports="n43gat", outputs="inst_7:A")
        assert frequency_response(model, w)[:, 0] == pytest.approx(expected, rel=1e-8)
