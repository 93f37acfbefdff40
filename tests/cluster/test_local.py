"""DaskHSSMatrix on Dask's local threads, against dense answers."""

import pickle
import subprocess
import sys
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError
from scipy.sparse.linalg import cg, eigsh, expm_multiply

from scipy_hss import AccuracyWarning, DaskHSSMatrix, HSSMatrix, poles
from tests import strategies
from tests.helpers import (
    assert_close,
    assert_promise,
    dimer,
    gaussian,
    grid_laplacian,
    matrices,
    outcome,
    path_laplacian,
    shuffled,
    toeplitz_band,
)

N = 600
T = toeplitz_band(N, -1, 2.5, -1)


def spread(a, chunks=100):
    """A tridiagonal matrix, from its band."""
    ab = np.array([np.r_[0, a.diagonal(1)], a.diagonal(), np.r_[a.diagonal(-1), 0]])
    return DaskHSSMatrix.from_banded(da.from_array(ab, chunks), l_and_u=(1, 1))


@st.composite
def bands(draw):
    """A band in any layout and any chunks, with junk in its corners, and its twin."""
    n, rng = draw(st.integers(1, 300)), draw(strategies.generators())
    rows = draw(st.integers(1, 6))
    ab = gaussian(rng, (rows, n), draw(st.booleans()))
    upper = draw(st.sampled_from([0, rows - 1, rows // 2]))
    is_half = upper in (0, rows - 1) and draw(st.booleans())
    layout = {"lower": not upper} if is_half else {"l_and_u": (rows - 1 - upper, upper)}
    a = sp.dia_array((ab, upper - np.arange(rows)), (n, n)).toarray()
    if is_half:
        a = a + a.conj().T - np.diag(a.diagonal().real)
    i = np.arange(n) + np.arange(rows)[:, None] - upper
    ab[(i < 0) | (i >= n)] = np.nan
    cuts = np.diff([0, *sorted(rng.integers(0, n, draw(st.integers(0, 30)))), n])
    ab = da.from_array(ab, (draw(st.integers(1, rows)), tuple(cuts)))
    leaf_size = draw(st.sampled_from([None, 1, 8, 21]))
    return DaskHSSMatrix.from_banded(ab, leaf_size=leaf_size, **layout), a


def any_matrix():
    return bands() | matrices().map(lambda x: (DaskHSSMatrix.from_hss(x[0]), x[1]))


@given(any_matrix(), strategies.generators())
def test_products_and_arithmetic_are_those_of_the_array(pair, rng):
    (A, a), n = pair, len(pair[1])
    x, d = gaussian(rng, (n, 3), True), gaussian(rng, n, rng.random() < 0.5)
    B, b = ((2j * A).add_diagonal(da.from_array(d, 7)).H / 3).T, (2j * a + np.diag(d))
    for X, dense in (A, a), (B, b.conj() / 3), (-A.add_diagonal(1), -a - np.eye(n)):
        assert X.dtype == dense.dtype and X.shape == dense.shape
        assert_close(X.compute(), dense, 1e-13)
        assert_close((X @ da.from_array(x, (11, 2))).compute(), dense @ x, 1e-13)
        assert_close(x[:, 0].real @ X, x[:, 0].real @ dense, 1e-12)
        assert_close(X.diagonal().compute(), dense.diagonal(), 1e-13, la.norm(dense))


@given(any_matrix(), strategies.generators())
def test_solves_determinants_and_inverses_are_those_of_lapack(pair, rng):
    A, a = pair[0].add_diagonal(0.37), pair[1] + 0.37 * np.eye(len(pair[1]))
    b, condition = gaussian(rng, (len(a), 2), True), np.linalg.cond(a)
    found = outcome(lambda: (A.solve(da.from_array(b, 50)), A.slogdet(), A.inv()))
    if found is None:
        assert condition > 1e4
        return
    (x, (sign, log), X), tol = found, 1e-13 * condition
    assert_close(x.compute(), la.solve(a, b), tol)
    assert np.allclose((sign, log), np.linalg.slogdet(a), 0, len(a) * tol)
    assert_close(X.compute(), la.inv(a), tol)
    assert_close(X @ b, la.solve(a, b), 10 * tol)
    assert_close(X.inv().compute(), a, condition * tol)


@given(strategies.generators())
def test_functions_of_structured_matrices_keep_the_promise_or_warn(rng):
    a = strategies.structured(rng, strategies.HERMITIAN)
    H = outcome(lambda: strategies.wrapped(a, rng)) or HSSMatrix(a, tol=1e-6)
    a, A = H.toarray(), DaskHSSMatrix.from_hss(H)
    f = strategies.scalar_function(la.eigvalsh(a), rng)
    if (F := outcome(lambda: A.funm(f))) is not None:
        assert_promise(F.compute(), a, f)
    else:
        assert A._spread.evenness < 1 or outcome(lambda: H.funm(f)) is None


@pytest.mark.quick("band")
@pytest.mark.parametrize("kind", ["band", "mesh", "kernel"])
def test_every_function_and_its_parts(kind):
    x = np.linspace(0, 30, N)
    a = {
        "band": T,
        "mesh": shuffled(grid_laplacian(24) + sp.eye_array(576) / 2),
        "kernel": np.exp(-np.abs(x[:, None] - x) + 1j * (x[:, None] - x)) + np.eye(N),
    }[kind]
    A = spread(a) if kind == "band" else DaskHSSMatrix.from_hss(HSSMatrix(a))
    a = sp.csr_array(a).toarray()
    w, v = eig = np.linalg.eigh(a)
    early, late = A.expm([-1, -2j])
    cosine, inverse = A.funm([np.cos, np.reciprocal])
    for F, f in [
        (early, lambda x: np.exp(-x)),
        (late, lambda x: np.exp(-2j * x)),
        (cosine, np.cos),
        (inverse, np.reciprocal),
        (A.sqrtm(), np.sqrt),
        (A.sqrtm_inv(), lambda x: x**-0.5),
        (A.logm(spectrum=(0.1, 100)), np.log),
        (A.fractional_power(0.3), lambda x: x**0.3),
        (A.fractional_power(-2), lambda x: x**-2.0),
        (A.add_diagonal(-2.1).sign(), lambda x: np.sign(x - 2.1)),
    ]:
        assert isinstance(F, DaskHSSMatrix)
        assert_promise(F.compute(), a, f, eig=eig)
    assert_close(A.sqrtm().logm().compute(), (v * np.log(w) / 2) @ v.conj().T, 1e-9)
    functions = [np.sqrt, np.reciprocal, lambda x: np.exp(1j * x)]
    parts = zip(
        functions, A.funm_diagonal(functions), A.funm_trace(functions), strict=True
    )
    for f, diagonal, trace in parts:
        assert isinstance(diagonal, da.Array)
        assert np.allclose(diagonal.compute(), abs(v) ** 2 @ f(w), 0, 1e-9)
        assert np.isclose(trace, f(w).sum(), 0, N * 1e-10)
    assert np.isclose(A.funm_trace(np.reciprocal), np.sum(1 / w), 1e-12)


def test_gaps_null_spaces_and_given_poles():
    a = dimer(N)
    assert_promise(spread(a).sign().compute(), a, np.sign)
    assert_close(spread(a).inv().compute(), la.inv(a.toarray()), 1e-13)
    step = spread(a).funm(lambda x: 1.0 * (x < 0.1))
    assert np.isclose(step.trace(), N / 2)
    F = spread(a).sign(poles=poles.zolotarev_sign(24, 0.4, 1.6))
    assert_close(F.compute(), la.signm(a.toarray()), 1e-6)
    root = spread(path_laplacian(N)).sqrtm().compute()
    assert_close(root @ root, path_laplacian(N), 1e-9)
    with pytest.raises(LinAlgError, match="singular"):
        spread(path_laplacian(N)).solve(np.ones(N))


def test_a_band_is_hermitian_unless_its_skew_part_is_more_than_noise():
    noise = sp.diags_array(1e-16 * np.cos(np.arange(N - 1) ** 2), offsets=1)
    assert spread(T + noise).is_hermitian and (1j * spread(1j * T)).is_hermitian
    assert spread(T).add_diagonal(1j).add_diagonal(-1j).is_hermitian
    for row in 10, 63, 64:  # Within a shard, and between two.
        drifting = spread(T + sp.coo_array(([1e-6], ([row], [row + 1])), (N, N)))
        with pytest.raises(ValueError, match="not Hermitian.*compute"):
            drifting.expm()


def penalized(p):
    return T + sp.diags_array(np.r_[p, np.zeros(N - 2), p])


def in_units(decades):
    D = sp.diags_array(10.0 ** np.resize([0, decades], N))
    return D @ T @ D


def saddle(mu):
    B = sp.diags_array([np.resize([mu, 0], N), np.ones(N - 1)], offsets=[0, 1])
    return (B + sp.triu(B, 1).T).tocsr()[:-1, :-1]


@pytest.mark.quick("0", "2")
@pytest.mark.parametrize("k", range(7))
def test_a_stiff_or_badly_scaled_matrix_is_right_or_warns(k):
    drift = toeplitz_band(N, -1.06, 1, 0)
    a = [
        *map(penalized, [1e8, 1e12, 1e25]),
        *map(in_units, [4, 9]),
        saddle(1e-10),
        drift,
    ][k]
    A, H, b = spread(a), HSSMatrix(a), np.cos(np.arange(a.shape[0]))
    calls = [lambda X: X.solve(b), lambda X: X.inv() @ b, lambda X: X.slogdet()[1]]
    for call in calls + [lambda X: X.expm(-1) @ b] * A.is_hermitian:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            found = call(A)
        if caught:
            assert "compute()" in str(caught[0].message)
        else:
            assert_close(found, call(H), 1e-9)


@pytest.mark.quick("1e+16")
@pytest.mark.parametrize("penalty", [1e9, 1e13, 1e16, 1e30])
def test_small_rows_are_not_taken_for_zero_in_silence(penalty):
    a = toeplitz_band(N, -1, 2, -1).toarray()
    w, v = np.linalg.eigh(a[1:-1, 1:-1])
    a[0, 0] = a[-1, -1] = penalty

    def peak(x):
        return 1 + 1 / (1 + (x - 1) ** 2)

    for f, call in [
        (lambda x: x**0.1, lambda A: A.fractional_power(0.1)),
        (np.log, DaskHSSMatrix.logm),
        *((f, lambda A, f=f: A.funm(f)) for f in (np.log1p, np.tanh, peak)),
    ]:
        try:
            with warnings.catch_warnings(action="error", category=AccuracyWarning):
                F = call(spread(a)).compute()
        except (AccuracyWarning, ValueError) as error:
            assert "compute()" in str(error)
        else:
            ends = f(penalty)
            assert_close(F, la.block_diag(ends, (v * f(w)) @ v.T, ends), 1e-8)


@pytest.mark.parametrize("bond", [1e-5, 1e-9, 1e-13])
def test_a_residual_that_vanishes_by_luck_vouches_for_nothing(bond):
    bonds = np.where(np.arange(39) == 10, 2.0 ** np.rint(np.log2(bond)), 1.0)
    a = sp.diags_array([bonds, bonds], offsets=[-1, 1])
    if (x := outcome(lambda: spread(a).solve(a @ np.ones(40)))) is not None:
        assert_close(x, np.ones(40), 1e-10)


def test_a_large_unknown_does_not_hide_the_errors_of_others():
    d, b = 2.0 ** (-43.0 * (np.arange(N) == 128)), np.cos(np.arange(N))
    a = toeplitz_band(N, 1, 0, 1).toarray()
    if (x := outcome(lambda: spread(d[:, None] * a * d).solve(d * b))) is not None:
        assert_close(d * x, la.solve(a, b), 1e-10)


def test_a_solution_may_vanish_in_most_rows_without_a_warning():
    t, b = np.arange(1, 1201) / 1200, 1.0 * (np.arange(1200) == 600)
    a = np.minimum(t[:, None], t)
    assert_close(DaskHSSMatrix.from_hss(HSSMatrix(a)).solve(b), la.solve(a, b), 1e-10)


def test_an_inverse_whose_factors_grow_says_so():
    d = (t := np.linspace(0, 20, 300))[:, None] - t
    a = np.exp(-abs(d)) + 0.3 * np.triu(np.exp(-d * d)) + 0.1 * np.eye(300)
    a[150] *= 256
    if (X := outcome(DaskHSSMatrix.from_hss(HSSMatrix(a)).inv)) is not None:
        assert_close(X.compute(), la.inv(a), max(X.info.error_estimate, 1e-10))


def test_an_inverse_with_a_large_residual_says_so():
    x = np.sort(np.random.default_rng(0).uniform(0, 10, 800))
    K = DaskHSSMatrix.from_hss(HSSMatrix(np.exp(-((x[:, None] - x) ** 2))))
    assert_close(K.add_diagonal(0.01).inv().inv() @ x, K @ x + 0.01 * x, 1e-9)
    with pytest.warns(AccuracyWarning, match="from the identity"):
        K.add_diagonal(1e-7).inv()


def test_an_even_matrix_may_be_ill_conditioned_without_a_warning():
    n = 20_000
    A, i = spread(toeplitz_band(n, -1, 2, -1), 3000), np.arange(1, n + 1)
    assert_close(A.solve(np.full(n, 2.0)), i * (n + 1.0 - i), 1e-7)
    assert np.isclose(A.slogdet()[1], np.log(n + 1), 0, 1e-6)
    assert_close(A.inv().diagonal().compute(), i * (1 - i / (n + 1)), 1e-6)
    x = np.sort(np.random.default_rng(0).random(1200))
    K = DaskHSSMatrix.from_hss(HSSMatrix(np.exp(-abs(x[:, None] - x))))
    assert np.isclose(K.slogdet()[1], np.log(-np.expm1(-2 * np.diff(x))).sum(), 1e-9)


def test_bad_input_gets_the_errors_that_it_gets_in_memory():
    ab = np.ones((2, N))
    ab[1, 321] = np.nan
    cases = [
        lambda kind: kind.from_banded(ab),
        lambda kind: kind.from_banded(ab[0]),
        lambda kind: kind.from_banded(ab, l_and_u=(1, 1)),
        lambda kind: kind.from_banded(np.ones((2, N))).solve(ab[1][:, None]),
        lambda kind: kind.from_banded(np.ones((2, N))).solve(ab[1]),
        lambda kind: kind.from_banded(np.ones((2, N))).add_diagonal(ab[1]),
        lambda kind: kind.from_banded(np.ones((2, N))).add_diagonal(np.ones(3)),
        lambda kind: kind.from_banded(np.ones((2, N))) @ np.ones(3),
        lambda kind: kind.from_banded(np.ones((2, N))).expm(tol=2),
    ]
    for case in cases:
        with pytest.raises(ValueError) as expected:
            case(HSSMatrix)
        with pytest.raises(ValueError) as found:
            case(DaskHSSMatrix)
        assert str(found.value) == str(expected.value)
    with pytest.raises(ValueError, match="past max_rank=3"):
        DaskHSSMatrix.from_banded(da.ones((3, N)), max_rank=3)
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        DaskHSSMatrix.from_banded((x := da.ones((2, N)))[:, x[0] > 0])
    with pytest.raises(ValueError, match="masked entries"):
        spread(T).solve(da.ma.masked_greater(da.arange(N), 5))
    with pytest.raises(ValueError, match="does not enclose"):
        spread(T).sqrtm(spectrum=(1, 5))


def test_nothing_gathers_the_matrix_unasked(monkeypatch):
    A = spread(T)
    calls = ["toarray()", "eigh()", "pinv()", "expm(M=T)", "diagonal(1)", "solve(A)"]
    for text in [*(f"A.{call}" for call in calls), "A + A", "A @ A", "A**2", "A[0]"]:
        with pytest.raises(NotImplementedError, match=r"compute\(\)"):
            eval(text, {"A": A, "T": T})
    H = HSSMatrix(T)
    for call in HSSMatrix, H.multiply, lambda M: H.expm(M=M), np.linalg.norm, np.sum:
        with pytest.raises((TypeError, NotImplementedError), match=r"compute\(\)"):
            call(A)
    assert not hasattr(A, "toarray") and np.asarray(A).dtype == object
    with pytest.raises(TypeError, match="save"):
        pickle.dumps(A)
    monkeypatch.setattr("scipy_hss._runtime.limits.usable_memory", lambda: 1e5)
    with pytest.raises(ValueError, match="Gathering this matrix would take"):
        A.compute()


def test_it_is_a_linear_operator_and_a_dask_collection(capsys):
    A, b = spread(T), np.ones(N)
    assert_close(T @ cg(A, b, rtol=1e-10)[0], b, 1e-9)
    assert_close(expm_multiply(A, b, traceA=A.trace()), expm_multiply(T, b), 1e-12)
    assert eigsh(A, 1, tol=0.1)[0] < 4.5
    assert isinstance(da.ones(N) @ A, da.Array) and isinstance(b @ A, np.ndarray)
    assert_close(np.dot(A, np.linalg.solve(np.transpose(A), b)), b, 1e-14)
    assert np.trace(A) == T.trace() and np.shape(A) == T.shape
    (B,) = dask.persist(np.float64(2) * A)
    H, d = dask.compute(B, B.diagonal())
    assert isinstance(H, HSSMatrix) and np.array_equal(H.toarray(), 2 * T.toarray())
    assert np.all(d == 5) and dask.is_dask_collection(B.persist())
    A.expm(progress=True, workers=1)
    assert "matrix function: 100%" in capsys.readouterr().err


def test_a_shard_that_comes_out_otherwise_is_refused():
    A, other = spread(T).expm(), spread(T).expm(-1)
    pieces = A._spread.shards
    pieces.graph[pieces.keys[1]] = other._spread.shards.graph[other.__dask_keys__()[1]]
    for call in A.compute, A.trace, lambda: A @ np.ones(N):
        with pytest.raises(RuntimeError, match="computed it again"):
            call()


@pytest.mark.slow
def test_dask_is_imported_only_on_use():
    script = """if True:
        import sys, scipy_hss
        assert "dask" not in sys.modules
        sys.modules["dask"] = None
        scipy_hss.DaskHSSMatrix.from_banded([[1.0]])"""
    found = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True
    )
    assert "ImportError: DaskHSSMatrix needs dask" in found.stderr
