"""Penalties, hard walls, graded meshes and decay: right where dense SciPy is not."""

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.special import ive

from asv_bench.benchmarks.problems import finite_elements, gapped_spectrum, tridiagonal
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.gallery.cases import graded_eigh
from tests.gallery.matrices import (
    cantilever,
    decay_chains,
    lumped,
    ring_of_cliques,
    string,
)
from tests.helpers import assert_close, dense, shuffled, toeplitz_band

N = 1000
T, MASS = string(N), toeplitz_band(N, 1, 4, 1) / 6


def penalty(size, rows=(0, -1), n=N):
    d = np.zeros(n)
    d[list(rows)] = size
    return sp.diags_array(d)


@pytest.mark.quick("1e+16", "100000.0")
@pytest.mark.parametrize("size", [1e5, 1e8, 1e12, 1e16, 1e30])
@pytest.mark.parametrize("rows", [(0, -1), range(200, 230)], ids=["ends", "wall"])
def test_heat_flows_between_penalties(size, rows):
    A = HSSMatrix(T + penalty(size, rows))
    F = A.expm(-1)
    assert_close(F[500, 499:502], ive([1, 0, 1], 2), 1e-10)
    assert F.info.error_estimate < 1e-10
    assert_close((-A).funm_diagonal(np.exp), F.diagonal(), 1e-10)


@given(
    st.integers(4, 150),
    st.floats(14, 40),
    st.sampled_from([None, 5, 16]),
    st.sampled_from([0.0, 0.03, 0.3j]),
    st.integers(0, 99),
)
def test_a_penalty_beyond_rounding_is_a_constraint(n, decades, leaf_size, skew, seed):
    wall = np.random.default_rng(seed).random(n) < 0.2
    wall[:2] = True, False
    a = string(n) + skew * (sp.eye_array(n, k=1) - sp.eye_array(n, k=-1))
    expected = np.zeros((n, n), a.dtype)
    expected[np.ix_(~wall, ~wall)] = sl.expm(-dense(a)[np.ix_(~wall, ~wall)])
    A = HSSMatrix(a + sp.diags_array(wall * 10.0**decades), leaf_size=leaf_size)
    assert_close(A.expm(-1), expected, 1e-10)


def test_a_function_of_your_own_and_one_that_grows():
    A, (w, v) = HSSMatrix(T + penalty(1e20)), np.linalg.eigh(dense(string(N - 2)))
    for f in lambda x: np.exp(-(x**2)), np.sqrt, np.log:
        assert_close(A.funm(f).toarray()[1:-1, 1:-1], (v * f(w)) @ v.T, 1e-9)


def test_a_wave_between_hard_walls_warns_of_the_phase_in_them():
    with pytest.warns(AccuracyWarning, match="no correct digit"):
        U = HSSMatrix(string(200) + penalty(1e20, n=200)).expm(-2j)
    assert_close(U.toarray()[1:-1, 1:-1], sl.expm(-2j * dense(string(198))), 1e-10)


def test_a_penalty_with_a_mass_matrix():
    k, m = (dense(x)[1:-1, 1:-1] for x in (T, MASS))
    F = HSSMatrix(T + penalty(1e20)).expm(-1, M=MASS)
    w, v = sl.eigh(k, m)
    assert_close(F.toarray()[1:-1, 1:-1], (v * np.exp(-w)) @ v.T @ m, 1e-10)


@pytest.mark.quick("1000000000000.0")
@pytest.mark.parametrize("size", [1e6, 1e12, 1e25])
def test_a_penalty_does_not_hide_a_drift(size):
    A = HSSMatrix(toeplitz_band(N, -1.03, 2, -0.97) + penalty(size))
    expected = sl.expm(-dense(toeplitz_band(61, -1.03, 2, -0.97)))[30, 29:32]
    assert_close(A.expm(-1)[500, 499:502], expected, 1e-10)


