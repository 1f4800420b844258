import weakref

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
from systems import KINDS, descriptor_system, random_system, with_extra_poles

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.reduction.refit import Refit
from fdbt_largescale.transforms.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def is_stable(G):
    return la.eigvals(G.A).real.max() < 0


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("band", [(0, 1), (0.8, 1.5)])
def test_no_single_method_does_it_with_fewer_states(kind, band):
    fom = random_system(3, 30, **KINDS[kind])
    result, G = fdbt.reduce_band(fom, band, rtol=1e-3), ref.dense(fom)
    rom = ref.dense(result.rom)
    assert is_stable(rom) and np.iscomplexobj(rom.A) == (kind == "complex")
    assert ref.largest_error(G, rom, *band) == pytest.approx(result.error, rel=0.01)
    assert result.error <= result.tol and result.relative_error <= 1e-3
    wide = band if kind == "complex" else (-band[1], band[1])
    bands = [band] + [(-band[1], -band[0])] * (kind != "complex")
    r = result.rom.order - 1
    for rival in (
        ref.standard(G, r),
        ref.perturbation(G, r),
        ref.interval(G, *wide, r),
        ref.limited(G, bands, r),
        ref.modified_limited(G, bands, r),
    ):
        assert not is_stable(rival.rom) or ref.largest_error(G, rival.rom, *band) > result.tol


def test_the_table_lists_every_method_and_marks_the_winner():
    result = fdbt.reduce_band(gallery.heat_2d(900), (0, 100), tol=1e-7)
    rows = {candidate.method: candidate for candidate in result.candidates}
    assert {"interval", "sf", "standard", "spa", "limited", "modified-limited"} <= set(rows)

    assert rows["interval"].bound >= rows["interval"].error
    assert f"* {result.method}" in result.table() and "interval" not in str(result)


def test_the_table_shows_a_method_that_does_better(monkeypatch):
    fom, band = gallery.heat_2d(400), (0, 100)
    least = fdbt.reduce_band(fom, band, rtol=1e-2).rom.order
    monkeypatch.setattr(Refit, "smallest", lambda self, tol, _: wasteful(self, tol, least + 6))
    result = fdbt.reduce_band(fom, band, rtol=1e-2)
    assert min(row.order for row in result.candidates if row.order) < result.rom.order - 2


def wasteful(refit, tol, order):
    refit.latest_tol = tol
    return refit.best(order, exactly=True)


def test_the_table_of_a_pointwise_result_has_absolute_errors():
    fom, band = random_system(2, 30), (0, 1)
    fom = fom.with_(C=fom.C * 1e4, D=fom.D * 1e4)
    result = fdbt.reduce_band(fom, band, rtol=1e-3, pointwise=True)
    rows = [row for row in result.candidates if row.rom is not None]
    assert len(rows) > 3 and "pointwise" in result.table()
    for row in rows:
        error = ref.largest_error(ref.dense(fom), ref.dense(row.rom), *band)
        assert error == pytest.approx(row.error, rel=0.05) and error <= row.bound
        assert row.relative_error <= 1e-3


def test_printing_a_result_runs_no_search():
    result = fdbt.reduce_band(gallery.heat_2d(100), (0, 100), rtol=1e-2)
    assert f"* {result.method}" in str(result) and "candidates" not in vars(result)


def test_a_circuit_keeps_its_linear_part():
    fom, _, slope = descriptor_system(0, 2)
    result = fdbt.reduce_band(fom, (0, 1), rtol=1e-4)
    assert result.relative_error <= 1e-4
    assert ref.response(result.rom, [1e9])[0] / 1e9j == pytest.approx(slope, rel=1e-4)


def test_unstable_models():
    few = fdbt.reduce_band(with_extra_poles(random_system(0, 30), 0.4), (0, 1), rtol=1e-3)
    poles = la.eigvals(few.rom.A.matrix)
    assert poles[poles.real > 0] == pytest.approx([0.4])
    heat = gallery.heat_2d(100)
    many = fdbt.reduce_band(heat.with_(A=-heat.A), (0, 10), rtol=1e-3)
    assert many.relative_error <= 1e-3


