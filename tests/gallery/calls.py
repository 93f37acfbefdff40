"""The public calls, each with its truth and with what a user of SciPy would do."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg as sl
import scipy.sparse as sp
from scipy.special import expit

import scipy_hss
from scipy_hss import HSSMatrix

from ..helpers import ROUNDING, dense, norm
from .cases import is_hermitian

# A dense input is compressed to 1e-12, which is this many times ROUNDING.
COMPRESSION = 100


class Trial(NamedTuple):
    """`floor` is the error of the plain problem, and so of the truth."""

    ours: Callable
    peer: Callable
    error: Callable
    floor: float


def relative_to(truth, scale=None):
    scale = scale or norm(np.atleast_2d(truth))
    return lambda x: norm(np.atleast_2d(dense(x) - truth)) / scale


def options(case):
    return {} if case.M is None else {"M": sp.csr_array(case.M)}


def blurs(case):
    """How far rounding moves each eigenvalue of the plain problem."""
    sizes = [np.abs(w) + abs(case.shift) for w, _ in case.spectra]
    if case.is_stiff:
        return ROUNDING * len(case.a) ** 2 * np.concatenate(sizes) / 50
    return ROUNDING * np.concatenate([np.full(len(x), x.max()) for x in sizes])


def condition(case):
    """The relative error of the plain problem's inverse."""
    with np.errstate(divide="ignore"):
        return np.max(blurs(case) / np.abs(case.eigenvalues))


def is_regular(case):
    return condition(case) < 1e-5


def is_off_the_cut(case):
    w = case.eigenvalues
    return is_regular(case) and np.all((w.real > 0) | (np.abs(w.imag) > 1e-3))


def is_off_the_axis(case):
    return np.all(1e-5 * np.abs(case.eigenvalues.real) > blurs(case))


def is_symmetric(case):
    return is_hermitian(case.a)


def is_semidefinite(case):
    return is_symmetric(case) and np.all(case.eigenvalues > -blurs(case))


def has_no_wall(case):
    return len(case.blocks) == 1 and not case.is_stiff


def function(call, f, of_matrix, applies=lambda case: True, read=np.asarray):
    def trial(case, A):
        if not applies(case):
            return None
        w, truth = case.eigenvalues, case.function(f, of_matrix)

        def peer():
            if not is_symmetric(case):
                return read(of_matrix(case.a))
            w, v = sl.eigh(case.a, case.M)
            return read(
                (v * f(w)) @ v.conj().T @ (np.eye(len(w)) if case.M is None else case.M)
            )

        if not (peak := np.abs(f(w)).max()) > 1e-30:
            return None
        # Going back to the user's units can amplify the plain problem's errors.
        gain = max(
            np.ptp(np.log(case.units))
            and peak / norm(truth) * case.units.max() / case.units.min(),
            1,
        )
        gain *= 1 if case.is_sparse else COMPRESSION
        moved = np.abs(f(w + blurs(case)) - f(w)).max() / peak
        if any(v is None for _, v in case.spectra):  # Its eigenvalues do not tell all.
            moved += relative_to(truth)(case.rounded().function(f, of_matrix)) / gain
        terms = len(w) if read is np.trace else 1
        error = relative_to(read(truth), terms * norm(truth))
        if read not in (np.trace, np.asarray):  # The promise is for each entry.
            error = lambda d: np.abs(d - read(truth)).max() / norm(truth)  # noqa: E731
        return Trial(
            lambda: call(A, **options(case)),
            peer,
            error,
            gain * (moved + 20 * ROUNDING),
        )

    return trial


def power(call, p):
    def applies(case):
        return is_off_the_cut(case) or (p > 0 and is_semidefinite(case))

    def f(w):
        return (np.maximum(w, 0) if np.isrealobj(w) else w) ** p

    return function(call, f, lambda a: sl.fractional_matrix_power(a, p), applies)


def on_the_pattern(case, A):
    if not case.is_sparse or case.M is not None:
        return None
    kept = (case.a != 0) | np.eye(len(case.a), dtype=bool)
    trial = heat(
        lambda A: (-2 * A).funm_pattern(np.exp).toarray(), read=lambda F: F * kept
    )
    return trial(case, A)


def applied(A, f, **options):
    return A.funm_operator(f, **options) @ np.eye(A.shape[0])


def decay(x):
    return np.exp(-2 * x)


def heat(call, **more):
    return function(call, decay, lambda a: sl.expm(-2 * a), **more)


def fermi(x):
    return expit(-20 * (x - 0.77))


def phi(x):
    return (1 - np.exp(-x)) / x


def sign(w):
    return np.sign(w.real)


def dense_sign(a):
    w, v = np.linalg.eig(a)
    return (
        sign(w[0]) * np.eye(len(a))
        if np.ptp(sign(w)) == 0
        else (v * sign(w)) @ np.linalg.inv(v)
    )


