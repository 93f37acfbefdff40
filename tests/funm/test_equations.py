"""Sylvester and Lyapunov equations by ADI, against scipy.linalg."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy import signal

from asv_bench.benchmarks.problems import (
    damped_chain,
    finite_elements,
    random_diffusion,
    second_difference,
)
from scipy_hss import (
    HSSMatrix,
    solve_continuous_lyapunov,
    solve_discrete_lyapunov,
    solve_sylvester,
)
from scipy_hss._runtime import tuning
from tests.funm import nonnormal
from tests.helpers import (
    ROUNDING,
    assert_close,
    dense,
    matrices,
    mixed_units,
    norm,
    shuffled,
    toeplitz_band,
)

N = 150
EYE, X = sp.eye_array(N), np.linspace(0, 1, N)
LAPLACIAN, SMOOTH = second_difference(N), np.log(1 + np.abs(X[:, None] - X))
full_size = pytest.mark.full_size


@pytest.fixture(autouse=True)
def by_adi(monkeypatch):
    """Small matrices stand for large ones."""
    monkeypatch.setattr(tuning, "LARGEST_DENSE", 0)
    monkeypatch.setattr(tuning, "SMALL_EQUATION", 0)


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


SYSTEMS = {
    "chain": damped_chain(N, 0.1),
    "upwind": toeplitz_band(N, 1, -1, 0),
    "oscillators": sp.block_diag([[[0, 1], [-1, -0.02]]] * (N // 2)),
    "rotating": (1000j - 0.2) * EYE + 1j * LAPLACIAN,
    "amplifier": toeplitz_band(N, 1.3, -1, 0),
    "penalty": -LAPLACIAN - sp.diags_array(1e20 * (X == 0)),
}


@pytest.mark.quick("oscillators")
@pytest.mark.parametrize("name", SYSTEMS)
def test_any_stable_system_has_its_gramian(name):
    a, k = SYSTEMS[name], int(name == "penalty")  # A penalty is a constraint.
    result = solve_continuous_lyapunov(a, -EYE)
    expected = sl.solve_continuous_lyapunov(dense(a)[k:, k:], -np.eye(N - k))
    assert result.info.method == "ADI" and result.dtype == a.dtype
    assert_close(result, np.pad(expected, (k, 0)), 1e-10)


@pytest.mark.quick("0-even")
@pytest.mark.parametrize("mesh", ["even", "graded", "drift", "dense"])
@pytest.mark.parametrize("largest", [0, 4000])
def test_heat_with_a_mass_matrix(monkeypatch, largest, mesh):
    monkeypatch.setattr(tuning, "LARGEST_DENSE", largest)
    monkeypatch.setattr(tuning, "SMALL_EQUATION", largest)
    k, m = finite_elements(np.geomspace(1e-3 if mesh == "graded" else 1, 1, N + 1))
    a = -k + (0.03 + 0.01j) * toeplitz_band(N, 1, 0, -1) if mesh == "drift" else -k
    m = dense(m) + np.exp(-abs(X[:, None] - X)) / N**2 if mesh == "dense" else m
    x = np.exp(-abs(X[:, None] - X))
    result = solve_continuous_lyapunov(a, (q := a @ x @ m) + q.conj().T, M=m)
    # The right side is compressed, and the equation amplifies that.
    assert_close(result, x, 1e-10 + result.info.error_estimate)
    result = solve_continuous_lyapunov(a, m, M=m)
    is_dense = largest and mesh != "graded"
    assert result.is_hermitian and result.info.method == (
        "dense" if is_dense else "ADI"
    )
    G = np.linalg.inv(np.linalg.cholesky(dense(m)))
    expected = G.T @ sl.solve_continuous_lyapunov(G @ a @ G.T, np.eye(N) + 0 * a) @ G
    assert_close(result, expected, 1e-10 + ROUNDING * np.linalg.cond(G @ a @ G.T))


@pytest.mark.quick("0-smoothing")
@pytest.mark.parametrize(
    "a",
    [
        0.99 * EYE - 0.49 * LAPLACIAN,
        sl.expm(dense(damped_chain(N, 0.2))),
        0.9j * sp.eye_array(N, k=1),
        2 * EYE + LAPLACIAN,
        0 * EYE,
    ],
    ids=["smoothing", "sampled chain", "delay", "growing", "zero"],
)
@pytest.mark.parametrize("largest", [0, 4000])
def test_discrete_lyapunov(monkeypatch, largest, a):
    monkeypatch.setattr(tuning, "LARGEST_DENSE", largest)
    monkeypatch.setattr(tuning, "SMALL_EQUATION", largest)
    result = solve_discrete_lyapunov(a, q := LAPLACIAN + EYE)
    assert result.is_hermitian
    expected = sl.solve_discrete_lyapunov(dense(a), dense(q) + 0 * dense(a))
    assert_close(result, expected, 1e-10 if sp.issparse(a) else 1e-8)


@pytest.mark.parametrize("kind", ["mass", "similar", "discrete"])
def test_a_mesh_in_mixed_units(kind):
    (k, m), d = map(dense, finite_elements(np.ones(13))), mixed_units(144, 20)
    k, m = np.kron(k, m) + np.kron(m, k), np.kron(m, m)
    a, q = sp.csr_array(k / d[:, None] * d), sp.diags_array(d**-2)
    if kind == "mass":
        K, M = (sp.csr_array(d[:, None] * x * d) for x in (k, m))
        result, inverse = solve_continuous_lyapunov(K, M, M=M), 2 * k
    elif kind == "similar":
        result, inverse = solve_continuous_lyapunov(a, q), 2 * k
    else:
        result, inverse = solve_discrete_lyapunov(a / 8, q), np.eye(144) - k @ k / 64
    assert_close(result, np.linalg.inv(inverse) / d[:, None] / d, 1e-10)


def refined_gramian(a, q, is_discrete):
    """Refine SciPy's solution with residuals of 80 digits."""
    exact = np.vectorize(Decimal)
    solve = sl.solve_discrete_lyapunov if is_discrete else sl.solve_continuous_lyapunov
    A, Q, x = exact(a), exact(q), exact(0 * q)
    with localcontext(prec=80):
        for _ in range(6):
            residual = Q - (x - A @ x @ A.T if is_discrete else A @ x + x @ A.T)
            x = x + exact(solve(a, residual.astype(float)))
    return x.astype(float)


