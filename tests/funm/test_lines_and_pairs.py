"""The sweep serves c·H + s·I, and M⁻¹A."""

import numpy as np
import pytest
import scipy.linalg as sl
import scipy.sparse as sp
from numpy.linalg import LinAlgError

from asv_bench.benchmarks.problems import finite_elements, grid, random_diffusion
from scipy_hss import HSSMatrix
from tests.funm.nonnormal import ladder
from tests.helpers import (
    ROUNDING,
    assert_close,
    dense,
    mixed_units,
    shuffled,
    toeplitz_band,
)

N = 400
H = random_diffusion(N)


def of_line(f, h, c, s):
    w, v = np.linalg.eigh(dense(h))
    return (v * f(c * w + s)) @ v.conj().T


@pytest.mark.quick("(0.6+0.2j)-(1-2j)-csr_array")
@pytest.mark.parametrize("source", [sp.csr_array, dense])
@pytest.mark.parametrize(
    ("c", "s"), [(-1j, 0.1), (1, 0.5j), (0.6 + 0.2j, 1 - 2j), (1e-3j, 1e-3)]
)
def test_any_function_on_a_line(c, s, source):
    A = HSSMatrix(source(c * H + s * sp.eye_array(N)), leaf_size=32)
    functions = [np.exp, np.sqrt, np.log, lambda z: np.cos(z) / (z - 20)]
    for f, F in zip(functions, A.funm(functions), strict=True):
        assert F.info.method == "sweep"
        assert F.info.spectrum is None
        assert_close(F, of_line(f, H, c, s), 1e-10)


def test_a_propagator_has_the_real_bases_of_its_hamiltonian():
    F = HSSMatrix(-1j * H, leaf_size=32).expm(3)
    assert all(U.dtype == float for U in F._telescope.U)
    assert_close(F, of_line(np.exp, H, -3j, 0), 1e-10)


def test_a_mesh_keeps_its_route_for_diagonals(caplog):
    h = grid(30)
    with caplog.at_level("INFO", "scipy_hss"):
        d = HSSMatrix(-1j * h, leaf_size=64).funm_diagonal(np.exp)
    assert "poles" in caplog.text
    assert np.allclose(d, of_line(np.exp, h, -1j, 0).diagonal(), 0, 1e-10)


@pytest.mark.quick("exp-f-32")
@pytest.mark.parametrize("leaf_size", [None, 32])
@pytest.mark.parametrize(
    ("f", "kind"),
    [(np.exp, "f"), (np.cos, "f"), (np.sinh, "f"), (lambda z: np.exp(1j * z), "c")],
)
def test_a_real_skew_matrix_gives_real_results_where_f_does(f, kind, leaf_size):
    a = ladder(N) / 4
    A, expected = HSSMatrix(a, leaf_size=leaf_size), of_line(f, -1j * a, 1j, 0)
    F, size = A.funm(f), np.linalg.norm(expected, 2)
    assert F.dtype.kind == kind
    assert_close(F, expected, min(1e-10, F.info.error_estimate + ROUNDING))
    assert leaf_size is None or F.info.method == "sweep"
    d, trace = A.funm_diagonal(f), A.funm_trace(f)
    assert kind == "c" or d.dtype.kind == trace.dtype.kind == "f"
    assert np.allclose(d, expected.diagonal(), 0, 1e-10 * size)
    assert abs(trace - expected.trace()) <= N * 1e-10 * size


def test_a_narrow_window_on_the_imaginary_axis_is_found_and_stays_complex():
    a = toeplitz_band(N, -1, 0, 1)
    one = 2 * np.cos(np.pi * 150 / (N + 1))

    def f(z):
        return np.exp(((z - 1j * one) / 1e-5) ** 2)

    assert_close(HSSMatrix(a, leaf_size=32).funm(f), of_line(f, -1j * a, 1j, 0), 1e-9)


def test_cuts_on_a_line():
    skew = toeplitz_band(N + 1, -1, 0, 1)
    for call in HSSMatrix(skew).sign, HSSMatrix(skew).add_diagonal(-1).sqrtm:
        with pytest.raises(LinAlgError, match="eigenvalue on the"):
            call()
    across = skew[:N, :N] - sp.eye_array(N)  # It passes the cut in a gap.
    expected = of_line(np.sqrt, -1j * skew[:N, :N], 1j, -1).real
    assert_close(HSSMatrix(across, leaf_size=32).sqrtm(), expected, 1e-10)
    turned = HSSMatrix((1 + 1j) * H, leaf_size=32).add_diagonal(-3)
    assert_close(turned.sign(), of_line(np.sign, H, 1, -3), 1e-10)


