"""The eigenvalues and eigenvectors of an HSSMatrix."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import LinAlgError

from .._funm.massless import Massless
from .._funm.modes import count_up_to, eigenpairs_of
from .._funm.pair import Pair, Pencil
from .._kernels.stacks import Array
from .._runtime import checks, tuning
from .._runtime.workers import Workers, team
from .._telescope.ordered import Ordered
from .._telescope.result import deliver
from .constructors import Constructors
from .keywords import public


class EighResult(NamedTuple):
    """What `numpy.linalg.eigh` returns."""

    eigenvalues: Array
    eigenvectors: Array


def _wanted(pair: Pair, by_index: Any, by_value: Any) -> range:
    finite = pair.indices
    if by_index is not None and by_value is not None:
        raise ValueError("Give subset_by_index or subset_by_value, not both.")
    if by_value is not None:
        ends = checks.numbers(by_value, "subset_by_value")
        if ends.shape != (2,) or ends.imag.any() or not ends[0].real < ends[1].real:
            raise ValueError(
                "subset_by_value must be a real pair (a, b) with a < b, either of "
                f"which may be infinite; got {by_value!r}."
            )
        return range(*(count_up_to(pair, x) for x in ends.real.tolist()))
    if by_index is None:
        return finite
    ends = np.asarray(by_index)
    if (
        ends.shape != (2,)
        or ends.dtype.kind not in "iu"
        or not 0 <= ends[0] <= ends[1] < len(finite)
    ):
        lost = pair.A.core.n - len(finite)
        why = f" M is singular, so {lost} eigenvalues are infinite." if lost else ""
        raise ValueError(
            "subset_by_index must be integers (i, j) with 0 <= i <= j <= "
            f"{len(finite) - 1}; got {by_index!r}.{why}"
        )
    return finite[ends[0] : ends[1] + 1]


def _pair(A: Ordered, M: Ordered) -> Pair:
    with suppress(LinAlgError):
        return Pencil(A, M, tuning.SMALL_EIGH)
    return Massless(A, M)


@public
class Eigenvalues(Constructors):
    """The methods of HSSMatrix that find eigenvalues."""

    def _eigenpairs(
        self, by_index: Any, by_value: Any, M: Any, vectors: bool
    ) -> EighResult:
        name = "eigh" if vectors else "eigvalsh"
        matrix = self._ordered.as_hermitian(name if M is None else "A call with M=")
        if M is None:
            pair = Pair(matrix)
        else:
            pair = _pair(matrix, self._alike(M, "M").as_hermitian("M="))
        wanted = _wanted(pair, by_index, by_value)
        return EighResult(*deliver(eigenpairs_of(pair, wanted, vectors))[0])

    def eigvalsh(
        self,
        *,
        subset_by_index: tuple[int, int] | None = None,
        subset_by_value: tuple[float, float] | None = None,
        M: Any = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> Array:
        """Compute some eigenvalues of a Hermitian matrix, like SciPy's eigvalsh.

        None is missed or doubled, even in a cluster. Each is accurate to about
        ``1e-14·‖A‖₂``, plus the matrix's own error. Small ones are refined, so that a
        penalty or a graded mesh costs them no digits. There is an `AccuracyWarning` if
        one that is not zero has fewer than three sure digits.

        Parameters
        ----------
        subset_by_index : (int, int), optional
            The first and the last index wanted, counted from 0 in ascending order.
        subset_by_value : (float, float), optional
            The interval (a, b] that holds those wanted. An end may be infinite.
        M : sparse matrix, array_like or HSSMatrix, optional
            A mass or overlap matrix, for ``A @ v = w * M @ v``. It may be semidefinite,
            as with massless nodes or constraints. Then only the finite eigenvalues
            count, also for the indices.
        %(keywords)s

        Returns
        -------
        ndarray
            In ascending order. With no subset, all.

        Raises
        ------
        ValueError
            If the number wanted times n passes 2.5e8. A band of up to 50 000 rows has
            no such limit.

        See Also
        --------
        eigh : Eigenvectors too.
        inertia : Only the number of eigenvalues below a point.

        Notes
        -----
        Counts by Sylvester's law of inertia cut the spectrum into slices, and
        shift-and-invert Lanczos finds as many eigenvalues in each as its count says.
        For k eigenvalues at rank r, that takes O(n·r²) for each of 10 to 50 counts, and
        O(k·n·r). Tridiagonal matrices go to LAPACK's bisection. The 64 nearest to zero,
        or all of a stiff matrix, are refined through shifted inverses if they need it.

        Examples
        --------
        The lowest three modes of a string:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> n = 9999
        >>> a = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
        >>> w = HSSMatrix(a).eigvalsh(subset_by_index=(0, 2))
        >>> (np.sqrt(w) * (n + 1) / np.pi).round(4)
        array([1., 2., 3.])
        """
        with team(workers, progress):
            return self._eigenpairs(subset_by_index, subset_by_value, M, False)[0]

    def eigh(
        self,
        *,
        subset_by_index: tuple[int, int] | None = None,
        subset_by_value: tuple[float, float] | None = None,
        M: Any = None,
        workers: Workers = None,
        progress: bool = False,
    ) -> EighResult:
        """Compute some eigenpairs of a Hermitian matrix, as `scipy.linalg.eigh` does.

        Parameters
        ----------
        subset_by_index, subset_by_value : pair, optional
            As for `eigvalsh`.
        M : sparse matrix, array_like or HSSMatrix, optional
            As for `eigvalsh`.
        %(keywords)s

        Returns
        -------
        eigenvalues : (k,) ndarray
            In ascending order.
        eigenvectors : (n, k) ndarray
            Orthonormal columns; with `M`, in its inner product.

        Raises
        ------
        ValueError
            If the vectors would not fit in memory, or k·n passes 2.5e8.

        See Also
        --------
        eigvalsh : Eigenvalues alone, and the method.
        funm : The projector on any number of eigenvectors, in HSS form.

        Notes
        -----
        Making the vectors orthogonal adds O(k²·n) to the cost of `eigvalsh`.

        Examples
        --------
        The bound state of a chain with one defect:

        >>> import numpy as np, scipy.sparse as sp
        >>> from scipy_hss import HSSMatrix
        >>> a = sp.diags_array([-1.0, -1.0], offsets=[-1, 1], shape=(5001, 5001))
        >>> H = HSSMatrix(a).add_diagonal(-1.5 * (np.arange(5001) == 2500))
        >>> w, v = H.eigh(subset_by_value=(-np.inf, -2))
        >>> w, abs(v[2500:2503, 0] / v[2500, 0])
        (array([-2.5]), array([1.  , 0.5 , 0.25]))
        """
        with team(workers, progress):
            return self._eigenpairs(subset_by_index, subset_by_value, M, True)
