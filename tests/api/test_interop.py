"""An HSSMatrix in the hands of NumPy, SciPy and pydata sparse."""

import operator
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import scipy.sparse as sp
import scipy.sparse.linalg as spla
import sparse
from hypothesis import given

from asv_bench.benchmarks.problems import random_diffusion
from scipy_hss import HSSMatrix
from tests.helpers import ROUNDING, assert_close, matrices, norm, shuffled

N = 300
SPD = shuffled(random_diffusion(N) + sp.diags_array(np.linspace(0.1, 9, N)))
GENERAL = SPD + 0.3j * sp.triu(SPD, 1)
B = np.random.default_rng(0).standard_normal(N)


@pytest.mark.parametrize(
    "solver, a",
    [(spla.cg, SPD), (spla.minres, SPD), (spla.gmres, GENERAL), (spla.bicg, GENERAL)],
)
def test_krylov_solvers(solver, a):
    x, failed = solver(HSSMatrix(a), B, rtol=1e-12)
    assert not failed
    assert_close(a @ x, B, 1e-9)
    steps = []
    kind = {"callback_type": "pr_norm"} if solver is spla.gmres else {}
    x, failed = solver(
        a, B, M=HSSMatrix(a).inv(), rtol=1e-10, callback=steps.append, **kind
    )
    assert not failed and len(steps) <= 2


def test_least_squares_and_singular_values():
    A = HSSMatrix(GENERAL)
    assert_close(GENERAL @ spla.lsqr(A, B, atol=1e-13, btol=1e-13)[0], B, 1e-9)
    values = spla.svds(A, k=3, return_singular_vectors=False)
    assert np.allclose(np.sort(values), np.linalg.svdvals(GENERAL.toarray())[2::-1])


def test_eigensolvers():
    A, w = HSSMatrix(SPD), np.linalg.eigvalsh(SPD.toarray())
    assert np.allclose(spla.eigsh(A, k=3, which="LA")[0], w[-3:])
    assert np.allclose(spla.eigsh(A, k=3, sigma=0, OPinv=A.inv())[0], w[:3])
    start = np.random.default_rng(0).standard_normal((N, 2))
    found = spla.lobpcg(A, start, M=A.inv(), largest=False, maxiter=300, tol=1e-6)[0]
    assert np.allclose(found, w[:2])


def test_actions_of_the_exponential():
    A = -HSSMatrix(SPD)
    expected = spla.expm_multiply(-SPD, B)
    assert_close(spla.expm_multiply(A, B, traceA=A.trace()), expected, 1e-12)
    if hasattr(spla, "funm_multiply_krylov"):
        from scipy.linalg import expm

        assert_close(spla.funm_multiply_krylov(expm, A, B, rtol=1e-10), expected, 1e-8)


@pytest.mark.slow
def test_operands_of_every_kind_on_either_side():
    A, a = HSSMatrix(GENERAL), GENERAL.toarray()
    b = sp.csr_array(sp.eye_array(N, k=1))
    dense, coo, lazy = b.toarray(), sparse.COO(b.tocoo()), spla.aslinearoperator(b)
    for kind, result, expected in [
        (np.ndarray, A @ dense, a @ dense),
        (np.ndarray, dense @ A, dense @ a),
        (np.ndarray, dense - A, dense - a),
        (np.ndarray, A @ b, a @ dense),
        (np.ndarray, b @ A, dense @ a),
        (np.ndarray, sp.csr_matrix(b) @ A, dense @ a),
        (np.ndarray, A @ coo, a @ dense),
        (np.ndarray, A * B, a @ B),
        (HSSMatrix, b + A, a + dense),
        (HSSMatrix, sp.csr_matrix(b) - A, dense - a),
        (HSSMatrix, coo + A, a + dense),
        (HSSMatrix, A - coo, a - dense),
        (HSSMatrix, np.float64(2) * A, 2 * a),
        (HSSMatrix, A * A, a @ a),
    ]:
        assert type(result) is kind
        assert_close(result, expected, 1e-12)
    for result, expected in [
        (A - lazy, a - dense),
        (A @ lazy, a @ dense),
        (lazy @ A, dense @ a),
    ]:
        assert isinstance(result, spla.LinearOperator) and not isinstance(
            result, HSSMatrix
        )
        assert_close(result @ B, expected @ B, ROUNDING)


def test_vectors_blocks_and_batches_keep_numpys_shapes():
    A, a = HSSMatrix(GENERAL), GENERAL.toarray()
    batch = np.random.default_rng(0).standard_normal((2, N, 3))
    for x in B, B[:, None], B[:, None][:, :0], batch:
        assert np.allclose(A @ x, a @ x) and (A @ x).shape == (a @ x).shape
        assert np.allclose(np.dot(A, x), np.dot(a, x))
        assert np.allclose(np.linalg.solve(A, x), np.linalg.solve(a, x))
    assert np.allclose(batch.mT @ A, batch.mT @ a)
    assert np.allclose(A.matvec(B), a @ B) and np.allclose(A.rmatvec(B), B @ a.conj())
    with pytest.raises(ValueError, match=f"needs {N} rows"):
        A @ B[1:]


