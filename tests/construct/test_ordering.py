"""Orderings of graphs, and of dense matrices."""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import mmread
from scipy.spatial.distance import cdist

from asv_bench.benchmarks import problems
from scipy_hss import HSSMatrix
from tests.helpers import ROUNDING, assert_close, shuffled


def random_tree(n):
    children = np.arange(1, n)
    parents = np.random.default_rng(1).integers(children)
    half = sp.coo_array((np.ones(n - 1), (children, parents)), (n, n))
    return half + half.T


def with_hub(a):
    spokes = sp.lil_array(a.shape)
    spokes[7] = 1
    return a + spokes + spokes.T


@pytest.mark.quick("network", "components")
@pytest.mark.parametrize(
    "make, rank",
    [
        (problems.power_grid, 45),
        (lambda: problems.delaunay_laplacian(4000), 100),
        (lambda: with_hub(problems.delaunay_laplacian(4000)), 100),
        (lambda: problems.grid(60), 70),
        (lambda: random_tree(20_000), 70),
        (lambda: sp.block_diag([problems.grid(9)] * 40 + [sp.eye_array(999)]), 30),
        (lambda: sp.triu(problems.delaunay_laplacian(4000)), 100),
    ],
    ids=["network", "mesh", "hub", "grid", "tree", "components", "triangular"],
)
@pytest.mark.parametrize("has_metis", [True, False])
def test_a_shuffled_graph_gets_low_ranks_and_the_same_order_every_time(
    monkeypatch, make, rank, has_metis
):
    if not (has_metis and find_spec("pymetis")):
        monkeypatch.setitem(sys.modules, "pymetis", None)
        rank *= 2
    a = shuffled(make())
    A, x = HSSMatrix(a), np.random.default_rng(0).standard_normal(a.shape[0])
    assert A.rank <= rank
    assert_close(A @ x, a @ x, ROUNDING)
    assert np.array_equal(A._ordered.order, HSSMatrix(a)._ordered.order)


@pytest.mark.parametrize("name, rank", [("power", 45), ("minnesota", 45)])
def test_real_networks_have_low_ranks(name, rank):
    grid = Path(os.environ.get("SCIPY_HSS_POWER_GRID", ""))
    if not (path := grid.parent / f"{name}.mtx").exists():
        pytest.skip("needs SuiteSparse's matrix in the folder of SCIPY_HSS_POWER_GRID")
    assert HSSMatrix(mmread(path)).rank <= rank


@pytest.mark.quick("7")
@pytest.mark.parametrize("leaf_size", [1, 7, 50, 1000])
def test_the_order_suits_the_callers_leaves(leaf_size):
    a = problems.delaunay_laplacian(1500)
    A = HSSMatrix(a, leaf_size=leaf_size)
    assert A.rank <= 70
    assert np.array_equal(A.toarray(), a.toarray())


def test_a_refusal_in_the_given_order_points_to_reordering():
    a = problems.delaunay_laplacian(1000)
    for build, given in (HSSMatrix.from_sparse, a), (HSSMatrix.from_dense, a.toarray()):
        with pytest.raises(ValueError, match="reorder=True"):
            build(given, reorder=False, max_rank=100)
        assert_close(build(given, max_rank=100), a, 1e-12)


def exponential(x):
    return np.exp(-cdist(x, x))


def in_units(a):
    units = np.random.default_rng(1).uniform(1, 9, len(a))
    return a * units[:, None] * units


@pytest.mark.quick("units")
@pytest.mark.parametrize(
    "kernel, rank",
    [
        (exponential, 2),
        (lambda x: exponential(100 * x), 2),
        (lambda x: in_units(exponential(x)), 2),
        (lambda x: exponential(x) + np.diag(np.arange(len(x)) % 3), 2),
        (lambda x: exponential(x) * np.exp(3j * (x - x.T)), 2),
        (lambda x: cdist(x, x), 4),
        (lambda x: np.exp(-cdist(x, x)) * np.where(x < x.T, 1, 0.5), 12),
    ],
    ids=["plain", "short", "units", "noise", "complex", "growing", "not Hermitian"],
)
def test_unsorted_points_on_a_line_are_sorted(kernel, rank):
    a = kernel(np.random.default_rng(0).uniform(0, 10, (700, 1)))
    A = HSSMatrix(a)
    assert A.rank <= rank
    assert_close(A, a, 1e-12)


@pytest.mark.slow
def test_unsorted_points_in_a_plane_are_clustered():
    a = exponential(np.random.default_rng(0).uniform(0, 10, (1200, 2)))
    A = HSSMatrix(a, tol=1e-6)
    assert A.rank <= HSSMatrix.from_dense(a, reorder=False, tol=1e-6).rank / 2
    assert_close(A, a, 1e-6)


def test_a_good_order_is_left_alone():
    x = np.linspace(0, 10, 600)[:, None]
    assert HSSMatrix(1 / (1 + cdist(x, x)))._ordered.order is None
