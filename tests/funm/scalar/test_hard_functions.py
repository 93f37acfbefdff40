"""Functions that hide from samples, peak in gaps, or cancel; and honest estimates."""

import math
from functools import cache

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit, exprel, hyp1f1, xlogy

from asv_bench.benchmarks.problems import (
    laplacian,
    second_difference,
    second_difference_eigenvalues,
    sine_apply,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import (
    ROUNDING,
    assert_close,
    assert_promise,
    dimer,
    grid_laplacian,
    norm,
    outcome,
    path_laplacian,
    without_band,
)


def opaque(f):
    """The same function, but showing nothing of its formula."""
    return lambda x: f(np.asarray(x))


@pytest.mark.quick("opaque")
@pytest.mark.parametrize(
    "window",
    [
        lambda x: 1.0 * ((x > 8600) & (x < 9150)),
        opaque(lambda x: 1.0 * ((x > 8600) & (x < 9150))),
        lambda x: 1.0 if 8600 < x < 9150 else 0.0,
    ],
    ids=["formula", "opaque", "scalar"],
)
def test_a_window_around_one_eigenvalue(window):
    A = HSSMatrix(laplacian(2000))
    assert A.funm_trace(window) == pytest.approx(1, abs=1e-7)
    assert A.funm(window).trace() == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(
    "shape",
    [
        lambda x, c: np.abs(x - c) < 1e-7,
        lambda x, c: np.abs(np.sqrt(x) - np.sqrt(c)) < 1e-7,
        lambda x, c: np.exp(-(((x - c) / 1e-7) ** 2)),
    ],
)
@pytest.mark.parametrize("background", [0, 1])
def test_a_window_narrower_than_any_scan(shape, background):
    n = 5000
    center = second_difference_eigenvalues(n)[1777]
    trace = HSSMatrix(second_difference(n)).funm_trace(
        lambda x: background + shape(x, center)
    )
    assert trace == pytest.approx(1 + n * background, abs=1e-5)


def test_a_function_that_no_sample_saw_is_not_accepted_in_silence():
    def window(n):
        center = second_difference_eigenvalues(n)[177]
        return opaque(lambda x: np.abs(x - center) < 1e-9)

    assert HSSMatrix(second_difference(900)).funm_trace(window(900)) == 1
    A = HSSMatrix(second_difference(5000))
    with pytest.warns(AccuracyWarning, match="zero at every point"):
        A.funm_trace(window(5000))
    assert A.funm_trace(lambda x: x < -1) == 0


@cache
def gapped(source):
    a = dimer(620)
    A = HSSMatrix(a, leaf_size=31) if source == "band" else without_band(a, 31)
    return A, np.linalg.eigh(a.toarray())


IN_THE_GAP = {
    "sech": lambda x: np.cosh(50 * x) ** -2,
    "gaussian": lambda x: np.exp(-(((x - 0.1) / 0.02) ** 2)),
    "resolvent": lambda x: 1 / (x - 1e-9j),
    "two peaks": lambda x: 1 / (1e-8 + (x**2 - 0.04) ** 2),
    "double pole": lambda x: (x - 0.3) ** -2,
    "window": lambda x: 1.0 * (np.abs(x) < 0.1),
    "cold fermi": lambda x: expit(-1e9 * x),
    "peak and body": lambda x: np.cos(x) + 1e12 * np.exp(-((x / 0.01) ** 2)),
    "beyond the end": lambda x: np.exp(-(((x - 1.7) / 0.02) ** 2)),
}


@pytest.mark.quick("band-two peaks", "tree-cold fermi", "band-peak and body")
@pytest.mark.parametrize("name", IN_THE_GAP)
@pytest.mark.parametrize("source", ["band", "tree"])
def test_a_peak_in_a_gap_does_not_set_the_scale(source, name):
    (A, eig), f = gapped(source), IN_THE_GAP[name]
    F = A.funm(f)
    assert_promise(F, A, f, eig=eig)
    assert F.info.error_estimate < 2e-10


@pytest.mark.quick("64")
@pytest.mark.parametrize("leaf_size", [None, 64])
def test_a_gap_has_two_sides(leaf_size):
    a = grid_laplacian(40 if leaf_size is None else 24)
    n = a.shape[0]
    A, expected = (
        HSSMatrix(a, leaf_size=leaf_size),
        np.linalg.inv(a + np.full((n, n), 1 / n)) - 1 / n,
    )
    assert_close(A.funm(lambda x: np.where(x > 1e-10, 1 / x, 0)), expected, 1e-10)
    assert_close(
        (-A).funm(lambda x: np.where(x < -1e-10, 1, 2)), np.eye(n) + 1 / n, 1e-10
    )


def phi(x):
    return np.where(x == 0, 1, -np.expm1(-x) / np.where(x == 0, 1, x))


MODE = 4 * np.sin(np.pi / 10) ** 2  # An eigenvalue of both paths below.
REMOVABLE = {
    "phi": (lambda x: (1 - np.exp(-x)) / x, phi),
    "phi, long step": (
        lambda x: (1 - np.exp(-1e4 * x)) / x,
        lambda x: 1e4 * phi(1e4 * x),
    ),
    "phi, short step": (
        lambda x: (1 - np.exp(-1e-3 * x)) / x,
        lambda x: 1e-3 * phi(1e-3 * x),
    ),
    "phi, guarded": (lambda x: np.where(x == 0, 1, (1 - np.exp(-x)) / x), phi),
    "phi, for scalars": (lambda x: (1 - math.exp(-x)) / x, phi),
    "bernoulli": (lambda x: x / (1 - np.exp(-x)), lambda x: 1 / phi(x)),
    "versine": (
        lambda x: (1 - np.cos(x)) / x**2,
        lambda x: np.sinc(x / 2 / np.pi) ** 2 / 2,
    ),
    "wave": (
        lambda x: np.sin(np.sqrt(x)) / np.sqrt(x),
        lambda x: np.sinc(np.sqrt(x) / np.pi),
    ),
    "wave, forced": (
        lambda x: (1 - np.cos(9 * np.sqrt(x))) / x,
        lambda x: 40.5 * np.sinc(4.5 * np.sqrt(x) / np.pi) ** 2,
    ),
    "entropy": (lambda x: -x * np.log(x), lambda x: -xlogy(x, x)),
    "off zero": (lambda x: (np.exp(x - 2) - 1) / (x - 2), lambda x: phi(2 - x)),
    "off zero, with all digits": (
        lambda x: (np.exp(MODE - x) - 1 + (x - MODE)) / (x - MODE) ** 2,
        lambda x: hyp1f1(1, 3, MODE - x) / 2,
    ),
    "to zero": (lambda x: (1 - np.exp(-x)) * x / x, lambda x: -np.expm1(-x)),
    "cut off": (
        lambda x: (x > 1e-9) * (1 - np.exp(-x)) / x,
        lambda x: (x > 0) * phi(x),
    ),
    "a pole, cut off": (
        lambda x: (x > 1e-9) * (1 - np.exp(-x)) / x**2,
        lambda x: phi(x) / np.where(x > 0, x, np.inf),
    ),
    "with a narrow peak": (
        lambda x: (1 - np.exp(-x)) / x + np.exp(-1e5 * x),
        lambda x: phi(x) + np.exp(-1e5 * x),
    ),
}


@cache
def path_spectrum(n):
    k = np.arange(n)
    vectors = np.cos(np.pi * np.outer(k + 0.5, k) / n)
    return 4 * np.sin(np.pi * k / (2 * n)) ** 2, vectors / np.linalg.norm(
        vectors, axis=0
    )


@pytest.mark.quick("40", "900-phi")
@pytest.mark.parametrize("name", REMOVABLE)
@pytest.mark.parametrize("n", [40, 900])
def test_a_removable_singularity_has_its_limit(n, name):
    (f, exact), (w, v) = REMOVABLE[name], path_spectrum(n)
    F = HSSMatrix(path_laplacian(n)).funm(f)
    assert_close(F, (v * exact(w)) @ v.T, 1e-10 + 1e-14 * 1e5 * ("peak" in name))


@pytest.mark.parametrize(("step", "shift"), [(79, 0.3), (670, 0.1)])
def test_a_limit_off_zero_holds_within_rounding_of_it(step, shift, n=64):
    A, (w, v) = HSSMatrix(path_laplacian(n)).add_diagonal(shift), path_spectrum(n)
    F = A.funm(lambda x: (1 - np.exp(-step * (x - shift))) / (step * (x - shift)))
    assert_close(F, (v * phi(step * w)) @ v.T, 1e-10)


WEIGHTS = {  # Of Cox and Matthews's integrator, with the multiples of φ₁, φ₂ and φ₃.
    "first": (lambda z: (-4 - z + np.exp(z) * (4 - 3 * z + z**2)) / z**3, [1, -3, 4]),
    "second": (lambda z: (2 + z + np.exp(z) * (z - 2)) / z**3, [0, 1, -2]),
}


@pytest.mark.parametrize("name", WEIGHTS)
@pytest.mark.parametrize(
    ("step", "damping"),
    [
        (-0.01j, 0),
        (-0.3j, 0),
        (-1j, 0),
        (-0.1 - 0.1j, 0),
        (-1j, 1e-6),
        (-1j, 1e-14),
        (-0.3 - 0.5j, 1e-8),
    ],
)
def test_an_integrator_takes_complex_steps(step, damping, name, n=400):
    (f, multiples), (w, v) = WEIGHTS[name], path_spectrum(n)
    series = [
        sum(c / math.factorial(j + k) for k, c in enumerate(multiples, 1))
        for j in range(40)
    ]
    exact = np.polynomial.polynomial.polyval(step * w - damping, series)
    A = HSSMatrix(step * path_laplacian(n)).add_diagonal(-damping)
    assert_close(A.funm(f), (v * exact) @ v.T, 1e-10)


def test_a_repair_is_not_carried_off_the_line_unless_f_is_analytic(n=100):
    w, v = path_spectrum(n)
    exact = sum((-1j * w - 1e-5) ** j / math.factorial(j + 2) for j in range(40))
    A = HSSMatrix(-1j * path_laplacian(n)).add_diagonal(-1e-5)
    F = A.funm(lambda z: np.abs((np.exp(z) - 1 - z) / z**2))
    assert_close(F, (v * np.abs(exact)) @ v.T, 1e-10)


def test_a_mask_within_the_noise_still_drops_the_zero_mode(n=40):
    w, v = path_spectrum(n)
    F = HSSMatrix(path_laplacian(n)).funm(
        lambda x: (np.exp(-x) - 1 + x) / x**2 * (x > 1e-9)
    )
    assert_close(F, (v * (w > 0) * hyp1f1(1, 3, -w) / 2) @ v.T, 1e-10)


def test_a_regularized_zero_is_not_repaired(n=150):
    w, v = path_spectrum(n)
    F = HSSMatrix(path_laplacian(n)).funm(
        lambda x: (1 - np.exp(-x)) * x / (x * x + 1e-12)
    )
    assert_close(F, (v * (-np.expm1(-w) * w / (w * w + 1e-12))) @ v.T, 1e-10)


@pytest.mark.parametrize(
    "f",
    [
        lambda x: x / x**2,
        lambda x: x / np.abs(x),
        lambda x: np.sin(1 / x),
        lambda x: np.log(x) * x / x,
        lambda x: (1 - np.cos(x)) / x**3,
        lambda x: (1 - np.exp(-x / 100)) / x**2,
        lambda x: (1 - np.exp(-x)) / x**2,
        lambda x: (1 - np.exp(-10 * x)) / x**2,
        lambda x: (1 - np.cos(x / 100)) / x**2 / (1 + 10 * x),
        lambda x: (1 - np.cos(x)) / x**2 + np.exp(-1e5 * x),
    ],
)
@pytest.mark.parametrize("n", [40, 900])
def test_other_singularities_are_still_refused(n, f):
    with pytest.raises(ValueError, match="at x = 0|oscillates"):
        HSSMatrix(path_laplacian(n)).funm(f)


def test_a_limit_that_noise_hides_is_not_given_in_silence():
    (w, v), A = path_spectrum(900), HSSMatrix(path_laplacian(900))
    if F := outcome(lambda: A.funm(lambda x: (1 - np.exp(-np.sqrt(x))) / np.sqrt(x))):
        assert_close(F, (v * phi(np.sqrt(w))) @ v.T, max(F.info.error_estimate, 1e-10))


def test_a_loose_tol_that_is_met_gives_no_warning():
    n = 16_383
    F, x = HSSMatrix(second_difference(n)).expm(-1e6, tol=1e-2), np.ones(n)
    expected = sine_apply(np.exp(-1e6 * second_difference_eigenvalues(n)), x)
    assert F.info.error_estimate <= 1e-2
    assert_close(F @ x, expected, F.info.error_estimate)


@pytest.mark.quick("without_band")
@pytest.mark.parametrize("source", [HSSMatrix, without_band])
def test_a_low_power_of_a_singular_matrix_has_an_honest_estimate(source):
    w, v = path_spectrum(2000)
    F = source(path_laplacian(2000)).fractional_power(0.1)
    assert F.info.error_estimate < 1e-8
    assert_close(F, (v * w**0.1) @ v.T, F.info.error_estimate)


@pytest.mark.quick("1e-06")
@pytest.mark.parametrize("t", [1e-12, 1e-8, 1e-6, 1e-5, 1e-3])
def test_dropped_coupling_shows_in_the_estimate(t):
    a = second_difference(2000)
    F = HSSMatrix(a).expm(t, tol=1e-4)
    error = norm(F.toarray() - (sp.eye_array(2000) + t * a + (t * a) @ (t * a) / 2))
    assert error <= F.info.error_estimate + (4 * t) ** 3 <= min(1e-4, 100 * t)


@pytest.mark.quick("None")
@pytest.mark.parametrize("leaf_size", [None, 999])
def test_a_function_that_the_inputs_error_ruins_warns(leaf_size):
    a = second_difference(900)
    E = HSSMatrix(a).expm(-6, tol=1e-6)
    if leaf_size:
        E = (
            HSSMatrix.from_generators(E.generators(), leaf_size=leaf_size)
            + 0 * E
            + (E - E)
        )
    shifted = E.add_diagonal(2 * abs(min(np.linalg.eigvalsh(E.toarray())[0], 0)))
    for call in (
        E.inv,
        E.slogdet,
        shifted.logm,
        shifted.sqrtm_inv,
        lambda: shifted.funm(lambda x: 1 / x),
    ):
        with pytest.warns(AccuracyWarning, match="no correct digit"):
            call()


def test_the_inputs_error_is_passed_on_to_the_estimate():
    a = second_difference(900)
    w, v = np.linalg.eigh(a.toarray())
    E = HSSMatrix(a).expm(-2, tol=1e-7)
    for F, values in (
        (E.inv(), np.exp(2 * w)),
        (E.logm(), -2 * w),
        (E @ E, np.exp(-4 * w)),
    ):
        assert_close(F, (v * values) @ v.T, F.info.error_estimate)


def test_an_inverse_is_a_good_input_however_ill_conditioned():
    a = second_difference(30_000)
    x = np.cos(np.arange(30_000))
    assert_close(HSSMatrix(a).inv().inv() @ x, a @ x, 1e-5)


@pytest.mark.quick("2000-100-None")
@pytest.mark.parametrize(
    "n, count, leaf_size", [(2000, 100, None), (5000, 100, None), (700, 40, 32)]
)
def test_a_density_of_states(n, count, leaf_size):
    centers = np.linspace(-0.5, 4.5, count)
    gaussians = [lambda x, c=c: np.exp(-(((x - c) / 0.1) ** 2)) for c in centers]
    expected = [f(second_difference_eigenvalues(n)).sum() for f in gaussians]
    assert np.allclose(
        HSSMatrix(second_difference(n), leaf_size=leaf_size).funm_trace(gaussians),
        expected,
        1e-9,
        0,
    )


@pytest.mark.parametrize("scale", [1e-80, 1e20, 1e80])
def test_a_limit_at_zero_is_found_at_any_scale(scale):
    a = scale * path_laplacian(600)
    F = HSSMatrix(a, leaf_size=32).funm(lambda x: np.sin(x / scale) / (x / scale))
    assert_promise(F, a, lambda x: np.sinc(x / scale / np.pi))


@pytest.mark.filterwarnings("ignore::scipy_hss.AccuracyWarning")  # f(A) is rounding.
@pytest.mark.parametrize(
    "f", [lambda x: x * np.exp(-((x / 0.05) ** 2)), lambda x: x * (np.abs(x) < 0.2)]
)
def test_the_end_of_a_bridge_is_not_taken_for_a_jump(f):
    F = HSSMatrix(dimer(201), leaf_size=32).funm(f)
    assert_close(F, np.zeros(F.shape), ROUNDING, 1)


@pytest.mark.parametrize("leaf_size", [32, 999])
@pytest.mark.parametrize("center", [0.3, 0.33, 0.36])
def test_a_hole_is_no_removable_singularity(center, leaf_size):
    def f(x):
        step = np.where(np.abs(x - center) < 0.03, np.nan, np.sign(x - 0.395))
        return np.abs(x + 0.2) * step

    a = dimer(200)
    assert_promise(HSSMatrix(a, leaf_size=leaf_size).funm(f), a, f, any_route=True)


@pytest.mark.parametrize("leaf_size", [None, 50])
def test_the_entropy_of_a_correlation_matrix_with_eigenvalues_at_one(leaf_size):
    k = np.arange(200)
    c = np.sinc((k[:, None] - k) / 2) / 2
    w = np.clip(np.linalg.eigvalsh(c), 1e-300, 1 - 1e-16)

    def entropy(x):
        return -x * np.log(x) - (1 - x) * np.log(1 - x)

    found = HSSMatrix(c, leaf_size=leaf_size).funm_trace(entropy)
    assert found == pytest.approx(entropy(w).sum(), abs=1e-8)


def test_a_fast_mode_beside_a_removable_singularity_is_not_silently_lost():
    a = path_laplacian(100)
    w, v = np.linalg.eigh(a.toarray())
    expected = exprel(-w) + 1e-5 * (np.arange(100) == 0)
    A = HSSMatrix(a)
    F = outcome(
        lambda: A.funm(lambda x: (1 - np.exp(-x)) / x + 1e-5 * np.exp(-1e7 * x))
    )
    assert F is None or norm(F.toarray() - v * expected @ v.T) < 1e-10


def test_a_special_function_is_not_asked_far_beyond_the_spectrum():
    def phi(z):  # At 1e12, SciPy's series takes seconds for each point.
        assert np.abs(z).max() < 1e7
        return hyp1f1(1, 2, z)

    a = -1e5 * second_difference(300)
    assert_promise(HSSMatrix(a).funm(phi, tol=1e-8), a, phi, 1e-8)
