"""Diagonals and traces: by shifted inverses, and by a sweep that folds its leaves."""

import logging
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from scipy.spatial.distance import cdist
from scipy.special import expit

from asv_bench.benchmarks import problems
from asv_bench.benchmarks.problems import second_difference
from scipy_hss import HSSMatrix
from scipy_hss._funm import pole_sums
from scipy_hss._linalg.selected import inverse_entries
from tests.helpers import ROUNDING, matrices, shuffled

TOL, SIDE = 1e-10, 28


@pytest.fixture
def routes(caplog):
    """A function that returns the routes that the log has shown."""
    caplog.set_level(logging.INFO, "scipy_hss")
    return lambda: [r.args[0] for r in caplog.records if r.name == "scipy_hss"]


@cache
def example(name):
    """A matrix of high rank that keeps its tree, its eigenvalues, and their weights."""
    a, rng = problems.laplacian_of(problems.grid(SIDE)), np.random.default_rng(0)
    hops = sp.triu(a, 1, format="csr")
    if name == "insulator":
        parity = np.add.outer(np.arange(SIDE), np.arange(SIDE)).reshape(-1)
        a = hops + hops.T + sp.diags_array(0.3 * (-1.0) ** parity)
    elif name == "magnetic":
        hops.data = hops.data * np.exp(1j * rng.random(hops.nnz))
        a = hops + hops.conj().T + 4 * sp.eye_array(SIDE**2)
    elif name == "kernel":
        points = rng.uniform(0, 9, (500, 2))
        a = sp.csr_array(np.exp(-cdist(points, points)))
    a = shuffled(a)
    w, v = np.linalg.eigh(a.toarray())
    w[np.abs(w) < ROUNDING] = 0
    given = a.toarray() if name == "kernel" else a
    return HSSMatrix(given, leaf_size=64, tol=1e-14), w, np.abs(v) ** 2


def assert_diagonal(got, f, w, weights, tol=TOL):
    values = f(w)
    assert got.dtype == values.dtype
    assert np.abs(got - weights @ values).max() <= tol * np.abs(values).max()


@pytest.mark.quick("laplacian-sqrt")
@pytest.mark.parametrize(
    "name, f",
    [
        ("laplacian", lambda x: np.exp(-10 * x)),
        ("laplacian", lambda x: np.exp(-1e-3 * x)),
        ("laplacian", lambda x: np.exp(2j * x)),
        ("laplacian", np.sqrt),
        ("laplacian", lambda x: x**2),
        ("laplacian", lambda x: 0 * x + 1),
        ("laplacian", lambda x: 1 / (x + 0.01)),
        ("laplacian", lambda x: 1 / (x - 2 - 0.01j)),
        ("laplacian", lambda x: expit(40 * (1 - x))),
        ("insulator", np.sign),
        ("insulator", lambda x: 1.0 * (x < 0.1)),
        ("magnetic", np.log),
        ("magnetic", lambda x: np.exp(-3 * x)),
        ("kernel", lambda x: x**-0.5),
    ],
)
def test_any_function_is_summed_over_poles(routes, name, f):
    A, w, weights = example(name)
    assert_diagonal(A.funm_diagonal(f), f, w, weights)
    assert routes() == ["poles"]


@pytest.mark.quick("insulator")
@pytest.mark.parametrize("name", ["laplacian", "insulator", "magnetic", "kernel"])
@pytest.mark.parametrize(
    "shift", [-0.01 + 1e-15j, 1 + 1e-3j, 2.3 + 1e-6j, 4 + 0.1j, -9.0]
)
def test_a_shifted_inverse_is_right_also_where_pivots_are_delayed(name, shift):
    A, w, weights = example(name)
    rows = np.arange(len(w))
    got, error = inverse_entries(A.add_diagonal(-shift)._given, rows, rows, 0, np.copy)
    got = got if np.imag(shift) else got.real
    floor = 10 * ROUNDING * np.abs(w).max() / np.abs(w - shift).min()
    assert_diagonal(got, lambda x: 1 / (x - shift), w, weights, floor)
    assert error <= floor / np.abs(w - shift).min()


