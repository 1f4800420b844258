"""Models that are more than five plain matrices."""

import tracemalloc

import numpy as np
import pytest
import reference as ref
import scipy.sparse as sparse
from pymor.algorithms.timestepping import ImplicitEulerTimeStepper
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.exceptions import InversionError
from pymor.models.iosys import LTIModel, PHLTIModel
from pymor.operators.constructions import LowRankOperator, VectorArrayOperator
from pymor.operators.interface import Operator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.solvers.interface import Solver
from pymor.tools.random import get_rng
from pymor.vectorarrays.list import ComplexifiedListVectorSpace, CopyOnWriteVector
from systems import random_system

import fdbt_largescale as fdbt
from fdbt_largescale import IntervalFDBTReductor, gallery

W = np.linspace(0, 0.5, 11)


def assert_reduces_like(fom, G, edge=0.5, r=4):
    rom = IntervalFDBTReductor(fom, (-edge, edge)).reduce(r)
    w = 2 * edge * W
    assert ref.response(rom, w) == pytest.approx(ref.interval(G, -edge, edge, r).rom(w), rel=1e-3)


def test_a_second_order_model():
    fom = gallery.mass_spring_chain(60)
    assert_reduces_like(fom, ref.dense(fom.to_lti()))
    reductor = IntervalFDBTReductor(fom, (0, 0.5))
    assert reductor.gramian("c_lr") in fom.to_lti().solution_space


def test_a_port_hamiltonian_model():
    rng, n = np.random.default_rng(0), 40
    J = sparse.diags_array([-1.0, 1.0], offsets=[-1, 1], shape=(n, n), format="csc")
    R, Q = (sparse.diags_array(rng.uniform(0.1, 1, n), format="csc") for _ in "RQ")
    G = rng.standard_normal((n, 2))
    dense = ref.Dense(((J - R) @ Q).toarray(), G, G.T @ Q, np.zeros((2, 2)))
    assert_reduces_like(PHLTIModel.from_matrices(J, R, G, Q=Q), dense)


def with_feedback(fom, gain):
    update = LowRankOperator(fom.B.as_range_array(), gain, fom.C.as_source_array())
    return fom.with_(A=fom.A + update)


@pytest.mark.parametrize("is_complex", [False, True])
def test_a_low_rank_update(is_complex):
    fom = random_system(0, 40, inputs=2, outputs=2, margin=1, is_complex=is_complex)
    gain, G = np.array([[0.01, 0.02], [0.0, -0.01]]), ref.dense(fom)
    assert_reduces_like(with_feedback(fom, gain), G._replace(A=G.A + G.B @ gain @ G.C))


