"""Second-order models and many ports: reduced as they are, and right against full solves."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg
import scipy.sparse.linalg
from systems import structure

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.backends import CheckedFactor
from fdbt_largescale.transforms.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def error_on_a_grid(fom, rom, band, count=60):
    w = np.linspace(*band, count)
    return ref.norms(fom.transfer_function.freq_resp(w) - ref.response(rom, w)).max()


@pytest.fixture
def factorised(monkeypatch):
    matrices, factorise = [], CheckedFactor._factorise

    def noted(self, matrix, *others):
        matrices.append(matrix)
        return factorise(self, matrix, *others)

    monkeypatch.setattr(CheckedFactor, "_factorise", noted)
    return matrices


@pytest.mark.parametrize("modes", [(1, 5), (21, 24)])
@pytest.mark.parametrize("damper", [0.0, 2e4])
def test_a_structure_is_factorised_at_its_own_size_and_in_real_numbers(factorised, modes, damper):
    fom = gallery.steel_bracket(20, modes, damper)
    band = gallery.band_of_modes(fom, modes)
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert {matrix.shape[0] for matrix in factorised} == {fom.order}
    # The one complex factorisation measures the error.
    assert sum(np.iscomplexobj(matrix) for matrix in factorised) <= 1
    assert result.is_proved and error_on_a_grid(fom, result.rom, band) <= result.bound


@pytest.mark.parametrize("solver", ["krylov", "adi"])
@pytest.mark.parametrize("kind", [{}, {"velocities": True}, {"gyroscopic": 0.05}], ids=str)
def test_the_papers_method_on_a_structure_is_that_of_its_first_order_form(solver, kind):
    fom, w = structure(0, a=0.1, b=0.3, n=30, **kind), np.linspace(0, 0.5, 11)
    options = fdbt.KrylovSolver(tol=1e-8) if solver == "krylov" else fdbt.ADISolver(tol=1e-8)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 0.5), solver=options)
    G, E = ref.dense(fom), ref.matrices(fom)[-1]
    expected, rom = ref.interval(G, -0.5, 0.5, 12), reductor.reduce(12)
    assert ref.response(rom, w) == pytest.approx(expected.rom(w), rel=1e-5)
    reach, observe = (reductor.gramian(side).to_numpy() for side in ("c_lr", "o_lr"))
    for actual, wanted in (
        (reach @ reach.T, expected.P),
        (E.T @ observe @ observe.T @ E, expected.Q),
    ):
        assert np.abs(actual - wanted).max() <= 1e-6 * np.abs(wanted).max()


def test_reconstruct_gives_positions_and_velocities():
    fom = structure(0, a=0.1, b=0.3, n=30)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 0.5))
    rom = reductor.reduce(24)
    full, reduced = (np.linalg.solve(0.3j * G.eye - G.A, G.B) for G in map(ref.dense, (fom, rom)))
    states = reductor.reconstruct(rom.solution_space.from_numpy(reduced)).to_numpy()
    assert np.linalg.norm(states - full) < 0.05 * np.linalg.norm(full)


def test_a_negative_stiffness_is_found():
    stable = structure(0, a=0.05)
    fom = stable.with_(K=(stable.K - stable.M * 0.002).assemble())
    poles = np.linalg.eigvals(ref.dense(fom).A)
    result = fdbt.reduce_band(fom, (0.1, 0.5), rtol=1e-3)
    kept = np.linalg.eigvals(ref.dense(result.rom).A)
    assert np.sort(kept[kept.real > 0]) == pytest.approx(np.sort(poles[poles.real > 0]))
    assert (poles.real > 0).any() and error_on_a_grid(fom, result.rom, (0.1, 0.5)) <= result.bound


def test_with_many_ports_later_rounds_take_only_the_directions_that_are_needed():
    fom, band = gallery.power_grid(40, 60), (0, 3e10)
    workspace = Workspace(fom, None, band[1], None)
    result = fdbt.reduce_band(workspace, band, rtol=1e-3)
    assert workspace.builder.space.size < 3 * 60
    assert result.is_proved and error_on_a_grid(fom, result.rom, band, 12) <= result.bound


def test_a_band_of_modes_holds_those_and_no_others():
    fom = gallery.steel_block(10)
    low, high = gallery.band_of_modes(fom, (3, 6))
    modes = np.sqrt(scipy.linalg.eigvalsh(fom.K.matrix.toarray(), fom.M.matrix.toarray()))
    assert list(np.flatnonzero((low < modes) & (modes < high)) + 1) == [3, 4, 5, 6]
    with pytest.raises(fdbt.FDBTError, match="modes must be"):
        gallery.band_of_modes(fom, (3, 2))


@pytest.mark.parametrize("damping, band", [(0.05, (0.3, 1.2)), (0.04, (0, 0.6))])
def test_modes_that_damping_has_merged_take_few_columns(damping, band):
    """Thousands lie in the band, and real shifts would have to resolve them one by one."""
    fom = gallery.mass_spring_chain(10_000, damping)
    result = fdbt.reduce_band(fom, band, rtol=1e-6, solver=fdbt.Solver(max_rank=400))
    assert result.is_proved and error_on_a_grid(fom, result.rom, band, 8) <= result.bound
