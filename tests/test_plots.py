import numpy as np
import pytest
import reference as ref
from matplotlib.figure import Figure

import fdbt_largescale as fdbt


def curves(ax):
    return {line.get_label(): line.get_data() for line in ax.get_lines()}


@pytest.fixture(scope="module")
def reduced():
    fom = fdbt.gallery.ladder(120, loss=0.02)
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 0.2))
    return fom, reductor, reductor.reduce(8)


def test_the_response_is_the_full_models(reduced):
    fom, _, rom = reduced
    w, gain = curves(fdbt.plot_response(fom, rom, (0, 0.2), hz=True))["full"]
    assert gain[::20] == pytest.approx(ref.norms(ref.response(fom, 2 * np.pi * w[::20])), rel=1e-3)


def test_the_error_stays_under_its_envelope(reduced):
    fom, reductor, rom = reduced
    ax = Figure().subplots()
    assert fdbt.plot_error(fom, rom, (0, 0.2), reductor, ax=ax) is ax
    (w, error), (_, envelope) = curves(ax)["reduced, order 8"], curves(ax)["envelope"]
    assert error[w <= 0.2].max() == pytest.approx(
        fdbt.band_error(fom, rom, (0, 0.2)).value, rel=0.02
    )
    assert (error <= envelope).all()


def test_singular_values_and_tradeoff(reduced):
    reductor = reduced[1]
    assert np.array_equal(
        curves(fdbt.plot_singular_values(reductor))["error bound"][1], reductor.error_bounds()
    )
    tradeoff = fdbt.SFFDBTReductor(fdbt.gallery.example_1(), 0, 1).epsilon_tradeoff(3, [1, 2])
    assert np.array_equal(
        curves(fdbt.plot_epsilon_tradeoff(tradeoff))["bound at ϖ"][1], tradeoff.bounds
    )


def test_a_step_response_gets_the_time_axis_that_suits_it():
    heat, chain = fdbt.gallery.heat_2d(100), fdbt.gallery.mass_spring_chain(20)
    rom = fdbt.reduce_transient(heat, (1e-5, np.inf), rtol=1e-2).rom
    _, errors = fdbt.plot_step_response(heat, rom, (1e-5, np.inf), axes=Figure().subplots(2))
    times, drawn = curves(errors)[f"error, order {rom.order}"]
    true = fdbt.step_response(heat, times) - fdbt.step_response(rom, times)
    assert drawn == pytest.approx(np.linalg.norm(true, 2, axis=(1, 2)), abs=1e-3 * drawn.max())
    [ringing] = fdbt.plot_step_response(chain, None, (0, 100), axes=[Figure().subplots()])
    assert (errors.get_xscale(), ringing.get_xscale()) == ("log", "linear") and times[-1] < 10
