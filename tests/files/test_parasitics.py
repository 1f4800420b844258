"""SPEF and DSPF give the same network in every layout, and lose none of it."""

import re
from random import Random

import numpy as np
import pytest

from fdbt_largescale import FDBTWarning, InvalidModelError, frequency_response, load_model

HEAD = """*SPEF "IEEE 1481-1998"
*DESIGN "chip"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*T_UNIT 1 NS
*C_UNIT 1 PF
*R_UNIT 1 OHM
*L_UNIT 1 HENRY
"""
WIRE = "*D_NET w 4\n*CONN\n*P w I\n*I g:A I\n*CAP\n1 g:A 4\n*RES\n1 w g:A 30\n*END\n"
PINS = "top", "u1:A", "u2:B"
NODES = *PINS, "top:1", "top:2", "top:3"
W = 3e10


@pytest.fixture
def load(tmp_path):
    def load_text(text, suffix=".spef", **options):
        (tmp_path / f"net{suffix}").write_text(text)
        return load_model(tmp_path / f"net{suffix}", **options)

    return load_text


def random_net(random):
    """Resistors that join all nodes, capacitors in pF, and the impedance at the pins."""
    order = random.sample(NODES, len(NODES))
    resistors = [
        (a, random.choice(order[:i]), random.randint(5, 90)) for i, a in enumerate(order) if i
    ]
    capacitors = [(a, None, random.randint(1, 9)) for a in NODES]
    capacitors.append((*random.sample(NODES, 2), 3))
    admittance = np.zeros((len(NODES),) * 2, complex)
    branches = [(a, b, 1 / x) for a, b, x in resistors]
    for a, b, y in branches + [(a, b, 1e-12j * W * x) for a, b, x in capacitors]:
        incidence = np.array([(node == a) - (node == b) for node in NODES])
        admittance += y * np.outer(incidence, incidence)
    return resistors, capacitors, np.linalg.inv(admittance)[: len(PINS), : len(PINS)]


def spef(random, resistors, capacitors):
    pick, head = random.choice, HEAD
    per_pf, unit = pick([(1, "1 PF"), (1000, "1 FF"), (100, "10 ff")])
    per_ohm, ohms = pick([(1, "1 OHM"), (1e-3, "1 KOHM")])
    head = head.replace("1 PF", unit).replace("1 OHM", ohms)

    def value(x):
        return pick([f"{x:g}", f"{x:.6e}", f"{x / 2:g}:{x:g}:{2 * x:g}"])

    lines = [f"*D_NET top {value(9)}", pick(["", "*V 100"]), "*CONN", "*P top I"]
    notes = ["", "*C 1.5 -2", "*L 0.5", "*D INVX1", "*C 0 0 *L 1:2:3 *S 1 1"]
    lines += [f"*I {pin} I {pick(notes)}" for pin in PINS[1:]]
    lines += [pick(["", "*N top:1 *C 3 4"]), "*CAP"]
    lines += [f"{i} {a} {b or ''} {value(x * per_pf)}" for i, (a, b, x) in enumerate(capacitors, 1)]
    lines += [
        "*RES",
        *(f"{i} {a} {b} {value(x * per_ohm)}" for i, (a, b, x) in enumerate(resistors, 1)),
    ]
    body = "\n".join([*lines, "*END"])
    if pick([True, False]):
        head += "*NAME_MAP\n*7 top\n*12 u1\n"
        body = body.replace("top", "*7").replace("u1", "*12")
    head += pick(["", "*POWER_NETS vdd\n*GROUND_NETS vss\n"]) + pick(["", "*PORTS\ntop I *C 0 0\n"])
    gaps = pick([None, [" "], ["\n"], [" ", "\t", "\r\n", " // a *CAP\n", " /* *END\n */ "]])
    text = (
        head + body
        if gaps is None
        else "".join(x + pick(gaps) for x in re.findall(r'".*?"|\S+', head + body))
    )
    return text + "\n"