def test_a_list_shares_its_poles_and_gives_traces(routes):
    A, w, weights = example("laplacian")
    functions = [
        lambda x: np.exp(-x),
        lambda x: np.exp(-30 * x),
        lambda x: 1j * np.log1p(x),
    ]
    pairs = A.funm_diagonal(functions, tol=1e-6), A.funm_trace(functions, tol=1e-6)
    for f, diagonal, trace in zip(functions, *pairs, strict=True):
        assert_diagonal(diagonal, f, w, weights, 1e-6)
        assert abs(trace - f(w).sum()) <= len(w) * 1e-6 * np.abs(f(w)).max()
    assert routes() == ["poles"] * 2


@pytest.mark.quick("5-0.01")
@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4, 1e-7])
@pytest.mark.parametrize("degree", [3, 5])
def test_the_far_poles_of_a_polynomial_do_not_cancel_beyond_tol(tol, degree):
    A, w, weights = example("kernel")
    got = A.funm_diagonal(lambda x: x**degree, tol=tol)
    assert_diagonal(got, lambda x: x**degree, w, weights, tol)


def test_a_grid_too_large_for_dense_code_agrees_with_its_closed_form(routes):
    def f(x):
        return np.exp(-3 * x)

    got = HSSMatrix(problems.grid(70)).funm_diagonal(f)
    assert np.abs(got - problems.grid_diagonal(f, 70)).max() <= TOL
    assert routes() == ["poles"]


def test_an_executor_gets_one_task_for_each_pole_and_returns_diagonals():
    class Recording(ThreadPoolExecutor):
        def submit(self, *call):
            futures.append(super().submit(*pickle.loads(pickle.dumps(call))))
            return futures[-1]

    A, futures = example("laplacian")[0], []
    with Recording(2) as executor:
        got = A.funm_diagonal(np.exp, workers=executor)
    results = [future.result() for future in futures]
    diagonals = [r[0] for r in results if isinstance(r[0], np.ndarray)]
    assert len(diagonals) > 3 and all(r.shape[-1:] == got.shape for r in diagonals)
    for workers in 1, 2:
        assert np.array_equal(got, A.funm_diagonal(np.exp, workers=workers))


def test_a_refusal_names_the_diagonal_which_then_works(routes):
    a = problems.random_band(1500, 3)
    A, (w, v) = HSSMatrix(a), np.linalg.eigh(a.toarray())
    with pytest.raises(ValueError, match="max_rank=12.*funm_operator.*funm_diagonal"):
        A.logm(max_rank=12)
    assert_diagonal(A.funm_diagonal(np.log, max_rank=12), np.log, w, v**2)
    assert routes() == ["poles"]
    with pytest.raises(ValueError, match="max_rank=3") as caught:
        A.logm(max_rank=3)
    assert "funm_diagonal" not in str(caught.value)


@given(matrices(hermitian=True))
def test_a_folded_sweep_gives_the_diagonal(pair):
    A, a = pair
    (w, v), unit = np.linalg.eigh(a), max(np.abs(a).max(), 1)
    functions = [lambda x: np.exp(x / unit), lambda x: np.exp(1j * x / unit + 1j)]
    for f, got in zip(functions, A.funm_diagonal(functions), strict=True):
        assert_diagonal(got, f, w, np.abs(v) ** 2)


@pytest.mark.slow
def test_a_diagonal_takes_far_less_memory_than_the_function(routes):
    n = 2**17
    A = HSSMatrix(problems.second_difference(n, 0.01))
    tracemalloc.start()
    diagonal = A.funm_diagonal(np.log, workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    F = A.logm()
    assert peak < 0.75 * F.nbytes and routes() == ["sweep"] * 2
    assert np.abs(diagonal - F.diagonal()).max() <= TOL


@pytest.mark.quick("0.0001j")
@pytest.mark.parametrize("shift", [1e-4j, 1e-9j, 0])
def test_a_rational_function_takes_its_own_pole(shift):
    a, b = second_difference(30), second_difference(140)
    (w, v), (u, z) = np.linalg.eigh(a.toarray()), np.linalg.eigh(b.toarray())
    values = 1 / (u[:, None] + w - 2 - shift)
    with patch.object(pole_sums, "inverse_entries", wraps=inverse_entries) as spy:
        d = HSSMatrix(sp.kronsum(a, b)).funm_diagonal(lambda x: 1 / (x - 2 - shift))
    assert spy.call_count == 1
    assert np.allclose(
        d, (z**2 @ values @ v.T**2).ravel(), 0, 1e-10 * abs(values).max()
    )
