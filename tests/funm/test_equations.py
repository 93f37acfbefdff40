"""Sylvester and Lyapunov equations by ADI, against scipy.linalg."""

from unittest import mock

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import LinAlgError

from asv_bench.benchmarks.problems import random_diffusion, second_difference
from scipy_hss import HSSMatrix, solve_continuous_lyapunov, solve_sylvester
from scipy_hss._funm import sylvester
from scipy_hss._runtime import tuning
from scipy_hss._telescope import budget
from tests.funm import nonnormal
from tests.helpers import ROUNDING, assert_close, dense, matrices, norm, shuffled

N = 150
EYE, X = sp.eye_array(N), np.linspace(0, 1, N)
LAPLACIAN, SMOOTH = second_difference(N), np.log(1 + np.abs(X[:, None] - X))
full_size = pytest.mark.full_size


@pytest.fixture(autouse=True)
def by_adi(monkeypatch):
    """Small matrices stand for large ones."""
    monkeypatch.setattr(tuning, "LARGEST_DENSE", 0)


def assert_solves(result, a, b, q, tol=1e-10, condition=1e4):
    # SciPy's solver needs one type for all three.
    dtype = np.result_type(*(x.dtype for x in (a, b, q)))
    expected = sl.solve_sylvester(*(dense(x).astype(dtype) for x in (a, b, q)))
    assert result.dtype == dtype
    floor = ROUNDING * condition
    assert_close(result, expected, min(tol, result.info.error_estimate) + floor)


@pytest.mark.quick("imaginary")
@pytest.mark.parametrize(
    ("a", "b", "q"),
    [
        (LAPLACIAN, random_diffusion(N), SMOOTH),
        (-LAPLACIAN - 3 * EYE, 2.9 * EYE - LAPLACIAN, np.outer(X, X**2)),
        (1j * LAPLACIAN, 1j * (LAPLACIAN + EYE), EYE),
        pytest.param(
            nonnormal.convection(N, 0.1),
            nonnormal.convection(N, 2),
            SMOOTH,
            marks=full_size,
        ),
        pytest.param(
            shuffled(LAPLACIAN),
            HSSMatrix(shuffled(LAPLACIAN), leaf_size=20),
            EYE,
            marks=full_size,
        ),
        pytest.param(
            1e-100 * LAPLACIAN, 1e-90 * LAPLACIAN, 1e100 * SMOOTH, marks=full_size
        ),
        pytest.param(LAPLACIAN, 0 * EYE, 1j * SMOOTH, marks=full_size),
    ],
    ids=[
        "diffusion",
        "shifted",
        "imaginary",
        "convection",
        "shuffled",
        "scaled",
        "zero",
    ],
)
def test_sylvester(a, b, q):
    assert_solves(solve_sylvester(a, b, q), a, b, q)


@pytest.mark.quick("laplacian-0.0001")
@pytest.mark.parametrize(
    "tol",
    [1e-4, pytest.param(1e-10, marks=full_size), pytest.param(1e-15, marks=full_size)],
)
@pytest.mark.parametrize(
    "a",
    [LAPLACIAN, nonnormal.queue(N) - 0.01 * EYE, nonnormal.absorbing(N) - 0.5 * EYE],
    ids=["laplacian", "queue", "absorbing"],
)
def test_lyapunov(a, tol):
    result = solve_continuous_lyapunov(a, SMOOTH, tol=tol)
    assert result.is_hermitian
    assert_solves(result, a, a.conj().T, HSSMatrix(SMOOTH), tol)


@settings(max_examples=max(settings().max_examples // 5, 1))
@given(
    st.integers(1, 70).flatmap(
        lambda n: st.tuples(*[matrices(n, None, (None, 8, 21))] * 3)
    )
)
def test_any_trees_and_orders(pairs):
    A, B = (M.add_diagonal(2 * norm(m) + 1e-3) for M, m in pairs[:2])
    Q = pairs[2][0]
    assert_solves(solve_sylvester(A, B, Q), A, B, Q)


def test_truncations_that_prove_too_rough_are_done_again(monkeypatch):
    monkeypatch.setattr(budget, "ADI_SHARE", 1e6)
    a, q = LAPLACIAN + EYE, HSSMatrix(SMOOTH, leaf_size=32)
    with mock.patch.object(sylvester, "_iterate", wraps=sylvester._iterate) as iterate:
        assert_solves(solve_sylvester(a, a, q), a, a, q, condition=5)
    assert iterate.call_count == 2


def test_no_right_hand_side_has_no_solution_but_zero():
    assert not solve_continuous_lyapunov(LAPLACIAN + EYE, 0 * EYE).toarray().any()


@pytest.mark.parametrize(
    ("a", "b"),
    [
        (LAPLACIAN, -LAPLACIAN),
        (LAPLACIAN, LAPLACIAN - EYE),
        (nonnormal.queue(N), nonnormal.queue(N).T),
        (nonnormal.ladder(N), nonnormal.ladder(N)),
        (nonnormal.jordan(N, 1.5), -nonnormal.convection(N, 0.01) - 2 * EYE),
    ],
)
def test_spectra_that_are_not_separated_are_refused(a, b):
    with pytest.raises(LinAlgError, match="not separated"):
        solve_sylvester(a, b, EYE)


def test_bad_input():
    with pytest.raises(ValueError, match=r"q must have shape \(150, 150\)"):
        solve_sylvester(LAPLACIAN, LAPLACIAN, X)
    with pytest.raises(ValueError, match="max_rank=3"):
        solve_continuous_lyapunov(LAPLACIAN + EYE, SMOOTH, max_rank=3)
    with pytest.raises(TypeError, match=r"^solve_sylvester\(\) got .* 'M'"):
        solve_sylvester(EYE, EYE, EYE, M=EYE)
