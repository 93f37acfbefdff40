"""The matrix functions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self, TypeAlias, Unpack, overload

import scipy.sparse as sp
from numpy.typing import ArrayLike

from .._construct.options import DEFAULT_MAX_RANK
from .._funm import route
from .._funm.problem import Problem, Wanted
from .._funm.scalar import catalogue
from .._funm.scalar.catalogue import Function
from .._kernels.stacks import Array
from .._runtime import checks
from .._runtime.workers import Workers, team
from .._telescope.info import Info
from .keywords import FUNCTION_TOL, FunctionKeywords, given_poles, interval, public

Formula: TypeAlias = Callable[[Any], Any]


@public
class Functions:
    """The methods that compute f(A), in memory and on a cluster."""

    _serving = staticmethod(team)

    def _subject(self, wanted: Wanted, M: Any) -> dict[str, Any]:
        """Return the fields of a `Problem` that describe the matrices."""
        raise NotImplementedError

    def _presented(self, wanted: Wanted, value: Any, info: Info) -> Any:
        """Return a route's value as the caller gets it."""
        raise NotImplementedError

    def _apply(
        self,
        functions: Sequence[Function],
        wanted: Wanted,
        M: Any,
        tol: float,
        spectrum: Any,
        poles: Any,
        max_rank: int,
        workers: Workers,
        progress: bool,
        pattern: sp.csr_array | None = None,
    ) -> list[Any]:
        with self._serving(workers, progress):
            problem = Problem(
                functions=functions,
                wanted=wanted,
                tol=checks.tolerance(tol),
                max_rank=checks.count(max_rank, "max_rank", 0),
                spectrum=None if spectrum is None else interval(spectrum),
                poles=None if poles is None else given_poles(poles),
                pattern=pattern,
                **self._subject(wanted, M),
            )
            return [self._presented(wanted, *x) for x in route.compute(problem)]

    def inv(
        self,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute the inverse of a definite, indefinite or non-Hermitian matrix.

        It is exact up to rounding, whatever `tol` is.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        numpy.linalg.LinAlgError
            If the matrix is singular to working precision.

        See Also
        --------
        solve : Cheaper and more accurate for a few right-hand sides.
        pinv : For a singular matrix.

        Notes
        -----
        This is block elimination on the tree. At rank r it takes O(n·r²), and the
        inverse has about the same rank. With `M`, the result is A⁻¹M.

        Examples
        --------
        The Green's function of a string, which peaks at (n + 1) / 4:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(999, 999))
        >>> G = HSSMatrix(a).inv()
        >>> G[499, [0, 249, 499]].round(6)
        array([  0.5, 125. , 250. ])
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([catalogue.RECIPROCAL], Wanted.MATRIX, *options)[0]

    @overload
    def expm(self, t: complex = 1.0, **options: Unpack[FunctionKeywords]) -> Self: ...
    @overload
    def expm(
        self, t: Sequence[complex] | Array, **options: Unpack[FunctionKeywords]
    ) -> list[Self]: ...
    def expm(
        self,
        t: ArrayLike = 1.0,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self | list[Self]:
        """Compute the exponential exp(tA), for one time or several.

        Parameters
        ----------
        t : scalar or sequence of scalars, optional
            Real or complex. For a Hermitian matrix, times that are alike, such as those
            within a decade, share one sweep.
        %(keywords)s

        Returns
        -------
        HSSMatrix or list of HSSMatrix

        Raises
        ------
        ValueError
            If the result overflows, or its ranks pass `max_rank`.

        See Also
        --------
        funm : Any other function, such as the φ-functions of an integrator.
        funm_diagonal : The diagonal alone, which reaches larger meshes.

        Notes
        -----
        A Hermitian matrix takes one sweep through the tree [1]_, in O(n·k²) for a
        result of rank k. So does a multiple of one plus a multiple of I, such as
        ``-1j * H``. For real exponents, k hardly depends on the norm of tA. For
        imaginary ones, it grows in proportion.

        Any other matrix takes scaling and squaring: up to log₂ ‖tA‖ products of HSS
        matrices for each time, every one checked on random vectors. Where the norm of
        exp(τA) has a hump for some τ < t, a second route confirms the result. A stiff
        decay or rate matrix takes a sum of shifted inverses, which keeps slow rates.

        References
        ----------
        %(paper)s

        Examples
        --------
        A random walk on a line returns to its start with the probability
        exp(−2t)·I₀(2t):

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> from scipy.special import ive
        >>> early, late = HSSMatrix(a).expm([1, 100])
        >>> print(late[500, 500].round(8), ive(0, 200).round(8))
        0.02822716 0.02822716

        A walk that only steps to the right has Poisson's distribution:

        >>> q = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(1000, 1000))
        >>> (HSSMatrix(q).expm(2)[0, :4] * np.exp(2)).round(4)
        array([1.    , 2.    , 2.    , 1.3333])
        """
        if (times := checks.finite(t, "t")).ndim > 1:
            raise ValueError(
                f"t must be a scalar or a 1-D sequence; got shape {times.shape}."
            )
        functions = [catalogue.exponential(checks.scalar(x, "t")) for x in times.flat]
        options = M, tol, spectrum, poles, max_rank, workers, progress
        results = self._apply(functions, Wanted.MATRIX, *options)
        return results if times.ndim else results[0]

    def sqrtm(
        self,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute the square root.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        numpy.linalg.LinAlgError
            For a Hermitian matrix, if an eigenvalue is negative beyond rounding. For
            any other matrix, if an eigenvalue is negative or zero, within rounding.

        See Also
        --------
        symmetric_factor : A far cheaper factor, if it need not be Hermitian.
        sqrtm_inv, fractional_power

        Notes
        -----
        %(branch)s

        References
        ----------
        %(paper)s

        Examples
        --------
        The root of the second difference has the entries 4 / (π (1 − 4d²)) at distance
        d:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2., -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> (HSSMatrix(a).sqrtm()[500, 500:503] * np.pi / 4).round(4)
        array([ 1.    , -0.3333, -0.0667])
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([catalogue.SQRT], Wanted.MATRIX, *options)[0]

    def sqrtm_inv(
        self,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute the inverse square root.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        numpy.linalg.LinAlgError
            If an eigenvalue is real and negative, or zero, within rounding.

        See Also
        --------
        sqrtm, fractional_power, symmetric_factor

        Notes
        -----
        %(branch)s

        References
        ----------
        %(paper)s

        Examples
        --------
        Applied twice, it solves a system:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2.5, -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> R = HSSMatrix(a).sqrtm_inv()
        >>> b = np.cos(np.arange(1000))
        >>> np.allclose(a @ (R @ (R @ b)), b)
        True
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([catalogue.INVERSE_SQRT], Wanted.MATRIX, *options)[0]

    def logm(
        self,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute the logarithm.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        numpy.linalg.LinAlgError
            If an eigenvalue is real and negative, or zero, within rounding.

        See Also
        --------
        slogdet : The trace of the logarithm, at far less cost.
        expm

        Notes
        -----
        %(branch)s

        References
        ----------
        %(paper)s

        Examples
        --------
        The entries of this logarithm are log 2, and −2⁻ᵈ / d at distance d:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2.5, -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> HSSMatrix(a).logm()[500, 500:504].round(6)
        array([ 0.693147, -0.5     , -0.125   , -0.041667])
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([catalogue.LOG], Wanted.MATRIX, *options)[0]

    def fractional_power(
        self,
        p: complex,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute a real or complex power.

        Parameters
        ----------
        p : scalar
            The exponent.
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        numpy.linalg.LinAlgError
            If an eigenvalue is real and negative, or zero, within rounding. A Hermitian
            matrix may be singular if ``p > 0``, and indefinite if p is whole too.

        See Also
        --------
        sqrtm, sqrtm_inv

        Notes
        -----
        %(branch)s

        Without symmetry, p is limited to ±4096. A whole power is faster as ``A ** k``,
        which also takes a negative k for an indefinite matrix.

        References
        ----------
        %(paper)s

        Examples
        --------
        The cube of a cube root:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2., -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> C = HSSMatrix(a).fractional_power(1 / 3)
        >>> (C**3)[500, 499:502].round(8)
        array([-1.,  2., -1.])
        """
        f = catalogue.power(checks.scalar(p, "p"), f"fractional_power({p})")
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([f], Wanted.MATRIX, *options)[0]

    def sign(
        self,
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self:
        """Compute the sign function: that of each eigenvalue's real part.

        Parameters
        ----------
        %(keywords)s

        Returns
        -------
        HSSMatrix

        Raises
        ------
        numpy.linalg.LinAlgError
            If the real part of an eigenvalue is zero, within rounding.

        See Also
        --------
        inertia : Only the numbers of negative and positive eigenvalues.
        funm : A smooth step, such as the Fermi-Dirac function.

        Notes
        -----
        A Hermitian matrix takes one sweep through the tree [1]_, in O(n·k²) for a
        result of rank k. The gap around zero is found for you, and k grows with the
        logarithm of its inverse width. Any other matrix takes Newton's iteration,
        twice, and the two results check each other.

        References
        ----------
        %(paper)s

        Examples
        --------
        The projector on the lower band of a chain with alternating bonds holds half of
        the states:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> bonds = np.resize([1.0, 0.5], 999)
        >>> H = HSSMatrix(sp.diags_array([bonds, bonds], offsets=[-1, 1]))
        >>> P = (-H.sign() / 2).add_diagonal(0.5)
        >>> print(P.trace().round(6))
        500.0
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        return self._apply([catalogue.SIGN], Wanted.MATRIX, *options)[0]

    @overload
    def funm(self, f: Formula, **options: Unpack[FunctionKeywords]) -> Self: ...
    @overload
    def funm(
        self, f: Iterable[Formula], **options: Unpack[FunctionKeywords]
    ) -> list[Self]: ...
    def funm(
        self,
        f: Formula | Iterable[Formula],
        *,
        M: Any = None,
        tol: float = FUNCTION_TOL,
        spectrum: tuple[float, float] | None = None,
        poles: ArrayLike | None = None,
        max_rank: int = DEFAULT_MAX_RANK,
        workers: Workers = None,
        progress: bool = False,
    ) -> Self | list[Self]:
        """Compute any function of a Hermitian matrix, and the usual ones of any other.

        `f` is sampled between the extreme eigenvalues. It may jump, or be undefined,
        where the spectrum has a gap. A matrix c·H + s·I with Hermitian H, such as a
        skew-symmetric one, also takes any `f`, which then gets complex arguments.

        Any matrix takes ``np.exp``, ``np.expm1``, ``np.sin``, ``np.cos``, ``np.sinh``,
        ``np.cosh``, ``np.sqrt``, ``np.log``, ``np.sign`` and ``np.reciprocal``. Those
        that have a method give what it gives.

        Parameters
        ----------
        f : callable or sequence of callables
            Real- or complex-valued, on 1-D arrays or on scalars only. Several
            functions share the search for the spectrum, and alike ones share a sweep
            and its bases. Each meets `tol` on its own.
        %(keywords)s

        Returns
        -------
        HSSMatrix or list of HSSMatrix

        Raises
        ------
        ValueError
            If the matrix does not take `f`, or `f` jumps or is not finite at an
            eigenvalue.

        See Also
        --------
        expm, sqrtm, logm, sign
        funm_diagonal, funm_trace

        Notes
        -----
        A Hermitian matrix takes one sweep through the tree [1]_, in O(n·k²) for a
        result of rank k. A smooth f gives a k of 10 to 50 for a tridiagonal matrix.
        Steep steps and oscillations raise it.

        A list is split into groups, with one sweep for each. Functions stay together
        only if that is predicted to save time, and to leave each result within about
        three times the rank that it would have alone.

        References
        ----------
        %(paper)s

        Examples
        --------
        Two functions from one call:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1., 2., -1.], offsets=[-1, 0, 1], shape=(1000, 1000))
        >>> C, S = HSSMatrix(a).funm([np.cos, np.sin])
        >>> (C @ C + S @ S)[500, 499:502].round(8) + 0
        array([0., 1., 0.])
        """
        options = M, tol, spectrum, poles, max_rank, workers, progress
        results = self._apply(catalogue.from_callables(f), Wanted.MATRIX, *options)
        return results[0] if callable(f) else results
