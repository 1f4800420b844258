"""Components with more ports than a decomposition at each frequency could afford."""

import pickle

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import LTIModel, SecondOrderModel
from scipy.sparse.linalg import splu

import fdbt_largescale as fdbt
from fdbt_largescale.components import wide
from fdbt_largescale.components.partition import partitioned
from fdbt_largescale.dense.band import Band
from fdbt_largescale.dense.kernels import directional_errors
from fdbt_largescale.surrogate.goal import Goal

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")
PORTS, ROWS, TOP = 44, 12, 0.2


def sheet(seed, is_free=True):
    """K and M of a net of random springs and masses, whose first row of nodes is the interface."""
    rng = np.random.default_rng(seed)
    index = np.arange(PORTS * ROWS).reshape(ROWS, PORTS)
    pairs = (index[:-1], index[1:]), (index[:, :-1], index[:, 1:])
    first, second = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
    eye = sparse.eye_array(index.size, format="csr")
    incidence, mean = eye[first] - eye[second], eye[first] + eye[second]
    K = incidence.T * rng.uniform(0.5, 2, len(first)) @ incidence
    M = sparse.diags_array(rng.uniform(0.5, 1, index.size)) + mean.T @ mean / 20
    return sparse.csc_array(K + (not is_free) * eye[[-1]].T @ eye[[-1]]), sparse.csc_array(M)


def structure(seed, a=1e-3, b=0.05, loss=0.0, is_free=True):
    (K, M), B = sheet(seed, is_free), np.eye(PORTS * ROWS, PORTS)
    return SecondOrderModel.from_matrices(
        M, a * M + b * K, K * (1 + 1j * loss if loss else 1), B, B.T
    )


def network(seed, is_free=True):
    (K, E), B = sheet(seed, is_free), np.eye(PORTS * ROWS, PORTS)
    return LTIModel.from_matrices(-K, B, B.T, E=E)


def admittances(model, frequencies):
    if isinstance(model, SecondOrderModel):
        terms = [model.K.matrix, model.E.matrix, model.M.matrix]
    else:
        terms = [-model.A.matrix, model.E.matrix]
    values = []
    for w in frequencies:
        Z = sparse.csc_array(sum(term * (1j * w) ** k for k, term in enumerate(terms)))
        states = splu(Z[PORTS:, PORTS:]).solve(Z[PORTS:, :PORTS].toarray())
        values.append(Z[:PORTS, :PORTS] - Z[:PORTS, PORTS:] @ states)
    return np.array(values)


def natural_frequencies(model):
    K, M = (sparse.csc_array(x.matrix).toarray().real for x in (model.K, model.M))
    squares = la.eigvalsh(K, M)
    return np.sqrt(squares[(squares > 1e-9) & (squares < TOP**2)])


def largest_error(fom, result, frequencies):
    w = [x for x in frequencies if not any(low < x < high for low, high in result.excluded)]
    full = admittances(fom, w)
    return directional_errors(full, full - admittances(result.rom, w), 0.0).max()


KINDS = {
    "rayleigh": structure,
    "supported": lambda seed: structure(seed, is_free=False),
    "stiffness damping": lambda seed: structure(seed, a=0.0),
    "loss factor": lambda seed: structure(seed, a=0.0, b=0.0, loss=0.01),
    "undamped": lambda seed: structure(seed, a=0.0, b=0.0),
    "floating net": network,
    "grounded net": lambda seed: network(seed, is_free=False),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_holds_in_every_direction(kind):
    fom, w, records = KINDS[kind](len(kind)), np.linspace(0, TOP, 11)[1:], []
    solver = fdbt.Solver(progress=records.append)
    result = fdbt.reduce_band(fom, (0, TOP), rtol=1e-3, keep_ports=True, solver=solver)
    assert records[0].solver == "block Lanczos"
    if isinstance(fom, SecondOrderModel):
        exact = natural_frequencies(fom)
        assert natural_frequencies(result.rom) == pytest.approx(exact, rel=1e-4)
        w = np.append(w, np.outer(exact, [1 - 1e-4, 1 + 1e-4]))
    error = largest_error(fom, result, w[w <= TOP])
    assert result.is_proved and result.bound / 5 < error <= result.bound <= 1e-3
    assert sum(high - low for low, high in result.excluded) < 2e-3 * TOP


@pytest.mark.parametrize("kind", ["rayleigh", "undamped", "floating net"])
def test_the_bound_of_the_projection_itself(kind):
    fom, w = KINDS[kind](1), np.linspace(0, TOP, 13)[1:]
    partition, goal = partitioned(fom, None), Goal(Band.between(0, TOP, True), resolution=0.1)
    proportions = wide.proportions_of(partition, goal)
    condensation = wide.condensed_wide(partition, proportions, goal, fdbt.Solver())
    part, full = condensation.norm._part, admittances(fom, w)
    interior = fdbt.frequency_response(condensation.interior, w)
    errors = directional_errors(full, full - condensation.interface.admittance(1j * w, interior), 0)
    assert errors.max() > 1e-7 and (errors <= part.bound(w, part.alpha(w)) + 1e-12).all()


def test_an_order_and_the_states_of_the_interior():
    fom = structure(2)
    result = fdbt.reduce_band(fom, (0, TOP), order=PORTS + 14, keep_ports=True)
    result = pickle.loads(pickle.dumps(result))
    assert result.rom.order <= PORTS + 14
    assert largest_error(fom, result, np.linspace(0, TOP, 11)[1:]) <= result.bound
    Z = sparse.csc_array(fom.K.matrix + 0.1j * fom.E.matrix - 0.01 * fom.M.matrix)
    states = splu(Z).solve(fom.B.matrix + 0j)
    assert la.norm(result.full_states(0.1) - states) < 0.1 * la.norm(states)


def test_a_mode_that_the_ports_do_not_drive_is_found_for_the_count():
    (K, M), B = sheet(3), np.eye(PORTS * ROWS + 1, PORTS)
    K, M = sparse.block_diag([K, [[0.01]]], "csc"), sparse.block_diag([M, [[1.0]]], "csc")
    fom, records = SecondOrderModel.from_matrices(M, 0.05 * K, K, B, B.T), []
    solver = fdbt.Solver(progress=records.append)
    result = fdbt.reduce_band(fom, (0, TOP), rtol=1e-2, keep_ports=True, solver=solver)
    assert result.is_proved and not result.is_measured
    assert largest_error(fom, result, [0.05, 0.1, TOP]) <= result.bound


def test_too_little_memory_is_refused_before_any_work_with_the_figure_that_is_enough():
    fom, records = structure(4), []

    def reduced(memory):
        solver = fdbt.Solver(memory_gb=memory, progress=records.append)
        return fdbt.reduce_band(fom, (0, TOP), rtol=1e-2, keep_ports=True, solver=solver)

    with pytest.raises(fdbt.InvalidModelError, match="memory_gb to at least") as refusal:
        reduced(2e-3)
    assert not records
    assert reduced(float(str(refusal.value).split("at least ")[1].split(")")[0])).is_proved
