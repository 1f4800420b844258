"""An export takes the part's place in ngspice, with the simulator's default options."""

import re

import numpy as np
import pytest
from random_parts import floating_nodes, random_part
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from benchmarks import benches
from benchmarks.benches import Bench, deviation, simulated, subcircuit
from fdbt_largescale.cli import main
from fdbt_largescale.errors import collected_warnings
from fdbt_largescale.models.ports import ports_of

pytestmark = [pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning"), needs_ngspice]


def exported(folder, text, hertz=1e9, rtol=1e-3, options=""):
    (folder / "full.sp").write_text(text)
    line = f"{folder}/full.sp --band 0 {hertz} --hz --rtol {rtol} -q -o {folder}/part.cir {options}"
    assert main(["reduce", *line.split()]) == 0
    return (folder / "part.cir").read_text()


def assert_alike(bench, export, folder):
    full, small = (simulated(bench, text, folder)[1] for text in (bench.part, export))
    assert len(small) and deviation(full, small) < 0.01
    assert not floating_nodes(export)


@pytest.mark.parametrize("seed", range(8))
def test_random_parts(tmp_path, seed):
    bench = random_part(seed)
    (tmp_path / "full.sp").write_text(bench.part)
    band = 0, 2 * np.pi * bench.hertz
    result = fdbt.reduce_band(tmp_path / "full.sp", band, rtol=1e-3, keep_ports=True)
    with collected_warnings() as warnings:
        fdbt.save_model(result.rom, tmp_path / "part.cir")
    assert not any("dense" in text for text in warnings)
    assert_alike(bench, (tmp_path / "part.cir").read_text(), tmp_path)


def test_a_busbar_at_600_volts_takes_short_steps_and_has_no_element_of_rounding(tmp_path):
    bench = benches.busbar(2, 4)._replace(step=3e-11, stop=70e-9)
    assert_alike(bench, export := exported(tmp_path, bench.part), tmp_path)
    assert min(abs(float(x)) for x in re.findall(r"^C.* (\S+)$", export, re.M)) > 1e-20


def test_a_buffer_falls_back_on_a_pointwise_tolerance_and_the_static_gain(tmp_path):
    bench = benches.buffer(40)
    assert_alike(bench, exported(tmp_path, bench.part, bench.hertz), tmp_path)


def test_an_active_part_without_a_ground_keeps_its_reference_pin(tmp_path):
    lines = ["R1 a r 1k", "C1 a r 1p", "G1 b r a r 5m", "R2 b r 2k", "C2 b r 3p"]
    surroundings = "X1 a b r part\nVr r 0 5\nV1 s r pwl(0 0 10n 1)\nRs s a 100"
    bench = Bench(subcircuit("abr", lines), surroundings, 1e-10, 5e-8, ["a", "b"], 1e9)
    assert_alike(bench, exported(tmp_path, bench.part), tmp_path)


def test_many_pins_become_an_impedance_since_its_matrix_does_not_fill(tmp_path):
    bench = benches.board(7, 8)._replace(stop=3e-8, hertz=3e8, step=3e-10)
    lines = exported(tmp_path, bench.part, bench.hertz, 1e-2).splitlines()
    assert sum(line[0] == "E" for line in lines) == 9
    assert not floating_nodes("\n".join(lines))
    _, volts = ngspice(tmp_path, "\n".join([*lines, bench.surroundings]), "op", ["v(d0)"])
    _, exact = ngspice(tmp_path, f"{bench.part}\n{bench.surroundings}", "op", ["v(d0)"])
    assert volts.item() == pytest.approx(exact.item(), rel=1e-8)


BIASED = {
    "a regulator": ["V1 s 0 DC 1.2", "R1 s m 2", "L1 m a 1n", "C1 a 0 1n", "R2 a b 5", "C2 b 0 1p"],
    "an ideal one": ["V1 s 0 {3*1.1}", "L1 s a 1n", "C1 a 0 1n", "R2 a b 5", "C2 b 0 1p"],
    "a current that floats": ["I1 a 0 dc=2m", "C1 a 0 1p", "R1 a b 50", "C2 b 0 1p"],
    "a battery between pins": ["V1 a m 3.7", "R1 m b 0.1", "C1 a b 1u"],
    "a constant term": ["B1 s 0 V=0.7+0.5*v(a)", "R1 s b 10", "R2 a 0 1k", "C1 b 0 1p"],
    "a polynomial": ["G1 0 b POLY(1) a 0 1m 2m", "R1 b 0 100", "R2 a 0 1k", "C1 a b 1p"],
    "a pulse at rest": ["V1 s 0 pulse(0.4 1 1n)", "R1 s a 30", "R2 a b 5", "C2 b 0 1p"],
    "a loop of inductors": ["I1 0 a 1", "L1 a m 1n", "L2 a m 2n", "R1 m b 1", "C1 b 0 1p"],
}


@pytest.mark.parametrize("name", BIASED)
def test_the_sources_inside_keep_the_operating_point(tmp_path, name):
    part = subcircuit("ab", BIASED[name])
    surroundings = "X1 a b part\nRa a 0 7\nRb b t 11\nVt t 0 -1"
    # ngspice itself has no operating point for a loop of inductors.
    reference = part.replace("L2 a m 2n\n", "")
    (_, full), (_, small) = (
        ngspice(tmp_path, f"{text}\n{surroundings}", "op", ["v(a)", "v(b)"])
        for text in (reference, exported(tmp_path, part))
    )
    assert small == pytest.approx(full, rel=1e-7)


def test_the_bias_survives_a_saved_model(tmp_path):
    (tmp_path / "full.sp").write_text(subcircuit("ab", BIASED["a regulator"]))
    fdbt.save_model(fdbt.load_model(tmp_path / "full.sp"), tmp_path / "full.mat")
    fdbt.save_model(fdbt.load_model(tmp_path / "full.mat"), tmp_path / "part.cir")
    _, volts = ngspice(tmp_path, ".include part.cir\nX1 a b part\nR1 b 0 5", "op", ["v(b)"])
    assert volts.item() == pytest.approx(0.5)


def test_what_is_not_kept_is_a_warning_and_a_line_of_the_heading(tmp_path, capsys):
    lines = ["V1 s 0 sin(0 1 1meg)", "R1 s a 5 tc1=0.004", "L1 a b 1n", "C1 b 0 1p ic=1"]
    heading = re.findall(r"^\* not kept: (.*)", exported(tmp_path, subcircuit("ab", lines)), re.M)
    warnings = capsys.readouterr().err
    for words in "sources v1", "temperature coefficients", "initial values", "noise":
        assert words in warnings and any(words in line for line in heading)
    assert "not kept" not in exported(tmp_path, subcircuit("ab", ["R1 a b 5", "C1 b 0 1p"]))


@pytest.mark.parametrize("mode", ["", "set ngbehavior=ltpsa"])
def test_no_pin_bears_a_keyword(tmp_path, mode):
    pins = "ac", "noiseless", "dc"
    lines = [f"I{k} 0 {x}\nR{k} {x} 0 {k + 1}\nC{k} {x} 0 1n" for k, x in enumerate(pins)]
    (tmp_path / "full.cir").write_text("\n".join(["title", *lines, ".end", ""]))
    fdbt.save_model(fdbt.load_model(tmp_path / "full.cir", ports=pins), tmp_path / "part.cir")
    (tmp_path / ".spiceinit").write_text(f"{mode}\n")
    deck = ".include part.cir\nX1 a b c part\nI1 0 a 1\nI2 0 b 1\nI3 0 c 1"
    _, [volts] = ngspice(tmp_path, deck, "op", ["v(a)", "v(b)", "v(c)"])
    assert volts == pytest.approx([1, 2, 3])


def test_every_node_of_a_lossless_line_has_a_path_for_dc(tmp_path):
    lines = [f"L{k} n{k} n{k + 1} 1n\nC{k} n{k + 1} 0 1p" for k in range(12)]
    for options in "", "--no-keep-ports":
        assert not floating_nodes(
            exported(tmp_path, subcircuit(["n0", "n12"], lines), options=options)
        )


def comb(pins):
    lines = [f"R{k} n{k} n{k + 1} 1\nRp{k} n{k} p{k} 5\nC{k} n{k} 0 1f" for k in range(pins)]
    return subcircuit([f"p{k}" for k in range(pins)], lines)


def test_a_part_that_is_quicker_itself_gets_a_warning_and_no_resistors_of_rounding(
    tmp_path, capsys
):
    export = exported(tmp_path, comb(30), rtol=1e-2)
    assert "may be quicker" in capsys.readouterr().err
    assert max(abs(float(x)) for x in re.findall(r"^R.* (\S+)$", export, re.M)) < 1e16


def test_too_many_pins_are_refused_with_the_way_out(tmp_path, capsys):
    (tmp_path / "full.sp").write_text(comb(300))
    line = f"reduce {tmp_path}/full.sp --band 0 1GHz --rtol 1% -o {tmp_path}/part.cir"
    assert main(line.split()) == 1 and "fdbt compact" in capsys.readouterr().err


def test_ports_add_to_the_pins_of_devices_and_a_capital_m_gets_a_warning(tmp_path):
    text = "title\n.param r=1k\nR1 a b {r}\nC1 b 0 1p\nR2 b c 5\nM1 c a 0 0 nch\n.end\n"
    (path := tmp_path / "full.cir").write_text(text)
    with pytest.warns(fdbt.FDBTWarning, match="M is milli"):
        model = fdbt.load_model(path, devices="ports", ports=["b"], params={"r": "1M"})
    assert [port.name for port in ports_of(model)[0]] == ["b", "c", "a"]


def test_the_picture_of_a_few_ports_has_their_impedances(tmp_path):
    exported(tmp_path, comb(3), options=f"--plot {tmp_path}/part.svg")
    assert "own impedance" in (tmp_path / "part.svg").read_text()


LOW_PASS = ["Ro x c 50", "Co c 0 10p"]
PARTS_WITH_FLOATING_PINS = {
    "inputs that draw no current": ["E1 x 0 a b 2", *LOW_PASS],
    "an offset at such an input": ["Vos a y 0.1", "E1 x 0 y b 2", *LOW_PASS],
    "a common-mode gain": ["Rin a b 1k", "E1 x 0 poly(2) a 0 b 0 0 2.5 -2", *LOW_PASS],
    "a difference of two voltages": ["Rin a b 1k", "B1 x 0 v=2*(v(a)-v(b))", *LOW_PASS],
    "bias currents": ["Ia a 0 1m", "Ib b 0 2m", "Rin a b 1k", "E1 x 0 a b 2", *LOW_PASS],
    "a passive part with a sink": ["R1 a b 100", "C1 a b 1p", "R2 b c 100", "I1 c 0 1m"],
    "a high gain": [
        *("Vos a y 2m", "Rin y b 1meg", "Ra a 0 1g", "Rb b 0 1g", "E1 z 0 y b 1e5"),
        *("R1 z w 1k", "C1 w 0 15.9u", "E2 x 0 w 0 1", "Ro x c 50"),
    ],
    "an ideal transformer": ["L1 a b 10u", "L2 c b 2.5u", "K1 L1 L2 1"],
}


@pytest.mark.parametrize("name", PARTS_WITH_FLOATING_PINS)
def test_a_part_works_at_any_potential_of_its_pins(tmp_path, name):
    drivers = "V1 s 0 pwl(0 2 10n 3)\nRs s a 100\nV2 t 0 pwl(0 1 20n 1.5)\nRt t b 200"
    part = subcircuit("abc", PARTS_WITH_FLOATING_PINS[name])
    bench = Bench(part, f"X1 a b c part\n{drivers}\nRl c 0 1k", 1e-10, 5e-8, [*"abc"], 1e9)
    export = exported(tmp_path, part)
    full, small = (
        ngspice(tmp_path, f"{text}\n{bench.surroundings}", "op", ["v(a)", "v(b)", "v(c)"])[1]
        for text in (part, export)
    )
    assert small == pytest.approx(full, rel=1e-5)
    full, small = (simulated(bench, text, tmp_path)[1] for text in (part, export))
    # The high gain has a swing of 1 V on 95 kV, so the operating point is checked on its own.
    assert deviation(full - full[0], small - small[0]) < 0.01


def test_a_global_node_is_named_unless_it_is_a_port(tmp_path):
    part = subcircuit("ab", ["R1 a b 100", "C1 b 0 1n", "R2 b vdd 1k", ".global vdd"])
    assert "not kept: the connection to the global node vdd" in exported(tmp_path, part)
    assert "global" not in exported(tmp_path, part, options="--ports a b vdd")
