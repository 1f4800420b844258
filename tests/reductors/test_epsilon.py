import numpy as np
import pytest
import reference as ref
from systems import random_system, with_extra_poles

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

pytestmark = pytest.mark.filterwarnings("ignore:the reduced model is unstable")


@pytest.mark.parametrize("omega", [0.0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_admissible_range_is_the_papers(seed, omega):
    fom = random_system(seed, 40, margin=-0.5)
    poles = np.linalg.eigvals(ref.dense(fom).A)
    limit = min(abs(pole - 1j * omega) ** 2 / pole.real for pole in poles if pole.real > 0)
    reductor = fdbt.SFFDBTReductor(fom, omega)
    assert reductor.epsilon_range() == pytest.approx((0, limit), rel=1e-6)
    assert 0 < reductor.epsilon <= 0.51 * limit
    assert fdbt.band_error(fom, reductor.reduce(3), (omega, omega)).value <= reductor.error_bound()
    with pytest.raises(fdbt.UnstableModelError, match="epsilon must be below"):
        fdbt.SFFDBTReductor(fom, omega, 1.5 * limit).reduce(3)


def test_a_stable_model_admits_any_epsilon():
    assert fdbt.SFFDBTReductor(gallery.heat_2d(400)).epsilon_range() == (0, np.inf)


def test_the_default_follows_the_unit_of_time():
    fom = gallery.convection_diffusion(400)
    fast = fom.with_(A=(fom.A * 1e9).assemble())
    assert fdbt.SFFDBTReductor(fast).epsilon == pytest.approx(
        1e9 * fdbt.SFFDBTReductor(fom).epsilon, rel=0.02
    )


def test_the_tradeoff_curves():
    tradeoff = fdbt.SFFDBTReductor(gallery.example_1(), 0, 1).epsilon_tradeoff(3, [1, 4])
    assert tradeoff.bounds == pytest.approx([1.303e-2, 1.431e-1], rel=1e-3)
    assert tradeoff.entire_frequency_estimates == pytest.approx([3.66, 1.10], rel=5e-3)


def test_the_tradeoff_leaves_out_inadmissible_values():
    fom = with_extra_poles(random_system(0, 20), 2.0)
    tradeoff = fdbt.SFFDBTReductor(fom, 0, 1).epsilon_tradeoff(3, [1, 3])
    assert np.isnan(tradeoff.bounds).tolist() == [False, True]


def test_the_model_interpolates_at_the_far_end_of_the_disc():
    fom = gallery.convection_diffusion(900)
    rom, point = fdbt.SFFDBTReductor(fom, 50, 200).reduce(2), 200 + 50j
    assert rom.transfer_function.eval_tf(point) == pytest.approx(
        fom.transfer_function.eval_tf(point), rel=1e-9
    )


def test_an_unstable_result_is_announced():
    fom = random_system(1, 20, margin=-0.3)
    with pytest.warns(fdbt.FDBTWarning, match="reduced model is unstable"):
        rom = fdbt.SFFDBTReductor(fom).reduce(4)
    assert np.linalg.eigvals(rom.A.matrix).real.max() > 0
