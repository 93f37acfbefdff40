"""Poles for the ``poles=`` option: the choices of the paper's sections 6 and 7.

No matrix function needs these. They run the paper's Algorithm 4 as printed, whose
error is at most ``4 L min ‖f − p/q‖``. Here L is the depth of the tree, q has the k
given poles as its roots, p is any polynomial of degree k, and the norm is the
maximum over the interval that holds the spectrum.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import hankel

from ._funm.scalar import panels
from ._funm.scalar.catalogue import from_callable
from ._funm.scalar.elliptic import jacobi
from ._funm.scalar.family import Family
from ._kernels.stacks import EPS, Array
from ._runtime import checks

__all__ = ["aaa", "exponential", "markov", "zolotarev_sign"]

# Past this degree the best error for exp is rounding, and no longer fixes the poles.
_MOST_EXPONENTIAL_POLES = 14
# x = 9 (s − 1) / (s + 1) maps [−1, 1] to the negative axis, where 75 Chebyshev
# coefficients then resolve exp.
_STRETCH, _COEFFICIENTS = 9.0, 75
_MOST_AAA_TERMS = 200


def _closed(poles: Array) -> Array:
    """Return the real poles and the upper ones, then the upper ones' conjugates."""
    is_real = np.abs(poles.imag) <= np.sqrt(EPS) * np.abs(poles)
    upper = poles[~is_real & (poles.imag > 0)]
    return np.concatenate([poles[is_real].real, upper, upper.conj()])


def _positive_interval(a: float, b: float) -> tuple[float, float]:
    a, b = checks.real(a, "a"), checks.real(b, "b")
    if not 0 < a < b:
        raise ValueError(f"The interval needs 0 < a < b; got a={a} and b={b}.")
    return a, b


def exponential(degree: int, *, t: float = 1.0, shift: float = 0.0) -> Array:
    """Return the poles of the best rational approximation of exp on a half-line.

    They come from the Carathéodory-Fejér method. The error is about
    ``9.289**-degree``, however wide the spectrum is.

    Parameters
    ----------
    degree : int
        The number of poles, from 1 to 14.
    t : float, optional
        The poles serve ``expm(t)``. Real and nonzero.
    shift : float, optional
        The end of the spectrum at which ``exp(t x)`` is largest.

    Returns
    -------
    ndarray

    See Also
    --------
    scipy_hss.HSSMatrix.expm : It takes them as ``poles=``, but needs none.

    References
    ----------
    A. A. Casulli, D. Kressner and L. Robol, "Computing Functions of Symmetric
    Hierarchically Semiseparable Matrices", 2024, https://arxiv.org/abs/2402.17369

    Examples
    --------
    >>> import numpy as np
    >>> from scipy_hss import poles
    >>> np.round(poles.exponential(2), 2)
    array([0.59+1.19j, 0.59-1.19j])
    """
    degree, t = checks.count(degree, "degree", 1), checks.real(t, "t")
    if degree > _MOST_EXPONENTIAL_POLES or t == 0:
        raise ValueError(
            f"degree must be at most {_MOST_EXPONENTIAL_POLES} (double precision), "
            f"and t must not be 0; got degree={degree} and t={t}."
        )
    s = np.cos(np.pi * (np.arange(512) + 0.5) / 512)
    values = np.exp(_STRETCH * (s - 1) / (s + 1))
    coefficients = (
        values @ np.polynomial.chebyshev.chebvander(s, _COEFFICIENTS) / len(s)
    )
    roots = np.roots(np.linalg.svd(hankel(coefficients[1:])).Vh[degree])
    outside = roots[np.argsort(-np.abs(roots))[:degree]]
    found = _closed(_STRETCH * ((outside - 1) / (outside + 1)) ** 2)
    return checks.real(shift, "shift") + found / t


