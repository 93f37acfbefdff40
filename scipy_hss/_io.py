"""Saving and loading."""

from __future__ import annotations

import math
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
from ._runtime.limits import check_memory

# Deflating shrinks nothing by more than this.
_MOST_DEFLATION = 1032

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


def _with_extension(file: str | os.PathLike[str]) -> str:
    name = os.fspath(file)
    return name if name.endswith(".npz") else name + ".npz"


def _check_sizes(archive: zipfile.ZipFile) -> None:
    """Refuse an array whose header promises more than its entry holds."""
    for entry in archive.infolist():
        with archive.open(entry) as stream:
            first = np.lib.format.read_magic(stream)[0] == 1
            read = (
                np.lib.format.read_array_header_1_0
                if first
                else np.lib.format.read_array_header_2_0
            )
            shape, _, dtype = read(stream)
        nbytes = math.prod(shape) * dtype.itemsize
        if (
            nbytes > min(entry.file_size, _MOST_DEFLATION * entry.compress_size)
            and not dtype.hasobject
        ):
            raise ValueError(f"{entry.filename} is too short for its shape, {shape}.")
    check_memory(sum(entry.file_size for entry in archive.infolist()), "Its arrays", "")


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
    target = Path(name := _with_extension(file)).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"Cannot save {name}: there is no directory {target.parent}."
        )
    if target.is_dir():
        raise IsADirectoryError(f"Cannot save {target}: it is a directory.")
    # Replacing a file needs no right to write to it, and root has every right.
    if target.exists() and not (
        os.access(target, os.W_OK) and target.stat().st_mode & 0o222
    ):
        raise PermissionError(
            f"Cannot save {target}: it is read-only. Make it writable, or use another name."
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
        A name gets the extension ``.npz``, as in `save_npz`, if that file exists.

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
            # The name that save_npz would have written comes first.
            path = Path(_with_extension(file))
            file = stack.enter_context(
                (path if path.is_file() else Path(file)).open("rb")
            )
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
                assert archive.zip is not None
                _check_sizes(archive.zip)
                arrays = {name: np.asarray(archive[name]) for name in archive.files}
        except _DAMAGE as error:
            raise ValueError(
                f"The file is truncated, damaged, or not an .npz archive of plain "
                f"arrays: {error}"
            ) from error
    matrix = HSSMatrix.__new__(HSSMatrix)
    matrix.__setstate__(arrays)
    return matrix
