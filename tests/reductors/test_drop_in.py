"""What a user of pyMOR's reductors expects: its arguments, its log, pickling and threads."""

import logging
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from logging.handlers import BufferingHandler
from multiprocessing import get_context

import numpy as np
import pytest
import reference as ref
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.reductors.bt import BTReductor
from systems import random_system

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
HEAT, W = gallery.heat_2d(100), np.linspace(0.1, 1, 5)


@pytest.mark.parametrize("projection", ["sr", "bfsr", "biorth"])
def test_each_projection_gives_the_response_of_pymors_model(projection):
    fom = random_system(1, 20)
    ours = fdbt.StandardBTReductor(fom, solver=fdbt.Solver(tol=1e-8)).reduce(4, None, projection)
    theirs = BTReductor(fom).reduce(4, None, projection)
    assert ref.response(ours, W) == pytest.approx(ref.response(theirs, W), rel=1e-6)


def test_an_unknown_projection_is_refused():
    with pytest.raises(fdbt.FDBTError, match="bfsr"):
        fdbt.IntervalFDBTReductor(HEAT, (0, 1)).reduce(2, projection="qr")


def test_the_rounds_are_logged_at_the_level_info():
    reductor, handler = fdbt.IntervalFDBTReductor(HEAT, (0, 100)), BufferingHandler(1000)
    logger, level = reductor.logger, reductor.logger.level
    logger.addHandler(handler)
    try:
        reductor.reduce(2)
        assert not handler.buffer
        logger.setLevel(logging.INFO)
        fdbt.IntervalFDBTReductor(HEAT, (0, 100)).reduce(4)
    finally:
        logger.setLevel(level)
        logger.removeHandler(handler)
    messages = [record.getMessage() for record in handler.buffer]
    assert "columns, converged up to order" in " ".join(messages) and "order 4" in messages[-1]


def with_a_start():
    stepping = {"T": 0.1, "time_stepper": ImplicitEulerTimeStepper(5)}
    return HEAT.with_(initial_data=HEAT.solution_space.ones(), **stepping)


def with_a_fractional_spring():
    terms = [(lambda s: 1 + 0.1 * s**0.5, np.diag([1.0, 2.0])), (lambda s: s**2, np.eye(2))]
    return fdbt.FrequencyDependentModel(terms, B=np.ones((2, 1)), C=np.ones((1, 2)))


CALLS = {
    "plain": (lambda: HEAT, {"solver": fdbt.Solver(progress=lambda record: None)}),
    "pointwise": (lambda: HEAT, {"pointwise": True, "exact_dc": True}),
    "discrete": (lambda: HEAT.to_discrete(0.01), {}),
    "initial state": (with_a_start, {}),
    "structure": (lambda: gallery.mass_spring_chain(20), {"keep_structure": True}),
    "ports": (lambda: gallery.power_grid(6, 2), {"keep_ports": True}),
    "functions": (with_a_fractional_spring, {}),
}


@pytest.mark.parametrize("kind", CALLS)
def test_a_result_survives_plain_pickle_whole(kind):
    make, options = CALLS[kind]
    result = fdbt.reduce_band(make(), (0.1, 1), rtol=1e-3, **options)
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy.rom) is type(result.rom) and repr(copy) == repr(result)
    assert fdbt.frequency_response(copy.rom, W) == pytest.approx(
        fdbt.frequency_response(result.rom, W)
    )
    assert copy.full_states(0.5) == pytest.approx(result.full_states(0.5))
    assert copy.V.shape == result.V.shape
    assert [row.order for row in copy.candidates] == [row.order for row in result.candidates]
    assert pickle.loads(pickle.dumps(copy)).table() == copy.table()


def test_a_result_comes_back_from_another_process():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        result = pool.submit(fdbt.reduce_band, HEAT, (0, 100), rtol=1e-3).result()
    assert fdbt.band_error(HEAT, result.rom, (0, 100)).value <= result.bound


def test_threads_that_share_a_reductor_take_turns():
    fom, orders = gallery.convection_diffusion(400), [3, 8, 5, 10, 2, 6]
    reductor = fdbt.IntervalFDBTReductor(fom, (0, 100))
    with ThreadPoolExecutor(len(orders)) as pool:
        roms = list(pool.map(reductor.reduce, orders))
    assert [rom.order for rom in roms] == orders
    for rom in roms:
        assert fdbt.band_error(fom, rom, (0, 100)).value <= reductor.error_bounds()[rom.order - 1]