def dspf(random, resistors, capacitors):
    pick = random.choice
    ground, gap = pick(["0", "VSS", "agnd"]), pick([" ", "\t", "\n+ "])
    lines = ["*|DSPF 1.3", "*|DIVIDER /", "*|DELIMITER :", ".SUBCKT cell top"]
    lines += [f"*|GROUND_NET {ground}", "*|NET top 9PF", "*|P (top I 0 1.5 2)"]
    pins = [f"({pin} {pin.replace(':', ' ')} I 0{pick(['', ' 3 4'])})" for pin in PINS[1:]]
    lines += pick([[f"*|I {pin}" for pin in pins], [f"*|I {' '.join(pins)}"]])
    lines += pick([[], [f"*|S ({node} 0 0)" for node in NODES[3:]]])
    elements = [
        f"R{i} {a} {b}{gap}{x}{pick(['', ' $w=0.1 $l=2'])}" for i, (a, b, x) in enumerate(resistors)
    ]
    for i, (a, b, x) in enumerate(capacitors):
        elements.append(f"C{i} {a} {b or ground}{gap}{x}{pick(['PF', 'p', 'e-12', '000F'])}")
    lines += random.sample(elements, len(elements))
    lines += pick([[], ["* Instance Section", "Xu1 u1:A y INV"]])
    return "\n".join([*lines, ".ENDS", pick(["", ".END\n"])])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("write", [spef, dspf])
def test_every_layout_gives_the_same_network(load, write):
    for seed in range(30):
        resistors, capacitors, expected = random_net(random := Random(seed))
        model = load(write(random, resistors, capacitors), f".{write.__name__}")
        assert frequency_response(model, [W])[0] == pytest.approx(expected, rel=1e-9), seed


def picofarads_and_ohms(model):
    impedance = frequency_response(model, [1e6])[0, 0, 0]
    return pytest.approx((-1e6 / impedance.imag, impedance.real), rel=1e-5, abs=1e-3)


def test_a_coupling_counts_whichever_net_lists_it(load):
    other = "*D_NET v 1 *CONN *P v I *CAP 1 v 1 2 v g:A 3 *END\n"
    assert picofarads_and_ohms(load(HEAD + WIRE + other, nets=["w"])) == (7, 30)


def test_a_net_without_resistors_is_one_node(load):
    nets = "*D_NET p 4 *CONN *P p I *CAP 1 p 2 2 p:1 q:1 2 *END\n"
    nets += "*D_NET q 4 *CONN *P q I *CAP 1 q 2 2 q:1 p:1 2 *END\n"
    assert picofarads_and_ohms(load(HEAD + nets)) == (3, 0)


def test_a_net_without_parasitics_is_left_out_with_a_warning(load):
    with pytest.warns(FDBTWarning, match="bare"):
        model = load(HEAD + WIRE + "*D_NET bare 0 *CONN *P bare I *I h:A I *END\n")
    assert picofarads_and_ohms(model) == (4, 30)


def test_a_comment_does_not_start_within_quotes(load):
    assert picofarads_and_ohms(load(HEAD.replace("chip", "lib/*/chip") + WIRE)) == (4, 30)


def test_an_escape_tells_two_pins_apart(load):
    net = r"*D_NET w 2 *CONN *P w I *I x\/y:A I *I x/y:A I *CAP 1 x\/y:A 1 2 x/y:A 1"
    model = load(HEAD + net + r" *RES 1 w x\/y:A 30 2 x\/y:A x/y:A 400 *END" + "\n")
    assert model.dim_input == 3 and picofarads_and_ohms(model) == (2, 130)


@pytest.mark.parametrize("old, new", [("g:A 4", "g:A 4 oops"), ("*RES", "*RESIST"), (" 30", "")])
def test_a_stray_word_is_an_error_with_its_line(load, old, new):
    with pytest.raises(InvalidModelError, match=r"line 1[5-8]"):
        load(HEAD + WIRE.replace(old, new))


CELL = """*|DSPF 1.3
.SUBCKT cell w
*|GROUND_NET VSS
{}
*|NET w 2PF
*|P (w I 0)
*|I (g:A g A I 0)
Rw w g:A 30 TC1=0.002
Cw g:A VSS 2PF
{}
.ENDS
"""


def test_the_ground_net_keeps_its_own_parasitics(load):
    ground = "*|NET VSS 2PF\n*|P (VSS B 0)\nRv VSS VSS:1 80\nCv g:A VSS:1 2PF"
    assert picofarads_and_ohms(load(CELL.format("", ground), ".dspf")) == (4, 50)


def test_temperatures_count_in_dspf(load):
    model = load(CELL.format(".TEMP 120\n.OPTION TNOM=20", ""), ".dspf")
    assert picofarads_and_ohms(model) == (2, 36)
