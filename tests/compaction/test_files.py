"""A compacted file is the same design."""

import gzip
import json
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse import diags_array
from scipy.sparse.linalg import splu
from simulators import needs_ngspice

import fdbt_largescale as fdbt
from benchmarks import benches
from fdbt_largescale.cli import main
from fdbt_largescale.compaction.design import as_elements
from fdbt_largescale.files.circuits.spef_syntax import parse_spef

BAND = 0, 2 * np.pi * 1e9
I2C = Path(os.environ.get("FDBT_MODELS", ""), "exports", "i2c.spef")


def wire(name="n", count=20):
    lines = (
        f"R{name}{k} {name}{k} {name}{k + 1} 2\nC{name}{k} {name}{k} 0 1f\n" for k in range(count)
    )
    return "".join(lines)


def compacted(folder, text, name="a.sp", **options):
    (folder / name).write_text(text)
    fdbt.compact_netlist(folder / name, folder / f"small_{name}", BAND, 1e-2, **options)
    return (folder / f"small_{name}").read_text()


def nodes_of(text):
    return {node for pair in re.findall(r"^R\S* (\S+) (\S+)", text, re.M) for node in pair}


@needs_ngspice
@pytest.mark.parametrize("make", [benches.layout, benches.coupled_spef])
def test_the_waveforms_stay(tmp_path, make):
    bench = make(2, 60)._replace(stop=1e-9)
    (tmp_path / "a.sp").write_text(bench.part)
    line = f"compact {tmp_path}/a.sp --band 0 10GHz --rtol 2% -q -o {tmp_path}/b.sp"
    assert main(line.split()) == 0
    texts = bench.part, (tmp_path / "b.sp").read_text()
    assert len(texts[1]) < len(texts[0]) / 2
    assert benches.deviation(*(benches.simulated(bench, x, tmp_path)[1] for x in texts)) < 0.01


REFERENCES = {
    "M1 n7 g 0 0 nch w=1u": "n7",
    "B1 y 0 V={2*v(N7)-1}": "n7",
    ".ic v(n7)=1": "n6 n7 n8",
    ".meas tran t when v(n20,n7)=0.5": "n7",
    ".control\nrun\nplot v(n7)+1\n.endc": "n7",
    ".global n7": "n7",
    "Rp n7 y {r}": "n7",
    "Rt n7 y 5 tc1=0.01": "n7",
    "Cneg n7 y -1f": "n7",
    ".if (fast)\nRif n7 y 5\n.endif": "n7",
    "A1 [n7 y] z gate": "n7",
    ".print i(Rn7)": "n7 n8",
    ".save @rn7[i]": "n7 n8",
    ".probe v(n1?)": " ".join(["n1", *(f"n1{k}" for k in range(10))]),
    ".probe v(*)": "",
    ".alter\nRn7 n7 n8 9": "n7 n8",
}


@pytest.mark.parametrize("statement", REFERENCES)
def test_whatever_is_referred_to_stays(tmp_path, statement):
    text = compacted(tmp_path, f"title\nV1 n0 0 1\nL1 n20 0 1n\n{wire()}{statement}\n.end\n")
    before, _, after = text.partition(statement)
    assert after == "\n.end\n" and nodes_of(before) == {"n0", "n20", *REFERENCES[statement].split()}


def test_subcircuits_keep_their_pins_and_what_a_path_or_another_file_names(tmp_path):
    (tmp_path / "probes.inc").write_text(".print tran v(x1.n5)\n")
    first, second = f".subckt one n0 n20\n{wire()}.ends\n", f".SUBCKT two n3\n+ n9\n{wire()}.ENDS\n"
    top = "X1 a b one\nE1 y 0 x1.n11 0 1\n.include probes.inc\n.end\n"
    text = compacted(tmp_path, f"title\n{first}{second}{top}", keep=["x1.N15"])
    one, two = re.findall(r"\.subckt.*?\.ends", text, re.S | re.I)
    assert nodes_of(one) == {"n0", "n20", "n5", "n11", "n15"} and text.endswith(top)
    assert {"n3", "n9"} <= nodes_of(two) and "n0" not in nodes_of(two)


