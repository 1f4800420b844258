import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import reference as ref
from scipy.io import savemat
from scipy.sparse import eye_array

import fdbt_largescale as fdbt
from fdbt_largescale.cli import main
from fdbt_largescale.files import load_with_notes


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fdbt.save_model(fdbt.gallery.heat_2d(400), "heat.mat")

    def run_command(line):
        code = main(line.split())
        return code, *capsys.readouterr()

    return run_command


def facts(run, line):
    code, out, _ = run(f"{line} --json")
    assert code == 0
    return json.loads(out)


@pytest.mark.parametrize("goal", ["--rtol 1e-5", "--order 8"])
def test_the_basis_is_saved(run, goal):
    assert run(f"reduce heat.mat --band 0 100 {goal} -o rom.mat --basis V.npz")[0] == 0
    models = fdbt.load_model("heat.mat"), fdbt.load_model("rom.mat")
    full, reduced = (np.linalg.solve(*ref.matrices(model)[:2]) for model in models)
    assert np.linalg.norm(np.load("V.npz")["V"] @ reduced - full) < 0.05 * np.linalg.norm(full)
    assert (
        "a name of its own" in run(f"reduce heat.mat --band 0 1 {goal} -o a.mat --basis a.mat")[2]
    )


def test_a_sweep_is_written_as_a_table_and_as_arrays(run):
    line = "sweep heat.mat --band 1 100 --hz --log --points 50 --rtol 1e-7"
    found = facts(run, f"{line} -o g.csv --plot g.png")
    assert found["is_proved"] and 0 < found["bound"] <= 1e-7 and found["direct_solves"] < 50
    assert facts(run, f"{line} --rtol 0 -o g.npz")["direct_solves"] == 50
    table, arrays = np.loadtxt("g.csv", delimiter=",", skiprows=1), np.load("g.npz")
    assert np.allclose(2 * np.pi * table[:, 0], arrays["omega"]) and Path("g.png").exists()
    expected = ref.response(fdbt.load_model("heat.mat"), arrays["omega"][::7])
    for values in arrays["response"], table[:, 1:].copy().view(complex).reshape(-1, 2, 2):
        assert (ref.norms(values[::7] - expected) <= 1e-7 * ref.norms(expected)).all()
    assert "must end in" in run(f"{line} -o g.mat")[2]


def test_a_sweep_of_a_line_is_written_as_touchstone(run):
    skrf = pytest.importorskip("skrf", reason="the extra [touchstone] is not installed")
    Path("line.cir").write_text("line\nI1 0 a\nT1 a 0 b 0 Z0=50 TD=1n\nV2 b 0\n.end\n")
    assert run("sweep line.cir --band 1e7 2e8 --hz --points 30 -o line.s2p")[0] == 0
    network = skrf.Network("line.s2p")
    delays = np.exp(-2j * np.pi * network.f * 1e-9)[:, None, None]
    assert np.allclose(network.s, delays * [[0, 1], [1, 0]], atol=1e-5)
    assert facts(run, "info line.cir")["input_names"] == ["i1", "v2"]


@pytest.mark.parametrize(
    "band, hertz",
    [("1 0.02kHz", [1, 20]), ("500mHz 2e-8GHz", [0.5, 20]), ("1e-6meg 0.02k --hz", [1, 20])],
)
def test_frequencies_take_units_and_tolerances_percentages(run, band, hertz):
    found = facts(run, f"reduce heat.mat --band {band} --rtol 0.1%")
    assert np.allclose(found["band"], 2 * np.pi * np.array(hertz))
    assert 1e-5 < found["relative_error"] <= 1e-3


@pytest.mark.parametrize("text", ["1mhz", "1parsec", "5%"])
def test_an_unclear_frequency_is_a_usage_error(run, text):
    with pytest.raises(SystemExit, match="2"):
        run(f"reduce heat.mat --band 0 {text} --order 3")


def test_the_band_may_be_repeated(run):
    found = facts(
        run, "reduce heat.mat --band 900 1000 --band 0 10 --rtol 1e-4 -o r.mat --plot p.png"
    )
    assert found["band"] == load_with_notes(Path("r.mat"))[1]["band"] == [[0, 10], [900, 1000]]
    assert "takes one --band" in run("reduce heat.mat --band 0 1 --band 2 3 -r 4 --method spa")[2]


def test_reduce_prints_and_saves_the_bound_and_the_error(run):
    code, out, err = run("reduce heat.mat --band 0 100 --order 6 --verify -o rom.mat --plot p.png")
    rom, notes = load_with_notes(Path("rom.mat"))
    assert (code, err, rom.order) == (0, "", 6)
    assert f"{notes['bound']:.3e}" in out and f"{notes['error']:.3e}" in out
    assert (
        notes["error"] <= notes["bound"]
        and notes["band"] == [0, 100]
        and notes["method"] == "interval"
    )
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")
    assert facts(run, "info rom.mat")["notes"] == notes


