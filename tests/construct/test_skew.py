"""A skew part is dropped only if it is noise beside the entries around it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.fft import dst

from scipy_hss import HSSMatrix
from tests.gallery.matrices import lumped, string
from tests.helpers import assert_close, dense, shuffled, toeplitz_band

N = 400
T, EYE = string(N), sp.eye_array(N)
UP = sp.eye_array(N, k=1)
PENALTY = sp.diags_array(1e13 * (np.arange(N) % (N - 1) == 0))
GRADED = lumped(np.geomspace(1e-9, 1, N + 1))


@pytest.mark.parametrize("form", [sp.csr_array, dense])
@pytest.mark.parametrize(
    "a",
    [
        T - (0.7 + 1e-12j) * EYE,
        2.0**34 * T - 0.015625j * EYE,
        T + 1e-13 * (UP - UP.T),
        shuffled(T + 1e-13 * (UP - UP.T)),
        T + 0.03 * UP + 1e14 * EYE,
    ],
    ids=["damping", "fine mesh", "drift", "shuffled drift", "shift"],
)
def test_a_systematic_skew_part_is_kept(a, form):
    A = HSSMatrix(form(a))
    assert not A.is_hermitian
    assert np.abs(A.toarray() - dense(a)).max() < np.abs(a - a.conj().T).max() / 20


@pytest.mark.parametrize("form", [sp.csr_array, dense])
def test_noise_is_dropped(form):
    noise = sp.diags_array(np.random.default_rng(0).standard_normal(N - 1), offsets=1)
    assert HSSMatrix(form(T + 1e-13 * noise)).is_hermitian


@pytest.mark.parametrize(
    "a",
    [
        toeplitz_band(N, -1.8, 2.5, -0.2) + PENALTY,
        GRADED + 0.1 * sp.diags_array(1.0 * (np.arange(N) > 390)) @ UP,
        2.0**34 * T - 0.015625j * EYE,
    ],
    ids=["penalty", "graded", "damping"],
)
def test_a_large_norm_does_not_make_a_matrix_hermitian(a):
    for call in HSSMatrix.symmetric_factor, HSSMatrix.inertia, HSSMatrix.eigvalsh:
        with pytest.raises(ValueError, match="not Hermitian"):
            call(HSSMatrix(a))


@pytest.mark.slow
def test_a_slight_damping_on_a_fine_mesh():
    n = 2**17 - 1
    w = 4 * (n + 1) ** 2 * np.sin(np.pi * np.arange(1, n + 1) / (2 * n + 2)) ** 2
    F = HSSMatrix((n + 1.0) ** 2 * string(n)).add_diagonal(0.046875j).expm(-1)
    x = np.ones(n)
    expected = dst(np.exp(-w - 0.046875j) * dst(x, 1, norm="ortho"), 1, norm="ortho")
    assert_close(F @ x, expected, min(F.info.error_estimate, 1e-4))