@pytest.mark.quick("log")
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "f",
    [lambda x: np.exp(-x), np.log, lambda x: x**-0.5, lambda x: 1.0 * (x < 7.7)],
    ids=["exp", "log", "root", "step"],
)
def test_a_mesh_graded_over_nine_decades(f, sign):
    a = lumped(np.geomspace(1e-9, 1, 201))
    w, v = graded_eigh(dense(a))
    F = HSSMatrix(sign * a, leaf_size=32).funm(lambda x: f(sign * x))
    assert_close(F, (v * f(w)) @ v.T, min(F.info.error_estimate, 1e-10))


def test_a_refusal_names_the_eigenvalue_of_the_stiff_matrix():
    a = sp.block_diag([lumped(np.geomspace(1e-9, 1, 60)), [[-0.25]]])
    with pytest.raises(LinAlgError, match="at or below -0.25"):
        HSSMatrix(a).sqrtm()


def test_a_jump_in_density_draws_no_warning():
    density = np.repeat([1, 1e8], 200)
    F = HSSMatrix(string(400)).logm(M=sp.diags_array(density))
    d = density**-0.5
    w, v = graded_eigh(d[:, None] * dense(string(400)) * d)
    assert_close(F, d[:, None] * ((v * np.log(w)) @ v.T) / d, 1e-9)


@pytest.mark.parametrize("years", [1, 1000])
def test_a_slow_decay_beside_a_fast_one(years):
    rates, t = np.log(2) / np.array([2.99e-7, 1.663e8]), 3.15e7 * years
    F = HSSMatrix(sl.block_diag(*[[[-x, 0], [x, 0]] for x in rates])).expm(t)
    left = np.exp(-rates * t)
    assert_close(F, sl.block_diag(*[[[x, 0], [1 - x, 1]] for x in left]), 1e-12)


@pytest.mark.quick("120")
@pytest.mark.parametrize("n", [120, 1512])
def test_decay_chains_over_thirty_decades(n):
    a = -decay_chains(n, 30)
    w, v = np.linalg.eig(dense(a)[::-1, ::-1])
    expected = ((v * np.exp(w)) @ np.linalg.inv(v))[::-1, ::-1]
    assert_close(HSSMatrix(shuffled(a)).expm(), shuffled(expected), 1e-11)


@pytest.mark.parametrize("frequency", [30, 1e4])
def test_a_contour_does_not_miss_an_oscillation(frequency):
    spin = np.array([[-1, frequency], [-frequency, -1]])
    F = HSSMatrix(sp.block_diag([[[-1e7, 0], [1e7, -1e-3]], spin])).expm()
    assert_close(F[2:, 2:], sl.expm(spin), 1e-7)


def test_the_modes_of_a_string_held_by_penalties():
    c = np.cos(np.pi * np.arange(1, 4) / 999)
    A, M = HSSMatrix(999 * T + penalty(1e20)), MASS / 999
    w, v = A.eigh(M=M, subset_by_index=(0, 2))
    assert w == pytest.approx(6 * 999**2 * (1 - c) / (2 + c), rel=1e-10)
    assert_close(v.T @ M @ v, np.eye(3), 1e-13)
    assert A.eigvalsh(M=M, subset_by_value=(10, 100)) == pytest.approx(w[1:], rel=1e-10)
    assert A.eigvalsh(subset_by_index=(0, 2)) == pytest.approx(
        1998 * (1 - c), rel=1e-10
    )


@pytest.mark.quick("300")
@pytest.mark.parametrize("count", [300, 3000])
def test_the_modes_of_a_cantilever(count):
    K, M = cantilever(count)
    roots = np.array([1.875104068712, 4.694091132974, 7.854757438238])
    w = HSSMatrix(K).eigvalsh(M=M, subset_by_index=(0, 2))
    assert w == pytest.approx(roots**4, rel=1e-3 * (count / 3000) ** 4 + 1e-8)


