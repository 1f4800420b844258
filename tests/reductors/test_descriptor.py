"""Singular E, unstable poles and poor units."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
import scipy.sparse as sparse
from hypothesis import given
from hypothesis import strategies as st
from pymor.models.iosys import LTIModel
from systems import KINDS, descriptor_system, first_ports, random_system, with_extra_poles

import fdbt_largescale as fdbt
from fdbt_largescale import IntervalFDBTReductor, SFFDBTReductor, gallery

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
W = np.linspace(0.05, 1, 20)


def finite_poles(rom):
    A, *_, E = ref.matrices(rom)
    poles = la.eigvals(A, E)
    return poles[np.isfinite(poles)]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("rotate", [False, True])
@pytest.mark.parametrize("index", [1, 2])
@pytest.mark.parametrize("kind", ["interval", "sf", "standard"])
def test_the_proper_part_is_reduced_and_the_rest_kept(kind, index, rotate, seed):
    fom, proper, slope = descriptor_system(seed, index, rotate=rotate)
    G = ref.dense(proper)
    reductor, expected = {
        "interval": lambda: (IntervalFDBTReductor(fom, (0, 1)), ref.interval(G, -1, 1, 5)),
        "sf": lambda: (SFFDBTReductor(fom, 0.5, 2), ref.single_frequency(G, 0.5, 2, 5)),
        "standard": lambda: (fdbt.StandardBTReductor(fom), ref.standard(G, 5)),
    }[kind]()
    rom = reductor.reduce(5)
    assert rom.order == 5 + 4 * (index - 1)
    wanted = expected.rom(W) + 1j * W[:, None, None] * slope
    assert ref.response(rom, W) == pytest.approx(wanted, rel=1e-5, abs=1e-6)
    w = [0.5] if kind == "sf" else W
    assert ref.norms(ref.response(fom, w) - ref.response(rom, w)).max() <= reductor.error_bound()


def test_adi_takes_index_1_and_refuses_index_2():
    fom, proper, _ = descriptor_system(0, 1)
    rom = IntervalFDBTReductor(fom, (0, 1), solver="adi").reduce(5)
    assert ref.response(rom, W) == pytest.approx(
        ref.interval(ref.dense(proper), -1, 1, 5).rom(W), rel=1e-3
    )
    with pytest.raises(fdbt.InvalidModelError, match="default solver"):
        IntervalFDBTReductor(descriptor_system(0, 2)[0], (0, 1), solver="adi").reduce(5)


def test_added_states_are_reported():
    with pytest.warns(fdbt.FDBTWarning, match="4 states are added"):
        IntervalFDBTReductor(gallery.rlc_grid(300), (0, 1e9)).reduce(6)


@pytest.mark.parametrize("rotate", [False, True])
def test_a_higher_index_is_named(rotate):
    with pytest.raises(fdbt.InvalidModelError, match="index 3"):
        IntervalFDBTReductor(descriptor_system(0, 3, rotate=rotate)[0], (0, 1)).reduce(5)


def test_a_singular_pencil_is_named():
    fom = LTIModel.from_matrices(
        np.diag([-1.0, 0]), np.ones((2, 1)), np.ones((1, 2)), E=np.diag([1.0, 0])
    )
    with pytest.raises(fdbt.InvalidModelError, match="singular for every s"):
        IntervalFDBTReductor(fom, (0, 1)).reduce(1)


@pytest.mark.parametrize(
    "block",
    [[[0.4]], [[0.0]], [[30.0]], [[0.1, 2], [-2, 0.1]], [[0, 0.52], [-0.52, 0]], [[0, 1], [0, 0]]],
    ids=["real", "integrator", "far", "pair", "oscillator", "double integrator"],
)
def test_a_few_unstable_poles_are_kept_exactly(block):
    stable = random_system(0, 40, inputs=2, outputs=2)
    fom = with_extra_poles(stable, block)
    reductor = IntervalFDBTReductor(fom, (0, 1))
    with pytest.warns(fdbt.FDBTWarning, match="kept exactly"):
        rom = reductor.reduce(6 + len(block))
    assert np.sort_complex(reductor.kept_poles.round(6)) == pytest.approx(
        np.sort_complex(la.eigvals(block)), abs=1e-6
    )
    expected = ref.interval(ref.dense(stable), -1, 1, 6).rom(W) - ref.dense(stable)(W)
    error = ref.response(rom, W) - ref.response(fom, W)
    assert np.abs(error - expected).max() < 0.01 * np.abs(expected).max()
    assert fdbt.band_error(fom, rom, (0, 1)).value <= reductor.error_bound()


def test_unstable_poles_of_a_large_model_are_found():
    heat = gallery.heat_2d(10_000)
    reductor = IntervalFDBTReductor(heat.with_(A=heat.A + heat.E * 60), (0, 100))
    reductor.reduce(10)
    expected = 60 - np.pi**2 * np.array([5, 5, 2])
    assert np.sort(reductor.kept_poles.real) == pytest.approx(expected, abs=0.05)
    with pytest.raises(fdbt.UnstableModelError, match="order of at least 3"):
        reductor.reduce(2)


def test_a_floating_network_keeps_its_integrator():
    n = 3000
    step = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    fom = LTIModel.from_matrices((-step.T @ step).tocsc(), np.eye(n, 1), np.eye(1, n, k=5))
    reductor = IntervalFDBTReductor(fom, (0, 1e-3))
    rom = reductor.reduce(10)
    assert reductor.kept_poles == pytest.approx([0], abs=1e-12)
    assert fdbt.band_error(fom, rom, (0, 1e-3)).value <= reductor.error_bound()


def test_a_host_of_unstable_poles_takes_the_fallback_or_points_to_the_sf_type():
    heat = gallery.heat_2d(225)
    fom, w = heat.with_(A=-heat.A), 100 * W
    with pytest.warns(fdbt.FDBTWarning, match="not kept"):
        rom = (reductor := IntervalFDBTReductor(fom, (0, 100))).reduce(4)
    assert ref.norms(ref.response(fom, w) - ref.response(rom, w)).max() <= reductor.error_bound()
    assert reductor.error_bound() < 1e-2 * ref.norms(ref.response(fom, w)).max()
    with pytest.raises(fdbt.UnstableModelError, match="SF type"):
        IntervalFDBTReductor(fom, (0, 100), fallback=False).reduce(4)


def test_adi_reports_an_unstable_model():
    with pytest.raises(fdbt.UnstableModelError):
        IntervalFDBTReductor(random_system(0, margin=-0.3), (0, 1), solver="adi").reduce(4)


SCALED = {kind: (lambda kind=kind: random_system(1, 50, **KINDS[kind]), 1.0) for kind in KINDS} | {
    "heat": (lambda: gallery.heat_2d(400), 100.0),
    "flow": (lambda: gallery.convection_diffusion(400), 100.0),
    "circuit": (lambda: gallery.rlc_grid(200), 1e9),
    "ladder": (lambda: gallery.ladder(100, loss=0.05), 0.2),
}


@given(
    st.sampled_from(list(SCALED)),
    st.sampled_from([1e-9, 1.0, 1e9]),
    st.sampled_from(["none", "states", "similarity", "both"]),
    st.tuples(st.floats(-6, 6), st.floats(-6, 6)),
    st.integers(0, 1000),
)
def test_results_do_not_depend_on_units(name, time, scaling, ports, seed):
    make, edge = SCALED[name]
    fom, rng = make(), np.random.default_rng(seed)
    A, B, C, D, E = ref.matrices(fom)
    columns, other = (
        10 ** rng.uniform(-6, 6, (2, len(A))) if scaling != "none" else np.ones((2, len(A)))
    )
    rows = {"similarity": 1 / columns, "both": other}.get(scaling, np.ones(len(A)))[:, None]
    into, out = 10.0 ** np.array(ports)
    scaled = LTIModel.from_matrices(
        rows * A * columns,
        rows * B * into,
        out * C * columns,
        D * into * out,
        rows * E * columns / time,
    )
    plain, other = (
        IntervalFDBTReductor(fom, (0, edge)),
        IntervalFDBTReductor(scaled, (0, edge * time)),
    )
    change = ref.response(plain.reduce(5), W * edge) - ref.response(
        other.reduce(5), W * edge * time
    ) / (into * out)
    assert ref.norms(change).max() < 0.1 * plain.error_bound()
    assert other.error_bound() / (into * out) == pytest.approx(plain.error_bound(), rel=0.2)


@pytest.mark.parametrize(
    "name, band, r, limit",
    [
        ("MNA_1", (0, 1e11), 10, 5e-4),
        ("MNA_5", (0, 0.1), 16, 2e-3),
        ("tline", (1e10, 2e11), 30, 1e-4),
    ],
)
def test_real_circuits(public, name, band, r, limit):
    fom = first_ports(public(name), 2)  # The time grows with the ports.
    reductor = IntervalFDBTReductor(fom, band)
    rom = reductor.reduce(r)
    measured = fdbt.band_error(fom, rom, band)
    assert measured.relative <= limit and measured.value <= reductor.error_bound()
    assert len(finite_poles(rom)) == r and finite_poles(rom).real.max() < 0


def test_the_power_grid_keeps_its_unstable_pole(public):
    fom = public("bips98_606")
    rom = IntervalFDBTReductor(fom, (0.1, 10)).reduce(60)
    assert fdbt.band_error(fom, rom, (0.1, 10)).relative <= 1e-2
    poles = finite_poles(rom)
    assert poles[poles.real >= 0] == pytest.approx([0.0029], abs=5e-5)
