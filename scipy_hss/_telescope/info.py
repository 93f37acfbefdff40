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
        For a matrix function, the interval that was known to hold the
        eigenvalues of the input. Each end is only as tight as the function needs.
    degree : int or None
        For a matrix function, the degree of the rational approximation; n if the
        matrix was small enough to be diagonalized as a whole.
    method : str or None
        For a matrix function, the route that it took: "sweep" through the tree,
        "elimination" for an inverse, or "diagonalization" of a small matrix as a whole.

    Examples
    --------
    >>> from scipy_hss import HSSMatrix
    >>> info = HSSMatrix([[2.0, 1.0], [1.0, 2.0]]).sqrtm().info
    >>> info.error_estimate < 1e-10
    True
    >>> info.spectrum[0] <= 1 and 3 <= info.spectrum[1]
    True
    """

    error_estimate: float = 0.0
    spectrum: tuple[float, float] | None = None
    degree: int | None = None
    method: str | None = None
