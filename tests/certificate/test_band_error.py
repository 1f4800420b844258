import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel
from systems import KINDS, random_system

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.solvers import Workspace


@pytest.mark.parametrize(
    "name, band, r",
    [
        ("iss", (0, 3), 20),
        ("iss", (8, 12), 30),
        ("CDplayer", (0, 100), 8),
        ("CDplayer", (1e3, 1e4), 30),
        ("beam", (0, 1), 10),
        ("ladder", (-0.5, 0.5), 51),
    ],
)
def test_it_agrees_with_a_dense_fine_search(request, name, band, r):
    fom = gallery.ladder() if name == "ladder" else request.getfixturevalue("public")(name)
    rom = fdbt.IntervalFDBTReductor(fom, band).reduce(r)
    expected = ref.largest_error(ref.dense(fom), ref.dense(rom), *band)
    assert fdbt.band_error(fom, rom, band).value == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("band", [(-2, -0.5), (-0.3, 2)])
def test_it_takes_any_model_and_band(kind, band):
    fom = random_system(0, margin=0.01, **KINDS[kind])
    rom = fdbt.IntervalFDBTReductor(fom, (0.1, 1), real=kind == "siso").reduce(5)
    measured, G = fdbt.band_error(fom, rom, band), ref.dense(fom)
    assert measured.value == pytest.approx(ref.largest_error(G, ref.dense(rom), *band), rel=0.01)
    assert band[0] <= measured.omega <= band[1]
    at_peak = ref.norms(G([measured.omega]) - ref.response(rom, [measured.omega]))[0]
    assert measured.value == pytest.approx(at_peak)


def test_it_finds_a_needle_with_few_factorisations():
    smooth = gallery.heat_2d(4900)
    rom = fdbt.IntervalFDBTReductor(smooth, (0, 100)).reduce(10)
    A, B, C, _, E = smooth.to_abcde_matrices()
    needle = np.array([[-1e-6, 41.2345], [-41.2345, -1e-6]])
    fom = LTIModel.from_matrices(
        sparse.block_diag([A, needle], "csc"),
        np.vstack([B, [[1e-4, 0], [0, 0]]]),
        np.hstack([C, [[1e-4, 0], [0, 0]]]),
        E=sparse.block_diag([E, np.eye(2)], "csc"),
    )
    workspace = Workspace(fom, None, 100, None)
    measured = fdbt.band_error(workspace, rom, (0, 100))
    assert measured.omega == pytest.approx(41.2345, abs=1e-5)
    assert measured.value == pytest.approx(5e-3, rel=0.01)
    assert workspace.pencil.factorisations < 20


def test_models_of_different_systems_are_refused():
    with pytest.raises(fdbt.InvalidModelError, match="not models of the same system"):
        fdbt.band_error(gallery.heat_2d(100), gallery.example_1(), (0, 1))


def test_frequency_response():
    fom, w = gallery.rlc_grid(100), np.linspace(-1e9, 1e9, 5)
    assert fdbt.frequency_response(fom, w) == pytest.approx(ref.response(fom, w), rel=1e-9)