def test_every_eigenvalue_of_a_graded_mesh_has_its_own_digits():
    a = lumped(np.geomspace(1e-9, 1, 121))
    w, v = HSSMatrix(shuffled(a)).eigh()
    assert w == pytest.approx(np.sort(graded_eigh(dense(a))[0]), rel=1e-10)
    assert_close(v.T @ v, np.eye(120), 1e-13)


@pytest.mark.slow
def test_the_lowest_modes_of_a_fine_mesh():
    n = 200_000
    w = HSSMatrix(string(n)).eigvalsh(subset_by_index=(0, 1))
    expected = 4 * np.sin(np.pi * np.arange(1, 3) / (2 * n + 2)) ** 2
    assert w == pytest.approx(expected, rel=1e-9, abs=0)


def test_an_eigenvalue_with_few_digits_warns_and_one_of_zero_does_not():
    x = np.linspace(0, 1, 200)
    A = HSSMatrix(np.exp(-((x[:, None] - x) ** 2)) + 1e-6 * np.eye(200), tol=1e-7)
    with pytest.warns(AccuracyWarning, match="itself approximate"):
        A.eigvalsh(subset_by_index=(0, 1))
    free = T - penalty(1.0)
    assert abs(HSSMatrix(free).eigvalsh(subset_by_index=(0, 1))[0]) < 1e-14


def test_an_eigenvalue_below_rounding_is_not_silently_taken_for_zero():
    a = np.array([[1, 1], [1, 1 + 2.0**-51]])
    with pytest.warns(AccuracyWarning, match="no correct digit"):
        HSSMatrix(a).expm(-(2.0**54))


@given(st.integers(6, 70), st.integers(0, 999), st.sampled_from([None, 4]))
def test_penalties_of_unlike_sizes_lose_no_eigenvalue(n, seed, leaf_size):
    rng = np.random.default_rng(seed)
    d, rows = 2 + rng.random(n), rng.choice(n, 3, replace=False)
    d[rows] = rng.choice([-1, 1], 3) * 10.0 ** rng.uniform([6, 15, 25], [14, 22, 30])
    expected = sl.eigvalsh_tridiagonal(
        d, np.ones(n - 1), lapack_driver="stebz", tol=1e-300
    )
    w, v = HSSMatrix(tridiagonal(d, np.ones(n - 1)), leaf_size=leaf_size).eigh()
    assert w == pytest.approx(expected, rel=1e-10, abs=0)
    assert_close(v.T @ v, np.eye(n), 1e-12)


def test_close_modes_beside_a_penalty_have_accurate_vectors():
    v = HSSMatrix(string(300) + penalty(1e30, [0], 300)).eigh(
        subset_by_index=(292, 295)
    )[1]
    expected = np.sin(np.arange(300) * 294 * np.pi / 300) / 150**0.5
    assert_close(v[:, 1] * np.sign(v[:, 1] @ expected), expected, 1e-10)


@pytest.mark.parametrize("p", [0.5, -0.5])
def test_a_large_point_mass(p):
    M = toeplitz_band(36, 1, 4, 1) / 6 + penalty(1e12, [-1], 36)
    R = HSSMatrix(string(36)).fractional_power(p, M=M).toarray()
    w, v = sl.eigh(dense(string(36)), dense(M))
    assert_close(R, v * w**p @ v.T @ M, 1e-10)


def test_a_damped_beam_in_state_space_draws_no_warning():
    K, M = map(dense, cantilever(10))
    B, eye = 2.5e4 * np.linalg.solve(M, K), np.eye(20)
    a = np.block([[0 * eye, eye], [-B, -1e-5 * B - eye]])
    b, (d, _) = sl.matrix_balance(a, permute=False, separate=True)
    assert_close(HSSMatrix(a).expm(0.1), d[:, None] * sl.expm(0.1 * b) / d, 1e-8)