def markov(degree: int, a: float, b: float) -> Array:
    """Return near-optimal poles for Markov functions, such as x**-0.5, on [a, b].

    The error is at most ``4 ‖f‖ exp(−π² degree / log(16 b / a))``.

    Parameters
    ----------
    degree : int
        The number of poles.
    a, b : float
        An interval that holds the spectrum, with ``0 < a < b``.

    Returns
    -------
    ndarray
        Negative numbers.

    See Also
    --------
    scipy_hss.HSSMatrix.sqrtm_inv : It takes them as ``poles=``, but needs none.

    References
    ----------
    A. A. Casulli, D. Kressner and L. Robol, "Computing Functions of Symmetric
    Hierarchically Semiseparable Matrices", 2024, https://arxiv.org/abs/2402.17369

    Examples
    --------
    >>> from scipy_hss import poles
    >>> poles.markov(1, 1.0, 100.0).round(6)
    array([-10.])
    """
    degree, (a, b) = checks.count(degree, "degree", 1), _positive_interval(a, b)
    # A Möbius map takes [a, b] and (−∞, 0] to [inner, 1] and its mirror image.
    stretch = 1 + np.sqrt(1 - a / b)
    inner = a / b / stretch**2
    w = jacobi(np.cosh, degree, inner)
    return b * stretch * (inner - w) / (1 - w)


def zolotarev_sign(degree: int, a: float, b: float) -> Array:
    """Return the poles of Zolotarev's best approximation of the sign function.

    The error is at most ``4 exp(−π² degree / (2 log(4 b / a)))``.

    Parameters
    ----------
    degree : int
        The number of poles, which must be even.
    a, b : float
        The spectrum lies in [−b, −a] and [a, b], with ``0 < a < b``.

    Returns
    -------
    ndarray
        Imaginary numbers, in conjugate pairs.

    See Also
    --------
    scipy_hss.HSSMatrix.sign : It takes them as ``poles=``, but needs none.

    References
    ----------
    A. A. Casulli, D. Kressner and L. Robol, "Computing Functions of Symmetric
    Hierarchically Semiseparable Matrices", 2024, https://arxiv.org/abs/2402.17369

    Examples
    --------
    >>> from scipy_hss import poles
    >>> poles.zolotarev_sign(2, 1.0, 100.0).imag.round(6)
    array([ 10., -10.])
    """
    degree, (a, b) = checks.count(degree, "degree", 2), _positive_interval(a, b)
    if degree % 2:
        raise ValueError(
            f"degree must be even, as the poles come in pairs; got {degree}."
        )
    return _closed(1j * b * jacobi(np.sinh, degree // 2, a / b))


def aaa(f: Callable[[Any], Any], a: float, b: float, *, tol: float = 1e-12) -> Array:
    """Return the poles of an AAA approximation of any function on [a, b].

    The samples are refined wherever `f` bends. Poles on the interval are spurious,
    and are moved to infinity.

    Parameters
    ----------
    f : callable
    a, b : float
        An interval that holds the spectrum.
    tol : float, optional
        The error to aim for, relative to the largest value of `f`.

    Returns
    -------
    ndarray
        Closed under conjugation.

    See Also
    --------
    scipy_hss.HSSMatrix.funm : It takes them as ``poles=``, but needs none.

    References
    ----------
    A. A. Casulli, D. Kressner and L. Robol, "Computing Functions of Symmetric
    Hierarchically Semiseparable Matrices", 2024, https://arxiv.org/abs/2402.17369

    Examples
    --------
    >>> from scipy_hss import poles
    >>> poles.aaa(lambda x: 1 / (x + 2), 0.0, 1.0).real.round(6)
    array([-2.])
    """
    from scipy.interpolate import AAA  # Slow to import, and seldom needed.

    a, b, tol = checks.real(a, "a"), checks.real(b, "b"), checks.tolerance(tol)
    if not a < b:
        raise ValueError(f"The interval needs a < b; got a={a} and b={b}.")
    family = Family((from_callable(f).evaluate,))
    try:
        found = panels.resolve(family, np.linspace(a, b, 5), tol, EPS * max(-a, b))
    except panels.UnresolvedError:
        raise ValueError(
            f"f oscillates too much on [{a}, {b}] to be sampled."
        ) from None
    x, index = np.unique(found.points, return_index=True)
    values = checks.finite(found.values.reshape(-1)[index], f"f on [{a}, {b}]")
    fit = AAA(x, values, rtol=tol, max_terms=_MOST_AAA_TERMS, clean_up=False)
    poles = fit.poles()
    if np.iscomplexobj(values):
        poles = np.where(poles.imag < 0, poles.conj(), poles)
    poles = _closed(poles)
    poles = poles[(poles.imag != 0) | (poles.real < a) | (poles.real > b)]
    at_infinity = max(len(fit.support_points) - 1 - len(poles), not len(poles))
    return np.concatenate([poles, np.full(at_infinity, np.inf)])
