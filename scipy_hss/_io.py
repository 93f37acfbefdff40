"""Saving and loading."""

from __future__ import annotations

import os
import shutil
import uuid
import zipfile
import zlib
from contextlib import ExitStack
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from ._matrix import HSSMatrix

# What NumPy and zipfile raise for bytes that are not what they should be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    SyntaxError,
    TokenError,
    ValueError,
)


def save_npz(
    file: str | os.PathLike[str] | IO[bytes], A: HSSMatrix, *, compressed: bool = False
) -> None:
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

    Examples
    --------
    >>> import io
    >>> from scipy_hss import HSSMatrix, load_npz, save_npz
    >>> file = io.BytesIO()
    >>> save_npz(file, HSSMatrix([[2, 1], [1, 2]]))
    >>> _ = file.seek(0)
    >>> load_npz(file).toarray()
    array([[2., 1.],
           [1., 2.]])
    """
    if not isinstance(A, HSSMatrix):
        raise TypeError(
            f"save_npz(file, A) takes an HSSMatrix as A; got {type(A).__name__}."
        )
    write: Any = np.savez_compressed if compressed else np.savez
    if not isinstance(file, str | os.PathLike):
        write(file, **A.__getstate__())
        return
    name = os.fspath(file)
    target = Path(name if name.endswith(".npz") else name + ".npz").resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save {name}: there is no directory {target.parent}."
        )
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as stream:
            write(stream, **A.__getstate__())
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def load_npz(file: str | os.PathLike[str] | IO[bytes]) -> HSSMatrix:
    """Load a matrix that `save_npz` wrote. Nothing in the file is unpickled.

    Parameters
    ----------
    file : str, path or binary file object

    Returns
    -------
    HSSMatrix

    Raises
    ------
    ValueError
        If the file is cut short, damaged, inconsistent, of another kind, or from a
        newer release. The message says which.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from scipy_hss import HSSMatrix, load_npz, save_npz
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "root.npz")
    ...     save_npz(path, HSSMatrix([[4.0]]).sqrtm())
    ...     load_npz(path).toarray()
    array([[2.]])
    """
    with ExitStack() as stack:
        if isinstance(file, str | os.PathLike):
            path = Path(file)
            extended = Path(f"{path}.npz")
            path = extended if extended.exists() and not path.exists() else path
            file = stack.enter_context(path.open("rb"))
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
        except _DAMAGE as error:
            raise ValueError(
                f"The file is truncated, damaged, or not an .npz archive of plain "
                f"arrays: {error}"
            ) from error
    matrix = HSSMatrix.__new__(HSSMatrix)
    matrix.__setstate__(arrays)
    return matrix
