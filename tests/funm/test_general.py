"""Functions of matrices that are not Hermitian, on the tree, against scipy.linalg."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import LinAlgError

from asv_bench.benchmarks.problems import drifting_diffusion, second_difference
from scipy_hss import AccuracyWarning, HSSMatrix
from scipy_hss._funm.general import contour
from scipy_hss._funm.problem import Declined
from scipy_hss._runtime import tuning
from tests.funm import nonnormal
from tests.funm.nonnormal import convection, jordan
from tests.helpers import (
    EPS,
    ROUNDING,
    assert_close,
    dense,
    matrices,
    norm,
    outcome,
    shuffled,
    toeplitz_band,
)

N = 300
EYE = sp.eye_array(N)
full_size = pytest.mark.full_size


@pytest.fixture(autouse=True)
def by_iterating(monkeypatch):
    """Small matrices stand for large ones, and graded ones for any."""
    monkeypatch.setattr(tuning, "LARGEST_DENSE", 0)
    monkeypatch.setattr(contour, "run", lambda problem: Declined(""))


def assert_agrees(F, expected, condition, method=None, tol=1e-10):
    """Assert the promise, an estimate that is honest and useful, and the route."""
    error, floor = norm(F.toarray() - expected) / norm(expected), ROUNDING * condition
    assert error <= tol + floor
    assert error - floor <= F.info.error_estimate <= tol + 100 * floor
    assert np.iscomplexobj(F) == np.iscomplexobj(expected)
    assert method is None or (F.info.method == method and F.rank < F.shape[0] / 3)


def logm(a):
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "logm result may be inaccurate|The logm input"
        )
        return sl.logm(a)


def assert_exponential(a, t, **keywords):
    F, b = HSSMatrix(a).expm(t, **keywords), t * dense(a)
    assert_agrees(F, sl.expm(b), max(norm(b), 10), "squaring", **keywords)
    return F


@pytest.mark.quick("black_scholes-1-300", "drifting_diffusion-10000.0-300")
@pytest.mark.parametrize("n", [N, pytest.param(1500, marks=full_size)])
@pytest.mark.parametrize(
    ("make", "t"),
    [
        (lambda n: convection(n, 0.01), 1e4),
        (lambda n: convection(n, 1), 30),
        (lambda n: convection(n, 5), 10),
        (lambda n: shuffled(convection(n, 0.1)), 3 + 3j),
        (lambda n: (1 + 1e-3j) * convection(n, 1e-3), 1e3),
        (nonnormal.directed_tree, -2000),
        (lambda n: jordan(n, -1), 20),
        (lambda n: jordan(n, -600), 1),
        (nonnormal.absorbing, 10),
        (nonnormal.black_scholes, 1),
        (drifting_diffusion, 1e4),
    ],
)
def test_the_exponential(make, t, n):
    assert_exponential(make(n), t)


@pytest.mark.quick("queue-300")
@pytest.mark.parametrize(
    ("n", "t"),
    [
        (N, 3),
        pytest.param(1000, 1, marks=full_size),
        pytest.param(1000, 1e4, marks=full_size),
    ],
)
@pytest.mark.parametrize(
    "chain", [nonnormal.queue, nonnormal.epidemic, nonnormal.random_chain]
)
def test_the_rows_of_a_transition_matrix_sum_to_one(chain, n, t):
    P = assert_exponential(chain(n), t)
    assert_close(P @ np.ones(n), np.ones(n), P.info.error_estimate * norm(P.toarray()))


@pytest.mark.quick("0.5-1e-07")
@pytest.mark.parametrize("tol", [1e-3, 1e-7, 1e-14])
@pytest.mark.parametrize("peclet", [1e-3, 0.5])
def test_tolerances_add_up(tol, peclet):
    assert_exponential(convection(N, peclet), 100, tol=tol)


def test_a_skew_part_in_one_row_is_not_overlooked():
    a = convection(2 * N, 1e-4).tolil()
    a[N, N + 1], a[N + 1, N] = 1.5, 0.5
    assert_exponential(a.tocsr(), 300)


def test_a_chain_at_rest_is_squared_no_further():
    F = HSSMatrix(nonnormal.directed_tree(N)).expm(-1e6)
    assert F.info.degree < 12
    assert_close(F, np.outer(np.ones(N), np.eye(N)[0]), 1e-10)


def test_a_slow_leak_is_not_taken_for_rest():
    leak = sp.diags_array(np.full(100, 1e-12))
    assert_exponential(-nonnormal.directed_tree(100) - leak, 1e5)


def test_a_hump_is_crossed():
    stiffness, eye = 1e2 * second_difference(N // 2), sp.eye_array(N // 2)
    wave = sp.block_array([[None, eye], [-stiffness, None]]).tocsr()
    F = HSSMatrix(wave).expm(0.5)
    assert_agrees(F, sl.expm(0.5 * wave.toarray()), 200 * 20, "squaring")


def test_a_wave_that_has_left_the_domain_leaves_a_warning():
    with pytest.warns(AccuracyWarning, match="has decayed"):
        HSSMatrix(convection(100, 5)).expm(30)


@pytest.mark.slow
def test_several_times_and_their_extremes():
    a = convection(N, 0.3) - 0.5 * EYE
    zero, tiny, one, gone = HSSMatrix(a).expm([0, 1e-200, 1, 1e300 / 1e20])
    assert np.array_equal(zero.toarray(), np.eye(N))
    assert_close(tiny, np.eye(N), EPS)
    assert_close(one, sl.expm(a.toarray()), 1e-10)
    assert not gone.toarray().any()


@pytest.mark.quick("rounding alone", "max_rank=10")
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: HSSMatrix(convection(N, 0.1)).expm(-1000), "overflows"),
        (lambda: HSSMatrix(convection(N, 0.1)).expm(1e305), "overflows"),
        (lambda: HSSMatrix(nonnormal.queue(20)).expm(1e20), "rounding alone"),
        (lambda: HSSMatrix(convection(N, 1)).expm(30, max_rank=10), "max_rank=10"),
        (lambda: HSSMatrix(nonnormal.absorbing(2000)).expm(1e5, max_rank=300), "grow"),
        (lambda: HSSMatrix(jordan(N, 2)).fractional_power(1e5), r"A \*\* k"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def expm1(a):
    return sl.expm(np.block([[a, a], [0 * a, 0 * a]]))[: len(a), len(a) :]


@pytest.mark.quick("cos-cosm-2", "expm1-expm1-1e-09")
@pytest.mark.parametrize("factor", [1e-9, 2, 1 + 1j])
@pytest.mark.parametrize(
    ("f", "truth"),
    [
        (np.expm1, expm1),
        (np.cos, sl.cosm),
        (np.cosh, sl.coshm),
        (np.sinh, lambda a: (expm1(a) - expm1(-a)) / 2),
        (np.sin, lambda a: (expm1(1j * a) - expm1(-1j * a)) / 2j),
        (np.reciprocal, np.linalg.inv),
    ],
)
def test_the_functions_of_numpy(f, truth, factor):
    a = factor * (convection(150, 0.4) - sp.eye_array(150))
    (F,), expected = HSSMatrix(a).funm([f]), truth(a.toarray())
    assert_agrees(F, expected if factor.imag else expected.real, 100)


def test_diagonals_and_traces():
    a = shuffled(convection(N, 0.4))
    A, expected = HSSMatrix(a), sl.expm(a.toarray()).diagonal()
    assert_close(A.funm_diagonal(np.exp), expected, 1e-10 * N**0.5)
    assert A.funm_trace([np.exp]) == [pytest.approx(expected.sum(), rel=1e-10)]


BRANCHES = {
    "sqrtm": (HSSMatrix.sqrtm, sl.sqrtm),
    "sqrtm_inv": (HSSMatrix.sqrtm_inv, lambda a: np.linalg.inv(sl.sqrtm(a))),
    "logm": (HSSMatrix.logm, logm),
} | {
    p: (lambda A, p=p: A.fractional_power(p), lambda a, p=p: sl.expm(p * logm(a)))
    for p in (0.99, -1.3, 2.5, 0.3 + 1j)
}


@pytest.mark.quick("convection-logm", "convection--1.3")
@pytest.mark.parametrize("name", BRANCHES)
@pytest.mark.parametrize(
    "a",
    [
        -convection(200, 0.02),
        pytest.param(-convection(1000, 5), marks=full_size),
        pytest.param(jordan(N, 1.05), marks=full_size),
        pytest.param(shuffled(0.01 * EYE - nonnormal.random_chain(N)), marks=full_size),
        pytest.param(1e-80 * jordan(N, 2), marks=full_size),
    ],
    ids=["convection", "strong convection", "jordan", "chain", "tiny"],
)
def test_principal_branches(a, name):
    call, truth = BRANCHES[name]
    a = a.toarray()
    condition = np.linalg.cond(a) * (1 + abs(np.log(norm(a))))
    assert_agrees(call(HSSMatrix(sp.csr_array(a))), truth(a), condition, "quadrature")


@pytest.mark.quick("logm--1")
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("name", ["logm", -1.3])
def test_an_absorbing_medium_is_turned_away_from_the_cut(name, side):
    loss = sp.diags_array(1e-3j * side * np.linspace(1, 2, 150))
    a = second_difference(150, -1.0) + loss
    call, truth = BRANCHES[name]
    assert_agrees(call(HSSMatrix(a)), truth(a.toarray()), 1e3, "quadrature")


@pytest.mark.parametrize(
    "name",
    ["sqrtm_inv", *(pytest.param(x, marks=full_size) for x in ("sqrtm", "logm", 0.99))],
)
def test_eigenvalues_close_to_the_cut(name):
    a = sp.block_diag([[[-1, 1e-3], [-1e-3, -1]], jordan(98, 2)])
    call, truth = BRANCHES[name]
    assert_agrees(call(HSSMatrix(a)), truth(a.toarray()).real, 1e6, "iteration")


def test_whole_powers_have_no_cut():
    a = convection(N, 0.3) - EYE
    for k in 0, 3, -2:
        expected = np.linalg.matrix_power(a.toarray(), k)
        assert_agrees(HSSMatrix(a).fractional_power(k), expected, 100)


@pytest.mark.parametrize("phase", [1, pytest.param(1 + 0.3j, marks=full_size)])
def test_sign(phase):
    a = phase * (
        toeplitz_band(200, 1.005, 0, 0.995)
        + sp.diags_array(np.resize([0.1, -0.2], 200))
    )
    w, v = np.linalg.eig(a.toarray())
    expected = (v * np.sign(w.real)) @ np.linalg.inv(v)
    assert_agrees(
        HSSMatrix(a).sign(), expected if phase.imag else expected.real, 1e3, "iteration"
    )


@pytest.mark.quick("logm", "sqrtm")
@pytest.mark.parametrize("n", [200, pytest.param(30_000, marks=full_size)])
@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("sqrtm", lambda n: -convection(n, 1e-6) - sp.eye_array(n)),
        ("logm", lambda n: -nonnormal.queue(n)),
        ("sqrtm_inv", lambda n: sp.block_diag([[[-0.123]], (1 + 1j) * jordan(n, 2)])),
        ("sign", lambda n: sp.block_diag([[[0, 3], [-1, 0]], jordan(n, 2)])),
        ("sign", lambda n: toeplitz_band(n, 1 + 1e-6, 0, -1)),
        ("logm", lambda n: jordan(n, 0.5)),
    ],
)
def test_an_eigenvalue_on_the_cut_is_refused(name, make, n):
    with pytest.raises(LinAlgError, match="eigenvalue on the"):
        getattr(HSSMatrix(make(n)), name)()


@settings(max_examples=max(settings().max_examples // 3, 1))
@given(matrices(hermitian=False, leaf_sizes=(None, 3, 8, 21)), st.floats(-3, 3))
def test_any_tree(pair, t):
    A, a = pair
    assert_close(A.expm(t), sl.expm(t * a), 1e-10)
    shift = 1.2 * norm(a) + 1e-3
    assert_close(
        A.add_diagonal(shift).sqrtm(), sl.sqrtm(a + shift * np.eye(len(a))), 1e-10
    )


@full_size
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning")
@pytest.mark.parametrize("seed", range(40))
def test_far_from_normal_a_result_is_within_its_estimate_or_not_given(seed):
    rng = np.random.default_rng(seed)
    a = np.triu(np.tril(rng.standard_normal((90, 90)), 2)) * 10 ** rng.uniform(-1, 0.7)
    np.fill_diagonal(a, rng.uniform(0.1, 2, 90))
    A, t = HSSMatrix(sp.csr_array(a), leaf_size=16), -(10 ** rng.uniform(0, 2))
    # Triangular matrices let the dense methods keep their digits.
    for call, expected in (lambda: A.expm(t), sl.expm(t * a)), (A.sqrtm, sl.sqrtm(a)):
        if (F := outcome(call)) is not None:
            assert_close(F, expected, min(2 * F.info.error_estimate + 1e-13, 2e-6))


def test_an_inexact_matrix_passes_its_error_on():
    x = np.linspace(0, 5, N)
    a = np.exp(-((x[:, None] - x) ** 2)) * (2 + np.tanh(x[:, None] - x))
    F = HSSMatrix(a, tol=1e-6).expm(-0.1)
    assert_close(F, sl.expm(-0.1 * a), F.info.error_estimate)
    with pytest.warns(AccuracyWarning, match="itself approximate"):
        HSSMatrix(a + 1e-3 * np.eye(N), tol=1e-2).expm(1j)


def test_results_do_not_depend_on_workers_and_survive_a_pickle():
    A = HSSMatrix(convection(3000, 0.05))
    one, two = (A.expm(5, workers=count) for count in (1, 2))
    copy = pickle.loads(pickle.dumps(two))
    assert copy.info == one.info
    assert np.array_equal(one[:100], copy[:100])


@pytest.mark.quick("0.9999999999999999")
@pytest.mark.parametrize("p", [1 - 2**-53, 1e-9 - 1, 2 - 1e-13, 1 - 1e-12 + 1e-12j])
def test_a_power_just_short_of_a_whole_one(p):
    a = toeplitz_band(150, -1.2, 3, -0.8)
    assert_agrees(HSSMatrix(a).fractional_power(p), sl.expm(p * logm(a.toarray())), 10)


@pytest.mark.quick("5j-3")
@pytest.mark.parametrize("n", [3, 150])
@pytest.mark.parametrize("p", [5j, 0.5 - 1.5j, -2.3 + 20j])
def test_a_power_far_from_real(p, n):
    a = toeplitz_band(n, -1.2, 3, -0.8)
    assert_agrees(HSSMatrix(a).fractional_power(p), sl.expm(p * logm(a.toarray())), 100)


@pytest.mark.quick("2000")
@pytest.mark.parametrize("n", [2000, pytest.param(100_000, marks=full_size)])
def test_one_state_that_does_not_decay_is_not_taken_for_underflow(n):
    a = toeplitz_band(n, 0.1, -1, 0) + sp.diags_array(1.0 * (np.arange(n) == n - 1))
    assert HSSMatrix(a).expm(11000)[-1, -1] == pytest.approx(1, abs=1e-10)
