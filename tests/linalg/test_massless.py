"""Pairs with a semidefinite mass matrix, against the problems that they reduce to."""

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import eigsh

from asv_bench.benchmarks.problems import finite_elements, second_difference
from scipy_hss import HSSMatrix
from tests.helpers import (
    ROUNDING,
    assert_close,
    dense,
    gaussian,
    grid_laplacian,
    mixed_units,
    path_laplacian,
    waiting,
)


def string(n):
    return finite_elements(np.full(n + 1, 1 / (n + 1)))


def lumped(n):
    return string(n)[0], sp.diags_array(np.arange(n) % 3 / n)


def with_multipliers(n):
    (k, m), eye = string(n - n // 10), sp.eye_array(n - n // 10).tocsr()
    ties = eye[0 : 9 * (n // 10) : 9] - eye[3 : 9 * (n // 10) : 9]
    a = sp.block_array([[k, ties.T], [ties, None]])
    return a, sp.block_diag([m, 0 * ties @ ties.T])


def with_masses_between_nodes(n):
    places = sp.eye_array(n).tocsr()[::2] + 0.5j * sp.eye_array(n, k=1).tocsr()[::2]
    return string(n)[0], places.conj().T @ places / n


def with_zero_mean(n):
    """The multiplier is tied to all rows."""
    k, m = string(n - 1)
    tie = sp.csr_array(m.sum(axis=0)[None])
    return sp.block_array([[k, tie.T], [tie, None]]), sp.block_diag([m, [[0]]])


def piezoelectric(n):
    a = sp.kron([[1, 0.3], [0.3, -1]], second_difference(n // 2))
    return a, sp.diags_array(1.0 * (np.arange(n) < n // 2))


PAIRS = [
    lumped,
    with_multipliers,
    with_zero_mean,
    with_masses_between_nodes,
    piezoelectric,
]


def finite_eigenvalues(a, m, shift=-1e-3):
    """They are those of the shifted inverse on the range of M."""
    masses, vectors = sl.eigh(dense(m))
    F = vectors[:, masses > 1e-12] * masses[masses > 1e-12] ** 0.5
    inverses = sl.eigvalsh(F.conj().T @ np.linalg.solve(dense(a - shift * m), F))
    return np.sort(shift + 1 / inverses[abs(inverses) > 1e-11 * abs(inverses).max()])


@pytest.mark.quick("lumped-None")
@pytest.mark.parametrize("leaf_size", [None, 16])
@pytest.mark.parametrize("make", PAIRS)
def test_only_finite_eigenvalues_count(make, leaf_size):
    a, m = make(120)
    A, w = HSSMatrix(a, leaf_size=leaf_size), finite_eigenvalues(a, m)
    np.testing.assert_allclose(A.eigvalsh(M=m), w, rtol=1e-9)
    values, v = A.eigh(M=m, subset_by_value=(-np.inf, w[4:6].mean()))
    np.testing.assert_allclose(values, w[:5], rtol=1e-10)
    assert_close(v.conj().T @ m @ v, np.eye(5), 1e-12)
    assert_close(a @ v, m @ v * values, 1e-10)
    assert A.inertia(w[2:4].mean(), M=m) == (3, 0, len(w) - 3)
    with pytest.raises(ValueError, match=f"{120 - len(w)} eigenvalues are infinite"):
        A.eigvalsh(M=m, subset_by_index=(0, len(w)))


@pytest.mark.full_size
@pytest.mark.parametrize("make", PAIRS)
def test_a_hundred_modes_of_a_large_pair(make):
    a, m = (sp.csc_array(x) for x in make(6000))
    expected = np.sort(eigsh(a.astype(m.dtype), 100, m, sigma=0)[0].real)
    found = HSSMatrix(a).eigvalsh(M=m, subset_by_index=(0, 99))
    np.testing.assert_allclose(found, expected, rtol=1e-8)


@given(
    st.integers(2, 90), st.sampled_from([None, 8, 21]), st.booleans(), st.integers(0)
)
def test_any_rows_may_be_massless(n, leaf_size, is_complex, seed):
    rng = np.random.default_rng(seed)
    beside = sp.diags_array(gaussian(rng, n - 1, is_complex), offsets=1, shape=(n, n))
    a = beside + beside.conj().T
    a = a + sp.diags_array(0.1 + abs(a).sum(axis=1))
    m = sp.diags_array(np.r_[1, rng.integers(0, 3, n - 1)] * 1.0)
    units = sp.diags_array(10.0 ** rng.uniform(-4, 4, n))
    b = units @ a @ units
    A = HSSMatrix((b + b.conj().T) / 2, leaf_size=leaf_size)
    found = A.eigvalsh(M=units @ m @ units)
    np.testing.assert_allclose(found, finite_eigenvalues(a, m), rtol=1e-9)


def test_a_nearly_singular_mass_hides_no_small_eigenvalue():
    a, m = with_masses_between_nodes(200)
    m = m + 1e-13 * sp.diags_array(m.diagonal())
    found = HSSMatrix(a).eigvalsh(M=m, subset_by_index=(0, 4))
    np.testing.assert_allclose(found, finite_eigenvalues(a, m)[:5], rtol=1e-9)


@pytest.mark.parametrize("subset", [(0, 1), (20, 23), (34, 35)])
def test_vectors_are_right_in_the_massless_rows_too(subset):
    """All the mass of a square lies on its edge, and many eigenvalues are double."""
    a = sp.kronsum(path_laplacian(10), path_laplacian(10))
    m = sp.diags_array(np.pad(np.zeros((8, 8)), 1, constant_values=1).ravel())
    w, v = HSSMatrix(a).eigh(M=m, subset_by_index=subset)
    assert_close(a @ v, m @ v * w, 1e-12, 1.0)


def test_the_rounding_of_a_wide_constraint_draws_no_warning():
    a, m = with_zero_mean(301)
    a = a + sp.diags_array(-301.0 * np.isin(np.arange(301), [0, 299]))  # Free ends.
    expected = finite_eigenvalues(a, m)
    np.testing.assert_allclose(HSSMatrix(a).eigvalsh(M=m), expected, rtol=1e-8)


def test_a_dense_mass_of_low_rank():
    a, u = second_difference(100), gaussian(np.random.default_rng(0), (100, 8))
    expected = 1 / sl.eigvalsh(u.T @ np.linalg.solve(dense(a), u))[::-1]
    np.testing.assert_allclose(HSSMatrix(a).eigvalsh(M=u @ u.T), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("columns", "bits"),
    [
        (lambda x: x ** np.arange(1, 6), 0),
        (lambda x: np.sin(np.pi * x), 0),
        (lambda x: np.exp(-100 * (x - [0.3, 0.6]) ** 2), 0),
        (lambda x: gaussian(np.random.default_rng(0), (len(x), 3)), 10),
    ],
    ids=["powers", "sine", "bumps", "units"],
)
def test_a_mass_of_low_rank_may_be_smooth_or_in_mixed_units(columns, bits):
    a, u = dense(second_difference(150)), columns(np.linspace(0, 1, 150)[:, None])
    w = sl.svdvals(np.linalg.solve(np.linalg.cholesky(a), u)) ** -2
    d = mixed_units(150, bits)
    A, m = HSSMatrix(d[:, None] * a * d), d[:, None] * (u @ u.T) * d
    for found in A.eigvalsh(M=m), A.eigh(M=m)[0]:
        # Rounding M moves each 1/w by a share of the largest.
        assert np.all(abs(found / w - 1) <= 1e-10 + ROUNDING * w / w[0])


def test_an_overlap_matrix_as_an_array():
    """The harmonic oscillator, in a row of Gaussians with a condition of 3e9."""
    x, width = np.arange(120) - 60, 0.22
    d, middle = x[:, None] - x, (x[:, None] + x) / 2
    m = np.exp(-width * d**2 / 2)
    a = m * (width / 2 * (1 - width * d**2) + (middle**2 + 1 / (4 * width)) / 200)
    found = HSSMatrix(a).eigvalsh(M=m, subset_by_index=(0, 2))
    np.testing.assert_allclose(found, [0.05, 0.15, 0.25], rtol=1e-10)


def test_the_counts_of_a_pair_allow_for_the_rounding_of_the_shift():
    _, m = string(100)
    assert HSSMatrix(0.1 * 3 * m).inertia(0.3, M=m) == (0, 100, 0)


def test_refusals_say_what_to_change():
    k, m = string(50)
    for call in HSSMatrix(k).eigvalsh, HSSMatrix(k).inertia:
        with pytest.raises(LinAlgError, match="buckling, swap the matrices"):
            call(M=m - 0.01 * sp.eye_array(50))
    empty = sp.csr_array((1, 1))
    with pytest.raises(LinAlgError, match="null vector in common"):
        HSSMatrix(sp.block_diag([k, empty])).eigh(M=sp.block_diag([m, empty]))


def test_a_mesh_with_mass_on_every_other_node():
    a = grid_laplacian(40) + 0.01 * sp.eye_array(1600)
    m = sp.diags_array(np.arange(1600) % 2.0)
    A, w = HSSMatrix(a), np.sort(eigsh(sp.csc_array(a), 4, m, sigma=0)[0])
    with waiting():
        assert HSSMatrix(a).inertia(w[:2].mean(), M=m) == (1, 0, 799)
    np.testing.assert_allclose(A.eigvalsh(M=m, subset_by_index=(0, 3)), w, rtol=1e-10)
