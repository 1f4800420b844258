"""Saved files open again, whole, and a failed write loses nothing."""

import errno
import os
from pathlib import Path

import numpy as np
import pytest
import reference as ref
import scipy.io
from hypothesis import given
from hypothesis import strategies as st
from matrices import CLEAN, A, B, C, D, E, assert_holds
from pymor.algorithms.to_matrix import to_matrix
from pymor.models.iosys import LTIModel
from systems import KINDS, random_system

from fdbt_largescale import FDBTError, InvalidModelError, gallery, load_model, save_model
from fdbt_largescale.files import load_with_notes
from fdbt_largescale.models.ports import origin_of, ports_of


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
def test_a_saved_file_cut_anywhere_is_an_error(tmp_path, name):
    save_model(LTIModel.from_matrices(A, B, C, D, E), tmp_path / name)
    file = max(tmp_path.iterdir())
    whole = file.read_bytes()
    for length in range(len(whole)):
        file.write_bytes(whole[:length])
        with pytest.raises(InvalidModelError):
            load_model(tmp_path / name)


@given(
    st.integers(0, 1000),
    st.sampled_from(list(KINDS)),
    st.sampled_from(["m.mat", "m.npz", "m.mtx", "m", "."]),
)
def test_round_trips_are_exact(tmp_path_factory, seed, kind, name):
    model, path = random_system(seed, 5, **KINDS[kind]), tmp_path_factory.mktemp("saved") / name
    save_model(model, path, notes={"method": "interval", "band": (0.0, 2.5)})
    loaded, notes = load_with_notes(path)
    assert_holds(loaded, dict(zip("ABCDE", ref.matrices(model), strict=True)))
    assert notes == {"format": 1, "method": "interval", "band": [0.0, 2.5]}


@pytest.mark.parametrize("name", ["m.mat", "m.npz", "m.mtx"])
def test_a_second_order_round_trip(tmp_path, name):
    model = gallery.mass_spring_chain(6)
    save_model(model, tmp_path / name)
    assert_holds(
        load_model(tmp_path / name).to_lti(),
        dict(zip("ABCDE", ref.matrices(model.to_lti()), strict=True)),
    )


def test_pymor_reads_what_is_saved(tmp_path):
    model = LTIModel.from_matrices(A, B, C, D, E)
    save_model(model, tmp_path / "rom.mat")
    save_model(model, tmp_path / "rom.mtx")
    assert_holds(LTIModel.from_mat_file(tmp_path / "rom.mat"))
    assert_holds(LTIModel.from_files(*(tmp_path / f"rom_{name}.mtx" for name in "ABCDE")))


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
def test_files_of_format_version_1_open(name):
    model, notes = load_with_notes(Path(__file__).parents[1] / "format_1" / name)
    assert_holds(model)
    assert notes == {"format": 1, "method": "interval", "band": [0, 2.5], "bound": 0.25}


@pytest.mark.parametrize("suffix", ["mat", "npz", "mtx"])
def test_files_with_the_optional_entries_of_version_1_open(suffix):
    def saved(name):
        path = Path(__file__).parents[1] / "format_1" / "b6f0428" / f"{name}.{suffix}"
        model, notes = load_with_notes(path)
        assert notes == {"format": 1, "is_proved": True, "bound": 0.25}
        return model

    assert_holds(discrete := saved("discrete"))
    assert discrete.sampling_time == 0.125
    assert_holds(circuit := saved("named_ports"))
    assert ports_of(circuit) == ((("in+", "current"), ("vdd", "voltage")), (("out", "current"),))
    structure = saved("second_order")
    expected = {"M": E, "E": -A / 8, "K": -A, "B": B, "Cp": C, "Cv": 2 * C, "D": D}
    for name, matrix in expected.items():
        assert np.array_equal(to_matrix(getattr(structure, name), "dense"), matrix), name


SUPERELEMENTS = Path(__file__).parents[1] / "format_1" / "90c29d6"


