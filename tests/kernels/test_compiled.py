"""Every compiled kernel against its NumPy twin, on each instruction set at hand."""

import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from numpy.linalg import LinAlgError

from asv_bench.benchmarks.problems import random_band
from scipy_hss import HSSMatrix, show_config
from scipy_hss._funm.scalar.family import Family
from scipy_hss._funm.scalar.panels import resolve
from scipy_hss._funm.scalar.support import select_support
from scipy_hss._kernels import backend, compiled, dispatch, nodes
from scipy_hss._kernels.cholesky import Cholesky
from scipy_hss._kernels.elimination import GROWTH, Eliminate
from scipy_hss._kernels.interpolation import Samples, interpolate
from scipy_hss._kernels.stacks import adjoint, constant_runs
from scipy_hss._kernels.supernodal import LDU, Fill, SuperLU
from scipy_hss._linalg.elimination import count_negative
from scipy_hss._telescope.blocks import Blocks
from scipy_hss._telescope.passes import standardize
from scipy_hss._telescope.products import matmat
from scipy_hss._telescope.telescope import Telescope, from_levels
from scipy_hss._telescope.tree import Tree
from tests.helpers import (
    ROUNDING,
    assert_close,
    assert_promise,
    gaussian,
    kernels,
    matrices,
)

COMPILED = pytest.mark.parametrize("kernel_set", backend.available()[1:])
KINDS = ["random", "zero", "low rank", "graded", "tridiagonal", "repeated", "mixed"]


def stack(rng, kind, shape, is_complex):
    a = gaussian(rng, shape, is_complex)
    if kind == "mixed":
        return np.stack(
            [stack(rng, rng.choice(KINDS[:-1]), shape, is_complex)[0] for _ in a]
        )
    return {
        "random": lambda: a,
        "zero": lambda: 0 * a,
        "low rank": lambda: a[:, :, :1] * a[:, :1],
        "graded": lambda: (
            a * 1e-9 ** np.arange(shape[1])[:, None] * 1e-3 ** np.arange(shape[2])
        ),
        "tridiagonal": lambda: np.triu(np.tril(a, 1), -1),
        "repeated": lambda: np.eye(*shape[1:]) + 0 * a,
    }[kind]()


