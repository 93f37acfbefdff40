"""The phases of a node's work, against their definitions."""

import numpy as np
import pytest
from scipy.linalg import expm

from scipy_hss._funm.scalar.family import Family
from scipy_hss._funm.scalar.panels import resolve
from scipy_hss._funm.scalar.support import select_support
from scipy_hss._kernels import stacks
from scipy_hss._kernels.nodes import diagonalize
from scipy_hss._kernels.stacks import adjoint, equal_rank_runs
from tests.helpers import ROUNDING, assert_close, gaussian

FAMILY = Family((np.exp,), (-9, 9))
SUPPORT = select_support(
    FAMILY, resolve(FAMILY, np.array([-9.0, 9]), 1e-12, 0), np.ones(1), 1e-10
)


@pytest.mark.parametrize("is_complex", [False, True])
def test_the_phases_give_the_papers_blocks(is_complex):
    rng = np.random.default_rng(0)
    D = gaussian(rng, (5, 40, 40), is_complex) / 9
    D, Z = D + adjoint(D), np.linalg.qr(gaussian(rng, (5, 40, 2), is_complex)).Q
    block = diagonalize(D, Z)
    nodes = block.weigh(SUPPORT, FAMILY(block.eigenvalues), gaussian(rng, (5, 2, 2)))
    (projection,) = nodes.project(1e-8, 40)
    at_ritz = FAMILY(projection.ritz)
    W, C = projection.blocks(at_ritz)
    assert W.shape[2] < 30 and projection.residual(at_ritz) < 1e-7
    for k in range(5):
        reduced = W[k].conj().T @ D[k] @ W[k]
        assert_close(reduced, np.diag(projection.ritz[k]), ROUNDING)
        assert_close(projection.embedding[k], W[k].conj().T @ Z[k], ROUNDING)
        assert_close(C[k] + W[k] @ expm(reduced) @ W[k].conj().T, expm(D[k]), ROUNDING)


def test_runs_cover_every_need_and_leave_an_outlier_alone():
    needs = np.r_[np.arange(300) % 3 + 9, 200, np.full(99, 10)]
    ranks = np.concatenate(
        [np.full(run.stop - run.start, rank) for run, rank in equal_rank_runs(needs)]
    )
    assert np.all(ranks >= needs) and np.count_nonzero(ranks > 11) == 1


def test_an_svd_that_does_not_converge_is_done_another_way(monkeypatch):
    def fail(*args, **keywords):
        raise np.linalg.LinAlgError

    a = np.random.default_rng(0).standard_normal((3, 7, 4))
    monkeypatch.setattr(np.linalg, "svd", fail)
    U, values, Vh = stacks.svd(a)
    assert np.allclose(U * values[:, None] @ Vh, a, 0, 1e-14)
