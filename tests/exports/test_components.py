"""An exported component behaves in an assembly as the part does."""

import re

import numpy as np
import pytest
import random_components
from scipy.linalg import eigh
from simulators import needs_ngspice, ngspice

import fdbt_largescale as fdbt
from fdbt_largescale import load_model, reduce_band, save_model
from fdbt_largescale.cli import main
from fdbt_largescale.files.fem import read_dmig, read_text_op4
from fdbt_largescale.gallery.netlists import bus_lines, plane_lines
from fdbt_largescale.models.ports import ports_of

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
CAPACITOR = ["C1 a m 1u", "Rleak a m 100meg", "Resr m n 5m", "Lesl n b 0.4n"]


def as_part(lines):
    """The elements without their current sources, and the nodes of those as pins."""
    lines = list(lines)
    return [x for x in lines if x[0] != "I"], [x.split()[2] for x in lines if x[0] == "I"]


def exported(folder, lines, pins, hertz, *options):
    text = "\n".join([f".subckt part {' '.join(pins)}", *lines, ".ends", ""])
    (folder / "part.lib").write_text(text)
    line = f"--band 0 {hertz} --hz --rtol 1e-4 -q -o {folder}/rom.cir"
    assert main(["reduce", str(folder / "part.lib"), *line.split(), *options]) == 0
    return (folder / "rom.cir").read_text()


def worst_deviation(folder, pins, hertz, rng):
    """Between a source and loads of 1 mΩ to 1 MΩ, as a share of the largest voltage."""
    nodes, worst = [f"t{i}" for i in range(len(pins))], 0.0
    for ohms in [[1e-3] * len(pins), [1e6] * len(pins), 10 ** rng.uniform(-3, 6, len(pins))]:
        bench = ["V1 in 0 DC 0 AC 1", f"R0 in t0 {ohms[0]}"]
        bench += [f"R{node} {node} 0 {x}" for node, x in zip(nodes[1:], ohms[1:], strict=True)]
        (_, full), (_, reduced) = (
            ngspice(
                folder,
                "\n".join(
                    [".option noopac", f".include {file}", f"X1 {' '.join(nodes)} {name}", *bench]
                ),
                f"ac dec 6 {hertz / 1e6} {hertz}",
                [f"v({node})" for node in nodes],
            )
            for file, name in (("part.lib", "part"), ("rom.cir", "rom"))
        )
        worst = max(worst, (abs(full - reduced).max(axis=1) / abs(full).max(axis=1)).max())
    return worst


PARTS = {
    "capacitor": lambda rng: (CAPACITOR, ["a", "b"], 1e9),
    "bus": lambda rng: (*as_part(bus_lines(2, 20)), 5e9),
    "planes": lambda rng: (*as_part(plane_lines(7, 3)), 1e8),
    "rc": lambda rng: (*random_components.circuit_lines(rng, False), 3e9),
    "rlc": lambda rng: (*random_components.circuit_lines(rng, True), 1e9),
    "transformer": lambda rng: (
        ["R1 a m 1", "L1 m b 1u", "R2 c n 2", "L2 n d 4u", "K1 L1 L2 0.9", "C1 a b 1p"],
        ["a", "b", "c", "d"],
        1e8,
    ),
}


@needs_ngspice
@pytest.mark.parametrize("name", PARTS)
def test_between_any_source_and_loads(tmp_path, name):
    rng = np.random.default_rng(1)
    lines, pins, hertz = PARTS[name](rng)
    text = exported(tmp_path, lines, pins, hertz)
    assert re.search(r"\.subckt rom (.*)", text)[1].split() == pins
    assert worst_deviation(tmp_path, pins, hertz, rng) < 1e-2
    letters = {line[0] for line in text.splitlines() if line[0] not in "*.+"}
    assert name != "rc" or letters == {"R", "C"}


@needs_ngspice
def test_a_wire_keeps_its_resistance_and_its_unconnected_pin(tmp_path, capsys):
    lines = ["R1 w m 100", "C1 m 0 1f", "R2 m s 120"]
    assert ".subckt rom w e s" in exported(tmp_path, lines, ["w", "e", "s"], 1e9)
    warnings = capsys.readouterr().err
    assert "connected to the pin e" in warnings and "may be quicker" not in warnings
    deck = ".include rom.cir\nX1 a open b rom\nV1 a 0 1\nR1 b 0 1k\nR2 open 0 1"
    _, volts = ngspice(tmp_path, deck, "dc V1 1 1 1", ["v(b)"])
    assert volts.item() == pytest.approx(1000 / 1220, rel=1e-9)


