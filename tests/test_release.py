"""The released interface, called as a user's program would. Only ever add here.

The first part is commit 1c757d3. The others are what b6f0428 and 90c29d6 added to it.
Arguments go in once by position and once by name, so neither their order nor their names can move.
"""

import dataclasses
import json
import pkgutil
import shlex
from pathlib import Path

import fem_files
import numpy as np
import pytest
import reference as ref
from matplotlib.figure import Figure
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.models.iosys import LTIModel, SecondOrderModel
from pymor.parameters.functionals import ProjectionParameterFunctional
from pymor.reductors.bt import BTReductor
from pymor.solvers.matrix_equations.default import MatrixEquationSolvers
from scipy.signal import StateSpace

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
HEAT, BAND, W = gallery.heat_2d(100), (0, 100), np.linspace(0, 100, 9)
PARAMETRIC = HEAT.with_(A=HEAT.A * ProjectionParameterFunctional("k"))
LOW_PASS = LTIModel.from_matrices(*(x * np.eye(1) for x in (-100.0, 100.0, 1.0)))
NETLIST = "rc\nI1 0 a\nR1 a b 1\nC1 a 0 1\nR2 b 0 1\nC2 b 0 1\n.end\n"
RECORD = "solver backend steps factorisations solves rank residual converged_order"


def both_ways(function, named_only=None, **arguments):
    named_only = named_only or {}
    return function(*arguments.values(), **named_only), function(**arguments, **named_only)


def error_of(rom, w=W):
    return ref.norms(ref.response(HEAT, w) - ref.response(rom, w)).max()


def is_close(rom):
    return error_of(rom) < 0.05 * ref.norms(ref.response(HEAT, W)).max()


def test_reduce_band():
    arguments = {"band": BAND, "tol": 1e-5, "rtol": 1e-3, "mu": 1.0, "solver": fdbt.Solver()}
    for result in both_ways(fdbt.reduce_band, fom=PARAMETRIC, **arguments):
        assert isinstance(result.rom, LTIModel) and isinstance(result.candidates, tuple)
        assert error_of(result.rom) <= 1.01 * result.error and result.error <= result.tol <= 1e-5
        assert result.relative_error <= 1e-3
        assert result.bound is None or result.bound >= result.error
        assert f"* {result.method}" in str(result)
        rows = {row.method: row for row in result.candidates}
        assert {"interval", "sf", "standard", "spa", "limited", "modified-limited"} <= set(rows)
        assert rows[result.method].order == result.rom.order
        for row in rows.values():
            assert isinstance(row.note, str) and (row.rom is None) == (row.order is None)
            if row.rom is not None:
                assert row.rom.order == row.order and row.error <= result.tol
                assert row.bound is None or row.bound >= error_of(row.rom)


def test_reduce_batch():
    named = {"r": 4, "tol": 1e-30, "solver": "krylov"}
    for roms in both_ways(fdbt.reduce_batch, named, fom=PARAMETRIC, bands=BAND, mus=[1.0, 2.0]):
        assert [rom.order for rom in roms] == [4, 4] and is_close(roms[0])


BANDED = {"band": BAND, "mu": 1.0, "real": True, "solver": "auto"}
REDUCTORS = {
    "IntervalFDBTReductor": (BANDED, True, True),
    "SFFDBTReductor": ({"omega": 0.0, "epsilon": 300.0, "mu": 1.0, "solver": "adi"}, False, True),
    "FrequencyLimitedBTReductor": (BANDED, False, False),
    "ModifiedFrequencyLimitedBTReductor": (BANDED, True, True),
    "FrequencyWeightedBTReductor": (
        {"input_weight": LOW_PASS, "output_weight": LOW_PASS, "mu": 1.0, "solver": "krylov"},
        False,
        False,
    ),
    "StandardBTReductor": ({"mu": 1.0, "solver": None}, True, True),
    "SPAReductor": ({"rho": 1.0, "mu": 1.0, "solver": fdbt.ADISolver()}, True, True),
}


