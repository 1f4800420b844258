"""The cases that need a tuned rule, each under the name of that rule.

Work is counted, not timed. Each limit lies between what the case takes with its rule and without.
"""

import numpy as np
import pytest
from hard_systems import outcome
from pymor.models.iosys import SecondOrderModel
from scipy.sparse import csc_array, diags_array
from systems import diffusion

import fdbt_largescale as fdbt
from benchmarks.corpus import circuits, devices, structures
from benchmarks.corpus.truth import ExactResponse
from fdbt_largescale.pencil.base import Hermitian, Pencil
from fdbt_largescale.pencil.factorisation import Resources
from fdbt_largescale.pencil.preparation import make_pencil
from fdbt_largescale.reduction.search import smallest

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


@pytest.fixture
def pencils(monkeypatch):
    """All pencils that are made during the test."""
    made, original = [], Pencil.__init__

    def recording(pencil):
        original(pencil)
        made.append(pencil)

    monkeypatch.setattr(Pencil, "__init__", recording)
    return made


MOST_FACTORISATIONS = {
    "a proof is tried early; a regular E needs no test": (
        lambda: structures.cantilever_beam(300),
        4,
    ),
    "a definite K spares the search for unstable poles": (structures.cantilever_beam, 5),
    "units are left alone if others would not help": (structures.base_excitation, 20),
    "parts of the band with a tiny residual get no solve": (circuits.leaky_capacitor, 27),
}


@pytest.mark.parametrize("rule", MOST_FACTORISATIONS)
def test_a_rule_that_spares_factorisations(rule, pencils):
    make, limit = MOST_FACTORISATIONS[rule]
    fdbt.reduce_band(*make(), rtol=1e-3)
    assert 0 < sum(pencil.factorisations for pencil in pencils) <= limit


@pytest.mark.parametrize("is_mass_singular", [False, True])
def test_a_supported_solid_takes_one_factorisation_with_its_proof(is_mass_singular, pencils):
    block = fdbt.gallery.steel_block()
    band = 0, fdbt.gallery.band_of_modes(block)[1]
    M, K = block.M.matrix, block.K.matrix
    if is_mass_singular:
        has_mass = diags_array(1.0 * (np.arange(block.order) % 7 > 0))
        M = csc_array(has_mass @ M @ has_mass)
    D = M * band[1] / 100 + K / band[1] / 100
    fom = SecondOrderModel.from_matrices(M, D, K, block.B.matrix, block.Cp.matrix)
    result = fdbt.reduce_band(fom, band, rtol=1e-3)
    assert result.is_proved and sum(pencil.factorisations for pencil in pencils) == 1

    w = np.linspace(*band, 3)[1:]
    errors = fdbt.frequency_response(fom, w) - fdbt.frequency_response(result.rom, w)
    assert np.linalg.norm(errors, 2, axis=(1, 2)).max() <= result.bound


def test_a_body_without_a_support_is_known_as_such_before_any_factorisation():
    floating, grounded = (
        make_pencil(diffusion(0, grounded=x), None, 1.0, Resources()) for x in (False, True)
    )
    assert not floating.is_definite(Hermitian(0.0)) and floating.factorisations == 0
    assert floating.is_definite(Hermitian(1.0)) and grounded.is_definite(Hermitian(0.0))


def test_the_velocity_of_a_point_without_mass_or_damping_still_grows():
    M, K = np.diag([1.0, 1.0, 0.0]), np.array([[2.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    B = np.array([[0.0], [0], [1]])
    fom = SecondOrderModel.from_matrices(M, 0.1 * M, K, B, 0 * B.T, B.T)
    rom, far = fdbt.reduce_band(fom, (0, 2), rtol=1e-6).rom, [1e4]
    assert fdbt.frequency_response(rom, far).item() == pytest.approx(1e4j, rel=1e-3)


MOST_STATES = {
    "dual states join the basis of a structure": (structures.acceleration_output, 11),
    "the search for a congruence is repeated from below": (circuits.pdn, 17),
}


@pytest.mark.parametrize("rule", MOST_STATES)
def test_a_rule_that_spares_states(rule):
    make, limit = MOST_STATES[rule]
    assert fdbt.reduce_band(*make(), rtol=1e-3, keep_structure=True).rom.order <= limit


def test_the_search_looks_below_an_order_that_fails():
    passing = {5, 7, 8, 9, 10}
    assert smallest(lambda order: order if order in passing else None, 1, 7, 10) == 5


SEEDS = {
    "poles beyond the band may be given up": 570,
    "one-way couplings call for a search for units": 802,
    "that search keeps the pointwise tolerance": 833,
}


@pytest.mark.parametrize("rule", SEEDS)
def test_a_rule_that_a_hard_model_needs(rule):
    assert outcome(SEEDS[rule]) == "answered"


def test_damping_that_is_not_diagonally_dominant_still_gives_a_proof():
    assert fdbt.reduce_band(*devices.geared_drive_line(), rtol=1e-3).is_proved


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
def test_an_ill_conditioned_solve_is_refined_with_accurate_residuals():
    fom, (_, high) = structures.cantilever_beam()
    w = np.array([high / 3])
    assert fdbt.frequency_response(fom, w) == pytest.approx(ExactResponse(fom)(w), rel=1e-8, abs=0)
