"""The functions that take several matrices."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._construct.direct_sum import direct_sum
from .._construct.options import DEFAULT_MAX_RANK
from .._equations import route
from .._equations.equation import Equation
from .._runtime import checks, tuning
from .._runtime.workers import Workers, team
from . import inputs
from .keywords import FUNCTION_TOL, public
from .matrix import HSSMatrix


@public
def block_diag(
    *matrices: Any, workers: Workers = None, progress: bool = False
) -> HSSMatrix:
    """Put square matrices on a diagonal, as `scipy.linalg.block_diag` does.

    Parameters
    ----------
    *matrices : HSSMatrix, sparse matrix, array_like or scalar
        One or more.
    %(keywords)s

    Returns
    -------
    HSSMatrix

    See Also
    --------
    HSSMatrix.add_low_rank : Couple the blocks.

    Notes
    -----
    Sparse blocks are kept exactly. Another block may have to be rebuilt from its
    products with vectors, in O(n·r²) at rank r, and to about 1e-12 of its own norm.

    Examples
    --------
    >>> from scipy.linalg import hilbert
    >>> from scipy_hss import HSSMatrix, block_diag
    >>> A = block_diag(HSSMatrix(hilbert(300)), 7, [[1, 2], [3, 4]])
    >>> A[300:, 298:]
    array([[0., 0., 7., 0., 0.],
           [0., 0., 0., 1., 2.],
           [0., 0., 0., 3., 4.]])
    """
    if not matrices:
        raise ValueError("block_diag needs at least one matrix.")
    with team(workers, progress):
        blocks = [HSSMatrix([[a]] if inputs.is_scalar(a) else a) for a in matrices]
        return blocks[0]._computed(direct_sum([A._ordered for A in blocks]))


def _solve(
    name: str, tol: float, max_rank: int, is_discrete: bool = False, **given: Any
) -> HSSMatrix:
    tol, max_rank = checks.tolerance(tol), checks.count(max_rank, "max_rank", 0)
    small = min(tuning.SMALL_EQUATION, 2 * max_rank)
    for key, x in given.items():
        # A small array goes to a dense method, where compressing it would only harm.
        if isinstance(x, np.ndarray) and x.ndim == 2 and 0 < len(x) <= small:
            given[key] = HSSMatrix(x, leaf_size=len(x))
    # Sparse ones follow the tree of an HSSMatrix, if there is one.
    first = HSSMatrix(model := next(filter(inputs.is_hss, given.values()), given["a"]))
    matrices = {
        key: first._ordered if x is model else first._alike(x, key)
        for key, x in given.items()
        if not (key == "M" and x is None)
    }
    if "M" in matrices:
        matrices["M"] = matrices["M"].as_hermitian("M=")
    result = route.solve(Equation(matrices, is_discrete), tol, max_rank)
    return HSSMatrix._delivered(replace(result, name=name))


@public
def solve_sylvester(
    a: Any,
    b: Any,
    q: Any,
    *,
    tol: float = FUNCTION_TOL,
    max_rank: int = DEFAULT_MAX_RANK,
    workers: Workers = None,
    progress: bool = False,
) -> HSSMatrix:
    """Solve ``a @ X + X @ b = q``, as `scipy.linalg.solve_sylvester` does.

    Past 4000 rows, the eigenvalues of `a` and of ``-b`` must lie on opposite sides of a
    vertical line, as they do if both are positive definite; or, if complex, of a
    horizontal one. The result's residual is checked.

    Parameters
    ----------
    a, b, q : (n, n) HSSMatrix, sparse matrix or array_like
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the spectra are not separated, or so little that the steps pass their limit.

    See Also
    --------
    solve_continuous_lyapunov

    Notes
    -----
    The ADI iteration gives the solution's products with vectors, from which it is
    compressed. At the solution's rank r, each step takes O(n·r). Real eigenvalues need
    some tens of steps, and oscillations with 1 percent of damping about a thousand
    for each decade of frequencies. The limit is 20 000. A small equation, or one of up
    to 4000 rows that ADI does not suit, is solved densely.

    Examples
    --------
    Poisson's equation on a square grid, with a source along the diagonal:

    >>> import numpy as np, scipy.sparse as sp
    >>> from scipy_hss import solve_sylvester
    >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(99, 99))
    >>> X = solve_sylvester(a, a, sp.eye_array(99))
    >>> print(X[49, 49].round(6))
    12.5
    """
    with team(workers, progress):
        return _solve("solve_sylvester", tol, max_rank, a=a, b=b, q=q)


@public
def solve_continuous_lyapunov(
    a: Any,
    q: Any,
    *,
    M: Any = None,
    tol: float = FUNCTION_TOL,
    max_rank: int = DEFAULT_MAX_RANK,
    workers: Workers = None,
    progress: bool = False,
) -> HSSMatrix:
    """Solve ``a @ X + X @ a.H = q``, as `scipy.linalg.solve_continuous_lyapunov` does.

    Past 4000 rows, all eigenvalues must lie on one side of the imaginary axis, as those
    of a stable system do. The result is Hermitian if `q` is, and its residual is
    checked.

    Parameters
    ----------
    a, q : (n, n) HSSMatrix, sparse matrix or array_like
    M : (n, n) HSSMatrix, sparse matrix or array_like, optional
        A Hermitian positive definite mass matrix, as in ``M x' = a x``. The equation
        is then ``a @ X @ M + M @ X @ a.H = q``.
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the system is not stable, or too lightly damped. The message says which.

    See Also
    --------
    solve_sylvester : The method and its cost.
    solve_discrete_lyapunov

    Examples
    --------
    The stationary variance of a chain of reservoirs, each of which has unit noise and
    drains into the next:

    >>> import scipy.sparse as sp
    >>> from scipy_hss import solve_continuous_lyapunov
    >>> a = sp.diags_array([0.6, -1.0], offsets=[-1, 0], shape=(100, 100))
    >>> X = solve_continuous_lyapunov(a, -sp.eye_array(100))
    >>> X.diagonal()[[0, -1]].round(6)
    array([0.5  , 0.625])
    """
    with team(workers, progress):
        return _solve("solve_continuous_lyapunov", tol, max_rank, a=a, q=q, M=M)


@public
def solve_discrete_lyapunov(
    a: Any,
    q: Any,
    *,
    tol: float = FUNCTION_TOL,
    max_rank: int = DEFAULT_MAX_RANK,
    workers: Workers = None,
    progress: bool = False,
) -> HSSMatrix:
    """Solve ``X - a @ X @ a.H = q``, as `scipy.linalg.solve_discrete_lyapunov` does.

    Past 4000 rows, all eigenvalues must lie on one side of the unit circle, as those of
    a stable system do. The result is Hermitian if `q` is, and its residual is checked.

    Parameters
    ----------
    a, q : (n, n) HSSMatrix, sparse matrix or array_like
    %(keywords)s

    Returns
    -------
    HSSMatrix

    Raises
    ------
    numpy.linalg.LinAlgError
        If the system is not stable, or too lightly damped. The message says which.

    See Also
    --------
    solve_sylvester : The method and its cost, after a Cayley transform.
    solve_continuous_lyapunov

    Examples
    --------
    The stationary variance of cells that each hand 60 percent on to the next, and gain
    unit noise:

    >>> import scipy.sparse as sp
    >>> from scipy_hss import solve_discrete_lyapunov
    >>> X = solve_discrete_lyapunov(0.6 * sp.eye_array(100, k=-1), sp.eye_array(100))
    >>> X.diagonal()[[0, 1, -1]].round(6)
    array([1.    , 1.36  , 1.5625])
    """
    with team(workers, progress):
        return _solve("solve_discrete_lyapunov", tol, max_rank, True, a=a, q=q)
