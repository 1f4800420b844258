import numpy as np
import pytest
import reference as ref
from simulators import needs_ngspice, ngspice

from fdbt_largescale import FDBTWarning, InvalidModelError, frequency_response, load_model

LADDER = """An RLC ladder
.SUBCKT section a b
R1 a m 0.5 ; series loss
L1 m b
* a comment between continued lines
+ 2.5nH
C1 b 0 1pF IC = 0
Rleak b GND 1MEG
.ENDS
.subckt pair a b
X1 a mid section
X2 mid b Section
.ends pair
Vin in 0 DC 0 AC 1
Rs in n0 50
X1 n0 n1 pair
X2 n1 n2 pair
x3 n2 out PAIR
Rload out 0 .15k m=2 $ two in parallel
Cin in 0 200f
.end
"""
COUPLED = "\n".join(
    ["Two coupled lines", "Iin 0 a0 AC 1", "Ra a0 0 50", "Rb b0 0 50"]
    + [
        f"La{i} a{i} a{i + 1} 1n\nLb{i} b{i} b{i + 1} 1.2n\nK{i} La{i} Lb{i} 0.3\n"
        f"Ca{i} a{i + 1} 0 0.4p\nCb{i} b{i + 1} 0 0.5p\nCm{i} a{i + 1} b{i + 1} 80f"
        for i in range(8)
    ]
    + ["Rx a8 0 45", "Ry b8 0 6.5e1", ".end\n"]
)


@pytest.fixture
def load(tmp_path):
    def load_text(text, **options):
        (tmp_path / "circuit.cir").write_text(text, encoding="utf-8")
        return load_model(tmp_path / "circuit.cir", **options)

    return load_text


@needs_ngspice
@pytest.mark.parametrize(
    "text, outputs, vectors",
    [
        (LADDER, ["out", "x2.mid", "Vin"], "v(out) v(x2.mid) (0-i(vin))"),
        (COUPLED, ["Iin", "a8", "b0", "b8"], "v(a0) v(a8) v(b0) v(b8)"),
    ],
    ids=["ladder", "coupled lines"],
)
def test_the_response_is_that_of_ngspice(tmp_path, load, text, outputs, vectors):
    model = load(text.replace(".end\n", ".control\nrun\n.endc\n.end\n"), outputs=outputs)
    deck = text.partition("\n")[2].removesuffix(".end\n")
    w, expected = ngspice(tmp_path, deck, "ac dec 10 1meg 10g", vectors.split())
    response = frequency_response(model, w)[:, :, 0]
    assert response == pytest.approx(expected, rel=1e-6, abs=0)


def test_ports_are_impedances_or_admittances(load):
    text, w = "rc\nI1 0 a 1\nR1 a 0 2\nC1 a 0 3\nV1 b 0 0\nL1 b 0 5\n.end\n", np.array([0.7])
    impedance, admittance = 1 / (0.5 + 2.1j), 1 / 3.5j
    assert ref.response(load(text), w)[0] == pytest.approx(np.diag([impedance, admittance]))
    assert ref.response(load(text, ports=["A"]), w)[0, 0] == pytest.approx([impedance])
    assert ref.response(load(text, ports="v1"), w)[0, 0] == pytest.approx([admittance])


@pytest.mark.parametrize(
    "text, value",
    [
        ("1meg", 1e6),
        ("1M", 1e-3),
        ("10pF", 1e-11),
        ("2F", 2e-15),
        ("1mil", 25.4e-6),
        ("1e3k", 1e6),
        ("3ohm", 3),
        ("r=4u", 4e-6),
        ("4k7", 4700),
        ("2R2", 2.2),
        ("3µ", 3e-6),
    ],
)
def test_suffixes(load, text, value):
    model = load(f"title\nR1 a 0 {text}\n.end\n", ports=["a"])
    assert ref.response(model, [1.0]).item() == pytest.approx(value, rel=1e-12, abs=0)


def test_a_lone_subcircuit_has_its_pins_as_ports(load):
    model = load(".subckt tee a b\nR1 a m 1\nR2 m b 2\nR3 m 0 3\nR4 b c 0\n.ends\n.end\n")
    assert ref.response(model, [1.0])[0] == pytest.approx(np.array([[4, 3], [3, 5]]))