def test_a_full_matrix_in_units_over_forty_decades():
    b, d = (
        np.random.default_rng(0).standard_normal((6, 20)),
        np.geomspace(1e-10, 1e10, 6),
    )
    a = b @ b.T * np.outer(d, d)
    w, v = graded_eigh(a)
    assert HSSMatrix(a).eigvalsh() == pytest.approx(np.sort(w), rel=1e-10, abs=0)
    assert_close(HSSMatrix(a).logm(), v * np.log(w) @ v.T, 1e-10)


def test_neighbouring_penalties_of_both_signs_mix():
    a = dense(string(5) + penalty([1e9, -2e9], [3, 4], 5))
    w, v = np.linalg.eigh(a)
    F = HSSMatrix(a).sign()
    assert_close(F, v * np.sign(w) @ v.T, F.info.error_estimate + 1e-13)


def test_an_imaginary_penalty_reflects():
    F = HSSMatrix(string(50) + 1j * penalty(1e20, n=50)).sqrtm_inv()
    assert F.info.spectrum is None
    expected = np.linalg.inv(sl.sqrtm(dense(string(48))))
    assert_close(F.toarray()[1:-1, 1:-1], expected, 1e-10)


def test_a_multiple_eigenvalue_at_the_open_end_of_an_interval_is_left_out():
    A = HSSMatrix(ring_of_cliques(60, 11))
    assert not len(A.eigvalsh(subset_by_value=(-1, -0.5)))


def test_a_singular_matrix_with_a_row_near_underflow():
    a = sp.block_diag([np.ones((2, 2)), [[1e-140]], string(5)])
    assert_close(HSSMatrix(a).eigh()[0], np.linalg.eigvalsh(dense(a)), 1e-14)


@pytest.mark.parametrize("sizes", [(1e20, -1e20), (-1e16, 1e30)])
def test_penalties_of_both_signs_with_a_mass_matrix(sizes, n=60):
    k, m = dense(string(n) - 0.7 * sp.eye_array(n)), dense(MASS)[:n, :n]
    w, v = sl.eigh(k[1:-1, 1:-1], m[1:-1, 1:-1])
    A = HSSMatrix(k + penalty(sizes, n=n), leaf_size=8)
    F = A.funm(lambda x: 1 / (1 + x**2), M=m).toarray()[1:-1, 1:-1]
    assert_close(F, (v / (1 + w**2)) @ v.T @ m[1:-1, 1:-1], 1e-10)
    assert A.funm_trace(np.sign, M=m) == pytest.approx(np.sign(w).sum(), abs=1e-8)


def with_multiplier(weight, n):
    a = sl.block_diag(0, dense(string(n)))
    a[0, 1] = a[1, 0] = weight
    return HSSMatrix(sp.csr_array(np.roll(a, -1, (0, 1))), leaf_size=4)


def test_a_multiplier_in_large_units_is_a_constraint(n=40):
    k = dense(string(n - 1))
    F = with_multiplier(1e13, n).funm(lambda x: 1 / (1 + x**2))
    assert_close(F, np.pad(np.linalg.inv(np.eye(n - 1) + k @ k), 1), 1e-10)


@pytest.mark.parametrize("n", [15, 80])
def test_a_multiplier_in_small_units_has_its_own_sign(n):
    assert_close(with_multiplier(1e-12, n).sign(), np.diag([1] * n + [-1]), 1e-10)


@pytest.mark.parametrize(
    "masses", [[10, 1e-7, 1e6], [1, 1e16, 1], [1e-8, 0.1, 1e-4, 1e-4, 1e8]]
)
def test_a_root_for_very_uneven_masses(masses):
    k, d = dense(string(len(masses))), np.array(masses) ** -0.5
    F = HSSMatrix(k).sqrtm(M=np.diag(masses))
    b = (d**2)[:, None] * k
    root, other = b, np.eye(len(b))
    for _ in range(60):  # Denman and Beavers's iteration keeps each row's digits.
        root, other = (
            (root + np.linalg.inv(other)) / 2,
            (other + np.linalg.inv(root)) / 2,
        )
    assert_close(F, root, min(F.info.error_estimate + 1e-13, 1e-10))


