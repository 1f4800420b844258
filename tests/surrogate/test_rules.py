"""The cases that need a tuned rule, each under the name of that rule.

Work is counted, not timed. Each limit lies between what the case takes with its rule and without.
"""

import numpy as np
import pytest
from hard_systems import outcome

import fdbt_largescale as fdbt
from benchmarks.corpus import circuits, devices, structures
from benchmarks.corpus.truth import ExactResponse
from fdbt_largescale.pencil.base import Pencil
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