@pytest.mark.parametrize("name", REDUCTORS)
def test_every_reductor(name):
    arguments, stable, bounded = REDUCTORS[name]
    for reductor in both_ways(getattr(fdbt, name), fom=PARAMETRIC, **arguments):
        assert (reductor.preserves_stability, reductor.has_bound) == (stable, bounded)
        assert reductor.fom is PARAMETRIC and reductor.mu is not None and reductor.record is None
        assert name in repr(reductor)
        rom = reductor.reduce(r=5)
        assert isinstance(rom, LTIModel) and rom.order == 5 and is_close(rom)
        assert set(RECORD.split()) <= set(dataclasses.asdict(reductor.record))
        assert reductor.record.converged_order >= 5 and not len(reductor.kept_poles)
        assert (np.diff(reductor.hsv()) <= 0).all() and len(reductor.hsv()) > 5
        assert reductor.reconstruct(u=rom.solution_space.ones()) in HEAT.solution_space
        assert all(reductor.gramian(kind=k) in HEAT.solution_space for k in ("c_lr", "o_lr"))
        if bounded:
            w = [0.0] if name == "SFFDBTReductor" else W
            assert error_of(rom, w) <= reductor.error_bound() <= reductor.error_bounds()[5 - 1]
            for rom in both_ways(reductor.reduce, r=20, tol=1e-6):
                assert error_of(rom, w) <= reductor.error_bound() <= 1e-6


def test_the_interval_types_own_members():
    reductor = fdbt.IntervalFDBTReductor(HEAT, (10, 100))
    rom = reductor.reduce(tol=1e-5)
    assert reductor.band == (-100, 100)
    assert reductor.error_bounds()[rom.order - 1] == reductor.error_bound() <= 1e-5
    assert error_of(rom) <= reductor.error_envelope(w=W).max()
    assert error_of(rom) <= reductor.eta_bounds()[rom.order - 1]
    assert error_of(rom, [1e4]) <= reductor.entire_frequency_estimate()
    assert fdbt.IntervalFDBTReductor(HEAT, (10, 100), real=False).band == (10, 100)
    assert fdbt.IntervalFDBTReductor(HEAT, BAND, match_edges=True).reduce(3).order == 3 + 4


def test_the_sf_types_own_members():
    reductor = fdbt.SFFDBTReductor(gallery.example_1())
    assert reductor.omega == 0 and reductor.epsilon > 0 and reductor.epsilon_range() == (0, np.inf)
    reductor.reduce(3)
    assert reductor.entire_frequency_estimate() > reductor.error_bound()
    for tradeoff in both_ways(reductor.epsilon_tradeoff, r=3, epsilons=[1, 4]):
        assert tradeoff.order == 3 and list(tradeoff.epsilons) == [1, 4]
        assert (tradeoff.bounds < tradeoff.entire_frequency_estimates).all()
    assert fdbt.plot_epsilon_tradeoff(tradeoff=tradeoff, ax=Figure().subplots()).get_lines()
    assert fdbt.SPAReductor(HEAT, 2).rho == 2
    assert fdbt.FrequencyLimitedBTReductor(HEAT, (1, 2)).band == (1, 2)


def test_measuring_and_plotting():
    reductor, common = fdbt.IntervalFDBTReductor(HEAT, BAND), {"mu": 1.0, "solver": fdbt.Solver()}
    models = {"fom": PARAMETRIC, "rom": reductor.reduce(3), "band": BAND}
    for measured in both_ways(fdbt.band_error, **models, **common):
        assert isinstance(measured, fdbt.BandError)
        assert measured.value == pytest.approx(error_of(models["rom"], [measured.omega]))
        assert measured.relative == measured.value / measured.peak
    assert all(e.relative == 0.5 for e in both_ways(fdbt.BandError, value=1, omega=0, peak=2))
    for values in both_ways(fdbt.frequency_response, fom=PARAMETRIC, w=W, **common):
        assert values == pytest.approx(ref.response(HEAT, W))
    ax = Figure().subplots()
    named = {"ax": ax, "hz": True, **common}
    assert both_ways(fdbt.plot_response, named, **models) == (ax, ax)
    assert both_ways(fdbt.plot_error, named, **models, reductor=reductor) == (ax, ax)
    assert both_ways(fdbt.plot_singular_values, {"ax": ax}, reductor=reductor) == (ax, ax)


