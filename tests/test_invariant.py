"""On structured input, every result is right, or warned of, or refused."""

import warnings

import numpy as np
import scipy.sparse as sp
from hypothesis import given, settings

from scipy_hss import AccuracyWarning, HSSMatrix
from tests.helpers import ROUNDING, assert_close, assert_promise, norm, outcome
from tests.strategies import (
    HERMITIAN,
    NONNORMAL,
    generators,
    scalar_function,
    structured,
    wrapped,
)

MANY = settings(max_examples=3 * settings().max_examples)


def quietly(call):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        return call()


def check_function(rng):
    a = structured(rng, HERMITIAN)
    A = quietly(lambda: wrapped(a, rng))
    eig = np.linalg.eigh(A.toarray())
    f, tol = scalar_function(eig[0], rng), rng.choice([1e-4, 1e-7, 1e-10])
    if F := outcome(lambda: A.funm(f, tol=tol)):
        # An f that is zero at every sample is checked at the eigenvalues themselves.
        assert_promise(F, A, f, tol, eig, any_route=not f(eig[0]).any())
    return F


def check_solvers(rng):
    even = structured(rng, HERMITIAN + NONNORMAL)
    n, span = len(even), rng.choice([0, 0, 3, 10])
    d = 2.0 ** np.rint(rng.uniform(-3.3 * span, 3.3 * span, n))
    A, b = quietly(lambda: wrapped(np.outer(d, d) * even, rng)), rng.standard_normal(n)
    # What a compression of `even` may lose, as the solvers amplify it.
    tol = max(1e-12 * np.linalg.cond(even), 1e-7 * bool(span))
    x = outcome(lambda: A.solve(d * b))
    if x is not None and tol < 1:
        assert_close(d * x, np.linalg.solve(even, b), tol)
    elif x is not None:
        assert_close(even @ (d * x), b, 1e-7, norm(even) * np.linalg.norm(d * x))
    found = outcome(A.slogdet)
    if found is not None and tol < 1:
        sign, log = np.linalg.slogdet(even)
        assert (
            abs(found[0] - sign) + abs(found[1] - log - 2 * np.log(d).sum()) <= n * tol
        )
    if np.array_equal(even, even.conj().T) and (counts := outcome(A.inertia)):
        w, blur = np.linalg.eigvalsh(even), ROUNDING * norm(even)
        assert counts[0] <= np.sum(w < blur) and counts[2] <= np.sum(w > -blur)
    return x


def _function(f):
    def dense(a, _):
        w, v = np.linalg.eigh(a)
        return (v * f(w)) @ v.conj().T

    return lambda A, _: A.funm(f), dense


def _both(operation):
    return operation, operation


OPERATIONS = {
    "add": _both(lambda x, y: x + y),
    "subtract": _both(lambda x, y: x - 0.5 * y),
    "times": _both(lambda x, y: x @ y),
    "times on the left": _both(lambda x, y: y @ x),
    "square": _both(lambda x, y: x @ x),
    "congruence": _both(lambda x, y: y.conj().T @ x @ y),
    "gram": _both(lambda x, y: x.conj().T @ x),
    "rotate": _both(lambda x, y: 1j * x),
    "transpose": _both(lambda x, y: x.T),
    "hermitian part": _both(lambda x, y: x + x.conj().T),
    "sparse term": _both(lambda x, y: x + sp.eye_array(x.shape[0], k=1)),
    "resolvent": (
        lambda A, _: A.add_diagonal(2).inv(),
        lambda a, _: np.linalg.inv(a + 2 * np.eye(len(a))),
    ),
    "compress": (lambda A, _: A.compress(1e-13), lambda a, _: a),
    "exp": _function(np.exp),
    "cos": _function(np.cos),
}


def check_chain(rng):
    """Follow thirty operations with a dense twin, and a second that is perturbed.

    The distance between the twins shows how far the chain itself amplifies errors.
    """
    n = int(rng.integers(20, 70))
    kinds = [kind for kind in HERMITIAN + NONNORMAL if kind.__name__ != "_noisy"]

    def operand():
        a = structured(rng, kinds, n)
        a = a / (norm(a) or 1)
        return quietly(lambda: wrapped(a, rng)), a

    A, a = operand()
    shaken = a
    for name in rng.choice(list(OPERATIONS), 30):
        if name in ("exp", "cos") and not A.is_hermitian:
            continue
        (B, b), (ours, theirs) = operand(), OPERATIONS[name]
        step = 1e-10 if name in ("exp", "cos") else 1e-12
        noise = rng.standard_normal((n, n)) / np.sqrt(n)
        A, a = ours(A, B), np.asarray(theirs(a, b))
        shaken = np.asarray(theirs(shaken, b)) + step * noise
        assert isinstance(A, HSSMatrix)
        assert_close(A, a, 10 * n * norm(shaken - a), 1)
        if A.is_hermitian:
            assert norm(a - a.conj().T) <= 10 * n * norm(shaken - a)
        if (size := norm(a)) < 1e-6:
            break
        A, a, shaken = A / size, a / size, shaken / size
    return A


@MANY
@given(generators())
def test_functions(rng):
    check_function(rng)


@MANY
@given(generators())
def test_solvers(rng):
    check_solvers(rng)


@settings(max_examples=max(settings().max_examples // 5, 1))
@given(generators())
def test_chains_of_thirty_operations(rng):
    check_chain(rng)


def test_most_results_are_right_and_not_merely_refused():
    for check, least in (check_function, 18), (check_solvers, 10):
        assert (
            sum(check(np.random.default_rng(seed)) is not None for seed in range(20))
            >= least
        )