@given(matrices())
def test_numpy_functions_give_numpys_results(pair):
    A, a = pair
    x = np.ones(len(a))
    for function in [
        np.trace,
        np.diag,
        np.diagonal,
        np.linalg.trace,
        np.linalg.diagonal,
        np.linalg.norm,
        np.linalg.matrix_norm,
        np.shape,
        np.ndim,
        np.iscomplexobj,
        lambda a: np.linalg.norm(a, 2),
        lambda a: np.linalg.matrix_norm(a, keepdims=True),
        lambda a: np.diagonal(a, 1, 1, 0),
        lambda a: np.trace(a, offset=-1),
        lambda a: np.transpose(a) @ x,
        lambda a: np.linalg.matmul(a, x),
        lambda a: np.dot(x, a),
        lambda a: np.dot(2, a) @ x,
    ]:
        got, expected = function(A), function(a)
        assert type(got) is type(expected) and np.shape(got) == np.shape(expected)
        assert np.allclose(got, expected, 0, ROUNDING * len(a) * norm(a))


def test_numpy_linear_algebra():
    a = SPD.toarray()[:40, :40]
    A = HSSMatrix(a, leaf_size=8)
    assert_close(np.linalg.inv(A), np.linalg.inv(a), 1e-12)
    assert np.linalg.det(A) == pytest.approx(np.linalg.det(a), rel=1e-12)
    assert np.linalg.slogdet(A).logabsdet == pytest.approx(
        np.linalg.slogdet(a)[1], rel=1e-12
    )


@pytest.mark.parametrize(
    "call, message",
    [
        (np.exp, r"A\.expm\(\)"),
        (np.sin, r"A\.funm\(np\.sin\)"),
        (np.sum, "toarray"),
        (np.linalg.eigh, "toarray"),
        (lambda A: np.linalg.norm(A, 1), "ord"),
        (lambda A: np.multiply(A, A), "A @ B"),
        (lambda A: np.linalg.solve(np.eye(3), A), "inv"),
        (list, "not iterable"),
    ],
)
def test_nothing_densifies_unasked(call, message):
    with pytest.raises(TypeError, match=message):
        call(HSSMatrix(np.eye(3)))


@pytest.mark.slow
def test_import_loads_neither_numba_nor_matplotlib():
    program = "import sys, scipy_hss; print({'numba', 'matplotlib'} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"
    )


SMALL = np.array([[1.0, 2], [3, 4]])


def test_pandas_objects_are_operands_as_arrays_are():
    A, frame, series = (
        HSSMatrix(SMALL),
        pd.DataFrame([[0.0, 1], [5, 7]]),
        pd.Series([1.0, 3]),
    )
    for operation in operator.add, operator.sub, operator.matmul:
        assert np.array_equal(operation(A, frame), operation(SMALL, frame.to_numpy()))
        assert np.array_equal(operation(frame, A), operation(frame.to_numpy(), SMALL))
    assert np.array_equal(series @ A, series.to_numpy() @ SMALL)
    assert not hasattr(A, "__array__")
    with pytest.raises(TypeError, match=r"to_numpy\(\) @ A"):
        pd.Series(np.ones(5000)) @ HSSMatrix(sp.eye_array(5000))
    assert np.allclose(A.solve(frame), np.linalg.solve(SMALL, frame))


def test_numpys_corner_cases():
    A = HSSMatrix(SMALL)
    for call in (
        lambda a: np.shape(a=a),
        lambda a: np.diag(a, np.uint8(1)),
        lambda a: np.diagonal(a, np.uint8(1), 1, 0),
        lambda a: np.linalg.norm(a, "f"),
        lambda a: np.linalg.norm(a, 2, (-1, 0)),
        lambda a: a.copy() @ [1, 2],
        lambda a: np.copy(a) @ [1, 2],
    ):
        assert np.allclose(call(A), call(SMALL))
    for axis in (3, 7), (0, 0):
        with pytest.raises(ValueError):
            np.linalg.norm(A, axis=axis)


def test_a_star_is_the_matrix_product_and_multiply_is_not():
    A, x = HSSMatrix(SMALL), np.array([[1.0, 5], [0, 2]])
    assert np.array_equal(x * A, x * spla.aslinearoperator(SMALL))
    assert np.array_equal(operator.mul(x, A), x * A)
    times = np.multiply
    for call in (
        lambda: np.multiply(x, A),
        lambda: times(x, A),
        lambda: partial(times, x)(A),
        lambda: 2 * next(map(times, [x], [A])),
    ):
        for _ in range(2):
            assert hasattr(A, "__array_ufunc__")
            with pytest.raises(TypeError, match="elementwise"):
                call()


def test_pandas_does_not_take_the_matrix_for_a_function_of_the_frame():
    frame = pd.DataFrame([[0.0, 1], [5, 7]])
    for method in frame.where, frame.mask:
        with pytest.raises(TypeError, match="pandas"):
            method(frame > 2, HSSMatrix(SMALL))


@pytest.mark.parametrize("dtype", [float, "Float64"])
@pytest.mark.parametrize("name", ["add", "sub", "mul", "radd", "rsub", "rmul"])
def test_pandas_methods_do_not_transpose_the_matrix(name, dtype):
    with pytest.raises(TypeError):
        getattr(pd.DataFrame([[0, 1], [5, 7]], dtype=dtype), name)(HSSMatrix(SMALL))


@pytest.mark.parametrize(
    "name, advice",
    [("expm", r"A\.expm"), ("sqrtm", r"A\.sqrtm"), ("norm", r"np\.linalg\.norm")],
)
def test_dense_scipy_routines_get_advice_that_fits(name, advice):
    with pytest.raises((TypeError, ValueError)) as caught:
        getattr(scipy.linalg, name)(HSSMatrix(SMALL))
    # Some releases of SciPy refuse the matrix themselves.
    assert caught.type is ValueError or caught.match(advice)
