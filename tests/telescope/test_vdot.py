"""np.vdot(A, B) is the dense one, up to rounding beside the terms of the sum."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
import sparse
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.linalg import aslinearoperator

from asv_bench.benchmarks.problems import (
    NOISE,
    kernel_points,
    matern32,
    second_difference,
    squared_exponential,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from scipy_hss._runtime import tuning
from tests.helpers import (
    ROUNDING,
    dense,
    gaussian,
    grid_laplacian,
    matrices,
    outcome,
    shuffled,
    waiting,
)
from tests.strategies import HERMITIAN, NONNORMAL, generators, structured, wrapped

# What is promised if one matrix must be sampled on the other's tree.
SAMPLED = 1e-10


def as_if_large():
    return mock.patch.object(tuning, "LARGEST_DENSE", 0)


def assert_vdot(A, B, tol=ROUNDING):
    a, b = dense(A), dense(B)
    truth, size = np.vdot(a, b), np.vdot(np.abs(a), np.abs(b))
    for found in np.vdot(A, B), np.vdot(B, A).conjugate():
        assert type(found) is type(truth)
        assert abs(found - truth) <= tol * size


def kernel(n, leaf_size, length=30):
    x = np.arange(n)
    return HSSMatrix(np.exp(-np.abs(x[:, None] - x) / length), leaf_size=leaf_size)


@given(st.data(), st.integers(1, 200))
def test_any_two_trees_orders_and_types(data, n):
    (A, _), (B, b) = data.draw(matrices(n)), data.draw(matrices(n))
    for other in B, b, sp.coo_array(np.triu(b)):
        assert_vdot(A, other)
    with as_if_large():
        assert_vdot(A, B, SAMPLED)


@given(generators())
def test_structured_matrices_in_any_units_and_with_penalties(rng):
    n = int(rng.integers(30, 200))

    def draw():
        A = wrapped(structured(rng, HERMITIAN + NONNORMAL, n), rng)
        for shape in (n, 1), (n,):
            if rng.random() < 0.5:
                A = A.multiply(10.0 ** rng.uniform(-6, 6, shape))
        return A.add_diagonal(rng.choice([0, 1e20]) * (rng.random(n) < 0.02))

    A, B = draw(), draw()
    assert_vdot(A, B)
    with as_if_large():
        outcome(lambda: assert_vdot(A, B, SAMPLED))  # It may warn, but not be wrong.


@pytest.mark.parametrize(("leaf_size", "tol"), [(32, ROUNDING), (21, SAMPLED)])
def test_opposite_units_cancel(leaf_size, tol):
    rng, n = np.random.default_rng(0), 300
    rows, columns = 10.0 ** rng.uniform(-8, 8, (2, n))
    A = kernel(n, 16).add_low_rank(*gaussian(rng, (2, n, 2), True))
    B = kernel(n, leaf_size, 5).multiply(1 / rows[:, None]).multiply(1 / columns)
    with as_if_large():
        assert_vdot(A.multiply(rows[:, None]).multiply(columns), B, tol)


@pytest.mark.parametrize(("leaf_size", "tol"), [(32, ROUNDING), (21, SAMPLED)])
def test_a_penalty_meets_its_inverse(leaf_size, tol):
    d = np.where(np.arange(300) % 100, 1, 1e25)
    inverse = kernel(300, 16).add_diagonal(d).inv()
    with as_if_large():
        found = np.vdot(inverse, kernel(300, leaf_size).add_diagonal(d))
        assert_vdot(inverse, kernel(300, leaf_size).add_diagonal(d), tol)
    assert found == pytest.approx(300, rel=SAMPLED)


def test_a_mesh_needs_no_tree():
    a = shuffled(grid_laplacian(15))
    with waiting():
        A, B = HSSMatrix(a), HSSMatrix(1j * a @ sp.triu(a))
    others = B, a, kernel(225, 16)
    for other in others:
        np.vdot(A, other)
    for X in A._given, B._given:
        assert X.core.waits and "_arranged" not in vars(X)
    for other in others:
        assert_vdot(A, other)


def test_a_sparse_matrix_in_an_unrelated_order_is_exact_at_any_size():
    n = 5000
    a = second_difference(n, 1.0)
    F, b = HSSMatrix(a).inv(), shuffled(a + sp.eye_array(n, k=n - 1))
    entries = F[b.tocoo().coords]
    assert np.vdot(F, HSSMatrix(b)) == pytest.approx(entries @ b.data, rel=ROUNDING)
    assert np.vdot(F, a) == pytest.approx(n, rel=ROUNDING)


def test_other_operands():
    A, b = (1 + 2j) * kernel(40, 8), np.triu(np.arange(1600).reshape(40, 40), 30)
    truth = np.vdot(A.toarray(), b)
    for other in b.tolist(), b.ravel(), sp.dia_matrix(b), sparse.COO(b):
        assert np.vdot(A, other) == pytest.approx(truth, rel=ROUNDING)
    assert np.vdot(sparse.COO(b) + 1j, A) == pytest.approx(
        np.vdot(b + 1j, A.toarray()), rel=ROUNDING
    )
    assert np.vdot(A, sp.csr_array((40, 40))) == np.vdot(A, 0 * A**0) == 0
    for other in np.ones(40), 2.0, sp.eye_array(41), kernel(41, 8):
        with pytest.raises(ValueError, match="shapes .* must be equal"):
            np.vdot(A, other)
    with pytest.raises(ValueError, match="np.vdot must hold numbers"):
        np.vdot(A, aslinearoperator(b))


def test_sampling_warns_where_large_entries_meet_blurred_ones():
    upper = np.triu(kernel(300, 16).toarray())
    A = HSSMatrix(upper, leaf_size=16)
    B = HSSMatrix(upper.T + 1e9 * np.tri(300, k=-1), leaf_size=21)
    with as_if_large(), pytest.warns(AccuracyWarning, match="same leaf_size"):
        np.vdot(A, B)


def test_unrelated_orders_are_refused():
    x = np.linspace(0, 50, 600)
    A, B = (
        HSSMatrix.from_kernel(matern32, points)
        for points in (x, np.random.default_rng(0).permutation(x))
    )
    assert_vdot(A, B)
    with as_if_large(), pytest.raises(ValueError, match="neither's own order suits"):
        np.vdot(A, B)


@pytest.mark.parametrize("n", [500, pytest.param(100_000, marks=pytest.mark.full_size)])
def test_the_gradient_of_a_likelihood_is_that_of_central_differences(n):
    x = kernel_points(n)
    y = np.sin(x) + 0.2 * np.random.default_rng(1).standard_normal(n)

    def covariance(logs):
        variance, length, noise = np.exp(logs)
        K = variance * HSSMatrix.from_kernel(squared_exponential, x / length)
        return K, K.add_diagonal(noise)

    def cost(logs):
        _, C = covariance(logs)
        return y @ C.solve(y) + C.slogdet().logabsdet

    def slope(s, t):
        return (s[:, None] - t) ** 2 * squared_exponential(s, t)

    logs = np.log([1, 1, NOISE])
    K, C = covariance(logs)
    alpha, inverse = C.solve(y), C.inv()
    derivatives = K, HSSMatrix.from_kernel(slope, x), NOISE * sp.eye_array(n)
    # Of fourth order, a difference allows a step that the cost's rounding cannot spoil.
    h = 2e-3
    for D, step in zip(derivatives, h * np.eye(3), strict=True):
        trace, fit = np.vdot(inverse, D), alpha @ (D @ alpha)
        near, far = (cost(logs + k * step) - cost(logs - k * step) for k in (1, 2))
        difference = (8 * near - far) / (12 * h)
        assert abs(trace - fit - difference) <= 1e-7 * (abs(trace) + abs(fit))


def test_the_inverse_of_a_kernel_with_little_noise_gives_an_accurate_trace():
    x = np.random.default_rng(0).uniform(0, 1, (1500, 1))
    K = HSSMatrix.from_kernel(lambda s, t: np.exp(-((s - t.T) ** 2) / 0.02), x)
    w = np.linalg.eigvalsh(K.toarray())
    found = np.vdot(K.add_diagonal(1e-7).inv(), K)
    assert found == pytest.approx(np.sum(w / (w + 1e-7)), rel=1e-5)
