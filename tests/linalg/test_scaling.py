"""solve, slogdet, inertia and inv do not depend on the units of rows and columns."""

import copy
import pickle
from unittest.mock import Mock

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import LinAlgError
from scipy.linalg import cho_factor, cho_solve, solve_banded
from scipy.sparse.linalg import aslinearoperator, spsolve

from asv_bench.benchmarks.problems import random_band, second_difference, tridiagonal
from scipy_hss import AccuracyWarning, HSSMatrix, block_diag
from scipy_hss._funm import by_solves
from scipy_hss._kernels import backend
from tests.gallery import matrices as gallery
from tests.helpers import (
    ROUNDING,
    assert_close,
    dimer,
    grid_laplacian,
    kernels,
    mixed_units,
    outcome,
    path_laplacian,
    shuffled,
    toeplitz_band,
    without_band,
)

N = 600
X = np.linspace(0, 30, N)


def gaussian_kernel(x, y):
    return np.exp(-((x[:, None] - y) ** 2))


def saddle_point():
    constraints = sp.eye_array(N // 3, 2 * N // 3, k=1) - sp.eye_array(
        N // 3, 2 * N // 3
    )
    return sp.block_array(
        [[second_difference(2 * N // 3, 0.1), constraints.T], [constraints, None]]
    )


def arrow():
    spokes = sp.lil_array((N, N))
    spokes[7] = 0.01 * np.cos(np.arange(N))
    return second_difference(N, 1) + spokes + spokes.T


# Well scaled, and with a condition below 1e6.
EVEN = {
    "laplacian": lambda: second_difference(N),
    "wide band": lambda: random_band(N, 12),
    "convection": lambda: toeplitz_band(N, -1.5, 2.1, -0.5),
    "dimer": lambda: dimer(N),
    "grid": lambda: sp.kronsum(second_difference(8), second_difference(75), "csr"),
    "saddle point": saddle_point,
    "arrow": arrow,
    "complex": lambda: tridiagonal(np.full(N, 0.3), np.exp(1j * np.arange(N - 1))),
    "kernel": lambda: gaussian_kernel(X, X) + 0.01 * np.eye(N),
    "cauchy": lambda: 1 / (1 + np.abs(X[:, None] - 1.01 * X)) + 3 * np.eye(N),
}
UNITS = {
    "random": lambda rng: 10.0 ** rng.uniform(-8, 8, N),
    "graded": lambda rng: np.geomspace(1e-9, 1e9, N),
    "two systems": lambda rng: np.where(np.arange(N) % 3, 1.0, 1e11),
    "one row": lambda rng: np.where(np.arange(N) == 77, 1e-30, 1.0),
}


def assert_independent_of_units(A, even, rows, columns, tol):
    """A is diag(rows) · even · diag(columns). Judge all results without the units."""
    b = np.random.default_rng(1).standard_normal(len(even))
    assert_close(columns * A.solve(rows * b), np.linalg.solve(even, b), tol)
    inverse = np.linalg.inv(even)
    if even.diagonal().all():
        assert_close(columns[:, None] * A.inv().toarray() * rows, inverse, tol)
    # Otherwise the matrix does not tell what its units are, and only the norm counts.
    if F := outcome(A.inv):
        assert_close(
            F, inverse / np.outer(columns, rows), F.info.error_estimate + tol / 1e3
        )
    assert_close(A @ (b / columns) / rows, even @ b, tol)
    sign, log = np.linalg.slogdet(even)
    assert abs(A.slogdet()[0] - sign) <= tol
    assert A.slogdet()[1] == pytest.approx(
        log + np.log(rows * columns).sum(), abs=10 * tol
    )


@pytest.mark.quick("saddle point-random")
@pytest.mark.parametrize("units", UNITS)
@pytest.mark.parametrize("name", EVEN)
def test_symmetric_units_do_not_matter(name, units):
    even, d = EVEN[name](), UNITS[units](np.random.default_rng(0))
    sparse, even = sp.issparse(even), sp.csr_array(even).toarray()
    a = np.outer(d, d) * even
    for A in [HSSMatrix(a)] + [HSSMatrix(sp.csr_array(a)), without_band(a)][
        : 2 * sparse
    ]:
        assert_independent_of_units(A, even, d, d, 1e-12 * np.linalg.cond(even))
        if np.array_equal(even, even.conj().T):
            w = np.linalg.eigvalsh(even)
            assert A.is_hermitian and A.inertia() == (np.sum(w < 0), 0, np.sum(w > 0))


@pytest.mark.quick("dimer-random-both")
@pytest.mark.parametrize("sides", ["rows", "columns", "both"])
@pytest.mark.parametrize("units", ["random", "graded", "two systems"])
@pytest.mark.parametrize(
    "name", ["laplacian", "dimer", "grid", "arrow", "kernel", "cauchy"]
)
def test_rows_and_columns_may_have_units_of_their_own(name, units, sides):
    even, rng = EVEN[name](), np.random.default_rng(0)
    r = np.ones(N) if sides == "columns" else UNITS[units](rng)
    c = np.ones(N) if sides == "rows" else UNITS[units](rng) ** 0.6
    source, even = (
        sp.csr_array if sp.issparse(even) else np.asarray,
        sp.csr_array(even).toarray(),
    )
    A = HSSMatrix(source(np.outer(r, c) * even))
    assert_independent_of_units(A, even, r, c, 1e-11 * np.linalg.cond(even))


@pytest.mark.quick("sum-1e+16")
@pytest.mark.parametrize("huge", [1e12, 1e16, 1e30])
@pytest.mark.parametrize("route", ["noise", "kernel", "dense", "sum"])
def test_masked_points_of_a_kernel(route, huge):
    x = np.linspace(0, 50, 2000 if route == "noise" else 800)
    noise = np.where(np.arange(len(x)) % 20, 0.01, huge)
    a = gaussian_kernel(x, x) + np.diag(noise)

    def with_noise(p, q):
        return (
            gaussian_kernel(p, q) + (p[:, None] == q) * np.interp(p, x, noise)[:, None]
        )

    A = {
        "noise": lambda: HSSMatrix.from_kernel(gaussian_kernel, x, noise),
        "kernel": lambda: HSSMatrix.from_kernel(with_noise, x),
        "dense": lambda: HSSMatrix(a),
        "sum": lambda: (
            HSSMatrix.from_kernel(gaussian_kernel, x) + sp.diags_array(noise)
        ),
    }[route]()
    factor, tol = cho_factor(a), 1e-12 * 1e4
    for b in np.sin(x), noise * np.cos(x):
        assert_close(A.solve(b), cho_solve(factor, b), tol)
    assert A.slogdet() == pytest.approx(
        (1, 2 * np.log(factor[0].diagonal()).sum()), abs=tol * 100
    )
    assert np.allclose(
        A.inv().diagonal(), cho_solve(factor, np.eye(len(x))).diagonal(), tol, 0
    )
    assert A.inertia() == (0, 0, len(x))


@pytest.mark.quick("switched")
@pytest.mark.parametrize(
    "amplitude",
    [lambda x: np.exp(x), lambda x: 1e-9 + (x % 2 < 1)],
    ids=["growing", "switched"],
)
def test_a_kernel_whose_amplitude_varies_widely(amplitude):
    def kernel(x, y):
        return np.outer(amplitude(x), amplitude(y)) * gaussian_kernel(x, y)

    x = np.random.default_rng(0).uniform(0, 30, 1200)
    d = amplitude(x)
    A = HSSMatrix.from_kernel(kernel, x, noise=0.01 * d**2)
    even = gaussian_kernel(x, x) + 0.01 * np.eye(len(x))
    assert_independent_of_units(A, even, d, d, 1e-12 * np.linalg.cond(even))
    assert_close(A, np.outer(d, d) * even, 1e-12)


@pytest.mark.quick("0.01-1e+30")
@pytest.mark.parametrize(
    "source", [HSSMatrix, without_band, lambda a: HSSMatrix(a.toarray())]
)
@pytest.mark.parametrize("penalty", [1e12, 1e30])
@pytest.mark.parametrize("drift", [0, 0.01])
def test_penalty_rows(source, penalty, drift):
    n = 2000
    a = toeplitz_band(n, -1 - drift, 2, -1 + drift).tolil()
    a[0, 0] = a[-1, -1] = penalty
    a, b = a.tocsc(), np.r_[penalty, np.full(n - 2, 1e-6), 2 * penalty]
    A = source(a)
    assert A.is_hermitian == (not drift)
    assert np.allclose(A.solve(b), spsolve(a, b), ROUNDING * n**2, 0)
    assert np.allclose(A.inv() @ b, spsolve(a, b), ROUNDING * n**2, 0)
    assert drift or A.inertia() == (0, 0, n)


@pytest.mark.quick("0.001-0.3-across leaves")
@pytest.mark.parametrize(
    "rows",
    [[1], [15], [31], [30, 31, 32, 33], range(0, N, 7)],
    ids=["near the end", "inside a leaf", "at a leaf end", "across leaves", "many"],
)
@pytest.mark.parametrize("drift", [0, 0.3, 0.3j])
@pytest.mark.parametrize("far", [0, 1e-3])
def test_the_inverse_keeps_the_tiny_entries_of_any_penalty_row(rows, drift, far):
    a = toeplitz_band(N, -1, 3, -1) + drift * toeplitz_band(N, -1, 0, 1)
    a, rows = a.toarray() - far * np.exp(-np.abs(X[:, None] - X)), list(rows)
    a[rows, rows] = 1e30
    b, sizes = np.where(a.diagonal() == 1e30, 1e30, 1.0), a.diagonal()
    expected = np.linalg.solve(a / sizes[:, None], b / sizes)
    A = HSSMatrix(a if far else sp.csr_array(a))
    F = A.inv()
    assert F.is_hermitian == A.is_hermitian
    assert_close(F @ b, expected, 1e-10)
    assert_close(b @ F, np.linalg.solve(a.T / sizes[:, None], b / sizes), 1e-10)
    assert np.allclose(F.diagonal()[rows], 1e-30, 1e-10, 0)
    assert_close(F.inv() @ np.ones(N) / sizes, a.sum(axis=1) / sizes, 1e-9)
    assert F.info.error_estimate < 1e-9


def test_a_graded_mesh_and_its_sum_with_the_mass_matrix():
    h = np.geomspace(1e-14, 1, 2001)
    stiffness = tridiagonal(1 / h[:-1] + 1 / h[1:], -1 / h[1:-1])
    mass = tridiagonal((h[:-1] + h[1:]) / 3, h[1:-1] / 6)
    b = (h[:-1] + h[1:]) / 2
    expected = spsolve(sp.csc_array(stiffness + mass), b)
    for K in HSSMatrix(stiffness), without_band(stiffness):
        assert K.inertia() == (0, 0, 2000)
        assert np.allclose((K + mass).solve(b), expected, ROUNDING * 1e5, 0)


def test_units_given_as_diagonal_factors_survive_every_copy():
    even, d = EVEN["kernel"](), UNITS["random"](np.random.default_rng(0))
    D = HSSMatrix(sp.diags_array(d))
    A = D @ HSSMatrix(even) @ D
    assert A.is_hermitian
    for B in A, pickle.loads(pickle.dumps(A)), copy.deepcopy(A), (A + A).T / 2:
        assert_independent_of_units(B, even, d, d, 1e-12 * np.linalg.cond(even))
    i, j = np.random.default_rng(0).integers(0, N, (2, 50))
    assert np.allclose(A[i, j] / d[i] / d[j], even[i, j], 0, 1e-10)
    assert np.allclose(
        A[np.ix_(i, j)] / np.outer(d[i], d[j]), even[np.ix_(i, j)], 0, 1e-10
    )


@pytest.mark.parametrize("span", [2, 4, 6, 8])
def test_units_lost_to_a_compression_in_the_norm_are_reported(span):
    even, d = EVEN["kernel"](), np.geomspace(1, 10.0**span, N)
    A = HSSMatrix(aslinearoperator(np.outer(d, d) * even))
    x = outcome(lambda: A.solve(d))
    if x is not None:
        assert_close(d * x, np.linalg.solve(even, np.ones(N)), 1e-6)


@pytest.mark.quick("csr_array")
@pytest.mark.parametrize(
    "bands", [(-1.1, 1, 0), (-2, 1, 0), (0, 1, -2), (-2, 1, 1e-3), (-3, 1j, 0.01)]
)
@pytest.mark.parametrize("source", [sp.csr_array, sp.csr_array.toarray])
def test_the_determinant_of_a_nonnormal_band(bands, source):
    n, (lower, diagonal, upper) = 2000, bands
    a = sp.diags_array(
        bands, offsets=[-1, 0, 1], shape=(n, n), dtype=type(diagonal * 1.0)
    ).tocsr()
    pivots = [diagonal]
    for _ in range(n - 1):
        pivots.append(diagonal - lower * upper / pivots[-1])
    sign, log = HSSMatrix(source(a)).slogdet()
    assert sign == pytest.approx(np.prod(pivots / np.abs(pivots)), abs=ROUNDING * n)
    assert log == pytest.approx(np.log(np.abs(pivots)).sum(), abs=ROUNDING * n)
    found = outcome(without_band(a).slogdet)
    assert found is None or found[1] == pytest.approx(log, abs=1e-6)


def test_a_solution_may_grow_as_far_as_lapack_lets_it():
    a, b = toeplitz_band(2000, -1.1, 1, 0), np.ones(2000)
    expected = solve_banded((1, 0), [b, -1.1 * b], b)
    assert np.allclose(HSSMatrix(a).solve(b), expected, 2000 * ROUNDING, 0)
    assert np.allclose(HSSMatrix(a).inv() @ b, expected, 1e-10, 0)
    with pytest.raises(LinAlgError, match="singular"):
        HSSMatrix(toeplitz_band(2000, -2, 1, 0)).solve(b)


@pytest.mark.quick("6")
@pytest.mark.parametrize(
    "source", [HSSMatrix, without_band, lambda a: HSSMatrix(a.toarray())]
)
@pytest.mark.parametrize(
    "singular", [np.pi * path_laplacian(N), grid_laplacian(20), dimer(N + 1)]
)
@pytest.mark.parametrize("span", [0, 6])
def test_no_scaling_makes_a_singular_matrix_regular(source, singular, span):
    n = singular.shape[0]
    d = sp.diags_array(10.0 ** np.random.default_rng(0).uniform(-span, span, n))
    A = source(sp.csr_array(d @ singular @ d))
    for call in A.inv, lambda: A.solve(np.ones(n)):
        with pytest.raises(LinAlgError, match="singular"):
            call()
    assert outcome(A.slogdet) in (None, (0, -np.inf))
    assert A.inertia()[1] == 1


@pytest.mark.parametrize("power", [1, 2])
def test_small_rows_of_full_rank_are_not_taken_for_rounding(power):
    g = np.random.default_rng(0).standard_normal((300, 300))
    a, d = g @ g.T / 300 + np.eye(300), mixed_units(300, 16) ** power
    x = HSSMatrix(d[:, None] * a * d).solve(d * g[0])
    assert_close(d * x, np.linalg.solve(a, g[0]), 1e-10)


def test_rows_of_mere_rounding_do_not_raise_the_rank_much():
    x = np.arange(400) / 100
    noise = np.random.default_rng(0).standard_normal((900, 900))
    a = np.pad(np.exp(-abs(x[:, None] - x)), (0, 500)) + 1e-17 * (noise + noise.T)
    A = HSSMatrix(a)
    assert 0 < A.rank < 10
    assert_close(A, a, 1e-12)


@pytest.mark.quick("triangular-40", "constraints-20")
@pytest.mark.parametrize("bits", [-40, -20, -8, 8, 20, 40])
@pytest.mark.parametrize("name", ["triangular", "constraints", "many constraints"])
def test_a_dense_block_of_zeros_hides_no_units(name, bits):
    i, rng = np.arange(n := 300), np.random.default_rng(0)
    k, m = np.exp(-abs(i[:, None] - i) / 60), 20 if name == "constraints" else 100
    d, g = 2.0 ** (bits * (i >= m)), rng.standard_normal((m, n - m))
    saddle = np.block([[np.zeros((m, m)), g], [g.T, k[m:, m:] + np.eye(n - m)]])
    even, b = np.triu(k) if name == "triangular" else saddle, rng.standard_normal(n)
    d = d if name == "triangular" else 1 / d
    A = HSSMatrix(d[:, None] * even * d)
    assert_close(d * A.solve(d * b), np.linalg.solve(even, b), 1e-10)
    assert name == "triangular" or A.inertia() == (m, 0, n - m)


@pytest.mark.quick("similar-1e+12", "multipliers-0.0001")
@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1e6, 1e12], ids="{:g}".format)
@pytest.mark.parametrize("name", ["similar", "multipliers"])
def test_a_saddle_point_with_a_constraint_for_each_unknown(name, unit):
    i, eye, b = np.arange(N), np.eye(N // 2), np.cos(X)
    k = eye + np.exp(-abs(X[: N // 2, None] - X[: N // 2]) / 15) / 30
    even = np.block([[k, eye], [eye, 0 * eye]])
    r = np.where(i < (200 if name == "similar" else N // 2), 1, unit)
    c = 1 / r if name == "similar" else r
    x = HSSMatrix(r[:, None] * even * c).solve(r * b)
    assert_close(c * x, np.linalg.solve(even, b), 1e-10)


@pytest.mark.quick("dense-columns")
@pytest.mark.parametrize("side", ["rows", "columns"])
@pytest.mark.parametrize("source", ["dense", "product", "band", "mesh"])
def test_an_added_diagonal_outgrows_the_units_of_decaying_weights(source, side):
    k = {"band": toeplitz_band(N, 1, 2, 1), "mesh": grid_laplacian(40)}.get(source)
    k = np.exp(-abs(X[:, None] - X)) / 50 if k is None else k
    x = np.linspace(-20, 20, n := k.shape[0])
    V, b = sp.diags_array(np.exp(-x * x)), np.cos(x)
    a = V @ k if side == "rows" else k @ V
    K, W = HSSMatrix(k), HSSMatrix(V)
    A = HSSMatrix(a) if source == "dense" else W @ K if side == "rows" else K @ W
    exact = np.linalg.inv(a + np.eye(n))
    for B in A.add_diagonal(1), A + HSSMatrix(sp.eye_array(n)):
        assert_close(B.solve(b), exact @ b, 1e-12)
        assert_close(B.inv(), exact, 1e-12)


@pytest.mark.quick("cholesky")
@pytest.mark.parametrize("name", ["cholesky", "ramp", "root"])
def test_a_triangular_matrix_is_compressed_and_inverted_after_a_solve(name):
    t = np.linspace(0, 10, 1000)
    ramp = np.tril(t[:, None] - t + t[1])
    k = gaussian_kernel(t, t) + 1e-6 * np.eye(1000)
    a = {"cholesky": np.linalg.cholesky(k), "ramp": ramp, "root": ramp**0.5}[name]
    A, exact = HSSMatrix(a), np.linalg.inv(a)
    assert 0 < A.rank < 30
    assert_close(A.solve(t), exact @ t, 1e-7)
    assert_close(X := A.inv(), exact, min(X.info.error_estimate, 1e-7))


def test_a_determinant_that_rounding_decides_warns():
    with pytest.warns(AccuracyWarning, match="slogdet may have no correct digit"):
        HSSMatrix(grid_laplacian(12)).slogdet()


@pytest.mark.quick("1e-12-16")
@pytest.mark.parametrize("m", [5, 16])
@pytest.mark.parametrize("viscosity", [1e-8, 1e-12, 1e-20, 1e12])
def test_even_sums_do_not_hide_the_units_of_a_saddle_point(m, viscosity):
    a, even = (gallery.saddle_point(m, mu) for mu in (viscosity, 1.0))
    d, even = viscosity ** (even.diagonal() - 0.5), even.toarray()
    for A in HSSMatrix(a), HSSMatrix(a.toarray()):
        assert_independent_of_units(A, even, d, d, 1e-12 * np.linalg.cond(even))
        assert_close(A.inv(), np.linalg.inv(even) / np.outer(d, d), 1e-10)
        assert A.inertia() == (m * m - 1, 0, 2 * m * (m - 1))


@pytest.mark.quick("two systems-low rank", "random-sum", "random-multiply")
@pytest.mark.parametrize("name", ["low rank", "sum", "multiply", "mask", "blocks"])
@pytest.mark.parametrize("units", ["random", "two systems", "penalty"])
@pytest.mark.parametrize("first", ["dimer", "grid", "kernel"])
def test_arithmetic_keeps_the_units(first, units, name):
    a = sp.csr_array(EVEN[first]()).toarray() + 3 * np.eye(N)
    if units == "penalty":
        d, a[[0, 77], [0, 77]] = np.ones(N), 1e30
    else:
        d = UNITS[units](np.random.default_rng(0))
    scale, u = np.outer(d, d), np.column_stack([np.ones(N), X]) / 30
    A = HSSMatrix((np.asarray if first == "kernel" else sp.csr_array)(scale * a))
    chain, k = shuffled(second_difference(N)).toarray(), gaussian_kernel(X, X)
    if name == "low rank":
        A, a = A.add_low_rank(d[:, None] * u), a + u @ u.T
    elif name == "sum":
        A, a = A + HSSMatrix(sp.csr_array(scale * chain)), a + chain
    elif name == "multiply":
        A, a = A.multiply(HSSMatrix(k, leaf_size=50)), a * k
    elif name == "mask":
        A, a = HSSMatrix(k).multiply(sp.csr_array(scale * a)), a * k
    else:
        k, d = k + np.eye(N), np.r_[d, np.full(N, 1e-9)]
        A, a = block_diag(A, HSSMatrix(1e-18 * k)), sp.block_diag([a, k]).toarray()
    b, sizes = np.cos(np.arange(len(a))), a.diagonal()
    tol = 1e-12 * np.linalg.cond(a / np.sqrt(np.outer(sizes, sizes)))
    assert_close(
        d * A.solve(d * sizes * b), np.linalg.solve(a / sizes[:, None], b), tol
    )
    log = np.linalg.slogdet(a)[1] + 2 * np.log(d).sum()
    assert A.slogdet() == pytest.approx((1, log), abs=N * tol)
    assert A.inertia() == (0, 0, len(a))


@pytest.mark.quick("12")
@pytest.mark.parametrize("kernel_set", backend.available())
@pytest.mark.parametrize("leaf_size", [None, 12])
def test_all_copies_of_an_eigenvalue_are_counted(kernel_set, leaf_size):
    with kernels(kernel_set):
        A = HSSMatrix(gallery.ring_of_cliques(60, 11), leaf_size=leaf_size)
        assert A.inertia(-1) == (60, 480, 120)


@pytest.mark.parametrize("source", [HSSMatrix, without_band])
def test_a_beam_has_more_digits_than_its_condition_promises(source):
    n = 2500
    A, k = source(second_difference(n) @ second_difference(n)), np.arange(1.0, n + 1)
    x = k * (n + 1 - k) * (k * (n + 1 - k) + (n + 1) ** 2 + 1)
    assert_close(A.solve(np.full(n, 24.0)), x, 1e-3)
    assert_close(A.inv() @ np.full(n, 24.0), x, 1e-3)
    assert A.slogdet()[1] == pytest.approx(2 * np.log(n + 1), abs=1e-3)


@pytest.mark.parametrize("source", [HSSMatrix, without_band])
@pytest.mark.parametrize("gap", [1e-14, 3e-14, 1e-13, 1e-12])
def test_a_nearly_singular_matrix_has_three_digits_or_warns(source, gap):
    weights = np.random.default_rng(0).integers(2**49, 2**50, N - 1) / 2.0**50
    gap = np.round(gap * 2.0**50) / 2.0**50  # So that all sums are exact.
    A = source(tridiagonal(np.r_[weights, 0] + np.r_[0, weights] + gap, -weights))
    for call in A.solve, lambda b: A.inv() @ b:
        x = outcome(lambda call=call: call(np.full(N, gap)))
        assert x is None or np.allclose(x, 1, 1e-3, 0)


def test_zeros_are_counted_in_dense_input_and_after_cancellation():
    assert HSSMatrix(400 * np.eye(400) - 1).inertia() == (0, 1, 399)
    children, a = np.arange(1, 300), np.zeros((300, 300))
    a[children, np.random.default_rng(0).integers(children)] = 1
    w = np.linalg.eigvalsh(a := a + a.T).round(9)
    A = HSSMatrix(a - 1).add_low_rank(np.ones(300))
    assert A.inertia() == (np.sum(w < 0), np.sum(w == 0), np.sum(w > 0))


def test_a_few_long_doubles_are_not_taken_for_single_precision():
    links = np.where(np.arange(399) % 150 == 100, 0.5, 1e6)
    a = tridiagonal(np.append(links, 0) + np.append(0, links), -links)
    assert HSSMatrix(a).inertia() == (0, 1, 399)


def test_a_saddle_point_in_mixed_units_beside_a_compressed_block():
    a, x = gallery.saddle_point(8, 1.0), np.linspace(0, 9, 200)
    d = 10.0 ** np.random.default_rng(0).uniform(-7, 7, a.shape[0])
    K = HSSMatrix(np.exp(-np.abs(x[:, None] - x)))
    A = block_diag(sp.diags_array(d) @ a @ sp.diags_array(d), K)
    found = A.solve(np.append(d * a.sum(axis=1), K @ np.ones(200)))
    assert_close(found * np.append(d, np.ones(200)), np.ones(len(found)), 1e-10)


@pytest.mark.parametrize("storage", [np.array, sp.csr_array])
def test_a_solution_whose_largest_entries_are_lost_in_the_scaling_warns(storage):
    weights = np.array([1e-5, 1e15, 1.0])
    b = weights[:, None] * (np.eye(9)[::3] - np.eye(9)[1::3])
    k = 30.1 * (2 * np.eye(9) - np.eye(9, k=1) - np.eye(9, k=-1))
    a = np.block([[k, b.T], [b, np.zeros((3, 3))]])
    A, load = HSSMatrix(storage(a)), np.r_[np.cos(np.arange(9)), 0, 0, 0]
    assert_close(A.solve(load), np.linalg.solve(a, load), 1e-10)
    with pytest.warns(AccuracyWarning, match="correct digit"):
        A.solve(a @ np.ones(12))


def green(n):
    """The inverse of the second difference."""
    i = np.arange(1, n + 1)
    return np.minimum.outer(i, i) * (n + 1 - np.maximum.outer(i, i)) / (n + 1)


@pytest.mark.parametrize("damping", [0, 2.0**10])
def test_the_inverse_of_a_beam_in_state_space_is_as_good_as_lapacks(damping):
    K, g, s = second_difference(m := N // 2), green(N // 2), 2.0**33
    a = sp.block_array([[None, sp.eye_array(m)], [-s * K @ K, -damping * K]])
    exact = np.block([[-damping / s * g, -g @ g / s], [np.eye(m), 0 * g]])
    X = HSSMatrix(a).inv()
    assert X.info.method == "solves"
    assert_close(X, exact, min(X.info.error_estimate, 1e-10))


def test_a_few_small_entries_do_not_keep_a_rough_inverse(count=50):
    k = 1e6 * gallery.cantilever(count)[0]
    eye, masses = sp.eye_array(2 * count), np.tile([count, 78 * count**3], count)
    a = sp.block_array([[None, eye], [-sp.diags_array(1.0 * masses) @ k, -0.3 * eye]])
    exact = np.linalg.inv(a.toarray())
    assert_close(HSSMatrix(a).inv(), exact, 1e-10)


@pytest.mark.parametrize("p", [-1, -2, -3])
def test_negative_whole_powers_are_as_good_as_the_inverse(p):
    K, d = second_difference(N), np.resize([1.0, 128.0], N)
    F = HSSMatrix(sp.diags_array(d) @ K @ sp.diags_array(d)).fractional_power(p)
    assert_close(F, np.linalg.matrix_power(green(N) / np.outer(d, d), -p), 1e-10)
    assert F.is_hermitian
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        HSSMatrix(K).add_diagonal(-1.0001).fractional_power(p)


def test_a_rough_inverse_that_cannot_be_made_again_warns(monkeypatch):
    K = second_difference(m := N // 2)
    a = sp.block_array([[None, sp.eye_array(m)], [-(2.0**33) * K @ K, None]])
    monkeypatch.setattr(by_solves, "from_operator", Mock(side_effect=ValueError))
    with pytest.warns(AccuracyWarning, match="above the tolerance"):
        assert HSSMatrix(a).inv().info.method == "elimination"


def test_an_inverse_from_solves_keeps_the_units():
    K, d = second_difference(N), 2.0 ** np.random.default_rng(0).integers(-30, 30, N)
    X = HSSMatrix(sp.diags_array(d) @ K @ K).inv()
    assert X.info.method == "solves"
    assert_close(X.toarray() * d, green(N) @ green(N), 1e-10)


def test_an_inverse_is_not_made_again_at_the_cost_of_its_small_entries():
    lag, d = (t := np.linspace(0, 1, 300))[:, None] - t, np.resize([1, 2.0**27], 300)
    b = np.tril(np.exp(-lag) * (lag + 1 / 300))
    X = d[:, None] * HSSMatrix(b * d).inv().toarray()
    assert_close(X, np.linalg.inv(b), 1e-12 * np.linalg.cond(b))
