import math

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from asv_bench.benchmarks.problems import second_difference
from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import dimer, path_laplacian


@pytest.fixture(params=["sparse", "dense", "whole"])
def make(request):
    """Refusals agree for banded and general matrices, and ones diagonalized whole."""
    source = sp.csr_array.toarray if request.param == "dense" else sp.csr_array
    if request.param == "whole":
        return lambda a: HSSMatrix(sp.csr_array(a)) + HSSMatrix(0 * a, leaf_size=999)
    return lambda a: HSSMatrix(source(sp.csr_array(a)), leaf_size=32)


@pytest.mark.parametrize(
    "call",
    [
        lambda A: A.funm(np.tanh),
        lambda A: A.funm_trace([np.exp, lambda x: np.exp(x)]),
        lambda A: A.expm(poles=[1.0]),
        lambda A: A.sqrtm(spectrum=(0, 2)),
        HSSMatrix.eigvalsh,
        HSSMatrix.symmetric_factor,
    ],
)
def test_what_needs_a_hermitian_matrix_is_refused_with_the_asymmetry(call):
    with pytest.raises(ValueError, match=r"not Hermitian: ‖A − Aᴴ‖ is about 3\b"):
        call(HSSMatrix([[1, 3], [0, 1]]))


def test_definiteness_is_required(make):
    indefinite, singular = (
        make(second_difference(300, -2e-4)),
        make(path_laplacian(300)),
    )
    for call in indefinite.sqrtm, lambda: indefinite.funm(np.sqrt):
        with pytest.raises(LinAlgError, match="positive semidefinite"):
            call()
    for A in indefinite, singular:
        for call in A.sqrtm_inv, A.logm, lambda A=A: A.fractional_power(-0.1):
            with pytest.raises(LinAlgError, match="positive definite"):
                call()


@pytest.mark.parametrize(
    "a, f, place",
    [
        (dimer(300), lambda x: np.sqrt(x), "not finite (on .|at x = )-"),
        (dimer(300), math.log, "not finite"),
        (dimer(301), lambda x: 1 / x, "at x = 0"),
        (dimer(301), lambda x: x > 0, "jumps.* at x = 0"),
        (dimer(300), lambda x: np.sqrt(x**2 - 1), r"on \[-1, 1\]|at x = -0\.99"),
        (path_laplacian(300), lambda x: np.log(x), "at x = 0"),
        (path_laplacian(300), lambda x: 1 / x, "at x = 0"),
        (second_difference(301), lambda x: 1 / (x - 2), "at x = 2"),
        (second_difference(300), lambda x: np.nan * x, "not finite"),
        (np.eye(99), lambda x: 1 / (x - 1), "at x = 1"),
    ],
)
def test_f_must_be_finite_and_continuous_on_the_spectrum(make, a, f, place):
    with pytest.raises(ValueError, match=place):
        make(a).funm(f)


def test_overflow_is_refused(make):
    with pytest.raises(ValueError, match="overflows"):
        make(second_difference(300)).expm(178)


@pytest.mark.parametrize("spectrum", [(1e-3, 4), (0, 3.999), (5, 6)])
def test_a_false_enclosure_is_refused(make, spectrum):
    A = make(second_difference(300))
    for call in A.expm, A.sqrtm, A.inv:
        with pytest.raises(ValueError, match="does not enclose"):
            call(spectrum=spectrum)


@pytest.mark.parametrize(
    "options",
    [
        {"tol": 0},
        {"tol": 1},
        {"tol": np.nan},
        {"tol": "small"},
        {"spectrum": (2, 1)},
        {"spectrum": 3},
        {"poles": []},
        {"poles": [1j]},
        {"poles": [np.nan]},
        {"max_rank": -1},
        {"max_rank": 3},
        {"workers": 0},
        {"t": np.inf},
    ],
    ids=str,
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        HSSMatrix(second_difference(300)).expm(**options)


def test_a_bad_function_is_named():
    A = HSSMatrix(second_difference(50))
    with pytest.raises(TypeError, match="callable"):
        A.funm("exp")
    with pytest.raises(ValueError, match="one number for each point"):
        A.funm(lambda x: np.outer(x, x))
    with pytest.raises(KeyError):
        A.funm(lambda x: {}["the user's own fault"])


def test_a_result_with_no_correct_digit_warns():
    with pytest.warns(AccuracyWarning, match="ill-conditioned") as caught:
        HSSMatrix([[1, 1], [1, 1 + 1.2e-14]]).inv()
    assert caught[0].filename == __file__
