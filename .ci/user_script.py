"""A user's script, in which mypy and pyright must know every type.

A line that is marked to be ignored must be an error: both complain if it is not.
"""
# pyright: reportUnnecessaryTypeIgnoreComment=error

import io
from typing import Any, assert_type

import numpy as np
from numpy.typing import NDArray

import scipy_hss
from scipy_hss import DaskHSSMatrix, Generators, HSSMatrix, Info

Array = NDArray[Any]
n = 50
x: NDArray[np.float64] = np.linspace(1.0, 2.0, n, dtype=np.float64)
a = np.diag(x) + 0.01

A = HSSMatrix(a, tol=1e-12, leaf_size=16)
assert_type(A, HSSMatrix)
sparse = A.tosparse(0.1)
assert_type(HSSMatrix.from_dense(a), HSSMatrix)
assert_type(HSSMatrix.from_banded(x[None]), HSSMatrix)
assert_type(HSSMatrix.from_sparse(sparse), HSSMatrix)
assert_type(HSSMatrix.from_kernel(np.minimum.outer, x, noise=0.1), HSSMatrix)
assert_type(HSSMatrix.from_toeplitz(x), HSSMatrix)
assert_type(HSSMatrix.from_operator(A), HSSMatrix)
assert_type(HSSMatrix.from_generators(A.generators()), HSSMatrix)

assert_type(A.inv(), HSSMatrix)
assert_type(A.pinv(rtol=1e-8), HSSMatrix)
assert_type(A.expm(-1.0, tol=1e-8), HSSMatrix)
assert_type(A.expm([1.0, 2.0]), list[HSSMatrix])
assert_type(A.sqrtm(), HSSMatrix)
assert_type(A.sqrtm_inv(workers=1), HSSMatrix)
assert_type(A.logm(), HSSMatrix)
assert_type(A.fractional_power(0.3), HSSMatrix)
assert_type(A.sign(), HSSMatrix)
assert_type(A.funm(np.exp), HSSMatrix)
assert_type(A.funm(lambda t: t**2, max_rank=99), HSSMatrix)
assert_type(A.funm([np.sin, np.cos]), list[HSSMatrix])
assert_type(A.funm_diagonal(np.exp), Array)
assert_type(A.funm_diagonal([np.exp]), list[Array])
A.funm_operator(np.exp).matvec(A.funm_pattern(np.exp).diagonal())
assert_type(A.funm_trace(np.exp), np.inexact)

assert_type(A.solve(x), Array)
assert_type(A.solve(A), HSSMatrix)
assert_type(A.slogdet().logabsdet, np.float64)
assert_type(A.inertia(), tuple[int, int, int])
assert_type(A.symmetric_factor(), HSSMatrix)
assert_type(A.eigvalsh(subset_by_index=(0, 2)), Array)
assert_type(A.eigh().eigenvectors, Array)

assert_type(A + A, HSSMatrix)
assert_type(A - A, HSSMatrix)
assert_type(A @ A, HSSMatrix)
assert_type(A @ x, Array)
assert_type(A * 2, HSSMatrix)
assert_type(-A / 2, HSSMatrix)
assert_type(A**2, HSSMatrix)
assert_type(A.T.H.conj().copy(), HSSMatrix)
assert_type(A.dot(x), Array)
assert_type(A.multiply(A), HSSMatrix)
assert_type(A.add_diagonal(1.0), HSSMatrix)
assert_type(A.add_low_rank(x), HSSMatrix)
assert_type(A.compress(1e-6), HSSMatrix)

assert_type(A.toarray(), Array)
assert_type(A.diagonal(), Array)
assert_type(A.trace(), np.inexact)
assert_type(A.generators(), Generators)
assert_type(A.info, Info)
assert_type(A.rank, int)
assert_type(A.shape, tuple[int, int])

assert_type(scipy_hss.block_diag(A, A), HSSMatrix)
assert_type(scipy_hss.solve_sylvester(A, A, A), HSSMatrix)
assert_type(scipy_hss.solve_continuous_lyapunov(A, A), HSSMatrix)
scipy_hss.save_npz(file := io.BytesIO(), A)
assert_type(scipy_hss.load_npz(io.BytesIO(file.getvalue())), HSSMatrix)


def on_a_cluster() -> None:
    """This is only checked, as Dask need not be installed."""
    D = DaskHSSMatrix.from_hss(A)
    assert_type(D.add_diagonal(1.0).expm(-1.0), DaskHSSMatrix)
    assert_type(D.funm([np.sin, np.cos]), list[DaskHSSMatrix])
    assert_type(D.compute(), HSSMatrix)


def mistakes() -> None:
    A.sqrtm(tolerance=1e-6)  # type: ignore[call-arg]
    A.funm(np.exp, tol="small")  # type: ignore[call-overload]
    HSSMatrix(a, 1e-6)  # type: ignore[misc, call-arg, unused-ignore]