@pytest.mark.parametrize("name, band", [("iss", (8, 12)), ("beam", (0, 1)), ("filter2D", (0, 1e3))])
def test_public_models(public, name, band):
    result = fdbt.reduce_band(public(name), band, rtol=1e-4)
    assert fdbt.band_error(public(name), result.rom, band).relative <= 1e-4
    assert is_stable(ref.dense(result.rom))


def test_a_missing_or_unreachable_tolerance():
    with pytest.raises(fdbt.FDBTError, match="needs a tolerance"):
        fdbt.reduce_band(gallery.example_1(), (0, 1))
    with pytest.raises(fdbt.NotConvergedError, match="the best was"):
        fdbt.reduce_band(gallery.heat_2d(100), (0, 100), rtol=1e-20)


@pytest.mark.parametrize("kind", ["mimo", "complex", "symmetric"])
def test_an_order_gives_a_model_that_no_single_method_clearly_beats(kind):
    fom, band = random_system(3, 80, **KINDS[kind]), (0, 1)
    result, G = fdbt.reduce_band(fom, band, order=6), ref.dense(fom)
    rom, wide = ref.dense(result.rom), band if kind == "complex" else (-1, 1)
    assert len(rom.A) <= 6 and is_stable(rom) and result.tol is None
    assert ref.largest_error(G, rom, *band) <= result.bound <= 1.1 * result.error
    for rival in ref.standard(G, 6), ref.perturbation(G, 6), ref.interval(G, *wide, 6):
        assert result.error <= 1.3 * ref.largest_error(G, rival.rom, *band)
    assert all(row.order <= 6 for row in result.candidates if row.order)


def test_beside_a_tolerance_the_order_is_a_limit():
    fom = gallery.heat_2d(400)
    assert fdbt.reduce_band(fom, (0, 100), rtol=1e-2, order=20).rom.order < 5
    with pytest.warns(fdbt.FDBTWarning, match="largest allowed"):
        result = fdbt.reduce_band(fom, (0, 100), rtol=1e-9, order=3)
    assert result.rom.order == 3 and result.bound > result.tol


def test_the_order_counts_every_state():
    fom = descriptor_system(0, 2)[0]
    assert fdbt.reduce_band(fom, (0, 1), order=9).rom.order in (8, 9)
    with pytest.raises(fdbt.FDBTError, match="order of at least 5"):
        fdbt.reduce_band(fom, (0, 1), order=4)
    assert fdbt.reduce_band(gallery.example_2(), (0, 1), order=50).relative_error < 1e-10


def test_a_result_keeps_no_factorisation_alive():
    workspace = Workspace(gallery.convection_diffusion(900), None, 100, None)
    result, pencil = fdbt.reduce_band(workspace, (0, 100), rtol=1e-3), weakref.ref(workspace.pencil)
    del workspace
    assert pencil() is None and len(result.candidates) > 5


def test_the_repr_is_a_few_lines_with_the_figures():
    result = fdbt.reduce_band(fdbt.gallery.heat_2d(400), (0, 100), order=4)
    _, order, error, bound = repr(result).splitlines()
    assert order.split() == ["order", "4"] and f"{result.error:.3g}" in error
    assert bound.endswith(f"{result.bound:.3g}, proved")


def test_the_figures_of_a_pointwise_result_say_what_they_refer_to():
    fom, band = gallery.heat_2d(400), (0, 1e4)
    with pytest.warns(fdbt.FDBTWarning, match="the relative bound .* above rtol = 1e-06"):
        result = fdbt.reduce_band(fom, band, rtol=1e-6, order=2, pointwise=True)
    assert result.sensitivity > fdbt.reduce_band(fom, band, order=2).sensitivity / 100