def solution(build):
    """`build` returns some arithmetic on A, and the same on the array."""

    def trial(case, A):
        if not is_regular(case):
            return None
        make, a = build(case, A)
        units = np.resize(case.units, len(a))
        x = np.cos(np.arange(len(a)) ** 2)
        b = a @ (units * x)
        # Skeel's condition number, which no scaling of the rows changes.
        scaled = a * units / (np.abs(a) @ units)[:, None]
        if (floor := ROUNDING * np.linalg.cond(scaled)) > 1e-5:
            return None
        floor *= 1 if case.is_sparse else COMPRESSION
        return Trial(
            lambda: make().solve(b),
            lambda: np.linalg.solve(a, b),
            lambda y: relative_to(x)(y / units),
            floor,
        )

    return trial


def plus_low_rank(case, A):
    n = len(case.a)
    shape = np.column_stack([np.ones(n), np.linspace(0, 1, n)]) / n
    rows = case.units if case.M is None else 1 / case.units
    u, v = rows[:, None] * shape, shape / case.units[:, None]
    return lambda: A.add_low_rank(u, v), case.a + u @ v.T


def plus_another_order(case, A):
    n = len(case.a)
    rows = case.units if case.M is None else 1 / case.units
    order = np.random.default_rng(1).permutation(n)
    b = (2 * np.eye(n) - np.eye(n, k=1) - np.eye(n, k=-1))[order][:, order]
    b = rows[:, None] * b / case.units / 8
    return lambda: A + HSSMatrix(sp.csr_array(b), leaf_size=8), case.a + b


def tapered(case, A):
    x = np.arange(len(case.a))
    k = np.exp(-np.abs(x[:, None] - x) / 200)
    return lambda: A.multiply(HSSMatrix(k, leaf_size=12)), case.a * k


def twice(case, A):
    return lambda: scipy_hss.block_diag(A, 1e-12 * A), sl.block_diag(
        case.a, 1e-12 * case.a
    )


def determinant(case, A):
    if not is_regular(case):
        return None
    w = case.eigenvalues
    log = np.log(np.abs(w)).sum() + (
        0 if case.M is None else np.linalg.slogdet(case.M)[1]
    )

    def error(found):
        return abs(found[0] - np.prod(w / np.abs(w))) + abs(found[1] - log)

    return Trial(
        A.slogdet, lambda: np.linalg.slogdet(case.a), error, len(w) * condition(case)
    )


def inertia(case, A):
    if not is_symmetric(case):
        return None
    w = case.eigenvalues
    truth = [
        np.sum(k) for k in (w < -blurs(case), np.abs(w) <= blurs(case), w > blurs(case))
    ]

    def error(found):
        # A wall lifts some zeros by less than the truth can tell.
        wrong = np.subtract(truth, found)[::2]
        return max(*wrong, 0) if len(case.blocks) > 1 else np.abs(wrong).max()

    return Trial(A.inertia, lambda: truth, error, 0.0)


def eigenvalues(first, stop, by_value=False):
    def trial(case, A, **given):
        if not is_symmetric(case):
            return None
        order = np.argsort(case.eigenvalues)
        w, blur = case.eigenvalues[order], blurs(case)[order]
        wanted = np.arange(len(w))[first:stop]
        subset = {"subset_by_index": (wanted[0], wanted[-1])}
        if by_value:
            edge = w[wanted[-1]] + 1e-3 * abs(w[wanted[-1]]) + 1e3 * blur[wanted[-1]]
            wanted, subset = (
                np.flatnonzero(w <= edge),
                {"subset_by_value": (-np.inf, edge)},
            )
        w, blur = w[wanted], blur[wanted] * (1 if case.is_sparse else COMPRESSION)

        def error(found):
            if len(found) != len(w):
                return np.inf
            return np.max(np.maximum(np.abs(found - w) - blur, 0) / (np.abs(w) + blur))

        return Trial(
            lambda: A.eigvalsh(**subset, **options(case) | given),
            lambda: sl.eigvalsh(case.a, case.M, **subset),
            error,
            0.0,
        )

    return trial


def modes(case, A):
    """The projector on the lowest modes, up to the widest gap among them."""
    if not is_symmetric(case):
        return None
    order = np.argsort(case.eigenvalues)[:16]
    w, blur = case.eigenvalues[order], blurs(case)[order]
    k = int(np.argmax(np.diff(w) / (np.abs(w[1:]) + np.abs(w[:-1]) + blur[1:])))
    if (floor := blur[k + 1] / (w[k + 1] - w[k] + 1e-300)) > 1e-5:
        return None
    truth = case.function(lambda x: x < w[k : k + 2].mean(), None)
    M = np.eye(len(truth)) if case.M is None else case.M

    def error(found):
        return relative_to(truth)(found[1] @ found[1].conj().T @ M)

    return Trial(
        lambda: A.eigh(subset_by_index=(0, k), **options(case)),
        lambda: sl.eigh(case.a, case.M, subset_by_index=(0, k)),
        error,
        floor,
    )