def test_comments_and_untouched_lines_pass_with_their_encoding_and_line_ends(tmp_path):
    lines = ["* 5 µm", ".subckt p n0 n20 y", "Rkeep  n20 y 1.50k ; a load", "* the wire"]
    lines += ["Rlong n0", "* in between", "+ m 3", "Rm m n1 3", *wire().splitlines(), ".ends", ""]
    (tmp_path / "a.sp").write_bytes("\r\n".join(lines).encode("latin-1"))
    result = fdbt.compact_netlist(tmp_path / "a.sp", tmp_path / "b.sp.gz", BAND, 1e-2)
    written = gzip.decompress((tmp_path / "b.sp.gz").read_bytes()).decode("latin-1").split("\r\n")
    assert written[0] == lines[0] and {*lines[:4], "* in between"} <= set(written)
    assert not any(line.startswith("+") for line in written) and result.resistors == (23, 2)
    w = np.linspace(1e8, BAND[1], 4)
    full, small = (fdbt.frequency_response(tmp_path / x, w) for x in ("a.sp", "b.sp.gz"))
    assert abs(np.linalg.inv(full) - np.linalg.inv(small)).max() < result.bound * 1 / 38


def test_dspf_keeps_its_nets_and_declares_only_the_nodes_that_stay(tmp_path):
    def net(name, other):
        head = f"*|NET {name} 2e-14\n*|P ({name}0 I 0 0 0)\n*|I ({name}20 M1 G I 0 0 0)\n"
        nodes = "".join(f"*|S ({name}{k} {k} 0)\n" for k in range(1, 20))
        couplings = "".join(f"Cc{k} {name}{k} {other}{k} 0.5f\n" for k in range(20) if other)
        return head + nodes + wire(name) + couplings

    source = f"*|DSPF 1.3\n*|GROUND_NET 0\n.subckt top a0 b0\n{net('a', 'b')}{net('b', '')}.ends\n"
    text = compacted(tmp_path, source, "a.dspf", keep=["b7"])
    assert set(re.findall(r"\*\|S \((\w+)", text)) == nodes_of(text) - {"a0", "a20", "b0", "b20"}
    for nets in ["a"], ["b"], None:
        models = (fdbt.load_model(tmp_path / x, nets=nets) for x in ("a.dspf", "small_a.dspf"))
        full, small = (np.linalg.inv(fdbt.frequency_response(x, [1e9])) for x in models)
        assert small.real == pytest.approx(full.real, abs=1e-6)
        assert small.imag.sum() == pytest.approx(full.imag.sum(), rel=1e-6)


def invariants(text):
    """Each net's capacitance to each other and to ground, and its resistances between pins."""
    spef, farads, ohms = parse_spef(text), Counter(), {}
    owners = {node: name for name, net in spef.nets.items() for node in net.nodes}
    for pair, listings in spef.couplings.items():
        for name, value in listings.items():
            farads[name, frozenset(owners.get(node) for node in pair)] += value
    for name, net in spef.nets.items():
        farads[name] += sum(net.elements["C"][2::3])
        resistors, places = as_elements(net.elements["R"]), net.nodes
        if net.pins[1:] and len(resistors.values):
            G = resistors._replace(values=1 / resistors.values).matrix(len(spef.nodes))
            G = (diags_array(G.sum(axis=1)) - G)[places[1:]][:, places[1:]]
            ohms[name] = splu(G.tocsc()).solve(np.eye(len(places) - 1))[: len(net.pins) - 1]
            ohms[name] = ohms[name][:, : len(net.pins) - 1]
    return +farads, ohms


@pytest.mark.parametrize("name", ["bus", "i2c"])
def test_spef_keeps_each_total_each_coupling_and_each_resistance(tmp_path, name):
    if name == "i2c" and not I2C.is_file():
        pytest.skip("FDBT_MODELS is not set")
    source = I2C.read_text() if name == "i2c" else benches.coupled_spef(3, 30).part
    text = compacted(tmp_path, source, "a.spef")
    (farads, ohms), (new_farads, new_ohms) = invariants(source), invariants(text)
    assert dict(new_farads) == pytest.approx(dict(farads), rel=1e-8, abs=0)
    assert all(np.allclose(new_ohms[net], x, rtol=1e-8) for net, x in ohms.items())
    kept = re.compile(r"^\*(?:D_NET|I|P) .*", re.M)
    assert kept.findall(text) == kept.findall(source) and len(text) < 0.9 * len(source)


