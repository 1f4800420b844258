"""What is written for a simulator behaves there as the reduced model does."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from networks import GHZ, LINE, SECTIONS, circuit, random_network
from pymor.models.iosys import LTIModel
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from fdbt_largescale import gallery, reduce_band, save_model
from fdbt_largescale.cli import main
from fdbt_largescale.exports.names import port_lists
from fdbt_largescale.models.ports import Port, with_ports

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
PDN = Path(__file__).parents[2] / "data" / "pdn.cir"
MIXED = f"V1 n0 0\nI2 0 p\nLp p n3 1n\nCa n0 0 1p\n{SECTIONS}"


def assert_simulates_alike(rom, folder, hertz):
    save_model(rom, folder / "rom.cir")
    inputs, outputs = port_lists(rom)
    ports = list(dict.fromkeys([*inputs, *outputs]))
    vectors = [
        f"(0-i(v{ports.index(x)}))" if x.kind == "voltage" else f"v(t{ports.index(x)})"
        for x in outputs
    ]
    for column, driven in enumerate(inputs):
        pins = " ".join(f"t{i}" for i in range(len(ports)))
        deck = [".option noopac", ".include rom.cir", f"X1 {pins} rom"]
        for i, port in enumerate(ports):
            source = f"V{i} t{i} 0" if port.kind == "voltage" else f"I{i} 0 t{i}"
            deck.append(f"{source} DC 0 AC {int(port == driven)}")
        w, simulated = ngspice(
            folder, "\n".join(deck), f"ac dec 7 {hertz / 1e3} {3 * hertz}", vectors
        )
        expected = ref.response(rom, w)[:, :, column]
        assert (la.norm(simulated - expected, axis=1) <= 1e-6 * la.norm(expected, axis=1)).all()


@needs_ngspice
@pytest.mark.parametrize("keep_structure", [False, True])
@pytest.mark.parametrize("seed", range(1, 4))
def test_random_networks_in_ngspice(tmp_path, seed, keep_structure):
    fom = circuit(tmp_path, random_network(np.random.default_rng(seed)))
    rom = reduce_band(fom, (0, GHZ), rtol=1e-4, keep_structure=keep_structure).rom
    assert_simulates_alike(rom, tmp_path, 1e9)


def reduced(fom, high, **options):
    return reduce_band(fom, (0, high), rtol=1e-5, **options).rom


JORDAN = LTIModel.from_matrices(np.eye(5, k=1) - np.eye(5), np.eye(5)[:, -1:], np.eye(5)[:2])
MODELS = {
    "an unreduced circuit of index 2": (lambda folder: circuit(folder, MIXED), 1e9),
    "a linear part": (lambda folder: reduced(circuit(folder, MIXED), GHZ), 1e9),
    "other outputs": (lambda x: reduced(circuit(x, MIXED, outputs=["n1", "i2"]), GHZ), 1e9),
    "a defective pole": (lambda _: JORDAN, 1),
    "a structure": (lambda _: reduced(gallery.mass_spring_chain(50), 1, keep_structure=True), 1),
}


@needs_ngspice
@pytest.mark.parametrize("name", MODELS)
def test_other_models_in_ngspice(tmp_path, name):
    make, hertz = MODELS[name]
    rom = make(tmp_path)
    assert_simulates_alike(rom.to_lti() if hasattr(rom, "M") else rom, tmp_path, hertz)


@needs_ngspice
def test_a_board_takes_few_elements(tmp_path):
    options = {"keep_structure": True, "pointwise": True, "exact_dc": True}
    rom = reduce_band(gallery.pdn(12), (0, GHZ), rtol=1e-2, **options).rom
    assert_simulates_alike(rom, tmp_path, 1e9)
    lines = (tmp_path / "rom.cir").read_text().splitlines()
    elements = [line for line in lines if line[0] not in "*.+"]
    assert {line[0] for line in elements} <= set("RCLEGHV")
    assert rom.order > 40 and len(elements) <= (rom.order + 4) * (2 * 4 + 4)


@needs_ngspice
def test_a_load_step_on_capacitors(tmp_path, capsys):
    line = f"--band 0 3e9 --hz --rtol 1e-2 --pointwise --exact-dc --json -o {tmp_path}/rom.cir"
    assert main(["reduce", str(PDN), *line.split()]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["is_passive"] and facts["method"] == "congruence"
    assert facts["pointwise_error"] <= 1e-2 and facts["dc_relative_error"] <= 1e-9
    bench = "Istep 0 cpu PWL(0 0 1n 1)\nCl1 cpu 0 100p\nCl2 mem 0 100p\n"
    full = "\n".join(PDN.read_text().splitlines()[3:-1])
    (t, expected), (own, simulated) = (
        ngspice(tmp_path, bench + deck, "tran 5p 60n 0 5p", ["v(cpu)", "v(mem)"])
        for deck in (full, ".include rom.cir\nX1 cpu mem rom")
    )
    simulated = np.column_stack([np.interp(t, own, column) for column in simulated.T])
    assert np.abs(simulated - expected).max() <= 0.02 * np.abs(expected).max()


def test_the_structure_is_kept_for_spice_unless_it_cannot_or_should_not_be(tmp_path, capsys):
    line = ["reduce", str(PDN), *f"--band 0 1e9 -r 6 --json -o {tmp_path}/rom.cir".split()]
    for extra, is_kept in (
        ([], True),
        (["--no-keep-structure"], False),
        (["--outputs", "p4"], False),
    ):
        assert main(line + extra) == 0
        facts = json.loads(capsys.readouterr().out)
        assert (facts["method"] == "congruence") == is_kept
    assert "not passive by construction" in facts["warnings"][0]


def test_names_stay_text(tmp_path):
    names = ["a\n.control\nshell ls", "0", "A.b", "a_b", "n_x0", "{x}$#"]
    ports = [Port(name, "current") for name in names]
    rom = with_ports(LTIModel.from_matrices(-np.eye(6), np.eye(6), np.eye(6)), ports, ports)
    save_model(rom, path := tmp_path / "my rom;.cir", notes={"who": "x\n.end"})
    lines = [line for line in path.read_text().splitlines() if not line.startswith("* ")]
    assert lines[0] == ".subckt my_rom_ a__control_shell_ls 0_2 A_b a_b_2 n_x0 _x___"
    assert all(re.fullmatch(r"[RCEGHV]\w+( [\w.+-]+)+", line) for line in lines[1:-1])
    assert any(line.split()[1] == "nn_x0" for line in lines)


@needs_ngspice
@pytest.mark.parametrize("name", ["gnd", "temper"])
def test_a_file_may_bear_a_name_that_ngspice_reserves(tmp_path, name):
    save_model(circuit(tmp_path, "I1 0 a\nR1 a 0 7\nC1 a 0 1p"), path := tmp_path / f"{name}.cir")
    part = re.search(r"^\.subckt (\w+)", path.read_text(), re.M)[1]
    deck = f".include {path.name}\nI1 0 a ac 1\nX1 a {part}"
    assert ngspice(tmp_path, deck, "ac lin 1 1 1", ["v(a)"])[1].item() == pytest.approx(7)


def test_a_note_is_no_keyword_of_touchstone(tmp_path):
    skrf = pytest.importorskip("skrf", reason="the extra [touchstone] is not installed")
    model, path = circuit(tmp_path, LINE), tmp_path / "line.s2p"
    save_model(model, path, band=(0, GHZ), notes={"gamma": "1 2", "Port Impedance": "75 0 75 0"})
    network = skrf.Network(path)
    assert network.z == pytest.approx(ref.response(model, 2 * np.pi * network.f))


@pytest.mark.parametrize("suffix", ["mat", "npz", "mtx"])
def test_saved_files_keep_the_ports(tmp_path, suffix):
    save_model(reduced(circuit(tmp_path, MIXED), GHZ), tmp_path / f"rom.{suffix}")
    inputs, outputs = port_lists(fdbt.load_model(tmp_path / f"rom.{suffix}"))
    assert inputs == outputs == (("v1", "voltage"), ("i2", "current"))


@pytest.mark.parametrize("body", [LINE, LINE.replace("I1 0 n0", "V1 n0 0")])
def test_touchstone_is_the_same_for_either_kind_of_port(tmp_path, body):
    skrf = pytest.importorskip("skrf", reason="the extra [touchstone] is not installed")
    save_model(circuit(tmp_path, body), tmp_path / "line.s2p", band=(0, 5 * GHZ))
    network = skrf.Network(tmp_path / "line.s2p")
    assert network.f[[0, -1]] == pytest.approx([0, 5e9]) and network.port_names[1] == "i2"
    assert network.z == pytest.approx(ref.response(circuit(tmp_path, LINE), 2 * np.pi * network.f))
    for name, band, cause in ("line.s3p", (0, 1), "end in .s2p"), ("line.s2p", None, "band="):
        with pytest.raises(fdbt.FDBTError, match=cause):
            save_model(circuit(tmp_path, body), tmp_path / name, band=band)


def test_a_reduced_structure_in_each_format(tmp_path):
    rom = reduced(gallery.mass_spring_chain(50), 1, keep_structure=True)
    w = np.linspace(0, 1, 9)
    for name in "rom.mat", "rom.npz", "rom.mtx":
        save_model(rom, tmp_path / name)
        again = fdbt.load_model(tmp_path / name)
        assert all(np.array_equal(getattr(rom, x).matrix, getattr(again, x).matrix) for x in "MEK")
    save_model(rom, tmp_path / "rom.pch")
    matrices = {}
    for line in (tmp_path / "rom.pch").read_text().splitlines():
        assert len(line) <= 80
        if line.startswith("DMIG*"):
            matrix = matrices.setdefault(line[8:24].strip(), np.zeros((rom.order, rom.order)))
            column = int(line[24:40]) % 9_000_000 - 1
        elif line.startswith("*"):
            matrix[int(line[8:24]) - 9_000_001, column] = float(line[40:56].replace("D", "E"))
    K, D, M = (matrices[x] + np.triu(matrices[x], 1).T for x in ("KAAX", "BAAX", "MAAX"))
    B, C = matrices["PAX"][:, : rom.dim_input], matrices["CPAX"][:, : rom.dim_output].T
    written = [C @ la.solve(K + 1j * x * D - x**2 * M, B) for x in w]
    assert np.array(written) == pytest.approx(fdbt.frequency_response(rom, w), rel=1e-6)
    with pytest.raises(fdbt.InvalidModelError, match="keep_structure"):
        save_model(rom.to_lti(), tmp_path / "rom.pch")
