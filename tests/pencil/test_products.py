"""The short cuts in products and in tests of symmetry, against plain sparse algebra."""

import numpy as np
import pytest
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel

from fdbt_largescale.backends.patterns import values_on
from fdbt_largescale.backends.products import LONG_ROW, ROWS_PER_TASK, Image
from fdbt_largescale.models.assembly import Matrix
from fdbt_largescale.pencil.blocks import concatenate, inner
from fdbt_largescale.pencil.factorisation import Resources
from fdbt_largescale.pencil.preparation import make_pencil
from fdbt_largescale.pencil.structure import as_hermitian

SIZE = ROWS_PER_TASK + 100


def band_matrix(*diagonals):
    offsets = range(1 - len(diagonals), len(diagonals))
    values = [float(diagonals[abs(offset)]) for offset in offsets]
    return sparse.diags_array(values, offsets=offsets, shape=(SIZE, SIZE), format="csc")


def chain(damper):
    """Its numbers have so few bits that D = aM + bK, and the fit of a and b, are exact."""
    K, M = band_matrix(2, -1), band_matrix(4, 1)
    D = M / 4 + K / 8 + sparse.coo_array(([damper], ([SIZE - 1], [SIZE - 1])), K.shape)
    ports = np.eye(SIZE, 1)
    model = SecondOrderModel.from_matrices(M, sparse.csc_array(D), K, ports, ports.T)
    return make_pencil(model, None, 1.0, Resources())


@pytest.mark.parametrize(
    "damper, powers, is_same_block, products",
    [
        (0.0, (0, 1, 2), True, 2),
        (0.0, (0, 1), True, 2),
        (0.0, (0, 1, 2), False, 3),
        (2.0**-30, (0, 1, 2), True, 3),
        (2.0**-48, (0, 1, 2), True, 3),
    ],
    ids=["Rayleigh", "without M", "other blocks", "a damper", "a damper that counts as rounding"],
)
def test_rayleigh_damping_takes_no_product_of_its_own(
    monkeypatch, damper, powers, is_same_block, products
):
    pencil, formed, form = chain(damper), set(), Image.__getitem__
    monkeypatch.setattr(Image, "__getitem__", lambda x, rows: formed.add(x) or form(x, rows))
    V, *blocks = np.random.default_rng(0).standard_normal((4, SIZE, 2))
    blocks = [blocks[0]] * 3 if is_same_block else blocks
    found = inner([V], *(pencil.image(k, blocks[k]) for k in powers))
    expected = np.hstack([V.T @ (pencil.terms[k].entries @ blocks[k]) for k in powers])
    assert np.allclose(found, expected, rtol=0, atol=1e-10)
    assert len(formed) == products


@pytest.mark.parametrize("columns", [1, 2, 3, 4])
@pytest.mark.parametrize("factor", [1.0, 1j])
def test_long_rows_times_a_narrow_block(columns, factor):
    matrix = band_matrix(*range(1, LONG_ROW)) * factor
    block = np.random.default_rng(0).standard_normal((SIZE, columns))
    assert np.allclose(concatenate([Matrix.of(matrix).image(block)]), matrix @ block)


@pytest.mark.parametrize("form", [sparse.csc_array, sparse.csr_array, sparse.csc_matrix])
@pytest.mark.parametrize(
    "entries, is_hermitian",
    [
        ([[2, 1], [1, 3]], True),
        ([[2, 1], [-1, 3]], False),
        ([[2, 1j], [-1j, 3]], True),
        ([[2, 1j], [1j, 3]], False),
        ([[0, 1, 0], [0, 0, 1], [1, 0, 0]], False),
    ],
)
def test_symmetry_is_found_in_either_format(form, entries, is_hermitian):
    assert (as_hermitian(Matrix.of(form(np.array(entries)))) is not None) == is_hermitian


def test_stored_zeros_keep_their_places_on_a_larger_pattern():
    pattern = sparse.csc_array(np.array([[1.0, 1], [-1, 1]]))
    matrix = sparse.csc_array(([0.0, 5.0], ([1, 1], [0, 1])), (2, 2))
    assert values_on(pattern, matrix).tolist() == [0, 0, 0, 5]


def test_stored_zeros_outside_the_pattern_are_left_out():
    pattern = sparse.csc_array(np.array([[1.0, 0], [1, 1]]))
    matrix = sparse.csc_array(([4.0, 0.0, 5.0], ([0, 0, 1], [0, 1, 1])), (2, 2))
    assert values_on(pattern, matrix).tolist() == [4, 0, 5]
