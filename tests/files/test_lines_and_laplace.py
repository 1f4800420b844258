"""Lossless lines and LAPLACE sources, against closed forms and ngspice."""

import json

import numpy as np
import pytest
import reference as ref
from networks import GHZ, circuit, random_board
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
BOARD = """T1 a 0 b 0 Z0=50 TD=0.9n
Cv b 0 0.4p
T2 b 0 c 0 Z0=65 TD=0.55n
T3 b 0 d 0 Z0=75 F=1g NL=0.3
Ra a 0 80
Rc c 0 60
Cc c 0 1p
Rd d 0 200"""


@pytest.mark.parametrize(
    "line", ["Z0=75 TD=2n", "zo=75 f=125meg", "Z0={2*75} F=250meg NL=0.5 m=2 IC=0,0,0,0"]
)
def test_a_line_transforms_its_load(tmp_path, line):
    fom, w = circuit(tmp_path, f"I1 0 a\nT1 a 0 b 0 {line}\nRl b 0 20"), np.linspace(0, GHZ, 8)
    tangents = 1j * np.tan(w * 2e-9)
    expected = 75 * (20 + 75 * tangents) / (75 + 20 * tangents)
    assert np.allclose(fdbt.frequency_response(fom, w).ravel(), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "source",
    [
        "E1 o 0 LAPLACE {2*V(a)} = {(1+s*tau)/(2+3*s+s^2)}",
        "E1 o 0 LAPLACE {V(a,0)} {2*(1+s*tau)/((s+1)*(s+2))}",
        "E1 o 0 a 0 Laplace=2*(1+s*tau)/(2+3*s+s**2) window=1 nfft=64",
        "B1 o 0 V=2*V(a) Laplace=(1+s*tau)/sqrt(s+1)/sqrt(s+1)/(s+2)*exp(0*s)",
        "G1 0 o LAPLACE a 0 2, {2*tau} / 2, 3, 1",
        "G1 0 o LAPLACE a 0 1 {tau/1}/2 3 1 SCALE=2",
        "E1 o 0 LAPLACE {V(a)} = {2*(1+s/{1/tau})/(2+3*s+s^2)}",
    ],
    ids=["PSpice", "PSpice without =", "LTspice", "LTspice's B", "HSPICE", "SCALE", "braces"],
)
def test_a_laplace_source(tmp_path, source):
    body, s = f".param tau=0.1\nV1 a 0\nRa a 0 1\n{source}\nRo o 0 1", 1j * np.linspace(0, 3, 5)
    values = fdbt.frequency_response(circuit(tmp_path, body, outputs=["o"]), s.imag)
    assert np.allclose(values.ravel(), 2 * (1 + 0.1 * s) / (s + 1) / (s + 2))


@pytest.mark.parametrize(
    "element, message",
    [
        ("T1 a 0 b 0 Z0=50", "its delay"),
        ("T1 a 0 b 0 Z0=-50 TD=1n", "Z0 > 0"),
        ("T1 a b Z0=50 TD=1n", "four nodes"),
        ("T1 a 0 b 0 Z0=50 TD=1n L=2", "option 'l'"),
        ("E1 b 0 LAPLACE {V(a)} = {1/(1+s*unknown)}", "unknown is not defined"),
        ("E1 b 0 LAPLACE {V(a)} = {max(s, 1)}", "only arithmetic"),
        ("E1 b 0 LAPLACE {V(a)*V(a)} = {s}", "only linear"),
    ],
)
def test_a_fault_names_its_line(tmp_path, element, message):
    with pytest.raises(fdbt.InvalidModelError, match=f"line 4: .*{message}"):
        circuit(tmp_path, f"I1 0 a\nRa a 0 50\n{element}\nRb b 0 50")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("is_lossless", [False, True])
def test_random_boards_meet_a_pointwise_tolerance(tmp_path, seed, is_lossless):
    fom = circuit(tmp_path, random_board(np.random.default_rng(seed), is_lossless))
    rom, w = (
        fdbt.reduce_band(fom, (0, GHZ), rtol=1e-3, pointwise=True).rom,
        np.linspace(0.01, 1, 97),
    )
    full = fdbt.frequency_response(fom, w * GHZ)
    assert (ref.norms(full - ref.response(rom, w * GHZ)) <= 1e-3 * ref.norms(full)).all()


@needs_ngspice
def test_the_subcircuit_of_a_board_simulates_as_its_lines_do(tmp_path, capsys):
    (board := tmp_path / "board.lib").write_text(f".subckt board a c\n{BOARD}\n.ends\n")
    command = f"reduce {board} --band 0 3e9 --hz --rtol 1e-3 -o {tmp_path / 'rom.cir'} --json"
    assert main(command.split()) == 0
    is_passive = json.loads(capsys.readouterr().out)["is_passive"]
    assert is_passive is fdbt.check_passivity(tmp_path / "rom.cir").is_passive
    # The spectrum of this Gaussian pulse is below 1e-6 from 3 GHz on.
    drives = {
        "ac lin 60 10meg 3g": "I1 0 p AC 1",
        "tran 2p 15n 0 2p": "B1 0 p I=exp(-((time-3n)/0.5n)^2)",
    }
    for analysis, drive in drives.items():
        parts = [f".include {x}.{y}\nX1 p q {x}" for x, y in (("board", "lib"), ("rom", "cir"))]
        (t, lines), (u, lumped) = (
            ngspice(tmp_path, f"{drive}\n{part}", analysis, ["v(p)", "v(q)"]) for part in parts
        )
        lumped = np.column_stack([np.interp(t, u, x) for x in lumped.T])
        assert np.abs(lumped - lines).max() < 2e-3 * np.abs(lines).max()
