"""The accuracy promise, for many functions and many kinds of matrix."""

import cmath
import math
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.special import expit

from asv_bench.benchmarks.problems import (
    laplacian,
    random_band,
    random_diffusion,
    second_difference,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import assert_close, assert_promise, dimer, matrices, path_laplacian

# With leaves of the caller's choice, no matrix is diagonalized whole.
ON_A_TREE = matrices(hermitian=True, leaf_sizes=[1, 3, 8, 16, 21, 64])
TOLS = st.sampled_from([1e-3, 1e-7, 1e-10, 1e-13])


def inverse_root(x):
    return x**-0.5


@given(ON_A_TREE, TOLS, st.sampled_from([1, -30, 2j, 1 - 3j, 0]))
def test_expm_on_any_tree(pair, tol, t):
    A, a = pair
    F = A.expm(t, tol=tol)
    assert F.is_hermitian == (not np.imag(t))
    assert_promise(F, a, lambda x: np.exp(t * x), tol)


@given(ON_A_TREE, TOLS, st.sampled_from([1e-8, 1e-3, 10]))
def test_definite_functions_on_any_tree(pair, tol, least):
    A, a = pair
    shift = least - np.linalg.eigvalsh(a)[0]
    A = A.add_diagonal(shift)
    assert_promise(A.sqrtm_inv(tol=tol), A, inverse_root, tol)
    assert_promise(A.sqrtm(tol=tol), A, np.sqrt, tol)
    assert_promise(A.logm(tol=tol), A, np.log, tol)
    assert_promise(A.fractional_power(-1.7, tol=tol), A, lambda x: x**-1.7, tol)


@given(ON_A_TREE, TOLS)
def test_sign_and_steps_on_any_tree(pair, tol):
    A, a = pair
    assume(np.abs(np.linalg.eigvalsh(a)).min() > 1e-8)
    assert_promise(A.sign(tol=tol), a, np.sign, tol)
    assert_promise(A.fractional_power(3, tol=tol), a, lambda x: x**3, tol)
    assert_promise(A.funm(lambda x: x < 0, tol=tol), a, lambda x: 1.0 * (x < 0), tol)


@cache
def problem(name):
    a = {
        "diffusion": lambda: random_diffusion(700),
        "band": lambda: random_band(600, 5),
        "dimer": lambda: dimer(620),
    }[name]()
    return HSSMatrix(a, leaf_size=31), np.linalg.eigh(a.toarray())


FUNCTIONS = {
    "constant": lambda x: 0 * x + 3,
    "cube": lambda x: x**3,
    "degree 12": lambda x: (x - 1) ** 12,
    "cos 10x": lambda x: np.cos(10 * x),
    "kink": lambda x: np.abs(x - 1),
    "kink at the center": lambda x: np.maximum(x, 0) ** 2,
    "cusp": lambda x: np.abs(x - 0.77) ** 0.5,
    "fermi": lambda x: expit(-1e4 * (x - 1.1)),
    "narrow peak": lambda x: 1 + np.exp(-(((x - 1.2345) / 2e-3) ** 2)),
    "sinc": lambda x: np.sin(x) / x,
    "phi": lambda x: np.expm1(-50 * x**2) / x**2,
    "resolvent": lambda x: 1 / (x - 1 - 1e-3j),
    "step": lambda x: np.where(x < 0.9, x, -1.0),
}


@pytest.mark.quick(
    "kink-band", "fermi-diffusion", "narrow peak-dimer", "sinc-band", "step-dimer"
)
@pytest.mark.parametrize("matrix", ["diffusion", "band", "dimer"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_any_callable(matrix, name):
    A, eig = problem(matrix)
    f = FUNCTIONS[name]
    assert_promise(A.funm(f), A, f, eig=eig)


@pytest.mark.parametrize(
    "f",
    [
        np.sign,
        np.abs,
        lambda x: 1 / x,
        lambda x: np.log(np.abs(x)),
        lambda x: np.sqrt(x**2 - 0.1),
        lambda x: np.heaviside(x, 0.5),
    ],
)
def test_f_may_break_inside_a_gap(f):
    A, eig = problem("dimer")
    assert_promise(A.funm(f), A, f, eig=eig)


@pytest.mark.parametrize(
    "scalar, f",
    [
        (math.exp, np.exp),
        (math.log, np.log),
        (cmath.sqrt, np.sqrt),
        (lambda x: x if x > 1 else 1, lambda x: np.maximum(x, 1)),
        (lambda x: 2, lambda x: 0 * x + 2),
    ],
)
def test_functions_of_scalars_only(scalar, f):
    A, eig = problem("diffusion")
    assert_promise(A.funm(scalar), A, f, eig=eig)


@pytest.mark.slow
@pytest.mark.parametrize("leaf_size", [31, 999])
def test_f_may_raise_outside_the_spectrum(leaf_size):
    a = random_band(300, 2).toarray() + 5 * np.eye(300)
    w = np.linalg.eigvalsh(a)

    def f(x):
        if np.any((x < w[0] - 1e-6) | (x > w[-1] + 1e-6)):
            raise LookupError("outside the table")
        return np.cos(x)

    assert_promise(HSSMatrix(a, leaf_size=leaf_size).funm(f), a, np.cos)


def test_a_peak_that_only_the_sweep_meets_is_caught():
    a = sp.block_diag([second_difference(200), [[1.2345678]], second_difference(99)])

    def f(x):
        return 1 + np.exp(-(((x - 1.2345678) / 1e-8) ** 2))

    assert HSSMatrix(a, leaf_size=32).funm(f)[200, 200] == pytest.approx(2, abs=1e-6)


@pytest.mark.quick("csr_array-1e+100")
@pytest.mark.parametrize("scale", [1e-100, 1e100])
@pytest.mark.parametrize("source", [sp.csr_array, sp.csr_array.toarray])
def test_scale_does_not_matter(scale, source):
    a = scale * second_difference(300, shift=0.01)
    A, eig = HSSMatrix(source(a), leaf_size=32), np.linalg.eigh(a.toarray())
    assert_promise(A.sqrtm_inv(), a, inverse_root, eig=eig)
    assert_promise(A.logm(), a, np.log, eig=eig)
    assert_promise(A.fractional_power(2.5), a, lambda x: x**2.5, eig=eig)
    assert_promise(A.expm(-9 / scale), a, lambda x: np.exp(-9 / scale * x), eig=eig)
    assert_promise(
        A.funm(lambda x: np.cos(x / scale)), a, lambda x: np.cos(x / scale), eig=eig
    )
    B = A.add_diagonal(-scale)
    assert_promise(B.sign(), B, np.sign)


@pytest.mark.parametrize("shift", [-700, 700, 0])
def test_expm_is_accurate_relative_to_a_tiny_or_huge_result(shift):
    a = -1e3 * random_diffusion(400) + shift * sp.eye_array(400)
    assert_promise(HSSMatrix(a).expm(), a, np.exp)


def test_expm_may_underflow_to_zero():
    assert not HSSMatrix(-1e3 * laplacian(200)).expm().toarray().any()


def test_a_long_oscillation_is_exact_while_max_rank_allows():
    A = HSSMatrix(laplacian(300))
    assert_promise(A.expm(1j), A, lambda x: np.exp(1j * x), any_route=True)
    with pytest.raises(ValueError, match="max_rank"):
        HSSMatrix(laplacian(50_000)).expm(1j)


def test_ranks_that_will_be_too_high_are_refused_before_the_sweep():
    seen = []

    def f(x):
        seen.append(len(x))
        return np.exp(100j * x)

    A = HSSMatrix(second_difference(2**18))
    with pytest.raises(ValueError, match="max_rank=200.*shorter time"):
        A.funm(f, max_rank=200)
    assert sum(seen) < 2**18


def test_a_noisy_function_is_as_accurate_as_it_allows_and_says_so():
    A = HSSMatrix(second_difference(5000))
    with pytest.warns(AccuracyWarning, match="noisy"):
        F = A.funm(lambda x: np.cos(x).astype(np.float32))
    x = np.ones(5000)
    assert_close(F @ x, A.funm(np.cos) @ x, F.info.error_estimate)


@pytest.mark.quick("toarray")
@pytest.mark.parametrize("source", [sp.csr_array, sp.csr_array.toarray])
def test_semidefinite_roots_are_fully_accurate(source):
    a = path_laplacian(500)
    w, v = np.linalg.eigh(a.toarray())
    w[0] = 0
    A = HSSMatrix(source(a), leaf_size=32)
    for F, p in [
        (A.sqrtm(), 0.5),
        (A.fractional_power(0.3), 0.3),
        (A.funm(math.sqrt), 0.5),
    ]:
        assert_close(F, (v * w**p) @ v.T, 1e-10)


def test_a_small_matrix_is_diagonalized_whole_unless_its_leaves_were_chosen():
    a = random_band(260, 20)
    for leaf_size in None, 64:
        F = HSSMatrix(a, leaf_size=leaf_size).logm()
        assert (F.rank == 0) == (leaf_size is None)
        assert F.info.method == ("sweep" if leaf_size else "diagonalization")
        assert_promise(F, a, np.log, any_route=True)


def test_results_are_good_inputs():
    a = second_difference(800, shift=0.1)
    A = HSSMatrix(a)
    # The first result's error is amplified by the second function's condition.
    assert_close(A.expm().logm(), a, 1e-10 * np.exp(4))
    assert_close(A.sqrtm_inv().inv().fractional_power(2), a, 1e-10 * 41)
    assert_close(A.inv().sqrtm(), A.sqrtm_inv(), 2e-10)
    assert_close(A.expm(2j).inv(), A.expm(-2j), 2e-10)


def test_ufuncs_give_what_the_methods_give():
    A = HSSMatrix(second_difference(200, shift=0.1))
    for f, method in [
        (np.exp, A.expm),
        (np.sqrt, A.sqrtm),
        (np.log, A.logm),
        (np.sign, A.sign),
        (np.reciprocal, A.inv),
    ]:
        assert np.array_equal(A.funm(f).toarray(), method().toarray())


@pytest.mark.parametrize("spectrum", [(0, 4), (-1e3, 1e6), (-np.inf, np.inf)])
def test_a_loose_enclosure_keeps_the_promise(spectrum):
    a = second_difference(400)
    for A in HSSMatrix(a), HSSMatrix(a.toarray(), leaf_size=32):
        assert_promise(A.sqrtm_inv(spectrum=spectrum), a, inverse_root)
        F = A.expm(20, spectrum=spectrum)
        assert_promise(F, a, lambda x: np.exp(20 * x))
        assert F.info.spectrum == spectrum


def test_info_describes_the_result():
    A, (w, _) = problem("band")
    loose, tight = A.logm(tol=1e-4), A.logm()
    assert tight.info.spectrum[0] <= w[0] and w[-1] <= tight.info.spectrum[1]
    assert loose.info.degree < tight.info.degree and loose.rank < tight.rank
    assert loose.info.error_estimate <= 1e-4 and tight.info.error_estimate <= 1e-10
