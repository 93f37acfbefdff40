import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag, toeplitz
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist

from asv_bench.benchmarks.problems import random_band
from scipy_hss import HSSMatrix, Info
from scipy_hss._api import inputs
from scipy_hss._construct import dense, kernel, operator, sparse
from scipy_hss._construct.options import CompressionOptions
from scipy_hss._construct.toeplitz import from_toeplitz
from scipy_hss._telescope.blocks import Blocks
from scipy_hss._telescope.entries import dense_node, to_dense
from scipy_hss._telescope.ordered import Ordered
from scipy_hss._telescope.passes import couplings, standardize
from scipy_hss._telescope.schedule import stages
from scipy_hss._telescope.telescope import Telescope
from scipy_hss._telescope.tree import Tree
from tests.helpers import ROUNDING, assert_close, assert_promise, matrices

TREES = st.lists(st.integers(1, 9), min_size=1, max_size=40).map(
    lambda sizes: Tree(np.array(sizes))
)


@given(TREES)
def test_a_trees_indices_agree_with_each_other(tree):
    rows = np.arange(tree.n)
    for level, count in enumerate(tree.counts):
        starts, nodes = tree.starts(level), tree.node_of(rows, level)
        assert len(starts) == count + 1 and starts[-1] == tree.n
        assert np.all((starts[nodes] <= rows) & (rows < starts[nodes + 1]))
        assert np.array_equal(nodes, tree.ancestors(tree.node_of(rows), level))
        assert tree.node_of(rows[-1:], level) == count - 1
        assert np.array_equal(
            tree.generations_apart(tree.node_of(rows), 0) > level, nodes > 0
        )
        assert tree.contains(Tree(np.diff(starts)))


def graph_with_a_hub(n):
    spokes = sp.lil_array((n, n))
    spokes[5] = 0.01
    return sp.csr_array(random_band(n, 2) + spokes + spokes.T)


@pytest.mark.quick("sparse", "operator")
@pytest.mark.parametrize(
    "source", ["sparse", "dense", "kernel", "toeplitz", "operator"]
)
def test_every_constructor_takes_unequal_leaves(source):
    rng = np.random.default_rng(0)
    tree = Tree(rng.integers(1, 40, 23))
    options, n = CompressionOptions(1e-12, tree, 2000, rng, False), tree.n
    points, column, a = (
        rng.random((n, 2)) * [30, 1],
        1 / np.arange(1, n + 1),
        graph_with_a_hub(n),
    )
    if source == "sparse":
        matrix = sparse.from_sparse(a, options, reorder=True)
    elif source == "operator":
        op = inputs.operator(aslinearoperator(a))
        matrix = Ordered(operator.from_operator(op, options, None)[0])
    elif source == "kernel":
        a = np.exp(-cdist(points, points))
        matrix = kernel.from_kernel(
            lambda x, y: np.exp(-cdist(x, y)), points, np.zeros(n), options
        ).matrix
    else:
        a = toeplitz(column)
        matrix = (
            dense.from_dense(a, options, reorder=True)
            if source == "dense"
            else from_toeplitz(column, column, options)
        ).matrix
    assert np.array_equal(matrix.core.tree.leaf_sizes, tree.leaf_sizes)
    A = HSSMatrix._of(Ordered(matrix.core, matrix.order, True), Info())
    assert_close(A, a, 1e-12)
    assert_promise(A.expm(-1), A, lambda x: np.exp(-x))


@pytest.mark.parametrize("n", [1, 999, 20_000, 300_001])
def test_the_tasks_cover_every_node_once(n):
    A = HSSMatrix(sp.eye_array(n) + sp.eye_array(n, k=n // 2 % 2))._telescope
    visits = [np.zeros(count, int) for count in A.tree.counts]
    for stage in stages(A):
        for task in stage.tasks():
            for level, nodes in task.items():
                visits[level][nodes] += 1
    assert all(np.all(level == 1) for level in visits)


@given(matrices())
def test_standardizing_keeps_the_matrix(pair):
    A, rng = pair[0]._telescope, np.random.default_rng(0)
    D = tuple(
        Blocks(rng.standard_normal(s.shape) for s in level.stacks) for level in A.D
    )
    expected = np.zeros((0, 0))
    for blocks, U, V in zip(D[::-1], A.U[::-1], A.V[::-1], strict=True):
        expected = (
            block_diag(*blocks) + block_diag(*U) @ expected @ block_diag(*V).conj().T
        )
    assert_close(to_dense(standardize(Telescope(D, A.U, A.V))), expected, ROUNDING)


@given(matrices())
def test_couplings_have_the_gram_matrices_of_the_block_rows(pair):
    A = pair[0]._telescope
    a = to_dense(A)
    for level, S in enumerate(couplings(A.D, A.U)):
        node = len(S) // 2
        rows = np.arange(*A.tree.starts(level)[node : node + 2])
        row, Y = (
            np.delete(a[rows], rows, axis=1),
            dense_node(A, level, node)[1] @ S.block(node),
        )
        assert_close(
            Y @ Y.conj().T, row @ row.conj().T, ROUNDING, np.linalg.norm(a) ** 2
        )
