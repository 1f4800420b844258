"""Scopes, temperatures, sources and pins. The expected values are those of ngspice 39."""

import warnings

import numpy as np
import pytest
from simulators import needs_ngspice, ngspice

from benchmarks.netlists import verdict
from fdbt_largescale import (
    FDBTWarning,
    InvalidModelError,
    frequency_response,
    load_model,
    save_model,
)

W = 2e8 * np.pi
FEED = "Ifeed 0 n ac 1"
HEATED = "Rhot n 0 2k tc1=5m"
IMPEDANCES = {
    "a parameter named tnom": (f".param tnom=80\n{HEATED}", 2000),
    "a parameter named temp": (f".param temp=80\n{HEATED}", 2000),
    "a subcircuit's tnom": (f".subckt part n tnom=80\n{HEATED}\n.ends\nX1 n part", 2000),
    ".temp before the option": (f"{HEATED}\n.temp 47\n.options temp=90", 2200),
    ".temp after the option": (f"{HEATED}\n.options temp=90\n.temp 47", 2200),
    "a sibling on the X line": (
        ".param u=10\n.subckt part p u=20 v=1\nR1 p 0 {v}\n.ends\nX1 n part u=70 v={3*u}",
        210,
    ),
    ".end in an include": (".include ended.inc\nR1 n 0 600", 200),
    "nodes in parentheses": ("R1 (n m) 100\nR2 n 0 300\nR3 m 0 200", 150),
    "an H that senses an H": (
        "Vs n m 0\nR1 m 0 500\nH1 c 0 Vs 100\nR2 c 0 50\nH2 d 0 H1 25\nG1 n 0 d 0 -4m\nR3 d 0 1",
        500 / 1.2,
    ),
    "VALUE": ("R1 n 0 40\nG1 n 0 value={v(n)*5m}\nC1 n 0 2p", 1 / (0.03 + 2e-12j * W)),
    "a B source": ("R1 n 0 40\nB1 n 0 I=v(n)/40+1", 20),
    "a condition": (".param big=0\n.if (big)\nR1 n 0 9\n.else\nR1 n 0 4\n.endif", 4),
}
NOT_IN_NGSPICE = {
    "Fortran's exponents": ("R1 n 0 7.5D+01\nC1 n 0 2.0D-12", 1 / (1 / 75 + 2e-12j * W)),
    "PSpice's nodes": ("R1 n $N_0007 75\nC1 $N_0007 0 2p", 75 + 1 / (2e-12j * W)),
    "an F that senses an L": ("L1 n m 1n\nR1 m 0 8\nF1 n 0 L1 3", (8 + 1e-9j * W) / 4),
}


@pytest.fixture
def load(tmp_path):
    (tmp_path / "ended.inc").write_text("* two resistors\nRa n 0 600\n.end\nRb n 0 600\n")

    def load_text(text, name="deck.cir", **options):
        (tmp_path / name).write_text(text)
        return load_model(tmp_path / name, **options)

    return load_text


def response(model):
    return frequency_response(model, [W])[0]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", IMPEDANCES | NOT_IN_NGSPICE)
def test_the_impedance(load, name):
    body, expected = (IMPEDANCES | NOT_IN_NGSPICE)[name]
    model = load(f"title\n{FEED}\n{body}\n.end\n", ports=["Ifeed"])
    assert response(model).item() == pytest.approx(expected, rel=1e-12)


@needs_ngspice
@pytest.mark.parametrize("name", IMPEDANCES)
def test_the_expected_impedance_is_that_of_ngspice(load, tmp_path, name):
    body, expected = IMPEDANCES[name]
    _, found = ngspice(tmp_path, f"{FEED}\n{body}", "ac lin 1 100meg 100meg", ["v(n)"])
    assert found.item() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "body, warning, expected",
    [
        (".param u=10\n.subckt s p v=1\nR1 p 0 {u}\n.ends\nX1 n s u=70\n.end", "not used", 10),
        ("R1 n 0 {20+-3**2}\n.end", "differ", 29),
        ("R1 n 0 75\n.ac dec 1 1 10", r"no \.end", 75),
    ],
)
def test_a_doubtful_line_is_read_with_a_warning(load, body, warning, expected):
    with pytest.warns(FDBTWarning, match=warning):
        assert response(load(f"title\n{FEED}\n{body}\n")).item() == pytest.approx(expected)


def test_an_rf_port_lies_behind_its_resistance(load):
    model = load("title\nV1 n 0 ac 1 portnum 1 z0 75\nR1 n m 20\nC1 m 0 2p\n.end\n")
    assert 1 / response(model).item() == pytest.approx(95 + 1 / (2e-12j * W))


def test_a_pair_of_pins_that_only_controlled_sources_touch(load):
    text = ".subckt lead p m\nRx x 0 1\nCx x 0 1n\nGi 0 x p m 0.25\nGo p m x 0 1\n.ends\n"
    with warnings.catch_warnings(action="ignore", category=FDBTWarning):
        model = load(text, "lead.lib", ports=["v(p,m)"])
    assert response(model).item() == pytest.approx(4 + 4e-9j * W)


def test_an_export_keeps_an_unconnected_pin(load, tmp_path):
    with pytest.warns(FDBTWarning, match="spare"):
        model = load(".subckt w a spare b\nR1 a b 30\nC1 b 0 2f\n.ends\n", "wire.lib")
    with warnings.catch_warnings(action="ignore", category=FDBTWarning):
        save_model(model, tmp_path / "out.cir")
    assert ".subckt out a spare b\n" in (tmp_path / "out.cir").read_text().lower()


def test_the_pins_of_devices_become_ports(load):
    text = f"title\n{FEED}\nR1 n g 30\nR3 g 0 5\nM1 d g 0 0 nmos w=2u\nR2 d 0 700\n.end\n"
    expected = np.array([[35, 0, 5], [0, 700, 0], [5, 0, 5]])
    assert response(load(text, devices="ports")) == pytest.approx(expected)
    with pytest.raises(InvalidModelError, match="devices="):
        load(text)


def doubling(levels, leaf):
    lines = [f".subckt s0 p\n{leaf}\n.ends"]
    lines += [f".subckt s{i + 1} p\nXa p s{i}\nXb p s{i}\n.ends" for i in range(levels)]
    return "\n".join([*lines, f"X1 n s{levels}", FEED, ".end\n"])


def test_a_small_file_that_expands_hugely_is_refused_from_its_count(load):
    with pytest.raises(InvalidModelError, match="expands to more than"):
        load("title\n" + doubling(21, "R1 p q 1\nC1 q 0 1"))


def test_the_limit_on_evaluation_holds_for_the_whole_file(load):
    functions = "".join(f".func f{i + 1}(x) {{f{i}(x)+f{i}(x)}}\n" for i in range(12))
    head = "title\n.func f0(x) {x+x}\n" + functions
    assert response(load(head + doubling(0, "R1 p 0 {f12(1)}"))).item() == pytest.approx(2**13)
    many = "".join(f"R{i} n 0 {{f12({i + 1})}}\n" for i in range(500))
    with pytest.raises(InvalidModelError, match="limit for its size"):
        load(f"{head}{many}{FEED}\n.end\n")


@needs_ngspice
@pytest.mark.parametrize("seed", range(20))
def test_a_random_netlist_agrees_with_ngspice(tmp_path, seed):
    assert verdict(seed, tmp_path) == "agree"