def factor(case, A):
    if not (is_semidefinite(case) and is_regular(case)):
        return None
    d = np.abs(case.a.diagonal()) ** -0.5

    def error(F):
        G = d[:, None] * dense(F)
        return relative_to(d[:, None] * case.a * d)(G @ G.conj().T)

    return Trial(
        A.symmetric_factor, lambda: np.linalg.cholesky(case.a), error, ROUNDING
    )


def pseudoinverse(case, A):
    if not (is_symmetric(case) and has_no_wall(case) and case.M is None):
        return None
    w = np.abs(case.eigenvalues)
    cut = 1e-9 * w.max()
    truth = case.function(
        lambda x: np.divide(1, x, where=np.abs(x) > cut, out=0 * x), None
    )
    floor = blurs(case)[0] / w[w > cut].min()
    return Trial(
        lambda: A.pinv(rtol=1e-9),
        lambda: sl.pinvh(case.a, rtol=1e-9),
        relative_to(truth),
        floor,
    )


def sylvester(case, A):
    """With b = 3·I and q = I, the solution is a shifted inverse."""
    if case.M is not None or np.abs(case.eigenvalues + 3).min() < 0.01:
        return None
    eye = np.eye(len(case.a))
    truth = case.function(
        lambda w: 1 / (w + 3), lambda a: np.linalg.inv(a + 3 * np.eye(len(a)))
    )
    return Trial(
        lambda: scipy_hss.solve_sylvester(A, sp.csr_array(3 * eye), sp.csr_array(eye)),
        lambda: sl.solve_sylvester(case.a, 3 * eye + 0 * case.a, eye + 0 * case.a),
        relative_to(truth),
        1e3 * ROUNDING,
    )


def lyapunov(case, A):
    """The right side is made for a known solution, in the case's own units."""
    if not (is_off_the_axis(case) and case.eigenvalues.real.min() > 0):
        return None
    x, M = np.diag(case.units**2), np.eye(len(case.a)) if case.M is None else case.M
    q = (half := case.a @ x @ M) + half.conj().T

    def peer():
        G = np.linalg.inv(np.linalg.cholesky(M))
        return G.T @ sl.solve_continuous_lyapunov(G @ case.a @ G.T, G @ q @ G.T) @ G

    return Trial(
        lambda: scipy_hss.solve_continuous_lyapunov(
            A, sp.csr_array(q), **options(case)
        ),
        peer,
        relative_to(x),
        np.max(blurs(case) / case.eigenvalues.real)
        * (1 if case.is_sparse else COMPRESSION),
    )


def discrete_lyapunov(case, A):
    """Likewise, for the multiple of the matrix that has a spectral radius of 0.7."""
    if case.M is not None or not is_regular(case):
        return None
    x, factor = np.diag(case.units**2), 0.7 / np.abs(case.eigenvalues).max()
    a = factor * case.a
    q = x - a @ x @ a.conj().T
    return Trial(
        lambda: scipy_hss.solve_discrete_lyapunov(factor * A, sp.csr_array(q)),
        lambda: sl.solve_discrete_lyapunov(a, q),
        relative_to(x),
        20 * ROUNDING * (1 if case.is_sparse else COMPRESSION),
    )


def with_massless_nodes(trial):
    """A node without mass on a spring changes no finite eigenvalue."""

    def changed(case, A):
        if not (case.is_sparse and is_symmetric(case)):
            return None
        n = len(case.a)
        M = np.eye(n) if case.M is None else case.M
        springs = abs(case.a.diagonal())
        springs = np.where(springs > 0, springs, M.diagonal())[::3]
        B = np.hstack([np.eye(n)[::3], -np.eye(k := len(springs))])
        a = np.pad(case.a, (0, k)) + (B.T * springs) @ B
        A = HSSMatrix(sp.csr_array(a), leaf_size=24 if A._given.keep_tree else None)
        return trial(case, A, M=sp.csr_array(np.pad(M, (0, k))))

    return changed


def counts_at_a_gap(case, A, **given):
    if not is_symmetric(case) or not (given := given or options(case)):
        return None
    order = np.argsort(case.eigenvalues)
    w, blur = case.eigenvalues[order], blurs(case)[order]
    k = np.argmax(np.diff(w[:16]) / (blur[:15] + blur[1:16])) + 1
    if not w[k] - w[k - 1] > 1e3 * blur[k]:
        return None
    truth = k, 0, len(w) - k
    return Trial(
        lambda: A.inertia(w[k - 1 : k + 1].mean(), **given),
        lambda: truth,
        lambda found: np.abs(np.subtract(found, truth)).max(),
        0.0,
    )