WIDTHS = np.random.default_rng(0).uniform(0.05, 1, N + 1)
K, MASS = finite_elements(WIDTHS)
X = np.linspace(0, 40, N)
TWIST = sp.diags_array(np.exp(1j * X))
PAIRS = {
    "uneven": (K, MASS),
    "graded": finite_elements(np.geomspace(1e-2, 1, N + 1)),
    "lumped": (K, sp.diags_array(MASS.sum(axis=1))),
    "shuffled": (shuffled(K), shuffled(MASS)),
    "complex": (K, TWIST @ MASS @ TWIST.conj()),
    "overlap": (K, np.exp(-np.abs(X[:, None] - X) * 5)),
    "other order": (sp.diags_array(1 + X), HSSMatrix(shuffled(MASS), leaf_size=20)),
}


@pytest.mark.quick("graded")
@pytest.mark.parametrize("name", PAIRS)
def test_functions_of_a_pair(name):
    a, m = PAIRS[name]
    A, (w, v) = HSSMatrix(a, leaf_size=32), sl.eigh(dense(a), dense(m))

    def expected(f):
        return (v * f(w)) @ v.conj().T @ dense(m)

    def decay(x):
        return np.exp(-x)

    E, R = A.expm(-1, M=m), A.sqrtm_inv(M=m)
    assert E.info.method == R.info.method == "sweep"
    floor = ROUNDING * w[-1]
    assert_close(E, expected(decay), min(1e-10, E.info.error_estimate) + floor)
    assert_close(R, expected(lambda x: x**-0.5), 1e-10 + floor / w[0])
    assert_close(A.inv(M=m), np.linalg.solve(dense(a), dense(m)), floor / w[0] + 1e-11)
    assert np.allclose(
        A.funm_diagonal(decay, M=m), expected(decay).diagonal(), 0, 1e-10 + floor
    )
    assert A.funm_trace(np.log, M=m) == pytest.approx(np.log(w).sum(), abs=N * 1e-9)


def test_the_inverse_of_a_mesh_in_mixed_units():
    (k, m), d = map(dense, finite_elements(np.ones(13))), mixed_units(144, 10)
    k, m = np.kron(k, m) + np.kron(m, k), np.kron(m, m)
    K, M = (sp.csr_array(d[:, None] * x * d) for x in (k, m))
    assert_close(HSSMatrix(K).inv(M=M), np.linalg.solve(k, m) / d[:, None] * d, 1e-10)


def test_a_singular_pair():
    ends = sp.coo_array(([1 / WIDTHS[0], 1 / WIDTHS[-1]], ([0, N - 1],) * 2), (N, N))
    A, (w, v) = HSSMatrix(K - ends, leaf_size=32), sl.eigh(dense(K - ends), dense(MASS))
    w, v = w[1:], v[:, 1:]
    assert_close(A.pinv(M=MASS), (v / w) @ v.T @ MASS, ROUNDING * w[-1] / w[0])
    assert_close(A.sqrtm(M=MASS), (v * w**0.5) @ v.T @ MASS, ROUNDING**0.5)


@pytest.mark.parametrize(
    ("a", "m", "error", "message"),
    [
        (K, MASS[1:, 1:], ValueError, "M must have shape"),
        (K, np.ones(N), ValueError, "M must have shape"),
        (K, -MASS, LinAlgError, "diagonal entry|400 negative"),
        (K, toeplitz_band(N, 1, 1, 1), LinAlgError, "M must be positive definite"),
        (K, sp.triu(MASS), ValueError, "M= needs a Hermitian"),
        (sp.triu(K), MASS, ValueError, "with M= needs a Hermitian"),
        (K, MASS * np.nan, ValueError, "finite"),
    ],
)
def test_a_bad_pair_is_refused(a, m, error, message):
    for call in HSSMatrix.expm, HSSMatrix.inv, HSSMatrix.eigvalsh:
        with pytest.raises(error, match=message):
            call(HSSMatrix(a), M=m)


def test_a_singular_mass_has_eigenvalues_but_no_functions():
    A, m = HSSMatrix(K), np.ones((N, N))
    expected = 1 / np.linalg.inv(K.toarray()).sum()
    np.testing.assert_allclose(A.eigvalsh(M=m), [expected], rtol=1e-9)
    for call in A.expm, A.inv:
        with pytest.raises(LinAlgError, match="M must be positive definite"):
            call(M=m)
