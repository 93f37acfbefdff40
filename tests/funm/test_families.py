"""Several functions from one pass, diagonals and traces."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from scipy.special import expit

from asv_bench.benchmarks.problems import (
    gmrf,
    random_diffusion,
    second_difference,
    second_difference_eigenvalues,
)
from scipy_hss import HSSMatrix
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


def test_many_times_share_their_bases():
    a = random_diffusion(700)
    times, eig = -np.geomspace(1e-2, 1e5, 16), np.linalg.eigh(a.toarray())
    results = HSSMatrix(a).expm(times)
    for F, t in zip(results, times, strict=True):
        assert_promise(F, a, lambda x, t=t: np.exp(t * x), eig=eig)
        assert F._telescope.U is results[0]._telescope.U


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
