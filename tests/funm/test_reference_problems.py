"""The paper's tables, LAPACK's hard cases, and a million rows."""

from pathlib import Path

import numpy as np
import pytest
from numpy.linalg import LinAlgError
from scipy.io import mmread
from scipy.linalg import eigh_tridiagonal, toeplitz

from asv_bench.benchmarks import problems
from scipy_hss import HSSMatrix
from tests.helpers import ROUNDING, assert_close, assert_promise

N = 1024
# Matrix Market files that are not ours to ship. Their tests are skipped without them.
DATA = Path(__file__).parents[3] / "shared" / "data"
FUNCTIONS = {
    "inv": np.reciprocal,
    "expm": np.exp,
    "sqrtm_inv": lambda x: x**-0.5,
    "sign": np.sign,
}


@pytest.mark.parametrize(
    "method, make, arguments",
    [
        ("inv", problems.laplacian, ()),
        *[("expm", problems.even_spectrum, (a,)) for a in (0, 2, 4, 6, 8)],
        ("expm", lambda n: -problems.laplacian(n), ()),
        ("sqrtm_inv", problems.gmrf, ()),
        ("sqrtm_inv", problems.laplacian, ()),
        *[("sign", problems.gapped_spectrum, (a,)) for a in (-1, -3, -5, -7, -9)],
    ],
)
def test_the_papers_sparse_problems(method, make, arguments):
    a = make(N, *arguments)
    assert_promise(getattr(HSSMatrix(a), method)(), a, FUNCTIONS[method])


def test_the_papers_fractional_problem():
    column = problems.fractional_column(N)
    A = HSSMatrix.from_toeplitz(column)
    assert_close(A, toeplitz(column), 1e-12)
    assert_promise(A.inv(), A, np.reciprocal)


@pytest.mark.slow
def test_the_sign_function_in_the_papers_narrowest_gap():
    a = problems.gapped_spectrum(4096, -9)
    w, v = eigh_tridiagonal(a.diagonal(), a.diagonal(1))
    assert_close(HSSMatrix(a).sign(), (v * np.sign(w)) @ v.T, 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["minnesota", "T_W21_g_1e-14", "T_bcsstkm10_2", "T_nasa2146", "T_zenios"]
)
def test_real_matrices(name):
    if not (path := DATA / f"{name}.mtx").exists():
        pytest.skip(f"{path.name} is not here")
    a = mmread(path)
    A, eig = HSSMatrix(a), np.linalg.eigh(a.toarray())
    w = eig[0]
    t = 1.0 if w[-1] < 700 else 100 / w[-1]
    assert_promise(A.expm(t), a, lambda x: np.exp(t * x), eig=eig)
    if np.abs(w).min() < ROUNDING * np.abs(w).max():
        for call in A.inv, A.sign:
            with pytest.raises(LinAlgError):
                call()
        return
    for method in ["inv", "sign"] + ["sqrtm_inv"] * bool(w[0] > 0):
        assert_promise(getattr(A, method)(), a, FUNCTIONS[method], eig=eig)


@pytest.mark.slow
def test_a_million_rows_match_the_sine_transform():
    n, shift = 2**20, 1e-3
    A = HSSMatrix(problems.second_difference(n, shift))
    w = problems.second_difference_eigenvalues(n) + shift
    # The smooth vector lies where both functions are largest.
    x = np.column_stack([np.random.default_rng(0).standard_normal(n), np.ones(n)])
    for F, values in [(A.sqrtm_inv, w**-0.5), (lambda: A.expm(-100), np.exp(-100 * w))]:
        expected = problems.sine_apply(values, x)
        assert_close(F() @ x, expected, 1e-10, values.max() * np.sqrt(n))