@pytest.mark.parametrize("suffix", ["mat", "npz", "mtx", "pch", "op4"])
def test_a_released_superelement_opens_by_its_grid_points(suffix):
    """It stands for a chain of eight unit masses on springs, which is held at the first."""
    K = 100 * (2 * np.eye(8) - np.eye(8, k=1) - np.eye(8, k=-1))
    K[-1, -1] = 100
    expected = np.linalg.inv((1 + 0.002j) * K + (0.2j - 4) * np.eye(8))[::-7, ::-7]
    model = load_model(SUPERELEMENTS / f"superelement.{suffix}", ports=["108.3", "101.3"])
    assert ref.response(model, [2.0])[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("suffix", ["mat", "npz", "mtx"])
def test_released_parts_keep_their_origin_and_their_notes(suffix):
    structure, notes = load_with_notes(SUPERELEMENTS / f"superelement.{suffix}")
    assert origin_of(structure).keeps_ports and notes["band"] == [0, 5]
    assert [port.name for port in ports_of(structure)[0]] == ["101.3", "108.3"]
    wire, notes = load_with_notes(SUPERELEMENTS / f"wire.{suffix}")
    assert origin_of(wire).keeps_ports and list(origin_of(wire).pins) == ["a", "b", "spare"]
    assert notes["method"] == "congruence" and notes["error"] <= notes["bound"] <= 1e-3
    [impedances] = ref.response(wire, [1e-4])
    assert [1, -1, 0] @ impedances @ [1, -1, 0] == pytest.approx(4, rel=1e-3)


def test_a_newer_format_is_refused(tmp_path):
    np.savez(tmp_path / "rom.npz", **CLEAN, fdbt_format=99)
    with pytest.raises(InvalidModelError, match="upgrade"):
        load_model(tmp_path / "rom.npz")


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
@pytest.mark.parametrize(
    "call, failure, raised",
    [
        ("fsync", OSError(errno.ENOSPC, "No space left"), FDBTError),
        ("replace", KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failed_write_leaves_the_old_files_whole(
    tmp_path, monkeypatch, name, call, failure, raised
):
    save_model(LTIModel.from_matrices(A, B, C, D, E), tmp_path / name)
    before, real, calls = sorted(tmp_path.iterdir()), getattr(os, call), []

    def fail_at_the_last_file(*args):
        calls.append(args)
        if len(calls) == len(before):
            raise failure
        return real(*args)

    monkeypatch.setattr(os, call, fail_at_the_last_file)
    with pytest.raises(raised):
        save_model(gallery.example_1(), tmp_path / name)
    assert sorted(tmp_path.iterdir()) == before
    assert_holds(load_model(tmp_path / name))


def test_a_mixture_of_two_saves_is_refused(tmp_path):
    save_model(gallery.example_1(), tmp_path / "rom")
    old = (tmp_path / "rom.B").read_bytes()
    save_model(gallery.example_1(), tmp_path / "rom")
    (tmp_path / "rom.B").write_bytes(old)
    with pytest.raises(InvalidModelError, match="different saves"):
        load_model(tmp_path / "rom")


AWKWARD_NOTES = {
    **dict.fromkeys(["format", "matrices", "formulas", "stamp", "port_names"], "mine"),
    "origin": '{"pins": []}',
    "coordinates": [1.5, 2, 3],
    "x_indptr": 3,
    "Δf": 0.5,
    "two words": "",
    "k" * 80: ["a", "bcd"],
    "label": "50 Ω end",
    "sign": "𝔸 \n",
}


@pytest.mark.parametrize("name", ["rom.mat", "rom.npz", "rom.mtx"])
def test_any_note_comes_back_and_disturbs_nothing(tmp_path, name):
    part = load_model(SUPERELEMENTS / "superelement.mat")
    save_model(part, tmp_path / name, notes=AWKWARD_NOTES)
    loaded, notes = load_with_notes(tmp_path / name)
    assert notes == AWKWARD_NOTES
    assert ports_of(loaded) == ports_of(part) and origin_of(loaded).keeps_ports
    assert load_model(tmp_path / name, ports=["108.3"]).dim_input == 1


def test_text_is_saved_in_the_encoding_that_octave_reads_whole(tmp_path):
    save_model((A, B, C), path := tmp_path / "rom.mat", notes={"label": "50 Ω end"})
    assert "50 Ω end".encode("utf-16")[2:] in path.read_bytes()
    assert scipy.io.loadmat(path)["fdbt_label"].item() == "50 Ω end"


@pytest.mark.parametrize("suffix", ["mat", "npz", "mtx"])
def test_released_files_open_whose_notes_have_our_names(suffix):
    model, notes = load_with_notes(SUPERELEMENTS / f"noted.{suffix}")
    assert ref.response(model, [0]).item() == 1.5
    assert notes.pop("stamp", None) == (None if suffix == "mtx" else "today")
    assert notes == {
        "format": 1,
        "origin": "rev B",
        "port_names": "[1, 2]",
        "coordinates": [1.5, 2, 3],
        "x_indptr": 3,
        "größe": "50 Ω end",
    }