def test_structured_operators_stay_sparse():
    tracemalloc.start()
    IntervalFDBTReductor(with_feedback(gallery.heat_2d(20_000), -np.eye(2)), (0, 100)).reduce(6)
    IntervalFDBTReductor(gallery.mass_spring_chain(20_000, damping=1), (0, 0.5)).reduce(6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000**2 / 20


class SealedVector(CopyOnWriteVector):
    """A real vector of some foreign library."""

    def __init__(self, data):
        self.data = data

    @classmethod
    def from_instance(cls, instance):
        return cls(instance.data)

    def to_numpy(self, ensure_copy=False):
        raise AssertionError("to_numpy was called")

    def _copy_data(self):
        self.data = self.data.copy()

    def _scal(self, alpha):
        self.data *= alpha

    def _axpy(self, alpha, x):
        self.data += alpha * x.data

    def inner(self, other):
        return self.data @ other.data

    def norm(self):
        return np.linalg.norm(self.data)

    def norm2(self):
        return self.norm() ** 2

    def dofs(self, dof_indices):
        raise AssertionError("dofs was called")

    def amax(self):
        raise AssertionError("amax was called")


class SealedSpace(ComplexifiedListVectorSpace):
    real_vector_type = SealedVector

    def __init__(self, dim):
        self.dim = dim

    def __eq__(self, other):
        return isinstance(other, SealedSpace) and other.dim == self.dim

    def __hash__(self):
        return self.dim

    def real_zero_vector(self):
        return SealedVector(np.zeros(self.dim))

    def real_random_vector(self, distribution, **kwargs):
        return SealedVector(get_rng().standard_normal(self.dim))

    def real_make_vector(self, obj):
        return SealedVector(obj)


class SealedOperator(Operator):
    """Applies and solves, as an FEM binding does, but shows no matrix."""

    linear = True

    def __init__(self, hidden):
        self.hidden = hidden
        self.source = self.range = SealedSpace(hidden.shape[0])
        self.solver = SealedSolver()

    def apply(self, U, mu=None):
        return seal(self.hidden @ unseal(U))

    def apply_adjoint(self, V, mu=None):
        return seal(self.hidden.conj().T @ unseal(V))

    def _assemble_lincomb(self, operators, coefficients, identity_shift=0.0, name=None, **_):
        return SealedOperator(
            sum(c * op.hidden for c, op in zip(coefficients, operators, strict=True))
        )


class SealedSolver(Solver):
    def _solve(self, operator, V, mu, initial_guess):
        return seal(np.linalg.solve(operator.hidden, unseal(V))), {}

    def _solve_adjoint(self, operator, U, mu, initial_guess):
        return seal(np.linalg.solve(operator.hidden.conj().T, unseal(U))), {}


def seal(columns):
    space = SealedSpace(len(columns))
    real, imag = (
        space.make_array([c.copy() for c in part.T]) for part in (columns.real, columns.imag)
    )
    return real + imag * 1j if np.iscomplexobj(columns) else real


def unseal(vectors):
    return np.column_stack(
        [
            v.real_part.data + (0 if v.imag_part is None else 1j * v.imag_part.data)
            for v in vectors.vectors
        ]
    )


@pytest.mark.parametrize("solver", ["krylov", "adi"])
def test_a_model_that_refuses_to_numpy(solver):
    plain = random_system(0, 24, inputs=2, mass=True)
    fom, G = sealed(plain), ref.dense(plain)
    reductor, expected = (
        IntervalFDBTReductor(fom, (0, 0.5), solver=solver),
        ref.interval(G, -0.5, 0.5, 4),
    )
    rom = reductor.reduce(4)
    assert ref.response(rom, W) == pytest.approx(expected.rom(W), rel=1e-3)
    assert fdbt.band_error(fom, rom, (0, 0.5)).value <= reductor.error_bound()
    assert reductor.reconstruct(rom.solution_space.ones()) in fom.solution_space
    factor = unseal(reductor.gramian("c_lr"))
    assert factor @ factor.T == pytest.approx(expected.P, abs=1e-6 * np.abs(expected.P).max())
    rom = fdbt.SFFDBTReductor(fom, 0.3, 1, solver=solver).reduce(4)
    assert ref.response(rom, W) == pytest.approx(
        ref.single_frequency(G, 0.3, 1, 4).rom(W), rel=1e-3
    )


def many_ports(count):
    heat, rng = gallery.heat_2d(2500), np.random.default_rng(0)
    B = np.eye(heat.order)[:, rng.choice(heat.order, count, replace=False)]
    return heat.with_(B=NumpyMatrixOperator(B), C=NumpyMatrixOperator(B.T), D=None)


def test_many_ports():
    fom = many_ports(60)
    reductor = IntervalFDBTReductor(fom, (0, 100))
    assert fdbt.band_error(fom, reductor.reduce(60), (0, 100)).value <= reductor.error_bound()


def test_too_little_memory_says_what_it_would_take():
    reductor = IntervalFDBTReductor(many_ports(60), (0, 100), solver=fdbt.Solver(memory_gb=0.01))
    with pytest.raises(fdbt.NotConvergedError, match=r"60 inputs.*memory_gb to at least"):
        reductor.reduce(60)


def sealed(plain, solver=None):
    A, B, C, _, E = ref.matrices(plain)
    ports = VectorArrayOperator(seal(B)), VectorArrayOperator(seal(C.T), adjoint=True)
    return LTIModel(SealedOperator(A), *ports, E=SealedOperator(E), shifted_system_solver=solver)


class LooseSolver(SealedSolver):
    def __init__(self, factor):
        self.factor = factor

    def _solve(self, *args, **options):
        return super()._solve(*args, **options)[0] * self.factor, {}


def test_loose_solves_are_refined_or_refused():
    plain = random_system(0, 24, mass=True)
    response = fdbt.frequency_response(sealed(plain, LooseSolver(1.001)), W)
    assert response == pytest.approx(ref.response(plain, W), rel=1e-10)
    with pytest.raises(fdbt.NotConvergedError, match="backward error"):
        fdbt.reduce_band(sealed(plain, LooseSolver(0.1)), (0, 0.5), rtol=1e-3)


def test_a_solver_that_gives_up_is_not_a_singular_pencil():
    class Tired(Solver):
        def _solve(self, *_, **__):
            raise InversionError("lgmres failed to converge after 3 iterations")

    with pytest.raises(fdbt.NotConvergedError, match="own solver.*lgmres") as caught:
        IntervalFDBTReductor(sealed(random_system(0, 24), Tired()), (0, 0.5)).reduce(3)
    assert "singular" not in str(caught.value)


def test_a_time_stepper_with_a_sparse_solver():
    stepper = ImplicitEulerTimeStepper(20, solver=ScipySpSolveSolver())
    fom = gallery.heat_2d(400).with_(T=0.5, time_stepper=stepper)
    rom = fdbt.reduce_band(fom, (0, 200), rtol=1e-6).rom
    full = fom.output(input=[1.0, 1.0])
    assert rom.output(input=[1.0, 1.0]) == pytest.approx(full, abs=1e-3 * np.abs(full).max())