def test_shorted_pins_make_the_command_line_give_way(tmp_path, capsys):
    lines = ["R1 a b 0", "R2 b m 5", "C1 m 0 1p"]
    exported(tmp_path, lines, ["a", "b"], 1e9)
    assert "the ports cannot be kept" in capsys.readouterr().err


def test_the_pins_of_devices_become_ports(tmp_path):
    deck = """post-layout
.subckt cell in out vdd
R1 in g 50
C1 g 0 1f
M1 d g 0 0 nch w=1u l=0.15u
Q1 d base vdd npn 2 off
D1 base tap diode
Xb g spare unknown w=3
R2 d out 20
C2 out 0 2f
C3 base 0 1f
C4 vdd 0 1f
.ends
"""
    (path := tmp_path / "cell.lib").write_text(deck)
    with pytest.raises(fdbt.InvalidModelError, match=r'line 5: m1 .*devices="ports"'):
        load_model(path)
    fom = load_model(path, devices="ports")
    assert [x.name for x in ports_of(fom)[0]] == ["in", "out", "vdd", "d", "g", "base"]
    save_model(reduce_band(fom, (0, 1e9), rtol=1e-3, keep_ports=True).rom, tmp_path / "rom.cir")
    assert ".subckt rom in out vdd d g base tap spare" in (tmp_path / "rom.cir").read_text()


@pytest.fixture
def superelement(tmp_path):
    """A free truss of twenty nodes in the plane, kept at its two ends."""
    places = np.column_stack([np.arange(20) / 2, np.arange(20) % 2])
    K = np.zeros((40, 40))
    for a, b in [(i, i + step) for step in (1, 2) for i in range(20 - step)]:
        strain = np.zeros((20, 2))
        strain[b], strain[a] = places[b] - places[a], places[a] - places[b]
        K += 1e4 * np.outer(strain, strain)
    entries = zip(*np.nonzero(np.triu(K)), strict=True)
    (tmp_path / "job.sti").write_text("".join(f"{i + 1} {j + 1} {K[i, j]}\n" for i, j in entries))
    (tmp_path / "job.mas").write_text("".join(f"{i} {i} 1\n" for i in range(1, 41)))
    (tmp_path / "job.dof").write_text(
        "".join(f"{n}.{d}\n" for n in range(101, 121) for d in (1, 2))
    )
    (tmp_path / "ends.txt").write_text("*NSET, NSET=ENDS\n120, 119.2  # the tip\n")
    fom = load_model(tmp_path / "job.sti", ports=["101.*", "ends.txt"], rayleigh=(0.1, 1e-4))
    return reduce_band(fom, (0, 40), rtol=1e-3, keep_ports=True).rom


INTERFACE = [(101, 1), (101, 2), (120, 1), (120, 2), (119, 2)]


@pytest.mark.parametrize("suffix", ["pch", "op4", "mat"])
def test_a_superelement_is_read_back_by_its_grid_points(tmp_path, superelement, suffix):
    save_model(superelement, path := tmp_path / f"part.{suffix}")
    again, w = load_model(path, ports=[f"{n}.{d}" for n, d in INTERFACE]), [3.0, 17.0, 40.0]
    expected = fdbt.frequency_response(superelement, w)
    assert abs(fdbt.frequency_response(again, w) - expected).max() < 1e-6 * abs(expected).max()


def test_an_outside_reader_finds_the_same_matrices_on_the_same_points(tmp_path, superelement):
    nastran = pytest.importorskip("pyyeti.nastran", reason="pyyeti is not installed")
    for suffix in "pch", "op4":
        save_model(superelement, tmp_path / f"part.{suffix}")
    points = INTERFACE + [(9_000_001 + i, 0) for i in range(superelement.order - 5)]
    dmig = nastran.rddmig(str(tmp_path / "part.pch"))
    op4 = nastran.op4.read(str(tmp_path / "part.op4"))
    assert op4["dofs"].tolist() == [list(point) for point in points]
    for letter, operator in zip(
        "kmb", (superelement.K, superelement.M, superelement.E), strict=True
    ):
        assert np.array_equal(op4[f"{letter}xx"], operator.matrix)
        listed = dmig[f"{letter}aax"].loc[points, points].to_numpy()
        assert listed == pytest.approx(operator.matrix, rel=1e-9, abs=0)