def test_a_net_with_corners_stays_as_it_is(tmp_path):
    source = benches.coupled_spef(3, 30).part.replace("1 net0:1 0.4", "1 net0:1 0.3:0.4:0.5")
    with pytest.warns(fdbt.FDBTWarning, match="nothing changes in the net net0"):
        text = compacted(tmp_path, source, "a.spef")
    first = re.compile(r"\*D_NET.*?\*END", re.S)
    assert first.search(text)[0] == first.search(source)[0] and "net2:15" not in text
    assert dict(invariants(text)[0]) == pytest.approx(dict(invariants(source)[0]), abs=1e-24)


@pytest.mark.parametrize(
    "text, options, cause",
    [
        (f".subckt p n0\n{wire()}", {}, "no .ends"),
        ("title\n.control\nrun\n", {}, "no .endc"),
        (f".subckt p n0\n{wire()}.ends\n", {"keep": ["m5"]}, "no node m5"),
        (f".subckt p n0\n{wire()}.ends\n", {"rtol": 1.5}, "rtol must lie"),
        (f".subckt p n0\n{wire()}.ends\n", {"target": "a.sp"}, "overwrite the input"),
        ("title\n.include b.sp\n.end\n", {}, "overwrite the input"),
        ("%%MatrixMarket matrix array real general\n1 1\n1\n", {}, "fdbt reduce"),
    ],
)
def test_a_failure_changes_no_file(tmp_path, monkeypatch, text, options, cause):
    monkeypatch.chdir(tmp_path)
    files = {"a.sp": text, "b.sp": "* old\n"}
    for name, content in files.items():
        Path(name).write_text(content)
    with pytest.raises(fdbt.FDBTError, match=cause):
        fdbt.compact_netlist("a.sp", **{"target": "b.sp", "band": BAND, "rtol": 0.01} | options)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == files


def test_the_report_and_the_warnings_of_what_cannot_be_known(tmp_path, capsys):
    (tmp_path / "a.sp").write_text(f"title\nV1 n0 n20 1\n{wire()}.lib pdk.lib tt\nRx n0 0 {{r}}\n")
    line = f"compact {tmp_path}/a.sp --band 0 1GHz --rtol 1% --json -o {tmp_path}/b.sp"
    assert main(line.split()) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["resistors"], facts["left_alone"], facts["is_proved"]) == ([20, 1], 1, True)
    assert 0 < facts["bound"] <= 0.01
    assert "pdk.lib is not there" in facts["warnings"][0] and "no .end" in facts["warnings"][1]


@pytest.mark.parametrize(
    "script",
    [
        ".control\nwrdata $file v(n7)\n.endc",
        ".control\necho $&n7\n.endc",
        ".control\nforeach k 7\nprint v(n$k)\nend\n.endc",
        "*# print v(n7)",
    ],
)
def test_the_nodes_of_a_script_stay(tmp_path, script):
    nodes = nodes_of(compacted(tmp_path, f"title\n{wire()}{wire('m')}V1 n0 m0 1\n{script}\n.end\n"))
    assert "n7" in nodes and "m7" not in nodes


def test_no_capacitance_moves_to_a_node_with_an_initial_voltage(tmp_path):
    text = compacted(tmp_path, f"title\n{wire()}Vend n20 0 0\n.ic v(n0)=1\n.end\n")
    assert re.findall(r"^C\S* n0 0 (\S+)", text, re.M) == ["1f"] and len(nodes_of(text)) < 6


def test_two_compacted_files_share_no_name(tmp_path):
    names = []
    for net in "ab":
        text = compacted(tmp_path, f"title\n{wire(net)}V{net} {net}0 {net}20 1\n.end\n")
        names += re.findall(r"^[RC]\S*", text, re.M)
    assert len(set(names)) == len(names) < 10


def test_a_value_that_simulators_read_differently_stays(tmp_path):
    assert "R1 n20 0 4k7\n" in compacted(tmp_path, f"title\n{wire()}R1 n20 0 4k7\n.end\n")


@pytest.mark.parametrize("end", ["\n", " // a place\n", " "])
def test_spef_loses_the_coordinates_of_nodes_that_go_in_any_layout(tmp_path, end):
    head = '*SPEF "IEEE 1481-1998"\n*DELIMITER :\n*C_UNIT 1 FF\n*R_UNIT 1 OHM\n'
    net = f"*D_NET a 2 *CONN *I u:Z O *I v:A I *D INV{end}*N a:1 *C 1 2{end}*CAP 1 a:1 2"
    text = compacted(tmp_path, f"{head}{net} *RES 1 u:Z a:1 3 2 a:1 v:A 4 *END\n", "a.spef")
    assert "a:1" not in text and parse_spef(text).nets["a"].elements["R"][2] == 7
