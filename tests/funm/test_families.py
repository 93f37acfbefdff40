"""Several functions from one call, diagonals and traces."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit

from asv_bench.benchmarks.problems import (
    gmrf,
    random_band,
    random_diffusion,
    second_difference,
    second_difference_eigenvalues,
)
from scipy_hss import AccuracyWarning, HSSMatrix
from scipy_hss._funm import by_sweep
from tests.helpers import assert_promise, dimer, matrices, shuffled


def test_each_function_meets_the_promise_on_its_own_scale():
    a = random_diffusion(700)
    functions = [
        np.exp,
        np.log,
        np.reciprocal,
        np.sign,
        lambda x: 1e-80 * np.sqrt(x),
        lambda x: 1e80 * np.exp(5j * x),
    ]
    results, eig = HSSMatrix(a).funm(functions), np.linalg.eigh(a.toarray())
    assert not HSSMatrix(a).funm([np.exp, lambda x: 0 * x])[1].toarray().any()
    for F, f in zip(results, functions, strict=True):
        assert_promise(F, a, f, eig=eig)
        assert F.dtype == f(eig[0]).dtype and F.is_hermitian == (F.dtype == float)


def test_times_within_a_decade_share_their_bases():
    a = second_difference(700)
    times, eig = -np.geomspace(1, 10, 16), np.linalg.eigh(a.toarray())
    results = HSSMatrix(a).expm(times)
    for F, t in zip(results, times, strict=True):
        assert_promise(F, a, lambda x, t=t: np.exp(t * x), eig=eig)
    assert len({id(F._telescope.U) for F in results}) <= 2


UNLIKE = {
    "times": [lambda x, t=t: np.exp(-t * x) for t in (0.1, 1e3, 10, 0.11, 1e-3, 11)],
    "kinds": [np.exp, np.sqrt, np.sign, np.reciprocal],
    "polynomial and step": [np.square, lambda x: expit(20 * (x - 1))],
    "constants": [lambda x: 0 * x + 2, np.log, np.ones_like],
    "real and complex": [lambda x: np.exp(4j * x), lambda x: np.exp(-x / 50)],
}


@pytest.mark.parametrize("functions", UNLIKE.values(), ids=UNLIKE)
@pytest.mark.parametrize("bandwidth", [1, 3])
def test_no_result_carries_the_rank_of_an_unlike_one(functions, bandwidth):
    a = random_band(600, bandwidth) / bandwidth
    A, eig = HSSMatrix(a, leaf_size=64), np.linalg.eigh(a.toarray())
    diagonals, traces = A.funm_diagonal(functions), A.funm_trace(functions)
    for k, (F, f) in enumerate(zip(A.funm(functions), functions, strict=True)):
        alone, values = A.funm(f), f(eig[0])
        assert_promise(F, a, f, eig=eig)
        assert F.rank <= 2 * alone.rank + A.rank
        assert (F.dtype, F.info.method) == (alone.dtype, alone.info.method)
        bound = 1e-10 * np.abs(values).max()
        assert np.abs(diagonals[k] - eig[1] ** 2 @ values).max() <= bound
        assert abs(traces[k] - values.sum()) <= len(values) * bound
        assert diagonals[k].dtype == traces[k].dtype == values.dtype


def test_alike_functions_find_each_other_in_any_order():
    A = HSSMatrix(random_diffusion(700), leaf_size=64)
    results = A.expm([-0.1, -10, -0.11, -11, -0.12, -12])
    bases = [id(F._telescope.U) for F in results]
    assert bases == bases[:2] * 3 and bases[0] != bases[1]
    assert results[0].info.degree < results[1].info.degree


def test_cos_and_sin_of_a_band_share_their_bases():
    C, S = HSSMatrix(random_band(600, 4) / 4, leaf_size=64).funm([np.cos, np.sin])
    assert C._telescope.U is S._telescope.U


def test_a_density_of_states_takes_few_sweeps(monkeypatch):
    sweeps, climb = [], by_sweep.climb
    monkeypatch.setattr(
        by_sweep, "climb", lambda *a, **k: sweeps.append(1) or climb(*a, **k)
    )
    peaks = [lambda x, c=c: np.exp(-25 * (x - c) ** 2) for c in np.linspace(0, 4, 100)]
    traces = HSSMatrix(second_difference(600), leaf_size=64).funm_trace(peaks)
    exact = [f(second_difference_eigenvalues(600)).sum() for f in peaks]
    assert np.abs(np.subtract(traces, exact)).max() <= 600 * 1e-10
    assert 1 <= len(sweeps) <= 2


def test_a_warning_counts_the_inverse_among_the_functions():
    A = HSSMatrix(second_difference(5000, 1.0))
    with pytest.warns(AccuracyWarning, match="Function 2 is zero"):
        A.funm([np.reciprocal, np.exp, lambda x: np.abs(np.asarray(x) - 2.1) < 1e-12])


def test_lists_in_give_lists_out():
    A = HSSMatrix(np.eye(2))
    assert A.expm([]) == A.funm([]) == A.funm_trace([]) == A.funm_diagonal([]) == []
    assert len(A.expm([1.0])) == len(A.funm((np.exp,))) == 1


@given(matrices(hermitian=True))
def test_diagonals_and_traces_match_lapack(pair):
    A, a = pair
    w, v = np.linalg.eigh(a)
    functions = [np.exp, np.tanh, lambda x: np.exp(1j * x)]
    for f, diagonal, trace in zip(
        functions, A.funm_diagonal(functions), A.funm_trace(functions), strict=True
    ):
        bound = 1e-10 * np.abs(f(w)).max()
        assert np.abs(diagonal - np.abs(v) ** 2 @ f(w)).max() <= bound
        assert abs(trace - f(w).sum()) <= len(a) * bound
        assert np.iscomplexobj(trace) == np.iscomplexobj(f(w))


@pytest.mark.quick("log-determinant", "cold electrons")
@pytest.mark.parametrize(
    "a, f",
    [
        (gmrf(900), np.log),
        (shuffled(1.0 * (gmrf(600) < 0)), np.exp),
        (dimer(900), lambda x: expit(-40 * (x - 0.5))),
        (dimer(900), lambda x: 1.0 * (x < 0.1)),
        (dimer(900), np.sign),
    ],
    ids=[
        "log-determinant",
        "Estrada index",
        "warm electrons",
        "cold electrons",
        "sign",
    ],
)
def test_traces_of_applications(a, f):
    values = f(np.linalg.eigvalsh(a.toarray()))
    assert (
        abs(HSSMatrix(a).funm_trace(f) - values.sum()) <= 1e-10 * np.abs(values).sum()
    )


@pytest.mark.slow
def test_the_trace_of_a_long_chain_needs_no_more_memory():
    peaks = []
    for n in (2**16, 2**18):
        A = HSSMatrix(second_difference(n))
        tracemalloc.start()
        trace = A.funm_trace(lambda x: np.exp(-x), workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert trace == pytest.approx(
            np.exp(-second_difference_eigenvalues(n)).sum(), 1e-10
        )
    assert peaks[1] < 1.2 * peaks[0]
