"""The record of how a matrix was made."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class Info:
    """How an `HSSMatrix` was made, and how accurate it is.

    Attributes
    ----------
    error_estimate : float
        The estimated error in the 2-norm, relative to the norm of the exact result.
        It includes the floor that rounding sets, and the errors of the matrices that
        this one was computed from. It is 0 for exact constructors.
    spectrum : (float, float) or None
        For a function of a Hermitian matrix, the interval that was known to hold the
        eigenvalues of the input. Each end is only as tight as the function needs.
    degree : int or None
        For a matrix function, the degree of the rational approximation; n if the
        matrix was taken as a whole; or the number of squarings or of steps.
    method : str or None
        The route that a function took: "sweep" through the tree, "elimination" for an
        inverse or a factor, or "diagonalization" of a small matrix as a whole. An
        inverse that elimination spoils is compressed from "solves". An operator may
        take "poles", a sum of shifted inverses. A matrix that is not Hermitian may take
        "squaring", "quadrature" or "iteration", and a matrix equation takes "ADI".
        Where it is small or of high rank, either takes "dense".

    See Also
    --------
    AccuracyWarning

    Examples
    --------
    >>> import scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix
    >>> a = sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(1000, 1000))
    >>> info = HSSMatrix(a).sqrtm().info
    >>> info.method, info.error_estimate < 1e-10
    ('sweep', True)
    """

    error_estimate: float = 0.0
    spectrum: tuple[float, float] | None = None
    degree: int | None = None
    method: str | None = None
