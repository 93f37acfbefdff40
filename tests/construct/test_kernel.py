import numpy as np
import pytest
from numpy.linalg import LinAlgError
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import kernels

from asv_bench.benchmarks.problems import (
    KERNELS,
    kernel_points,
    rational_quadratic,
    squared_exponential,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import assert_close, assert_promise, norm


def lag(x, y):
    return x[:, None] - y


def bump(x, center):
    return np.maximum(1 - np.abs(x - center) / 0.15, 0)


HARD_KERNELS = KERNELS | {
    "rough": lambda x, y: np.exp(-np.sqrt(np.abs(lag(x, y)))),
    "oscillating": lambda x, y: np.sinc(3 * lag(x, y)),
    "periodic": lambda x, y: np.exp(-8 * np.sin(lag(x, y) / 3) ** 2),
    "compact": lambda x, y: np.maximum(1 - np.abs(lag(x, y)) / 4, 0) ** 3,
    "growing": lambda x, y: np.abs(lag(x, y)) ** 1.5,
    "brownian": lambda x, y: np.minimum.outer(x, y),
    "echo": lambda x, y: np.exp(-((np.abs(lag(x, y)) - 25) ** 2) * 20),
    "far bumps": lambda x, y: (
        squared_exponential(x, y) + np.outer(bump(x, 7), bump(y, 41))
    ),
    "causal": lambda x, y: (lag(x, y) >= 0) * np.exp(-np.abs(lag(x, y))),
    "complex": lambda x, y: np.exp(2j * lag(x, y)) * rational_quadratic(x, y),
    "complex symmetric": lambda x, y: (
        np.exp(1j * np.abs(lag(x, y))) / (1 + np.abs(lag(x, y)))
    ),
    "zero": lambda x, y: 0 * lag(x, y),
}


def assert_compressed(kernel, points, tol=1e-12, **options):
    A, a = (
        HSSMatrix.from_kernel(kernel, points, tol=tol, **options),
        kernel(points, points),
    )
    assert_close(A, a, tol)
    assert A.info.error_estimate <= tol
    assert A.is_hermitian == (norm(a - a.conj().T) <= tol * norm(a))
    return A


@pytest.mark.quick("causal")
@pytest.mark.parametrize("name", HARD_KERNELS)
def test_kernels_of_every_kind_meet_tol(name):
    assert_compressed(HARD_KERNELS[name], kernel_points(2500))


@pytest.mark.quick("2-0.001")
@pytest.mark.parametrize("tol", [1e-3, 1e-8])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_clustered_points_in_any_dimension(dimension, tol):
    rng = np.random.default_rng(0)
    points = rng.standard_normal((2000, dimension)) * 10.0 ** rng.integers(
        -6, 2, (2000, 1)
    )
    points[:500] += 30
    assert_compressed(lambda x, y: np.exp(-cdist(x, y)), points, tol)


def log_likelihood(y, solve, logdet):
    return -0.5 * (y @ solve(y) + logdet + len(y) * np.log(2 * np.pi))


def assert_likelihood(A, a, y):
    expected = log_likelihood(
        y, lambda y: np.linalg.solve(a, y), np.linalg.slogdet(a)[1]
    )
    # To first order, an error E moves it by at most ‖E‖ (‖A⁻¹y‖² + trace A⁻¹) / 2.
    slope = np.sum(np.linalg.solve(a, y) ** 2) + np.trace(np.linalg.inv(a))
    assert (
        abs(log_likelihood(y, A.solve, A.slogdet()[1]) - expected)
        <= 1e-12 * norm(a) * slope
    )


@pytest.mark.parametrize("n", [1, 2, 127, 128, 129, 199, 200, 201])
@pytest.mark.parametrize("leaf_size", [None, 100])
def test_likelihood_of_unsorted_points_with_their_own_noise(n, leaf_size):
    rng = np.random.default_rng(n)
    x, noise = rng.uniform(0, 10, n), rng.uniform(0.01, 0.1, n)
    A = HSSMatrix.from_kernel(squared_exponential, x, noise=noise, leaf_size=leaf_size)
    assert_likelihood(A, squared_exponential(x, x) + np.diag(noise), np.sin(x))


@pytest.mark.slow
def test_likelihood_of_mauna_loa_with_a_scikit_learn_kernel():
    from statsmodels.datasets import co2

    series = co2.load_pandas().data["co2"].dropna()
    years = (series.index - series.index[0]).days.to_numpy() / 365.25
    kernel = (
        50.0**2 * kernels.RBF(50.0)
        + 2.0**2 * kernels.RBF(100.0) * kernels.ExpSineSquared(1.0, 1.0)
        + 0.5**2 * kernels.RationalQuadratic(1.0, 1.0)
        + 0.1**2 * kernels.RBF(0.1)
    )
    A = HSSMatrix.from_kernel(kernel, years, noise=0.1)
    a = kernel(years[:, None]) + 0.1 * np.eye(len(years))
    assert_likelihood(A, a, series.to_numpy() - series.mean())


@pytest.mark.quick("matern32")
@pytest.mark.parametrize("kernel", KERNELS.values())
def test_repeated_points(kernel):
    x = np.repeat(np.linspace(0, 200, 300), 3)
    a = kernel(x, x)
    assert_likelihood(
        HSSMatrix.from_kernel(kernel, x, 0.1), a + 0.1 * np.eye(900), np.sin(x)
    )
    A = HSSMatrix.from_kernel(kernel, x)
    with pytest.raises(LinAlgError, match="singular"):
        A.inv()
    R = A.sqrtm().toarray()
    assert_close(R @ R, a, 3e-10)


def test_square_root_meets_the_promise():
    A = HSSMatrix.from_kernel(rational_quadratic, kernel_points(1200), noise=0.01)
    assert_promise(A.sqrtm(), A, np.sqrt)


def test_a_large_covariance_takes_few_entries_and_no_more_for_new_noise():
    sizes = []

    def kernel(x, y):
        sizes.append(len(x) * len(y))
        return np.exp(-np.abs(lag(x, y)))

    n = 50_000
    x = np.linspace(0, 1000, n)
    A = HSSMatrix.from_kernel(kernel, x)
    calls = len(sizes)
    assert sum(sizes) < 60 * n * np.log2(n) and calls < n / 8
    # This process is Markov, so its determinant is known.
    exact = (n - 1) * np.log(-np.expm1(-2 * x[1]))
    assert A.slogdet()[1] == pytest.approx(exact, rel=1e-10)
    for noise in (0.1, 1 + np.sin(x) ** 2):
        solution = A.add_diagonal(noise).solve(x)
        assert_close(A @ solution + noise * solution, x, 1e-12)
    assert len(sizes) == calls


@pytest.mark.quick("causal")
@pytest.mark.parametrize("name", ["rational_quadratic", "causal", "complex"])
def test_neighbours_blocks_are_not_evaluated_whole_twice(name):
    points, visits = np.linspace(0, 20, 1024), np.zeros((1024, 1024), int)

    def kernel(x, y):
        i, j = np.searchsorted(points, x), np.searchsorted(points, y)
        if len(i) == 64 and i[-1] - i[0] == 63:
            visits[np.ix_(i, j)] = 1
        return HARD_KERNELS[name](x, y)

    A = HSSMatrix.from_kernel(kernel, points, leaf_size=64, workers=1)
    assert_close(A, HARD_KERNELS[name](points, points), 1e-12)
    assert visits[128:192, 192:256].all() and visits[192:256, 128:192].mean() < 0.5


def test_the_result_is_the_same_on_every_call():
    x = kernel_points(3000)
    first, second = (
        HSSMatrix.from_kernel(rational_quadratic, x, workers=k) for k in (1, 2)
    )
    assert np.array_equal(first @ x, second @ x)


@pytest.mark.slow
def test_hopeless_ranks_are_refused_early():
    entries = []

    def kernel(x, y):
        entries.append(len(x) * len(y))
        return np.exp(-cdist(x, y))

    points = np.random.default_rng(0).random((200_000, 3))
    with pytest.raises(ValueError, match="max_rank=500.*Loosen tol"):
        HSSMatrix.from_kernel(kernel, points, max_rank=500)
    assert sum(entries) < 50 * len(points)


def test_a_kernel_that_cannot_meet_tol_warns():
    rng = np.random.default_rng(0)

    def unrepeatable(x, y):
        return squared_exponential(x, y) + 1e-6 * rng.random((len(x), len(y)))

    with pytest.warns(AccuracyWarning, match="from_kernel"):
        A = HSSMatrix.from_kernel(unrepeatable, kernel_points(200), workers=1)
    assert A.info.error_estimate > 1e-12


@pytest.mark.parametrize(
    "kernel, points, noise, message",
    [
        (lambda x, y: np.exp(x - y), np.arange(9.0), 0, "broadcast"),
        (lambda x, y: lag(y, x), np.arange(9.0), 0, r"shape \(len\(x\), len\(y\)\)"),
        (
            lambda x, y: np.where(lag(x, y), 1, np.inf),
            np.arange(9.0),
            0,
            "kernel is inf",
        ),
        (lag, [], 0, "empty"),
        (lag, [0, np.nan], 0, "points must be finite"),
        (lag, [0, 1], [1, 2, 3], "noise"),
    ],
)
def test_bad_input_is_named(kernel, points, noise, message):
    with pytest.raises(ValueError, match=message):
        HSSMatrix.from_kernel(kernel, points, noise)