@pytest.mark.parametrize("size", [1e-9, 1e-18])
def test_the_small_eigenvalue_of_a_saddle_point(size):
    A = HSSMatrix([[size, 0, 1], [0, size, -1], [1, -1, 0]])
    assert A.eigvalsh()[1] == pytest.approx(size, rel=1e-10, abs=0)


def test_a_formula_that_cancels_at_zero_beside_a_tiny_row():
    a = sp.block_diag([string(30) - 0.7 * sp.eye_array(30), [[1e-10]], [[-1e-11]]])
    w, v = np.linalg.eigh(dense(a))
    F = HSSMatrix(a, leaf_size=8).funm(lambda x: (1 - np.exp(-x)) / x)
    assert_close(F, (v * -np.expm1(-w) / w) @ v.T, 1e-10)


def test_rows_that_no_scaling_helps_are_left_in_the_norm():
    F = HSSMatrix(gapped_spectrum(1024, -9)).sign()
    assert F.info.error_estimate < 1e-4 and F.trace() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("size", [1e4, 1e14])
def test_the_inverse_in_a_list_with_a_mass_matrix(size, n=70):
    k, m = dense(string(n) + penalty(size, n=n)), dense(MASS)[:n, :n]
    F, _ = HSSMatrix(k, leaf_size=16).funm([np.reciprocal, np.sqrt], M=m)
    assert_close(F, np.linalg.solve(k, m), 1e-10)


def light_string(n, density):
    """The right half has this density."""
    k, m = finite_elements(np.full(n + 1, 1 / (n + 1)))
    d = sp.diags_array(np.where(np.arange(n) < n // 2, 1, density**0.5))
    return k, d @ m @ d


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize(("n", "density"), [(200, 1e-10), (600, 1e-12)])
def test_a_light_region_loses_no_low_mode(n, density, lumped):
    k, m = light_string(n, density)
    m = sp.diags_array(m.diagonal()) if lumped else m
    F = HSSMatrix(k).funm(lambda x: 1 / (x + 5), M=m)
    expected = np.linalg.solve(dense(k + 5 * m), dense(m))
    assert_close(F, expected, min(F.info.error_estimate, 1e-8))


@pytest.mark.parametrize("size", [1e6, 1e14, 1e20])
def test_the_inverse_with_a_penalty_in_the_mass_too(size, n=300):
    k, m = (x + penalty(size, [0], n) for x in light_string(n, 1.0))
    assert_close(HSSMatrix(k).inv(M=m), np.linalg.solve(dense(k), dense(m)), 1e-10)


def test_a_short_time_beside_heavy_point_masses(n=200):
    k, masses = light_string(n, 1.0)[0], 1 / n + 1e12 * (np.arange(n) % 77 == 50)
    F = HSSMatrix(k).expm(-1e-4, M=sp.diags_array(masses))
    assert_close(F, sl.expm(-1e-4 * dense(k) / masses[:, None]), 1e-10)


@pytest.mark.quick("60")
@pytest.mark.parametrize("count", [60, 300])
def test_a_beam_in_si_units_draws_no_warning(count):
    S = sp.diags_array(np.resize([1.0, 10.0], 2 * count))  # It is ten metres long.
    k, m = (c * S @ x @ S for c, x in zip([2e4, 800], cantilever(count), strict=True))
    inverses, v = (x[..., -30:] for x in sl.eigh(m.toarray(), k.toarray()))
    exact = v * (np.exp(-inverses[-1] / inverses) / inverses) @ v.T @ m
    F = HSSMatrix(k).expm(-inverses[-1], M=m)
    assert_close(F, exact, np.finfo(float).eps * count**4)
