import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fdbt_largescale as fdbt
from fdbt_largescale.backends.products import ROWS_PER_TASK
from fdbt_largescale.pencil.blocks import inner
from fdbt_largescale.surrogate.basis import Basis

LENGTH = 4 * ROWS_PER_TASK + 77


def dying(rng, columns, is_complex):
    """Columns of any size, which die out on both sides of a random row, or never."""
    distance = np.abs(np.arange(LENGTH)[:, None] - rng.integers(LENGTH, size=columns))
    block = rng.standard_normal(distance.shape) * 10.0 ** rng.integers(-60, 60, columns)
    block *= np.exp(-distance * rng.choice([0, 0.02, 0.5, 5], columns, p=[0.05, 0.15, 0.4, 0.4]))
    return block * np.exp(1j * distance) if is_complex else block


@given(st.integers(0, 10**6), st.booleans())
def test_a_basis_holds_states_that_die_out(seed, is_complex):
    rng, basis, taken = np.random.default_rng(seed), Basis(), []
    for step in range(4):
        blocks = [dying(rng, rng.integers(1, 3), is_complex and step) for _ in range(1 + step % 2)]
        whole = np.hstack(blocks)
        taken.append((whole, basis.extend(*blocks)[1]))
        assert np.array_equal(whole, np.hstack(blocks))
    V, other = np.hstack(basis.panels), rng.standard_normal((LENGTH, 2))
    assert np.abs(V.conj().T @ V - np.eye(basis.size)).max() < 1e-6
    assert np.abs(inner(basis.panels, other) - V.conj().T @ other).max() < 1e-11
    for whole, coordinates in taken:
        errors = np.linalg.norm(basis.lift(coordinates) - whole, axis=0)
        assert (errors < 1e-11 * np.linalg.norm(whole, axis=0)).all()


def test_the_far_end_of_a_lossy_line_holds_zeros_and_changes_nothing():
    long, short = (fdbt.gallery.ladder(n, loss=0.1) for n in (LENGTH, 2001))
    reductors = [fdbt.IntervalFDBTReductor(fom, (0, 1), fallback=False) for fom in (long, short)]
    omega = np.linspace(0, 1, 9)
    first, second = (x.reduce(6).transfer_function.freq_resp(omega) for x in reductors)
    assert first == pytest.approx(second, abs=1e-5)
    assert not reductors[0].V.to_numpy()[: 2 * ROWS_PER_TASK].any()