@pytest.mark.parametrize(
    ("polynomial", "is_discrete"),
    [
        (signal.cheby1(20, 1, 1, analog=True)[1], False),
        (signal.butter(12, 0.2)[1], True),
        (np.poly([0.9] * 5), True),
    ],
    ids=["Chebyshev", "Butterworth", "fivefold root"],
)
def test_the_gramian_of_a_companion_matrix(monkeypatch, polynomial, is_discrete):
    monkeypatch.undo()
    a, q = sl.companion(polynomial), np.eye(len(polynomial) - 1)
    solve = solve_discrete_lyapunov if is_discrete else solve_continuous_lyapunov
    assert_close(solve(a, q), refined_gramian(a, q, is_discrete), 1e-10)


def test_a_stiff_chain_is_solved_as_given_though_it_is_sensitive(monkeypatch):
    monkeypatch.undo()
    rates = 2.0 ** np.random.default_rng(0).integers(-20, 20, 700)
    a = sp.diags_array([-rates, rates[:-1] / 2], offsets=[0, -1])
    assert_close(solve_continuous_lyapunov(a, a + a.T), np.eye(700), 1e-10)


def test_a_delay_line_that_amplifies_draws_no_warning(monkeypatch):
    monkeypatch.undo()
    result = solve_discrete_lyapunov(2 * np.eye(66, k=1), np.eye(66))
    assert_close(result, np.diag(4.0 ** np.arange(66, 0, -1) - 1) / 3, 1e-10)