@pytest.mark.parametrize(
    "options, method",
    [
        ("--omega 30 --epsilon 50 -r 4", "sf"),
        ("--omega 0 --tol 1e-8 --plot p.svg", "sf"),
        ("--band -1e1 1e2 --complex --match-edges --tol 1e-6 --solver adi", "interval"),
        ("--band 0 100 --rtol 1e-3", None),
        ("--band 0 100 -r 4 --method standard", "standard"),
        ("--band 0 100 -r 4 --method spa --rho 5", "spa"),
        ("--band 50 100 -r 4 --method limited", "limited"),
        ("--band 50 100 -r 4 --method modified-limited", "modified-limited"),
        ("--band 0 100 -r 4 --method weighted --input-weight weight.npz", "weighted"),
    ],
)
def test_every_method(run, options, method):
    fdbt.save_model(fdbt.gallery.example_2(), "weight.npz")
    result = facts(run, f"reduce heat.mat {options} --verify -o rom.npz")
    assert method in (None, result["method"])
    assert result["error"] <= (result["bound"] or np.inf) and result["relative_error"] < 0.2
    assert fdbt.load_model("rom.npz").order == result["order"]


def test_hz(run):
    run(f"reduce heat.mat --band 0 {20 * np.pi} -r 4 -o rad.mat")
    assert "0 .. 10 Hz" in run("reduce heat.mat --band 0 10 --hz -r 4 -o hz.mat")[1]
    in_rad, in_hz = (ref.response(fdbt.load_model(name), [3.0]) for name in ("rad.mat", "hz.mat"))
    assert in_hz == pytest.approx(in_rad)


def test_info_compare_plot_and_demo(run):
    assert facts(run, "info heat.mat")["states"] == 400
    assert (
        "modified-limited"
        in run("compare heat.mat --band 0 100 --rtol 1e-3 -o best.mat --plot c.pdf")[1]
    )
    assert run("plot heat.mat best.mat --band 0 100 -o both.png --quiet") == (0, "", "")
    assert run("plot heat.mat --band 0 100 -o one.png")[0] == 0
    assert all(Path(name).stat().st_size > 1000 for name in ("c.pdf", "both.png", "one.png"))
    assert facts(run, "demo")["relative_error"] < 1e-3


def test_warnings_go_to_standard_error(run):
    Path("rc.cir").write_text(
        "rc\nV1 a 0\nC0 a 0 1\nR1 a b 1\nC1 b 0 1\nR2 b c 1\nC2 c 0 1\n.end\n"
    )
    code, out, err = run("reduce rc.cir --ports V1 --band 0 1 -r 1 -q")
    assert (code, out) == (0, "") and err.startswith("fdbt: warning: the response grows")


@pytest.mark.parametrize(
    "line, message",
    [
        ("reduce missing.mat --band 0 1 -r 2", "No such file"),
        ("reduce heat.mat --band 2 1 -r 2", "reversed"),
        ("reduce heat.mat --band 0 nan -r 2", "finite"),
        ("reduce heat.mat --band 0 1", "--order"),
        ("reduce heat.mat -r 2", "--band"),
        ("reduce heat.mat --omega 0 --epsilon 0 -r 2", "positive"),
        ("reduce heat.mat --band 0 1 -r 2 --rho 1", "does not apply"),
        ("reduce heat.mat --band 0 1 -r 2 -o ./heat.mat", "overwrite the input"),
        ("reduce heat.mat --band 0 1 -r 2 -o link.mat", "overwrite the input"),
        ("reduce set.A --band 0 1 -r 2 -o set", "overwrite the input"),
        ("reduce heat.mat --band 0 1 -r 2 -o rom.txt", "must end in"),
        ("reduce heat.mat --band 0 1 -r 2 -o nowhere/rom.mat", "does not exist"),
        ("reduce heat.mat --band 0 100 -r 9 --max-steps 1", "not converged"),
        ("compare heat.mat --band 0 1", "--rtol"),
    ],
)
def test_errors_are_one_line_and_lose_nothing(run, line, message):
    os.symlink("heat.mat", "link.mat")
    fdbt.save_model(fdbt.gallery.example_1(), "set")
    before = {file: file.read_bytes() for file in Path().iterdir()}
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (1, "", 1)
    assert err.startswith("fdbt: error:") and message in err
    assert {file: file.read_bytes() for file in Path().iterdir()} == before


def test_the_version():
    command = [sys.executable, "-m", "fdbt_largescale", "--version"]
    assert subprocess.check_output(command, text=True) == f"fdbt {fdbt.__version__}\n"