def square(case, A):
    truth = case.a @ case.a
    return Trial(
        lambda: A @ A, lambda: truth, relative_to(truth, norm(case.a) ** 2), 0.0
    )


def inner(case, A):
    """The other matrix has the inverse units, so that every term counts."""
    x = np.arange(len(case.a))
    k = np.exp(-np.abs(x[:, None] - x) / 200 + 0.1j * x)
    rows = (1 / case.units if case.M is None else case.units)[:, None]
    B = HSSMatrix(k, leaf_size=12).multiply(rows).multiply(case.units)
    b = rows * k * case.units
    truth, size = np.vdot(case.a, b), np.vdot(np.abs(case.a), np.abs(b))
    return Trial(lambda: np.vdot(A, B), lambda: truth, relative_to(truth, size), 0.0)


def compressed(case, A):
    return Trial(A.compress, lambda: case.a, relative_to(case.a), 0.0)


H = HSSMatrix
CALLS = {
    "expm": heat(lambda A, **k: A.expm(-2, **k)),
    "expm of a list": heat(lambda A, **k: A.expm([-0.5, -2], **k)[1]),
    "propagator": function(
        lambda A, **k: A.expm(-1j, **k),
        lambda w: np.exp(-1j * w),
        lambda a: sl.expm(-1j * a),
        has_no_wall,
    ),
    "sine": function(lambda A, **k: A.funm(np.sin, **k), np.sin, sl.sinm, has_no_wall),
    "sqrtm": power(H.sqrtm, 0.5),
    "sqrtm_inv": power(H.sqrtm_inv, -0.5),
    "fractional_power": power(lambda A, **k: A.fractional_power(-0.3, **k), -0.3),
    "logm": function(H.logm, np.log, sl.logm, is_off_the_cut),
    "sign": function(H.sign, sign, dense_sign, is_off_the_axis),
    "inv": function(H.inv, np.reciprocal, np.linalg.inv, is_regular),
    "Fermi": function(lambda A, **k: A.funm(fermi, **k), fermi, None, is_symmetric),
    "phi": function(
        lambda A, **k: A.funm(phi, **k),
        lambda w: -np.expm1(-w - 1e-300) / (w + 1e-300),
        None,
        is_symmetric,
    ),
    "funm_diagonal": heat(
        lambda A, **k: (-2 * A).funm_diagonal(np.exp, **k), read=np.diagonal
    ),
    "funm_trace": function(
        lambda A, **k: A.funm_trace(np.log, **k),
        np.log,
        sl.logm,
        is_off_the_cut,
        np.trace,
    ),
    "funm_pattern": on_the_pattern,
    "funm_operator": heat(lambda A, **k: applied(-2 * A, np.exp, **k)),
    "root as an operator": power(lambda A, **k: applied(A, np.sqrt, **k), 0.5),
    "Fermi as an operator": function(
        lambda A, **k: applied(A, fermi, **k), fermi, None, is_symmetric
    ),
    "inverse's diagonal": function(
        lambda A, **k: A.funm_diagonal(np.reciprocal, **k),
        np.reciprocal,
        np.linalg.inv,
        is_regular,
        np.diagonal,
    ),
    "pinv": pseudoinverse,
    "solve": solution(lambda case, A: (lambda: A, case.a)),
    "add_low_rank": solution(plus_low_rank),
    "sum": solution(plus_another_order),
    "multiply": solution(tapered),
    "block_diag": solution(twice),
    "slogdet": determinant,
    "inertia": inertia,
    "lowest eigenvalues": eigenvalues(0, 3),
    "all eigenvalues": eigenvalues(0, None),
    "eigenvalues by value": eigenvalues(0, 3, by_value=True),
    "eigh": modes,
    "inertia of a pair": counts_at_a_gap,
    "massless counts": with_massless_nodes(counts_at_a_gap),
    "massless modes": with_massless_nodes(eigenvalues(0, 3)),
    "symmetric_factor": factor,
    "solve_sylvester": sylvester,
    "solve_lyapunov": lyapunov,
    "discrete Lyapunov": discrete_lyapunov,
    "product": square,
    "compress": compressed,
    "vdot": inner,
}
# These take other routes on a mesh, which has no tree until a call needs one.
ON_A_MESH = [
    name
    for name in CALLS
    if re.search("funm_|operator|'s diagonal|^s(olve|um|logdet)$|inertia|vdot", name)
]
# These are accurate in the norm of their coefficients, as SciPy's are.
IN_THE_NORM = {"solve_sylvester", "solve_lyapunov", "discrete Lyapunov"}
