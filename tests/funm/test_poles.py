"""Algorithm 4 as the paper prints it."""

import numpy as np
import pytest
from hypothesis import given

from asv_bench.benchmarks.problems import gapped_spectrum, random_diffusion
from scipy_hss import HSSMatrix, poles
from tests.helpers import assert_promise, matrices, norm

N, LEAF_SIZE, DEPTH = 1024, 64, 4


def assert_within_theorem(a, f, chosen, scalar_error):
    """The error is at most 4 L times that of the best scalar approximation."""
    A = HSSMatrix(a, leaf_size=LEAF_SIZE)
    F = A.funm(f, poles=chosen)
    w, v = np.linalg.eigh(a.toarray())
    error = norm(F.toarray() - (v * f(w)) @ v.T)
    assert error <= 4 * DEPTH * scalar_error
    assert error <= 10 * F.info.error_estimate * np.abs(f(w)).max()
    assert F.info.degree == len(chosen) and F.rank <= len(chosen) * A.rank


@given(matrices(hermitian=True))
def test_a_rational_function_is_exact(pair):
    A, a = pair
    far = -norm(a) - 1
    for f, chosen in [
        (lambda x: x**3 - x, [np.inf] * 3),
        (lambda x: 1 / (x - far), [far]),
        (lambda x: x**2 / (x - far) ** 2, [far, far]),
        (lambda x: x**3 / (x**2 + 1), [1j, np.inf, -1j]),
    ]:
        assert_promise(A.funm(f, poles=chosen), a, f, tol=1e-13)


@pytest.mark.quick("9")
@pytest.mark.parametrize("degree", [1, 4, 9, 12])
def test_exponential_poles_converge_at_the_best_rate(degree):
    a = -1e3 * random_diffusion(N)
    assert_within_theorem(a, np.exp, poles.exponential(degree), 9.289**-degree)


@pytest.mark.quick("10")
@pytest.mark.parametrize("degree", [3, 10, 25])
def test_markov_poles_meet_their_bound(degree):
    a = random_diffusion(N)
    low, high = np.linalg.eigvalsh(a.toarray())[[0, -1]]
    bound = 4 * low**-0.5 * np.exp(-(np.pi**2) * degree / np.log(16 * high / low))
    assert_within_theorem(a, lambda x: x**-0.5, poles.markov(degree, low, high), bound)


@pytest.mark.quick("-1-16")
@pytest.mark.parametrize("exponent, degree", [(-1, 8), (-1, 16), (-9, 60)])
def test_zolotarev_poles_meet_their_bound(exponent, degree):
    gap = 10.0**exponent
    bound = 4 * np.exp(-(np.pi**2) * degree / (2 * np.log(4 / gap)))
    chosen = poles.zolotarev_sign(degree, gap, 1)
    assert_within_theorem(gapped_spectrum(N, exponent), np.sign, chosen, bound)


def test_zolotarev_poles_keep_their_symmetry_in_a_tiny_gap():
    heights = poles.zolotarev_sign(80, 1e-14, 1).imag[:40]
    assert np.allclose(heights * heights[::-1], 1e-14, rtol=1e-12, atol=0)


@pytest.mark.quick("tanh")
@pytest.mark.parametrize("f", [np.log, np.tanh, lambda x: np.cos(3 * x)])
def test_aaa_poles_meet_their_tol(f):
    a = random_diffusion(N)
    chosen = poles.aaa(f, 1e-5, 8, tol=1e-9)
    assert_within_theorem(a, f, chosen, 1e-9 * max(abs(f(1e-5)), 1))


def test_too_few_poles_show_in_info():
    F = HSSMatrix(random_diffusion(N)).sqrtm_inv(poles=[np.inf])
    assert F.info.error_estimate > 0.01


def test_bad_arguments_are_refused():
    for call in (
        lambda: poles.exponential(0),
        lambda: poles.exponential(99),
        lambda: poles.markov(3, 0, 1),
        lambda: poles.zolotarev_sign(3, 1, 2),
        lambda: poles.aaa(np.log, -1, 1),
    ):
        with pytest.raises(ValueError):
            call()
