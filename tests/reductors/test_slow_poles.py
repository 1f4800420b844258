"""Rigid modes, floating nets and tiny leaks, beside resonances ten decades away."""

from itertools import product

import numpy as np
import pytest
from passive_parts import capacitor, inductor

import fdbt_largescale as fdbt
from benchmarks.corpus import circuits, structures
from benchmarks.corpus.truth import ExactResponse, true_error

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
OPTIONS = "pointwise", "exact_dc", "keep_structure"


def draw_band(rng):
    return rng.choice([0, 2e3 * np.pi]), 2 * np.pi * 10 ** rng.uniform(8, 10)


@pytest.mark.parametrize("seed", range(2))
def test_every_combination_of_options_on_a_vendors_part(seed):
    rng = np.random.default_rng(seed)
    (fom, impedance), (low, high) = (capacitor if seed % 4 else inductor)(rng), draw_band(rng)
    w = np.geomspace(low or 1e-4, high, 40)
    peak = np.abs(impedance(np.geomspace(w[0], high, 100_000))).max()
    for flags in product([False, True], repeat=3):
        options = dict(zip(OPTIONS, flags, strict=True))
        result = fdbt.reduce_band(fom, (low, high), rtol=1e-2, **options)
        reduced, sizes = ExactResponse(result.rom), np.abs(impedance(w))
        errors = np.abs(reduced(w).ravel() - impedance(w))
        assert (errors <= result.bound + 1e-9 * sizes).all()
        assert (errors <= 1.05e-2 * (sizes if result.is_pointwise else peak)).all()
        if options["exact_dc"]:
            assert reduced(np.zeros(1)).item() == pytest.approx(impedance(1e-30), rel=1e-5)
        if options["keep_structure"]:
            assert fdbt.check_passivity(result.rom)


@pytest.mark.parametrize("keep_structure", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_a_pole_at_zero_stays_at_zero(seed, keep_structure):
    rng = np.random.default_rng(seed)
    fom, _ = capacitor(rng, has_leak=False)
    rom = fdbt.reduce_band(fom, draw_band(rng), rtol=1e-3, keep_structure=keep_structure).rom
    assert not rom.A.matrix.any(axis=0).all()


def test_a_wire_with_several_pins_still_floats():
    rom = fdbt.reduce_band(*circuits.branched_wire(), rtol=1e-3, keep_structure=True).rom
    assert not rom.A.matrix.any(axis=0).all()


@pytest.mark.parametrize("keep_structure", [False, True])
def test_a_leak_of_a_teraohm_does_not_spoil_a_band_from_zero(keep_structure):
    fom, band = circuits.leaky_trace()
    result = fdbt.reduce_band(fom, band, rtol=1e-3, keep_structure=keep_structure)
    w = np.append(0, np.geomspace(1e-2, band[1], 50))
    full, reduced = ExactResponse(fom)(w[20:]), ExactResponse(result.rom)(w)
    errors, gains = (np.linalg.norm(x, 2, axis=(1, 2)) for x in (full - reduced[20:], full))
    assert result.is_pointwise and result.rom.order <= 4 and (errors <= 1e-3 * gains).all()
    assert reduced[0] == pytest.approx(1e12, rel=5e-3)


@pytest.mark.parametrize("keep_structure", [False, True])
def test_rigid_modes_that_ten_digits_have_moved_count_as_poles_at_zero(keep_structure):
    fom, band = structures.free_beam_ten_digits()
    result = fdbt.reduce_band(fom, band, rtol=1e-3, keep_structure=keep_structure)
    poles, expected = (ExactResponse(model).poles() for model in (result.rom, fom))
    resonances = expected.imag[(band[1] / 100 < expected.imag) & (expected.imag < band[1])]
    assert len(resonances) >= 3 and poles.real.max() <= 1e-9 * band[1]
    assert np.abs(resonances[:, None] - poles.imag).min(axis=1).max() < 1e-4 * band[1]
    _, relative = true_error(ExactResponse(fom), result.rom, (band[1] / 100, band[1]), [], False)
    assert result.is_pointwise and relative <= 1e-3


def test_damped_rigid_modes_are_found_even_where_rounding_is_far_below_the_tolerance():
    fom, band = structures.free_beam_ten_digits()
    result = fdbt.reduce_band(fom, band, rtol=1e-2, keep_structure=True)
    assert result.rom.order <= 10 and ExactResponse(result.rom).poles().real.max() <= 1e-9 * band[1]