@full_size
def test_a_chain_of_10_000_rows_with_two_percent_of_damping():
    """Noise on the velocities gives each mode the same energy."""
    a = damped_chain(10_000, 0.02)
    k, c = -a[5000:, :5000], -a[5000:, 5000:]
    result = solve_continuous_lyapunov(a, sp.block_diag([0 * c, -2 * c]))
    x = np.random.default_rng(0).standard_normal((10_000, 3))
    expected = np.vstack([sp.linalg.spsolve(k.tocsc(), x[:5000]), x[5000:]])
    assert norm(result @ x - expected) <= 1e-10 * norm(expected)


def test_vectors_that_do_not_fit_are_worked_out_again(monkeypatch):
    a, q = LAPLACIAN + EYE, LAPLACIAN
    monkeypatch.setattr(tuning, "ADI_VECTOR_BYTES", 2**16)
    monkeypatch.setattr(tuning, "ADI_FACTOR_BYTES", 2**16)
    assert_solves(solve_sylvester(a, 2 * a, q), a, 2 * a, q, condition=5)


@pytest.mark.parametrize(
    ("solve", "a", "message"),
    [
        (solve_continuous_lyapunov, damped_chain(N, 0.0), "not stable.*imaginary"),
        (solve_continuous_lyapunov, damped_chain(N, 0.1) + 0.12 * EYE, "not stable"),
        (solve_continuous_lyapunov, nonnormal.queue(N), "not stable"),
        (solve_discrete_lyapunov, EYE - 0.6 * LAPLACIAN, r"unit circle.*near -1\.\d"),
        (solve_continuous_lyapunov, damped_chain(N, 1e-5), "too hard"),
    ],
)
def test_a_refusal_tells_unstable_from_too_hard(monkeypatch, solve, a, message):
    monkeypatch.setattr(tuning, "ADI_STEPS", 50 if "hard" in message else 2000)
    with pytest.raises(LinAlgError, match=message):
        solve(a, EYE)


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
    with pytest.raises(LinAlgError, match="M must be positive definite"):
        solve_continuous_lyapunov(-EYE, EYE, M=LAPLACIAN - EYE)
    with pytest.raises(TypeError, match=r"^solve_sylvester\(\) got .* 'M'"):
        solve_sylvester(EYE, EYE, EYE, M=EYE)


def test_a_compressed_coefficient_keeps_the_units_of_its_unknowns():
    t, d = np.linspace(0, 20, 96), 10 ** np.random.default_rng(0).uniform(-4, 4, 96)
    k, x = np.exp(-((t[:, None] - t) ** 2)) / 12, np.diag(d**2)
    a = d[:, None] * k / d
    X = solve_discrete_lyapunov(HSSMatrix(a, leaf_size=8), x - a @ x @ a.T)
    assert X.info.method == "ADI"
    assert_close(X, x, min(X.info.error_estimate, 1e-11))


def test_each_side_of_sylvester_keeps_its_own_units():
    a = np.eye(N) + np.exp(-5 * np.abs(X[:, None] - X)) / N
    b, d = 2 * np.eye(N) + SMOOTH / N, np.where(X < 0.5, 1, 2.0**30)
    x = d[:, None] * sl.solve_sylvester(a, b, SMOOTH) * d[::-1]
    given = (
        d[:, None] * a / d,
        b / d[::-1, None] * d[::-1],
        d[:, None] * SMOOTH * d[::-1],
    )
    found = solve_sylvester(*map(HSSMatrix, given))
    assert found.info.error_estimate < 1e-9
    assert_close(found, x, 1e-10)


@pytest.mark.quick("chain")
@pytest.mark.parametrize("corner", [0, 1], ids=["chain", "ring"])
def test_a_jump_in_the_units_of_a_ladder(corner):
    turn = sp.eye_array(N, k=-1) + corner * sp.eye_array(N, k=N - 1)
    a, d = dense(turn - turn.T - EYE), np.where(X < 0.5, 1, 2.0**45)
    found = solve_continuous_lyapunov(
        sp.csr_array(d[:, None] * a / d), sp.diags_array(-(d**2))
    )
    assert_close(found, np.diag(d**2 / 2), 1e-10)