def test_a_list_of_nodes_is_checked(tmp_path, superelement):
    (tmp_path / "bad.txt").write_text("101\n*ELSET\n101, 120, 1\n")
    for port, cause in ("bad.txt", "line 2"), ("7.*", "7.1 is held or not in the model"):
        with pytest.raises(fdbt.InvalidModelError, match=cause):
            load_model(tmp_path / "job.sti", ports=[port])


def rod(folder, nodes, ports):
    """Write a chain of unit masses and springs, whose ends have half a mass, and load it."""
    halves = np.r_[0.5, np.ones(len(nodes) - 2), 0.5]
    springs = [f"{i} {i + 1} -1\n" for i in range(1, len(nodes))]
    diagonal = [f"{i} {i} {2 * x}\n" for i, x in enumerate(halves, 1)]
    (folder / "rod.sti").write_text("".join(diagonal + springs))
    (folder / "rod.mas").write_text("".join(f"{i} {i} {x}\n" for i, x in enumerate(halves, 1)))
    (folder / "rod.dof").write_text("".join(f"{node}.1\n" for node in nodes))
    return load_model(folder / "rod.sti", ports=[f"{x}.1" for x in ports], rayleigh=(0.01, 0.01))


def reduced_rod(folder, nodes, ports):
    return reduce_band(rod(folder, nodes, ports), (0, 0.3), rtol=1e-4, keep_ports=True).rom


def test_two_exports_join_at_their_common_node_only(tmp_path):
    save_model(reduced_rod(tmp_path, range(1, 21), [20]), tmp_path / "left.pch")
    rod(tmp_path, range(20, 51), [20])
    line = f"reduce {tmp_path}/rod.sti --ports 20.1 --rayleigh 0.01 0.01 --band 0 0.3 --rtol 1e-4"
    line += f" --keep-ports --first-scalar-point 9100001 -q -o {tmp_path}/right.pch"
    assert main(line.split()) == 0
    left, right = ((tmp_path / f"{name}.pch").read_text() for name in ("left", "right"))
    found = read_dmig(left + right.replace("AX", "BX"), "both.pch")
    points = np.unique([*found["MAAX"].rows, *found["MABX"].rows])
    K, M = np.zeros((2, len(points), len(points)))
    for matrix, name in (K, "KAAX"), (K, "KABX"), (M, "MAAX"), (M, "MABX"):
        assert found[name].is_half  # K2GG and M2GG take only what is declared symmetric.
        entries = found[name].mirrored()
        matrix[*np.searchsorted(points, [entries.rows, entries.columns])] += entries.values
    exact = 2 * np.sin(np.arange(1, 5) * np.pi / 98)
    assert np.sqrt(eigh(K, M, eigvals_only=True)[1:5]) == pytest.approx(exact, rel=1e-4)


def test_scalar_points_fit_their_field_beside_the_highest_node(tmp_path):
    ports = [9_000_002, 99_999_999]
    rom = reduced_rod(tmp_path, [ports[0], *range(1, 30), ports[1]], ports)
    save_model(rom, path := tmp_path / "rom.pch")
    declared = re.findall(r"SPOINT  (.*)", path.read_text())
    assert declared == [f"{9_000_003 + i:8}" for i in range(rom.order - 2)] and declared
    again = load_model(path, ports=[f"{node}.1" for node in ports])
    assert fdbt.frequency_response(again, [0.2]) == pytest.approx(
        fdbt.frequency_response(rom, [0.2])
    )


def test_the_first_scalar_point_is_checked(tmp_path, capsys):
    rom = reduced_rod(tmp_path, range(1, 31), [30])
    highest = 99_999_999 - (rom.order - 2)
    save_model(rom, tmp_path / "fits.op4", first_scalar_point=highest)
    table = read_text_op4((tmp_path / "fits.op4").read_text())["DOFS"].matrix()
    assert table[-1, 0] == 99_999_999
    for name, first, cause in (
        ("rom.op4", highest + 1, "would reach 100000000"),
        ("rom.pch", 29, "the number 30, which a node of the part has"),
        ("rom.pch", 0, "must be a positive integer"),
        ("rom.mat", 100, "is for Nastran"),
    ):
        with pytest.raises(fdbt.FDBTError, match=cause):
            save_model(rom, tmp_path / name, first_scalar_point=first)
    line = f"reduce {tmp_path}/rod.sti --ports 30.1 --band 0 1 --rtol 0.1 --first-scalar-point 99"
    assert main(line.split()) == 1 and "is for Nastran" in capsys.readouterr().err