@pytest.mark.parametrize("name", ["Solver", "KrylovSolver", "ADISolver"])
def test_solvers(name):
    records = []
    fields = {"tol": 1e-3, "max_steps": 500, "max_rank": 500, "backend": "superlu"}
    fields |= {"memory_gb": 1, "client": None, "progress": records.append}
    solver = getattr(fdbt, name)(**fields)
    assert {field: getattr(solver, field) for field in fields} == fields
    assert is_close(fdbt.IntervalFDBTReductor(HEAT, BAND, solver=solver).reduce(5))
    assert all(hasattr(records[-1], field) for field in RECORD.split())


@pytest.mark.parametrize("name", ["KrylovLyapunovSolver", "ADILyapunovSolver"])
def test_lyapunov_solvers(name):
    for solver in both_ways(getattr(fdbt, name), tol=1e-8, options=fdbt.Solver()):
        fom = HEAT.with_(matrix_equation_solvers=MatrixEquationSolvers(lyapunov_lr=solver))
        assert is_close(BTReductor(fom).reduce(5))


def test_files(tmp_path):
    path, netlist = tmp_path / "heat.mat", tmp_path / "rc.cir"
    both_ways(fdbt.save_model, {"mu": 1.0, "notes": {"by": "me"}}, model=PARAMETRIC, path=path)
    for model in both_ways(fdbt.load_model, {"names": {"E": "E"}, "struct": None}, path=path):
        assert error_of(model) == 0
    netlist.write_text(NETLIST)
    assert fdbt.load_model(netlist, ports=["I1"], outputs=["a", "b"]).dim_output == 2


def test_the_gallery():
    assert (gallery.example_1().order, gallery.example_2().order) == (6, 4)
    for name, arguments in {
        "ladder": {"n": 64, "loss": 0.1},
        "heat_2d": {"n": 64},
        "heat_3d": {"n": 64},
        "convection_diffusion": {"n": 64, "speed": 1.0},
        "mass_spring_chain": {"n": 128, "damping": 0.1},
        "rlc_grid": {"n": 64},
    }.items():
        make = getattr(gallery, name)
        assert all(abs(model.order - 64) < 5 for model in both_ways(make, **arguments))
        assert isinstance(make(), SecondOrderModel if "chain" in name else LTIModel)


def test_errors_and_the_version():
    errors = fdbt.InvalidModelError, fdbt.UnstableModelError, fdbt.NotConvergedError
    assert all(issubclass(error, fdbt.FDBTError) for error in errors)
    assert issubclass(fdbt.FDBTWarning, UserWarning) and isinstance(fdbt.__version__, str)


