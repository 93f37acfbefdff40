"""The paper's tables, LAPACK's hard cases, and a million rows."""

import io
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.io import mmread, mmwrite
from scipy.linalg import eigh_tridiagonal, toeplitz
from scipy.spatial import KDTree

from asv_bench.benchmarks import problems
from scipy_hss import HSSMatrix
from tests.helpers import ROUNDING, assert_close, assert_promise, outcome

N = 1024
# Matrix Market files that are not ours to ship. Their tests are skipped without them.
DATA = Path(__file__).parents[3] / "shared" / "data"
FUNCTIONS = {
    "inv": np.reciprocal,
    "expm": np.exp,
    "sqrtm_inv": lambda x: x**-0.5,
    "sign": np.sign,
}


@pytest.mark.quick("sqrtm_inv-gmrf")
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


@pytest.mark.full_size
def test_the_sign_function_in_the_papers_narrowest_gap():
    a = problems.gapped_spectrum(4096, -9)
    w, v = eigh_tridiagonal(a.diagonal(), a.diagonal(1))
    assert_close(HSSMatrix(a).sign(), (v * np.sign(w)) @ v.T, 1e-6)


def assert_matches_lapack(a):
    """Check functions in the norm, and the solvers after scaling."""
    A, a = HSSMatrix(a), a.toarray()
    w, _ = eig = np.linalg.eigh(a)
    t = 1.0 if w[-1] < 700 else 100 / w[-1]
    check = partial(assert_promise, eig=eig, any_route=len(a) < 1000)
    check(A.expm(t), a, lambda x: np.exp(t * x))
    if np.abs(w).min() > ROUNDING * np.abs(w).max():
        for method in ["inv", "sign"] + ["sqrtm_inv"] * bool(w[0] > 0):
            check(getattr(A, method)(), a, FUNCTIONS[method])

    d = np.ones(len(a))
    for _ in range(30):
        peaks = d * (np.abs(a) * d).max(axis=1)
        d /= np.sqrt(np.where(peaks, peaks, 1))
    even, b = a * np.outer(d, d), np.cos(np.arange(len(a)))
    w = np.linalg.eigvalsh(even)
    if np.abs(w).min() < ROUNDING * np.abs(w).max():
        for call in A.inv, A.sign, lambda: A.solve(b):
            with pytest.raises(LinAlgError):
                call()
        assert outcome(A.slogdet) in (None, (0, -np.inf))
        return
    tol = ROUNDING * np.abs(w).max() / np.abs(w).min()
    assert_close(A.solve(b / d) / d, np.linalg.solve(even, b), tol)
    sign, log = np.linalg.slogdet(even)
    assert A.slogdet() == pytest.approx(
        (sign, log - 2 * np.log(d).sum()), abs=len(a) * tol
    )
    assert A.inertia() == (np.sum(w < 0), 0, np.sum(w > 0))


@pytest.mark.full_size
@pytest.mark.parametrize(
    "name",
    [
        "minnesota",
        "power",
        "reorientation_1",
        "T_W21_g_1e-14",
        "T_bcsstkm10_2",
        "T_nasa2146",
        "T_zenios",
    ],
)
def test_real_matrices(name):
    if not (path := DATA / f"{name}.mtx").exists():
        pytest.skip(f"{path.name} is not here")
    assert_matches_lapack(mmread(path))


def optimal_control(rng):
    """A saddle point with a dense row, for the final time, and units 1e19 apart."""
    dynamics = (
        sp.eye_array(200, 400, k=200)
        + sp.eye_array(200, 400, k=1)
        - sp.eye_array(200, 400)
    )
    dynamics = sp.hstack([dynamics, rng.random((200, 1))])
    cost = sp.diags_array(10.0 ** rng.uniform(-4, 9, 401))
    a, d = (
        sp.block_array([[cost, dynamics.T], [dynamics, None]]),
        sp.diags_array(10.0 ** rng.uniform(-3, 0, 601)),
    )
    return d @ a @ d


def network(rng):
    """A planar graph with dead ends, some of which are twins and make it singular."""
    pairs = KDTree(rng.random((700, 2))).query_pairs(0.04, output_type="ndarray")
    half = sp.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (700, 700))
    return half + half.T


def glued_wilkinson(rng):
    glue = np.where(np.arange(1, 630) % 21, 1, 1e-14)
    return problems.tridiagonal(np.abs(np.arange(630) % 21 - 10.0), glue)


@pytest.mark.quick("glued_wilkinson")
@pytest.mark.parametrize("make", [optimal_control, network, glued_wilkinson])
def test_generated_twins_of_the_real_matrices(make):
    file = io.BytesIO()
    mmwrite(file, sp.coo_array(make(np.random.default_rng(0))))
    assert_matches_lapack(mmread(io.BytesIO(file.getvalue())))


@pytest.mark.full_size
def test_a_million_rows_match_the_sine_transform():
    n, shift = 2**20, 1e-3
    A = HSSMatrix(problems.second_difference(n, shift))
    w = problems.second_difference_eigenvalues(n) + shift
    # The smooth vector lies where both functions are largest.
    x = np.column_stack([np.random.default_rng(0).standard_normal(n), np.ones(n)])
    for F, values in [(A.sqrtm_inv, w**-0.5), (lambda: A.expm(-100), np.exp(-100 * w))]:
        expected = problems.sine_apply(values, x)
        assert_close(F() @ x, expected, 1e-10, values.max() * np.sqrt(n))