def nested(levels, copies):
    lines = [".subckt s0 a\nR1 a 0 1\n.ends"]
    for level in range(1, levels + 1):
        inner = "".join(f"X{i} a s{level - 1}\n" for i in range(copies))
        lines.append(f".subckt s{level} a\n{inner}.ends")
    return "\n".join([*lines, f"X1 a s{levels}", "I1 0 a"])


@pytest.mark.parametrize(
    "body, message",
    [
        ("R1 a 0 1\nD1 a 0 diode", "line 3: d1 is not supported"),
        ("R1 a 0 {2*x}", "line 2: the parameter x is not defined"),
        ("R1 a 0 1.2.3", "line 2: '1.2.3' is not a number"),
        ("R1 a 0 {1/0}", "no finite value"),
        ("R1 a 0 {__import__('os')}", "not defined|no function"),
        ("R1 a 0 R={v(a)}", "depends on the circuit's state"),
        (".param x={y} y={x}\nR1 a 0 {x}", "defined by itself"),
        ("E1 a 0 value={v(b)*v(b)}", "only linear sources"),
        ("G1 a 0 poly(1) b 0 0 1 2", "only linear sources"),
        ("F1 a 0 v9 2", "must name a voltage source"),
        ("I1 0 a AC 1 m=2\nR1 a 0 1", "m= on the source"),
        ("I1 0 a\nR1 a 0 1\n.options rseries=1", "line 4: the option rseries"),
        ("I1 0 a\nR1 a 0 1\n.temp 0 27", "line 4: '0 27'"),
        ("I1 0 a\n.if (1)\nR1 a 0 1", "line 3: .*\\.endif"),
        ("I1 0 a\nR1 a 0 1\n.control\nalter r1 2\nrun\n.endc", "line 5: alter changes"),
        ("I1 0 a\nR1 a b 1\nR2 c 0 1", "nodes a, b have no path to node 0"),
        ("V1 a 0\nR1 a b 0\nL1 b 0 0", "between the nodes 0, a is in a loop"),
        ("R1 a 0 {" + "(" * 5000 + "1" + ")" * 5000 + "}", "nested deeper"),
        (
            "".join(f".func f{i + 1}(x) {{f{i}(x)+f{i}(x)}}\n" for i in range(25))
            + ".func f0(x) {x}\nR1 a 0 {f25(1)}",
            "limit of",
        ),
        ("R1 a 0", "line 2: r1 is incomplete"),
        ("R1 a 0 1 vc1=3", "line 2: the option"),
        ("R1 a 0 1\nr1 a 0 1", "line 3: r1 is defined twice"),
        (".include other.cir", "line 2: the file other.cir is not there"),
        ("L1 a 0 1\nK1 L1 L2 0.5", "line 3: k1 must name two inductors"),
        ("X1 a nowhere", "line 2: the subcircuit nowhere is not defined"),
        (".subckt s a b\n.ends\nX1 a s", "line 4: s has 2 pins"),
        (".subckt s a\nR1 a 0 1", "line 2: the subcircuit s has no .ends"),
        (".subckt s a\nX1 a t\n.ends\n.subckt t a\nX1 a s\n.ends\nX1 a s", "contains itself"),
        ("R1 a 0 1", "no source"),
        (nested(20, 10), "expands to more than"),
        (nested(2000, 1), "nested deeper"),
    ],
    ids=lambda value: value[:24],
)
def test_faults_are_named_with_their_line(load, body, message):
    with pytest.raises(InvalidModelError, match=message):
        load(f"title\n{body}\n.end\n")


def test_an_element_in_the_title_line_is_not_dropped(load):
    with pytest.raises(InvalidModelError, match="line 1"):
        load("R1 a 0 1\nI1 0 a\nC1 a 0 1\n.end\n")


@pytest.mark.filterwarnings("error")
def test_a_netlist_cut_anywhere_is_an_error_or_a_warning(load):
    for length in range(len(LADDER) - 1):
        with pytest.raises((InvalidModelError, FDBTWarning)):
            load(LADDER[:length])