def test_progress_shows_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    assert "checking the model" in run("reduce heat.mat --band 0 100 -r 6")[2]
    assert run("reduce heat.mat --band 0 100 -r 6 --quiet")[2] == ""


def test_the_bound_says_whether_it_is_proved(run):
    fdbt.save_model(fdbt.gallery.steel_bracket(10), "bracket.mat")
    fdbt.save_model(fdbt.gallery.ladder(60), "ladder.npz")
    for line, word, is_proved in [
        ("bracket.mat --band 0 4000 --hz --rtol 1e-3", "proved", True),
        ("heat.mat --band 0 100 -r 4", "proved", True),
        ("ladder.npz --band 0 0.2 --method auto -r 12", "an estimate", False),
        ("ladder.npz --band 0 0.2 -r 12 --no-fallback", "an estimate", False),
    ]:
        assert f"in the band; {word}" in run(f"reduce {line} -o rom.mat")[1]
        assert facts(run, "info rom.mat")["notes"]["is_proved"] == is_proved


def test_only_an_error_from_the_full_model_is_called_measured(run):
    fdbt.save_model(fdbt.gallery.heat_2d(10_000), "large.mat")
    line = "reduce large.mat --band 0 100 --rtol 1e-3"
    assert ", measured;" in run(line)[1]
    # With room for one factorisation, the proof spares the complex one that would measure.
    out = run(f"{line} --memory 0.016")[1]
    assert ", against the surrogate;" in out and "measured" not in out


def test_a_percentage_as_an_absolute_tolerance_points_to_rtol(run, capsys):
    with pytest.raises(SystemExit, match="2"):
        run("reduce heat.mat --band 0 100 --tol 1%")
    assert "use --rtol" in capsys.readouterr().err


def test_the_fields_get_a_bound_that_the_saved_basis_meets(run):
    line = "reduce heat.mat --band 0 100 --rtol 1e-3 --fields -o rom.mat --basis V.npz"
    bound = facts(run, line)["field_bound"]
    models = [ref.matrices(fdbt.load_model(name)) for name in ("heat.mat", "rom.mat")]
    full, reduced = (np.linalg.solve(A, B) for A, B, *_ in models)
    errors, A = np.load("V.npz")["V"] @ reduced - full, models[0][0]
    assert (np.diag(errors.T @ A @ errors) / np.diag(full.T @ A @ full)).max() <= bound**2 <= 1e-6


def test_a_sensor_at_every_node_needs_no_memory_for_a_dense_c(run):
    A, B, _, _, E = fdbt.gallery.heat_2d(900).to_abcde_matrices()
    savemat("all.mat", {"A": A, "B": B, "C": eye_array(900, format="csc"), "E": E})
    report = facts(run, "reduce all.mat --band 0 100 --rtol 1e-3 --memory 0.008 -o rom.mat")
    assert report["is_proved"] and fdbt.load_model("rom.mat").dim_output == 900


def test_times_give_a_model_with_its_notes_and_a_picture(run):
    found = facts(
        run, "reduce heat.mat --times 1ms inf --rise-time 5u --rtol 1% -o r.npz --plot r.png"
    )
    rom, notes = load_with_notes(Path("r.npz"))
    times = np.geomspace(1e-3, 10, 40)
    full, reduced = (fdbt.step_response(x, times, rise_time=5e-6) for x in ("heat.mat", rom))
    assert found["is_proved"] and found["times"] == [1e-3, None] and Path("r.png").exists()
    assert np.linalg.norm(full - reduced, 2, axis=(1, 2)).max() <= notes["bound"] == found["bound"]
    assert list(notes["times"]) == [1e-3, np.inf]


def test_a_band_to_infinity_is_saved_and_drawn(run):
    found = facts(
        run, "reduce heat.mat --band 0 inf --tol 1e-5 --exact-feedthrough -o r.mat --plot r.png"
    )
    rom, notes = load_with_notes(Path("r.mat"))
    assert found["is_proved"] and list(notes["band"]) == [0, np.inf]
    assert fdbt.band_error("heat.mat", rom, (0, np.inf)).value <= found["bound"] <= 1e-5
    assert not fdbt.step_response(rom, [0]).any()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--times 0 1 --band 0 1 --rtol 1%", "--band does not go with --times"),
        ("--times 0 1", "--tol or --rtol"),
        ("--band 0 1 --rise-time 1 --rtol 1%", "--times"),
        ("--band 0 inf --method interval -r 2", "finite band"),
    ],
)
def test_options_for_a_band_and_for_times_are_not_mixed(run, options, words):
    code, _, message = run(f"reduce heat.mat {options}")
    assert code == 1 and words in message
