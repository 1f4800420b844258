"""Parameters, libraries, controlled sources and parasitics, beside ngspice and closed forms."""

import json

import numpy as np
import pytest
from networks import circuit
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from fdbt_largescale import FDBTWarning, InvalidModelError, frequency_response, load_model
from fdbt_largescale.cli import main
from fdbt_largescale.models.ports import ports_of

S = 2e5j * np.pi
Z0, TANK = 1 / (1 / 2e3 + S * 1e-9), "R1 a 0 2k\nC1 a 0 1n\n"
PART = "* no title, no end\n.subckt part p n\nR1 p n 2k\nC1 p n 1n\n.ends\n"
CELL = ".subckt cell p n params: r=1k c=1n\nR1 p n {r}\nC1 p n {c}\n.ends\n"


def at_100_khz(model):
    return frequency_response(model, [S.imag])[0].squeeze()


def parallel(*impedances):
    return 1 / sum(1 / z for z in impedances)


BY_HAND = {
    "rshunt": (f".options reltol=1e-4 rshunt=2k\n{TANK}", 716.9568 - 450.477j),
    "param": (".param rload = 2k\nR1 a 0 {rload}\nC1 a 0 '2 * 0.5n'", Z0),
    "subcircuit parameters": (f"{CELL}X1 a 0 cell r=2k", Z0),
    "include": (".include 'My Parts/part.lib'\n.inc 'My Parts\\PART.LIB'\nX1 a 0 part", Z0),
    "section": (".lib corners.lib slow\nR1 a 0 {r}\nC1 a 0 1n", Z0),
    "tc": ("R1 a 0 2k tc1=0.003 tc2=1e-6\nC1 a 0 1n", Z0),
    "tc as a pair": ("R1 a 0 1k TC=0.01,0\nC1 a 0 1n\n.temp 127", Z0),
    "unused diode": (f".subckt c p n\nD1 p n dd\n.if (1)\n.model dd d\n.ends\n{TANK}.pss 1 2", Z0),
    "controlled": (
        "R1 a 0 1k\nC1 a 0 1n\nE1 b 0 a 0 2\nR2 b 0 1k\nG1 a 0 (b,0) .5m",
        455.0849 - 142.9691j,
    ),
    "rser": ("R1 a 0 2k\nC1 a 0 1n Rser=10", parallel(2e3, 10 + 1 / (S * 1e-9))),
    "a real capacitor": (
        'C1 a 0 1µ V=16 Rser=.1 Lser=2u Rpar=50 Cpar=1n mfg="A B" m=2',
        parallel(0.1 + S * 2e-6 + 1e6 / S, 50, 1e9 / S) / 2,
    ),
    "a real inductor": ("L1 a 0 1m Rser=3 Rpar=9k Cpar=1n", parallel(3 + S * 1e-3, 9e3, 1e9 / S)),
    "three coils": ("L1 a b 1m\nL2 b c 1m\nL3 c 0 1m\nK1 L1 L2 L3 0.5", S * 6e-3),
    "two shorts": ("R8 a b 0\nR9 a b 0\n.connect b a\nR3 b 0 2k\nC1 b 0 1n", Z0),
    "a long chain": (
        ".param p0=1k\n"
        + "".join(f".param p{i + 1}={{p{i}+2}}\n" for i in range(500))
        + "R1 a 0 {p500}",
        2e3,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", BY_HAND)
def test_by_hand(tmp_path, name):
    (tmp_path / "My Parts").mkdir()
    (tmp_path / "My Parts" / "part.lib").write_text(PART)
    corners = (
        ".lib fast\n.param r=1k\n.endl\n.LIB slow\n.lib corners.lib fast\n.param r=2k\n.ENDL slow\n"
    )
    (tmp_path / "corners.lib").write_text(corners)
    body, expected = BY_HAND[name]
    assert at_100_khz(circuit(tmp_path, f"I1 0 a AC 1\n{body}")) == pytest.approx(expected, 1e-6)


SIMULATED = {
    "expressions": ".param x=3 y={-2**2+x^2}\n.func twice(z) {2*z}\n"
    "R1 a 0 {twice(y)*(x>2 ? 1k : 1)/sqrt(2)}\nC1 a 0 'max(1n,2n)*log(x)'",
    "temperature": "R1 a 0 1k ac=2k tc1=0.01 tc2=1e-4 m=2 scale=3\nC1 a b 1n tc1=0.02 dtemp=5\n"
    "L1 b 0 1m tc1=0.01 temp=50\nR2 a 0 warm 5k\n"
    ".model warm r tc1=0.02\n.temp 37\n.options tnom=20",
    "shunts": f"{CELL}X1 a b cell\nL1 b 0 1m\n.options rshunt=1k cshunt=1n",
    "scopes": f".param r=7k y=3\n{CELL}.subckt s p\nR1 p 0 {{y*1k}}\n.ends\n"
    ".subckt u p y=5\nX1 p s\n.ends\nX1 a u\nX2 a 0 cell r={2*r} m=3",
    "controlled": "R1 a b 1k\nV1 b c 0\nC1 c 0 1n\nF1 0 d V1 3\nR2 d 0 50\nH1 e d V1 70\n"
    "R3 e f 1k\nE1 f 0 poly(2) a 0 d 0 1 0.5 -2\nG1 a 0 e d 2m m=2",
    "copies": ".subckt s p\nV1 p q 0\nR1 q 0 1k\nH1 r 0 V1 300\nF1 p 0 V1 0.5\nG1 p 0 r 0 1m\n"
    "L1 r p 1m\n.ends\nX1 a s m=4",
}


@needs_ngspice
@pytest.mark.parametrize("name", SIMULATED)
def test_as_in_ngspice(tmp_path, name):
    deck = f"I1 0 a AC 1\n{SIMULATED[name]}"
    # ngspice 39 misses that a sensed current is the sum of all copies, so it gets them one by one.
    written_out = deck.replace("X1 a s m=4", "X1 a s\nX2 a s\nX3 a s\nX4 a s")
    w, expected = ngspice(tmp_path, written_out, "ac dec 2 1k 10meg", ["v(a)"])
    response = frequency_response(circuit(tmp_path, deck, ports="I1"), w)[:, 0]
    assert response == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-16", "utf-8-sig", "cp1252"])
@pytest.mark.parametrize("name", ["a.net", "a.txt"])
def test_encodings_and_suffixes(tmp_path, encoding, name):
    text = "* 20 °C\r\nI1 0 a AC 1\r\nR1 a 0 2k\r\nC1 a 0 0.001µ\r\n.end\r\n"
    (tmp_path / name).write_bytes(text.encode(encoding))
    assert at_100_khz(load_model(tmp_path / name)) == pytest.approx(Z0)


def test_a_library(tmp_path):
    (path := tmp_path / "parts.lib").write_text(PART)
    with pytest.warns(FDBTWarning, match="referred to the pin n"):
        assert at_100_khz(load_model(path)) == pytest.approx(Z0)
    path.write_text(
        PART + CELL.replace("C1 p n", "C1 p 0") + ".subckt npn c b e\nQ1 c b e m\n.ends"
    )
    with pytest.raises(InvalidModelError, match="subcircuit=.*part, cell, npn"):
        load_model(path)
    cell = load_model(path, subcircuit="CELL", params={"C": 2e-9, "r": "2k"})
    assert at_100_khz(cell) == pytest.approx(1 / (S * 2e-9) + np.diag([0, 2e3]))
    with pytest.raises(InvalidModelError, match="no parameter l; the parameters are r, c"):
        load_model(path, subcircuit="cell", params={"l": 1})


def test_a_part_without_ground(tmp_path):
    body = ".subckt part p n\nR1 p x 0.02\nL1 x y 1n\nC1 y n 100n\nR2 y n 1g\n.ends"
    with pytest.warns(FDBTWarning, match="referred to the pin n"):
        assert at_100_khz(circuit(tmp_path, body)) == pytest.approx(0.02 - 15.9149j, 1e-5)


def test_islands(tmp_path):
    with pytest.warns(FDBTWarning, match="nodes x, y have no path"):
        assert at_100_khz(circuit(tmp_path, f"I1 0 a\n{TANK}R2 x y 1")) == pytest.approx(Z0)
    with pytest.warns(FDBTWarning, match="nodes x, y have no path"):
        coupled = circuit(tmp_path, "I1 0 a\nL1 a 0 1m\nL2 x y 1m\nK1 L1 L2 .5", outputs="v(x,y)")
    assert at_100_khz(coupled) == pytest.approx(S * 0.5e-3)


def test_ports_by_pattern_and_by_name(tmp_path, capsys):
    body = "Vdd s 0 DC 1.8\nR1 s b 2k\nVvia b a 0\nC1 a 0 1n\nI1 0 a AC 1"
    assert at_100_khz(circuit(tmp_path, body, ports=["I*"])) == pytest.approx(Z0)
    assert main(["info", str(tmp_path / "circuit.cir"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["input_names"] == ["vdd", "vvia", "i1"]


def test_an_export_reads_back(tmp_path):
    fom = circuit(tmp_path, f"I1 0 a\nI2 0 b\n{TANK}L1 a b 1m")
    fdbt.save_model(fom, tmp_path / "rom.cir")
    assert at_100_khz(load_model(tmp_path / "rom.cir")) == pytest.approx(at_100_khz(fom))


@pytest.mark.parametrize(
    "secret", ["root:hunter2:0:0\n", "let hunter2 = 5\nrun hunter2 now or never\n", "+hunter2\n"]
)
def test_a_file_that_is_no_netlist_is_never_quoted(tmp_path, secret):
    (tmp_path / "notes").write_text(secret)
    with pytest.raises(InvalidModelError, match="notes, line") as caught:
        circuit(tmp_path, f"I1 0 a\n{TANK}.include notes")
    assert "hunter2" not in str(caught.value)


def test_includes_that_never_end(tmp_path):
    for i in range(40):
        (tmp_path / f"{i}.inc").write_text(f".include {i + 1}.inc\n" * 2)
    for last, cause in ("* empty\n", "exceed the limit"), (".include 7.inc\n", "includes itself"):
        (tmp_path / "40.inc").write_text(last)
        with pytest.raises(InvalidModelError, match=cause):
            circuit(tmp_path, ".include 0.inc")


def test_an_included_file_is_not_overwritten(tmp_path, capsys):
    (part := tmp_path / "part.lib").write_text(PART)
    circuit(tmp_path, "I1 0 a\n.lib part.lib\nX1 a 0 part")
    line = ["reduce", str(tmp_path / "circuit.cir"), "--band", "0", "1", "-r", "1", "-o", str(part)]
    assert main(line) == 1 and "overwrite" in capsys.readouterr().err and part.read_text() == PART


SPEF = """*SPEF "IEEE 1481-1998"
*DELIMITER :
*C_UNIT 1 PF
*R_UNIT 2 KOHM
*L_UNIT 1 UH
// two coupled wires
*NAME_MAP
*1 bus\\[0\\]
*2 U1
*3 other
*PORTS
*1 I
*D_NET *1 30
*CONN
*P *1 I
*I *2:A I *C 1.0 2.0 *L 0.1 *D INV
*CAP
1 *1:1 9:10:11
2 *2:A 15 /* the far end */
3 *1:1 *3:1 5
*RES
1 *1 *1:1 0.5
*INDUC
1 *1:1 *2:A 300
*END
*D_NET *3 25
*CONN
*I *2:Z O
*CAP
1 *3:1 20
2 *3:1 *1:1 5
*RES
1 *2:Z *3:1 2
*END
"""
DSPF = """*|DSPF 1.3
.SUBCKT top bus[0]
*|GROUND_NET VSS
*|NET bus[0] 30p
*|P (bus[0] I 0 0 0)
*|I (U1:A U1 A I 0 1 2)
*|S (bus[0]:1 0 0)
C1 bus[0]:1 VSS 10p
C2 U1:A VSS 15p
R1 bus[0] bus[0]:1 1k $w=0.1
L1 bus[0]:1 U1:A 300u
*|NET other 25p
*|I (U1:Z U1 Z O 0 1 2)
*|S (other:1 0 0)
C3 other:1 VSS 20p
Cc other:1 bus[0]:1 5p
R2 U1:Z other:1 4k
*
* Instance Section
R9 U1:A U1:Z 1
XU1 U1:A U1:Z inv
.ENDS
"""
WIRE = "I1 0 p\nI2 0 a\nR1 p m 1k\nL1 m a 300u\nC1 m 0 10p\nC2 a 0 15p\n"


@pytest.mark.parametrize("text", [SPEF, DSPF], ids=["SPEF", "DSPF"])
def test_extracted_nets(tmp_path, text):
    (path := tmp_path / "nets.txt").write_text(text)
    both = circuit(tmp_path, f"{WIRE}I3 0 z\nR2 z o 4k\nC3 o 0 20p\nCc o m 5p")
    model = load_model(path)
    assert [port.name.lower() for port in ports_of(model)[0]] == ["bus[0]", "u1:a", "u1:z"]
    assert at_100_khz(model) == pytest.approx(at_100_khz(both))
    one = at_100_khz(circuit(tmp_path, f"{WIRE}Cc m 0 5p"))
    assert at_100_khz(load_model(path, nets=["bus[0]"])) == pytest.approx(one)
    assert at_100_khz(load_model(path, nets="b*", ports="U1:?")) == pytest.approx(one[1, 1])
    with pytest.raises(InvalidModelError, match="no net clk; the nets are bus"):
        load_model(path, nets=["clk"])
    path.write_text(text[:-20])
    with pytest.raises(InvalidModelError, match="truncated"):
        load_model(path)
