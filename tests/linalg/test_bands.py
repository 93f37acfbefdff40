import numpy as np
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from scipy_hss._linalg.band_lu import BandLU
from scipy_hss._telescope.band import Band
from scipy_hss._telescope.scaling import Magnitudes
from tests.helpers import ROUNDING, assert_close, gaussian


@given(st.integers(1, 30), st.integers(0, 3), st.integers(0, 3), st.booleans())
def test_a_band_and_its_factors_match_the_dense_matrix(n, lower, upper, is_complex):
    rng = np.random.default_rng(n)
    a = np.triu(np.tril(gaussian(rng, (n, n), is_complex), upper), -lower)
    band, b, d = (
        Band.from_entries(n, *np.nonzero(a), a[a != 0]),
        gaussian(rng, (n, 2), True),
        rng.random(n),
    )
    assert_close(band.adjoint().tosparse(), a.conj().T, 0)
    assert_close(band.hermitian_part().tosparse(), (a + a.conj().T) / 2, ROUNDING)
    assert_close(
        band.rescaled(d, d[::-1]).tosparse(), d[:, None] * a * d[::-1], ROUNDING
    )
    factors, tol = BandLU(band), ROUNDING * np.linalg.cond(a)
    assert_close(factors.solve(b), np.linalg.solve(a, b), tol)
    assert_close(factors.solve(b, adjoint=True), np.linalg.solve(a.conj().T, b), tol)
    assert np.allclose(factors.slogdet(), np.linalg.slogdet(a), 0, n * tol)


@given(st.integers(0, 99), st.booleans())
def test_equilibration_evens_all_sums_by_powers_of_two(seed, symmetric):
    rng = np.random.default_rng(seed)
    r, c = 10.0 ** rng.uniform(-50, 50, (2, 40))
    a = np.outer(r, r if symmetric else c) * (1 + np.eye(40))
    scaling = Magnitudes.of_matrix(a, symmetric).equilibrated()
    b = scaling.of_dense(a)
    assert scaling.symmetric == symmetric and np.all(np.frexp(scaling.rows)[0] == 0.5)
    assert np.ptp(np.log2([b.sum(axis=0), b.sum(axis=1)])) < 4
    assert Magnitudes.of_matrix(b, symmetric).equilibrated() is None


@given(
    st.integers(0, 2**32),
    st.sampled_from([0, 1, 9]),
    st.sampled_from([1, 1e-100, 1e-291, 1e291]),
)
def test_tridiagonal_solves(seed, diagonal, scale):
    rng = np.random.default_rng(seed)
    n, is_complex = 2 * rng.integers(2, 30), rng.random() < 0.5
    entries = gaussian(rng, (3, n), is_complex) * [[1], [diagonal], [1]]
    entries[0, 0] = entries[2, -1] = 0
    a = sp.dia_array((entries, [1, 0, -1]), shape=(n, n)).toarray()
    b = gaussian(rng, (n, 2 * rng.integers(1, 3)), is_complex)[::-1, ::2]
    given_b, lu = b.copy(), BandLU(Band(scale * entries, 1))
    for flip, matrix in (False, a), (True, a.conj().T):
        x = lu.solve(b, flip) * scale
        error = np.abs(matrix @ x - given_b).max()
        assert error <= ROUNDING * np.abs(a).max() * np.abs(x).max()
    assert np.array_equal(b, given_b)
    assert np.isclose(lu.slogdet()[0], np.linalg.slogdet(a).sign)
