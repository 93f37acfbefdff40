"""Saving and loading."""

from __future__ import annotations

from .._storage.archive import File, read_arrays, write_arrays
from .._storage.format import from_arrays
from .matrix import HSSMatrix


def save_npz(file: File, A: HSSMatrix, *, compressed: bool = False) -> None:
    """Save a matrix in a versioned ``.npz`` file that every later release can open.

    A file that already has the name is replaced only once the new one is whole.

    Parameters
    ----------
    file : str, path or binary file object
        A name gets the extension ``.npz`` if it lacks it.
    A : HSSMatrix
    compressed : bool, optional
        Deflate the file. This is slow, and gains little except for sparse input.

    See Also
    --------
    load_npz

    Notes
    -----
    The file takes about ``A.nbytes``, and less for a mesh. The manual's page on the
    file format lists its entries.

    Examples
    --------
    >>> import io
    >>> from scipy.linalg import hilbert
    >>> from scipy_hss import HSSMatrix, load_npz, save_npz
    >>> file = io.BytesIO()
    >>> save_npz(file, HSSMatrix(hilbert(500)))
    >>> _ = file.seek(0)
    >>> load_npz(file)[0, [0, 9, 499]].round(9)
    array([1.   , 0.1  , 0.002])
    """
    if not isinstance(A, HSSMatrix):
        raise TypeError(
            f"save_npz(file, A) takes an HSSMatrix as A; got {type(A).__name__}."
        )
    write_arrays(file, A.__getstate__(), compressed)


def load_npz(file: File) -> HSSMatrix:
    """Load a matrix that `save_npz` wrote. Nothing in the file is unpickled.

    Parameters
    ----------
    file : str, path or binary file object
        A name gets the extension ``.npz``, as in `save_npz`, if that file exists.

    Returns
    -------
    HSSMatrix

    Raises
    ------
    ValueError
        If the file is cut short, damaged, inconsistent, of another kind, or from a
        newer release. The message says which.

    See Also
    --------
    save_npz

    Notes
    -----
    Checking the structure takes O(n·r²) at rank r.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import scipy.sparse as sp
    >>> from scipy_hss import HSSMatrix, load_npz, save_npz
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "inverse.npz")
    ...     save_npz(path, HSSMatrix(4 * sp.eye_array(1000)).inv())
    ...     print(load_npz(path).trace())
    250.0
    """
    return HSSMatrix._of(*from_arrays(read_arrays(file)))
