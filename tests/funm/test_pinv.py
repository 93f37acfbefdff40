import numpy as np
import pytest
import scipy.sparse as sp
from scipy.linalg import pinvh

from asv_bench.benchmarks.problems import second_difference, tridiagonal, with_spectrum
from scipy_hss import HSSMatrix
from tests.helpers import (
    ROUNDING,
    assert_close,
    dimer,
    gaussian,
    grid_laplacian,
    path_laplacian,
    shuffled,
)


def low_rank():
    u = gaussian(np.random.default_rng(0), (700, 3), True)
    return (u * [1, -2, 1e-3]) @ u.conj().T


MATRICES = {
    "path": lambda: path_laplacian(700),
    "grid": lambda: grid_laplacian(25),
    "indefinite": lambda: dimer(701),
    "regular": lambda: second_difference(700, -1),
    "five components": lambda: shuffled(
        sp.block_diag([k * path_laplacian(90 + k) for k in range(1, 6)])
    ),
    "many components": lambda: sp.block_diag([path_laplacian(7)] * 120),
    "magnetic": lambda: tridiagonal(
        path_laplacian(600).diagonal(), np.exp(1j * np.arange(599))
    ),
    "low rank": low_rank,
    "dense laplacian": lambda: np.eye(600) - 1 / 600,
    "zero": lambda: sp.csr_array((700, 700)),
    "one row": lambda: np.zeros((1, 1)),
}


@pytest.mark.quick("1-five components", "1e-80-many components")
@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("scale", [1, 1e-80])
def test_pinv_matches_scipy(name, scale):
    a = scale * MATRICES[name]()
    P, a = np.linalg.pinv(HSSMatrix(a)), sp.csr_array(a).toarray()
    expected = pinvh(a, rtol=1e-11)
    floor = ROUNDING * np.linalg.norm(a, 2) * np.linalg.norm(expected, 2)
    assert P.is_hermitian
    assert_close(P, expected, 1e-10 + floor)
    assert_close(P, expected, P.info.error_estimate + floor)


@pytest.mark.quick("both")
@pytest.mark.parametrize(
    "cut",
    [
        {"rtol": 3e-4},
        {"atol": 0.02},
        {"atol": 1e-6, "rtol": 1e-6},
        {"atol": 20},
        {"rtol": 0},
    ],
    ids=["relative", "absolute", "both", "all", "none"],
)
def test_the_cut_is_scipys(cut):
    a = with_spectrum(np.r_[-np.geomspace(1e-7, 1, 30), np.linspace(1, 9, 670)])
    expected = pinvh(a.toarray(), **cut)
    assert_close(
        HSSMatrix(a).pinv(**cut),
        expected,
        1e-10 + ROUNDING * 9 * np.abs(expected).max() * 700,
    )


def test_the_default_cut_does_not_grow_with_n():
    n = 200_000
    P = HSSMatrix(path_laplacian(n)).pinv()
    assert P.rank <= 4
    assert P[0, 0] + P[-1, -1] - 2 * P[0, -1] == pytest.approx(
        n - 1, rel=P.info.error_estimate
    )


def test_the_default_cut_counts_the_inputs_own_precision():
    u = gaussian(np.random.default_rng(0), (300, 3))
    assert_close(
        HSSMatrix((u @ u.T).astype(np.float32)).pinv(), pinvh(u @ u.T, rtol=1e-9), 1e-6
    )


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="pinv needs a Hermitian"):
        HSSMatrix([[0, 1], [0, 0]]).pinv()
    with pytest.raises(ValueError, match="atol must not be negative"):
        HSSMatrix([[1]]).pinv(atol=-1)


@pytest.mark.parametrize("shift", [0.005, -0.003])
def test_a_dropped_eigenvalue_need_not_be_zero(shift):
    well = sp.diags_array(5**0.5 * (np.arange(300) == 150))
    a = (second_difference(300, 1 + shift) - well).toarray()
    F = HSSMatrix(a, leaf_size=32).pinv(atol=0.01)
    assert F.info.method == "elimination"
    assert_close(F, pinvh(a, atol=0.01), 1e-13)


def graded(n):
    d = 10 ** np.random.default_rng(0).uniform(-5, 5, n)
    return np.outer(d, d) * (second_difference(n, 1).toarray() + 1e-3)


def curvature_penalty(n):
    d = sp.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(n - 2, n))
    return d.T @ d


@pytest.mark.quick("graded-100")
@pytest.mark.parametrize(
    "make, n", [(graded, 100), (graded, 500), (curvature_penalty, 10_000)]
)
def test_a_cut_without_a_gap_gets_advice_that_works(make, n):
    A = HSSMatrix(a := make(n))
    with pytest.raises(ValueError, match="larger rtol") as caught:
        A.pinv()
    rtol = float(str(caught.value).split()[-1].rstrip("."))
    P, x = A.pinv(rtol=rtol), np.cos(np.arange(n))
    assert_close(a @ (P @ (a @ x)), a @ x, 1e-3)
    if n < 1000:
        assert_close(P, pinvh(a, rtol=rtol), ROUNDING / rtol)


def test_with_nothing_to_drop_pinv_is_as_accurate_as_inv():
    a = second_difference(700, 1).toarray()
    a[[0, -1], [0, -1]] = 1e12
    P = HSSMatrix(sp.csr_array(a)).pinv()
    assert_close(P, np.linalg.inv(a), 1e-12)
    assert P.info.error_estimate < 1e-10