SOLVING = (
    "--solver krylov --solver-tol 0.01 --max-steps 500 --max-rank 500 --backend colamd --memory 1"
)
REDUCED = "states method order seconds bound"
MEASURED = f"{REDUCED} error relative_error band"
COMMANDS = {
    "info heat.mat --name E=E": "form real states inputs outputs A E",
    "info rc.cir --ports I1 --outputs a b": "inputs outputs",
    "demo -o rom.mat --plot p.png": f"{MEASURED} output plot",
    "demo --output rom.mat --quiet": "output",
    f"reduce heat.mat --band 0 16 --hz -r 4 --verify {SOLVING}": f"{MEASURED} solver",
    "reduce heat.mat --band 0 9 --order 9 --tol 1e-5 --complex --match-edges -q": REDUCED,
    "reduce heat.mat --band 0 9 --method auto --rtol 1e-3 --output rom.npz": f"{MEASURED} output",
    "reduce heat.mat --omega 9 --epsilon 9 -r 3 --solver adi --plot p.svg": "omega epsilon plot",
    "reduce heat.mat --method sf -r 3 --backend banded -o rom.mtx": REDUCED,
    "reduce heat.mat --method spa --rho 1 -r 3 --backend superlu": REDUCED,
    "reduce heat.mat --method standard -r 3 --backend auto --solver auto": REDUCED,
    "reduce heat.mat --method interval --band 0 9 -r 3": REDUCED,
    "reduce heat.mat --method limited --band 0 9 -r 3": REDUCED,
    "reduce heat.mat --method modified-limited --band 0 9 -r 3": REDUCED,
    "reduce heat.mat --method weighted --input-weight w.mat --output-weight w.mat -r 3": REDUCED,
    f"compare heat.mat --band 0 9 --hz --tol 1 --rtol 1e-3 -o rom.mat --plot p.pdf {SOLVING}": (
        f"{MEASURED} candidates output plot"
    ),
    f"plot heat.mat w2.mat --band 0 9 --hz --output p.png {SOLVING}": "plot",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, model in {"heat": HEAT, "w": LOW_PASS, "w2": gallery.heat_2d(4)}.items():
        fdbt.save_model(model, f"{name}.mat")
    Path("rc.cir").write_text(NETLIST)


@pytest.mark.parametrize("line", COMMANDS)
def test_the_command_line(folder, capsys, line):
    assert main([*shlex.split(line), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert {"warnings", *COMMANDS[line].split()} <= set(facts)
    for row in facts.get("candidates", []):
        assert {"method", "order", "error", "bound", "note"} <= set(row)


@pytest.mark.parametrize(
    "line",
    [
        "info heat.mat --struct missing",
        "reduce heat.mat --band 0 9 -r 3 --scheduler no-such-protocol://127.0.0.1",
        "sweep heat.mat --band 0 9 --struct missing",
        "sweep heat.mat --band 0 9 --scheduler no-such-protocol://127.0.0.1",
        "reduce missing.mat --band 0 9 -r 3 --backend cholmod",
        "reduce missing.mat --band 0 9 -r 3 --backend pardiso",
    ],
)
def test_flags_that_need_more_than_is_here_fail_as_errors_not_as_wrong_usage(folder, capsys, line):
    assert main([*shlex.split(line), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["failure"]


@pytest.mark.parametrize("flag", ["--version", "--help"])
def test_flags_that_only_print(capsys, flag):
    with pytest.raises(SystemExit) as stop:
        main([flag])
    assert stop.value.code == 0 and "fdbt" in capsys.readouterr().out


# What commit b6f0428 added.

LIBRARY = ".subckt rc a b r=1\nR1 a b {r}\nC1 a 0 1\nC2 b 0 1\nR2 b 0 1\n.ends\n"
SPEF = (
    '*SPEF "IEEE 1481-1999"\n*DELIMITER :\n*C_UNIT 1 F\n*R_UNIT 1 OHM\n'
    "*D_NET w 1\n*CONN\n*I a:Y O\n*I b:A I\n*CAP\n1 b:A 1\n*RES\n1 a:Y b:A 2\n*END\n"
)


@pytest.fixture
def exports(folder):
    Path("rc.lib").write_text(LIBRARY)
    Path("wire.spef").write_text(SPEF)
    Path("k.mtx").write_text(fem_files.market(np.tril(fem_files.K)))
    Path("m.mtx").write_text(fem_files.market(fem_files.M))
    fdbt.save_model(HEAT.to_discrete(0.001), "sampled.mat")


def test_the_options_and_results_of_reduce_band(exports):
    options = {"order": 2, "pointwise": True, "exact_dc": True, "keep_structure": True}
    result = fdbt.reduce_band(fdbt.load_model("rc.cir"), (0, 1), rtol=1e-3, **options)
    assert result.is_pointwise is True and result.is_proved is True and result.tol is None
    assert result.method == "congruence" and result.error <= result.bound
    assert fdbt.reduce_band(HEAT, BAND, order=3).rom.order == 3
    chain = fdbt.reduce_band(gallery.mass_spring_chain(20), (0, 1), 0.1, keep_structure=True)
    assert isinstance(chain.rom, SecondOrderModel)


def test_the_reductors_added_members():
    reductor = fdbt.IntervalFDBTReductor(HEAT, BAND, fallback=False)
    assert reductor.V is None and reductor.W is None
    reductor.reduce(4)
    assert len(reductor.V) == len(reductor.W) == 4 and reductor.is_proved is True
    assert reductor.record.method == "interval"


def test_the_added_measurements():
    rom = fdbt.reduce_band(HEAT, BAND, order=3).rom
    error = fdbt.band_error(HEAT, rom, BAND)
    assert error.is_proved and error.value <= error.bound and error.pointwise >= error.relative
    fields = {"value": 1, "omega": 0, "peak": 2, "bound": 3, "is_proved": True, "pointwise": 4}
    assert all(dataclasses.asdict(x) == fields for x in both_ways(fdbt.BandError, **fields))
    assert fdbt.plot_error(HEAT, rom, BAND, ax=Figure().subplots(), relative=True).get_lines()
    for verdict in both_ways(fdbt.check_passivity, model=-LOW_PASS, mu=None):
        assert not verdict and verdict.is_passive is False
        assert verdict.violation == pytest.approx(2) and verdict.omega == pytest.approx(0)


def test_reduce_parametric(hasty):
    space = PARAMETRIC.parameters.space(0.5, 2)
    arguments = {"band": BAND, "parameter_space": space, "tol": 1.0, "rtol": 1e-2, "solver": None}
    for result in both_ways(fdbt.reduce_parametric, fom=PARAMETRIC, **arguments):
        assert result.rom.parametric and len(result.V) == result.rom.order and result.proved_at
        assert 0 < result.error <= 1 and result.relative_error <= 1e-2 and str(result)
        for check in result.training + result.validation:
            assert space.contains(check.mu) and check.is_proved and 0 <= check.omega <= 100
            assert check.relative_error == check.error / check.peak and check.error <= check.bound


def test_discrete_time_and_initial_states():
    sampled = fdbt.reduce_band(HEAT.to_discrete(0.001), BAND, rtol=1e-2).rom
    assert sampled.sampling_time == 0.001
    stepping = {"T": 0.1, "time_stepper": ImplicitEulerTimeStepper(5)}
    warm = HEAT.with_(initial_data=HEAT.solution_space.ones(), **stepping)
    assert fdbt.reduce_band(warm, BAND, rtol=1e-2).rom.output(input=[0, 0]).any()


def test_the_added_file_arguments(exports):
    circuit = fdbt.load_model("rc.lib", subcircuit="rc", params={"r": 3})
    assert ref.response(circuit, [0.0])[0, 0, 0] == pytest.approx(4)
    assert fdbt.load_model("wire.spef", nets=["w"]).dim_input == 2
    damping = {"rayleigh": (1, 0), "loss_factor": 0.5, "symmetric": True}
    structure = fdbt.load_model("k.mtx", names={"K": "k.mtx", "M": "m.mtx"}, ports=["2"], **damping)
    expected = np.linalg.inv(fem_files.K * (1 + 0.5j) + (1j - 1) * fem_files.M)[1, 1]
    assert fdbt.frequency_response(structure, [1.0]).item() == pytest.approx(expected)
    for model, path in (circuit, "rom.cir"), (structure, "rom.pch"):
        fdbt.save_model(model, path, band=(0, 1))
        assert Path(path).stat().st_size


def test_the_added_gallery():
    for name, arguments in {
        "thermal_block": {"n": 64, "blocks": (2, 1)},
        "steel_bracket": {"cells": 8, "modes": (1, 3), "damper": 1.0},
        "steel_block": {"cells": 8, "modes": (1, 3), "damper": 1.0},
        "power_grid": {"side": 8, "ports": 2},
        "coupled_bus": {"lines": 2, "segments": 5},
        "pdn": {"side": 8, "ports": 2},
    }.items():
        first, second = both_ways(getattr(gallery, name), **arguments)
        assert first.order == second.order > 0
    bracket = gallery.steel_bracket(8)
    assert all(0 <= x < y for x, y in both_ways(gallery.band_of_modes, model=bracket, modes=(1, 3)))
    for model in both_ways(gallery.with_parameters, model=bracket):
        assert set(model.parameters) == {"modulus", "damper"}


def test_the_added_back_ends():
    assert is_close(fdbt.reduce_band(HEAT, BAND, order=5, solver=fdbt.Solver(backend="ldlt")).rom)
    for name in "mumps", "mumps-out-of-core":
        with pytest.raises(fdbt.FDBTError, match="MUMPS"):
            fdbt.Solver(backend=name, client=object())


FITNESS = "is_proved is_pointwise pointwise_error dc_error dc_relative_error is_passive"
STRUCTURE = "k.mtx --name K=k.mtx --name M=m.mtx --symmetric"
ADDED_COMMANDS = {
    "info rc.lib --subcircuit rc --params r=2 --param r=3 --hz": "input_names output_names",
    "info wire.spef --nets w": "input_names",
    "info sampled.mat": "sampling_time",
    f"info {STRUCTURE}": "degrees_of_freedom missing K M",
    f"info {STRUCTURE} --ports 2 --rayleigh 1 0 --loss-factor 0.1": "K M D",
    "info k.mtx --name K=k.mtx --name M=m.mtx --no-symmetric --ports 2": "K",
    f"reduce {STRUCTURE} --ports 2 --damping-ratio 0.01 5 20 --band 0 9 --rtol 0.1 -o r.pch": (
        f"{MEASURED} {FITNESS} output"
    ),
    "reduce rc.cir --band 0 1 --rtol 0.1 --pointwise --exact-dc --keep-structure": FITNESS,
    "reduce rc.cir --band 0 1 -r 2 --no-keep-structure -o r.cir --plot p.png --relative": FITNESS,
    "reduce heat.mat --band 0 9 -r 3 --no-fallback --backend ldlt": f"{REDUCED} is_proved",
    "reduce sampled.mat --band 0 9 --method auto -r 3": MEASURED,
    "compare rc.cir --band 0 1 --order 2 --pointwise --exact-dc --no-keep-structure": "candidates",
    "compare rc.cir --band 0 1 -r 2 --keep-structure": "candidates",
    "plot heat.mat w2.mat --band 0 9 --relative -o p.png": "plot",
}


@pytest.mark.parametrize("line", ADDED_COMMANDS)
def test_the_added_flags(exports, capsys, line):
    assert main([*shlex.split(line), "--json"]) == 0
    assert set(ADDED_COMMANDS[line].split()) <= set(json.loads(capsys.readouterr().out))


# What commit 90c29d6 added.

CELL = ".subckt cell a b\nR1 a g 1\nC1 g 0 1\nR2 d b 1\nC2 d 0 1\nM1 d g 0 0 nmos\n.ends\n"
TWO_BANDS = [(0, 10), (50, 100)]


def test_models_of_other_kinds():
    A, B, C = -np.diag([1.0, 2, 3]), np.ones((3, 1)), np.ones((1, 3))
    expected = (1 / (1j * W[:, None] + [1, 2, 3])).sum(axis=1)
    for given in (A, B, C), (A, B, C, None, np.eye(3)), StateSpace(A, B, C, 0):
        assert all(isinstance(x, LTIModel) for x in both_ways(fdbt.as_model, x=given))
        assert fdbt.frequency_response(given, W).ravel() == pytest.approx(expected)
        assert fdbt.reduce_band(given, BAND, order=2).rom.order == 2
    for system in both_ways(fdbt.to_state_space, rom=(A, B, C)):
        assert isinstance(system, StateSpace) and np.array_equal(system.A, A)


def test_functions_of_frequency():
    terms = [(lambda s: 1 + 0.1 * np.exp(-s), np.eye(1)), (lambda s: s, np.eye(1))]
    ports = {"B": np.eye(1), "C": np.eye(1), "D": np.eye(1)}
    for model in both_ways(fdbt.FrequencyDependentModel, terms=terms, **ports):
        assert (model.order, model.dim_input, model.dim_output) == (1, 1, 1)
        assert model.name and model.sampling_time == 0
        assert model.coefficients(s=0) == pytest.approx([1.1, 0])
        assert fdbt.frequency_response(model, [0.0]).item() == pytest.approx(1 + 1 / 1.1)
    result = fdbt.reduce_band(model, (0, 3), rtol=1e-3)
    assert fdbt.band_error(model, result.rom, (0, 3)).value <= result.bound and result.why_estimated


def test_sweeps_and_several_bands():
    w = np.linspace(*BAND, 50)
    assert fdbt.frequency_response(HEAT, w, rtol=1e-8) == pytest.approx(ref.response(HEAT, w))
    result = fdbt.reduce_band(HEAT, TWO_BANDS, rtol=1e-3)
    assert fdbt.band_error(HEAT, result.rom, TWO_BANDS).value <= result.bound
    assert fdbt.plot_response(HEAT, result.rom, TWO_BANDS, ax=Figure().subplots()).get_lines()


def test_the_further_fields_of_a_result():
    result = fdbt.reduce_band(HEAT, BAND, rtol=1e-3)
    assert result.is_measured is True and result.keeps_ports is False and result.why_estimated == ""
    assert 0 < result.sensitivity < result.error and f"order  {result.rom.order}" in repr(result)
    assert result.V.shape == (HEAT.order, result.rom.order)
    assert all(x.shape == (HEAT.order, 2) for x in both_ways(result.full_states, omega=50.0))


def test_keep_ports_and_devices(exports):
    Path("cell.lib").write_text(CELL)
    fom = fdbt.load_model("cell.lib", devices="ports")
    result = fdbt.reduce_band(fom, (0, 1), rtol=1e-3, keep_ports=True)
    assert fom.dim_input == 4 and result.keeps_ports is True and result.is_pointwise is True
    assert result.error <= result.bound <= result.tol == 1e-3


SWEPT = "points direct_solves seconds bound is_proved"
FURTHER_COMMANDS = {
    "info cell.lib --devices ports": "input_names",
    "reduce heat.mat --band 0 1Hz --band 2Hz 0.003kHz --rtol 0.1% --basis V.npz": (
        f"{MEASURED} basis is_measured keeps_ports sensitivity"
    ),
    "reduce heat.mat --band 0 9 -r 3 --basis V.mat": "basis",
    "reduce cell.lib --devices ports --band 0 1 --rtol 1% --keep-ports -o r.cir": "keeps_ports",
    "reduce rc.cir --band 0 1 --rtol 1% --no-keep-ports -o r.cir": "keeps_ports",
    "compare cell.lib --devices ports --band 0 1 --rtol 1% --keep-ports": "candidates",
    "compare rc.cir --band 0 1 --rtol 1% --no-keep-ports": "candidates",
    "plot cell.lib --devices ports --band 0.1 1 --band 2 3 -o p.png": "plot",
    f"sweep heat.mat --name E=E --band 1 9 --hz --points 40 --log --rtol 1e-5 -q {SOLVING}": SWEPT,
    "sweep heat.mat --band 0 9 --points 5 --rtol 0 -o w.csv --plot p.png --relative": (
        f"{SWEPT} output plot"
    ),
    "sweep rc.lib --subcircuit rc --params r=2 --band 0 1 --points 5 --output w.npz": "output",
    "sweep rc.cir --ports I1 --outputs a b --band 0 1 --points 5": SWEPT,
    "sweep wire.spef --nets w --devices ports --band 1 2 --points 5": SWEPT,
    f"sweep {STRUCTURE} --ports 2 --rayleigh 1 0 --loss-factor 1% --band 0 9 --points 5": SWEPT,
    f"sweep {STRUCTURE} --ports 2 --damping-ratio 1% 1Hz 3Hz --band 0 9 --points 5": SWEPT,
}


def test_the_first_scalar_point(exports):
    fdbt.save_model(fdbt.gallery.mass_spring_chain(3), "chain.pch", first_scalar_point=501)
    line = f"reduce {STRUCTURE} --ports 2 --rayleigh 1 0 --band 0 9 --rtol 1% -o rom.pch"
    assert main([*shlex.split(line), "--first-scalar-point", "501"]) == 0
    assert all("SPOINT       501" in Path(x).read_text() for x in ("chain.pch", "rom.pch"))


@pytest.mark.parametrize("line", FURTHER_COMMANDS)
def test_the_further_flags(exports, capsys, line):
    Path("cell.lib").write_text(CELL)
    assert main([*shlex.split(line), "--json"]) == 0
    assert set(FURTHER_COMMANDS[line].split()) <= set(json.loads(capsys.readouterr().out))


@pytest.mark.parametrize(
    "path",
    [
        "reductors.BandReduction",
        "reductors.outcome.Candidate",
        "parametric.outcome.ParametricReduction",
        "parametric.outcome.Check",
        "passivity.Passivity",
        "reductors.single_frequency.EpsilonTradeoff",
        "surrogate.options.SolverRecord",
        "solvers.Workspace",
    ],
)
def test_the_classes_that_the_manual_names_by_their_modules(path):
    assert isinstance(pkgutil.resolve_name(f"fdbt_largescale.{path}"), type)