@st.composite
def stacks(draw, square=False):
    """A stack of any length, structure and strides; and a generator."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count, rows, columns = rng.integers(1, [19, 30, 30])
    shape = count, rows, rows if square else columns
    a = stack(rng, rng.choice(KINDS), shape, rng.random() < 0.5)
    unaligned = np.frombuffer(b"." + a.tobytes(), a.dtype, offset=1).reshape(shape)
    views = a, a[::-1], np.asfortranarray(a), np.broadcast_to(a[:1], shape), unaligned
    return views[rng.integers(len(views))], rng


SCALES = st.sampled_from([1, 1e-100, 1e100])


def assert_stacks_close(got, expected, tol, scale):
    assert (
        got.shape == expected.shape
        and np.abs(got - expected).max(initial=0) <= tol * scale
    )


def assert_orthonormal(Q, growth=1):
    assert (
        np.abs(adjoint(Q) @ Q - np.eye(Q.shape[2])).max(initial=0) <= growth * ROUNDING
    )


def bases(rng, like):
    count, size, _ = like.shape
    shape = count, size, rng.integers(min(size, 4) + 1)
    return (
        np.linalg.qr(stack(rng, rng.choice(KINDS), shape, np.iscomplexobj(like))).Q
        if shape[2]
        else np.zeros(shape)
    )


@COMPILED
@given(stacks(), SCALES)
def test_qr_and_svd(kernel_set, drawn, scale):
    a, size = scale * drawn[0], scale * np.abs(drawn[0]).max() * 30
    with kernels(kernel_set):
        (Q, R), alone = dispatch.qr(a), dispatch.triangular_factor(a)
        vectors, values = dispatch.left_singular(a)
    assert_orthonormal(Q)
    assert_stacks_close(Q @ R, a, ROUNDING, size)
    assert np.array_equal(R, alone) and not np.tril(R, -1).any()
    assert_orthonormal(vectors)
    assert_stacks_close(values, np.linalg.svdvals(a), ROUNDING, size)
    rows = np.linalg.norm(adjoint(vectors) @ a / scale, axis=2) * scale
    assert_stacks_close(rows, values, ROUNDING, size)


@COMPILED
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("decay", [1, 1e-3, 1e-8])
def test_eigenvalues_that_are_only_rounding_converge(kernel_set, is_complex, decay):
    u = gaussian(np.random.default_rng(0), (16, 64, 3), is_complex)
    D = u * (-decay) ** np.arange(3) @ adjoint(u)
    with kernels(kernel_set):
        found = compiled.diagonalize(D, u, D.dtype).eigenvalues
    expected = np.linalg.eigvalsh(D)
    assert_stacks_close(np.sort(found), expected, ROUNDING, expected.max())


@COMPILED
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_products_with_vectors(kernel_set, seed, is_complex, transpose):
    rng = np.random.default_rng(seed)

    def blocks(rows, columns):
        def stack_of(run):
            m, n = rows[run.start], columns[run.start]
            shape = run.stop - run.start, m, 2 * n
            a = gaussian(rng, shape, is_complex and rng.random() < 0.7)
            layouts = a[:, :, :n], a[::-1, :, ::2], a[:, :, :n].mT.copy().mT
            return layouts[rng.integers(3)]

        return Blocks(map(stack_of, constant_runs(rows, columns)))

    def in_runs(least, most, count):
        return np.repeat(rng.integers(least, most, count), rng.choice([1, 7, 40]))[
            :count
        ]

    sizes, parts = in_runs(1, 41, rng.integers(3, 300)), []
    for count in Tree(sizes).counts:
        ranks = in_runs(0, 20, count) * (count > 1)
        parts.append((blocks(sizes, sizes), blocks(sizes, ranks), blocks(sizes, ranks)))
        sizes = Tree.parent_sizes(ranks)
    A = from_levels(parts, False)

    def by_definition(levels, x):
        if not levels:
            return x
        D, U, V = levels[0]
        D, U, V = (D.T, V.conj(), U.conj()) if transpose else (D, U, V)
        return D @ x + U @ by_definition(levels[1:], V.conj().T @ x)

    levels = [[sp.block_diag(list(x), "csr") for x in level] for level in parts]

    for shape in (1, False), (1, True), (2, False):
        x = gaussian(rng, (A.n, shape[0]), shape[1])
        expected = by_definition(levels, x)
        for choice in kernel_set, "numpy":
            with kernels(choice):
                got = matmat(A, x, transpose)
            assert_stacks_close(got, expected, ROUNDING, np.abs(expected).max())


@COMPILED
def test_a_product_with_a_vector_is_the_same_on_any_threads(kernel_set):
    a = random_band(40_000, 2)
    A, x = HSSMatrix(a), gaussian(np.random.default_rng(0), 40_000)
    with kernels(kernel_set):
        products = [A.dot(x, workers=count) for count in (1, 2, 5)]
    assert_close(products[0], a @ x, ROUNDING)
    assert all(np.array_equal(y, products[0]) for y in products)


@pytest.mark.parametrize("kernel_set", backend.available())
@given(stacks(), SCALES, st.sampled_from([0, 1e-6]))
def test_interpolation(kernel_set, drawn, scale, cut):
    block, rng = scale * drawn[0][0].real, drawn[1]
    rows, columns = (rng.uniform(1, 9, k) for k in block.shape)
    split, floor = rng.integers(block.shape[1] + 1), 1e-13
    ones = Samples(np.ones((3, 2)), np.ones(3), np.ones(2), 1, 0.0)
    samples = Samples(block, rows, columns, split, cut * scale)
    with kernels(kernel_set):
        other, fit = (dispatch.interpolate(each, floor) for each in (ones, samples))
    twin = interpolate(samples, floor)
    assert np.allclose(other.basis, np.ones((3, 1)))
    rank = fit.basis.shape[1]
    assert fit.basis.shape == twin.basis.shape and fit.cut == pytest.approx(twin.cut)
    assert sorted(fit.pivots) == list(range(len(block)))
    assert np.array_equal(fit.basis[fit.pivots[:rank]], np.eye(rank))
    assert np.allclose(
        fit.weights[fit.pivots[:rank]], np.linalg.norm(fit.basis.T * rows, axis=1)
    )
    assert np.count_nonzero(fit.weights) == rank
    error = (block - fit.basis @ block[fit.pivots[:rank]]) * rows[:, None] * columns
    assert np.linalg.norm(error[:, :split] / fit.cut, axis=1).max() <= 1.1
    with np.errstate(over="ignore"):
        misses = np.linalg.norm(error[:, split:] / fit.cut, axis=0)
        slack = ROUNDING * 81 * np.abs(block).max() / fit.cut
    assert np.allclose(np.sqrt(fit.misses), misses, rtol=1e-9, atol=min(slack, 1e300))


@pytest.mark.parametrize("kernel_set", backend.available())
@given(stacks())
def test_panels_reproduce_their_polynomials(kernel_set, drawn):
    coefficients, rng = drawn[0][:, :9], drawn[1]
    steps = np.arange(9)
    nodes, weights = np.cos(np.pi * steps / 8), (-1.0) ** steps / (1 + (steps % 8 == 0))
    degrees = steps[: coefficients.shape[1]]
    x = np.append(nodes, rng.uniform(-1, 1, 20))[: rng.integers(30)]
    panel = rng.integers(len(coefficients), size=len(x))
    with kernels(kernel_set):
        values = nodes[:, None] ** degrees @ coefficients
        got = dispatch.on_panels(nodes, weights, values, np.column_stack([panel, x]))
    expected = (x[:, None, None] ** degrees @ coefficients[panel])[:, 0]
    assert_stacks_close(got, expected, ROUNDING, 9 * np.abs(coefficients).max())


@COMPILED
@given(matrices())
def test_standardization(kernel_set, pair):
    A = pair[0]._telescope

    def standardized(each):
        rng = np.random.default_rng(0)
        D = tuple(
            Blocks(rng.standard_normal(s.shape).mT for s in level.stacks)
            for level in A.D
        )
        with kernels(each):
            return np.concatenate(
                [D.flat() for D in standardize(Telescope(D, A.U, A.V)).D]
            )

    assert_stacks_close(standardized(kernel_set), standardized("numpy"), ROUNDING, 9)


def eliminated(kernel_set, D, U, V, hermitian):
    """What does not depend on the choice of P: the totals, the inverse's parts, U'."""
    with kernels(kernel_set):
        steps = list(Eliminate(hermitian, np.abs(D).sum(axis=1).max(), True)(D, U, V))
    log, turn, *counts = sum(step.total for step in steps)
    parts = zip(*((step.reduced, *step.kept) for step in steps), strict=True)
    return (
        log,
        np.exp(1j * np.pi * turn),
        counts[0] * hermitian,
        *map(np.concatenate, parts),
    )


@COMPILED
@given(stacks(square=True), SCALES, st.sampled_from([1, -1, 0]))
def test_elimination(kernel_set, drawn, scale, sign):
    a, rng = drawn
    shift = (np.abs(a).sum(axis=2).max() + np.abs(a).sum(axis=1).max() + 1) * np.eye(
        a.shape[1]
    )
    U = V = bases(rng, a)
    D = scale * (sign * (a + adjoint(a) + 2 * shift) if sign else a + shift)
    if not sign:  # Rows in any order call for pivoting.
        order = rng.permutation(a.shape[1])
        D, U = D[:, order], U[:, order]
    got, expected = (
        eliminated(each, D, U, V, bool(sign)) for each in (kernel_set, "numpy")
    )
    assert got[:3] == pytest.approx(expected[:3], rel=1e-11, abs=1e-11)
    for mine, twin in zip(got[3:], expected[3:], strict=True):
        assert_stacks_close(mine, twin, 10 * ROUNDING, np.abs(twin).max(initial=0))
    if sign and U.shape[2] < U.shape[1]:
        for each in kernel_set, "numpy":
            with kernels(each):
                ((S, _, (C, _), *_),) = Cholesky(sign, keep=True)(D, U, U)
                with pytest.raises(LinAlgError):
                    list(Cholesky(-sign)(D, U, U))
            whole, size = sign * C @ adjoint(C) + U @ S @ adjoint(U), np.abs(D).max()
            assert_stacks_close(whole, D, 10 * ROUNDING, size)
            assert_stacks_close(C @ U, 0 * U, 10 * ROUNDING, size**0.5)


@COMPILED
@given(stacks(square=True), SCALES, st.booleans())
def test_the_phases_of_the_sweep(kernel_set, drawn, scale, several):
    a, rng = drawn
    members = (lambda x: np.exp(x / scale), lambda x: np.exp(2j * x / scale))
    assert_phases(kernel_set, a, bases(rng, a), members[: 1 + several], scale, rng)


@COMPILED
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("size", "rank", "is_complex"), [(131, 4, False), (97, 2, True)]
)
def test_large_nodes_of_a_function_that_mostly_vanishes(
    kernel_set, kind, size, rank, is_complex
):
    rng = np.random.default_rng(size)
    a = stack(rng, kind, (3, size, size), is_complex)
    Z = np.linalg.qr(stack(rng, kind, (3, size, rank), is_complex)).Q
    assert_phases(kernel_set, a, Z, (lambda x: np.exp(-200 * x**2),), 1, rng)


def assert_phases(kernel_set, a, Z, members, scale, rng):
    D = a + adjoint(a)
    D = D * (scale / (np.linalg.norm(D, 2, axis=(1, 2)).max() or 1))
    S = scale * gaussian(rng, (len(D), Z.shape[2], Z.shape[2]))
    family = Family(members, (-2 * scale, 2 * scale))
    samples = resolve(family, np.array(family.interval), 1e-12, 0)
    support = select_support(family, samples, np.ones(len(members)), 1e-10)

    def run(block):
        found = block.weigh(support, family(block.eigenvalues), S)
        x, moved = found.eigenvalues, found.eigenvalues + 1e-3 * scale
        return found, found.change(found.Z, x, found.values, moved, family(moved))

    with kernels(kernel_set):
        found, change = run(compiled.diagonalize(D, Z, D.dtype))
        first = 0
        for projection in found.project(1e-9, 999):
            at_ritz, mine = (
                family(projection.ritz),
                slice(first, first := first + len(projection.ritz)),
            )
            W, *blocks = projection.blocks(at_ritz)
            assert_orthonormal(W, max(W.shape[1] / 32, 1))
            assert projection.residual(at_ritz) <= 1e-7
            assert_stacks_close(
                adjoint(W) @ D[mine] @ W,
                projection.ritz[:, None] * np.eye(W.shape[2]),
                ROUNDING,
                scale,
            )
            assert_stacks_close(adjoint(W) @ Z[mine], projection.embedding, ROUNDING, 1)
            w, v = np.linalg.eigh(D[mine])
            for k, C in enumerate(blocks):
                whole = C + W * at_ritz[:, None, :, k] @ adjoint(W)
                assert_stacks_close(
                    whole, v * family(w)[:, None, :, k] @ adjoint(v), ROUNDING, 9
                )
        assert first == len(D)
    assert change == pytest.approx(run(nodes.diagonalize(D, Z))[1], rel=1e-6, abs=1e-13)


@COMPILED
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("shape", [(20, 26), (128, 190), (140, 130)])
@pytest.mark.parametrize(
    "values",
    [
        [],
        [1],
        [1, 1, 1, *[1e-8] * 4],
        [1] * 12,
        0.1 ** np.arange(15),
        0.6 ** np.arange(60),
    ],
)
def test_subspaces_are_hardly_larger_than_the_best(
    kernel_set, is_complex, shape, values
):
    rng, values, cut = np.random.default_rng(0), np.array(values[: min(shape)]), 3e-12
    left, right = (
        np.linalg.qr(gaussian(rng, (k, len(values)), is_complex)).Q for k in shape
    )
    X = (left * values @ adjoint(right))[None]
    with kernels(kernel_set):
        W = compiled._batches(X, shape[0], shape[0] + 1)
        (rank,) = backend.lanes.select_subspaces(X, compiled._interleaved(X), cut, W)
        parts = W[0, :rank, :, :: backend.lanes.LANES].copy()
    basis = parts.view(X.dtype)[:, :, 0].T
    assert_orthonormal(basis[None])
    assert np.linalg.norm(X - basis @ (adjoint(basis) @ X)) <= cut
    assert rank <= np.count_nonzero(np.cumsum(values[::-1] ** 2) > cut**2) + 2


def tridiagonal(rng, kind, size):
    d, e, k = rng.standard_normal(size), rng.standard_normal(size - 1), np.arange(size)
    d, e = {
        "random": (d, e),
        "laplacian": (2 + 0 * d, -1 + 0 * e),
        "hollow": (0 * d, 1 + 0 * e),
        "integers": (np.rint(d), np.sign(e)),
        "wilkinson": (np.abs(k - (size - 1) / 2), 1 + 0 * e),
        "clement": (0 * d, np.sqrt(k[1:] * k[:0:-1])),
        "graded": (d * 0.7**k, e * 0.7 ** k[1:]),
        "glued": (np.resize([1.0, 2, 4], size), np.resize([1, 1, 1e-5], size - 1)),
        "nearly diagonal": (d, 1e-4 * np.sign(e)),
        "shifted": (1e3 + d, e),
    }[kind]
    return np.diag(d) + np.diag(e, 1) + np.diag(e, -1)


@COMPILED
@pytest.mark.parametrize("size", [7, 8, 9, 21, 32, 33, 70])
@pytest.mark.parametrize(
    "kind",
    [
        "random",
        "laplacian",
        "hollow",
        "integers",
        "wilkinson",
        "clement",
        "graded",
        "glued",
        "nearly diagonal",
        "shifted",
    ],
)
def test_tridiagonal_blocks(kernel_set, kind, size):
    rng = np.random.default_rng(size)
    real = np.stack([tridiagonal(rng, kind, size) for _ in range(19)])
    phases = np.exp(1j * rng.uniform(0, 7, (19, size, 1)))
    for D in 1e100 * real, 1e-100 * phases * real * adjoint(phases):
        with kernels(kernel_set):
            values, _, QH = compiled.diagonalize(D, np.eye(size) + 0 * D, D.dtype)
        growth = max(size / 32, 1)
        assert_orthonormal(QH, growth)
        product = adjoint(QH) * values[:, None] @ QH
        assert_stacks_close(product, D, growth * ROUNDING, np.abs(values).max())


@COMPILED
def test_a_residual_is_the_twins(kernel_set):
    rng, family = np.random.default_rng(0), Family((np.exp,), (-9, 9))
    support = select_support(
        family, resolve(family, np.array([-9.0, 9]), 1e-12, 0), np.ones(1), 1e-9
    )
    D, S = gaussian(rng, (7, 20, 20), True) / 9, gaussian(rng, (7, 2, 2), True)
    D, Z = D + adjoint(D), np.linalg.qr(gaussian(rng, (7, 20, 2), True)).Q

    def residual(block):
        found = block.weigh(support, family(block.eigenvalues), S)
        krylov = np.concatenate(
            [found.Z, found.eigenvalues[:, :, None] * found.Z], axis=2
        )
        projection = found.project_on(np.linalg.qr(krylov).Q)
        return projection.residual(family(projection.ritz))

    with kernels(kernel_set):
        got = residual(compiled.diagonalize(D, Z, D.dtype))
    assert got > 1e-3 and got == pytest.approx(
        residual(nodes.diagonalize(D, Z)), rel=1e-10
    )


@COMPILED
@given(
    st.integers(0, 2**32),
    st.sampled_from(["random", "hollow", "integers", "graded", "outermost"]),
    st.sampled_from([1e-100, 1, 1e100]),
)
def test_counts_along_a_band(kernel_set, seed, kind, scale):
    rng = np.random.default_rng(seed)
    n, width = rng.integers([1, 0], [150, 12])
    a = np.tril(np.triu(gaussian(rng, (n, n), rng.random() < 0.5), -width))
    a = {
        "random": a,
        "hollow": np.tril(a, -1),
        "integers": np.round(0.6 * a),
        "graded": a * 10.0 ** rng.integers(-12, 1, a.shape),
        "outermost": np.tril(np.round(a), -width),
    }[kind]
    a = scale * (a + a.conj().T)
    A = HSSMatrix.from_sparse(sp.csr_array(a), reorder=False, leaf_size=16)._telescope
    band = np.array([np.pad(a.diagonal(-k), (0, k)) for k in range(min(width + 1, n))])
    w = np.linalg.eigvalsh(a)
    blur = ROUNDING * max(np.abs(w).max(), scale)
    for shift in 0, rng.choice(w), rng.choice(w) + 2 * blur, a[0, 0].real:
        with kernels(kernel_set):
            count = dispatch.count_along_band(band, shift, A.scale, GROWTH)
        with kernels("numpy"):
            twin = count_negative(A, shift)
        least, most = np.searchsorted(w, [shift - blur, shift + blur])
        assert least <= count <= most and least <= twin <= most


@COMPILED
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_what_is_not_finite_neither_crashes_nor_hangs(kernel_set, bad):
    D, Z = np.ones((5, 9, 9)), np.eye(9, 2) + np.zeros((5, 1, 1))
    D[3, 4, 2] = bad
    with kernels(kernel_set):
        for call in (
            lambda: compiled.diagonalize(D, Z, D.dtype),
            lambda: dispatch.left_singular(D),
            lambda: list(Cholesky(1)(D, Z, Z)),
        ):
            with pytest.raises(LinAlgError):
                call()
        Q, R = dispatch.qr(D)
        assert dispatch.count_along_band(np.full((3, 99), bad), 0.0, 1.0, GROWTH) == -1
    assert not np.isfinite(R[3]).all() and np.allclose(Q[4] @ R[4], 1)


@COMPILED
def test_the_binding_refuses_arrays_that_do_not_fit(kernel_set):
    a, frozen = np.ones((3, 4, 4)), np.broadcast_to(0.0, (3, 4, 4))
    root, x = [[a[:1, :, :0]]], np.ones((8, 1))
    with kernels(kernel_set):
        lanes, Q = backend.lanes, compiled._batches(a, 4, 4)
        for call in (
            lambda: lanes.qr(a, a.copy(), a[:2].copy()),
            lambda: lanes.qr(a, a.copy(), a.astype(complex)),
            lambda: lanes.qr(a.astype(np.float32), a.copy(), a.copy()),
            lambda: lanes.qr(a[0], a.copy(), a.copy()),
            lambda: lanes.qr(a, a.copy(), frozen),
            lambda: lanes.matvec([[a[:1]]], root, root, False, 1, 1, x[::2], x[:4]),
            lambda: lanes.matvec([[a[:1]]], root, root, False, 1, 1, x, x.copy()),
            lambda: lanes.matvec([[a[:1]]], root, [], False, 1, 1, x[:4], x[4:]),
            lambda: lanes.matvec([[a[:1]]], root, root, False, 1, 0, x[:4], x[4:]),
            lambda: lanes.interpolate(a[:1], x[:4], x[:3], 0, 0, a[1:2], x[4:], x[:1]),
            lambda: lanes.interpolate(a[:1], x[:4], x[:4], 0, 0, a[1:2], x, x[:1]),
            lambda: lanes.interpolate(a[:1], x[:4], x[:4], 0, 0, a[1:2], x[4:], x),
            lambda: lanes.barycentric(x[:4], x[:4], a, np.full((4, 2), 3.0), a[:1]),
            lambda: lanes.hand_down([a[:2].copy()], [a.copy()], [a], [a]),
            lambda: lanes.eliminate(a, a, a, True, a.copy(), [a.copy()]),
            lambda: lanes.count_negative(a, 0, 1, 4),
            lambda: lanes.count_negative(a[:1, :0], 0, 1, 4),
            lambda: lanes.diagonalize(a, a, np.ones((3, 4, 1)), Q[:, :3], a.copy()),
            lambda: lanes.diagonalize(
                a, a, np.ones((3, 4, 1)), Q[:, :, ::-1], a.copy()
            ),
            lambda: lanes.rayleigh_ritz(
                a[:, :, :1], a, [9] * len(Q), Q, np.ones((3, 4, 1)), a.copy()
            ),
        ):
            with pytest.raises((ValueError, TypeError)):
                call()
        if "asan" not in os.environ.get("LD_PRELOAD", ""):  # That would abort.
            with pytest.raises(MemoryError):
                lanes.qr(
                    np.broadcast_to(0.0, (1, 2**50, 1)),
                    np.empty((1, 2**50, 0)),
                    np.empty((1, 1, 1)),
                )


@pytest.mark.parametrize("kernel_set", backend.available())
def test_whole_calls_keep_the_promise_with_every_kernel(kernel_set):
    a = random_band(700, 2)
    eig = np.linalg.eigh(a.toarray())
    with kernels(kernel_set):
        A = HSSMatrix(a, leaf_size=24)
        F = A.sqrtm_inv()
        assert_promise(F, a, lambda x: x**-0.5, eig=eig)
        assert_promise(A.inv(), a, np.reciprocal, eig=eig)
        assert_promise(A.expm(3j), a, lambda x: np.exp(3j * x), eig=eig)
        assert_close(F @ F @ (a @ np.ones(700)), np.ones(700), 1e-8)


@pytest.mark.slow
def test_the_environment_selects_the_kernels(capsys):
    def run(kernel_set):
        command = [sys.executable, "-c", "import scipy_hss; scipy_hss.show_config()"]
        return subprocess.run(
            command,
            env=os.environ | {"SCIPY_HSS_KERNELS": kernel_set},
            capture_output=True,
            text=True,
        )

    assert run("numpy").stdout.startswith("kernels: numpy")
    assert "SCIPY_HSS_KERNELS=sse9 is not among" in run("sse9").stderr
    show_config()
    assert capsys.readouterr().out.startswith(f"kernels: {backend.name}")


@COMPILED
@given(
    st.integers(1, 300),
    st.sampled_from([0.0, 0.01, 0.05, 1.0]),
    st.booleans(),
    st.booleans(),
)
def test_sparse_factors(kernel_set, n, density, is_complex, symmetric):
    rng = np.random.default_rng(n)
    a = gaussian(rng, (n, n), is_complex) * (rng.random((n, n)) < density)
    a = sp.csr_array((a + a.T if symmetric else a) + 6 * n**0.5 * np.eye(n))
    twin, b = SuperLU(a, pivoting=False), gaussian(rng, (n, 35), is_complex)
    with kernels(kernel_set):
        factors = LDU(a, Fill(a), symmetric)
        for part, transpose in (b, False), (b[:, :1], True), (b[:, 1:4], True):
            assert_close(
                factors.solve(part, transpose), twin.solve(part, transpose), 1e-13
            )
        assert np.isclose(
            *(np.log(abs(x.pivots)).sum() for x in (factors, twin)), 1e-13
        )
        found = factors.inverse_entries(*a.nonzero())
    assert_close(found, np.linalg.inv(a.toarray())[a.nonzero()], 1e-13)
