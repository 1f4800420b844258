"""What users of pyMOR's reductors expect: bases, initial states and simulations."""

import warnings

import numpy as np
import pytest
import scipy.linalg as la
from pymor.algorithms.timestepping import DiscreteTimeStepper, ImplicitEulerTimeStepper
from pymor.algorithms.to_matrix import to_matrix
from pymor.reductors.basic import LTIPGReductor
from systems import KINDS, descriptor_system, random_system, structure, with_extra_poles
from test_discrete import sampled, with_poles

import fdbt_largescale as fdbt
from fdbt_largescale import gallery

MODELS = {kind: lambda kind=kind: random_system(1, 40, **KINDS[kind]) for kind in KINDS} | {
    "structure": lambda: structure(1, a=0.2, n=30),
    "algebraic": lambda: descriptor_system(1, 1)[0],
    "unstable": lambda: with_extra_poles(random_system(0, 30), 0.4),
    "discrete": lambda: sampled(1, mass=True),
    "pole at -1": lambda: with_poles(-1.0),
}
REDUCTORS = {
    "interval": lambda fom: fdbt.IntervalFDBTReductor(fom, (0, 1)),
    "sf": lambda fom: fdbt.SFFDBTReductor(fom, 0.5),
    "standard": fdbt.StandardBTReductor,
    "spa": fdbt.SPAReductor,
    "limited": lambda fom: fdbt.FrequencyLimitedBTReductor(fom, (0, 1)),
}


@pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
@pytest.mark.parametrize(
    "model, method", [*((x, "interval") for x in MODELS), *(("mass", x) for x in REDUCTORS)]
)
def test_the_bases_project_the_model(model, method):
    reductor = REDUCTORS[method](fom := MODELS[model]())
    assert reductor.V is None and reductor.W is None
    rom, lti = reductor.reduce(8), fom.to_lti() if model == "structure" else fom
    projected = LTIPGReductor(lti, reductor.W, reductor.V).reduce()
    for name in "ABE":
        ours, theirs = (to_matrix(getattr(x, name), "dense") for x in (rom, projected))
        assert la.norm(ours - theirs) < 1e-6 * la.norm(ours)
    u = rom.solution_space.ones()
    assert reductor.reconstruct(u).to_numpy() == pytest.approx(
        reductor.V.to_numpy().sum(1)[:, None]
    )


def warm_plate(step=0.0):
    fom = gallery.heat_2d(900)
    state = np.linspace(0, 1, 900) ** 2 + np.random.default_rng(0).random(900)
    stepping = {"T": 0.5, "time_stepper": ImplicitEulerTimeStepper(60)}
    if step:
        fom, stepping = fom.to_discrete(step), {"T": 100, "time_stepper": DiscreteTimeStepper()}
    return fom.with_(initial_data=fom.solution_space.from_numpy(state), **stepping)


@pytest.mark.parametrize("step", [0.0, 0.002])
@pytest.mark.parametrize(
    "reduce",
    [
        lambda fom: fdbt.reduce_band(fom, (0, 1000), rtol=1e-3).rom,
        lambda fom: fdbt.IntervalFDBTReductor(fom, (0, 1000)).reduce(14),
        lambda fom: fdbt.StandardBTReductor(fom).reduce(14),
    ],
)
def test_the_output_follows_from_an_initial_state(reduce, step):
    fom = warm_plate(step)
    with warnings.catch_warnings(action="error", category=fdbt.FDBTWarning):
        rom = reduce(fom)
    for signal in 0.0, 1.0:
        full, reduced = (x.output(input=[signal] * fom.dim_input) for x in (fom, rom))
        assert np.abs(full - reduced).max() < 0.01 * np.abs(full).max()
    full, reduced = fom.step_resp(), rom.step_resp()
    assert np.abs(full - reduced).max() < 0.01 * np.abs(full).max()


def test_an_initial_state_that_is_missed_gets_a_warning():
    with pytest.warns(fdbt.FDBTWarning, match="initial_data only to"):
        fdbt.IntervalFDBTReductor(warm_plate(), (0, 1000)).reduce(1)


def test_dirichlet_nodes_do_not_hide_the_symmetry():
    fom, mu = gallery.thermal_block(150), [0.1, 10, 3, 0.2]
    A, B, C, _, E = fom.to_abcde_matrices(format="dense", mu=fom.parameters.parse(mu))
    assert la.norm(A - A.T) > 1 and fdbt.reduce_band(fom, (0, 100), rtol=1e-4, mu=mu).is_proved
    reductor = fdbt.StandardBTReductor(fom, mu)
    rom, Z = reductor.reduce(4), reductor.gramian("o_lr").to_numpy()
    Q = la.solve_continuous_lyapunov(la.solve(E.T, A.T), -la.solve(E.T, C.T) @ la.solve(E.T, C.T).T)
    assert la.norm(Z @ Z.T - Q) < 1e-6 * la.norm(Q)
    assert reductor.W.to_numpy().T @ A @ reductor.V.to_numpy() == pytest.approx(
        rom.A.matrix, abs=1e-6 * la.norm(rom.A.matrix)
    )
