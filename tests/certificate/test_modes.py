"""The proof for structures that are undamped or have only dashpots, against dense algebra."""

import numpy as np
import pytest
import reference as ref
import scipy.linalg as la
import scipy.sparse as sparse
from pymor.models.iosys import SecondOrderModel
from systems import structure

import fdbt_largescale as fdbt
from fdbt_largescale.certificate.modes import has_all_modes, mode_count
from fdbt_largescale.dense.band import Band
from fdbt_largescale.surrogate.builder import Refinement
from fdbt_largescale.surrogate.goal import Goal
from fdbt_largescale.transforms.workspace import Workspace

pytestmark = pytest.mark.filterwarnings("ignore::fdbt_largescale.FDBTWarning")


def undamped(seed, damper=0.0, grounded=True):
    return structure(seed, a=0.0, b=0.0, damper=damper, grounded=grounded, n=110)


def membrane(side, place):
    """A square with double modes. A force at its centre leaves three quarters of them unseen."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    K, M = sparse.csc_array(sparse.kronsum(line, line)), sparse.eye_array(side**2, format="csc")
    B = np.eye(side**2)[:, [place]]
    return SecondOrderModel.from_matrices(M, 0 * M, K, B, B.T.copy())


def clear_of_the_modes(fom, band, count=60):
    """An even grid, and both flanks of each mode, without what lies in an excluded interval."""
    modes = np.sqrt(abs(la.eigvalsh(fom.K.matrix.toarray().real, fom.M.matrix.toarray())))
    w = np.concatenate([np.linspace(*band, count), modes * (1 - 2e-4), modes * (1 + 2e-4)])
    is_clear = np.abs(w[:, None] - modes).min(axis=1) > 1e-4 * band[1]
    return w[is_clear & (band[0] <= w) & (w <= band[1])]


@pytest.mark.parametrize("damper", [0.0, 0.05, 30.0])
@pytest.mark.parametrize("seed", range(2))
def test_alpha_is_below_the_schur_complement_whenever_no_mode_is_missing(seed, damper):
    band, verdicts = (0.0, 0.3), []
    workspace = Workspace(undamped(seed, damper), None, band[1], None)
    builder, pencil = workspace.builder, workspace.pencil
    surrogate = builder.surrogate(Goal(Band.between(*band, True)))
    modes = mode_count(pencil, *band)
    K, D, M = (term.entries.toarray() for term in pencil.terms)
    assert modes.count == np.sum(la.eigvalsh(K, M) < modes.limit)
    root = la.cholesky(K + modes.shift.sigma * M)
    while not any(verdicts):
        verdicts.append(has_all_modes(surrogate, modes))
        complement = root.T @ la.null_space((root @ np.hstack(builder.space.panels)).T)
        for w in surrogate.frequencies[::5] if verdicts[-1] else ():
            inverse = complement.T @ np.linalg.solve(K + 1j * w * D - w**2 * M, complement)
            assert la.norm(inverse, 2) * modes.alpha(w) <= 1
        surrogate = builder.refined(surrogate, Refinement())
    assert not surrogate.previous.projection.is_exact


def test_a_basis_without_the_unseen_modes_is_not_accepted():
    band = (0.0, 0.9)
    workspace = Workspace(membrane(21, 220), None, band[1], None)
    surrogate = workspace.builder.surrogate(Goal(Band.between(*band, True)))
    assert not has_all_modes(surrogate, mode_count(workspace.pencil, *band))


@pytest.mark.parametrize(
    "fom, band",
    [
        (undamped(0), (0.0, 0.4)),
        (undamped(1), (0.3, 0.4)),
        (undamped(2, grounded=False), (0.0, 0.2)),
        (undamped(3, damper=1.0), (0.0, 0.4)),
        (undamped(4, damper=100.0), (0.1, 0.3)),
        (membrane(21, 220), (0.0, 0.9)),
        (membrane(21, 100), (0.0, 0.7)),
    ],
    ids=["undamped", "high", "free", "dashpot", "stiff dashpot", "unseen modes", "double modes"],
)
def test_the_result_is_proved_and_meets_its_tolerance(fom, band):
    result = fdbt.reduce_band(fom, band, rtol=1e-3, pointwise=True)
    assert result.is_proved and not result.why_estimated
    w = clear_of_the_modes(fom, band)
    full = fdbt.frequency_response(fom, w)
    errors = ref.norms(full - fdbt.frequency_response(result.rom, w))
    assert errors.max() <= result.bound and (errors <= 1e-3 * ref.norms(full)).all()


@pytest.mark.parametrize("side, place, top", [(21, 220, 0.9), (21, 115, 0.9)])
def test_unseen_modes_cost_no_states(side, place, top):
    fom = membrane(side, place)
    squares, modes = la.eigh(fom.K.matrix.toarray())
    seen = np.unique(np.round(squares[(abs(modes[place]) > 1e-8) & (squares < top**2)], 9))
    assert fdbt.reduce_band(fom, (0, top), rtol=1e-3).rom.order <= 2 * len(seen) + 12


def test_too_many_modes_below_the_band_leave_an_estimate_that_says_so():
    fom = structure(0, a=0.0, b=0.0, n=600)
    result = fdbt.reduce_band(fom, (1.0, 1.01), rtol=1e-3)
    assert not result.is_proved and "modes below the band's top" in result.why_estimated
