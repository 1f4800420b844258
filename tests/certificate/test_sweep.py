"""A sweep from a surrogate, against direct solves at every frequency."""

import numpy as np
import pytest
import reference as ref
from networks import GHZ
from systems import PROVED, UNPROVED, structure

import fdbt_largescale as fdbt
from fdbt_largescale import gallery
from fdbt_largescale.sweeps import sweep

W = np.linspace(-0.1, 0.5, 241)
CASES = {
    **{kind: ((PROVED | UNPROVED)[kind](2), W) for kind in ("flow", "damper", "general")},
    "undamped": (structure(0, a=0.0, b=0.0, n=200), W),
    "twelve decades": (gallery.heat_2d(400), np.geomspace(1e-4, 1e8, 200)),
    "stop band": (gallery.mass_spring_chain(60, damping=0.1), np.linspace(0, 4, 200)),
    "bus": (gallery.coupled_bus(2, 40), np.linspace(0, 5 * GHZ, 200)),
    "discrete": (gallery.heat_2d(400).to_discrete(0.01), np.linspace(0, 100 * np.pi, 200)),
}


@pytest.mark.parametrize("name", CASES)
def test_each_value_is_within_its_share_of_the_gain(name):
    fom, w = CASES[name]
    w = np.random.default_rng(0).permutation(w)
    found, direct = sweep(fom, w, None, None, 1e-6), fdbt.frequency_response(fom, w)
    errors = ref.norms(found.values - direct) / ref.norms(direct)
    assert (errors <= found.errors + 1e-11).all() and found.errors.max() <= 1e-6
    assert found.errors.any() and found.is_proved == (name != "general")


def test_few_frequencies_are_solved_directly():
    fom, w = gallery.heat_2d(400), np.linspace(0, 100, 10)
    assert np.array_equal(
        fdbt.frequency_response(fom, w, rtol=1e-3), fdbt.frequency_response(fom, w)
    )


def test_a_surrogate_that_does_not_converge_gives_way_to_solves():
    fom, w = gallery.ladder(400), np.linspace(0, 1.5, 40)
    found = sweep(fom, w, None, fdbt.Solver(max_rank=40), 1e-6)
    assert not found.errors.any() and np.allclose(found.values, ref.response(fom, w))
