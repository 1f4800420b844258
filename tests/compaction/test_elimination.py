"""The elimination against dense algebra, on seeded networks."""

import numpy as np
import pytest
import scipy.linalg as la

from fdbt_largescale.compaction.elimination import (
    Elements,
    allowed_delay,
    eliminate,
    error_bound,
)
from fdbt_largescale.dense.kernels import directional_errors


def network(rng):
    """Some nets that are trees with loops, with capacitors among them. Node 0 is ground."""
    count = int(rng.integers(20, 150))
    edges = [
        (max(k - int(rng.geometric(0.6)), 1), k) for k in range(2, count) if rng.random() < 0.95
    ]
    edges += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(8))]
    pairs = [(0, k) for k in range(1, count)]
    pairs += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(count))]
    spread = rng.uniform(0.1, 2)
    resistors, capacitors = (
        Elements(*np.array(x).T, 10 ** rng.uniform(-spread, spread, len(x))) for x in (edges, pairs)
    )
    return resistors, capacitors, (rng.random(count) < 0.9) & (np.arange(count) > 0)


def nodal(elements, count):
    matrix = elements.matrix(count).toarray()
    return (np.diag(matrix.sum(axis=1)) - matrix)[1:, 1:]


@pytest.mark.parametrize("seed", range(30))
def test_no_bound_is_below_the_error(seed):
    rng = np.random.default_rng(seed)
    resistors, capacitors, is_free = network(rng)
    rtol, top = 10 ** rng.uniform(-3, -0.5), 10 ** rng.uniform(-5, -2)
    small = eliminate(resistors, capacitors, is_free, allowed_delay(rtol, top))
    bound, count = error_bound(small.delay, top), len(is_free)
    assert bound <= rtol * (1 + 1e-12) and not (small.is_gone & ~is_free).any()
    assert (small.resistors.values > 0).all() and (small.capacitors.values > 0).all()

    G, C = nodal(resistors, count), nodal(capacitors, count)
    gone, kept = np.flatnonzero(small.is_gone[1:]), np.flatnonzero(~small.is_gone[1:])
    inner, outer, between = np.ix_(gone, gone), np.ix_(kept, kept), np.ix_(gone, kept)
    new_G, new_C = (nodal(x, count)[outer] for x in (small.resistors, small.capacitors))
    V = np.eye(count - 1)[:, kept]
    V[gone] = -np.linalg.solve(G[inner], G[between])
    added, slack = new_C - V.T @ C @ V, 1e-9 * (small.delay * la.norm(G) + la.norm(C))
    assert la.norm(new_G - V.T @ G @ V) < 1e-11 * la.norm(G)
    for matrix in small.delay * G[inner] - C[inner], added, small.delay * new_G - added:
        assert np.linalg.eigvalsh(matrix).min(initial=0) > -slack

    for s in 1j * top * np.array([0.03, 0.3, 1]):
        Z = G + s * C
        Y = Z[outer] - Z[between].T @ np.linalg.solve(Z[inner], Z[between])
        error = Y - new_G - s * new_C
        assert directional_errors(Y[None], error[None], 0.0) <= bound + 1e-7
        voltages = rng.standard_normal((len(kept), 20))
        powers = [np.abs((voltages * (x @ voltages)).sum(axis=0)) for x in (error, Y)]
        assert (powers[0] <= (bound + 1e-9) * powers[1]).all()


def grid(side):
    index = 1 + np.arange(side**2).reshape(side, side)
    pairs = (index[:-1], index[1:]), (index[:, :-1], index[:, 1:])
    first, second = (np.concatenate([pair[k].ravel() for pair in pairs]) for k in (0, 1))
    capacitors = Elements(0 * index.ravel(), index.ravel(), np.ones(side**2))
    return Elements(first, second, np.ones(len(first))), capacitors


def test_a_quick_mesh_between_few_pins_goes_as_a_whole():
    is_free = ~np.isin(np.arange(145), [0, 1, 12, 144])
    small = eliminate(*grid(12), is_free, delay=1e4)
    assert (small.is_gone == is_free).all() and len(small.resistors.values) == 3


@pytest.mark.parametrize("delay", [0.3, 1, 3, 10, 1e4])
def test_a_mesh_between_many_pins_never_gets_costlier(delay):
    (resistors, capacitors), is_free = grid(12), np.arange(145) % 5 > 0
    small = eliminate(resistors, capacitors, is_free, delay)
    elements = len(small.resistors.values) + len(small.capacitors.values)
    assert elements - 2 * small.is_gone.sum() <= len(resistors.values) + len(capacitors.values)
